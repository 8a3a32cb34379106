"""Products whose yield falls with the machine's condition: Sloan and Shanthikumar (2000), section 3.1."""

from collections.abc import Iterator

import numpy as np

from pm_envs.core.finite import FiniteSystem
from pm_envs.core.parameters import (
    Array,
    ConditionNames,
    NonNegative,
    Parameters,
    Probabilities,
    Stochastic,
    require_names,
    require_shape,
)
from pm_envs.core.phases import WORKING, Outcome, Phase


def stepwise_wear(chance: float, conditions: int = 5) -> np.ndarray:
    """Each period the condition worsens by one with this chance (Table 3)."""
    wear = (1 - chance) * np.eye(conditions) + chance * np.eye(conditions, k=1)
    wear[-1, -1] = 1
    return wear


class Products(Parameters):
    """The machine and its products. Actions make product 0, 1, ...; the last one cleans."""

    transitions: Stochastic = stepwise_wear(0.5)
    """Chances of the next condition after making a unit, a row for each condition."""
    yields: Probabilities = np.array(
        [
            [0.9, 0.95, 0.975, 1.0],
            [0.6421, 0.6991, 0.8327, 0.9549],
            [0.3199, 0.5879, 0.7545, 0.9361],
            [0.0339, 0.4417, 0.6652, 0.8725],
            [0, 0, 0, 0],
        ]
    )
    """Chance of a good unit, a row for each condition and a column for each product; the last row is 0."""
    prices: Array = np.array([337.5, 225, 150, 100])
    """What a good unit of each product earns."""
    cleaning_cost: NonNegative = 200
    """Cost of a cleaning, which takes one period and restores condition 0."""
    condition_names: ConditionNames | None = None
    """What tables call the conditions, from new to worst; by default 0, 1 and so on."""

    def check(self) -> None:
        """Raise a ValueError unless the tables fit each other."""
        n = max(len(self.transitions), 2)
        require_shape("transitions", self.transitions, (n, n))
        require_shape("prices", self.prices, ("products",))
        require_shape("yields", self.yields, (n, len(self.prices)))
        require_names("condition_names", self.condition_names, n)
        if self.yields[-1].any():
            raise ValueError(
                f"yields: the last row, of the worst condition, must be 0, got {self.yields[-1]}"
            )

    def action_names(self) -> list[str]:
        """Return what each action is called in tables and pictures."""
        return [*(f"make {product}" for product in range(len(self.prices))), "clean"]


class ProductYield(Products, FiniteSystem):
    """One machine and several products whose yield falls as it gets dirty."""

    paper = "Sloan and Shanthikumar (2000)"
    criterion = "average"
    wear = "condition"
    sized_by = "the number of conditions or products"

    def phases(self) -> tuple[Phase, ...]:
        return (Phase(WORKING, condition=range(len(self.transitions))),)

    def outcome_count(self) -> int:
        return 2 * self.transitions.size * self.actions

    def outcomes(self) -> Iterator[Outcome]:
        (working,) = self.phases()
        condition, worn = working["condition"], working.each(range(working.size))
        may_produce = condition < working.size - 1
        moves = self.transitions[condition, worn] * may_produce
        for product, price in enumerate(self.prices):
            good = self.yields[condition, product]
            yield Outcome(working, product, moves * good, working.at(condition=worn), price)
            yield Outcome(working, product, moves * (1 - good), working.at(condition=worn), 0)
        yield Outcome(working, self.actions - 1, 1, working.at(condition=0), -self.cleaning_cost)
