"""An M/G/1 queue whose server fails by jobs done: Yao (2003), section 3.3, equations 3.21 to 3.28.

Discounting at a continuous rate gives the same expected cost as stopping, undiscounted, at an exponential
time with that rate. The environment stops in this way. In the table, an outcome's probability is that of its
happening before the stop, and the rest of the probability ends the episode.

The table holds only the expected cost of a step, because the real cost depends on the step's length and on
when jobs arrive. The environment draws those, in `queue_steps`, on the table's states.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Count, NonNegative, Positive
from pm_envs.core.phases import IN_CM, WORKING, Outcome, Phase, in_order
from pm_envs.systems.lifetimes import AgeBased, Alternative, weibull_failure_probs
from pm_envs.systems.queues.queue_steps import PM, RUN, Activity, QueueBatch, QueueModel

MAX_QUEUE = 2000
MAX_ARRIVALS = 1e7  # A step draws each arrival, so an episode must not hold too many.

# Means over a duration are taken by the trapezoid rule over normal scores, which converges geometrically for
# each kind of duration.
_WIDEST_SCORE = 8.5
_SCORES = 8500
_NEGLIGIBLE_CHANCE = 1e-18


class _Expectations(NamedTuple):
    """What happens during one activity, up to its end or the episode's stop, whichever comes first."""

    arrivals: np.ndarray
    """The chance that it ends before the stop with 0, 1, ... arrivals."""
    length: float
    """Its expected length."""
    waiting: float
    """The expected sum of the times that its arrivals wait."""


class Queue(AgeBased):
    """An M/G/1 queue in continuous time whose server fails by the number of jobs done.

    The state is the server's `age`, in jobs since its last repair, and the number of `jobs` in the system.
    Action 0 serves a job, or waits for one if there is none. Action 1 does a PM. A failed server is repaired.
    """

    criterion = "discounted"
    long_fields = ("jobs",)
    sized_by = "max_queue or the number of ages"
    alternatives: ClassVar[list[Alternative]] = [
        Alternative("failure_probs", weibull_failure_probs(shape=3, scale=25, step=1, ages=50), "lifetime")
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
        """Episodes end at a random time, which does the discounting."""
        return True

    def check(self) -> None:
        """Refuse a queue too long for the table, and episodes with too many arrivals to draw."""
        super().check()
        if self.max_queue > MAX_QUEUE:
            raise ValueError(
                f"model too large: max_queue must be at most {MAX_QUEUE:,}, got {self.max_queue:,}"
            )
        if self.arrival_rate > MAX_ARRIVALS * self.discount_rate:
            least = self.arrival_rate / MAX_ARRIVALS
            raise ValueError(f"discount_rate: must be at least {least:g} here, got {self.discount_rate:g}")

    def phases(self) -> tuple[Phase, ...]:
        """A working server and a failed one. A PM takes one step, so it needs no phase."""
        jobs = range(self.max_queue + 1)
        return in_order(Phase(WORKING, age=range(self.ages), jobs=jobs), Phase(IN_CM, jobs=jobs))

    def _during(self, duration: Duration) -> _Expectations:
        """Average over the length t of an activity.

        With arrival rate a and discount rate b, it ends before the stop with chance exp(-b t), has a Poisson
        number of arrivals with mean a t, and lasts (1 - exp(-b t)) / b on average. Its arrivals wait
        a P(2, b t) / b^2 in all, where P is the regularised incomplete gamma function.
        """
        from scipy import special  # Slow to import, and listing the system does not need it.

        times, weights = _quadrature(duration)
        exponent = self.discount_rate * times
        ends_in_time = np.exp(-exponent)
        counts = np.arange(1, self.max_queue + 2)
        at_least = special.gammainc(counts[:, None], self.arrival_rate * times) @ (weights * ends_in_time)
        at_least = np.append(weights @ ends_in_time, at_least[at_least > _NEGLIGIBLE_CHANCE])
        return _Expectations(
            arrivals=-np.diff(at_least, append=0),
            length=weights @ -np.expm1(-exponent) / self.discount_rate,
            waiting=weights @ special.gammainc(2, exponent) * self.arrival_rate / self.discount_rate**2,
        )

    @cached_property
    def _expectations(self) -> list[_Expectations]:
        """Those of a job's service, of a PM and of a corrective repair."""
        return [self._during(duration) for duration in (self.service_time, self.pm_time, self.cm_time)]

    def outcome_count(self) -> int:
        """An outcome for each number of arrivals, and two where a job may fail the server."""
        service, pm, cm = (len(during.arrivals) for during in self._expectations)
        return (self.max_queue + 1) * (self.ages * (2 * service + pm) + cm)

    def outcomes(self) -> Iterator[Outcome]:
        """Wait for a job, serve one, do a PM, or repair the server."""
        working, failed = self.phases()
        service, pm, cm = self._expectations
        age, idle = working["age"], working["jobs"] == 0

        arrives_in_time = self.arrival_rate / (self.arrival_rate + self.discount_rate)
        yield Outcome(working, RUN, np.where(idle, arrives_in_time, 0), working.at(age=age, jobs=1), 0)
        yield Outcome(working, RUN, np.where(idle, 1 - arrives_in_time, 0), None, 0)

        reward = -self._expected_holding_cost(working, service)
        chance = np.where(idle, 0, working.each(service.arrivals))
        jobs = _jobs_with_arrivals(working, service) - 1
        fails = self.hazards[age]
        yield Outcome(working, RUN, np.where(idle, 0, 1 - service.arrivals.sum()), None, reward)
        yield Outcome(working, RUN, chance * (1 - fails), working.at(age=age + 1, jobs=jobs), reward)
        yield Outcome(working, RUN, chance * fails, failed.at(jobs=jobs), reward)

        yield from self._renewal(working, PM, pm, self.pm_cost)
        yield from self._renewal(failed, RUN, cm, self.cm_cost)

    def _renewal(self, phase: Phase, action: int, during: _Expectations, cost: float) -> Iterator[Outcome]:
        """A PM or a corrective repair, which leaves the server new unless the episode stops first."""
        working, _ = self.phases()
        reward = -cost - self._expected_holding_cost(phase, during)
        renewed = working.at(age=0, jobs=_jobs_with_arrivals(phase, during))
        yield Outcome(phase, action, 1 - during.arrivals.sum(), None, reward)
        yield Outcome(phase, action, phase.each(during.arrivals), renewed, reward)

    def _expected_holding_cost(self, phase: Phase, during: _Expectations) -> np.ndarray:
        return self.holding_cost * (phase["jobs"] * during.length + during.waiting)

    def batch(self, n: int) -> QueueBatch:
        """Make `n` copies that draw real durations and arrivals."""
        model = QueueModel(
            service=Activity(self.service_time, cost=0),
            pm=Activity(self.pm_time, self.pm_cost),
            cm=Activity(self.cm_time, self.cm_cost),
            hazards=self.hazards,
            arrival_rate=self.arrival_rate,
            discount_rate=self.discount_rate,
            holding_cost=self.holding_cost,
            max_queue=self.max_queue,
        )
        return QueueBatch(self._lookups, model, n)


def _jobs_with_arrivals(phase: Phase, during: _Expectations) -> np.ndarray:
    """The jobs in each state of the phase, after each possible number of arrivals."""
    return phase["jobs"] + phase.each(range(len(during.arrivals)))


def _quadrature(duration: Duration) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights whose weighted sums are means over the duration."""
    from scipy import special

    scores = np.linspace(-_WIDEST_SCORE, _WIDEST_SCORE, _SCORES)
    weights = special.softmax(-(scores**2) / 2)
    if duration.kind == "constant":
        return np.full(_SCORES, duration.moment(1)), weights
    # Each half is read from its own tail, where the chance is small and keeps its digits.
    distribution = duration.distribution()
    short, long = distribution.ppf(special.ndtr(scores)), distribution.isf(special.ndtr(-scores))
    return np.where(scores < 0, short, long), weights
