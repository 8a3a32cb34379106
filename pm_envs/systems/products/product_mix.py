"""The multi-product machine with a mix to meet: Sloan and Shanthikumar (2000), section 3.4.

A product's lead is its good units less its share of all good units. A product whose lead has reached
`max_lead` is masked, so leads stay bounded and every policy meets the mix in the long run.
"""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from pydantic import model_validator

from pm_envs.core import rendering
from pm_envs.core.compiled import categorical, compiled, inlined, new_streams, uniform
from pm_envs.core.parameters import Positive, Stochastic, require_shape
from pm_envs.core.system import Batch, System
from pm_envs.systems.products.product_yield import Products

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SIZE = 1_000_000  # Conditions squared times products: the entries of the LP.


class ProductMix(Products, System):
    """The multi-product machine, which must deliver good units in given proportions."""

    paper = "Sloan and Shanthikumar (2000)"
    criterion = "average"

    mix: Stochastic = np.full(4, 0.25)
    """Each product's share of all good units."""
    max_lead: Positive = 20
    """How many good units a product may get ahead of its share."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check()
        require_shape("mix", self.mix, self.prices.shape)
        impossible = (self.mix > 0) & ~self.yields.any(axis=0)
        if impossible.any():
            raise ValueError(f"mix: product {impossible.argmax()} must have share 0, as its yields are all 0")
        if (size := self.transitions.size * len(self.prices)) > MAX_SIZE:
            raise ValueError(f"model too large: conditions² * products is {size:,}, limit {MAX_SIZE:,}")
        return self

    def observation_space(self) -> spaces.Box:
        conditions, products = self.yields.shape
        low = np.append(np.zeros(conditions), np.full(products, -products))
        return spaces.Box(low.astype(np.float32), np.ones(len(low), np.float32))

    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(len(self.prices) + 1)

    def batch(self, n: int) -> "MixBatch":
        return MixBatch(self, n)


class _Rules(NamedTuple):
    """The parameters, in a form that compiled code takes."""

    transitions: np.ndarray
    yields: np.ndarray
    prices: np.ndarray
    mix: np.ndarray
    cleaning_cost: float
    max_lead: float


@inlined
def _advance(
    rules: _Rules, conditions: np.ndarray, leads: np.ndarray, streams: np.ndarray, i: int, action: int
) -> float:
    """Step copy `i`, and return its reward."""
    condition, products = conditions[i], len(rules.prices)
    if action == products or condition == len(rules.transitions) - 1:
        conditions[i] = 0
        return -rules.cleaning_cost
    is_open = leads[i, action] < rules.max_lead
    product = action if is_open else int(np.argmin(leads[i]))  # The fallback is the one furthest behind.
    conditions[i] = categorical(streams, i, rules.transitions[condition])
    if uniform(streams, i) >= rules.yields[condition, product]:
        return 0.0
    for k in range(products):
        leads[i, k] += (k == product) - rules.mix[k]
    return rules.prices[product]


@compiled
def _step(
    rules: _Rules,
    conditions: np.ndarray,
    leads: np.ndarray,
    streams: np.ndarray,
    actions: np.ndarray,
    active: np.ndarray,
) -> np.ndarray:
    rewards = np.zeros(len(actions))
    for i in range(len(actions)):
        if active[i]:
            rewards[i] = _advance(rules, conditions, leads, streams, i, actions[i])
    return rewards


@compiled
def _follow(
    rules: _Rules,
    conditions: np.ndarray,
    leads: np.ndarray,
    streams: np.ndarray,
    chances: np.ndarray,
    steps: int,
) -> np.ndarray:
    totals = np.zeros(len(conditions))
    for i in range(len(conditions)):
        for _ in range(steps):
            action = categorical(streams, i, chances[conditions[i]])
            totals[i] += _advance(rules, conditions, leads, streams, i, action)
    return totals


@compiled
def _observe(conditions: np.ndarray, leads: np.ndarray, levels: int, max_lead: float) -> np.ndarray:
    observations = np.zeros((len(leads), levels + leads.shape[1]), np.float32)
    for i in range(len(leads)):
        observations[i, conditions[i]] = 1.0
        for k in range(leads.shape[1]):
            observations[i, levels + k] = leads[i, k] / (max_lead + 1.0)
    return observations


@compiled
def _masks(conditions: np.ndarray, leads: np.ndarray, levels: int, max_lead: float) -> np.ndarray:
    masks = np.ones((len(leads), leads.shape[1] + 1), np.bool_)
    for i in range(len(leads)):
        for k in range(leads.shape[1]):
            masks[i, k] = leads[i, k] < max_lead and conditions[i] < levels - 1
    return masks


class MixBatch(Batch):
    """Copies of ProductMix, each with its condition, its leads and its stream of random numbers."""

    def __init__(self, system: ProductMix, n: int) -> None:
        self._rules = _Rules(
            transitions=np.array(system.transitions),
            yields=np.array(system.yields),
            prices=np.array(system.prices),
            mix=np.array(system.mix),
            cleaning_cost=float(system.cleaning_cost),
            max_lead=float(system.max_lead),
        )
        self.conditions = np.zeros(n, np.int64)
        self.leads = np.zeros((n, len(system.prices)))
        self.streams = np.zeros(n, np.uint64)

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        self.conditions[which] = self.leads[which] = 0
        self.streams[which] = new_streams(rng, int(which.sum()))

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rewards = _step(self._rules, self.conditions, self.leads, self.streams, actions, active)
        return rewards, np.zeros(len(actions), bool)

    def follow(self, chances: np.ndarray, steps: int) -> np.ndarray:
        """Each copy's total reward over many steps, with actions drawn from a row for each condition."""
        return _follow(self._rules, self.conditions, self.leads, self.streams, chances, steps)

    def observe(self) -> np.ndarray:
        return _observe(self.conditions, self.leads, len(self._rules.yields), self._rules.max_lead)

    def masks(self) -> np.ndarray:
        return _masks(self.conditions, self.leads, len(self._rules.yields), self._rules.max_lead)

    def info(self) -> dict[str, np.ndarray]:
        return {"condition": self.conditions.copy(), "leads": self.leads.copy()}

    def draw(self, figure: "Figure", i: int) -> None:
        worst, reach = len(self._rules.yields) - 1, max(self._rules.max_lead + 1, -self.leads[i].min())
        gauges = {f"lead of product {k}": (lead, -reach, reach) for k, lead in enumerate(self.leads[i, :6])}
        gauges = {"condition": (self.conditions[i], 0, worst), **gauges}
        rendering.draw_gauges(figure, "working", rendering.RUN_COLOUR, gauges)
