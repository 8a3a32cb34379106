"""The event simulation of a tool set, one planning period at a time. Times count from the period's start.

No way of switching plans skips PM work.

- Renewal: an hour of uptime under a plan with availability A brings on outages that last (1 - A) / A hours
  and hold W / A hours of work, where W is the share of time that the work needs. That is W of each hour on
  the clock under every plan, provided that uptime and outage belong to the same plan. So a running uptime is
  drawn again in each period, which its lack of memory allows.
- Calendar: a PM does the work that has accrued since the last one of its class began.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from pm_envs.core.compiled import categorical, compiled, exponential, in_place, inlined, part
from pm_envs.core.durations import sample

# Apart, so that every policy meets the same lots. For each Python int, Numba would compile `sample` anew.
ARRIVALS, SERVICES, OUTAGES = STREAMS = cast("list[int]", np.arange(3))

LINE = np.dtype([("wip", "i8"), ("waiting", "i8"), ("arrival", "f8"), ("periods", "i8")])
TOOL = np.dtype(
    [
        ("down", "?"),
        ("change", "f8"),  # When it next goes down, or comes up.
        ("finish", "f8"),  # When its lot leaves; infinite without one.
        ("planned_end", "f8"),  # Of its outage, had that taken the mean time.
        ("work_part", "f8"),  # The share of its outage that is not setup.
        ("downtime", "f8"),  # Of all outages begun.
        ("work", "f8"),
    ],
    align=True,
)


class Model(NamedTuple):
    period: float
    calendar: bool
    work_share: float
    arrivals: np.ndarray
    service: np.ndarray
    pm_times: np.ndarray
    pm_means: np.ndarray
    setup_times: np.ndarray
    default_cycles: np.ndarray


class State(NamedTuple):
    """The first axis of each array is the copy."""

    lines: np.ndarray
    tools: np.ndarray
    cycles: np.ndarray
    due: np.ndarray  # By tool and class, in calendar mode.
    last_start: np.ndarray
    streams: np.ndarray


@compiled
def first_arrivals(model: Model, state: State, which: np.ndarray) -> None:
    for i in range(len(which)):
        if which[i]:
            state.lines[i].arrival = sample(state.streams[i], ARRIVALS, model.arrivals)


@compiled
def advance(model: Model, state: State, plans: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Run each active copy through one period under its plan, and return its mean WIP."""
    mean_wip, weights = np.zeros(len(active)), np.empty(plans.shape[1])
    for i in range(len(active)):
        if active[i]:
            mean_wip[i] = _period(model, state, i, plans[i], weights)
    return mean_wip


@inlined
def _earliest(times: np.ndarray) -> int:
    first = 0
    for k in range(1, len(times)):
        if times[k] < times[first]:
            first = k
    return first


@part
def _renewal(model: Model, plan: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Set the mixture's weights (eq. 3); return the mean uptime (eq. 6) and the plan's stretch.

    Cycles so short that their outages would need more than all the time stretch until they just fit.
    """
    frequency = setup_share = 0.0
    for k in range(len(plan)):
        frequency += 1 / plan[k]
        setup_share += model.setup_times[k] / plan[k]
    for k in range(len(plan)):
        weights[k] = 1 / (plan[k] * frequency)
    spare = 1 - model.work_share
    return max(spare - setup_share, 0.0) / frequency, max(setup_share / spare, 1.0)


@in_place
def _period(model: Model, state: State, i: int, plan: np.ndarray, weights: np.ndarray) -> float:
    line, tools, streams = state.lines[i], state.tools[i], state.streams[i]
    due, last_start = state.due[i], state.last_start[i]
    uptime, stretch = _renewal(model, plan, weights)

    for j in range(len(tools)):
        for k in range(due.shape[1]):
            due[j, k] *= plan[k] / state.cycles[i, k]  # The share of the cycle that has passed stays.
        if not tools[j].down and model.calendar:
            tools[j].change = max(0.0, due[j, _earliest(due[j])])
        elif not tools[j].down:
            tools[j].change = uptime * exponential(streams, OUTAGES)

    now = area = 0.0
    while True:
        when, j = line.arrival, -1
        for other in range(len(tools)):
            tool = tools[other]
            if line.waiting and tool.finish == math.inf and not tool.down and tool.change > now:
                line.waiting -= 1
                tool.finish = now + sample(streams, SERVICES, model.service)
            if min(tool.finish, tool.change) < when:
                when, j = min(tool.finish, tool.change), other
        area += line.wip * (min(when, model.period) - now)
        if when >= model.period:
            break
        now, tool = when, tools[j]
        if j < 0:
            line.wip += 1
            line.waiting += 1
            line.arrival = now + sample(streams, ARRIVALS, model.arrivals)
        elif tool.finish <= tool.change:
            line.wip -= 1
            tool.finish = math.inf
        elif tool.down:
            tool.down = False
            if model.calendar:
                tool.change = max(now, due[j, _earliest(due[j])])
            else:
                tool.change = now + uptime * exponential(streams, OUTAGES)
        else:
            if model.calendar:
                k = _earliest(due[j])
                accrued, last_start[j, k] = now - last_start[j, k], now
                due[j, k] += plan[k] * (math.floor((now - due[j, k]) / plan[k]) + 1)  # Missed dates merge.
            else:
                k = categorical(streams, OUTAGES, weights)
                accrued = stretch * plan[k]
            work = accrued / model.default_cycles[k]
            size = work + model.setup_times[k] / model.pm_means[k]
            outage = size * sample(streams, OUTAGES, model.pm_times[k])
            tool.down, tool.change, tool.planned_end = True, now + outage, now + size * model.pm_means[k]
            tool.finish += outage  # A lot stays on its tool and resumes there.
            tool.work_part = work / size if size > 0 else 0.0
            tool.downtime += outage
            tool.work += tool.work_part * outage

    line.periods += 1
    line.arrival -= model.period
    for k in range(len(plan)):
        state.cycles[i, k] = plan[k]
    for j in range(len(tools)):
        tools[j].change -= model.period
        tools[j].finish -= model.period
        tools[j].planned_end -= model.period
        for k in range(due.shape[1]):
            due[j, k] -= model.period
            last_start[j, k] -= model.period
    return area / model.period
