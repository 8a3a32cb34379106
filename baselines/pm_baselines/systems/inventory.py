"""The baseline of the inventory systems: Yao (2003), chapter 4."""

from functools import cached_property

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.mdp import discounted
from pm_baselines.systems.finite.bounded import BoundedBaseline
from pm_baselines.systems.finite.limits import TheoremCondition, never_falls
from pm_envs.systems.inventory import Inventory, InventoryUsage, MakeToStock


class InventoryBaseline(BoundedBaseline[Inventory | InventoryUsage]):
    """The baseline of Inventory-v0 and InventoryUsage-v0."""

    def policies(self) -> dict[str, Policy]:
        """Add the rival `separate`, which plans PM and production apart."""
        return super().policies() | {"separate": self.control_limit_policy(self.separate_limit())}

    def separate_limit(self) -> int:
        """Return the PM age that would be best if inventory cost nothing and the machine always worked."""
        shared = {name: getattr(self.system, name) for name in MakeToStock.model_fields}
        no_stock = Inventory.checked(shared | {"min_inventory": 0, "max_inventory": 0, "max_production": 1})
        actions_by_age = _optimal_actions(no_stock)[: no_stock.ages]
        ages_with_pm = np.flatnonzero(no_stock.preventive[actions_by_age])
        return int(ages_with_pm[0]) if len(ages_with_pm) else no_stock.ages

    def actions_without_pm(self) -> np.ndarray:
        """Return, for each state, the production that would be best on a machine that never fails."""
        return self._production_if_reliable[self.system.states["inventory"] - self.system.min_inventory]

    @cached_property
    def _production_if_reliable(self) -> np.ndarray:
        """The best production at each inventory, from `min_inventory` up."""
        reliable = self.system.replace(failure_probs=[0], lifetime=None, time_step=None)
        return _optimal_actions(reliable)[: reliable.phases()[0].size]

    def theorem_conditions(self) -> list[TheoremCondition]:
        """Return the conditions of Theorems 4.1 and 4.2, or of the theorem for InventoryUsage-v0."""
        system = self.system
        conditions = [
            TheoremCondition(never_falls(system.hazards), "the chance of failure falls with age"),
            TheoremCondition(system.pm_cost <= system.cm_cost, "pm_cost exceeds cm_cost"),
        ]
        # The chances that a repair ends in each of its periods, padded to one length with their last entries.
        pm_ends, cm_ends = system.success("pm"), system.success("cm")
        periods = range(max(len(pm_ends), len(cm_ends)))
        pm_ends, cm_ends = pm_ends.take(periods, mode="clip"), cm_ends.take(periods, mode="clip")
        if isinstance(system, InventoryUsage):
            holds = _is_stochastically_shorter(pm_ends, cm_ends)
            otherwise = "PM is not stochastically shorter than repair (Condition 4.3)"
        else:
            free_and_quicker = system.pm_cost == system.cm_cost == 0 and bool((pm_ends >= cm_ends).all())
            holds = np.allclose(pm_ends, cm_ends) or free_and_quicker
            otherwise = "repair times differ (Theorem 4.1), and PM is not both free and quicker (Theorem 4.2)"
        return [*conditions, TheoremCondition(holds, otherwise)]

    def near_bounds(self) -> np.ndarray:
        """Return which states have the greatest backlog, or a stock that one period's output can fill."""
        system, inventory = self.system, self.system.states["inventory"]
        return (inventory <= system.min_inventory) | (inventory > system.max_inventory - system.actions)

    def wider_bounds(self) -> dict[str, int]:
        """Return a `min_inventory` and a `max_inventory` that are about twice as far from 0."""
        return {
            "min_inventory": 2 * self.system.min_inventory - 10,
            "max_inventory": 2 * self.system.max_inventory + 10,
        }


def _optimal_actions(system: MakeToStock) -> np.ndarray:
    actions, _ = discounted.policy_iteration(system.table, system.discount)
    return actions


def _is_stochastically_shorter(pm_ends: np.ndarray, cm_ends: np.ndarray) -> bool:
    """Return whether a PM is never likelier than a repair to last beyond any number of periods."""
    pm_goes_on, cm_goes_on = (1 - pm_ends).cumprod(), (1 - cm_ends).cumprod()
    in_listed_periods = (pm_goes_on <= cm_goes_on + 1e-12).all()
    in_later_periods = pm_goes_on[-1] == 0 or pm_ends[-1] >= cm_ends[-1]
    return bool(in_listed_periods and in_later_periods)
