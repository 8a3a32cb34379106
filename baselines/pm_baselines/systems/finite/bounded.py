"""Systems whose queue or inventory is cut off at a bound that the paper's model does not have."""

from abc import abstractmethod

import numpy as np

from pm_baselines.mdp import discounted
from pm_baselines.systems.finite.baseline import F, FiniteBaseline

MATTERS = 1e-6  # A bound that moves the optimum by this share gets a warning.


class BoundedBaseline(FiniteBaseline[F]):
    @abstractmethod
    def near_bounds(self) -> np.ndarray:
        """Which states are at a bound or within a step of it."""

    @abstractmethod
    def wider(self) -> dict[str, int]:
        """The bounds' parameters, with values about twice as far out."""

    def doubts(self, actions: np.ndarray) -> tuple[str, ...]:
        """If the policy gets near a bound, solve again with wider ones and compare."""
        system, wider = self.system, self.wider()
        near = self.near_bounds().astype(float)
        visits = discounted.evaluate(system.table, system.gamma, actions, rewards=near, floor=1e-13)
        if visits[system.table.start] < 1e-10:
            return ()
        names = " and ".join(wider)
        try:
            roomy = system.replace(**wider)
        except ValueError:
            return (f"{names} may affect the value: the policy gets there, and a wider model is too large",)
        now, then = (
            discounted.policy_iteration(each.table, each.gamma)[1][each.table.start]
            for each in (system, roomy)
        )
        if abs(then - now) <= MATTERS * abs(now):
            return ()
        changed = ", ".join(f"{name}={bound}" for name, bound in wider.items())
        return (f"the bound affects the value: the optimum is {now:.7g}, but {then:.7g} with {changed}",)
