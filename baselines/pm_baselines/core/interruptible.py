"""SciPy's `linprog`, `milp` and `splu` in a form that Ctrl-C stops within seconds.

Each is a single call into compiled code, which may last minutes. A small problem is solved in this process,
and a large one by a `Worker`, which is killed on Ctrl-C. The results are SciPy's own either way.
"""

import math
import time
import weakref
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from pm_baselines.core.worker import Request, Worker

# Up to so many coefficients, HiGHS keeps well to a time limit. Even so, a small program can take it hours.
SMALL_LP, SMALL_MIP = 200_000, 20_000
TRIAL_SECONDS = 1.0  # A small program gets so long here, and then starts again in a worker.
BEARABLE_SECONDS = 3.0  # With a time limit up to this, it stays here.
LIMIT_REACHED = 1  # SciPy's status.

# Each of these stands for a factorisation of up to about two seconds.
SMALL_LU_ROWS = 2500
LARGE_LU_ENTRIES = 10**6
LARGE_LU_OPERATIONS = 2e10

_operations_by_size: dict[int, float] = {}


class Factors(Protocol):
    """The LU factors of a matrix."""

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        """Return the solution for a right-hand side; with `trans="T"`, that of the transposed matrix."""


def linprog(costs: np.ndarray, **arguments: Any) -> Any:
    """Call `scipy.optimize.linprog`, with every argument but the costs given by name."""
    from scipy import optimize  # It is slow to import, and many solvers never need it.

    matrices = [arguments[name] for name in ("A_ub", "A_eq") if name in arguments]
    small = sum(matrix.size for matrix in matrices) <= SMALL_LP
    return _run_highs(optimize.linprog, costs, arguments, small)


def milp(costs: np.ndarray, **arguments: Any) -> Any:
    """Call `scipy.optimize.milp`, whose `constraints` must be a single `LinearConstraint`."""
    from scipy import optimize

    return _run_highs(optimize.milp, costs, arguments, small=arguments["constraints"].A.size <= SMALL_MIP)


def _run_highs(solver: Callable[..., Any], costs: np.ndarray, arguments: dict[str, Any], small: bool) -> Any:
    options = arguments.get("options", {})
    time_limit = options.get("time_limit", math.inf)
    deadline = time.monotonic() + time_limit

    def limited_to(seconds: float) -> dict[str, Any]:
        return arguments | {"options": options | {"time_limit": seconds}}

    if small and time_limit <= BEARABLE_SECONDS:
        return solver(costs, **arguments)
    if small:
        began = time.monotonic()
        result = solver(costs, **limited_to(TRIAL_SECONDS))
        # The same status stands for a limit on iterations, which a second try would only meet again.
        out_of_time = result.status == LIMIT_REACHED and time.monotonic() - began > TRIAL_SECONDS / 2
        if not out_of_time:
            return result
    worker = Worker.borrow()
    try:
        return worker.call(Request(solver, (costs,), limited_to(max(deadline - time.monotonic(), 0.0))))
    finally:
        worker.give_back()


def splu(matrix: Any, **options: Any) -> Factors:
    """Call `scipy.sparse.linalg.splu` on a square matrix in CSC form. Of the result, only `solve` is kept."""
    if _is_quick_to_factorise(matrix):
        return linalg.splu(matrix, **options)
    return _FactorsInWorker(matrix, options)


class _FactorsInWorker:
    """SciPy's factors cannot be pickled, so they stay in a worker for as long as this object lives."""

    def __init__(self, matrix: Any, options: dict[str, Any]) -> None:
        self._worker = Worker.borrow()
        weakref.finalize(self, self._worker.give_back)
        self._worker.call(Request(linalg.splu, (matrix,), options, keep=True))

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        return self._worker.call(Request("solve", (rhs, trans), {}))


def _is_quick_to_factorise(matrix: Any) -> bool:
    rows = matrix.shape[0]
    if rows <= SMALL_LU_ROWS:
        return True
    if matrix.nnz > LARGE_LU_ENTRIES:
        return False
    # Policy iteration factorises many matrices of one size and much the same pattern, so one estimate serves.
    if rows not in _operations_by_size:
        _operations_by_size[rows] = _elimination_operations(matrix)
    return _operations_by_size[rows] <= LARGE_LU_OPERATIONS


def _elimination_operations(matrix: Any) -> float:
    """Estimate the work of a factorisation, as that of eliminating the matrix within a narrow band."""
    links = sparse.csr_array(abs(matrix) + abs(matrix.T))
    # A state that most others lead to, such as a new machine, is eliminated last and widens the band by one.
    crowded = np.diff(links.indptr) > 10 * math.sqrt(matrix.shape[0])
    if crowded.all():
        return float(matrix.shape[0]) ** 3
    links = links[~crowded][:, ~crowded]
    place = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    rows, columns = links.nonzero()
    widths = np.zeros(len(place), np.int64)
    np.maximum.at(widths, rows, place[rows] - place[columns])
    return float(np.sum((widths + crowded.sum()) ** 2.0) + float(crowded.sum()) ** 3)
