"""The one stepper of finite systems. It samples their table in constant time, by Walker's alias method."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pm_envs.core import rendering
from pm_envs.core.compiled import compiled, in_place, inlined, new_streams, uniform
from pm_envs.core.finite import FiniteSystem
from pm_envs.core.system import Batch
from pm_envs.core.table import Table
from pm_envs.core.views import Views

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPAIRS = [("working", rendering.RUN_COLOUR), ("in PM", rendering.PM_COLOUR), ("in CM", rendering.CM_COLOUR)]

# A slot holds its own outcome, which it gives with the chance `keep`, and that of an alias.
_SLOT = np.dtype([("keep", float), ("rewards", float, 2), ("successors", np.uint32, 2)])


class AliasTable(NamedTuple):
    rows: np.ndarray
    """(states, actions, 2): the first slot and the number of slots, fallbacks applied."""
    slots: np.ndarray
    """One for each outcome."""


@compiled
def _aliases(starts: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vose's construction, row by row."""
    keep = probabilities.copy()
    alias = np.arange(len(keep))
    light = np.empty(np.diff(starts).max(), np.int64)
    heavy = np.empty_like(light)
    for row in range(len(starts) - 1):
        lights = heavies = 0
        for k in range(starts[row], starts[row + 1]):
            keep[k] *= starts[row + 1] - starts[row]
            if keep[k] < 1.0:
                light[lights] = k
                lights += 1
            else:
                heavy[heavies] = k
                heavies += 1
        while lights and heavies:
            short, donor = light[lights - 1], heavy[heavies - 1]
            alias[short] = donor
            keep[donor] -= 1.0 - keep[short]
            if keep[donor] < 1.0:
                light[lights - 1] = donor
                heavies -= 1
            else:
                lights -= 1
    return keep, alias


def alias_table(table: Table) -> AliasTable:
    if (np.abs(table.transitions.sum(axis=1)[table.masks.ravel()] - 1) > 1e-9).any():
        raise ValueError("a system whose outcomes end the episode needs a `batch` of its own")
    keep, alias = _aliases(table.starts, table.probabilities)
    row = np.arange(0, table.masks.size, table.masks.shape[1])[:, None] + table.effective
    rows = np.stack([table.starts[row], table.starts[row + 1] - table.starts[row]], axis=2)
    slots = np.empty(len(keep), _SLOT)
    slots["keep"] = keep
    for name, values in [("rewards", table.payoffs), ("successors", table.successors)]:
        slots[name][:, 0], slots[name][:, 1] = values, values[alias]
    return AliasTable(rows.view(np.uint32), slots)


@inlined
def _slot(rows: np.ndarray, state: int, action: int, u: float) -> tuple[np.uint32, float]:
    """The slot that `u` picks, and its place there. Unsigned indices spare the test for negative ones."""
    place = u * rows[state, np.uint32(action), 1]
    whole = np.uint32(place)
    return rows[state, np.uint32(action), 0] + whole, place - whole


@inlined
def _outcome(slot: Any, place: float) -> tuple[int, float]:
    side = np.uint32(place >= slot.keep)
    return slot.successors[side], slot.rewards[side]


@in_place
def _step_one(
    rows: np.ndarray, slots: np.ndarray, states: np.ndarray, streams: np.ndarray, action: int
) -> float:
    slot, place = _slot(rows, states[0], action, uniform(streams, 0))
    states[0], reward = _outcome(slots[slot], place)
    return reward


@in_place
def _step(
    rows: np.ndarray,
    slots: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    actions: np.ndarray,
    active: np.ndarray,
    rewards: np.ndarray,
) -> None:
    # Two short loops overlap their cache misses. Between them, the two arrays hold slots and places.
    for i in range(len(states)):
        if active[i]:
            states[i], rewards[i] = _slot(rows, states[i], actions[i], uniform(streams, i))
    for i in range(len(states)):
        if active[i]:
            states[i], rewards[i] = _outcome(slots[states[i]], rewards[i])


class TableBatch(Batch):
    """n copies of a finite system, each a state number and a random stream."""

    def __init__(self, system: FiniteSystem, n: int) -> None:
        self.system = system
        self.states = np.full(n, system.table.start, np.uint32)
        self.streams = np.zeros(n, np.uint64)

    # Solving needs none of these, so they wait for the first step.
    @cached_property
    def _alias(self) -> AliasTable:
        return self.system.alias_table

    @cached_property
    def _views(self) -> Views:
        return Views(self.system)

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        (copies,) = which.nonzero()
        self.states[copies], self.streams[copies] = self.system.table.start, new_streams(rng, len(copies))

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rewards = np.zeros(len(actions))
        _step(*self._alias, self.states, self.streams, actions, active, rewards)
        return rewards, np.zeros(len(actions), bool)

    def step_one(self, action: Any) -> tuple[float, bool]:
        rows, slots = self._alias
        return _step_one(rows, slots, self.states, self.streams, action), False

    def view(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self._views.of(self.states)

    def view_one(self) -> tuple[np.ndarray, dict[str, Any]]:
        return self._views.of_one(self.states.item(0))

    def observe(self) -> np.ndarray:
        return self.system.observations.take(self.states, axis=0)

    def masks(self) -> np.ndarray:
        return self.system.table.masks.take(self.states, axis=0)

    def info(self) -> dict[str, np.ndarray]:
        return {name: values.take(self.states) for name, values in self.system.states.items()}

    def describe(self, i: int) -> str:
        state = {name: values[self.states[i]] for name, values in self.system.states.items()}
        doing, _ = _REPAIRS[state.pop("repair", 0)]
        return f"{doing}: " + ", ".join(f"{name} {value}" for name, value in state.items())

    def draw(self, figure: "Figure", i: int) -> None:
        state = {name: values[self.states[i]] for name, values in self.system.states.items()}
        gauges = {name: (state[name], *limits) for name, limits in self.system.ranges.items()}
        doing, colour = _REPAIRS[state.get("repair", 0)]
        rendering.draw_gauges(figure, doing, colour, gauges)
