"""The conditions, bounds and separately optimised policy of the inventory systems: Yao (2003), chapter 4."""

from functools import cached_property
from typing import Any

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.mdp import discounted
from pm_baselines.systems.finite.baseline import rising
from pm_baselines.systems.finite.bounded import BoundedBaseline
from pm_envs.systems.inventory import Inventory, InventoryUsage, MakeToStock


def _optimal_actions(system: MakeToStock) -> np.ndarray:
    return discounted.policy_iteration(system.table, system.discount)[0]


class InventoryBaseline(BoundedBaseline[Inventory | InventoryUsage]):
    def conditions(self) -> dict[str, Any]:
        system = self.system
        chances = [system.success(repair) for repair in ("pm", "cm")]
        pm, cm = (chance.take(range(max(map(len, chances))), mode="clip") for chance in chances)
        pm_goes_on, cm_goes_on = (1 - pm).cumprod(), (1 - cm).cumprod()
        conditions: dict[str, Any] = {
            "the chance of failure falls with age": rising(system.hazards),
            "pm_cost exceeds cm_cost": system.pm_cost <= system.cm_cost,
        }
        if isinstance(system, InventoryUsage):
            shorter = (pm_goes_on <= cm_goes_on + 1e-12).all() and (pm_goes_on[-1] == 0 or pm[-1] >= cm[-1])
            return conditions | {"PM is not stochastically shorter than repair (Condition 4.3)": shorter}
        free_and_quicker = system.pm_cost == system.cm_cost == 0 and (pm >= cm).all()
        breach = "repair times differ (Theorem 4.1), and PM is not both free and quicker (Theorem 4.2)"
        return conditions | {breach: np.allclose(pm, cm) or free_and_quicker}

    def near_bounds(self) -> np.ndarray:
        system, inventory = self.system, self.system.states["inventory"]
        return (inventory <= system.min_inventory) | (inventory > system.max_inventory - system.actions)

    def wider(self) -> dict[str, int]:
        system = self.system
        return {
            "min_inventory": 2 * system.min_inventory - 10,
            "max_inventory": 2 * system.max_inventory + 10,
        }

    def running(self) -> np.ndarray:
        """The production that would be best on a machine that never fails."""
        return self._reliable_production[self.system.states["inventory"] - self.system.min_inventory]

    @cached_property
    def _reliable_production(self) -> np.ndarray:
        reliable = self.system.replace(failure_probs=[0], lifetime=None, time_step=None)
        return _optimal_actions(reliable)[: reliable.phases()[0].size]

    def separate_limit(self) -> int:
        """The PM age that would be best if inventory cost nothing and the machine always worked."""
        shared = {name: getattr(self.system, name) for name in MakeToStock.model_fields}
        alone = Inventory.checked(shared | {"min_inventory": 0, "max_inventory": 0, "max_production": 1})
        ages = np.arange(alone.ages)
        due = ages[alone.preventive[_optimal_actions(alone)[ages]]]
        return int(due[0]) if len(due) else alone.ages

    def policies(self) -> dict[str, Policy]:
        return super().policies() | {"separate": self.with_limits(self.separate_limit())}
