"""A queue with fixed arrivals and a failing server: Yao (2003), section 3.4, equations 3.38 to 3.41."""

from collections.abc import Iterator
from typing import ClassVar

from pm_envs.core.parameters import Chance, Count, Discount, Whole
from pm_envs.core.phases import IN_CM, IN_PM, WORKING, Outcome, Phase, in_order
from pm_envs.systems.lifetimes import AgeBased, Alternative, weibull_failure_probs

RUN, PM = 0, 1


class DiscreteQueue(AgeBased):
    """A queue in discrete time whose server fails by age; only waiting costs."""

    criterion = "discounted"
    long_fields = ("jobs",)
    sized_by = "max_queue or the number of ages"
    alternatives: ClassVar[list[Alternative]] = [
        Alternative("failure_probs", weibull_failure_probs(shape=3, scale=25, step=1, ages=50), "lifetime")
    ]

    arrivals: Whole = 2
    """Jobs that arrive each period."""
    max_production: Count = 3
    """Jobs that a working server can finish in a period."""
    pm_success: Chance = 0.5
    """Chance a period that a PM ends."""
    cm_success: Chance = 0.15
    """Chance a period that a corrective repair ends."""
    discount: Discount = 0.95
    """Discount factor a period."""
    max_queue: Count = 200
    """The queue stays at this length when it would pass it."""

    def phases(self) -> tuple[Phase, ...]:
        jobs = range(self.max_queue + 1)
        working = Phase(WORKING, age=range(self.ages), jobs=jobs)
        return in_order(working, Phase(IN_PM, jobs=jobs), Phase(IN_CM, jobs=jobs))

    def outcome_count(self) -> int:
        return 4 * (self.ages + 1) * (self.max_queue + 1)

    def outcomes(self) -> Iterator[Outcome]:
        working, pm, cm = self.phases()
        age, jobs = working["age"], working["jobs"]
        left = jobs + self.arrivals - self.max_production
        yield Outcome(working, RUN, 1 - self.hazards[age], working.at(age=age + 1, jobs=left), -jobs)
        yield Outcome(working, RUN, self.hazards[age], cm.at(jobs=left), -jobs)
        yield from self._repair_period(working, PM, pm, self.pm_success)
        yield from self._repair_period(pm, RUN, pm, self.pm_success)
        yield from self._repair_period(cm, RUN, cm, self.cm_success)

    def _repair_period(self, now: Phase, action: int, repair: Phase, ends: float) -> Iterator[Outcome]:
        """One period of a repair, which ends with the chance `ends`. Jobs arrive, and none is served."""
        working, _, _ = self.phases()
        jobs = now["jobs"]
        yield Outcome(now, action, ends, working.at(age=0, jobs=jobs + self.arrivals), -jobs)
        yield Outcome(now, action, 1 - ends, repair.at(jobs=jobs + self.arrivals), -jobs)
