"""A deteriorating machine that feeds a buffer: Kyriakidis and Dimitrakos (2006), sections 3 and 5."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pm_envs.core.finite import FiniteSystem
from pm_envs.core.parameters import (
    Array,
    Chance,
    Chances,
    ConditionNames,
    Count,
    NonNegative,
    Stochastic,
    Whole,
    require_names,
    require_shape,
)
from pm_envs.core.phases import IN_CM, IN_PM, WORKING, Outcome, Phase, in_order

RUN, PM = 0, 1


def _uniform_wear(conditions: int) -> Any:
    """The next condition is uniform on this one and all worse ones."""
    worse = np.triu(np.ones((conditions, conditions)))
    return worse / worse.sum(axis=1, keepdims=True)


def _with_age_axis(values: np.ndarray, own_axes: int) -> np.ndarray:
    """A parameter with its optional leading age axis, which has one entry if it was not given."""
    return values if values.ndim > own_axes else values[None]


def _at_age(values: np.ndarray, age: np.ndarray, *index: np.ndarray) -> np.ndarray:
    """Look up an entry of a parameter that may have an age axis. Its last age holds for all later ones."""
    by_age = _with_age_axis(values, own_axes=len(index))
    return by_age[np.minimum(age, len(by_age) - 1), *index]


class Buffer(FiniteSystem):
    """A wearing machine that feeds a buffer (Example 1)."""

    paper = "Kyriakidis and Dimitrakos (2006)"
    criterion = "average"
    wear = "condition"
    sized_by = "capacity, or the number of conditions or ages"

    transitions: Stochastic = _uniform_wear(52)
    """Chances of the next condition, a row for each; the last is failure. May lead with an age axis."""
    operating_cost: Array = np.arange(1, 52) / 10
    """Cost a period in each working condition. May lead with an age axis."""
    full_buffer_cost: Array = np.arange(1, 52) / 20
    """The same, while the buffer is full."""
    pm_cost: Array = np.array(0.4)
    """Cost a period of PM: a number, or one for each age."""
    cm_cost: Array = np.array(0.8)
    """Cost a period of corrective repair: a number, or one for each age."""
    pm_success: Chances = np.array(0.9)
    """Chance a period that a PM ends: a number, or one for each condition (or conditions regained)."""
    cm_success: Chance = 0.2
    """Chance a period that a corrective repair ends."""
    holding_cost: NonNegative = 0.5
    """Cost a period of each unit in the buffer."""
    capacity: Whole = 10
    """Units that the buffer holds."""
    production_rate: Count = 9
    """Units made a period; above demand_rate."""
    demand_rate: Count = 8
    """Units drawn a period."""
    partial_repair: bool = False
    """Whether a PM may aim at any better condition."""
    lost_demand_cost: NonNegative = 1
    """Cost of each unit of demand that the buffer cannot meet."""
    condition_names: ConditionNames | None = None
    """What tables call the working conditions, from new to worst; by default 0, 1 and so on."""

    @property
    def conditions(self) -> int:
        """The number of working conditions, which is also the number of the failed one."""
        return self.transitions.shape[-1] - 1

    @property
    def ages(self) -> int:
        """The number of ages that the parameters tell apart."""
        own_axes = {"transitions": 2, "operating_cost": 1, "full_buffer_cost": 1, "pm_cost": 0, "cm_cost": 0}
        return max(len(_with_age_axis(getattr(self, name), axes)) for name, axes in own_axes.items())

    def check(self) -> None:
        n = max(self.conditions, 1)
        require_shape("transitions", self.transitions, (n + 1, n + 1), ("ages", n + 1, n + 1))
        for name in ("operating_cost", "full_buffer_cost"):
            require_shape(name, getattr(self, name), (n,), ("ages", n))
        for name in ("pm_cost", "cm_cost"):
            require_shape(name, getattr(self, name), (), ("ages",))
        require_shape("pm_success", self.pm_success, (), (n,))
        require_names("condition_names", self.condition_names, n)
        if self.production_rate <= self.demand_rate:
            raise ValueError(
                f"production_rate: must exceed demand_rate ({self.demand_rate}), got {self.production_rate}"
            )

    def action_names(self) -> list[str]:
        if self.partial_repair and self.conditions > 1:
            names = self.condition_names or range(self.conditions)
            return ["run", *(f"PM to {target}" for target in names[:-1])]
        return ["run", "PM"]

    def phases(self) -> tuple[Phase, ...]:
        n, buffer = self.conditions, range(self.capacity + 1)
        age = range(self.ages) if self.ages > 1 else None
        # A PM remembers only what its length or its result depends on.
        origin = range(n) if self.pm_success.ndim else None
        target = range(self.actions - 1) if self.partial_repair else None
        return in_order(
            Phase(WORKING, age=age, condition=range(n), buffer=buffer),
            Phase(IN_PM, age=age, condition=origin, target=target, buffer=buffer),
            Phase(IN_CM, age=age, condition=range(n, n + 1), buffer=buffer),
        )

    def outcome_count(self) -> int:
        working, pm, cm = self.phases()
        return working.size * (self.conditions + 2 * self.actions) + 2 * (pm.size + cm.size)

    def outcomes(self) -> Iterator[Outcome]:
        working, pm, cm = self.phases()
        yield self._running_period()
        target = working.each(range(self.actions - 1))
        is_open = (target < working["condition"]) | (not self.partial_repair)
        yield from self._repair_period(working, PM + target, pm, target, is_open)
        yield from self._repair_period(pm, RUN, pm, pm["target"])
        yield from self._repair_period(cm, RUN, cm, target=0)

    def _running_period(self) -> Outcome:
        """A period in which the machine fills the buffer, and wears or fails."""
        working, _, cm = self.phases()
        age, condition, buffer = working["age"], working["condition"], working["buffer"]
        running_cost = np.where(
            buffer == self.capacity,
            _at_age(self.full_buffer_cost, age, condition),
            _at_age(self.operating_cost, age, condition),
        )
        cost = running_cost + self.holding_cost * buffer
        worn = working.each(range(self.conditions + 1))
        after = {
            "age": age + 1,
            "condition": worn,
            "buffer": buffer + self.production_rate - self.demand_rate,
        }
        next_state = np.where(worn < self.conditions, working.at(**after), cm.at(**after))
        return Outcome(working, RUN, _at_age(self.transitions, age, condition, worn), next_state, -cost)

    def _repair_period(
        self, now: Phase, action: Any, repair: Phase, target: Any, is_open: Any = True
    ) -> Iterator[Outcome]:
        """A period of repair, which ends in condition `target` or goes on in the phase `repair`."""
        working, _, _ = self.phases()
        age, condition, buffer = now["age"], now["condition"], now["buffer"]
        if repair.repair == IN_CM:
            repair_cost, ends = self.cm_cost, np.array(self.cm_success)
        elif self.pm_success.ndim == 0:
            repair_cost, ends = self.pm_cost, self.pm_success
        else:
            conditions_regained = np.maximum(condition - target, 0)
            repair_cost, ends = self.pm_cost, self.pm_success[conditions_regained]
        lost_demand = np.maximum(self.demand_rate - buffer, 0)
        cost = _at_age(repair_cost, age) + self.holding_cost * buffer + self.lost_demand_cost * lost_demand
        buffer_left = buffer - self.demand_rate
        repaired = working.at(age=0, condition=target, buffer=buffer_left)
        unfinished = repair.at(age=age + 1, condition=condition, target=target, buffer=buffer_left)
        yield Outcome(now, action, is_open * ends, repaired, -cost)
        yield Outcome(now, action, is_open * (1 - ends), unfinished, -cost)


class BufferSlowRepair(Buffer):
    """The buffer system, where PM takes longer in a worse condition (Example 2)."""

    transitions: Stochastic = _uniform_wear(12)
    operating_cost: Array = np.arange(1, 12) / 10
    full_buffer_cost: Array = np.arange(1, 12) / 20
    pm_success: Chances = 10 / np.arange(10, 21)
    cm_success: Chance = 0.1
    holding_cost: NonNegative = 0.2
    capacity: Whole = 5
    production_rate: Count = 3
    demand_rate: Count = 2


class BufferPartialRepair(Buffer):
    """The buffer system, where a PM may restore any better condition (Example 3)."""

    transitions: Stochastic = np.array(
        [
            [0.1, 0.7, 0.1, 0.05, 0.05],
            [0, 0.8, 0.1, 0.05, 0.05],
            [0, 0, 0.5, 0.25, 0.25],
            [0, 0, 0, 0.5, 0.5],
            [0, 0, 0, 0, 1],
        ]
    )
    operating_cost: Array = np.arange(1, 5) / 10
    full_buffer_cost: Array = np.arange(1, 5) / 20
    pm_cost: Array = np.array(0.3)
    cm_cost: Array = np.array(0.6)
    pm_success: Chances = 1 / np.arange(3, 7)
    cm_success: Chance = 0.15
    holding_cost: NonNegative = 0.4
    capacity: Whole = 3
    production_rate: Count = 2
    demand_rate: Count = 1
    partial_repair: bool = True


def _aging_wear(conditions: int, ages: int) -> np.ndarray:
    """A period brings wear with a chance that grows with age; the new condition is then any worse one."""
    worse = np.roll(_uniform_wear(conditions), -1, axis=0)
    worse[-1] = worse[-2]
    chance = np.linspace(0.05, 0.6, ages)[:, None, None]
    return (1 - chance) * np.eye(conditions) + chance * worse


class BufferAging(Buffer):
    """The buffer system, where wear and running costs grow with the machine's age."""

    transitions: Stochastic = _aging_wear(11, 20)
    operating_cost: Array = np.outer(np.linspace(1, 2, 20), np.arange(1, 11) / 10)
    full_buffer_cost: Array = np.outer(np.linspace(1, 2, 20), np.arange(1, 11) / 20)
    pm_cost: Array = np.array(1.5)
    cm_cost: Array = np.array(2.0)
    pm_success: Chances = np.array(0.5)
    cm_success: Chance = 0.25
    holding_cost: NonNegative = 0.1
    capacity: Whole = 5
    production_rate: Count = 3
    demand_rate: Count = 2
