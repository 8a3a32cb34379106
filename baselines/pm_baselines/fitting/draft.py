"""The parameters of a fit as they are put together, and where each came from."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pm_envs.config import config_text
from pm_envs.config.reader import PLACEHOLDER
from pm_envs.registry import system_class

FEW = 30  # Records; with fewer, a chance of 0.1 is as likely as not to be off by a third.


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What a log says about a system. Nested values have dotted names, such as `operations.etch.yields`."""

    env: str
    parameters: dict[str, Any]
    """All of them, for `gym.make(env, **parameters)`."""
    fitted: dict[str, Any]
    stderr: dict[str, Any]
    """Shaped like the fitted values."""
    placeholders: list[str]
    """Values that neither the log nor the user gave."""
    too_little_data: list[str]
    figures: dict[str, float]
    notes: list[str]

    def config_text(self) -> str:
        """The config file, with each value's origin in a comment."""
        marks = dict.fromkeys(self.placeholders, PLACEHOLDER)
        for name, errors in self.stderr.items():
            rows = [errors] if isinstance(errors, dict) else errors
            lines = (
                ", ".join(f"{k} {v:.2g}" for k, v in row.items())
                if isinstance(row, dict)
                else " ".join(f"{v:.2g}" for v in row)
                for row in rows
            )
            marks[name] = "FITTED. Standard errors:\n" + "\n".join(f"  {line}" for line in lines)
        thin = [f"Too little data: {line}." for line in self.too_little_data]
        return config_text(self.env, self.parameters, marks, "\n".join([*self.notes, *thin]))


@dataclass
class Draft:
    env: str
    given: Mapping[str, Any]
    values: dict[str, Any] = field(init=False)
    fitted: dict[str, Any] = field(default_factory=dict)
    stderr: dict[str, Any] = field(default_factory=dict)
    nested_placeholders: list[str] = field(default_factory=list)
    settled: set[str] = field(default_factory=set)
    """Parameters that follow from the log, though they have no error."""
    thin: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.system = system_class(self.env)
        self.defaults = self.system.checked({}).model_dump(mode="json")
        self.values = copy.deepcopy(dict(self.given))

    def record(self, name: str, value: Any, errors: Any) -> Any:
        """Note a fitted value, and return it as it goes into the parameters."""
        if isinstance(value, np.ndarray):
            value, errors = _rounded(value).tolist(), errors.tolist()
        self.fitted[name], self.stderr[name] = value, errors
        self.settled.add(name.partition(".")[0])
        return value

    def finish(self) -> Fit:
        try:
            parameters = self.system.checked(self.values).model_dump(mode="json")
        except ValueError as error:
            raise ValueError(f"the fitted values do not go with the others: {error}") from None
        rest = [name for name, value in parameters.items() if value is not None and name not in self.given]
        return Fit(
            env=self.env,
            parameters=parameters,
            fitted=self.fitted,
            stderr=self.stderr,
            placeholders=[name for name in rest if name not in self.settled] + self.nested_placeholders,
            too_little_data=self.thin,
            figures=self.figures,
            notes=self.notes,
        )


def _rounded(matrix: np.ndarray) -> np.ndarray:
    """To 7 places, with rows that still sum to 1."""
    rounded = matrix.round(7)
    rounded[np.arange(len(matrix)), matrix.argmax(axis=1)] += 1 - rounded.sum(axis=1)
    return rounded.round(7)


def stretched(values: Any, size: int, axis: int = -1) -> Any:
    """Default values by condition, spread over another number of conditions."""
    if not np.ndim(values):
        return values

    def along(line: np.ndarray) -> np.ndarray:
        return np.interp(np.linspace(0, 1, size), np.linspace(0, 1, len(line)), line)

    return np.apply_along_axis(along, axis, values).round(4).tolist()
