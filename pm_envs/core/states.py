"""From the number of a finite system's state to its fields and its observation, and back."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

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
