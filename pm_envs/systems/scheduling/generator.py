"""Numbered instances like the case study's: 11 five-chamber tools, one week, and scarce technicians.

Each is feasible by construction: its technicians and buffers are sized to fit one schedule, with a little
to spare, and that schedule is then forgotten.
"""

import math

import numpy as np

from pm_envs.core.compiled import compiled, part, uniform
from pm_envs.systems.scheduling.configuration import FIVE_CHAMBERS, availabilities
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import (
    TASK,
    TOOL,
    TOOL_FIGURES,
    Problem,
    occupy,
    pick,
    produce,
    stacked,
)

TOOLS, PERIODS, WEEKDAYS, TASKS, MOST_A_TOOL = 11, 7, 5, 22, 4
INSTANCES = 2**24  # A float32 observation holds such a number exactly.
_STRIDE = 2**19
SCORING_SET = range(0, INSTANCES, _STRIDE)


def training_numbers(rng: np.random.Generator, count: int) -> np.ndarray:
    """Numbers of instances outside the scoring set."""
    blocks, offsets = np.divmod(rng.integers(INSTANCES - len(SCORING_SET), size=count), _STRIDE - 1)
    return blocks * _STRIDE + offsets + 1


def blank() -> Problem:
    """Arrays for `generate` to fill."""
    return Problem(
        tools=np.zeros(TOOLS, TOOL),
        tasks=np.zeros(TASKS, TASK),
        arrivals=np.zeros((TOOLS, PERIODS)),
        capacity=np.zeros((1, PERIODS)),
        needs=np.zeros((TASKS, 1)),
        members=np.zeros((TOOLS, MOST_A_TOOL), np.int64),
        availability=np.tile(availabilities(FIVE_CHAMBERS), (TOOLS, 1)),
        groups=np.zeros(0, np.int64),
        group_needs=np.zeros((0, 1)),
        by_throughput=False,
    )


@part
def _between(stream: np.ndarray, low: float, high: float) -> int:
    return int(low + (high - low + 1) * uniform(stream, 0))


@compiled
def generate(stack: Problem, places: np.ndarray, numbers: np.ndarray) -> None:
    """Make the stack's problems at these places the instances with these numbers."""
    for k in range(len(places)):
        _generate(pick(stack, places[k]), numbers[k])


@compiled
def _generate(problem: Problem, number: int) -> None:
    stream = np.empty(1, np.uint64)
    stream[0] = number
    for i in range(TOOLS):
        tool = problem.tools[i]
        tool.throughput, tool.profit, tool.holding_cost, tool.tasks = 100.0, 50.0, 0.1, 1
        tool.initial_wip = _between(stream, 0.0, 40.0)
        for t in range(PERIODS):
            problem.arrivals[i, t] = _between(stream, 40.0, 95.0)
    spare = TASKS - TOOLS
    while spare:
        tool = problem.tools[_between(stream, 0.0, TOOLS - 1.0)]
        if tool.tasks < MOST_A_TOOL:
            tool.tasks += 1
            spare -= 1

    starts, load = np.empty(TASKS, np.int64), np.zeros(PERIODS)
    j = 0
    for i in range(TOOLS):
        for bit in range(problem.tools[i].tasks):
            task, width = problem.tasks[j], _between(stream, 2.0, 4.0)
            opens = _between(stream, -1.0, PERIODS + 1.0 - width)  # The week's ends cut some windows short.
            task.earliest, task.latest = max(opens, 0), min(opens + width, PERIODS) - 1
            task.tool, task.chambers = i, 1 << _between(stream, 0.0, 4.0)
            task.duration, task.cost = _between(stream, 1.0, 2.0), _between(stream, 2.0, 8.0)
            problem.needs[j, 0] = _between(stream, 1.0, 2.0)
            problem.members[i, bit] = j
            starts[j] = task.earliest
            for t in range(task.earliest + 1, task.latest + 1):
                if load[t] < load[starts[j]]:
                    starts[j] = t
            for t in range(starts[j], min(starts[j] + task.duration, PERIODS)):
                load[t] += problem.needs[j, 0]
            j += 1

    weekdays = weekend = 0.0
    for t in range(PERIODS):
        weekdays = max(weekdays, load[t])
        weekend = max(weekend, load[t] if t >= WEEKDAYS else 0.0)
    for t in range(PERIODS):
        problem.capacity[0, t] = 1 + (weekdays if t < WEEKDAYS else weekend)

    availability, wip, use = np.empty(PERIODS), np.empty(PERIODS), np.empty((1, PERIODS))
    for i in range(TOOLS):
        occupy(problem, i, starts, availability, use)
        produce(problem, i, availability, wip)
        peak = 100.0
        for t in range(PERIODS):
            peak = max(peak, wip[t])
        problem.tools[i].buffer = 50.0 * (math.ceil(peak / 50) + _between(stream, 1.0, 3.0))


def drawn_instance(number: int) -> Instance:
    """The instance that `info["instance"]` names."""
    if not isinstance(number, int | np.integer) or not 0 <= number < INSTANCES:
        raise ValueError(f"number: must be a whole number from 0 to {INSTANCES - 1:,}, got {number!r}")
    stack = stacked(blank(), 1)
    generate(stack, np.zeros(1, np.int64), np.array([number], np.int64))
    tools = [
        {"name": f"T{i + 1}", "arrivals": stack.arrivals[0, i]} | {name: tool[name] for name in TOOL_FIGURES}
        for i, tool in enumerate(stack.tools[0])
    ]
    tasks = [
        {
            "name": f"PM{j + 1}",
            "tool": tools[task["tool"]]["name"],
            "chamber": int(task["chambers"]).bit_length(),
            "earliest": task["earliest"] + 1,
            "latest": task["latest"] + 1,
            "duration": task["duration"],
            "cost": task["cost"],
            "needs": {"technicians": stack.needs[0, j, 0]},
        }
        for j, task in enumerate(stack.tasks[0])
    ]
    resources = {"technicians": stack.capacity[0, 0]}
    return Instance.checked({"periods": PERIODS, "resources": resources, "tools": tools, "tasks": tasks})
