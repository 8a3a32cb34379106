"""Systems whose queue or inventory is cut off at a bound that the paper's model does not have."""

from abc import abstractmethod

import numpy as np

from pm_baselines.mdp import discounted
from pm_baselines.systems.finite.baseline import F, FiniteBaseline
from pm_envs.core.finite import FiniteSystem

NEGLIGIBLE_VISITS = 1e-10  # With fewer discounted visits near a bound, no wider model is solved.
NEGLIGIBLE_CHANGE = 1e-6  # A bound that moves the optimum by a greater share gets a warning.


class BoundedBaseline(FiniteBaseline[F]):
    """The baseline of a discounted system, which warns if an artificial bound affects the optimum."""

    @abstractmethod
    def near_bounds(self) -> np.ndarray:
        """Return which states are at a bound or within a step of it, as a mask."""

    @abstractmethod
    def wider_bounds(self) -> dict[str, int]:
        """Return the parameters that set the bounds, with values about twice as far out."""

    def model_warnings(self, actions: np.ndarray) -> tuple[str, ...]:
        """If the policy gets near a bound, solve again with wider bounds, and warn if the optimum moves."""
        if self._visits_near_bounds(actions) < NEGLIGIBLE_VISITS:
            return ()
        wider_bounds = self.wider_bounds()
        try:
            wider_system = self.system.replace(**wider_bounds)
        except ValueError:
            names = " and ".join(wider_bounds)
            return (f"{names} may affect the value: the policy gets there, and a wider model is too large",)
        narrow, wide = _optimum(self.system), _optimum(wider_system)
        if abs(wide - narrow) <= NEGLIGIBLE_CHANGE * abs(narrow):
            return ()
        changes = ", ".join(f"{name}={bound}" for name, bound in wider_bounds.items())
        return (f"the bound affects the value: the optimum is {narrow:.7g}, but {wide:.7g} with {changes}",)

    def _visits_near_bounds(self, actions: np.ndarray) -> float:
        """Return the expected discounted number of steps that the policy spends near a bound."""
        table, one_per_visit = self.system.table, self.near_bounds().astype(float)
        visits = discounted.evaluate(
            table, self.system.gamma, actions, rewards=one_per_visit, tolerance=1e-13
        )
        return visits[table.start]


def _optimum(system: FiniteSystem) -> float:
    _, values = discounted.policy_iteration(system.table, system.gamma)
    return values[system.table.start]
