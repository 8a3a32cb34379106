"""Cassandra's .pomdp text format, which pomdp-solve and SARSOP read."""

import os
from typing import Any

import numpy as np

from pm_baselines.core.registry import baseline_of
from pm_baselines.pomdp.model import Arrays
from pm_envs.files.writing import write_atomically


def _decimal(number: float) -> str:
    return np.format_float_positional(number, trim="0")  # Not every reader takes exponents.


def write_pomdp(
    path: str | os.PathLike[str],
    transitions: Any,
    emissions: Any = None,
    rewards: Any = None,
    discount: float | None = None,
    start: Any = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write the arguments of `solve_pomdp`, or a HiddenChamber environment in their place, to a file."""
    if not hasattr(transitions, "unwrapped"):
        model = Arrays.of(transitions, emissions, rewards, discount, start)
    elif any(other is not None for other in (emissions, rewards, discount, start)):
        raise ValueError("env: must come alone, without emissions, rewards, discount or start")
    elif (pomdp := getattr(baseline_of(transitions), "pomdp", None)) is None:
        raise ValueError(f"env: must be HiddenChamber, got {type(transitions.unwrapped.system).__name__}")
    else:
        model = Arrays.flattened(pomdp)
    actions, states, symbols = model.emissions.shape
    lines = [f"discount: {_decimal(model.discount)}", "values: reward", f"states: {states}"]
    lines += [
        f"actions: {actions}",
        f"observations: {symbols}",
        f"start: {' '.join(map(_decimal, model.start))}",
    ]
    for letter, table in (("T", model.transitions), ("O", model.emissions)):
        lines += [f"{letter}: {a} : {x} : {y} {_decimal(table[a, x, y])}" for a, x, y in np.argwhere(table)]
    lines += [f"R: {a} : {x} : * : * {_decimal(model.rewards[a, x])}" for a, x in np.argwhere(model.rewards)]
    write_atomically(path, "\n".join(lines) + "\n", overwrite=overwrite)
