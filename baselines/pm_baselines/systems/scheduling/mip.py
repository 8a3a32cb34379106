"""Solving one instance on HiGHS. A schedule counts only for what the environment's own code says it earns."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pm_baselines.systems.scheduling.annealing import anneal
from pm_baselines.systems.scheduling.formulation import Formulation, require_size
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import Projection, project, stakes

OPTIMAL, STOPPED, INFEASIBLE = range(3)  # SciPy's statuses.
LARGE = 3000  # Variables.
HIGHS_SHARE = 0.9  # Of the time left, because HiGHS looks at the clock only now and then.
MOST_NAMED = 6


class Outcome(NamedTuple):
    starts: np.ndarray
    """Counted from 0. Unless the solver finished, it may break a limit."""
    upper: float
    finished: bool


def optimise(instance: Instance, deadline: float = math.inf, known: Sequence[np.ndarray] = ()) -> Outcome:
    """The best schedule by a deadline on `time.monotonic`, or a ValueError if none is feasible.

    A solver that is stopped returns one of the `known` schedules if it has found no better.
    """
    require_size(instance)
    problem = instance.problem
    upper, penalty = stakes(problem)
    found, finished = [*known, problem.tasks["earliest"].copy()], False

    def left() -> float:
        return max(deadline - time.monotonic(), 0.0)

    if not left():
        return Outcome(_best(instance, found)[0], upper, False)
    formulation = Formulation(problem)
    if formulation.program.size[0] > LARGE and left():
        # Until HiGHS has a schedule, SciPy reports no bound either. So get one of each first.
        found.append(anneal(instance, time.monotonic() + left() / 4))
        relaxation = formulation.program.solve(left() / 2, relaxed=True)
        if relaxation.status == OPTIMAL:
            upper = min(upper, formulation.objective(relaxation.fun))
    while not finished and left():
        result = formulation.program.solve(HIGHS_SHARE * left())
        if result.status == INFEASIBLE:
            raise ValueError(_why_infeasible(instance, max(left(), 1), found))
        if result.status not in (OPTIMAL, STOPPED):
            raise RuntimeError(f"HiGHS failed: {result.message}")
        if result.x is None:
            break
        # With no task there is no integer variable, and HiGHS solves a linear program.
        bound = result.mip_dual_bound if instance.tasks else result.fun
        if bound is not None and math.isfinite(bound):
            upper = min(upper, formulation.objective(bound))
        found.insert(0, formulation.starts(result.x))
        if not project(problem, found[0]).feasible:
            formulation.exclude(found[0])  # It breaks a limit by less than HiGHS's tolerance.
        elif not (finished := result.status == OPTIMAL):
            break

    starts, projection = _best(instance, found)
    if projection.feasible and projection.objective > upper + 1e-7 * (abs(upper) + penalty):
        raise RuntimeError(f"HiGHS's bound, {upper}, is below a schedule's {projection.objective}")
    return Outcome(starts, upper, finished)


def _best(instance: Instance, schedules: list[np.ndarray]) -> tuple[np.ndarray, Projection]:
    """The first of those that break the fewest limits and then earn the most."""

    def rank(pair: tuple[np.ndarray, Projection]) -> tuple[int, float]:
        projection = pair[1]
        broken = np.count_nonzero(projection.resource_excess) + np.count_nonzero(projection.buffer_excess)
        return -int(broken), projection.objective

    return max(((starts, project(instance.problem, starts)) for starts in schedules), key=rank)


def shortages(instance: Instance, projection: Projection) -> str:
    """What a schedule lacks, and when."""
    names = [f"resource {name!r}" for name in instance.resources]
    names += [f"the buffer of tool {tool.name!r}" for tool in instance.tools]
    excesses = np.concatenate([projection.resource_excess, projection.buffer_excess])
    return _listed(
        [
            f"{name} is short by "
            + _listed([f"{row[t]:.6g} in period {t + 1}" for t in row.nonzero()[0]], ", ")
            for name, row in zip(names, excesses, strict=True)
            if row.any()
        ],
        "; ",
    )


def _listed(items: list[str], separator: str) -> str:
    more = [f"and {len(items) - MOST_NAMED} more"] if len(items) > MOST_NAMED else []
    return separator.join(items[:MOST_NAMED] + more)


def _why_infeasible(instance: Instance, seconds: float, found: list[np.ndarray]) -> str:
    elastic = Formulation(instance.problem, elastic=True)
    result = elastic.program.solve(min(HIGHS_SHARE * seconds, 60))
    nearest = [] if result.x is None else [elastic.starts(result.x)]
    if _best(instance, nearest + found)[1].feasible:
        raise RuntimeError("HiGHS calls the instance infeasible, yet a schedule meets every limit")
    proven = result.status == OPTIMAL
    lacks = shortages(instance, _best(instance, nearest if proven else nearest + found)[1])
    return f"instance: no schedule is feasible; in the nearest one{'' if proven else ' found'}, {lacks}"
