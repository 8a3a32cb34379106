"""The parameters that all cluster systems share, and the simulator's model made from them."""

import json
from abc import abstractmethod
from functools import cached_property
from importlib.resources import files
from typing import Annotated, Any, Self, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from pm_envs.core.parameters import (
    ConditionNames,
    NonNegative,
    Parameters,
    Positive,
    Probabilities,
    Stochastic,
    require_names,
    require_shape,
    unknown,
)
from pm_envs.core.system import System
from pm_envs.systems.cluster.observation import Encoding, encoding_of, layout_of
from pm_envs.systems.cluster.state import PRODUCT, STEP, Model, cumulative

CELEN: dict[str, Any] = json.loads(files(__package__).joinpath("celen.json").read_text(encoding="utf-8"))
"""The tables of Celen (2016), which are the defaults."""
MAX_CHAMBERS = 64  # A set of chambers is one machine word.
MAX_STEPS = 2000
MAX_ENTRIES = 10**7


def named_matrix(table: str) -> BeforeValidator:
    """Return a validator that replaces a name such as "MP3" by its matrix in a table of `CELEN`."""

    def look_up(given: Any) -> Any:
        if isinstance(given, list | tuple) and any(isinstance(entry, str) for entry in given):
            return [look_up(entry) for entry in given]
        if not isinstance(given, str):
            return given
        if given not in CELEN[table]:
            raise ValueError(f"must be a matrix or one of {', '.join(CELEN[table])}, got {given!r}")
        return CELEN[table][given]

    return BeforeValidator(look_up)


def _split_words(given: Any) -> Any:
    return given.split() if isinstance(given, str) else given


Names = Annotated[tuple[str, ...], BeforeValidator(_split_words)]
"""A list of names, or one string with spaces between them."""


class Operation(Parameters):
    """One kind of work that a chamber does on a wafer."""

    minutes: Positive
    """How long it takes."""
    transitions: Stochastic
    """How it moves the chamber's condition: one matrix, or one for each chamber."""
    yields: Probabilities
    """The chance that the wafer passes, by the condition at the start: one list, or one for each chamber."""


class Product(Parameters):
    """One kind of wafer."""

    route: Names = Field(min_length=1)
    """Its operations, in order."""
    price: NonNegative
    """Earned for a good wafer."""
    penalty: NonNegative = 0
    """Paid for each wafer short of the goal."""


class Process(System):
    """Operations that wear chambers, and the products that need them.

    This is the base of all five cluster systems. A subclass says which chambers and products it has, and adds
    to `_model_fields` and `_block_widths`.
    """

    paper = "Celen (2016)"

    operations: dict[str, Operation] = Field(default=CELEN["operations"], min_length=1)
    """Each operation's `minutes`, `transitions` and `yields`. The last condition is failure."""
    products: dict[str, Product] = Field(default=CELEN["products"], min_length=1)
    """Each product's `route`, `price` and `penalty`."""
    pm_effect: Annotated[Stochastic, named_matrix("pm_effects")] = Field(default=cast(Any, "MP3"))
    """How a PM moves the condition: MP1 to MP5, a matrix, or one of these for each chamber."""
    pm_cost: NonNegative = 50
    """The cost of a PM."""
    cm_cost: NonNegative = 250
    """The cost of repairing a failed chamber."""
    condition_names: ConditionNames | None = None
    """What tables call the working conditions, from new to worst; by default 1, 2 and so on."""

    @property
    @abstractmethod
    def abilities(self) -> tuple[tuple[str, ...], ...]:
        """The operations of each chamber."""

    @property
    @abstractmethod
    def simulated_products(self) -> dict[str, Product]:
        """The products that the simulator knows, by name."""

    @property
    def chamber_count(self) -> int:
        """The number of chambers."""
        return len(self.abilities)

    @property
    def conditions(self) -> int:
        """The number of conditions, failure included."""
        first_operation = next(iter(self.operations.values()))
        return first_operation.transitions.shape[-1]

    @model_validator(mode="after")
    def _check_process(self) -> Self:
        for name, product in self.products.items():
            for operation in product.route:
                if operation not in self.operations:
                    cause = unknown("operation", operation, self.operations)
                    raise ValueError(f"products.{name}.route: {cause}")
        self._check_size()
        self._check_matrices()
        require_names("condition_names", self.condition_names, self.conditions - 1)
        return self

    def condition_name(self, number: int) -> int | str:
        """What tables call a working condition, given its number from 1."""
        return self.condition_names[number - 1] if self.condition_names else number

    def _check_size(self) -> None:
        steps = sum(len(product.route) for product in self.products.values())
        if steps > MAX_STEPS:
            raise ValueError(f"products: routes may have {MAX_STEPS:,} steps in all, got {steps:,}")
        if self.conditions < 2:
            raise ValueError("operations: transitions need at least 2 conditions, new and failed, got 1")
        entries = max(steps, len(self.operations)) * self.chamber_count * self.conditions**2
        if entries > MAX_ENTRIES:
            rule = f"operations x chambers x conditions^2 may be at most {MAX_ENTRIES:,}"
            raise ValueError(f"operations: {rule}, got {entries:,}")

    def _check_matrices(self) -> None:
        chambers, size = self.chamber_count, self.conditions
        matrix_shapes = (size, size), (chambers, size, size)
        for name, operation in self.operations.items():
            require_shape(f"operations.{name}.transitions", operation.transitions, *matrix_shapes)
            require_shape(f"operations.{name}.yields", operation.yields, (size,), (chambers, size))
        require_shape("pm_effect", self.pm_effect, *matrix_shapes)
        risk = self.pm_effect[..., :-1, -1].max()
        if risk > 0:
            raise ValueError(f"pm_effect: a PM must not fail a working chamber, got a chance of {risk:g}")

    def _model_fields(self) -> dict[str, Any]:
        """The fields of `Model` that subclasses set. Here: instant repairs, and one endless lot."""
        return {
            "repair_times": np.zeros((self.chamber_count, self.conditions, 3)),
            "sequence": np.zeros(1, np.int64),
        }

    def _emission_matrices(self) -> np.ndarray:
        """The chance of each symbol in each condition. Here the symbol is the condition."""
        return np.eye(self.conditions)

    def _goals(self) -> np.ndarray:
        """The good wafers that are wanted of each product."""
        return np.zeros(len(self.simulated_products))

    def _block_widths(self) -> dict[str, int]:
        """The width of each block of the observation."""
        chambers = self.chamber_count
        widths = dict.fromkeys(("run_open", "pm_open", "scrap_loss", "failure_risk"), chambers)
        widths["step"] = len(self.model.steps)
        widths["condition"] = chambers * (self.conditions - 1)
        if self.pm_limit_binds:
            widths["pm_streak"] = chambers
        return widths

    @cached_property
    def model(self) -> Model:
        """The parameters in the form that the compiled simulator reads."""
        # A PM follows the operations, as one that scraps nothing.
        operations = self.operations.values()
        transitions = self._by_chamber([*(each.transitions for each in operations), self.pm_effect], axes=2)
        yields = self._by_chamber([*(each.yields for each in operations), np.ones(self.conditions)], axes=1)
        (emissions,) = self._by_chamber([self._emission_matrices()], axes=2)
        fields = self._model_fields()
        return Model(
            steps=self._step_records(),
            products=self._product_records(fields["sequence"]),
            transitions=transitions,
            cumulative_transitions=cumulative(transitions),
            yields=yields,
            emissions=emissions,
            cumulative_emissions=cumulative(emissions),
            readings=emissions[:, :-1].argmax(axis=1),
            pm_cost=self.pm_cost,
            cm_cost=self.cm_cost,
            **fields,
        )

    def _by_chamber(self, tables: list[np.ndarray], axes: int) -> np.ndarray:
        """Stack tables of so many axes, each given once for all chambers or once for each."""
        shape = (self.chamber_count, *tables[0].shape[-axes:])
        return np.array([np.broadcast_to(table, shape) for table in tables], order="C")

    def _step_records(self) -> np.ndarray:
        numbers = {name: number for number, name in enumerate(self.operations)}
        chamber_sets = (self.able.astype(np.int64) << np.arange(self.chamber_count)).sum(axis=1)
        records = []
        for product_number, product in enumerate(self.simulated_products.values()):
            for position, name in enumerate(product.route, 1):
                minutes, able = self.operations[name].minutes, chamber_sets[numbers[name]]
                last = position == len(product.route)
                records.append((minutes, product.price, able, numbers[name], product_number, last))
        return np.array(records, STEP)

    def _product_records(self, sequence: np.ndarray) -> np.ndarray:
        products = self.simulated_products.values()
        route_lengths = [len(product.route) for product in products]
        records = np.zeros(len(products), PRODUCT)
        records["price"] = [product.price for product in products]
        records["penalty"] = [product.penalty for product in products]
        records["goal"] = self._goals()
        records["first_step"] = np.cumsum([0, *route_lengths[:-1]])
        records["lots"] = np.bincount(sequence, minlength=len(products))
        return records

    @cached_property
    def able(self) -> np.ndarray:
        """By operation and chamber, whether the chamber can do the operation."""
        return np.array([[name in ability for ability in self.abilities] for name in self.operations])

    @cached_property
    def pm_limit_binds(self) -> bool:
        """Whether a chamber can still be worn after as many PMs in a row as are allowed."""
        reachable = np.linalg.matrix_power(self.pm_effect > 0, self.conditions)
        return bool(reachable[..., :-1, 1:].any())

    @property
    def streak_levels(self) -> int:
        """How many counts of PMs in a row a solver must tell apart."""
        return self.conditions + 1 if self.pm_limit_binds else 1

    @cached_property
    def layout(self) -> dict[str, slice]:
        """The columns of each block of the observation."""
        return layout_of(self._block_widths())

    def blocks(self, observations: ArrayLike) -> dict[str, np.ndarray]:
        """Cut a batch of observations into its named blocks.

        Args:
            observations: An array of shape (copies, features).

        Returns:
            For each name in `layout`, a view of shape (copies, width of the block).

        Raises:
            ValueError: If the observations have another shape.
        """
        rows = np.asarray(observations)
        require_shape("observations", rows, ("copies", self.features))
        return {name: rows[:, columns] for name, columns in self.layout.items()}

    @property
    def features(self) -> int:
        """The length of an observation."""
        return max(columns.stop for columns in self.layout.values())

    @cached_property
    def encoding(self) -> Encoding:
        """What compiled code needs to write observations."""
        return encoding_of(self.model, self.layout)

    @property
    def action_count(self) -> int:
        """The number of actions: a run and a PM for each chamber."""
        return 2 * self.chamber_count

    @property
    def log_length(self) -> int:
        """How many activities a picture should show."""
        return 200

    def observation_space(self) -> spaces.Box:
        """Return the space of `features` numbers in [0, 1]."""
        return spaces.Box(0, 1, (self.features,), np.float32)

    def action_space(self) -> spaces.Discrete:
        """Return the space of `action_count` actions."""
        return spaces.Discrete(self.action_count)
