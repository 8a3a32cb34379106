"""The episode: period by period, each open task is started or left, the most urgent first.

The state is a projected schedule, in which a task that has not started stands at its latest start. A reward
is the change in that schedule's objective less its penalties, so the rewards add up to the final one's.
"""

import math
from typing import NamedTuple

import numpy as np

from pm_envs.core.compiled import compiled, in_place, part
from pm_envs.systems.scheduling.generator import INSTANCES
from pm_envs.systems.scheduling.problem import Problem, breach, occupy, pick, produce, stakes

WAIT, START = range(2)

# The observation's columns
(
    FORCED,
    SLACK,
    GAIN_NOW,
    RELIEF_NOW,
    GAIN_OVER_WAITING,
    RELIEF_OVER_WAITING,
    ROOM_NOW,
    ROOM_AT_LATEST,
    LOAD_AHEAD,
    DURATION,
    AVAILABILITY,
    OTHERS_OPEN,
    UNSTARTED,
    BREACHES,
    OBJECTIVE,
    FIRST,
    PERIOD,
    TASK,
    INSTANCE,
) = COLUMNS = range(19)

EPISODE = np.dtype(
    [(name, "i8") for name in ("instance", "period", "task", "steps")]
    + [(name, "f8") for name in ("best", "penalty", "objective", "breaches", "paid")]
)


class State(NamedTuple):
    """The first axis of each array is the copy."""

    episodes: np.ndarray
    """`task` is the one to decide on, or -1 when none is left."""
    starts: np.ndarray
    started: np.ndarray
    profits: np.ndarray
    """By tool, as are the next two."""
    overflows: np.ndarray
    use: np.ndarray
    used: np.ndarray
    """The sum of `use` over the tools."""
    observations: np.ndarray
    scratch: np.ndarray
    """Shared by the copies: the availability, the WIP and each resource's use of the tool last projected."""


@compiled
def begin(stack: Problem, state: State, which: np.ndarray) -> None:
    """Start episodes. A stack of one problem serves all copies."""
    for n in range(len(which)):
        if which[n]:
            problem, episode = pick(stack, n % len(stack.tools)), state.episodes[n]
            episode.period, episode.task, episode.steps, episode.paid = 0, -1, 0, 0.0
            episode.best, episode.penalty = stakes(problem)
            for j in range(len(problem.tasks)):
                state.starts[n, j], state.started[n, j] = problem.tasks[j].latest, False
            for i in range(len(problem.tools)):
                _project_tool(problem, state, n, i)
            episode.objective, episode.breaches = _totals(problem, state, n)
            _next_decision(problem, state, n)


@in_place
def decide(
    stack: Problem, state: State, actions: np.ndarray, active: np.ndarray, rewards: np.ndarray
) -> None:
    """Take one decision in each active copy."""
    for n in range(len(active)):
        if active[n]:
            problem, episode = pick(stack, n % len(stack.tools)), state.episodes[n]
            j = episode.task
            if j >= 0 and (actions[n] == START or problem.tasks[j].latest == episode.period):
                state.started[n, j] = True
                episode.objective, episode.breaches = move(problem, state, n, j, episode.period)
            worth = episode.objective - episode.penalty * episode.breaches
            rewards[n], episode.paid = worth - episode.paid, worth
            episode.steps += 1
            _next_decision(problem, state, n)


@part
def _project_tool(problem: Problem, state: State, n: int, i: int) -> None:
    """Bring tool i's figures up to date."""
    availability, wip, use = state.scratch[0], state.scratch[1], state.scratch[2:]
    occupy(problem, i, state.starts[n], availability, use)
    state.profits[n, i], state.overflows[n, i] = produce(problem, i, availability, wip)
    for r in range(use.shape[0]):
        for t in range(use.shape[1]):
            if state.use[n, i, r, t] != use[r, t]:
                state.use[n, i, r, t], total = use[r, t], 0.0
                for tool in range(len(problem.tools)):  # Summed afresh, so that no rounding builds up.
                    total += state.use[n, tool, r, t]
                state.used[n, r, t] = total


@part
def _totals(problem: Problem, state: State, n: int) -> tuple[float, float]:
    """The projected schedule's objective and breaches."""
    objective = breaches = 0.0
    for i in range(len(problem.tools)):
        objective += state.profits[n, i]
        breaches += state.overflows[n, i]
    for r in range(problem.capacity.shape[0]):
        for t in range(problem.capacity.shape[1]):
            breaches += breach(state.used[n, r, t], problem.capacity[r, t])
    return objective, breaches


@in_place
def move(problem: Problem, state: State, n: int, j: int, start: int) -> tuple[float, float]:
    """Put task j at this start in the projected schedule, and return its objective and breaches."""
    state.starts[n, j] = start
    _project_tool(problem, state, n, problem.tasks[j].tool)
    return _totals(problem, state, n)


@part
def _room(problem: Problem, state: State, n: int, j: int) -> float:
    """The least that task j leaves of a resource that it needs, in units of that need."""
    room, start = math.inf, state.starts[n, j]
    for r in range(problem.capacity.shape[0]):
        if problem.needs[j, r] > 0:
            for t in range(start, min(start + problem.tasks[j].duration, problem.capacity.shape[1])):
                room = min(room, (problem.capacity[r, t] - state.used[n, r, t]) / problem.needs[j, r])
    return room


@in_place
def _next_decision(problem: Problem, state: State, n: int) -> None:
    episode, count, periods = state.episodes[n], len(problem.tasks), problem.capacity.shape[1]
    passed = -1 if episode.task < 0 else problem.tasks[episode.task].latest * count + episode.task
    while True:
        first, still_open, unstarted = periods * count, 0, 0
        for j in range(count):
            rank, waits = problem.tasks[j].latest * count + j, not state.started[n, j]
            is_open = waits & (problem.tasks[j].earliest <= episode.period) & (rank > passed)
            unstarted, still_open = unstarted + waits, still_open + is_open
            first = min(first, rank if is_open else first)
        if still_open or not unstarted:
            episode.task = first % count if still_open else -1
            break
        episode.period, passed = episode.period + 1, -1

    seen = state.observations[n]
    for column in range(len(seen)):
        seen[column] = 0.0
    seen[BREACHES] = math.tanh(episode.breaches / 10)
    seen[OBJECTIVE] = math.tanh(episode.objective / episode.penalty / 4)
    seen[FIRST] = episode.steps == 0
    seen[PERIOD] = episode.period / periods
    seen[INSTANCE] = episode.instance / INSTANCES
    seen[FORCED] = 1.0
    if still_open:
        seen[OTHERS_OPEN] = math.tanh((still_open - 1) / len(problem.tools))
        seen[UNSTARTED] = unstarted / count
        seen[TASK] = episode.task / count
        _look_at_task(problem, state, n)


@part
def _look_at_task(problem: Problem, state: State, n: int) -> None:
    """Observe what a start now would do, against the latest start and against the best later one."""
    episode, seen = state.episodes[n], state.observations[n]
    j, now = episode.task, episode.period
    task = problem.tasks[j]
    objective, breaches = move(problem, state, n, j, now)
    seen[ROOM_NOW] = math.tanh(_room(problem, state, n, j) / 2)
    seen[AVAILABILITY] = state.scratch[0, now]

    later_objective, later_breaches = episode.objective, episode.breaches
    for start in range(now + 1, task.latest + 1):  # The last move puts the task back.
        other_objective, other_breaches = move(problem, state, n, j, start)
        if other_objective - later_objective > episode.penalty * (other_breaches - later_breaches):
            later_objective, later_breaches = other_objective, other_breaches
    seen[ROOM_AT_LATEST] = math.tanh(_room(problem, state, n, j) / 2)

    unit = episode.penalty / len(problem.tasks) / 4  # About what moving one task is worth.
    seen[GAIN_NOW] = math.tanh((objective - episode.objective) / unit)
    seen[RELIEF_NOW] = math.tanh(episode.breaches - breaches)
    seen[GAIN_OVER_WAITING] = math.tanh((objective - later_objective) / unit)
    seen[RELIEF_OVER_WAITING] = math.tanh(later_breaches - breaches)
    seen[FORCED] = now == task.latest
    seen[SLACK] = math.tanh((task.latest - now) / 3)
    seen[DURATION] = 1 - 1 / task.duration

    load = -1.0
    for r in range(problem.capacity.shape[0]):
        used = capacity = 0.0
        for t in range(now + 1, problem.capacity.shape[1]):
            used += state.used[n, r, t]
            capacity += problem.capacity[r, t]
        if used > 0:
            load = max(load, (used - capacity) / (used + capacity))
    seen[LOAD_AHEAD] = math.tanh(5 * load)
