"""One machine, maintained by age: Yao (2003), section 3.2, on a grid of equal time steps."""

from collections.abc import Iterator
from typing import ClassVar

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import NonNegative, Positive
from pm_envs.core.phases import IN_CM, IN_PM, WORKING, Outcome, Phase, in_order
from pm_envs.systems.lifetimes import AgeBased, Alternative

RUN, PM = 0, 1


class AgeReplacement(AgeBased):
    """One machine that fails by age, with no queue."""

    criterion = "average"
    sized_by = "the number of ages, by a longer time_step"
    alternatives: ClassVar[list[Alternative]] = [
        Alternative("lifetime", {"kind": "weibull", "shape": 2, "scale": 1}, "failure_probs")
    ]

    time_step: Positive = 0.02
    """The length of every step, repairs included."""
    pm_cost: NonNegative = 1
    """Cost of each PM."""
    cm_cost: NonNegative = 3
    """Cost of each failure."""
    pm_cost_rate: NonNegative = 1
    """Cost a unit of time in PM."""
    cm_cost_rate: NonNegative = 1
    """Cost a unit of time in corrective repair."""
    pm_time: Duration = Duration(kind="constant", value=0.5)
    """The length of a PM, of which only the mean counts."""
    cm_time: Duration = Duration(kind="constant", value=1)
    """The length of a corrective repair, of which only the mean counts."""

    @property
    def step_length(self) -> float:
        return self.time_step

    def check(self) -> None:
        super().check()
        for name in ("pm_time", "cm_time"):
            if (mean := getattr(self, name).moment(1)) < self.time_step:
                raise ValueError(
                    f"{name}: its mean must be at least time_step ({self.time_step}), got {mean:g}"
                )

    def phases(self) -> tuple[Phase, ...]:
        return in_order(Phase(WORKING, age=range(self.ages)), Phase(IN_PM), Phase(IN_CM))

    def outcome_count(self) -> int:
        return 4 * self.ages + 4

    def outcomes(self) -> Iterator[Outcome]:
        working, pm, cm = self.phases()
        yield Outcome(working, RUN, 1 - self.hazards, working.at(age=working["age"] + 1), 0)
        yield Outcome(working, RUN, self.hazards, cm.at(), -self.cm_cost)
        yield from self._repair_step(
            working, PM, pm, self.pm_time, self.pm_cost_rate, setup_cost=self.pm_cost
        )
        yield from self._repair_step(pm, RUN, pm, self.pm_time, self.pm_cost_rate)
        yield from self._repair_step(cm, RUN, cm, self.cm_time, self.cm_cost_rate)

    def _repair_step(
        self,
        now: Phase,
        action: int,
        repair: Phase,
        length: Duration,
        cost_rate: float,
        setup_cost: float = 0,
    ) -> Iterator[Outcome]:
        """One step of a repair. It ends with the chance that gives the repair its mean length."""
        working, _, _ = self.phases()
        cost = setup_cost + cost_rate * self.time_step
        ends = self.time_step / length.moment(1)
        yield Outcome(now, action, ends, working.at(age=0), -cost)
        yield Outcome(now, action, 1 - ends, repair.at(), -cost)
