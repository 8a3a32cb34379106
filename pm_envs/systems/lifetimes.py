"""What the age-based systems of Yao (2003) share: a chance of failure at each age."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import model_validator

from pm_envs.core.durations import Duration
from pm_envs.core.finite import FiniteSystem
from pm_envs.core.parameters import Positive, Probabilities, require_shape

SURVIVAL_CUTOFF = 1e-12


def weibull_failure_probs(shape: float, scale: float, step: float, ages: int) -> list[float]:
    """A Weibull lifetime's chance of ending in each step, with failure certain in the last."""
    hazard = (np.arange(ages) * step / scale) ** shape
    return [*(-np.expm1(-np.diff(hazard))).tolist(), 1.0]


class AgeBased(FiniteSystem):
    """A system that takes `failure_probs`, or a `lifetime` and a `time_step`."""

    paper = "Yao (2003)"
    wear = "age"
    alternatives: ClassVar[list[tuple[str, Any, str]]]
    """(name, default, rival): at most one of the two may be given, and the default holds if neither is."""

    failure_probs: Probabilities | None = None
    """Chance that a period or job begun at each age ends in failure; the last holds for later ages."""
    lifetime: Duration | None = None
    """The time to failure, instead of failure_probs."""
    time_step: Positive | None = None
    """How much of the lifetime one period or job uses up; 1 unless given."""

    @model_validator(mode="before")
    @classmethod
    def _one_of_each(cls, values: Any) -> Any:
        values = dict(values)
        for name, default, rival in cls.alternatives:
            if values.get(name) is not None and values.get(rival) is not None:
                raise ValueError(f"{name}: give it or {rival}, got both")
            if values.get(name) is None and values.get(rival) is None:
                values[name] = default
        return values

    def check(self) -> None:
        if self.failure_probs is not None:
            require_shape("failure_probs", self.failure_probs, ("ages",))
            if self.time_step is not None and self.criterion != "average":
                raise ValueError(
                    f"time_step: applies only together with a lifetime, got {self.time_step} alone"
                )

    @cached_property
    def ages(self) -> int:
        if self.lifetime is None:
            return len(self.hazards)
        last = self.lifetime.distribution().isf(SURVIVAL_CUTOFF) / (self.time_step or 1.0)
        return max(int(np.ceil(min(last, 1e18) - 1e-9)), 1)

    @cached_property
    def hazards(self) -> np.ndarray:
        """The chance of failure at each age, whichever way it was given."""
        if self.lifetime is None:
            assert self.failure_probs is not None
            return self.failure_probs
        log_survival = self.lifetime.distribution().logsf(np.arange(self.ages) * (self.time_step or 1.0))
        return np.append(np.abs(np.expm1(np.diff(log_survival))), 1.0)
