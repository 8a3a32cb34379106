"""Simulated annealing on the starts, for large instances where HiGHS is slow to find any schedule."""

import time

import numpy as np

from pm_envs.core.compiled import compiled
from pm_envs.systems.scheduling.decisions import State, move
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import Problem
from pm_envs.systems.scheduling.system import TaskScheduling

MOVES_A_TASK = 2000
HOT, COLD = 0.3, 1e-5  # In penalties: first the limits settle, and then the objective.
CHUNK_CELLS = 10**6  # A move's work grows with the instance's cells; the clock is read after this much.


def anneal(instance: Instance, deadline: float) -> np.ndarray:
    """The best schedule met, counted from 0; it may break limits. Cooling speeds up to meet the deadline."""
    problem, rng = instance.problem, np.random.default_rng(0)
    batch = TaskScheduling(instance=instance).batch(1)
    batch.reset(rng, np.ones(1, bool))
    best, best_worth = batch.state.starts[0].copy(), -np.inf
    size = min(CHUNK_CELLS // instance.cells, 1000)
    began, moves, progress = time.monotonic(), 0, 0.0
    while progress < 1 and len(best):
        tasks = rng.integers(len(best), size=size)
        starts = rng.integers(problem.tasks["earliest"][tasks], problem.tasks["latest"][tasks] + 1)
        allowances = HOT * (COLD / HOT) ** progress * rng.exponential(size=size)
        best_worth = _try_moves(problem, batch.state, tasks, starts, allowances, best, best_worth)
        moves += size
        elapsed = (time.monotonic() - began) / max(deadline - began, 1e-9)
        progress = max(moves / (MOVES_A_TASK * len(best)), elapsed)
    return best


@compiled
def _try_moves(
    problem: Problem,
    state: State,
    tasks: np.ndarray,
    starts: np.ndarray,
    allowances: np.ndarray,
    best: np.ndarray,
    best_worth: float,
) -> float:
    """Keep each move that loses less than its allowance. Worth is in penalties."""
    for n in range(len(state.episodes)):
        episode = state.episodes[n]
        for k in range(len(tasks)):
            before = state.starts[n, tasks[k]]
            objective, breaches = move(problem, state, n, tasks[k], starts[k])
            worth = objective / episode.penalty - breaches
            if worth + allowances[k] < episode.objective / episode.penalty - episode.breaches:
                move(problem, state, n, tasks[k], before)
                continue
            episode.objective, episode.breaches = objective, breaches
            if worth > best_worth:
                best_worth = worth
                for j in range(len(best)):
                    best[j] = state.starts[n, j]
    return best_worth
