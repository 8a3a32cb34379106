"""A dated plan for a log of ages: each PM that falls due gets a day, by TaskScheduling's program.

The program's periods are the working days of the horizon, and then one more with room for all, which is
the *overflow*. A PM is a task whose cost is a list by its start.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pm_baselines.api import solve
from pm_baselines.core.results import CERTIFIED
from pm_baselines.fitting.advice.planning.ages import AgeOutlook
from pm_baselines.fitting.advice.planning.options import Planning
from pm_baselines.fitting.advice.planning.workdays import Calendar
from pm_baselines.fitting.advice.wording import amount, figure
from pm_baselines.fitting.records.log import Log
from pm_envs.core.wording import counted
from pm_envs.files.dates import DAY

MOST_DAYS, MOST_PMS, MOST_CHOICES = 366, 1000, 100_000  # The last is of PMs times their days in a window.


class Placing(NamedTuple):
    """The solver's answer."""

    starts: np.ndarray
    """Each PM's period."""
    cost: float
    bound: float
    """Proven: no placing costs less. It equals `cost` if that is proven to be the least."""


@dataclass(frozen=True)
class Backlog:
    """The PMs that fall due within a horizon, by group and then in the order of the machines.

    Attributes:
        outlooks: By group.
        calendar: The days.
        days: How many of them the horizon has.
        day: The length of one, in the unit of age.
        ages: By group, each machine's age when the first day begins.
    """

    outlooks: Mapping[str, AgeOutlook]
    calendar: Calendar
    days: int
    day: float
    ages: dict[str, np.ndarray]

    @classmethod
    def of(cls, log: Log, outlooks: Mapping[str, AgeOutlook], planning: Planning) -> "Backlog":
        """The backlog on the day after the log ends. A ValueError says if it has no days, or is too large."""
        assert planning.horizon is not None
        some = next(iter(outlooks.values()))
        day = some.day_length(f"--{'crews' if planning.crews else 'tasks'}: a plan by days")
        days = some.length_of(planning.horizon) / day
        if not 0.5 < days < MOST_DAYS + 0.5 or not math.isclose(days, round(days)):
            rule = f"a plan takes 1 to {MOST_DAYS} whole days, as in 28d"
            raise ValueError(f"--horizon: {rule}, and {planning.horizon!r:.40} is {days:.4g}")
        times = [each.times for each in outlooks.values() if each.times is not None]
        end = None if log.times is None else float(np.concatenate([log.times, *times]).max())
        calendar = Calendar.after(log, end, planning.workdays, planning.closed)

        def aged(outlook: AgeOutlook) -> np.ndarray:
            if outlook.times is not None and calendar.first is not None:
                return outlook.ages + (calendar.first - outlook.times / DAY) * day
            if outlook.times is not None and end is not None and outlook.source == "time":
                return outlook.ages + (end - outlook.times)
            return outlook.ages

        backlog = cls(
            outlooks, calendar, round(days), day, {group: aged(each) for group, each in outlooks.items()}
        )
        backlog._require_size()
        return backlog

    def _require_size(self) -> None:
        if self.duration > MOST_DAYS:
            raise ValueError(f"--pm-time: a planned PM may last {MOST_DAYS} days, got {self.duration:,}")
        if not 0 < self.periods <= len(self.calendar.working) - self.duration:
            raise ValueError("--workdays and --closed must leave working days in the horizon and after it")
        most = min(MOST_PMS, MOST_CHOICES // self.periods)
        if len(self.pms) > most:
            rule = f"a plan of {counted(self.periods, 'working day')} takes at most {most:,} PMs"
            raise ValueError(f"--horizon: {rule}, and {len(self.pms):,} fall due; shorten it, or use --only")

    @cached_property
    def periods(self) -> int:
        """The number of working days in the horizon, which is also the overflow's period."""
        return int(np.searchsorted(self.calendar.working, self.days))

    @cached_property
    def duration(self) -> int:
        """The working days of a PM."""
        return max(math.ceil(next(iter(self.outlooks.values())).costs.pm_time / self.day - 1e-9), 1)

    @cached_property
    def pms(self) -> list[tuple[str, int]]:
        """The group of each PM, and its machine's place in that group."""
        return [(group, k) for group in self.outlooks for k in np.flatnonzero(self._is_due(group)).tolist()]

    def _is_due(self, group: str) -> np.ndarray:
        return self.ages[group] + self.days * self.day > self.outlooks[group].limit

    def costs(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Each PM's cost above its cheapest in the horizon, if it runs from each start to that end."""
        rows, idle_time = [], (ends - starts + 1 - self.duration) * self.day
        for group, outlook in self.outlooks.items():
            ages, waits = self.ages[group][self._is_due(group)], starts * self.day
            idle_costs = outlook.pm_chances(ages, waits) * idle_time * outlook.costs.downtime_cost
            rows.append(outlook.waiting_costs(ages, waits) + idle_costs)
        costs = np.concatenate(rows)
        return (costs - costs[:, starts < self.days].min(axis=1, keepdims=True)).clip(0)

    def machine_of(self, group: str, place: int) -> str:
        """The name of a PM's machine."""
        return self.outlooks[group].advice.machines[place]["machine"]


def task_rows(backlog: Backlog) -> list[list[Any]]:
    """The PMs as a table of TaskScheduling's tasks, under its header. Every calendar day is a period."""
    days, duration = np.arange(backlog.days), backlog.duration
    rows: list[list[Any]] = [["name", "tool", "earliest", "latest", "duration", "crews", "cost"]]
    for (group, place), costs in zip(backlog.pms, backlog.costs(days, days + duration - 1), strict=True):
        by_start = "; ".join(f"{cost:.8g}" for cost in costs)
        rows.append(
            [
                group or "PM",
                backlog.machine_of(group, place) or "machine",
                1,
                backlog.days,
                duration,
                1,
                by_start,
            ]
        )
    return rows


def place(costs: np.ndarray, crews: int, duration: int) -> Placing:
    """Give each PM a period at the least cost. `costs` has a row for each, and ends with the overflow."""
    # Numba and the solver are slow to import, and most advice needs neither.
    from pm_baselines.systems.scheduling.baseline import ScheduleSolution
    from pm_envs.systems.scheduling.system import TaskScheduling

    count, overflow = costs.shape[0], costs.shape[1] - 1
    cheapest = costs.argmin(axis=1)
    if in_progress(cheapest, duration, overflow).max() <= crews:
        cost = float(costs.min(axis=1).sum())
        return Placing(cheapest, cost, cost)
    task = {"name": "PM", "earliest": 1, "latest": overflow + 1, "duration": duration, "needs": {"crews": 1}}
    instance = {
        "periods": overflow + 1,
        "resources": {"crews": [crews] * overflow + [count]},
        "tools": [
            {"name": str(j), "throughput": 0, "profit": 0, "configuration": {"X": 1}} for j in range(count)
        ],
        "tasks": [task | {"tool": str(j), "cost": row} for j, row in enumerate(costs.tolist())],
    }
    solution = solve(TaskScheduling.checked({"instance": instance}))
    assert isinstance(solution, ScheduleSolution) and solution.feasible  # The overflow has room for all.
    starts = np.array([row["start"] - 1 for row in solution.schedule])
    for j in np.flatnonzero((starts == overflow) & (costs[:, overflow] == costs.min(axis=1))):
        starts[j] = cheapest[j]  # Of equally good places, one in the horizon is preferred.
        if in_progress(starts, duration, overflow).max() > crews:
            starts[j] = overflow
    cost = float(costs[np.arange(count), starts].sum())
    is_proven = cost + solution.upper <= CERTIFIED * costs.max(axis=1).sum()
    return Placing(starts, cost, cost if is_proven else max(-solution.upper, 0))


def in_progress(starts: np.ndarray, duration: int, periods: int) -> np.ndarray:
    """The number of PMs that run in each of the first periods."""
    return np.convolve(np.bincount(starts, minlength=periods), np.ones(duration, int))[:periods]


def make_plan(backlog: Backlog, crews: int, is_grouped: bool) -> tuple[dict[str, Any], dict[str, AgeOutlook]]:
    """The advice's `schedule` and `plan`, and the outlooks under that plan."""
    calendar, overflow, duration = backlog.calendar, backlog.periods, backlog.duration
    starts, ends = (calendar.working[later : later + overflow + 1] for later in (0, duration - 1))
    costs = backlog.costs(starts, ends)
    best, with_one_more = place(costs, crews, duration), place(costs, crews + 1, duration)

    pm_ages = {group: np.maximum(backlog.ages[group], each.limit) for group, each in backlog.outlooks.items()}
    schedule = []
    for j in np.lexsort((-costs[:, overflow], best.starts)).tolist():
        (group, k), period = backlog.pms[j], best.starts[j]
        pm_ages[group][k] = (
            backlog.ages[group][k] + starts[period] * backlog.day if period < overflow else np.inf
        )
        schedule.append(
            {
                "machine": backlog.machine_of(group, k),
                **({"group": group} if is_grouped else {}),
                "start": calendar.name_of(starts[period]) if period < overflow else None,
                "end": calendar.name_of(ends[period]) if period < overflow else None,
                "cheapest_start": calendar.name_of(starts[costs[j].argmin()]),
                "extra_cost": float(costs[j, period]),
            }
        )
    plan: dict[str, Any] = {
        "crews": crews,
        "crews_needed": int(in_progress(costs.argmin(axis=1), duration, overflow).max()),
        "first_day": calendar.name_of(0),
        "last_day": calendar.name_of(backlog.days - 1),
        "closed": [calendar.name_of(day) for day in np.setdiff1d(range(backlog.days), starts).tolist()],
        "overflow_day": calendar.name_of(starts[overflow]),
        "pm_days": duration,
        "extra_cost": best.cost,
        "bound": best.bound,
        "saving_of_one_more_crew": max(best.cost - with_one_more.cost, 0),
    }
    plan["warnings"] = _warnings(backlog, plan, best, with_one_more)
    outlooks = {
        group: replace(each, planned=(backlog.ages[group], pm_ages[group]))
        for group, each in backlog.outlooks.items()
    }
    return {"schedule": schedule, "plan": plan}, outlooks


def _warnings(backlog: Backlog, plan: dict[str, Any], best: Placing, with_one_more: Placing) -> list[str]:
    warnings, crews, outlooks = [], plan["crews"], backlog.outlooks.values()
    if plan["crews_needed"] > crews:
        warnings.append(
            f"To do each PM on its cheapest day would take {plan['crews_needed']:,} crews, "
            f"and you have {crews:,}."
        )
    limit, unit = min((each.limit, each.advice.unit) for each in outlooks if len(each.ages))
    if limit < backlog.days * backlog.day:
        warnings.append(
            f"A PM falls due every {amount(limit, unit)}, but the plan has only each machine's next one, and "
            "keeps no crew free for later ones. Give a shorter --horizon."
        )
    for placing, count in [(best, crews), (with_one_more, crews + 1)]:
        if placing.bound < placing.cost:
            warnings.append(
                f"The search for {counted(count, 'crew')} was stopped at an extra cost of "
                f"{figure(placing.cost, 6)}. No plan costs less than {figure(placing.bound, 6)}."
            )
    return warnings
