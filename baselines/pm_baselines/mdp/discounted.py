"""Solvers for the discounted reward: v = max over a of r + discount P v.

A table whose outcomes can end the episode has discount 1 and rows that sum to less than 1. Each solver
returns a policy and values. None claims optimality: `certificates.discounted` proves bounds.

Sweeps update in place (Gauss-Seidel), mostly from the last state to the first. States are numbered by rising
age, so one such sweep carries values through a machine's whole life.
"""

from functools import reduce

import numpy as np

from pm_baselines.mdp.chains import chain, discounted_values, first_best, q_values
from pm_baselines.mdp.programs import bellman_rows, minimise
from pm_envs.core.compiled import compiled
from pm_envs.core.table import Table

Found = tuple[np.ndarray, np.ndarray]
ROUNDING = 1e-14  # A relative change that counts as none.


@compiled
def _improve(
    starts: np.ndarray,
    successors: np.ndarray,
    probabilities: np.ndarray,
    rewards: np.ndarray,
    discount: float,
    values: np.ndarray,
    policy: np.ndarray,
) -> float:
    """One Bellman sweep, which updates values and policy. Returns the largest relative change."""
    change = 0.0
    for state in range(len(values) - 1, -1, -1):
        best = -np.inf
        for action in range(rewards.shape[1]):
            row, ahead = np.uint64(state * rewards.shape[1] + action), 0.0
            for k in range(starts[row], starts[row + np.uint64(1)]):
                ahead += probabilities[k] * values[successors[k]]
            q = rewards[state, action] + discount * ahead
            if q - ROUNDING * abs(q) > best:  # Rounding must not decide a tie.
                best, policy[state] = q, action
        change = max(change, abs(best - values[state]) / (abs(best) + 1e-300))
        values[state] = best
    return change


@compiled
def _relax(
    starts: np.ndarray,
    successors: np.ndarray,
    probabilities: np.ndarray,
    rows: np.ndarray,
    rewards: np.ndarray,
    discount: float,
    values: np.ndarray,
    sweeps: int,
    floor: float,
) -> bool:
    """Sweeps of one policy, whose `rows` and `rewards` are by state. Returns whether the values settled."""
    n = len(values)
    ends = np.zeros(n + 1, np.uint32)
    for state in range(n):
        ends[state + 1] = ends[state] + starts[rows[state] + 1] - starts[rows[state]]
    # A packed copy of the policy's rows is several times quicker to sweep than the whole table.
    to, weights = np.empty(ends[n], np.uint32), np.empty(ends[n])
    for state in range(n):
        for k in range(ends[state], ends[state + 1]):
            source = starts[rows[state]] + k - ends[state]
            to[k], weights[k] = successors[source], discount * probabilities[source]
    for sweep in range(sweeps):
        settled = True
        for step in range(n):
            place = np.uint64(step if sweep % 4 == 3 else n - 1 - step)
            value = rewards[place]
            for k in range(ends[place], ends[place + np.uint64(1)]):
                value += weights[k] * values[to[k]]
            settled &= abs(value - values[place]) <= 0.1 * ROUNDING * abs(value) + floor
            values[place] = value
        if settled:
            return True
    return False


def _arrays(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unsigned indices spare compiled code the test for negative ones."""
    return table.starts.view(np.uint32), table.successors.view(np.uint32), table.probabilities


def _rows(table: Table, policy: np.ndarray) -> np.ndarray:
    return np.arange(0, table.rewards.size, table.rewards.shape[1]) + policy


def evaluate(
    table: Table,
    discount: float,
    policy: np.ndarray,
    guess: np.ndarray | None = None,
    rewards: np.ndarray | None = None,
    tolerance: float = 0.0,
) -> np.ndarray:
    """The values of a policy of open actions, to rounding or within about `floor`.

    It sweeps, and solves directly where sweeps are slow to settle. `rewards`, by state, replace the table's.
    """
    rows = _rows(table, policy)
    rewards = table.rewards.take(rows) if rewards is None else rewards
    values = np.zeros(len(policy)) if guess is None else guess.copy()
    if _relax(*_arrays(table), rows, rewards, discount, values, 150, tolerance):
        return values
    return discounted_values(chain(table, policy)[0], rewards, discount)


def policy_iteration(table: Table, discount: float, max_iterations: int = 1000) -> Found:
    """Policy iteration, which evaluates only roughly while the policy keeps changing.

    It stops when a policy is greedy for its own exact values.
    """
    # Start as if each state lasted for ever. From 0, the iterations would grow with the range of the costs.
    values = reduce(np.maximum, table.rewards.T) / (1 - discount if discount < 1 else 1)
    policy, exact = np.zeros(len(values), np.int64), False
    for iteration in range(max_iterations):
        before = policy.copy()
        _improve(*_arrays(table), table.rewards, discount, values, policy)
        same = iteration > 0 and np.array_equal(before, policy)
        if same and exact:
            break
        exact = same or iteration >= 20
        if exact:
            values = evaluate(table, discount, policy, values)
        else:
            rows = _rows(table, policy)
            _relax(*_arrays(table), rows, table.rewards.take(rows), discount, values, 3, 0.0)
    return policy, values


def value_iteration(table: Table, discount: float, max_iterations: int = 200_000) -> Found:
    """Bellman sweeps, until no value changes beyond rounding."""
    values, policy = np.zeros(len(table.rewards)), np.zeros(len(table.rewards), np.int64)
    for _ in range(max_iterations):
        if _improve(*_arrays(table), table.rewards, discount, values, policy) <= ROUNDING:
            break
    return policy, values


def lp(table: Table, discount: float, max_iterations: int | None = None) -> Found:
    """Minimise the sum of v subject to v >= r + discount P v, on HiGHS."""
    everywhere = np.ones(len(table.rewards), bool)
    rows, rewards, _ = bellman_rows(table, discount, everywhere)
    values = minimise(everywhere / len(everywhere), rows, rewards, max_iterations).x
    return first_best(q_values(table, values, discount), 1e-12 * np.abs(values)), values
