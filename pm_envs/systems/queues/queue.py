"""An M/G/1 queue whose server fails by jobs done: Yao (2003), section 3.3, equations 3.21 to 3.28.

Discounting at rate b equals stopping at an exponential time of rate b. The environment stops so, and in the
table each outcome's probability is that of happening before the stop. Steps take real durations, which a
table cannot hold, so the environment has a stepper of its own on the table's states.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Count, NonNegative, Positive
from pm_envs.core.table import IN_CM, WORKING, Outcome, Phase, in_order
from pm_envs.systems.lifetimes import AgeBased, weibull_failure_probs
from pm_envs.systems.queues.queue_steps import CM, PM, RUN, QueueBatch

MAX_QUEUE = 2000
MAX_ARRIVALS = 1e7  # A step draws each arrival, so an episode must not hold too many.


class Queue(AgeBased):
    """An M/G/1 queue in continuous time whose server fails by the number of jobs done."""

    criterion = "discounted"
    long_fields = ("jobs",)
    sized_by = "max_queue or the number of ages"
    alternatives: ClassVar[list[tuple[str, Any, str]]] = [
        ("failure_probs", weibull_failure_probs(3, 25, 1, 50), "lifetime")
    ]

    arrival_rate: Positive = 0.6
    """Poisson arrivals a unit of time."""
    service_time: Duration = Duration(kind="erlang", mean=1, shape=2)
    """The length of a job."""
    pm_time: Duration = Duration(kind="erlang", mean=2, shape=2)
    """The length of a PM."""
    cm_time: Duration = Duration(kind="erlang", mean=6, shape=2)
    """The length of a corrective repair."""
    pm_cost: NonNegative = 10
    """Cost of each PM."""
    cm_cost: NonNegative = 40
    """Cost of each corrective repair."""
    holding_cost: NonNegative = 1
    """Cost a unit of time of each job in the system."""
    discount_rate: Positive = 0.02
    """The rate of continuous discounting, and so of the clock that ends an episode."""
    max_queue: Count = 80
    """At the end of a step, the queue stays at this length when it would pass it."""

    @property
    def terminates(self) -> bool:
        return True

    def check(self) -> None:
        super().check()
        if self.max_queue > MAX_QUEUE:
            raise ValueError(
                f"model too large: max_queue must be at most {MAX_QUEUE:,}, got {self.max_queue:,}"
            )
        if self.arrival_rate > MAX_ARRIVALS * self.discount_rate:
            least = self.arrival_rate / MAX_ARRIVALS
            raise ValueError(f"discount_rate: must be at least {least:g} here, got {self.discount_rate:g}")

    def phases(self) -> tuple[Phase, ...]:
        jobs = range(self.max_queue + 1)
        return in_order(Phase(WORKING, age=range(self.ages), jobs=jobs), Phase(IN_CM, jobs=jobs))

    def _during(self, duration: Duration) -> tuple[np.ndarray, float, float]:
        """The chance that it ends in time with 0, 1, ... arrivals; its expected length up to the stop; and
        the expected time that its arrivals wait up to the stop."""
        from scipy import special

        # The trapezoid rule over normal scores converges geometrically for each kind of duration.
        score = np.linspace(-8.5, 8.5, 8500)
        weights, law = special.softmax(-(score**2) / 2), duration.distribution()
        time = np.where(score < 0, law.ppf(special.ndtr(score)), law.isf(special.ndtr(-score)))
        time = np.full_like(time, duration.moment(1)) if duration.kind == "constant" else time
        stop = self.discount_rate * time
        counts = np.arange(self.max_queue + 2)
        at_least = special.gammainc(counts[1:, None], self.arrival_rate * time) @ (weights * np.exp(-stop))
        at_least = np.append(weights @ np.exp(-stop), at_least[at_least > 1e-18])
        length = weights @ -np.expm1(-stop) / self.discount_rate
        waiting = weights @ special.gammainc(2, stop) * self.arrival_rate / self.discount_rate**2
        return -np.diff(at_least, append=0), length, waiting

    @cached_property
    def _activities(self) -> list[tuple[np.ndarray, float, float]]:
        return [self._during(time) for time in (self.service_time, self.pm_time, self.cm_time)]

    def outcome_count(self) -> int:
        service, pm, cm = (len(arrivals) for arrivals, _, _ in self._activities)
        return (self.max_queue + 1) * (self.ages * (2 * service + pm) + cm)

    def outcomes(self) -> Iterator[Outcome]:
        working, failed = self.phases()
        age, idle = working["age"], working["jobs"] == 0
        wakes = self.arrival_rate / (self.arrival_rate + self.discount_rate)
        yield Outcome(working, RUN, idle * wakes, working.at(age=age, jobs=1), 0)
        yield Outcome(working, RUN, idle * (1 - wakes), None, 0)
        for now, action, activity, setup, applies in [
            (working, RUN, RUN, 0, ~idle),
            (working, PM, PM, self.pm_cost, True),
            (failed, RUN, CM, self.cm_cost, True),
        ]:
            arrivals, length, waiting = self._activities[activity]
            reward = -setup - self.holding_cost * (now["jobs"] * length + waiting)
            chance, jobs = applies * now.each(arrivals), now["jobs"] + now.each(range(len(arrivals)))
            yield Outcome(now, action, applies * (1 - arrivals.sum()), None, reward)
            if activity == RUN:
                fails = self.hazards[age]
                yield Outcome(
                    now, action, chance * (1 - fails), working.at(age=age + 1, jobs=jobs - 1), reward
                )
                yield Outcome(now, action, chance * fails, failed.at(jobs=jobs - 1), reward)
            else:
                yield Outcome(now, action, chance, working.at(age=0, jobs=jobs), reward)

    def batch(self, n: int) -> QueueBatch:
        return QueueBatch(self, n)
