"""Policies of a finite system as arrays by state, and their control limits."""

from typing import Any

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.scoring.actor import Actor
from pm_envs.core.finite import FiniteSystem
from pm_envs.core.parameters import require_shape

CHUNK = 2**15  # Observations a call, to bound a network's memory.
PROBED, ROUNDS = 128, 160  # So many states, asked about so often, must get the same answers.


class TablePolicy:
    """A policy given by an action, or a row of probabilities, for each state."""

    def __init__(self, system: FiniteSystem, choices: np.ndarray) -> None:
        self.system, self.choices = system, choices

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self.choices[self.system.state_of(observations)]


def tabulate(system: FiniteSystem, policy: Policy) -> np.ndarray | None:
    """The policy's action, fallback applied, or its probabilities in each state.

    None if it has no such table: it keeps a state, or it answers differently when asked again.
    """
    table = system.table
    states = np.arange(len(table.rewards))
    if isinstance(policy, TablePolicy) and policy.system is system:
        choices = policy.choices
    else:
        actor = Actor(policy, system.action_space())

        def ask(asked: np.ndarray) -> np.ndarray:
            return actor.answer(system.observations[asked], table.masks[asked], np.ones(len(asked), bool))

        # A batch is compared only with itself: in another, a network's rounding can break a tie differently.
        probe = np.unique(np.linspace(0, len(states) - 1, PROBED).astype(int))
        batches = [
            (probe, ROUNDS),
            *((chunk, 1) for chunk in np.split(states, range(CHUNK, len(states), CHUNK))),
        ]
        answers = []
        for batch, repeats in batches:
            answers.append(ask(batch))
            if actor.state is not None or not all(
                np.array_equal(ask(batch), answers[-1]) for _ in range(repeats)
            ):
                return None
        choices = np.concatenate(answers[1:])
    return table.effective[states, choices] if choices.ndim == 1 else choices


def control_limits(
    system: FiniteSystem, actions: np.ndarray, among: np.ndarray | None = None
) -> np.ndarray | None:
    """The least wear at which PM is done, by the other fields; None unless all greater wear gets PM too.

    With no PM at all, the limit is the number of wear levels. `among` picks the states that count.
    """
    working = system.phases()[0]
    axis = list(working.fields).index(system.wear)
    pm = system.preventive[actions[: working.size]].reshape(working.shape)
    counts = True if among is None else among[: working.size].reshape(working.shape)
    due = np.logical_or.accumulate(pm & counts, axis=axis)
    return None if (due & ~pm & counts).any() else np.atleast_1d((~due).sum(axis=axis))


def limit_actions(system: FiniteSystem, limits: Any, running: np.ndarray) -> np.ndarray:
    """Actions by state: the first kind of PM from the limits on, and `running` below them."""
    working = system.phases()[0]
    axis = list(working.fields).index(system.wear)
    shape = working.shape[:axis] + working.shape[axis + 1 :]
    limits = np.asarray(limits)
    require_shape("limits", limits, (), shape or (1,))
    if limits.dtype.kind not in "iuf" or np.isnan(limits).any():
        raise ValueError(f"limits: must be numbers, got {limits}")
    due = working[system.wear] >= (np.expand_dims(limits, axis) if limits.ndim and shape else limits)
    actions = running.copy()
    actions[working.states[np.broadcast_to(due, working.shape)]] = system.preventive.argmax()
    return system.table.effective[np.arange(len(actions)), actions]
