"""One machine, maintained by age: Yao (2003), section 3.2, on a grid of equal time steps."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from pm_envs.core.durations import RepairTime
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
    pm_time: RepairTime = RepairTime(kind="constant", value=0.5)
    """The length of a PM, from 0 up, of which only the mean counts."""
    cm_time: RepairTime = RepairTime(kind="constant", value=1)
    """The length of a corrective repair, from 0 up, of which only the mean counts."""

    @property
    def step_length(self) -> float:
        return self.time_step

    def running_actions(self) -> np.ndarray:
        return np.array([True, self.pm_time.moment(1) < self.time_step])

    def phases(self) -> tuple[Phase, ...]:
        return in_order(Phase(WORKING, age=range(self.ages)), Phase(IN_PM), Phase(IN_CM))

    def outcome_count(self) -> int:
        return 5 * self.ages + 6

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
        length: RepairTime,
        cost_rate: float,
        setup_cost: float = 0,
    ) -> Iterator[Outcome]:
        """One step of a repair, with the chances that give the repair its mean length."""
        working, _, cm = self.phases()
        cost = setup_cost + cost_rate * self.time_step
        if length.moment(1) >= self.time_step:
            ends = self.time_step / length.moment(1)
            yield Outcome(now, action, ends, working.at(age=0), -cost)
            yield Outcome(now, action, 1 - ends, repair.at(), -cost)
            return
        # A shorter repair takes the whole step or none of it, and then the step is the new life's first.
        is_down, fails = length.moment(1) / self.time_step, self.hazards[0]
        yield Outcome(now, action, is_down, working.at(age=0), -cost)
        yield Outcome(now, action, (1 - is_down) * (1 - fails), working.at(age=1), -setup_cost)
        yield Outcome(now, action, (1 - is_down) * fails, cm.at(), -setup_cost - self.cm_cost)
