"""Solving one instance on HiGHS. A schedule counts only for what the environment's own code says it earns."""

import math
import time
from typing import NamedTuple

import numpy as np

from pm_baselines.scheduling.formulation import Formulation
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import Projection, project, stakes

OPTIMAL, STOPPED, INFEASIBLE = range(3)  # SciPy's statuses.
MOST_NAMED = 6


class Outcome(NamedTuple):
    starts: np.ndarray | None
    """A feasible schedule, counted from 0, unless time ran out before there was one."""
    upper: float
    finished: bool


def optimise(instance: Instance, deadline: float = math.inf) -> Outcome:
    """The best schedule found by a deadline on `time.monotonic`, or a ValueError if none is feasible."""
    problem = instance.problem
    formulation, upper = Formulation(problem), stakes(problem)[0]
    while (seconds := deadline - time.monotonic()) > 0:
        result = formulation.program.solve(seconds)
        if result.status == INFEASIBLE:
            raise ValueError(_why_infeasible(instance, deadline))
        if result.status not in (OPTIMAL, STOPPED):
            raise RuntimeError(f"HiGHS failed: {result.message}")
        # With no task there is no integer variable, and HiGHS solves a linear program.
        bound = result.mip_dual_bound if instance.tasks else result.fun
        if bound is not None and math.isfinite(bound):
            upper = min(upper, formulation.objective(bound))
        if result.x is None:
            break
        starts = formulation.starts(result.x)
        projection = project(problem, starts)
        if projection.feasible:
            if projection.objective > upper + 1e-7 * (abs(upper) + stakes(problem)[1]):
                raise RuntimeError(f"HiGHS's bound, {upper}, is below a schedule's {projection.objective}")
            return Outcome(starts, max(upper, projection.objective), result.status == OPTIMAL)
        formulation.exclude(starts)  # It breaks a limit by less than HiGHS's tolerance.
    return Outcome(None, upper, False)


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


def _why_infeasible(instance: Instance, deadline: float) -> str:
    elastic = Formulation(instance.problem, elastic=True)
    result = elastic.program.solve(min(max(deadline - time.monotonic(), 1), 60))
    starts = instance.problem.tasks["earliest"].copy() if result.x is None else elastic.starts(result.x)
    nearest = "the nearest one" if result.status == OPTIMAL else "the nearest one found in time"
    lacks = shortages(instance, project(instance.problem, starts))
    if not lacks:
        raise RuntimeError("HiGHS calls the instance infeasible, yet a schedule meets every limit")
    return f"instance: no schedule is feasible; in {nearest}, {lacks}"
