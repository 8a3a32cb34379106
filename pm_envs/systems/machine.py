"""One graded machine: that of Kyriakidis and Dimitrakos (2006) with no buffer, in the user's own money."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pm_envs.core.finite import FiniteSystem
from pm_envs.core.parameters import (
    Array,
    ConditionNames,
    NonNegative,
    Stochastic,
    require_names,
    require_shape,
)
from pm_envs.core.phases import IN_CM, IN_PM, WORKING, Outcome, Phase, in_order

RUN, PM = 0, 1


def _gradual_wear(conditions: int) -> np.ndarray:
    """Failure gets likelier with wear. A machine that does not fail stays, or gets one grade worse."""
    fails = 0.002 * np.arange(conditions) ** 2
    wear = 0.85 * np.eye(conditions + 1) + 0.15 * np.eye(conditions + 1, k=1)
    wear[:-1] *= (1 - fails)[:, None]
    wear[:-1, -1] += fails
    wear[-1, -1] = 1
    return wear


class Machine(FiniteSystem):
    """One machine that is graded each period, with costs in your own money."""

    paper = "Kyriakidis and Dimitrakos (2006)"
    criterion = "average"
    wear = "condition"
    sized_by = "the number of conditions"

    transitions: Stochastic = _gradual_wear(8)
    """Chances of the next condition, a row for each; the last is failure."""
    operating_cost: Array = 5.0 * np.arange(8)
    """Cost a period of running: a number, or one for each working condition."""
    pm_cost: Array = np.array(400.0)
    """Cost of a whole PM: a number, or one for each working condition."""
    cm_cost: NonNegative = 1500
    """Cost of a failure with its whole repair."""
    pm_time: Array = np.array(0.5)
    """Mean periods down for a PM, from 0 up: a number, or one for each working condition."""
    cm_time: NonNegative = 3
    """Mean periods down after a failure, from 0 up."""
    downtime_cost: NonNegative = 200
    """Cost of a period down."""
    condition_names: ConditionNames | None = None
    """What tables call the working conditions, from new to worst; by default 0, 1 and so on."""

    @property
    def conditions(self) -> int:
        """The number of working conditions, which is also the number of the failed one."""
        return self.transitions.shape[-1] - 1

    def check(self) -> None:
        n = max(self.conditions, 1)
        require_shape("transitions", self.transitions, (n + 1, n + 1))
        for name in ("operating_cost", "pm_cost", "pm_time"):
            require_shape(name, getattr(self, name), (), (n,))
        for name in ("pm_cost", "pm_time"):
            if (least := getattr(self, name).min()) < 0:
                raise ValueError(f"{name}: must be 0 or more, got {least:g}")
        require_names("condition_names", self.condition_names, n)

    def phases(self) -> tuple[Phase, ...]:
        n = self.conditions
        origin = (
            range(n) if self.pm_time.ndim else None
        )  # A PM remembers it only if its length depends on it.
        return in_order(
            Phase(WORKING, condition=range(n)),
            Phase(IN_PM, condition=origin),
            Phase(IN_CM, condition=range(n, n + 1)),
        )

    def outcome_count(self) -> int:
        return (3 * self.conditions + 1) * (self.conditions + 2)

    def outcomes(self) -> Iterator[Outcome]:
        working, pm, cm = self.phases()
        condition = working["condition"]
        pm_cost, pm_time = (np.broadcast_to(each, self.conditions) for each in (self.pm_cost, self.pm_time))
        yield self._running_period(working, RUN, condition)
        yield from self._repair_step(working, PM, pm, pm_time[condition], pm_cost[condition], condition > 0)
        yield from self._repair_step(pm, RUN, pm, pm_time[pm["condition"]])
        yield from self._repair_step(cm, RUN, cm, self.cm_time)

    def _running_period(
        self, now: Phase, action: int, condition: Any, chance: Any = 1, repair_cost: Any = 0
    ) -> Outcome:
        """With this chance, the machine runs for a period from this condition, and wears or fails."""
        working, _, cm = self.phases()
        worn = now.each(range(self.conditions + 1))
        fails = worn == self.conditions
        running_cost = np.broadcast_to(self.operating_cost, self.conditions)[condition]
        cost = running_cost + repair_cost + self.cm_cost * fails
        next_state = np.where(fails, cm.at(condition=worn), working.at(condition=worn))
        return Outcome(now, action, chance * self.transitions[condition, worn], next_state, -cost)

    def _repair_step(
        self, now: Phase, action: int, repair: Phase, mean_time: Any, cost: Any = 0, is_open: Any = True
    ) -> Iterator[Outcome]:
        """A step at whose start a repair may end, with the chance that gives it its mean length."""
        ends = 1 / (1 + mean_time)
        yield self._running_period(now, action, 0, is_open * ends, cost)
        still_down = repair.at(condition=now["condition"])
        yield Outcome(now, action, is_open * (1 - ends), still_down, -cost - self.downtime_cost)
