"""Whole episodes under plans, compiled, on a pool of threads."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np

from pm_baselines.systems.cluster.luck import Worths, expected_gain, final_gain
from pm_baselines.systems.cluster.plans import SLACK, Plan, Triggers
from pm_envs.core.compiled import in_place, new_streams, part
from pm_envs.systems.cluster.chambers import pm_open, since_cheap
from pm_envs.systems.cluster.events import act, advance, least_worn, start
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.state import ENDED, FILTERS, NEW_LOT, STREAMS, Model, State, new_state

COUNTS = ("pm_count", "cm_count", "cheap_pm_count", "cheap_cm_count", "scrapped")
OUTCOME = np.dtype([(name, "f8") for name in ("profit", "steadied", "makespan", *COUNTS)])
NO_WORTHS = Worths()
CHUNK = 128  # Episodes in one task of a thread.
OPERATIONS_PER_TASK = 2 * 10**6  # Long episodes make for smaller tasks, as Ctrl-C waits for a task's end.
PADDING = 16  # Unused copies on each side of a thread's own keep other threads off its cache lines.


class _Rule(NamedTuple):
    """Either kind of plan, for compiled code; the other kind's table is empty."""

    sequence: np.ndarray
    f: int
    triggers: np.ndarray = np.zeros((0, 0), np.int64)
    alpha: float = 0.0
    losses: np.ndarray = np.zeros((0,) * 5)
    waits: bool = False
    stalls: bool = False


def _rule(model: Model, plan: Plan) -> _Rule:
    f = FILTERS.index(plan.filter) if model.hidden else 0
    if isinstance(plan, Triggers):
        return _Rule(plan.sequence, f, triggers=plan.table, alpha=plan.alpha)
    return _Rule(plan.sequence, f, losses=plan.losses, waits=plan.waits, stalls=plan.stalls)


@part
def _belief(s: State, i: int, f: int, c: int, x: int) -> float:
    return np.float64(np.float32(s.beliefs[i, f, c, x]))  # As an observation gives it.


@part
def _by_triggers(m: Model, s: State, i: int, rule: _Rule) -> int:
    c = least_worn(s, i, rule.f)
    trigger = rule.triggers[m.steps[s.wafers[i, s.tools[i].offered].step].operation, c]
    if not m.hidden and s.chambers[i, c].condition + 1 < trigger:
        return c
    chance = 0.0
    for x in range(trigger - 1, s.beliefs.shape[3]):
        chance += _belief(s, i, rule.f, c, x)
    due = chance >= rule.alpha * SLACK and pm_open(m, s, i, c)
    return c + s.chambers.shape[1] * due


@part
def _by_losses(m: Model, s: State, i: int, rule: _Rule) -> int:
    tool, chambers = s.tools[i], s.chambers.shape[1]
    wafer, cheap = s.wafers[i, tool.offered], int(since_cheap(m, tool.clock) < m.cheap_minutes)
    if rule.stalls and not cheap and tool.under_way:
        return 2 * chambers
    action, now, later = 0, np.inf, np.inf
    for c in range(chambers):
        if wafer.able >> c & 1:
            run = pm = 0.0
            for x in range(s.beliefs.shape[3]):
                run += _belief(s, i, rule.f, c, x) * rule.losses[cheap, wafer.step, c, x, 0]
                pm += _belief(s, i, rule.f, c, x) * rule.losses[cheap, wafer.step, c, x, 1]
            if not tool.idle >> c & 1:
                later = min(later, run, pm)
                continue
            due = pm < run and pm_open(m, s, i, c)
            if (pm if due else run) < now:
                action, now = c + chambers * due, pm if due else run
    return 2 * chambers if rule.waits and later < now else action


@in_place
def _play(m: Model, s: State, rule: _Rule, worths: Worths, streams: np.ndarray, outcomes: np.ndarray) -> None:
    i = len(s.tools) // 2
    tool = s.tools[i]
    for episode in range(len(streams)):
        for k in range(streams.shape[1]):
            s.streams[i, k] = streams[episode, k]
        start(m, s, i)
        steadied = 0.0
        while True:
            advance(m, s, i)
            if tool.phase == ENDED:
                break
            if tool.phase == NEW_LOT:
                action = 2 * s.chambers.shape[1] + 1 + rule.sequence[tool.lots]
            elif len(rule.triggers):
                action = _by_triggers(m, s, i, rule)
            else:
                action = _by_losses(m, s, i, rule)
            if len(worths.steps) and action < 2 * s.chambers.shape[1]:
                steadied += expected_gain(m, s, i, worths, action)
            act(m, s, i, action)
        outcome = outcomes[episode]
        outcome.profit, outcome.makespan, outcome.scrapped = tool.reward, tool.clock, tool.scrapped
        outcome.steadied = steadied + final_gain(m, s, i, worths) if len(worths.steps) else tool.reward
        outcome.pm_count, outcome.cheap_pm_count = tool.pm_count, tool.cheap_pm_count
        outcome.cm_count, outcome.cheap_cm_count = tool.cm_count, tool.cheap_cm_count


def rollouts(
    system: Production,
    plans: Sequence[Plan],
    episodes: int,
    seed: int | Sequence[int],
    threads: int | None = None,
    worths: Worths = NO_WORTHS,
) -> np.ndarray:
    """Records of `OUTCOME`, by plan and episode. With `worths`, `steadied` is the profit less luck.

    Episode k has the same random numbers under every plan, with any number of threads, and as copy k of a
    `Rollout` with this seed. Unless told, there are as many threads as NUMBA_NUM_THREADS says, or as cores.
    """
    model = system.model
    world = np.random.default_rng(seed).spawn(1)[0]
    streams = new_streams(world, (episodes, len(system.chambers) * STREAMS))
    outcomes = np.zeros((len(plans), episodes), OUTCOME)
    size = int(np.clip(OPERATIONS_PER_TASK // system.operation_count, 1, CHUNK))
    tasks = [(k, slice(first, first + size)) for k in range(len(plans)) for first in range(0, episodes, size)]
    workers = min(threads or numba.config.NUMBA_NUM_THREADS, len(tasks))  # type: ignore[attr-defined]
    queue, rules = iter(tasks), [_rule(model, plan) for plan in plans]

    def work() -> None:
        state = new_state(model, 2 * PADDING + 1)
        for k, chunk in queue:
            _play(model, state, rules[k], worths, streams[chunk], outcomes[k, chunk])

    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(work) for _ in range(workers - 1)]
            work()
        finally:
            tasks.clear()  # After an interrupt, the other threads stop at their next task.
    for other in others:
        other.result()
    return outcomes
