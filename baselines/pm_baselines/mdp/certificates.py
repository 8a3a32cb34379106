"""Proven bounds from Bellman residuals. They hold for any vector of values, so they trust no solver.

With d = max over a of (r + b P v) - v, the optimum from a state is at most v + max d / (1 - b) if discounted,
and at most max d if averaged. A policy's own residual bounds its value from below in the same way. Both
bounds are widened by an allowance for floating-point rounding.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from pm_baselines.mdp.chains import chain, q_values, reachable, reachable_at_all
from pm_envs.core.table import Table


class Bounds(NamedTuple):
    lower: float
    """On the policy's value from the start."""
    upper: float
    """On every policy's."""
    allowance: float
    """By how much each was widened for rounding."""

    def tightened(self, other: "Bounds") -> "Bounds":
        """Return the better of two proofs on each side."""
        return Bounds(
            lower=max(self.lower, other.lower),
            upper=min(self.upper, other.upper),
            allowance=min(self.allowance, other.allowance),
        )


def _residuals(
    table: Table, policy: np.ndarray, values: np.ndarray, discount: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The policy's residual, the greedy one, and the most that rounding could hide in either."""
    q = q_values(table, values, discount)
    own = q.take(np.arange(0, q.size, q.shape[1]) + policy)
    best = reduce(np.maximum, q.T)  # Quicker than a maximum along a short axis.
    terms = int(np.diff(table.starts).max()) + 4
    rounding = terms * np.finfo(float).eps * (np.abs(values).max() + np.abs(own).max()) / 2
    return own - values, best - values, float(rounding)


def average(table: Table, policy: np.ndarray, bias: np.ndarray) -> Bounds:
    own, best, rounding = _residuals(table, policy, bias, 1.0)
    visited = reachable(chain(table, policy)[0], table.start)
    upper = min(best[reachable_at_all(table)].max() + rounding, table.rewards.max())
    return Bounds(float(own[visited].min() - rounding), float(upper), rounding)


def discounted(table: Table, discount: float, policy: np.ndarray, values: np.ndarray) -> Bounds:
    own, best, rounding = _residuals(table, policy, values, discount)
    survival = discount if discount < 1 else table.transitions.sum(axis=1).max()
    horizon = 1 / max(1 - survival, 1e-100)
    lower = values[table.start] + min(own.min() - rounding, 0) * horizon
    upper = values[table.start] + max(best.max() + rounding, 0) * horizon
    return Bounds(float(lower), float(min(upper, max(table.rewards.max(), 0) * horizon)), rounding * horizon)
