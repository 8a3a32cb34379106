"""Whole episodes under trigger policies, compiled, on a pool of threads."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from pm_baselines.cluster.triggers import SLACK, Plan
from pm_envs.core.compiled import new_streams
from pm_envs.systems.cluster.chambers import pm_open
from pm_envs.systems.cluster.events import act, advance, least_worn, start
from pm_envs.systems.cluster.kernels import kernel, part
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.state import ENDED, FILTERS, NEW_LOT, STREAMS, Model, State, new_state

COUNTS = ("pm_count", "cm_count", "cheap_pm_count", "cheap_cm_count", "scrapped")
OUTCOME = np.dtype([(name, "f8") for name in ("profit", "makespan", *COUNTS)])
CHUNK = 128  # Episodes in one task of a thread.
PADDING = 16  # Unused copies on each side of a thread's own keep other threads off its cache lines.


@part
def _choose(m: Model, s: State, i: int, triggers: np.ndarray, alpha: float, f: int) -> int:
    c = least_worn(s, i, f)
    operation = m.steps[s.wafers[i, s.tools[i].offered].step].operation
    if not m.hidden and s.chambers[i, c].condition + 1 < triggers[operation, c]:
        return c
    chance = 0.0
    for x in range(s.beliefs.shape[3]):
        chance += np.float64(np.float32(s.beliefs[i, f, c, x])) * (x + 1 >= triggers[operation, c])
    due = chance >= alpha - SLACK and triggers[operation, c] <= s.beliefs.shape[3] and pm_open(m, s, i, c)
    return c + s.chambers.shape[1] * due


@kernel
def _play(
    m: Model,
    s: State,
    triggers: np.ndarray,
    sequence: np.ndarray,
    alpha: float,
    f: int,
    streams: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    i = len(s.tools) // 2
    tool = s.tools[i]
    for episode in range(len(streams)):
        for k in range(streams.shape[1]):
            s.streams[i, k] = streams[episode, k]
        start(m, s, i)
        while True:
            advance(m, s, i)
            if tool.phase == ENDED:
                break
            if tool.phase == NEW_LOT:
                action = 2 * s.chambers.shape[1] + 1 + sequence[tool.lots]
            else:
                action = _choose(m, s, i, triggers, alpha, f)
            act(m, s, i, action)
        outcome = outcomes[episode]
        outcome.profit, outcome.makespan, outcome.scrapped = tool.reward, tool.clock, tool.scrapped
        outcome.pm_count, outcome.cheap_pm_count = tool.pm_count, tool.cheap_pm_count
        outcome.cm_count, outcome.cheap_cm_count = tool.cm_count, tool.cheap_cm_count


def rollouts(
    system: Production,
    plans: Sequence[Plan],
    episodes: int,
    seed: int | Sequence[int],
    threads: int | None = None,
) -> np.ndarray:
    """Records of `OUTCOME`, by plan and episode.

    Episode k has the same random numbers under every plan, with any number of threads, and as copy k of a
    `Rollout` with this seed. Unless told, there are as many threads as NUMBA_NUM_THREADS says, or as cores.
    """
    model = system.model
    world = np.random.default_rng(seed).spawn(1)[0]
    streams = new_streams(world, (episodes, len(system.chambers) * STREAMS))
    outcomes = np.zeros((len(plans), episodes), OUTCOME)
    tasks = [
        (k, slice(first, first + CHUNK)) for k in range(len(plans)) for first in range(0, episodes, CHUNK)
    ]
    workers = min(threads or numba.config.NUMBA_NUM_THREADS, len(tasks))  # type: ignore[attr-defined]
    queue = iter(tasks)

    def work() -> None:
        state = new_state(model, 2 * PADDING + 1)
        for k, chunk in queue:
            plan = plans[k]
            f = FILTERS.index(plan.filter) if model.hidden else 0
            _play(
                model, state, plan.triggers, plan.sequence, plan.alpha, f, streams[chunk], outcomes[k, chunk]
            )

    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(work) for _ in range(workers - 1)]
            work()
        finally:
            tasks.clear()  # After an interrupt, the other threads stop at their next task.
    for other in others:
        other.result()
    return outcomes
