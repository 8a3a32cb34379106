"""MIP1 and MIP2 of Yao (2003), in the linear form of section 5.3.

A binary variable says when a task starts. For each tool and period, one more variable stands for each task
vector that the windows allow, the empty one included; exactly one is chosen, and it holds just the tasks
that are running. Those variables need not be declared whole, because whole starts leave them no choice.
Output is limited by availability and by WIP in every period, the last too. No objective gains from holding
output back, so eq. 5.5 holds at an optimum (Proposition 5.1).
"""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from pm_baselines.core.interruptible import milp
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import Problem, stakes

MAX_VECTORS = 500_000
SCALE = 1e4  # What one penalty counts for; HiGHS's absolute tolerances are then far below the certificate's.


class Program:
    """A mixed integer program to maximise, built a few columns and rows at a time."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, np.ndarray]] = []
        self._sides: list[tuple[float, float]] = []
        self._count = 0

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of variables and of constraints."""
        return self._count, len(self._sides)

    def columns(
        self, count: int, gain: Any = 0, low: Any = 0, high: Any = 1, whole: bool = False
    ) -> np.ndarray:
        block = np.empty((4, count))
        block[0], block[1], block[2], block[3] = gain, low, high, whole
        self._columns.append(block)
        self._count += count
        return np.arange(self._count - count, self._count)

    def row(self, low: float, high: float, *terms: tuple[np.ndarray, Any]) -> None:
        """Require that the terms, each some columns and their coefficients, sum to within two sides."""
        columns = np.concatenate([each for each, _ in terms])
        weights = np.concatenate([np.full(len(each), weight, float) for each, weight in terms])
        self._entries.append((columns[weights != 0], weights[weights != 0]))
        self._sides.append((low, high))

    def solve(self, time_limit: float, relaxed: bool = False) -> optimize.OptimizeResult:
        """SciPy's result, which minimises the negative."""
        gains, low, high, whole = np.concatenate(self._columns, axis=1)
        columns, weights = map(np.concatenate, zip(*self._entries, strict=True))
        ends = np.cumsum([0, *(len(each) for each, _ in self._entries)])
        matrix = sparse.csr_matrix((weights, columns, ends), (len(self._sides), self._count))
        return milp(
            -gains,
            integrality=None if relaxed else whole,
            bounds=optimize.Bounds(low, high),
            constraints=optimize.LinearConstraint(matrix, *np.transpose(self._sides)),
            options={"mip_rel_gap": 0, "time_limit": time_limit},
        )


class Formulation:
    """A problem's program. An elastic one may break the limits, and minimises by how much."""

    def __init__(self, problem: Problem, elastic: bool = False) -> None:
        self.problem, self.program, self._elastic = problem, Program(), elastic
        self._weight = 0.0 if elastic else SCALE / stakes(problem)[1]
        windows = problem.tasks["latest"] - problem.tasks["earliest"] + 1
        self._starts = [self.program.columns(width, whole=True) for width in windows]
        for columns in self._starts:
            self.program.row(1, 1, (columns, 1))  # Eq. 5.2

        by_tool = [self._add_tool(i) for i in range(len(problem.tools))]
        for t, uses in enumerate(zip(*by_tool, strict=True)):
            columns, needs = map(np.concatenate, zip(*uses, strict=True))
            for r, capacity in enumerate(problem.capacity[:, t]):
                if unit := needs[:, r].max():
                    self._limit(columns, needs[:, r] / unit, capacity / unit)  # Eq. 5.21

    def objective(self, solver_value: float) -> float:
        """The paper's objective from one of SciPy's. Every task's cost is paid, whatever the schedule."""
        return float(-solver_value / self._weight - self.problem.tasks["cost"].sum())

    def starts(self, solution: np.ndarray) -> np.ndarray:
        offsets = [solution[columns].argmax() for columns in self._starts]
        return self.problem.tasks["earliest"] + np.array(offsets, np.int64)

    def exclude(self, starts: np.ndarray) -> None:
        """Cut off one schedule."""
        offsets = starts - self.problem.tasks["earliest"]
        chosen = np.array([columns[k] for columns, k in zip(self._starts, offsets, strict=True)], np.int64)
        self.program.row(-np.inf, len(chosen) - 1, (chosen, 1))

    def _limit(self, columns: np.ndarray, weights: Any, limit: float) -> None:
        excess = self.program.columns(int(self._elastic), gain=-1, high=np.inf)
        self.program.row(-np.inf, limit, (columns, weights), (excess, -1))

    def _add_tool(self, i: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Add a tool's task vectors and WIP; return for each period the vectors' columns and needs."""
        problem, program, tool = self.problem, self.program, self.problem.tools[i]
        members, arrivals = problem.members[i, : tool["tasks"]], problem.arrivals[i]
        unit = max(arrivals.max(), tool["initial_wip"]) or 1.0  # Of wafers, to keep coefficients near 1.
        profit = self._weight * tool["profit"]
        for_output, for_uptime = (profit * unit, 0.0) if problem.by_throughput else (0.0, profit)
        for_wip = 0.0 if problem.by_throughput else -self._weight * tool["holding_cost"] * unit

        wip = program.columns(1, for_wip, tool["initial_wip"] / unit, tool["initial_wip"] / unit)
        most = tool["initial_wip"]
        uses = []
        for t, arriving in enumerate(arrivals):
            running, availability, needs = _task_vectors(problem, i, t)
            vectors = program.columns(len(running), for_uptime * availability)
            program.row(1, 1, (vectors, 1))  # Eq. 5.18
            for bit in np.flatnonzero(running.any(axis=0) & ~running.all(axis=0)):
                task = problem.tasks[members[bit]]
                last = t - task["earliest"]
                starts = self._starts[members[bit]][max(last - task["duration"] + 1, 0) : last + 1]
                program.row(0, 0, (vectors, running[:, bit]), (starts, -1))  # Eq. 5.16, 5.17 and 5.19
            uses.append((vectors, needs))

            if most > tool["buffer"]:
                self._limit(wip, 1, tool["buffer"] / unit)  # Eq. 5.6
            # Capacity beyond the most WIP that can be at hand is of no use, and would weaken the relaxation.
            capacity = np.minimum(tool["throughput"] * availability, most + arriving)
            most += arriving - capacity.min()
            output = program.columns(1, for_output, high=np.inf)
            program.row(-np.inf, 0, (output, 1), (vectors, -capacity / unit))  # Eq. 5.13
            before, wip = wip, program.columns(1, for_wip * (t + 1 < len(arrivals)), high=np.inf)
            program.row(arriving / unit, arriving / unit, (wip, 1), (before, -1), (output, 1))  # Eq. 5.14
        return uses


def _status(tasks: np.ndarray, t: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which tasks run in period t whenever they start, and which others may."""
    surely = (tasks["latest"] <= t) & (t < tasks["earliest"] + tasks["duration"])
    return surely, (tasks["earliest"] <= t) & (t < tasks["latest"] + tasks["duration"]) & ~surely


def _task_vectors(problem: Problem, i: int, t: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each vector that tool i may run in period t: which tasks are in it, its availability, its needs."""
    tool = problem.tools[i]
    members = problem.members[i, : tool["tasks"]]
    tasks = problem.tasks[members]
    surely, maybe = _status(tasks, t)
    running = np.tile(surely, (2 ** maybe.sum(), 1))
    running[:, maybe] = np.arange(len(running))[:, None] >> np.arange(maybe.sum()) & 1
    down = np.bitwise_or.reduce(running * tasks["chambers"], axis=1)

    alone, needs = running.copy(), np.zeros((len(running), len(problem.capacity)))
    for group in range(tool["first_group"], tool["end_group"]):
        inside = (problem.groups[group] >> np.arange(len(members)) & 1).astype(bool)
        together = alone[:, inside].all(axis=1)
        needs[together] += problem.group_needs[group]
        alone[together] &= ~inside
    return running, problem.availability[i, down], needs + alone @ problem.needs[members]


def require_size(instance: Instance) -> None:
    """Refuse an instance whose program would be too large, before it is built."""
    problem = instance.problem
    periods = np.arange(problem.arrivals.shape[1])[:, None]
    open_tasks = np.array(
        [
            _status(problem.tasks[members[:count]], periods)[1].sum(axis=1)
            for members, count in zip(problem.members, problem.tools["tasks"], strict=True)
        ]
    )
    if (vectors := (2.0**open_tasks).sum()) > MAX_VECTORS:
        i, t = np.unravel_index(open_tasks.argmax(), open_tasks.shape)
        raise ValueError(
            f"instance: the windows allow {vectors:,.0f} task vectors and the MIP takes {MAX_VECTORS:,}; "
            f"narrow them, first on tool {instance.tools[i].name!r}, "
            f"where {open_tasks.max()} overlap in period {t + 1}"
        )
