"""The episode: period by period, each open task is started or left, the most urgent first.

A reward is the change in the projected schedule's objective less its penalties. So an episode's rewards add
up to what its final schedule is worth.
"""

import numpy as np

from pm_envs.core.compiled import compiled, in_place, inlined
from pm_envs.systems.scheduling.observation import observe
from pm_envs.systems.scheduling.problem import Problem, bound_and_penalty, pick
from pm_envs.systems.scheduling.state import NO_TASK, State, move, project_tool, totals

WAIT, START = range(2)


@compiled
def begin(stack: Problem, state: State, which: np.ndarray) -> None:
    """Start an episode in some copies. A stack of one problem serves all copies."""
    for copy in range(len(which)):
        if which[copy]:
            problem, episode = pick(stack, copy % len(stack.tools)), state.episodes[copy]
            episode.period, episode.task, episode.steps, episode.paid = 0, NO_TASK, 0, 0.0
            _, episode.penalty = bound_and_penalty(problem)
            for j in range(len(problem.tasks)):
                state.starts[copy, j], state.started[copy, j] = problem.tasks[j].latest, False
            for i in range(len(problem.tools)):
                project_tool(problem, state, copy, i)
            episode.objective, episode.breaches = totals(problem, state, copy)
            _next_decision(problem, state, copy)


@in_place
def decide(
    stack: Problem, state: State, actions: np.ndarray, active: np.ndarray, rewards: np.ndarray
) -> None:
    """Take one decision in each active copy, and fill in its reward."""
    for copy in range(len(active)):
        if active[copy]:
            problem, episode = pick(stack, copy % len(stack.tools)), state.episodes[copy]
            j = episode.task
            if j != NO_TASK and (actions[copy] == START or problem.tasks[j].latest == episode.period):
                state.started[copy, j] = True
                episode.objective, episode.breaches = move(problem, state, copy, j, episode.period)
            worth = episode.objective - episode.penalty * episode.breaches
            rewards[copy] = worth - episode.paid
            episode.paid = worth
            episode.steps += 1
            _next_decision(problem, state, copy)


@inlined
def _turn(problem: Problem, j: int) -> int:
    """A number that orders the tasks within a period: by their latest start, and then as they are listed."""
    return problem.tasks[j].latest * len(problem.tasks) + j


@in_place
def _next_decision(problem: Problem, state: State, copy: int) -> None:
    """Find the next task to decide on, in this period or a later one, and observe it."""
    episode, task_count = state.episodes[copy], len(problem.tasks)
    last_turn = -1 if episode.task == NO_TASK else _turn(problem, episode.task)
    while True:
        next_turn = problem.capacity.shape[1] * task_count  # After all tasks.
        open_count = unstarted_count = 0
        for j in range(task_count):
            turn, is_unstarted = _turn(problem, j), not state.started[copy, j]
            is_open = is_unstarted & (problem.tasks[j].earliest <= episode.period) & (turn > last_turn)
            unstarted_count += is_unstarted
            open_count += is_open
            next_turn = min(next_turn, turn if is_open else next_turn)
        if open_count > 0 or unstarted_count == 0:
            break
        episode.period += 1
        last_turn = -1
    episode.task = next_turn % task_count if open_count > 0 else NO_TASK
    observe(problem, state, copy, open_count, unstarted_count)
