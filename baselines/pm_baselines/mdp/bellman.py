"""One step of looking ahead: what each action is worth, given the values of the next states."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pm_envs.core.table import Table

UNIT_ROUNDOFF = np.finfo(float).eps / 2  # The greatest relative error of one floating-point operation.
EXTRA_OPERATIONS = 4  # Those that a result goes through besides the sum over the outcomes.


class Found(NamedTuple):
    """What a solver returns."""

    actions: np.ndarray
    """An open action for each state."""
    values: np.ndarray
    """The value of each state, or for a long-run average its relative value (its bias)."""


class Rounded(NamedTuple):
    """Computed numbers, and how far each can be from its exact value."""

    values: np.ndarray
    errors: np.ndarray


def q_values(table: Table, values: np.ndarray, discount: float = 1.0) -> np.ndarray:
    """Return r + discount P v by state and action. It is minus infinity where the action is masked."""
    q = (table.transitions @ (discount * values)).reshape(table.rewards.shape)
    q += table.rewards
    return q


def of_actions(by_action: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Pick one action's entry for each state from an array of shape (states, actions)."""
    return by_action.take(table_rows(actions, by_action.shape[1]))


def table_rows(actions: np.ndarray, action_count: int) -> np.ndarray:
    """Return the table's row for each state and its action."""
    return np.arange(0, len(actions) * action_count, action_count) + actions


def best_of_actions(by_action: np.ndarray) -> np.ndarray:
    """Return `by_action.max(axis=1)`, which NumPy is slow to find along so short an axis."""
    best = by_action[:, 0].copy()
    for column in by_action.T[1:]:
        np.maximum(best, column, out=best)
    return best


def first_best(q: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    """Return the lowest action within the tolerance of the best, so that rounding does not decide ties."""
    return (q >= (best_of_actions(q) - tolerance)[:, None]).argmax(axis=1)


def expected_changes(
    matrix: sparse.csr_array, values: np.ndarray, correction: np.ndarray | None = None
) -> Rounded:
    """Compute P h - h without losing digits to the size of h.

    On a machine that wears slowly, relative values h are millions of times the average reward, so P h and h
    share most of their digits. This sums p (h[next] - h[state]) over the outcomes instead, whose rounding
    grows only with the differences. A row's chances are taken to sum to exactly 1.

    Args:
        matrix: Chances of the next state, with the same number of consecutive rows for each state.
        values: The values h.
        correction: Added to `values`, to give them more digits than one float has.

    Returns:
        The expected change for each row.
    """
    outcomes_by_row = np.diff(matrix.indptr)
    outcomes_by_state = outcomes_by_row.reshape(len(values), -1).sum(axis=1)
    ones = np.ones(len(values))

    def expected(by_outcome: np.ndarray) -> np.ndarray:
        return (
            sparse.csr_array((matrix.data * by_outcome, matrix.indices, matrix.indptr), matrix.shape) @ ones
        )

    changes = values[matrix.indices] - np.repeat(values, outcomes_by_state)
    sizes = np.abs(changes)
    if correction is not None:
        small_changes = correction[matrix.indices] - np.repeat(correction, outcomes_by_state)
        changes += small_changes
        sizes += np.abs(small_changes)
    return Rounded(expected(changes), (outcomes_by_row + EXTRA_OPERATIONS) * UNIT_ROUNDOFF * expected(sizes))


def average_residuals(table: Table, bias: np.ndarray, correction: np.ndarray | None = None) -> Rounded:
    """Compute r + P h - h, with h = bias + correction, as precisely as `expected_changes` does.

    Returns:
        The residuals by state and action, which are minus infinity where the action is masked.
    """
    changes = expected_changes(table.transitions, bias, correction)
    reward_errors = EXTRA_OPERATIONS * UNIT_ROUNDOFF * np.where(table.masks, np.abs(table.rewards), 0)
    shape = table.rewards.shape
    return Rounded(
        table.rewards + changes.values.reshape(shape), reward_errors + changes.errors.reshape(shape)
    )


def discounted_residuals(table: Table, discount: float, values: np.ndarray) -> Rounded:
    """Compute r + discount P v - v by state and action. It is minus infinity where the action is masked."""
    shape = table.rewards.shape
    next_sizes = (table.transitions @ np.abs(values)).reshape(shape)
    sizes = np.where(table.masks, np.abs(table.rewards), 0) + next_sizes + np.abs(values)[:, None]
    operations = np.diff(table.starts).reshape(shape) + EXTRA_OPERATIONS
    return Rounded(q_values(table, values, discount) - values[:, None], operations * UNIT_ROUNDOFF * sizes)
