"""The baseline of ProductYield-v0, a finite system: Sloan and Shanthikumar (2000), section 3.1."""

import numpy as np

from pm_baselines.systems.finite.baseline import FiniteBaseline
from pm_baselines.systems.finite.limits import TheoremCondition, never_falls
from pm_envs.systems.products.product_yield import ProductYield


class ProductYieldBaseline(FiniteBaseline[ProductYield]):
    """The baseline of ProductYield-v0."""

    def theorem_conditions(self) -> list[TheoremCondition]:
        """Return the paper's Assumptions 3 and 7."""
        # tails[i, k] is the chance of moving from condition i to one of the k + 1 worst.
        tails = self.system.transitions[:-1, ::-1].cumsum(axis=1)
        return [
            TheoremCondition(
                never_falls(-self.system.yields, axis=0), "a yield rises with the condition (Assumption 3)"
            ),
            TheoremCondition(never_falls(tails, axis=0), "wear slows with the condition (Assumption 7)"),
        ]

    def actions_without_pm(self) -> np.ndarray:
        """Return, for each condition, the product with the greatest expected revenue."""
        return (self.system.yields * self.system.prices).argmax(axis=1)
