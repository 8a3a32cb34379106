"""A system with finitely many states: it lists its phases and outcomes, and all else follows from them."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from gymnasium import spaces
from pydantic import model_validator

from pm_envs.core.system import Batch, System
from pm_envs.core.table import IN_CM, IN_PM, Outcome, Phase, Table

if TYPE_CHECKING:
    from pm_envs.core.stepper import AliasTable

MAX_STATES = 4_000_000
MAX_OUTCOMES = 40_000_000


class FiniteSystem(System):
    """A system whose dynamics are a table.

    Its observation has each field over its largest size; then each of `long_fields` on a logarithmic scale;
    then, if it has repair phases, a flag for PM and one for CM.
    """

    wear: ClassVar[str]
    """The field of the working phase on which control limits are set."""
    long_fields: ClassVar[tuple[str, ...]] = ()
    """Fields with a wide range of which the values near 0 matter most."""
    sized_by: ClassVar[str] = "its parameters"
    """The parameters that set the model's size, for the message that refuses it."""

    def check(self) -> None:
        """Raise a ValueError if the parameters do not fit together."""

    @abstractmethod
    def phases(self) -> tuple[Phase, ...]:
        """The states, through `in_order`. Episodes start in the first phase with every field at 0."""

    @abstractmethod
    def outcomes(self) -> Iterator[Outcome]: ...

    @abstractmethod
    def outcome_count(self) -> int:
        """About how many outcomes there are at most, found without listing them."""

    def action_names(self) -> list[str]:
        """Names by action number. Those of preventive actions begin with `PM` or `clean`."""
        return ["run", "PM"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check()
        states = sum(phase.size for phase in self.phases())
        if states > MAX_STATES:
            raise ValueError(
                f"model too large: {states:,} states, limit {MAX_STATES:,}; reduce {self.sized_by}"
            )
        outcomes = max(self.outcome_count(), states * self.actions)
        if outcomes > MAX_OUTCOMES:
            raise ValueError(
                f"model too large: {outcomes:,} outcomes, limit {MAX_OUTCOMES:,}; reduce {self.sized_by}"
            )
        return self

    @property
    def actions(self) -> int:
        return len(self.action_names())

    @cached_property
    def preventive(self) -> np.ndarray:
        """Which actions are maintenance."""
        return np.array([name.startswith(("PM", "clean")) for name in self.action_names()])

    @cached_property
    def table(self) -> Table:
        phases = self.phases()
        start = phases[0].at(**dict.fromkeys(phases[0].fields, 0))
        return Table.build(phases, self.actions, self.outcomes(), int(start))

    @cached_property
    def alias_table(self) -> "AliasTable":
        from pm_envs.core.stepper import alias_table

        return alias_table(self.table)

    @cached_property
    def ranges(self) -> dict[str, tuple[int, int]]:
        """The least and greatest value of each field but `repair`."""
        ranges: dict[str, tuple[int, int]] = {}
        for phase in self.phases():
            for name, values in phase.fields.items():
                low, high = ranges.get(name, (0, 0))
                ranges[name] = min(low, values[0]), max(high, values[-1])
        return ranges

    @cached_property
    def states(self) -> dict[str, np.ndarray]:
        """Each field, `repair` included, in every state."""
        phases = self.phases()
        columns = {
            name: np.concatenate([np.broadcast_to(p[name], p.shape).ravel() for p in phases], dtype=np.int32)
            for name in self.ranges
        }
        if len(phases) > 1:
            columns["repair"] = np.concatenate([np.full(p.size, p.repair, np.int32) for p in phases])
        return columns

    @cached_property
    def _scales(self) -> dict[str, int]:
        return {name: max(-low, high, 1) for name, (low, high) in self.ranges.items()}

    @cached_property
    def observations(self) -> np.ndarray:
        """The observation of every state."""
        states = self.states
        columns = [states[name] / scale for name, scale in self._scales.items()]
        for name in self.long_fields:
            columns.append(
                np.sign(states[name]) * np.log1p(np.abs(states[name])) / np.log1p(self._scales[name])
            )
        if "repair" in states:
            columns += [states["repair"] == IN_PM, states["repair"] == IN_CM]
        return np.stack(columns, axis=1, dtype=np.float32)

    def state_of(self, observations: Any) -> np.ndarray:
        """The numbers of the states that show these observations."""
        seen = np.asarray(observations, float)
        if seen.shape[-1:] != self.observations.shape[1:]:
            raise ValueError(
                f"observations: must have {self.observations.shape[1]} columns, got {seen.shape}"
            )
        fields = {name: np.rint(seen[..., k] * scale) for k, (name, scale) in enumerate(self._scales.items())}
        working, *repairs = self.phases()
        state = working.at(**fields)
        for phase in repairs:
            state = np.where(seen[..., -2 if phase.repair == IN_PM else -1] > 0.5, phase.at(**fields), state)
        return state

    def observation_space(self) -> spaces.Box:
        names = [*self.ranges, *self.long_fields]
        low = [-1 if self.ranges[name][0] < 0 else 0 for name in names] + [0, 0] * (len(self.phases()) > 1)
        return spaces.Box(np.array(low, np.float32), np.ones(len(low), np.float32))

    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.actions)

    def batch(self, n: int) -> Batch:
        from pm_envs.core.stepper import TableBatch

        return TableBatch(self, n)
