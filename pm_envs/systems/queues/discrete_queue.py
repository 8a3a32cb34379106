"""A queue with fixed arrivals and a failing server: Yao (2003), section 3.4, equations 3.38 to 3.41."""

from collections.abc import Iterator
from typing import Any, ClassVar

from pm_envs.core.parameters import Chance, Count, Discount, Whole
from pm_envs.core.table import IN_CM, IN_PM, WORKING, Outcome, Phase, in_order
from pm_envs.systems.lifetimes import AgeBased, weibull_failure_probs

RUN, PM = 0, 1


class DiscreteQueue(AgeBased):
    """A queue in discrete time whose server fails by age; only waiting costs."""

    criterion = "discounted"
    long_fields = ("jobs",)
    sized_by = "max_queue or the number of ages"
    alternatives: ClassVar[list[tuple[str, Any, str]]] = [
        ("failure_probs", weibull_failure_probs(3, 25, 1, 50), "lifetime")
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
        for now, action, repair, success in [
            (working, PM, pm, self.pm_success),
            (pm, RUN, pm, self.pm_success),
            (cm, RUN, cm, self.cm_success),
        ]:
            jobs = now["jobs"]
            yield Outcome(now, action, success, working.at(age=0, jobs=jobs + self.arrivals), -jobs)
            yield Outcome(now, action, 1 - success, repair.at(jobs=jobs + self.arrivals), -jobs)
