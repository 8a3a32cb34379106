"""What an agent sees: the task at hand, with every other task as projected. The manual has each column.

A *gain* is a rise of the objective, and a *relief* is a fall of the breaches. Figures without a natural range
are scaled to a typical size of about 1, and then squashed by tanh.
"""

import math

from pm_envs.core.compiled import part
from pm_envs.systems.scheduling.generator import INSTANCES
from pm_envs.systems.scheduling.problem import Problem
from pm_envs.systems.scheduling.state import NO_TASK, SCRATCH_AVAILABILITY, State, move

OBSERVATION_SIZE = 19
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
) = range(OBSERVATION_SIZE)


@part
def observe(problem: Problem, state: State, copy: int, open_count: int, unstarted_count: int) -> None:
    """Write a copy's observation. `open_count` tasks are still to be decided on in this period."""
    episode, seen = state.episodes[copy], state.observations[copy]
    for column in range(len(seen)):
        seen[column] = 0.0
    seen[BREACHES] = math.tanh(episode.breaches / 10)
    seen[OBJECTIVE] = math.tanh(episode.objective / episode.penalty / 4)
    seen[FIRST] = episode.steps == 0
    seen[PERIOD] = episode.period / problem.capacity.shape[1]
    seen[INSTANCE] = episode.instance / INSTANCES
    seen[FORCED] = 1.0
    if episode.task != NO_TASK:
        task = problem.tasks[episode.task]
        seen[FORCED] = episode.period == task.latest
        seen[SLACK] = math.tanh((task.latest - episode.period) / 3)
        seen[DURATION] = 1 - 1 / task.duration
        seen[OTHERS_OPEN] = math.tanh((open_count - 1) / len(problem.tools))
        seen[UNSTARTED] = unstarted_count / len(problem.tasks)
        seen[TASK] = episode.task / len(problem.tasks)
        _observe_other_starts(problem, state, copy)
        seen[LOAD_AHEAD] = math.tanh(5 * _load_ahead(problem, state, copy))


@part
def _observe_other_starts(problem: Problem, state: State, copy: int) -> None:
    """Observe what a start now would do, against the latest start and against the best later one."""
    episode, seen = state.episodes[copy], state.observations[copy]
    j, now = episode.task, episode.period
    objective_now, breaches_now = move(problem, state, copy, j, now)
    seen[ROOM_NOW] = math.tanh(_room(problem, state, copy, j) / 2)
    seen[AVAILABILITY] = state.scratch[SCRATCH_AVAILABILITY, now]

    best_objective, best_breaches = episode.objective, episode.breaches
    for start in range(now + 1, problem.tasks[j].latest + 1):  # The last move puts the task back.
        objective, breaches = move(problem, state, copy, j, start)
        if objective - best_objective > episode.penalty * (breaches - best_breaches):
            best_objective, best_breaches = objective, breaches
    seen[ROOM_AT_LATEST] = math.tanh(_room(problem, state, copy, j) / 2)

    typical_gain = episode.penalty / len(problem.tasks) / 4
    seen[GAIN_NOW] = math.tanh((objective_now - episode.objective) / typical_gain)
    seen[RELIEF_NOW] = math.tanh(episode.breaches - breaches_now)
    seen[GAIN_OVER_WAITING] = math.tanh((objective_now - best_objective) / typical_gain)
    seen[RELIEF_OVER_WAITING] = math.tanh(best_breaches - breaches_now)


@part
def _room(problem: Problem, state: State, copy: int, j: int) -> float:
    """The least that task j leaves of a resource that it needs, in units of that need."""
    room, start = math.inf, state.starts[copy, j]
    end = min(start + problem.tasks[j].duration, problem.capacity.shape[1])
    for r in range(problem.capacity.shape[0]):
        if problem.needs[j, r] > 0:
            for t in range(start, end):
                room = min(room, (problem.capacity[r, t] - state.use[copy, r, t]) / problem.needs[j, r])
    return room


@part
def _load_ahead(problem: Problem, state: State, copy: int) -> float:
    """The busiest resource's use in later periods: -1 for none, 0 for all that there is, and at most 1."""
    load = -1.0
    for r in range(problem.capacity.shape[0]):
        used = capacity = 0.0
        for t in range(state.episodes[copy].period + 1, problem.capacity.shape[1]):
            used += state.use[copy, r, t]
            capacity += problem.capacity[r, t]
        if used > 0:
            load = max(load, (used - capacity) / (used + capacity))
    return load
