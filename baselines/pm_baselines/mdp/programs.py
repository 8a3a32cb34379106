"""The Bellman inequalities of a table as a linear program."""

from typing import Any

import numpy as np
from scipy import sparse

from pm_baselines.core.interruptible import linprog
from pm_envs.core.table import Table


def bellman_rows(table: Table, discount: float, live: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
    """A and r of `A v >= r`, one row for each open action in a closed set of states, and each row's state."""
    pairs = np.flatnonzero(table.masks & live[:, None])
    states = (np.cumsum(live) - 1)[pairs // table.masks.shape[1]]
    own = sparse.csr_array((np.ones(len(pairs)), (np.arange(len(pairs)), states)), (len(pairs), live.sum()))
    return own - discount * table.transitions[pairs][:, live], table.rewards.ravel()[pairs], states


def minimise(
    costs: np.ndarray,
    rows: Any,
    floors: np.ndarray,
    max_iterations: int | None,
    *,
    ones: bool = False,
    pinned: int | None = None,
) -> Any:
    """Minimise `costs @ x` subject to `rows @ x >= floors`, with a last column of ones or one x at 0."""
    rows = sparse.hstack([rows, np.ones((len(floors), 1))]) if ones else rows
    bounds = np.tile([-np.inf, np.inf], (len(costs), 1))
    if ones or pinned is not None:
        bounds[pinned or 0] = 0  # Relative values are fixed only up to a constant.
    # With presolve, HiGHS fails on some of these programs, that of Buffer-v0 among them.
    options = {
        "presolve": False,
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "maxiter": max_iterations,
    }
    result = linprog(costs, A_ub=-rows, b_ub=-floors, bounds=bounds, method="highs", options=options)
    if not result.success:
        raise ValueError(f"method: 'lp' found no solution, try 'policy_iteration' ({result.message})")
    return result
