"""Cassandra's .pomdp text format, which pomdp-solve and SARSOP read."""

import os
from collections.abc import Iterator
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pm_baselines.core.registry import AnyEnv, baseline_of
from pm_baselines.pomdp.model import Arrays
from pm_envs.files.writing import write_atomically


def write_pomdp(
    path: str | os.PathLike[str],
    transitions: ArrayLike | AnyEnv,
    emissions: ArrayLike | None = None,
    rewards: ArrayLike | None = None,
    discount: float | None = None,
    start: ArrayLike | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a POMDP to a file that other solvers read, with every digit.

    Args:
        path: The file to write.
        transitions: The chance of each next state, by (action, state, next state). Or a HiddenChamber
            environment, which then stands for the next four arguments too.
        emissions: The chance of each symbol, by (action, next state, symbol).
        rewards: The expected reward, by (action, state).
        discount: The discount for each step.
        start: The chance of each state at the start.
        overwrite: Whether to replace a file that exists.

    Raises:
        ValueError: If an array has the wrong shape or range, or the environment cannot be written.
        FileExistsError: If the file exists and `overwrite` is false.

    Example:
        .. code-block:: python

            pm_baselines.write_pomdp("chamber.pomdp", gym.make("pm_envs/HiddenChamber-v0"))
    """
    others = (emissions, rewards, discount, start)
    if not hasattr(transitions, "unwrapped"):
        model = Arrays.of(cast(ArrayLike, transitions), *others)
    elif any(other is not None for other in others):
        raise ValueError("env: must come alone, without emissions, rewards, discount or start")
    else:
        model = _arrays_of(cast(AnyEnv, transitions))
    write_atomically(path, "\n".join(_lines(model)) + "\n", overwrite=overwrite)


def _arrays_of(env: AnyEnv) -> Arrays:
    baseline = baseline_of(env)
    pomdp = getattr(baseline, "pomdp", None)
    if pomdp is None:
        raise ValueError(f"env: must be HiddenChamber, got {type(baseline.system).__name__}")
    return Arrays.flattened(pomdp)


def _lines(model: Arrays) -> Iterator[str]:
    actions, states, symbols = model.emissions.shape
    yield f"discount: {_decimal(model.discount)}"
    yield "values: reward"
    yield f"states: {states}"
    yield f"actions: {actions}"
    yield f"observations: {symbols}"
    yield f"start: {' '.join(map(_decimal, model.start))}"
    for letter, table in (("T", model.transitions), ("O", model.emissions)):
        for action, row, column in np.argwhere(table):
            yield f"{letter}: {action} : {row} : {column} {_decimal(table[action, row, column])}"
    for action, state in np.argwhere(model.rewards):
        yield f"R: {action} : {state} : * : * {_decimal(model.rewards[action, state])}"


def _decimal(number: float) -> str:
    return np.format_float_positional(number, trim="0")  # Not every reader takes exponents.
