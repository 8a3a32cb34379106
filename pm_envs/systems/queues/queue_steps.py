"""Steps of the M/G/1 queue, with real durations and arrivals, on the states of its table.

A step is a series of short loops over all copies. Most have no jump in them, and so run on vector
instructions, which is several times as fast as finishing one copy before the next.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from pm_envs.core.compiled import in_place, inlined, new_streams
from pm_envs.core.durations import Duration, sample
from pm_envs.core.simd import log, open_uniform, open_uniforms
from pm_envs.core.stepper import TableBatch

if TYPE_CHECKING:
    from pm_envs.systems.queues.queue import Queue

RUN, PM, CM, WAIT, REST = range(5)  # What a copy does in a step. One that is not stepped rests.
AGE, JOBS, DOING, DUE = range(4)  # The rows of `counts`; a column is a copy.
TO_ARRIVAL, TO_STOP, ELAPSED, DRAWN = range(4)  # The rows of `times`.

# `rules` has a row each for RUN, PM and CM, which begins with the duration's code, and a last row.
COST, STAGES, STAGE_MEAN = range(3, 6)
GAP, HORIZON, HOLDING_COST, MAX_QUEUE = range(4)


def _activity(duration: Duration, cost: float) -> list[float]:
    """A sum of a few exponential stages takes one logarithm, which is far quicker than a gamma variate."""
    stages = {"exponential": 1, "erlang": duration.shape}.get(duration.kind) or np.inf
    return [*duration.code, cost, stages if stages <= 8 else 0, duration.moment(1) / stages]


@inlined
def _column(rules: np.ndarray, k: int) -> tuple[float, float, float]:
    return rules[RUN, k], rules[PM, k], rules[CM, k]


@inlined
def _of(doing: int, column: tuple[float, float, float]) -> float:
    """`column[doing]`, or 0 past its end. Vector instructions can choose, but not look up."""
    value = 0.0
    for activity in (RUN, PM, CM):
        value = column[activity] if doing == activity else value
    return value


@inlined
def _choose(failed: int, counts: np.ndarray, actions: np.ndarray, active: np.ndarray) -> None:
    for i in range(len(actions)):
        chosen = WAIT if counts[JOBS, i] == 0 else RUN
        chosen = PM if actions[i] else chosen
        chosen = CM if counts[AGE, i] == failed else chosen
        counts[DOING, i] = chosen if active[i] else REST


@inlined
def _draw_lengths(rules: np.ndarray, doing: np.ndarray, streams: np.ndarray, lengths: np.ndarray) -> None:
    stages, means = _column(rules, STAGES), _column(rules, STAGE_MEAN)
    for i in range(len(doing)):
        lengths[i] = 1.0
    for stage in range(0, int(max(stages)), 2):
        all_have_both = stage + 2 <= min(stages)  # The compiler then leaves the choices out.
        for i in range(len(doing)):
            u, v = open_uniforms(streams, i)
            left = 2.0 if all_have_both else _of(doing[i], stages) - stage
            lengths[i] *= (u if left > 0 else 1.0) * (v if left > 1 else 1.0)
    for i in range(len(doing)):
        lengths[i] = -log(lengths[i])
    for i in range(len(doing)):
        lengths[i] *= _of(doing[i], means)
    if min(stages) == 0:
        for i in range(len(doing)):
            if doing[i] <= CM and stages[doing[i]] == 0:
                lengths[i] = sample(streams, i, rules[doing[i]])


@inlined
def _pass_time(
    rules: np.ndarray, counts: np.ndarray, times: np.ndarray, rewards: np.ndarray, terminated: np.ndarray
) -> None:
    """A step lasts for its drawn length, or waits for an arrival, unless the clock stops it first."""
    jobs, doing = counts[JOBS], counts[DOING]
    costs, holding_cost = _column(rules, COST), rules[-1, HOLDING_COST]
    for i in range(len(doing)):
        arrival, stop, length = times[TO_ARRIVAL, i], times[TO_STOP, i], times[DRAWN, i]
        end = min(arrival if doing[i] == WAIT else length, stop)
        times[TO_ARRIVAL, i], times[TO_STOP, i], times[ELAPSED, i] = arrival - end, stop - end, end
    for i in range(len(doing)):
        rewards[i] = -_of(doing[i], costs) - holding_cost * np.int32(jobs[i]) * times[ELAPSED, i]
    for i in range(len(doing)):
        activity, stopped = doing[i], times[TO_STOP, i] == 0
        terminated[i], doing[i] = stopped & (activity != REST), REST if stopped else activity


@inlined
def _finish(hazards: np.ndarray, counts: np.ndarray, times: np.ndarray, streams: np.ndarray) -> np.uint64:
    """A job leaves, and ages the server or fails it. A repair renews it.

    The one loop that must look up also lists the copies with an arrival due, and their number is returned.
    """
    ages, jobs, doing, failed = counts[AGE], counts[JOBS], counts[DOING], len(hazards) - 1
    margins, to_arrival, due, count = times[DRAWN], times[TO_ARRIVAL], counts[DUE], np.uint64(0)
    for i in range(len(doing)):
        margins[i] = open_uniform(streams, i)
    for i in range(len(doing)):
        margins[i] -= hazards[ages[i]]
        due[count] = i
        count += np.uint64(to_arrival[i] <= 0)
    for i in range(len(doing)):
        age, older = ages[i], min(ages[i] + 1, failed - 1)
        older = failed if margins[i] < 0 else older
        ages[i] = older if doing[i] == RUN else age * (doing[i] > CM)
        jobs[i] -= doing[i] == RUN
    return count


@inlined
def _admit(
    rules: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    streams: np.ndarray,
    rewards: np.ndarray,
    count: np.uint64,
) -> None:
    """Add the step's arrivals and charge their waits, in rounds over the copies that have one more due."""
    mean_gap, holding_cost = rules[-1, GAP], rules[-1, HOLDING_COST]
    jobs, due, to_arrival, gaps = counts[JOBS], counts[DUE], times[TO_ARRIVAL], times[DRAWN]
    while count:
        for k in range(count):
            gaps[k] = open_uniform(streams, k)  # Any stream's next number will do, and these are adjacent.
        for k in range(count):
            gaps[k] = -mean_gap * log(gaps[k])
        left = np.uint64(0)
        for k in range(count):
            due[left] = i = due[k]
            waited = -to_arrival[i]
            rewards[i] -= holding_cost * waited
            jobs[i] += 1
            to_arrival[i] = ahead = gaps[k] - waited
            left += np.uint64(ahead <= 0)
        count = left


@in_place
def _step(
    rules: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    hazards: np.ndarray,
    actions: np.ndarray,
    active: np.ndarray,
    rewards: np.ndarray,
    terminated: np.ndarray,
) -> None:
    _choose(len(hazards) - 1, counts, actions, active)
    _draw_lengths(rules, counts[DOING], streams, times[DRAWN])
    _pass_time(rules, counts, times, rewards, terminated)
    due = _finish(hazards, counts, times, streams)
    _admit(rules, counts, times, streams, rewards, due)
    longest = np.uint32(rules[-1, MAX_QUEUE])
    for i in range(len(states)):
        counts[JOBS, i] = jobs = min(counts[JOBS, i], longest)
        states[i] = counts[AGE, i] * (longest + 1) + jobs


@in_place
def _start(
    rules: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    copies: np.ndarray,
    seeds: np.ndarray,
) -> None:
    for k, i in enumerate(copies):
        streams[i] = seeds[k]
        states[i] = counts[AGE, i] = counts[JOBS, i] = times[ELAPSED, i] = 0
        times[TO_ARRIVAL, i] = -rules[-1, GAP] * log(open_uniform(streams, i))
        times[TO_STOP, i] = -rules[-1, HORIZON] * log(open_uniform(streams, i))


def _rules(system: "Queue") -> np.ndarray:
    gap, horizon = 1 / system.arrival_rate, 1 / system.discount_rate
    return np.array(
        [
            _activity(system.service_time, 0),
            _activity(system.pm_time, system.pm_cost),
            _activity(system.cm_time, system.cm_cost),
            [gap, horizon, system.holding_cost, system.max_queue, 0, 0],
        ]
    )


class QueueBatch(TableBatch):
    """`info["elapsed"]` is the length of the last step."""

    def __init__(self, system: "Queue", n: int) -> None:
        super().__init__(system, n)
        self.times = np.zeros((4, n))
        self._hazards = np.append(system.hazards, 0)  # Failure counts as the age after the last.
        self._arrays = _rules(system), np.zeros((4, n), np.uint32), self.times, self.states, self.streams
        self._one = np.zeros(1, np.int64), np.ones(1, bool), np.zeros(1), np.zeros(1, bool)

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        (copies,) = which.nonzero()
        _start(*self._arrays, copies, new_streams(rng, len(copies)))

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = np.empty(len(actions)), np.empty(len(actions), bool)
        _step(*self._arrays, self._hazards, actions, active, *results)
        return results

    def step_one(self, action: Any) -> tuple[float, bool]:
        actions, active, rewards, terminated = self._one
        rules, counts, times, states, streams = self._arrays
        actions[0] = action
        _step(rules, counts, times, states, streams, self._hazards, actions, active, rewards, terminated)
        return rewards.item(), terminated.item()

    def view(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        observations, info = super().view()
        info["elapsed"] = self.times[ELAPSED].copy()
        return observations, info

    def view_one(self) -> tuple[np.ndarray, dict[str, Any]]:
        observation, info = self._views.of_one(self.states.item(0))
        info["elapsed"] = self.times.item(ELAPSED)
        return observation, info

    def info(self) -> dict[str, np.ndarray]:
        return super().info() | {"elapsed": self.times[ELAPSED].copy()}
