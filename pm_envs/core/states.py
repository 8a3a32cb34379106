"""From the number of a finite system's state to its fields and its observation, and back."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pm_envs.core.parameters import unknown
from pm_envs.core.phases import IN_CM, IN_PM, Phase

_FLAG_COLUMNS = {IN_PM: -2, IN_CM: -1}


class StateSpace:
    """The states of a finite system. `FiniteSystem` describes the columns of their observations.

    Args:
        phases: The phases, numbered by `in_order`.
        long_fields: The fields that are also observed on a logarithmic scale.

    Attributes:
        ranges: The least and the greatest value of each field, over all phases and 0.
    """

    def __init__(self, phases: Sequence[Phase], long_fields: Sequence[str]) -> None:
        self._phases = phases
        self._long_fields = long_fields
        self._has_repairs = len(phases) > 1
        self.ranges: dict[str, tuple[int, int]] = {}
        for phase in phases:
            for name, values in phase.fields.items():
                low, high = self.ranges.get(name, (0, 0))
                self.ranges[name] = min(low, values[0]), max(high, values[-1])
        self._scales = {name: max(-low, high, 1) for name, (low, high) in self.ranges.items()}

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """Each field's value in every state, and the state's phase as `repair` if there are several."""
        fields = {}
        for name in self.ranges:
            by_phase = [np.broadcast_to(phase[name], phase.shape).ravel() for phase in self._phases]
            fields[name] = np.concatenate(by_phase, dtype=np.int32)
        if self._has_repairs:
            by_phase = [np.full(phase.size, phase.repair, np.int32) for phase in self._phases]
            fields["repair"] = np.concatenate(by_phase)
        return fields

    @cached_property
    def observations(self) -> np.ndarray:
        """The observation of every state."""
        columns = [self.fields[name] / scale for name, scale in self._scales.items()]
        for name in self._long_fields:
            values = self.fields[name]
            columns.append(np.sign(values) * np.log1p(np.abs(values)) / np.log1p(self._scales[name]))
        if self._has_repairs:
            columns += [self.fields["repair"] == IN_PM, self.fields["repair"] == IN_CM]
        return np.stack(columns, axis=1, dtype=np.float32)

    def observation_space(self) -> spaces.Box:
        """The space of the observations. A column reaches down to -1 only if its field can be negative."""
        lows = []
        for name in [*self.ranges, *self._long_fields]:
            least, _ = self.ranges[name]
            lows.append(-1 if least < 0 else 0)
        if self._has_repairs:
            lows += [0] * len(_FLAG_COLUMNS)
        return spaces.Box(np.array(lows, np.float32), np.ones(len(lows), np.float32))

    def describe(self, state: int) -> str:
        """A state's phase and fields in words."""
        phase = next(phase for phase in self._phases if state < phase.first + phase.size)
        return phase.describe(state)

    def checked_states(self, given: Any, n: int) -> np.ndarray:
        """The states of n copies, from the `state` option of `reset`: rows, or a dict of fields."""
        if isinstance(given, Mapping):
            return self._states_with(given, n)
        states = _whole_numbers("state", given, n)
        count = sum(phase.size for phase in self._phases)
        if (outside := (states < 0) | (states >= count)).any():
            raise ValueError(f"state: must be a row from 0 to {count - 1}, got {states[outside][0]}")
        return states

    def _states_with(self, given: Mapping[str, Any], n: int) -> np.ndarray:
        if unknown_names := given.keys() - self.fields.keys():
            raise ValueError(f"state: {unknown('field', min(map(str, unknown_names)), self.fields)}")
        wanted = {name: _whole_numbers(f"state: {name}", value, n) for name, value in given.items()}
        fields = dict.fromkeys(self.fields, np.zeros(n, np.int64)) | wanted
        working, *repairs = self._phases
        states = np.broadcast_to(working.at(**fields), n)
        for phase in repairs:
            states = np.where(fields["repair"] == phase.repair, phase.at(**fields), states)
        # `at` moves a value into its range, and ignores a field that the phase lacks.
        for name, values in wanted.items():
            if (wrong := self.fields[name][states] != values).any():
                copy = int(wrong.argmax())
                nearest = self.describe(int(states[copy]))
                raise ValueError(f"state: there is none with {name}={values[copy]}; the nearest is {nearest}")
        return states

    def state_of(self, observations: ArrayLike) -> np.ndarray:
        """The numbers of the states that show these observations."""
        given = np.asarray(observations, float)
        columns = self.observations.shape[1]
        if given.shape[-1:] != (columns,):
            raise ValueError(f"observations: must have {columns} columns, got {given.shape}")
        fields = {}
        for column, (name, scale) in enumerate(self._scales.items()):
            fields[name] = np.rint(given[..., column] * scale)
        working, *repairs = self._phases
        states = working.at(**fields)
        for phase in repairs:
            flagged = given[..., _FLAG_COLUMNS[IN_PM if phase.repair == IN_PM else IN_CM]] > 0.5
            states = np.where(flagged, phase.at(**fields), states)
        return states


def _whole_numbers(name: str, given: Any, n: int) -> np.ndarray:
    numbers = np.asarray(given)
    if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (n,)):
        each = f", or one for each of the {n} copies" if n > 1 else ""
        raise ValueError(f"{name}: must be a whole number{each}, got {given!r:.40}")
    return np.broadcast_to(numbers.astype(np.int64), n)
