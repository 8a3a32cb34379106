"""The k-out-of-n system of Bhustali, Morato, Papakonstantinou and Andriotis (2026)."""

from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pydantic import model_validator

from pm_envs.core.parameters import (
    Count,
    Discount,
    NonNegative,
    Parameters,
    Probability,
    Stochastic,
    require_shape,
)
from pm_envs.core.system import System
from pm_envs.systems.components.batch import ComponentsBatch
from pm_envs.systems.components.steps import INSPECT, LEAVE, REPLACE, Model

MAX_COMPONENTS = 6


class Component(Parameters):
    """One component. Condition 0 is new, and the last condition is failure."""

    transitions: Stochastic
    """The chance of each next condition (columns) from each condition (rows) in one period."""
    emissions: Stochastic
    """The chance of each symbol (columns) when a component in each condition (rows) is inspected."""
    start: Stochastic
    """The chance of each condition at the start."""
    replace_cost: NonNegative
    """The cost of a replacement, whether or not it succeeds."""
    inspect_cost: NonNegative
    """The cost of an inspection."""
    replace_success: Probability
    """The chance that a replacement makes the component new. Otherwise it keeps its condition."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shape("transitions", self.transitions, ("conditions", "conditions"))
        if self.conditions < 2:
            raise ValueError("transitions: must have at least 2 conditions, new and failed, got 1")
        require_shape("transitions", self.transitions, (self.conditions, self.conditions))
        require_shape("emissions", self.emissions, (self.conditions, "symbols"))
        require_shape("start", self.start, (self.conditions,))
        return self

    @property
    def conditions(self) -> int:
        """How many conditions it has, failure among them."""
        return len(self.transitions)

    @property
    def symbols(self) -> int:
        """How many symbols an inspection can show."""
        return self.emissions.shape[1]


_PUBLISHED_COMPONENTS: tuple[dict[str, Any], ...] = (
    {
        "transitions": [[0.82, 0.18, 0], [0, 0.87, 0.13], [0, 0, 1]],
        "emissions": [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.05, 0.95]],
        "start": [0.6, 0.4, 0],
        "replace_cost": 50,
        "inspect_cost": 5,
        "replace_success": 0.95,
    },
    {
        "transitions": [[0.72, 0.28, 0], [0, 0.78, 0.22], [0, 0, 1]],
        "emissions": [[0.85, 0.15, 0], [0.075, 0.85, 0.075], [0, 0.1, 0.9]],
        "start": [0.6, 0.4, 0],
        "replace_cost": 30,
        "inspect_cost": 3,
        "replace_success": 0.9,
    },
    {
        "transitions": [[0.79, 0.21, 0], [0, 0.85, 0.15], [0, 0, 1]],
        "emissions": [[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.02, 0.98]],
        "start": [0.6, 0.4, 0],
        "replace_cost": 80,
        "inspect_cost": 8,
        "replace_success": 0.98,
    },
    {
        "transitions": [[0.72, 0.28, 0], [0, 0.78, 0.22], [0, 0, 1]],
        "emissions": [[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0, 1]],
        "start": [0.6, 0.4, 0],
        "replace_cost": 90,
        "inspect_cost": 4,
        "replace_success": 1,
    },
)


def published_parameters(components: int, needed: int) -> dict[str, Any]:
    """Return the parameters of one of the paper's systems.

    Args:
        components: How many components it has: 2, 3 or 4.
        needed: How many of them must work.

    Returns:
        Keywords for `gym.make`.

    Raises:
        ValueError: If the paper has no system with so many components.

    Example:
        .. code-block:: python

            env = gym.make("pm_envs/KOutOfN-v0", **published_parameters(components=4, needed=3))
    """
    if components not in (2, 3, 4):
        raise ValueError(f"components: the published systems have 2, 3 or 4, got {components!r}")
    chosen = [Component.checked(values) for values in _PUBLISHED_COMPONENTS[:components]]
    return {
        "components": [component.model_dump() for component in chosen],
        "needed": needed,
        "failure_cost": 3 * sum(component.replace_cost for component in chosen),
        "setup_cost": 4 if components == 4 else 0,
    }


class KOutOfN(System):
    """Inspect and replace components with hidden wear, of which so many must work."""

    paper = "Bhustali et al. (2026)"
    criterion = "discounted"

    components: tuple[Component, ...] = tuple(map(Component.checked, _PUBLISHED_COMPONENTS[:3]))
    """One to six components, each with its wear, its inspections and its costs."""
    needed: Count = 2
    """How many components must work for the system to work."""
    failure_cost: NonNegative = 480
    """The cost of each period that the system starts down."""
    setup_cost: NonNegative = 0
    """Paid once in each period with any replacement or inspection."""
    discount: Discount = 0.8
    """The discount for each period."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.components)
        if not 1 <= count <= MAX_COMPONENTS:
            raise ValueError(f"components: must have 1 to {MAX_COMPONENTS} entries, got {count}")
        if self.needed > count:
            raise ValueError(f"needed: must be at most the number of components, {count}, got {self.needed}")
        return self

    @cached_property
    def model(self) -> Model:
        """The parameters as the arrays that the compiled step reads."""
        count = len(self.components)
        conditions = [component.conditions for component in self.components]
        transitions = np.zeros((count, max(conditions), max(conditions)))
        emissions = np.zeros((count, max(conditions), max(each.symbols for each in self.components)))
        for index, component in enumerate(self.components):
            transitions[index, : component.conditions, : component.conditions] = component.transitions
            emissions[index, : component.conditions, : component.symbols] = component.emissions

        choices = np.array(list(product((LEAVE, REPLACE, INSPECT), repeat=count)), np.int64)
        replace_costs = (choices == REPLACE) @ [component.replace_cost for component in self.components]
        inspect_costs = (choices == INSPECT) @ [component.inspect_cost for component in self.components]
        setup_costs = np.where((choices == LEAVE).all(axis=1), 0.0, self.setup_cost)
        return Model(
            transitions=transitions,
            emissions=emissions,
            start=np.concatenate([component.start for component in self.components]),
            offsets=np.cumsum([0, *conditions]),
            replace_success=np.array([component.replace_success for component in self.components]),
            choices=choices,
            action_costs=replace_costs + inspect_costs + setup_costs,
            needed=self.needed,
            failure_cost=self.failure_cost,
        )

    def beliefs_of(self, observations: np.ndarray) -> list[np.ndarray]:
        """Split an observation, or a batch of them, into the belief of each component."""
        return np.split(observations, self.model.offsets[1:-1], axis=-1)

    def action_of(self, choices: ArrayLike) -> np.ndarray:
        """Turn a choice for each component (0 leave, 1 replace, 2 inspect) into an action, also in batches.

        Raises:
            ValueError: If the choices are not one of those three numbers for each component.
        """
        given, count = np.asarray(choices), len(self.components)
        if given.shape[-1:] != (count,) or given.dtype.kind not in "iu" or ((given < 0) | (given > 2)).any():
            raise ValueError(f"choices: must be 0, 1 or 2 for each of the {count} components")
        return given @ 3 ** np.arange(count)[::-1]

    def observation_space(self) -> spaces.Box:
        """Return the space of the components' beliefs, one after another."""
        return spaces.Box(0, 1, self.model.start.shape, np.float32)

    def action_space(self) -> spaces.Discrete:
        """Return the space of numbers in base 3 with a digit for each component, the first one leading."""
        return spaces.Discrete(len(self.model.choices))

    def batch(self, n: int) -> ComponentsBatch:
        """Return n copies, to be reset before their first step."""
        return ComponentsBatch(self.model, n)
