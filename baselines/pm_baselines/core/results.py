"""What solving and scoring return. Values are rewards, so a cost is negative."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from pm_baselines.core.policy import Policy

CERTIFIED = 1e-8  # Bounds this close, relative to their size, prove a value optimal.
Z_999 = 3.090232306167813  # The normal quantile of a one-sided 99.9% confidence limit.


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The best policy known, with bounds such that `lower <= optimum <= upper`."""

    policy: Policy = field(repr=False)
    value: float
    """What `policy` earns."""
    lower: float
    """Proven, unless `simulated`: then the 99.9% lower confidence limit of `value`."""
    upper: float
    method: str
    simulated: bool = False
    stderr: float = 0.0
    rounding: float = 0.0
    """The size below which the certificate cannot tell a value from 0."""
    control_limits: np.ndarray | None = None
    """The least wear at which the policy does PM, where it has that form."""
    notes: tuple[str, ...] = ()
    """How to read the result."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt that the model is the one that the user meant; `solve` raises each as a warning."""

    @classmethod
    def of_simulation(cls, estimate: "Estimate", *, upper: float, **fields: Any) -> Self:
        """A solution whose value is simulated, so that `lower` is a confidence limit."""
        value, stderr = estimate.value, estimate.stderr
        lower = min(value - Z_999 * stderr, upper)
        return cls(value=value, simulated=True, stderr=stderr, lower=lower, upper=upper, **fields)

    @property
    def kind(self) -> Literal["exact", "bounds", "best fixed plan"]:
        """What a gap is measured against; `exact` only where the bounds prove `value` optimal."""
        if math.isinf(self.upper):
            return "best fixed plan"
        tight = self.upper - self.lower <= CERTIFIED * abs(self.upper) or self._is_zero
        return "exact" if tight and not self.simulated else "bounds"

    @property
    def _is_zero(self) -> bool:
        return max(abs(self.lower), abs(self.upper)) <= self.rounding

    @property
    def reference(self) -> float:
        """`upper`, or `value` where no finite upper bound is known."""
        return self.value if math.isinf(self.upper) else self.upper

    def gap(self, value: float) -> float:
        """How far a value falls short of the reference, as a share of the reference's size."""
        shortfall = self.reference - value
        if self.reference and not self._is_zero:
            return shortfall / abs(self.reference)
        return 0.0 if abs(value) <= self.rounding else math.copysign(math.inf, shortfall)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a policy earns."""

    value: float
    stderr: float = 0.0
    exact: bool = False
    """True only where no sampling went into `value`."""
    details: dict[str, Any] = field(default_factory=dict)
    """Further figures of the system, as JSON values."""

    @staticmethod
    def of_samples(samples: np.ndarray, **details: Any) -> "Estimate":
        """The mean of independent samples."""
        stderr = float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else math.inf
        return Estimate(value=float(samples.mean()), stderr=stderr, details=details)


@dataclass(frozen=True, kw_only=True)
class Score(Estimate):
    """What a policy earns, and how far that is from the best."""

    gap: float
