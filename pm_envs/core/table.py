"""A finite system's states, actions and outcomes as sparse arrays: the one statement of its dynamics."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

WORKING, IN_PM, IN_CM = range(3)  # The values of a state's `repair` field.
BLOCK_OUTCOMES = 200_000  # About so many outcomes are sorted at a time.


class Phase:
    """The states of a machine that is working, in PM or in CM: every combination of some fields' values.

    `phase["age"]` is that field in every state, shaped to broadcast. A field given as None is left out: it
    reads as 0 and is ignored in `at`, so one set of equations serves with and without it.
    """

    def __init__(self, repair: int, **fields: range | None) -> None:
        self.repair = repair
        self.fields = {name: values for name, values in fields.items() if values is not None}
        self.shape = tuple(len(values) for values in self.fields.values())
        self.size = math.prod(self.shape)
        self.first = 0  # The number of its first state; `in_order` sets it.

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.fields:
            return np.zeros((1,) * len(self.shape), int)
        return np.arange(self.fields[name].start, self.fields[name].stop).reshape(
            [-1 if field == name else 1 for field in self.fields]
        )

    def at(self, **state: Any) -> np.ndarray:
        """The numbers of the states with these fields. A value past a field's range stays at its end."""
        index = np.zeros((), np.int32)
        for name, values in self.fields.items():
            place = np.clip(state[name], values.start, values.stop - 1) - values.start
            index = index * len(values) + place.astype(np.int32)
        return self.first + index

    def each(self, values: Any) -> np.ndarray:
        """The values on a new leading axis, to state many outcomes or actions at once."""
        return np.reshape(values, (-1,) + (1,) * len(self.shape))

    @property
    def states(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.size, dtype=np.int32).reshape(self.shape)


def in_order(*phases: Phase) -> tuple[Phase, ...]:
    """Number the states of the phases consecutively. The working phase comes first."""
    for before, phase in pairwise(phases):
        phase.first = before.first + before.size
    return phases


class Outcome(NamedTuple):
    """With `probability`, `action` in a state of `phase` leads to state `to` and earns `reward`.

    All of them broadcast against the phase's fields. An action with no outcome in a state is masked there.
    `to=None` ends the episode, which only a system with a stepper of its own may do.
    """

    phase: Phase
    action: Any
    probability: Any
    to: np.ndarray | None
    reward: Any


@dataclass(frozen=True, eq=False)
class Table:
    """Row `state * actions + action` has the outcomes `starts[row]` up to `starts[row + 1]`."""

    starts: np.ndarray
    successors: np.ndarray
    probabilities: np.ndarray
    payoffs: np.ndarray
    """The reward of each outcome."""
    rewards: np.ndarray
    """Expected rewards, (states, actions); minus infinity where the action is masked."""
    start: int
    """The state in which every episode starts."""

    @classmethod
    def build(cls, phases: Sequence[Phase], actions: int, outcomes: Iterable[Outcome], start: int) -> "Table":
        listed = list(outcomes)
        blocks = [block for phase in phases for block in _blocks(phase, actions, listed)]
        counts, successors, probabilities, payoffs, rewards = map(np.concatenate, zip(*blocks, strict=True))
        starts = np.zeros(len(counts) + 1, np.int32)
        np.cumsum(counts, out=starts[1:])
        return cls(starts, successors, probabilities, payoffs, rewards.reshape(-1, actions), int(start))

    @cached_property
    def masks(self) -> np.ndarray:
        """Open actions, (states, actions)."""
        return self.rewards > -np.inf

    @cached_property
    def effective(self) -> np.ndarray:
        """What each action does, (states, actions): itself, or if masked the first open one."""
        actions = np.arange(self.masks.shape[1], dtype=np.int32)
        return np.where(self.masks, actions, self.masks.argmax(axis=1).astype(np.int32)[:, None])

    @cached_property
    def transitions(self) -> Any:
        """The probabilities as a SciPy CSR array of shape (states * actions, states)."""
        from scipy import sparse

        arrays = (self.probabilities.view(), self.successors.view(), self.starts.view())
        for array in arrays:  # Some of SciPy's methods sort in place, which would mix up payoffs.
            array.flags.writeable = False
        return sparse.csr_array(arrays, shape=(self.rewards.size, len(self.rewards)))


def _blocks(phase: Phase, actions: int, outcomes: list[Outcome]) -> Iterator[tuple[np.ndarray, ...]]:
    """The phase's rows, for a few values of its first field at a time, which keeps the work in the cache."""
    states = np.atleast_1d(phase.states)
    spread = [
        (to is None, np.broadcast_arrays(states, action, probability, 0 if to is None else to, reward))
        for source, action, probability, to, reward in outcomes
        if source.first == phase.first
    ]
    step = max(BLOCK_OUTCOMES * len(states) // max(sum(arrays[0].size for _, arrays in spread), 1), 1)
    for low in range(0, len(states), step):
        block = states[low : low + step]
        part: Any = (..., slice(low, low + step), *[slice(None)] * (states.ndim - 1))
        outcomes_here = [(ends, [array[part] for array in arrays]) for ends, arrays in spread]
        yield _rows(int(block.flat[0]), block.size, actions, outcomes_here)


def _rows(
    first: int, states: int, actions: int, outcomes: list[tuple[bool, list[np.ndarray]]]
) -> tuple[np.ndarray, ...]:
    """For consecutive states: the rows' lengths, successors, probabilities, payoffs and expected rewards."""
    rewards, totals = np.zeros(states * actions), np.zeros(states * actions)
    kept = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))]
    for ends, arrays in outcomes:
        possible = arrays[2] > 0
        state, action, probability, to, reward = (array[possible] for array in arrays)
        row = (state - first) * actions + action
        np.add.at(totals, row, probability)
        np.add.at(rewards, row, probability * reward)
        if not ends:
            kept.append((row, to.astype(np.int32), probability, reward))
    _check_totals(first, totals.reshape(-1, actions))
    rewards[totals == 0] = -np.inf
    rows, *columns = map(np.concatenate, zip(*kept, strict=True))
    order = np.argsort(rows, kind="stable")
    lengths = np.bincount(rows, minlength=len(totals)).astype(np.int32)
    return lengths, *(each[order] for each in columns), rewards


def _check_totals(first: int, totals: np.ndarray) -> None:
    if (wrong := (totals != 0) & ~(np.abs(totals - 1) < 1e-9)).any():
        state, action = np.argwhere(wrong)[0]
        raise ValueError(
            f"outcomes of action {action} in state {first + state} sum to {totals[state, action]}, not 1"
        )
    if not (has_action := totals.any(axis=1)).all():
        raise ValueError(f"state {first + has_action.argmin()} has no action")
