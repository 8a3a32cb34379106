"""Age replacement in continuous time, and the time-window policy: Yao (2003), section 3.2."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.core.registry import baseline_of
from pm_baselines.systems.finite.baseline import FiniteBaseline
from pm_baselines.systems.finite.policies import TablePolicy
from pm_envs.systems.age_replacement import PM, RUN, AgeReplacement


class AgeReplacementBaseline(FiniteBaseline[AgeReplacement]):
    def policies(self) -> dict[str, Policy]:
        """Adds a window from half of the best age to one and a half times it."""
        age, _ = best_replacement_age(self.system)
        age = min(age, self.system.ages * self.system.time_step)
        return super().policies() | {"time_window": time_window_policy(self.system, age / 2, 1.5 * age)}


def _system(env: Any) -> AgeReplacement:
    system = baseline_of(env).system
    if not isinstance(system, AgeReplacement):
        raise ValueError(f"env: must be AgeReplacement-v0, got {type(system).__name__}")
    return system


class _Cycle:
    """The expected cost and length of a renewal cycle with PM at a given age (equations 3.12 and 3.13)."""

    def __init__(self, system: AgeReplacement) -> None:
        self.system = system
        self.survival: Callable[[Any], Any]
        lifetime = system.lifetime
        self.smooth = lifetime is not None and lifetime.kind != "constant"
        if lifetime is not None and self.smooth:
            law = lifetime.distribution()
            tail = np.geomspace(1e-12, 0.5, 200)
            self.survival, self.mean = law.sf, lifetime.moment(1)
            self.knots = np.unique([0, *law.ppf([0, *tail, *np.linspace(0.005, 0.995, 199)]), *law.isf(tail)])
        else:
            hazards = system.hazards if lifetime is None else np.ones(1)
            step = system.time_step if lifetime is None else lifetime.moment(1)
            alive = np.append(1, (1 - hazards).cumprod())
            last = hazards[-1]
            # A failure comes at the end of its step, and a PM at that instant forestalls it.
            self.survival = lambda age: (
                alive[np.minimum(done := np.ceil(age / step - 1 - 1e-9).clip(0).astype(int), len(hazards))]
                * (1 - last) ** (done - len(hazards)).clip(0)
            )
            self.knots = step * np.arange(len(alive))
            self.mean = step * (
                alive[:-1].sum() + (0 if not alive[-1] else alive[-1] / last if last else math.inf)
            )
        self._uptimes = np.append(0, _integrals(self.survival, self.knots[:-1], self.knots[1:]).cumsum())

    def at(self, age: Any) -> tuple[Any, Any]:
        age = np.asarray(age, float)
        below = np.searchsorted(self.knots, age, side="right") - 1
        return self._of(
            self.survival(age), self._uptimes[below] + _integrals(self.survival, self.knots[below], age)
        )

    def rate(self, age: Any) -> Any:
        return np.divide(*self.at(age))

    def rate_without_pm(self) -> float:
        cost, length = self._of(0, self.mean)
        return cost / length

    def _of(self, survives: Any, uptime: Any) -> tuple[Any, Any]:
        system = self.system
        pm_time, cm_time = system.pm_time.moment(1), system.cm_time.moment(1)
        pm, cm = (
            system.pm_cost + system.pm_cost_rate * pm_time,
            system.cm_cost + system.cm_cost_rate * cm_time,
        )
        return survives * pm + (1 - survives) * cm, uptime + survives * pm_time + (1 - survives) * cm_time


def _integrals(function: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """Gauss-Legendre quadrature over each of many intervals on which the function is smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.asarray(high - low) / 2
    return function(np.asarray(low)[..., None] + half[..., None] * (1 + nodes)) @ weights * half


def best_replacement_age(env: Any) -> tuple[float, float]:
    """The best PM age in continuous time and its cost a unit of time; the age may be 0 or infinite.

    For a lifetime with jumps, an age at a jump means PM just before it.
    """
    from scipy.optimize import minimize_scalar

    cycle = _Cycle(_system(env))
    best = int(cycle.rate(cycle.knots).argmin())
    age = float(cycle.knots[best])
    if cycle.smooth and best > 0:
        around = cycle.knots[best - 1], cycle.knots[min(best + 1, len(cycle.knots) - 1)]
        refined = minimize_scalar(cycle.rate, bounds=around, method="bounded", options={"xatol": 1e-12 * age})
        age = min(age, float(refined.x), key=cycle.rate)
    # The two ends win ties, which rounding would otherwise give to an age next to them.
    ends = min([(math.inf, cycle.rate_without_pm()), (0.0, float(cycle.rate(0)))], key=lambda end: end[1])
    return ends if ends[1] <= cycle.rate(age) * (1 + 1e-11) else (age, float(cycle.rate(age)))


def _check_window(start: float, end: float) -> None:
    if not 0 <= start <= end < math.inf:
        raise ValueError(f"start and end: must be finite, with 0 <= start <= end, got {start} and {end}")


def time_window_cost(env: Any, start: float, end: float) -> float:
    """The cost a unit of time, in continuous time, of PM at a uniformly random age (equation 3.11)."""
    _check_window(start, end)
    cycle = _Cycle(_system(env))
    if start == end:
        return float(cycle.rate(start))
    inner = cycle.knots[(start < cycle.knots) & (cycle.knots < end)]
    edges = np.union1d(inner, np.linspace(start, end, 33))
    cost, length = _integrals(lambda age: np.array(cycle.at(age)), edges[:-1], edges[1:]).sum(axis=1)
    return float(cost / length)


def time_window_policy(env: Any, start: float, end: float) -> Policy:
    """The same policy on the environment's grid: PM at the step nearest to a uniformly random age."""
    _check_window(start, end)
    system = _system(env)
    edges = (np.arange(system.ages + 1) - 0.5) * system.time_step
    later = np.clip((end - edges) / (end - start), 0, 1) if start < end else (edges <= start).astype(float)
    waits = np.divide(later[1:], later[:-1], out=np.zeros(system.ages), where=later[:-1] > 0)
    chances = np.zeros(system.table.rewards.shape)
    chances[:, RUN] = np.append(waits, [1, 1])
    chances[:, PM] = 1 - chances[:, RUN]
    return TablePolicy(system, chances)
