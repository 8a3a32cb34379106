"""The parameters of the systems that make a finite number of lots: the full tools and the serial tool."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from pm_envs.core.parameters import Count, unknown
from pm_envs.core.system import Batch
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.process import CELEN, MAX_CHAMBERS, Names, Process, Product

MAX_LOTS = 10**4
MAX_WAFERS = 10**6
DEFAULT_LOTS_EACH = 4


class Production(Process):
    """A sequence of lots to be made in a set of chambers."""

    criterion = "total"

    chambers: tuple[Names, ...] = Field(default=CELEN["chambers"], min_length=1, max_length=MAX_CHAMBERS)
    """The operations that each chamber can do."""
    sequence: Names | None = Field(default=None, min_length=1, max_length=MAX_LOTS)
    """The product of each lot; unless given, all products in turn, four times."""
    lot_size: Count = 25
    """Wafers in a lot."""

    @property
    def abilities(self) -> tuple[tuple[str, ...], ...]:
        """The operations of each chamber."""
        return self.chambers

    @property
    def simulated_products(self) -> dict[str, Product]:
        """All products, also those of which there is no lot."""
        return self.products

    @property
    def lots(self) -> tuple[str, ...]:
        """The product of each lot."""
        return self.sequence or tuple(self.products) * DEFAULT_LOTS_EACH

    @property
    def operation_count(self) -> int:
        """The number of operations in an episode with no scrap."""
        return self.lot_size * sum(len(self.products[name].route) for name in self.lots)

    @property
    def log_length(self) -> int:
        """Enough activities for a whole episode with its repairs."""
        return 2 * self.operation_count + 100

    @model_validator(mode="after")
    def _check_production(self) -> Self:
        possible = {operation for ability in self.chambers for operation in ability}
        undefined = possible - self.operations.keys()
        if undefined:
            raise ValueError(f"chambers: {unknown('operation', min(undefined), self.operations)}")
        for name, product in self.products.items():
            for operation in product.route:
                if operation not in possible:
                    raise ValueError(
                        f"chambers: no chamber can do {operation!r}, which the route of {name!r} needs"
                    )
        for name in self.lots:
            if name not in self.products:
                raise ValueError(f"sequence: {unknown('product', name, self.products)}")
        wafers = len(self.lots) * self.lot_size
        if wafers > MAX_WAFERS:
            raise ValueError(f"lot_size: an episode may have {MAX_WAFERS:,} wafers, got {wafers:,}")
        return self

    def _model_fields(self) -> dict[str, Any]:
        numbers = {name: number for number, name in enumerate(self.products)}
        sequence = np.array([numbers[name] for name in self.lots], np.int64)
        return super()._model_fields() | {"sequence": sequence, "lot_size": self.lot_size}

    def _block_widths(self) -> dict[str, int]:
        added = {"price": 1, "progress": 1, "lot_left": 1, "next_lot": len(self.products)}
        return super()._block_widths() | added

    def batch(self, n: int) -> Batch:
        """Return n copies, to be reset before their first step."""
        return ToolBatch(self, n)
