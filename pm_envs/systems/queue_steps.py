"""Steps of the M/G/1 queue, with real durations and arrivals, on the states of its table."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_envs.core.compiled import in_place, inlined, uniform
from pm_envs.core.durations import Duration, sample
from pm_envs.core.stepper import TableBatch

if TYPE_CHECKING:
    from pm_envs.systems.queue import Queue

RUN, PM, CM, RATES = range(4)  # The rows of `rules`.
COST, STAGES, STAGE_MEAN = range(3, 6)  # An activity's columns, after the three of its duration's code.


def _activity(duration: Duration, cost: float) -> list[float]:
    """A sum of a few exponential stages takes one logarithm, which is far quicker than a gamma variate."""
    stages = {"exponential": 1, "erlang": duration.shape}.get(duration.kind) or math.inf
    return [*duration.code, cost, stages if stages <= 8 else 0, duration.moment(1) / stages]


@inlined
def _length(rules: np.ndarray, activity: int, streams: np.ndarray, i: int) -> float:
    if not rules[activity, STAGES]:
        return sample(streams, i, rules[activity])
    product = 1.0
    for _ in range(int(rules[activity, STAGES])):
        product *= 1.0 - uniform(streams, i)
    return -math.log(product) * rules[activity, STAGE_MEAN]


@inlined
def _advance(
    rules: np.ndarray,
    hazards: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    elapsed: np.ndarray,
    i: int,
    action: int,
) -> tuple[float, bool]:
    """Step copy `i`; return its reward and whether the clock stopped the episode."""
    gap, discount_rate, holding_cost = rules[RATES, 0], rules[RATES, 1], rules[RATES, 2]
    levels, failed = int(rules[RATES, 3]), len(hazards)  # The failed states follow the last age.
    age = int(states[i] // np.uint32(levels))
    jobs = int(states[i]) - age * levels
    activity = CM if age == failed else action
    arrival = -math.log(1.0 - uniform(streams, i)) * gap
    idle = activity == RUN and jobs == 0
    end = length = arrival if idle else _length(rules, activity, streams, i)

    # The clock is memoryless, so it is drawn anew; as -log(1 - u) >= u, the logarithm is seldom needed.
    u = uniform(streams, i)
    if u < discount_rate * length:
        end = min(length, -math.log1p(-u) / discount_rate)
    waiting = jobs * end
    while arrival < end:
        waiting += end - arrival
        jobs += 1
        arrival -= math.log(1.0 - uniform(streams, i)) * gap

    if end == length:
        if idle:
            jobs = 1
        elif activity == RUN:
            jobs -= 1
            age = failed if uniform(streams, i) < hazards[age] else min(age + 1, failed - 1)
        else:
            age = 0
    states[i], elapsed[i] = age * levels + min(jobs, levels - 1), end
    return -rules[activity, COST] - holding_cost * waiting, end < length


@in_place
def _step_one(
    rules: np.ndarray,
    hazards: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    elapsed: np.ndarray,
    action: int,
) -> tuple[float, bool]:
    return _advance(rules, hazards, states, streams, elapsed, 0, action)


@in_place
def _step(
    rules: np.ndarray,
    hazards: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    elapsed: np.ndarray,
    actions: np.ndarray,
    active: np.ndarray,
    rewards: np.ndarray,
    terminated: np.ndarray,
) -> None:
    for i in range(len(states)):
        if active[i]:
            rewards[i], terminated[i] = _advance(rules, hazards, states, streams, elapsed, i, actions[i])


class QueueBatch(TableBatch):
    """`info["elapsed"]` is the length of the last step."""

    def __init__(self, system: "Queue", n: int) -> None:
        super().__init__(system, n)
        self.elapsed = np.zeros(n)
        self._hazards = np.array(system.hazards)
        self._rules = np.array(
            [
                _activity(system.service_time, 0),
                _activity(system.pm_time, system.pm_cost),
                _activity(system.cm_time, system.cm_cost),
                [
                    1 / system.arrival_rate,
                    system.discount_rate,
                    system.holding_cost,
                    system.max_queue + 1,
                    0,
                    0,
                ],
            ]
        )

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        super().reset(rng, which)
        self.elapsed[which] = 0

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = np.zeros(len(actions)), np.zeros(len(actions), bool)
        _step(self._rules, self._hazards, self.states, self.streams, self.elapsed, actions, active, *results)
        return results

    def step_one(self, action: Any) -> tuple[float, bool]:
        return _step_one(self._rules, self._hazards, self.states, self.streams, self.elapsed, action)

    def view_one(self) -> tuple[np.ndarray, dict[str, Any]]:
        observation, info = TableBatch.view_one(self)
        info["elapsed"] = self.elapsed.item(0)
        return observation, info

    def info(self) -> dict[str, np.ndarray]:
        return super().info() | {"elapsed": self.elapsed.copy()}
