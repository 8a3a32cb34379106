"""A scheduling problem as arrays, and what a schedule earns in it. Here periods count from 0."""

from typing import Any, NamedTuple

import numpy as np

from pm_envs.core.compiled import compiled, in_place, inlined

TOLERANCE = 1e-9  # A limit is broken by more than this share of what is used, so that rounding breaks none.

TOOL_FIGURES = ("throughput", "profit", "holding_cost", "buffer", "initial_wip")
TOOL = np.dtype(
    [(name, "f8") for name in TOOL_FIGURES] + [("tasks", "i8"), ("first_group", "i8"), ("end_group", "i8")]
)
TASK = np.dtype(
    [(name, "i8") for name in ("tool", "chambers", "earliest", "latest", "duration")] + [("cost", "f8")]
)


class Problem(NamedTuple):
    """One problem, or a stack of them with one more axis on the arrays up to `members`."""

    tools: np.ndarray
    tasks: np.ndarray
    """`chambers` has a bit for each chamber that the task takes down."""
    arrivals: np.ndarray
    """By tool and period."""
    capacity: np.ndarray
    """By resource and period."""
    needs: np.ndarray
    """By task and resource."""
    members: np.ndarray
    """Each tool's tasks. A task's place in its row is its bit in a task vector."""
    availability: np.ndarray
    """By tool and set of chambers down."""
    groups: np.ndarray
    """The task vectors with needs of their own, tool by tool and the largest first."""
    group_needs: np.ndarray
    by_throughput: bool


STACKED = Problem._fields[:6]


def stacked(problem: Problem, n: int) -> Problem:
    copies: dict[str, Any] = {name: np.repeat(getattr(problem, name)[None], n, axis=0) for name in STACKED}
    return problem._replace(**copies)


@inlined
def pick(stack: Problem, k: int) -> Problem:
    return Problem(
        stack.tools[k],
        stack.tasks[k],
        stack.arrivals[k],
        stack.capacity[k],
        stack.needs[k],
        stack.members[k],
        stack.availability,
        stack.groups,
        stack.group_needs,
        stack.by_throughput,
    )


@inlined
def breach(used: float, limit: float) -> float:
    """What one limit costs, in penalties: 0 if it holds, else from 1 to 2 as the excess grows."""
    return 2.0 - limit / used if used - limit > TOLERANCE * used else 0.0


@in_place
def occupy(problem: Problem, i: int, starts: np.ndarray, availability: np.ndarray, use: np.ndarray) -> None:
    """Fill in tool i's availability (eq. 5.3) and its use of each resource (eq. 5.4), period by period."""
    tool = problem.tools[i]
    for t in range(len(availability)):
        running = down = 0
        for bit in range(tool.tasks):
            j = problem.members[i, bit]
            runs = (starts[j] <= t) & (t < starts[j] + problem.tasks[j].duration)  # A jump here is slow.
            running |= runs << bit
            down |= runs * problem.tasks[j].chambers
        availability[t] = problem.availability[i, down]
        for r in range(len(use)):
            need, alone = 0.0, running
            for group in range(tool.first_group, tool.end_group):
                if alone & problem.groups[group] == problem.groups[group]:
                    alone ^= problem.groups[group]
                    need += problem.group_needs[group, r]
            for bit in range(tool.tasks):
                need += (alone >> bit & 1) * problem.needs[problem.members[i, bit], r]
            use[r, t] = need


@in_place
def produce(problem: Problem, i: int, availability: np.ndarray, wip: np.ndarray) -> tuple[float, float]:
    """Fill in tool i's WIP (eq. 5.5); return its part of the objective and its buffer's breaches."""
    tool = problem.tools[i]
    level, profit, breaches = tool.initial_wip, 0.0, 0.0
    for t in range(len(availability)):
        wip[t] = level
        breaches += breach(level, tool.buffer)
        at_hand = level + problem.arrivals[i, t]
        output = min(tool.throughput * availability[t], at_hand)
        if problem.by_throughput:
            profit += tool.profit * output
        else:
            profit += tool.profit * availability[t] - tool.holding_cost * level
        level = at_hand - output if at_hand - output > 1e-14 * at_hand else 0.0  # Rounding leaves no WIP.
    for bit in range(tool.tasks):
        profit -= problem.tasks[problem.members[i, bit]].cost
    return profit, breaches


@compiled
def stakes(problem: Problem) -> tuple[float, float]:
    """An objective that no schedule exceeds, and a penalty above the difference of any two objectives.

    The objective grows with each availability, so the extreme ones that the windows allow bound it.
    """
    periods = problem.arrivals.shape[1]
    lowest, highest, wip = np.empty(periods), np.empty(periods), np.empty(periods)
    best = worst = 0.0
    for i in range(len(problem.tools)):
        for t in range(periods):
            exposed = 0
            for bit in range(problem.tools[i].tasks):
                task = problem.tasks[problem.members[i, bit]]
                if task.earliest <= t < task.latest + task.duration:
                    exposed |= task.chambers
            lowest[t] = highest[t] = problem.availability[i, 0]
            down = exposed
            while down:
                lowest[t] = min(lowest[t], problem.availability[i, down])
                highest[t] = max(highest[t], problem.availability[i, down])
                down = (down - 1) & exposed
        best += produce(problem, i, highest, wip)[0]
        worst += produce(problem, i, lowest, wip)[0]
    penalty = best - worst + 0.01 * max(abs(best), abs(worst))
    return best, penalty if penalty > 0 else 1.0


class Projection(NamedTuple):
    """What a schedule leads to."""

    objective: float
    """Without penalties."""
    availability: np.ndarray
    wip: np.ndarray
    use: np.ndarray
    resource_excess: np.ndarray
    buffer_excess: np.ndarray

    @property
    def feasible(self) -> bool:
        return not (self.resource_excess.any() or self.buffer_excess.any())


def project(problem: Problem, starts: np.ndarray) -> Projection:
    availability, wip = np.empty_like(problem.arrivals), np.empty_like(problem.arrivals)
    use, one_use = np.zeros_like(problem.capacity), np.empty_like(problem.capacity)
    objective = 0.0
    for i in range(len(problem.tools)):
        occupy(problem, i, starts, availability[i], one_use)
        objective += produce(problem, i, availability[i], wip[i])[0]
        use += one_use

    def excess(used: np.ndarray, limit: np.ndarray) -> np.ndarray:
        return np.where(used - limit > TOLERANCE * used, used - limit, 0.0)

    buffers = problem.tools["buffer"][:, None]
    return Projection(objective, availability, wip, use, excess(use, problem.capacity), excess(wip, buffers))
