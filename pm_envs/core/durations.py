"""Random durations, given as a dict with `kind` and its numbers."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_serializer, model_validator

from pm_envs.core.compiled import exponential, gamma, in_place, normal, uniform
from pm_envs.core.parameters import NonNegative, Parameters, Positive

_NUMBERS = {
    "constant": ("value",),
    "exponential": ("mean",),
    "uniform": ("low", "high"),
    "erlang": ("mean", "shape"),
    "gamma": ("mean", "shape"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mean", "sd"),
}
_CONSTANT, _UNIFORM, _GAMMA, _WEIBULL, _LOGNORMAL = range(5)


class Duration(Parameters):
    """A duration's distribution. A bare number stands for a constant."""

    kind: Literal["constant", "exponential", "uniform", "erlang", "gamma", "weibull", "lognormal"]
    value: Positive | None = None
    mean: Positive | None = None
    low: NonNegative | None = None
    high: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    sd: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"kind": "constant", "value": given} if isinstance(given, int | float | np.number) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name, value in self if value is not None and name != "kind"]
        if set(given) != set(needed := _NUMBERS[self.kind]):
            raise ValueError(f"{self.kind} takes {' and '.join(needed)}, got {', '.join(given) or 'nothing'}")
        if self.kind == "uniform" and self._numbers[0] >= self._numbers[1]:
            raise ValueError(f"low must be below high, got {self.low} and {self.high}")
        if self.shape is not None and not 0.1 <= self.shape <= 1000:
            raise ValueError(f"shape must lie in [0.1, 1000], got {self.shape}")
        if self.kind == "lognormal" and not 1e-6 <= self._numbers[1] / self._numbers[0] <= 1000:
            raise ValueError(f"sd over mean must lie in [1e-6, 1000], got {self.sd} over {self.mean}")
        if self.kind == "erlang" and self._numbers[1] % 1:
            raise ValueError(f"an Erlang shape must be whole (gamma takes any), got {self.shape}")
        return self

    @model_serializer
    def _as_given(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}

    @property
    def _numbers(self) -> list[float]:
        return [getattr(self, name) for name in _NUMBERS[self.kind]]

    @property
    def code(self) -> np.ndarray:
        """Three numbers from which compiled code can `sample`."""
        a, b = self._numbers[0], self._numbers[-1]
        log_variance = math.log1p((b / a) ** 2) if self.kind == "lognormal" else 0.0
        match self.kind:
            case "constant":
                return np.array([_CONSTANT, a, 0.0])
            case "uniform":
                return np.array([_UNIFORM, a, b - a])
            case "exponential":
                return np.array([_WEIBULL, 1.0, a])
            case "erlang" | "gamma":
                return np.array([_GAMMA, b, a / b])
            case "weibull":
                return np.array([_WEIBULL, a, b])
            case "lognormal":
                return np.array([_LOGNORMAL, math.sqrt(log_variance), a * math.exp(-log_variance / 2)])

    def moment(self, order: int) -> float:
        """E[T ** order]; order 1 gives the mean, for every kind."""
        family, a, b = self.code.tolist()
        if family == _CONSTANT:
            return a**order
        if family == _UNIFORM:
            return sum(a**k * (a + b) ** (order - k) for k in range(order + 1)) / (order + 1)
        if family == _GAMMA:
            return math.prod(a + k for k in range(order)) * b**order
        if family == _WEIBULL:
            return math.gamma(1 + order / a) * b**order
        return math.exp((order * a) ** 2 / 2) * b**order

    def distribution(self) -> Any:
        """The same distribution as a frozen one of SciPy's."""
        from scipy import stats  # Slow to import, and most systems never need it.

        family, a, b = self.code.tolist()
        if family == _CONSTANT:
            return stats.rv_discrete(values=([0], [1.0]))(loc=a)
        if family == _UNIFORM:
            return stats.uniform(a, b)
        return {_GAMMA: stats.gamma, _WEIBULL: stats.weibull_min, _LOGNORMAL: stats.lognorm}[family](a, 0, b)


@in_place
def sample(streams: np.ndarray, i: int, code: np.ndarray) -> float:
    """One draw, on stream `i`, of the duration with this `Duration.code`."""
    family, a, b = code[0], code[1], code[2]
    if family == _CONSTANT:
        return a
    if family == _UNIFORM:
        return a + b * uniform(streams, i)
    if family == _GAMMA:
        return b * gamma(streams, i, a)
    if family == _WEIBULL:
        draw = exponential(streams, i)
        return b * (draw if a == 1.0 else draw ** (1.0 / a))  # A power takes as long as the draw.
    return b * math.exp(a * normal(streams, i))
