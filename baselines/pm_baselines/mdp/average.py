"""Solvers for the long-run average reward: max over a of r + P h = g + h.

Each returns a policy and relative values h. None claims optimality: `certificates.average` proves bounds.
"""

import numpy as np

from pm_baselines.mdp.chains import (
    IllConditioned,
    chain,
    discounted_values,
    first_best,
    gain_and_bias,
    q_values,
    reachable_at_all,
)
from pm_baselines.mdp.programs import bellman_rows, minimise
from pm_envs.core.table import Table

Found = tuple[np.ndarray, np.ndarray]
ALMOST_1 = 1 - 1e-7


def tie_tolerance(*values: np.ndarray) -> float:
    """Differences below this are rounding."""
    return 1e-13 * sum(float(np.abs(array).max()) for array in values)


def policy_iteration(table: Table, max_iterations: int = 1000) -> Found:
    """Howard's method: first with a discount just below 1, then exactly and in its multichain form.

    A policy on the way can have states that it all but never leaves, whose bias is beyond floating point. The
    discounted stage is safe from those, and nearly always ends at the optimum.
    """
    policy, rough = table.rewards.argmax(axis=1), True
    for _ in range(max_iterations):
        matrix, rewards = chain(table, policy)
        if rough:
            values = discounted_values(matrix, rewards, ALMOST_1)
            q, tolerance = q_values(table, values, ALMOST_1), 10 * tie_tolerance(values)
        else:
            try:
                gain, values = gain_and_bias(matrix, rewards)
            except IllConditioned:
                break
            q, tolerance = _multichain_q(table, policy, gain, values)
        stays = q[np.arange(len(policy)), policy] >= q.max(axis=1) - tolerance
        if stays.all() and not rough:
            return first_best(q, tolerance), values
        policy, rough = np.where(stays, policy, q.argmax(axis=1)), rough and not stays.all()
    return policy, values - values[table.start]


def _multichain_q(
    table: Table, policy: np.ndarray, gain: np.ndarray, bias: np.ndarray
) -> tuple[np.ndarray, float]:
    """What to improve, and its tolerance: the gain where that can rise, else the bias at the best gain."""
    q = np.where(table.masks, (table.transitions @ gain).reshape(table.masks.shape), -np.inf)
    tolerance = 10 * tie_tolerance(gain)
    best_gain = q >= q.max(axis=1, keepdims=True) - tolerance
    if not best_gain[np.arange(len(policy)), policy].all():
        return q, tolerance
    return np.where(best_gain, q_values(table, bias), -np.inf), tie_tolerance(gain, bias)


def value_iteration(table: Table, max_iterations: int = 200_000) -> Found:
    """Relative value iteration, damped so that periodic chains converge too.

    The gain lies between the least and the greatest change of a sweep; it stops when those meet.
    """
    live = reachable_at_all(table)
    values = np.zeros(len(live))
    for _ in range(max_iterations):
        change = q_values(table, values).max(axis=1) - values
        if np.ptp(change[live]) <= 0.1 * tie_tolerance(change, values):
            break
        values += 0.9 * (change - change[table.start])
    return _greedy(table, values, live, change[table.start])


def lp(table: Table, max_iterations: int | None = None) -> Found:
    """Minimise g subject to g + h >= r + P h, on HiGHS.

    That leaves h slack in the states that the optimal policy abandons, so a second program lowers it there.
    """
    live = reachable_at_all(table)
    rows, rewards, states = bellman_rows(table, 1.0, live)
    first = minimise(np.append(np.zeros(live.sum()), 1), rows, rewards, max_iterations, ones=True)
    gain, busiest = first.x[-1], states[first.ineqlin.marginals.argmin()]
    # The margin keeps the program feasible despite the solver's tolerance in g.
    margin = 1e-9 * (abs(gain) + 1e-3 * np.abs(rewards).max())
    second = minimise(np.ones(live.sum()), rows, rewards - gain - margin, max_iterations, pinned=busiest)
    values = np.zeros(len(live))
    values[live] = second.x
    return _greedy(table, values, live, gain)


def _greedy(table: Table, values: np.ndarray, live: np.ndarray, gain: float) -> Found:
    """The greedy policy, once values are filled in for the states that no policy visits."""
    for _ in range(1000):
        q = q_values(table, values)
        settled = np.where(live, values, q.max(axis=1) - gain)
        if np.abs(settled - values).max() <= tie_tolerance(values):
            break
        values = settled
    return first_best(q, tie_tolerance(values)), values
