"""The one stepper of finite systems. It samples their table in constant time, by Walker's alias method."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pm_envs.core import rendering
from pm_envs.core.compiled import compiled, in_place, inlined, new_streams, uniform
from pm_envs.core.finite import FiniteSystem
from pm_envs.core.system import Batch
from pm_envs.core.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPAIRS = [("working", rendering.RUN_COLOUR), ("in PM", rendering.PM_COLOUR), ("in CM", rendering.CM_COLOUR)]


class AliasTable(NamedTuple):
    """A row has one slot for each outcome; a slot holds its own outcome and that of an alias."""

    rows: np.ndarray
    """(states, actions, 2): the first slot and the number of slots, fallbacks applied."""
    odds: np.ndarray
    """(slots, 3): the chance of the slot's own outcome, that outcome's reward, and the alias's reward."""
    successors: np.ndarray
    """(slots, 2): the own outcome's next state, and the alias's."""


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
    return AliasTable(
        np.stack([table.starts[row], table.starts[row + 1] - table.starts[row]], axis=2).view(np.uint32),
        np.stack([keep, table.payoffs, table.payoffs[alias]], axis=1),
        np.stack([table.successors, table.successors[alias]], axis=1).view(np.uint32),
    )


@inlined
def _advance(
    rows: np.ndarray,
    odds: np.ndarray,
    successors: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    i: int,
    action: int,
) -> float:
    """Step copy `i` and return its reward. Unsigned indices spare the test for negative ones."""
    state, choice = states[i], np.uint32(action)
    place = uniform(streams, i) * rows[state, choice, 1]
    whole = np.uint32(place)
    slot = rows[state, choice, 0] + whole
    side = np.uint32(place - whole >= odds[slot, 0])
    states[i] = successors[slot, side]
    return odds[slot, side + np.uint32(1)]


@in_place
def _step_one(
    rows: np.ndarray,
    odds: np.ndarray,
    successors: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    action: int,
) -> float:
    return _advance(rows, odds, successors, states, streams, 0, action)


@in_place
def _step(
    rows: np.ndarray,
    odds: np.ndarray,
    successors: np.ndarray,
    states: np.ndarray,
    streams: np.ndarray,
    actions: np.ndarray,
    active: np.ndarray,
    rewards: np.ndarray,
) -> None:
    for i in range(len(states)):
        if active[i]:
            rewards[i] = _advance(rows, odds, successors, states, streams, i, actions[i])


@compiled
def _copy_records(records: np.ndarray, states: np.ndarray, copies: np.ndarray) -> None:
    for i in range(len(states)):
        copies[i] = records[states[i]]


class _Rows:
    """A table by state. Copying a row as one record of fixed size is several times quicker than `take`."""

    def __init__(self, table: np.ndarray) -> None:
        self.table = table
        self._record = np.dtype([("bytes", f"S{table[0].nbytes}")])
        self._records = table.view(self._record)[:, 0]

    def of(self, states: np.ndarray) -> np.ndarray:
        if len(states) < 512:  # Not worth compiling for.
            return self.table.take(states, axis=0)
        copies = np.empty(len(states), self._record)
        _copy_records(self._records, states, copies)
        return copies.view(self.table.dtype).reshape(len(states), -1)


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
    def _views(self) -> tuple[_Rows, _Rows, _Rows, tuple[str, ...]]:
        states = self.system.states
        fields = np.stack(list(states.values()), axis=1)
        return _Rows(self.system.observations), _Rows(self.system.table.masks), _Rows(fields), tuple(states)

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        (copies,) = which.nonzero()
        self.states[copies], self.streams[copies] = self.system.table.start, new_streams(rng, len(copies))

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rewards = np.zeros(len(actions))
        _step(*self._alias, self.states, self.streams, actions, active, rewards)
        return rewards, np.zeros(len(actions), bool)

    def step_one(self, action: Any) -> tuple[float, bool]:
        rows, odds, successors = self._alias
        return _step_one(rows, odds, successors, self.states, self.streams, action), False

    def view_one(self) -> tuple[np.ndarray, dict[str, Any]]:
        observations, masks, fields, names = self._views
        state = self.states.item(0)
        info = dict(zip(names, fields.table[state].tolist()))  # noqa: B905 - `strict` takes a tenth of a step.
        info["action_mask"] = masks.table[state].copy()
        return observations.table[state].copy(), info

    def observe(self) -> np.ndarray:
        return self._views[0].of(self.states)

    def masks(self) -> np.ndarray:
        return self._views[1].of(self.states)

    def info(self) -> dict[str, np.ndarray]:
        _, _, fields, names = self._views
        return dict(zip(names, fields.of(self.states).T, strict=True))

    def describe(self, i: int) -> str:
        state = {name: values[self.states[i]] for name, values in self.system.states.items()}
        doing, _ = _REPAIRS[state.pop("repair", 0)]
        return f"{doing}: " + ", ".join(f"{name} {value}" for name, value in state.items())

    def draw(self, figure: "Figure", i: int) -> None:
        state = {name: values[self.states[i]] for name, values in self.system.states.items()}
        gauges = {name: (state[name], *limits) for name, limits in self.system.ranges.items()}
        doing, colour = _REPAIRS[state.get("repair", 0)]
        rendering.draw_gauges(figure, doing, colour, gauges)
