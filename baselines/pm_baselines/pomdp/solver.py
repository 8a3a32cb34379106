"""Bounds from both sides, on ever finer grids, until they meet."""

import math
import time
from typing import Any

import numpy as np

from pm_baselines.core.results import Solution
from pm_baselines.pomdp.controller import improve, worst_case
from pm_baselines.pomdp.grid import Grid, informed_bound
from pm_baselines.pomdp.model import MAX_ENTRIES, Arrays, Pomdp
from pm_envs.core.parameters import NonNegative, Parameters, Positive

MAX_ROUNDS = 50
RESOLUTIONS = (1, 4, 8, 16, 24, 32, 48, 64, 96, 128, *(4**k for k in range(4, 15)))


class _Effort(Parameters):
    tolerance: NonNegative
    seconds: Positive


def _most_visited(grid: Grid, visits: np.ndarray) -> list[np.ndarray]:
    """For each seen state, the beliefs that the lower bound should be good at."""
    pomdp, hidden = grid.pomdp, len(grid.pomdp.start)
    links = np.count_nonzero(pomdp.branches, axis=(2, 3, 4)).max(axis=1).sum()
    count = int(min(8 * grid.resolution + 2 * hidden, 1000, MAX_ENTRIES // 8 // links + 1))
    order = np.argsort(-visits, kind="stable")
    return [
        np.vstack([pomdp.start, grid.beliefs[order[grid.seen[order] == v][:count]]])
        for v in range(len(pomdp.rewards))
    ]


def bracket(pomdp: Pomdp, tolerance: float, seconds: float) -> Solution:
    effort = _Effort.checked({"tolerance": tolerance, "seconds": seconds})
    deadline = time.process_time() + effort.seconds
    informed, best = informed_bound(pomdp), worst_case(pomdp)
    lower, upper = float((best.vectors[0] @ pomdp.start).max()), float((informed[0] @ pomdp.start).max())
    vectors = best
    for resolution in RESOLUTIONS:
        # Solving a grid takes about twice as long as building it.
        grid = Grid(pomdp, resolution, (2 * time.process_time() + deadline) / 3)
        values, visits = grid.solve(informed, vectors.values(grid.beliefs, grid.seen))
        upper = min(upper, grid.bound(values))
        beliefs, stalled, record = _most_visited(grid, visits), 0, -math.inf
        for _ in range(MAX_ROUNDS):
            vectors = improve(pomdp, vectors, beliefs)
            value = float((vectors.vectors[0] @ pomdp.start).max())
            stalled = 0 if value > record + 0.01 * abs(upper - value) else stalled + 1
            record = max(record, value)
            if value > lower:
                best, lower = vectors, value
            if stalled == 3 or time.process_time() > deadline:
                break
        vectors, met = best, upper - lower <= max(effort.tolerance, 1e-10) * abs(upper) + 1e-12
        if met or not grid.complete or time.process_time() > deadline:
            break
    notes = ["the policy is proven to earn at least value, and no policy earns more than upper"]
    if not met:
        notes.append(f"the time or size limit came before the bounds were within {tolerance:g} of each other")
    rounding = 16 * np.finfo(float).eps * np.abs(pomdp.rewards).max() / (1 - pomdp.discount) ** 2
    return Solution(
        policy=best,
        value=lower,
        lower=float(lower - rounding),
        upper=float(upper + rounding),
        method=f"finite-state controller; grid of beliefs at resolution {resolution}",
        notes=tuple(notes),
    )


def solve_pomdp(
    transitions: Any,
    emissions: Any,
    rewards: Any,
    discount: float,
    start: Any,
    *,
    tolerance: float = 1e-5,
    seconds: float = 10.0,
) -> Solution:
    """Proven bounds on the best discounted reward from the belief `start`, and a policy that earns `lower`.

    The arrays have shapes (action, state, next state), (action, next state, symbol) and (action, state). The
    policy maps a batch of beliefs to actions. Work stops when the bounds are within `tolerance` of each
    other, relative to `upper`, or after about `seconds` of CPU time.
    """
    return bracket(Arrays.of(transitions, emissions, rewards, discount, start).pomdp(), tolerance, seconds)
