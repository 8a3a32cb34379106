"""The value of a fixed policy on a table, with no sampling.

A policy is an action for each state, or a row of probabilities for each state. Its chain may be periodic and
may have several recurrent classes.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pm_baselines.core.interruptible import splu
from pm_envs.core.table import Table

_TOO_RARE = "the policy leaves some states so rarely that its long-run average cannot be computed reliably"


def chain(table: Table, policy: np.ndarray) -> tuple[Any, np.ndarray]:
    """The policy's transition matrix and expected rewards; a masked action does its fallback."""
    n, actions = table.rewards.shape
    if policy.ndim == 1:
        state, action, weight = np.arange(n), policy, np.ones(n)
    else:
        state, action = policy.nonzero()
        weight = policy[state, action]
    rows = state * actions + table.effective[state, action]
    choice = sparse.csr_array((weight, (state, rows)), shape=(n, n * actions))
    return choice @ table.transitions, choice @ table.rewards.ravel()


def identity_minus(matrix: Any) -> Any:
    """I - P for a stochastic P. The diagonal sums each row's other entries, as 1 - p loses a rare exit."""
    moves = matrix - sparse.diags_array(matrix.diagonal())
    return (sparse.diags_array(moves.sum(axis=1)) - moves).tocsr()


def discounted_values(matrix: Any, rewards: np.ndarray, discount: float) -> np.ndarray:
    """The solution of v = r + discount P v, by sparse LU."""
    return splu((sparse.eye_array(len(rewards)) - discount * matrix).tocsc()).solve(rewards)


class IllConditioned(ValueError):
    """Some states are left so rarely that floating point cannot tell whether they are left at all."""


def _recurrent_part(matrix: Any, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gain and bias in the recurrent states, 0 in the others; and the numbers of those others."""
    _, component = csgraph.connected_components(matrix, connection="strong")
    source, target = matrix.nonzero()
    leaks = np.isin(component, component[source[component[source] != component[target]]])
    recurrent = np.flatnonzero(~leaks)

    # A class's first state has no bias to solve for, so its column carries the class's gain instead.
    _, first, label = np.unique(component[recurrent], return_index=True, return_inverse=True)
    n = len(recurrent)
    free = np.ones(n)
    free[first] = 0
    columns = sparse.csr_array((np.ones(n), (np.arange(n), first[label])), shape=(n, n))
    solved = _solver(identity_minus(matrix)[recurrent][:, recurrent] @ sparse.diags_array(free) + columns)(
        rewards[recurrent]
    )
    gain, bias = np.zeros(len(rewards)), np.zeros(len(rewards))
    gain[recurrent], bias[recurrent] = solved[first[label]], solved * free
    return gain, bias, np.flatnonzero(leaks)


def _solver(square: Any) -> Any:
    try:
        return splu(square.tocsc()).solve
    except RuntimeError:
        raise IllConditioned(_TOO_RARE) from None


def _spread_gain(matrix: Any, gain: np.ndarray, transient: np.ndarray) -> Any:
    """Fill in the gain of the transient states, and return the solver of their equations."""
    solve, exits = _solver(identity_minus(matrix)[transient][:, transient]), matrix[transient]
    ends = np.ones(len(gain))
    ends[transient] = 0
    if not np.allclose(solve(exits @ ends), 1, rtol=0, atol=1e-9):  # Every path must end in some class.
        raise IllConditioned(_TOO_RARE)
    base = gain[
        ends.argmax()
    ]  # Measured from one class's gain, so that with a single class no rounding enters.
    gain[transient] = base + solve(exits @ (ends * (gain - base)))
    return solve


def gains(matrix: Any, rewards: np.ndarray) -> np.ndarray:
    """The long-run average reward from each state."""
    gain, _, transient = _recurrent_part(matrix, rewards)
    of_classes = np.delete(gain, transient)
    if np.ptp(of_classes) == 0:
        return np.full(len(gain), of_classes[0])
    if len(transient):
        _spread_gain(matrix, gain, transient)
    return gain


def gain_and_bias(matrix: Any, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solution of g = P g and g + h = r + P h, with h = 0 in the first state of each recurrent class."""
    gain, bias, transient = _recurrent_part(matrix, rewards)
    if len(transient):
        solve = _spread_gain(matrix, gain, transient)
        bias[transient] = solve(rewards[transient] - gain[transient] + matrix[transient] @ bias)
    return gain, bias


def reachable(matrix: Any, start: int) -> np.ndarray:
    """Which states the chain can visit from the start."""
    seen = np.zeros(matrix.shape[0], bool)
    seen[csgraph.breadth_first_order(matrix, start, return_predecessors=False)] = True
    return seen


def reachable_at_all(table: Table) -> np.ndarray:
    """Which states some policy can visit from the start."""
    return reachable(chain(table, table.masks.astype(float))[0], table.start)


def q_values(table: Table, values: np.ndarray, discount: float = 1.0) -> np.ndarray:
    """r + discount P v for each state and action; minus infinity where the action is masked."""
    q = (table.transitions @ (discount * values)).reshape(table.rewards.shape)
    q += table.rewards
    return q


def first_best(q: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    """The lowest action within the tolerance of the best, so that rounding does not decide ties."""
    return (q >= (q.max(axis=1) - tolerance)[:, None]).argmax(axis=1)
