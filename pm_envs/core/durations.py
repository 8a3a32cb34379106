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
    """A duration's distribution: a `kind` with the numbers that it takes. A bare number is a constant."""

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
    def _from_any_form(cls, given: Any) -> Any:
        if isinstance(given, int | float | np.number):
            return {"kind": "constant", "value": given}
        if isinstance(given, Duration):  # Also where a subclass is wanted.
            return given.model_dump()
        if isinstance(given, dict) and isinstance(given.get("kind"), str):
            return given | {"kind": given["kind"].strip().lower()}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name, value in self if value is not None and name != "kind"]
        needed = _NUMBERS[self.kind]
        if set(given) != set(needed):
            raise ValueError(f"{self.kind} takes {' and '.join(needed)}, got {', '.join(given) or 'nothing'}")
        if self.shape is not None and not 0.1 <= self.shape <= 1000:
            raise ValueError(f"shape must lie in [0.1, 1000], got {self.shape}")
        match self.kind, self._numbers:
            case "uniform", [low, high] if low >= high:
                raise ValueError(f"low must be below high, got {low} and {high}")
            case "lognormal", [mean, sd] if not 1e-6 <= sd / mean <= 1000:
                raise ValueError(f"sd over mean must lie in [1e-6, 1000], got {sd} over {mean}")
            case "erlang", [_, shape] if shape % 1:
                raise ValueError(f"an Erlang shape must be whole (gamma takes any), got {shape}")
        return self

    @model_serializer
    def _as_given(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}

    @property
    def _numbers(self) -> list[float]:
        return [getattr(self, name) for name in _NUMBERS[self.kind]]

    @property
    def code(self) -> np.ndarray:
        """A family, a shape and a scale as in SciPy, from which compiled code can `sample`.

        A constant and a uniform duration have their least value in place of the shape.
        """
        match self.kind, self._numbers:
            case "uniform", [low, high]:
                return np.array([_UNIFORM, low, high - low])
            case "exponential", [mean]:
                return np.array([_WEIBULL, 1.0, mean])
            case "erlang" | "gamma", [mean, shape]:
                return np.array([_GAMMA, shape, mean / shape])
            case "weibull", [shape, scale]:
                return np.array([_WEIBULL, shape, scale])
            case "lognormal", [mean, sd]:
                log_variance = math.log1p((sd / mean) ** 2)
                return np.array([_LOGNORMAL, math.sqrt(log_variance), mean * math.exp(-log_variance / 2)])
        return np.array([_CONSTANT, self.value, 0.0])

    def moment(self, order: int) -> float:
        """Return the mean of the duration's power of this order. Order 1 gives the mean itself."""
        family, shape, scale = self.code.tolist()
        if family == _CONSTANT:
            return shape**order
        if family == _UNIFORM:
            low, high = shape, shape + scale
            return sum(low**k * high ** (order - k) for k in range(order + 1)) / (order + 1)
        if family == _GAMMA:
            return math.prod(shape + k for k in range(order)) * scale**order
        if family == _WEIBULL:
            return math.gamma(1 + order / shape) * scale**order
        return math.exp((order * shape) ** 2 / 2) * scale**order

    def distribution(self) -> Any:
        """Return the same distribution as a frozen one of SciPy's."""
        from scipy import stats  # Slow to import, and most systems never need it.

        family, shape, scale = self.code.tolist()
        if family == _CONSTANT:
            return stats.rv_discrete(values=([0], [1.0]))(loc=self.value)
        if family == _UNIFORM:
            return stats.uniform(self.low, scale)
        scipy_family = {_GAMMA: stats.gamma, _WEIBULL: stats.weibull_min, _LOGNORMAL: stats.lognorm}[family]
        return scipy_family(shape, scale=scale)


class RepairTime(Duration):
    """A duration that may also be the constant 0."""

    value: NonNegative | None = None


@in_place
def sample(streams: np.ndarray, i: int, code: np.ndarray) -> float:
    """Draw, on stream `i`, a duration with this `Duration.code`."""
    family, shape, scale = code[0], code[1], code[2]
    least = shape
    if family == _CONSTANT:
        return least
    if family == _UNIFORM:
        return least + scale * uniform(streams, i)
    if family == _GAMMA:
        return scale * gamma(streams, i, shape)
    if family == _WEIBULL:
        draw = exponential(streams, i)
        return scale * (draw if shape == 1.0 else draw ** (1.0 / shape))  # A power takes as long as the draw.
    return scale * math.exp(shape * normal(streams, i))
