"""Joint PM and production for stock: Yao (2003), equations 4.5 to 4.9 and 4.26 to 4.31."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from pm_envs.core.parameters import (
    Count,
    Discount,
    Integer,
    NonNegative,
    Probabilities,
    Probability,
    Stochastic,
    Whole,
    require_shape,
)
from pm_envs.core.phases import IN_CM, IN_PM, WORKING, Outcome, Phase, in_order
from pm_envs.systems.lifetimes import AgeBased, Alternative, weibull_failure_probs


class MakeToStock(AgeBased):
    """What the two inventory systems share. The last action is PM; the others make that many units."""

    criterion = "discounted"
    long_fields = ("inventory",)
    sized_by = "the range from min_inventory to max_inventory, or the number of ages or actions"
    alternatives: ClassVar[list[Alternative]] = [
        Alternative("failure_probs", weibull_failure_probs(shape=4, scale=5, step=0.2, ages=100), "lifetime"),
        Alternative("pm_duration_probs", [1 / 3] * 3, "pm_success"),
        Alternative("cm_duration_probs", [1 / 6] * 6, "cm_success"),
    ]

    pm_duration_probs: Stochastic | None = None
    """Chances that a PM lasts 1, 2, ... periods."""
    cm_duration_probs: Stochastic | None = None
    """Chances that a corrective repair lasts 1, 2, ... periods."""
    pm_success: Probabilities | None = None
    """Instead of pm_duration_probs: the chance of ending after 0, 1, ... periods of PM; the last holds."""
    cm_success: Probabilities | None = None
    """Instead of cm_duration_probs, in the same way."""
    pm_cost: NonNegative = 50
    """Cost of each PM."""
    cm_cost: NonNegative = 100
    """Cost of each failure, paid in the period after it."""
    holding_cost: NonNegative = 1
    """Cost a period of each unit in stock."""
    backlog_cost: NonNegative = 10
    """Cost a period of each unit owed."""
    discount: Discount = 0.95
    """Discount factor a period."""
    min_inventory: Annotated[Integer, Field(le=0)] = -40
    """The inventory stays at this level when it would fall below it."""
    max_inventory: Whole = 40
    """The inventory stays at this level when it would pass it."""

    @abstractmethod
    def demands(self) -> dict[int, float]:
        """The chance of each demand in a period."""

    @abstractmethod
    def wears(self, made: int) -> bool:
        """Whether a period in which so much is made ages the machine."""

    def success(self, repair: str) -> np.ndarray:
        """The chance that a `pm` or a `cm` ends in its first, second, ... period, if it gets that far."""
        lengths = getattr(self, f"{repair}_duration_probs")
        if lengths is None:
            return np.atleast_1d(getattr(self, f"{repair}_success"))
        lengths = np.trim_zeros(lengths, "b")
        lasts_this_long = lengths[::-1].cumsum()[::-1]
        return lengths / lasts_this_long

    def check(self) -> None:
        super().check()
        for repair in ("pm", "cm"):
            if (lengths := getattr(self, f"{repair}_duration_probs")) is not None:
                require_shape(f"{repair}_duration_probs", lengths, ("periods",))
            require_shape(f"{repair}_success", self.success(repair), ("periods",))
            if self.success(repair)[-1] == 0:
                raise ValueError(
                    f"{repair}_success: the last entry must be above 0 for repairs to end, got 0"
                )

    def action_names(self) -> list[str]:
        return [*(f"make {made}" for made in range(self.actions - 1)), "PM"]

    def running_actions(self) -> np.ndarray:
        return ~self.preventive & (np.arange(self.actions) > 0)

    def phases(self) -> tuple[Phase, ...]:
        inventory = range(self.min_inventory, self.max_inventory + 1)
        return in_order(
            Phase(WORKING, age=range(self.ages), inventory=inventory),
            # A PM's first period is the one in which it is chosen, so it needs no state.
            Phase(IN_PM, repair_time=range(1, max(len(self.success("pm")), 2)), inventory=inventory),
            Phase(IN_CM, repair_time=range(max(len(self.success("cm")), 2)), inventory=inventory),
        )

    def outcome_count(self) -> int:
        working, pm, cm = self.phases()
        return 2 * len(self.demands()) * (working.size * self.actions + pm.size + cm.size)

    def _stock_cost(self, inventory: np.ndarray) -> np.ndarray:
        return np.maximum(self.holding_cost * inventory, -self.backlog_cost * inventory)

    def outcomes(self) -> Iterator[Outcome]:
        working, pm, cm = self.phases()
        start_pm = self.actions - 1
        pm_ends, cm_ends = self.success("pm"), self.success("cm")
        failure_cost = np.where(cm["repair_time"] == 0, self.cm_cost, 0)  # Paid in the repair's first period.
        for demand in self.demands():
            for made in range(start_pm):
                yield from self._production_period(made, demand)
            yield from self._repair_period(working, start_pm, pm, pm_ends, self.pm_cost, demand)
            yield from self._repair_period(pm, 0, pm, pm_ends, 0, demand)
            yield from self._repair_period(cm, 0, cm, cm_ends, failure_cost, demand)

    def _production_period(self, made: int, demand: int) -> Iterator[Outcome]:
        """A period with this demand in which the machine makes so many units, and may then fail."""
        working, _, cm = self.phases()
        age, chance = working["age"], self.demands()[demand]
        stock = working["inventory"] + made - demand
        reward = -self._stock_cost(working["inventory"])
        if self.wears(made):
            next_age, fails = age + 1, self.hazards[age]
        else:
            next_age, fails = age, np.zeros(age.shape)
        yield Outcome(working, made, chance * (1 - fails), working.at(age=next_age, inventory=stock), reward)
        yield Outcome(working, made, chance * fails, cm.at(repair_time=0, inventory=stock), reward)

    def _repair_period(
        self,
        now: Phase,
        action: int,
        repair: Phase,
        success: np.ndarray,
        cost: float | np.ndarray,
        demand: int,
    ) -> Iterator[Outcome]:
        """A period with this demand that is spent in a repair, which `success` may then end."""
        working, _, _ = self.phases()
        periods_done, chance = now["repair_time"], self.demands()[demand]
        stock = now["inventory"] - demand
        reward = -cost - self._stock_cost(now["inventory"])
        ends = success.take(periods_done, mode="clip")
        unfinished = repair.at(repair_time=periods_done + 1, inventory=stock)
        yield Outcome(now, action, chance * ends, working.at(age=0, inventory=stock), reward)
        yield Outcome(now, action, chance * (1 - ends), unfinished, reward)


class Inventory(MakeToStock):
    """Production for stock on a machine that ages with time."""

    demand: Whole = 1
    """Units demanded each period."""
    max_production: Count = 3
    """The most units made in a period."""

    @property
    def actions(self) -> int:
        return self.max_production + 2

    def demands(self) -> dict[int, float]:
        return {self.demand: 1.0}

    def wears(self, made: int) -> bool:
        return True


class InventoryUsage(MakeToStock):
    """Production for stock, with random demand, on a machine that ages only in use."""

    demand_prob: Probability = 0.8
    """Chance that one unit is demanded in a period."""

    @property
    def actions(self) -> int:
        return 3

    def demands(self) -> dict[int, float]:
        return {0: 1 - self.demand_prob, 1: self.demand_prob}

    def wears(self, made: int) -> bool:
        return made > 0
