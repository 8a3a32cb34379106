"""The parameters that all cluster systems share, and the simulator's model made from them."""

import json
from abc import abstractmethod
from functools import cached_property
from importlib.resources import files
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from gymnasium import spaces
from pydantic import BeforeValidator, Field, model_validator

from pm_envs.core.parameters import (
    Count,
    NonNegative,
    Parameters,
    Positive,
    Probabilities,
    Stochastic,
    require_shape,
    unknown,
)
from pm_envs.core.system import Batch, System
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.observation import View, layout_of, view_of
from pm_envs.systems.cluster.state import PRODUCT, STEP, Model, cumulative

CELEN: dict[str, Any] = json.loads(files(__package__).joinpath("celen.json").read_text())
MAX_CHAMBERS = 64  # A set of chambers is one machine word.
MAX_STEPS = 2000
MAX_ENTRIES = 10**7
MAX_LOTS = 10**4
MAX_WAFERS = 10**6


def _named(table: str) -> BeforeValidator:
    def look_up(given: Any) -> Any:
        if isinstance(given, list | tuple) and any(isinstance(entry, str) for entry in given):
            return [look_up(entry) for entry in given]
        if isinstance(given, str) and given not in CELEN[table]:
            raise ValueError(f"must be a matrix or one of {', '.join(CELEN[table])}, got {given!r}")
        return CELEN[table][given] if isinstance(given, str) else given

    return BeforeValidator(look_up)


Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: given.split() if isinstance(given, str) else given)
]


class Operation(Parameters):
    minutes: Positive
    """How long it takes."""
    transitions: Stochastic
    """How it moves the chamber's condition: one matrix, or one for each chamber."""
    yields: Probabilities
    """The chance that the wafer passes, by the condition at the start: one list, or one for each chamber."""


class Product(Parameters):
    route: Names = Field(min_length=1)
    """Its operations, in order."""
    price: NonNegative
    """Earned for a good wafer."""
    penalty: NonNegative = 0
    """Paid for each wafer short of the goal."""


class Process(System):
    """Operations that wear chambers, and the products that need them."""

    paper = "Celen (2016)"

    operations: dict[str, Operation] = Field(default=CELEN["operations"], min_length=1)
    """Each operation's `minutes`, `transitions` and `yields`. The last condition is failure."""
    products: dict[str, Product] = Field(default=CELEN["products"], min_length=1)
    """Each product's `route`, `price` and `penalty`."""
    pm_effect: Annotated[Stochastic, _named("pm_effects")] = Field(default=cast(Any, "MP3"))
    """How a PM moves the condition: MP1 to MP5, a matrix, or one of these for each chamber."""
    pm_cost: NonNegative = 50
    """The cost of a PM."""
    cm_cost: NonNegative = 250
    """The cost of repairing a failed chamber."""

    @property
    @abstractmethod
    def abilities(self) -> tuple[tuple[str, ...], ...]:
        """The operations of each chamber."""

    @property
    @abstractmethod
    def routes(self) -> dict[str, Product]:
        """The products that the simulator knows."""

    @property
    def conditions(self) -> int:
        """The number of conditions, failure included."""
        transitions = next(iter(self.operations.values())).transitions
        return transitions.shape[-1]

    @model_validator(mode="after")
    def _check_process(self) -> Self:
        n, size = len(self.abilities), self.conditions
        for name, product in self.products.items():
            for missing in (operation for operation in product.route if operation not in self.operations):
                raise ValueError(f"products.{name}.route: {unknown('operation', missing, self.operations)}")
        steps = sum(len(product.route) for product in self.products.values())
        if steps > MAX_STEPS:
            raise ValueError(f"products: routes may have {MAX_STEPS:,} steps in all, got {steps:,}")
        if size < 2:
            raise ValueError("operations: transitions need at least 2 conditions, new and failed, got 1")
        if (entries := max(steps, len(self.operations)) * n * size**2) > MAX_ENTRIES:
            rule = f"operations x chambers x conditions^2 may be at most {MAX_ENTRIES:,}"
            raise ValueError(f"operations: {rule}, got {entries:,}")
        for name, operation in self.operations.items():
            require_shape(
                f"operations.{name}.transitions", operation.transitions, (size, size), (n, size, size)
            )
            require_shape(f"operations.{name}.yields", operation.yields, (size,), (n, size))
        require_shape("pm_effect", self.pm_effect, (size, size), (n, size, size))
        if (risk := self.pm_effect[..., :-1, -1].max()) > 0:
            raise ValueError(f"pm_effect: a PM must not fail a working chamber, got a chance of {risk:g}")
        return self

    def _settings(self) -> dict[str, Any]:
        """The fields of `Model` in which the systems differ."""
        return {}

    def _blocks(self) -> dict[str, int]:
        """The width of each block of the observation."""
        n = len(self.abilities)
        blocks = dict.fromkeys(("run_open", "pm_open", "scrap_loss", "failure_risk"), n)
        blocks |= {"step": len(self.model.steps), "condition": n * (self.conditions - 1)}
        return blocks | {"pm_streak": n * self.pm_limit_binds}

    @cached_property
    def model(self) -> Model:
        n, size, numbers = len(self.abilities), self.conditions, {o: k for k, o in enumerate(self.operations)}
        operations = self.operations.values()
        moves = np.array([np.broadcast_to(o.transitions, (n, size, size)) for o in operations], order="C")
        moves = np.concatenate([moves, np.broadcast_to(self.pm_effect, (1, n, size, size))])
        yields = np.array([*(np.broadcast_to(o.yields, (n, size)) for o in operations), np.ones((n, size))])
        settings: dict[str, Any] = {
            "repair_times": np.zeros((n, size, 3)),
            "sequence": np.zeros(1, np.int64),
        } | self._settings()
        emissions = settings.pop("emissions", np.eye(size))
        emissions = np.broadcast_to(emissions, (n, *emissions.shape[-2:])).copy()
        goals = settings.pop("goals", np.zeros(len(self.routes)))
        steps: list[tuple[Any, ...]] = []
        products = []
        for p, product in enumerate(self.routes.values()):
            lots = np.count_nonzero(settings["sequence"] == p)
            products.append((product.price, product.penalty, goals[p], len(steps), lots))
            for place, name in enumerate(product.route, 1):
                able = (np.array([name in own for own in self.abilities], np.int64) << np.arange(n)).sum()
                minutes = self.operations[name].minutes
                steps.append((minutes, product.price, able, numbers[name], p, place == len(product.route)))
        return Model(
            steps=np.array(steps, STEP),
            products=np.array(products, PRODUCT),
            moves=np.ascontiguousarray(moves),
            move_limits=cumulative(moves),
            yields=yields,
            emissions=emissions,
            emission_limits=cumulative(emissions),
            readings=emissions[:, :-1].argmax(axis=1),
            pm_cost=self.pm_cost,
            cm_cost=self.cm_cost,
            **settings,
        )

    @cached_property
    def able(self) -> np.ndarray:
        """Whether each operation can be done in each chamber."""
        return np.array([[name in own for own in self.abilities] for name in self.operations])

    @cached_property
    def pm_limit_binds(self) -> bool:
        """Whether a chamber can still be worn after as many PMs in a row as are allowed."""
        return bool(np.linalg.matrix_power(self.pm_effect > 0, self.conditions)[..., :-1, 1:].any())

    @cached_property
    def layout(self) -> dict[str, slice]:
        """The columns of each block of the observation."""
        return layout_of(self._blocks())

    def blocks(self, observations: Any) -> dict[str, np.ndarray]:
        """A batch of observations, cut into its named blocks."""
        observations = np.asarray(observations)
        require_shape("observations", observations, ("copies", self.features))
        return {name: observations[:, block] for name, block in self.layout.items()}

    @property
    def features(self) -> int:
        return max(block.stop for block in self.layout.values())

    @cached_property
    def view(self) -> View:
        return view_of(self.model, self.layout)

    @property
    def action_count(self) -> int:
        return 2 * len(self.abilities)

    @property
    def pictured(self) -> int:
        """How many activities a picture should show."""
        return 200

    def observation_space(self) -> spaces.Box:
        return spaces.Box(0, 1, (self.features,), np.float32)

    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.action_count)

    def batch(self, n: int) -> Batch:
        return ToolBatch(self, n)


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
        return self.chambers

    @property
    def routes(self) -> dict[str, Product]:
        return self.products

    @property
    def lots(self) -> tuple[str, ...]:
        """The product of each lot."""
        return self.sequence or tuple(self.products) * 4

    @property
    def operation_count(self) -> int:
        """Operations in an episode with no scrap."""
        return self.lot_size * sum(len(self.products[name].route) for name in self.lots)

    @property
    def pictured(self) -> int:
        return 2 * self.operation_count + 100

    @model_validator(mode="after")
    def _check_production(self) -> Self:
        possible = {name for own in self.chambers for name in own}
        for name in sorted(possible - self.operations.keys()):
            raise ValueError(f"chambers: {unknown('operation', name, self.operations)}")
        for name, product in self.products.items():
            for missing in (operation for operation in product.route if operation not in possible):
                raise ValueError(
                    f"chambers: no chamber can do {missing!r}, which the route of {name!r} needs"
                )
        for name in (name for name in self.lots if name not in self.products):
            raise ValueError(f"sequence: {unknown('product', name, self.products)}")
        if (wafers := len(self.lots) * self.lot_size) > MAX_WAFERS:
            raise ValueError(f"lot_size: an episode may have {MAX_WAFERS:,} wafers, got {wafers:,}")
        return self

    def _settings(self) -> dict[str, Any]:
        numbers = {name: p for p, name in enumerate(self.products)}
        sequence = np.array([numbers[name] for name in self.lots], np.int64)
        return super()._settings() | {"sequence": sequence, "lot_size": self.lot_size}

    def _blocks(self) -> dict[str, int]:
        return super()._blocks() | {"price": 1, "progress": 1, "lot_left": 1, "next_lot": len(self.products)}


class Sensed(Process):
    """Chambers whose condition shows only through symbols and scrap."""

    emissions: Annotated[Stochastic, _named("emissions")] = Field(default=cast(Any, "Q3"))
    """The chance of each symbol in each condition: Q1 to Q5, a matrix, or one of these for each chamber."""
    observation: Literal["belief", "symbols"] = "belief"
    """Whether the agent gets the Bayes filter, or only what was seen."""

    @model_validator(mode="after")
    def _check_emissions(self) -> Self:
        size = self.conditions
        require_shape("emissions", self.emissions, (size, "symbols"), (len(self.abilities), size, "symbols"))
        return self

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"hidden": True, "emissions": self.emissions}

    def _blocks(self) -> dict[str, int]:
        n, blocks = len(self.abilities), super()._blocks()
        if self.observation == "belief":
            return blocks | {"paper_belief": blocks["condition"], "reading": n}
        seen = dict.fromkeys(("finished", "scrapped", "failed", "operation"), n)
        return blocks | seen | {"condition": 0, "symbol": n * self.emissions.shape[-1]}
