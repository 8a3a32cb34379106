"""Proven bounds from Bellman residuals. They hold for any vector of values, so they trust no solver.

With d = max over a of (r + b P v) - v, the optimum from a state is at most v + max d / (1 - b) if discounted,
and at most max d if averaged. A policy's own residual bounds its value from below in the same way. Both
bounds are widened by an allowance for floating-point rounding.
"""

from functools import reduce

import numpy as np

from pm_baselines.finite.chains import chain, q_values, reachable, reachable_at_all
from pm_envs.core.table import Table


def _residuals(
    table: Table, policy: np.ndarray, values: np.ndarray, discount: float
) -> tuple[np.ndarray, ...]:
    """The policy's residual and the greedy one, each moved outwards by what rounding could hide."""
    q = q_values(table, values, discount)
    own = q.take(np.arange(0, q.size, q.shape[1]) + policy)
    best = reduce(np.maximum, q.T)  # Quicker than a maximum along a short axis.
    terms = int(np.diff(table.starts).max()) + 4
    rounding = terms * np.finfo(float).eps * (np.abs(values).max() + np.abs(own).max()) / 2
    return own - values - rounding, best - values + rounding


def average(table: Table, policy: np.ndarray, bias: np.ndarray) -> tuple[float, float]:
    """A lower bound on the policy's gain from the start, and an upper bound on every policy's."""
    own, best = _residuals(table, policy, bias, 1.0)
    visited = reachable(chain(table, policy)[0], table.start)
    return float(own[visited].min()), float(best[reachable_at_all(table)].max())


def discounted(table: Table, discount: float, policy: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """A lower bound on the policy's value from the start, and an upper bound on every policy's."""
    own, best = _residuals(table, policy, values, discount)
    survival = discount if discount < 1 else table.transitions.sum(axis=1).max()
    if survival >= 1:
        return -np.inf, np.inf
    start = values[table.start]
    return float(start + min(own.min(), 0) / (1 - survival)), float(
        start + max(best.max(), 0) / (1 - survival)
    )
