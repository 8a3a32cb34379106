"""One chamber with a hidden condition that makes one product for ever: a small POMDP."""

from typing import Self

import numpy as np
from pydantic import model_validator

from pm_envs.core.parameters import Discount, unknown
from pm_envs.core.system import Batch
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.process import Product
from pm_envs.systems.cluster.sensed import Sensed
from pm_envs.systems.cluster.state import EXACT


class HiddenChamber(Sensed):
    """One chamber with a hidden condition does every step of one product, for ever."""

    paper = "Celen (2016), chapter 5, reduced"
    criterion = "discounted"

    product: str | None = None
    """The product that is made; unless given, the first."""
    discount: Discount = 0.99
    """The discount for each decision."""

    @model_validator(mode="after")
    def _check_product(self) -> Self:
        if self.product is not None and self.product not in self.products:
            raise ValueError(f"product: {unknown('product', self.product, self.products)}")
        return self

    @property
    def abilities(self) -> tuple[tuple[str, ...], ...]:
        """One chamber, which can do every operation."""
        return (tuple(self.operations),)

    @property
    def simulated_products(self) -> dict[str, Product]:
        """Only the product that is made."""
        name = next(iter(self.products)) if self.product is None else self.product
        return {name: self.products[name]}

    @property
    def made(self) -> Product:
        """The route and the price of the product that is made."""
        (product,) = self.simulated_products.values()
        return product

    def batch(self, n: int) -> Batch:
        """Return n copies, to be reset before their first step."""
        return ChamberBatch(self, n)


class ChamberBatch(ToolBatch):
    """Copies of a hidden chamber, which differ from those of a tool only in their `info`."""

    def info(self) -> dict[str, np.ndarray]:
        """Return what an inspection log would record of the last step, and the true condition."""
        chamber, step = self.state.chambers[:, 0], self.state.wafers["step"][:, 0]
        was_pm = chamber["operation"] == len(self.system.operations)
        return {
            "position": step + 1,
            "operation": self.system.model.steps["operation"][step],
            "condition": chamber["condition"] + 1,
            "belief": self.state.beliefs[:, EXACT, 0].copy(),
            "last_operation": np.where(was_pm, -1, chamber["operation"]),
            "pm": was_pm,
            "symbol": chamber["symbol"] + 1,
            "scrapped": chamber["scrapped"].copy(),
            "failed": chamber["failed"].copy(),
        }
