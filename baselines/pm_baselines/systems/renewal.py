"""The long-run cost of replacing at a given age, in continuous time: Yao (2003), section 3.2.

A cycle runs from one renewal to the next. With the survival function S and PM at age T, it ends in a PM with
the chance S(T), and otherwise in a failure. Its mean uptime is the integral of S from 0 to T. The cost a unit
of time is a cycle's mean cost over its mean length (equations 3.12 and 3.13).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pm_envs.core.durations import Duration

QUADRATURE_NODES = 16


class Lifetime(NamedTuple):
    """A time to failure."""

    survival: Callable[[np.ndarray], np.ndarray]
    """The chance of reaching each age."""
    mean: float
    knots: np.ndarray
    """Ages from 0 up, between which `survival` is smooth and changes little."""
    is_smooth: bool
    """False if failures happen only at the knots."""


def smooth_lifetime(duration: Duration) -> Lifetime:
    """Return a lifetime with a density. Its knots are about 600 quantiles, which crowd in the tails."""
    law, tail = duration.distribution(), np.geomspace(1e-12, 0.5, 200)
    knots = np.unique([0, *law.ppf([0, *tail, *np.linspace(0.005, 0.995, 199)]), *law.isf(tail)])
    return Lifetime(law.sf, duration.moment(1), knots, is_smooth=True)


def stepped_lifetime(hazards: np.ndarray, step: float) -> Lifetime:
    """Return the lifetime that fails at the end of each step with these chances. The last holds for ever."""
    alive = np.append(1, (1 - hazards).cumprod())

    def survival(age: np.ndarray) -> np.ndarray:
        # A PM at the very end of a step forestalls that step's failure.
        steps_survived = np.ceil(age / step - 1 - 1e-9).clip(0).astype(int)
        listed_steps = np.minimum(steps_survived, len(hazards))
        return alive[listed_steps] * (1 - hazards[-1]) ** (steps_survived - listed_steps)

    later_steps = 0.0
    if alive[-1] > 0:
        later_steps = alive[-1] / hazards[-1] if hazards[-1] > 0 else math.inf
    mean = step * (alive[:-1].sum() + later_steps)
    return Lifetime(survival, mean, step * np.arange(len(alive)), is_smooth=False)


class Repair(NamedTuple):
    """The mean cost, in all, and the mean length of a PM or of a repair after a failure."""

    cost: float
    time: float


class Renewal:
    """A machine that each PM and each repair makes new.

    Args:
        lifetime: Its time to failure.
        pm: What a PM takes.
        cm: What a failure takes.
    """

    def __init__(self, lifetime: Lifetime, pm: Repair, cm: Repair) -> None:
        self.lifetime, self.pm, self.cm = lifetime, pm, cm
        knots = lifetime.knots
        self._uptimes = np.append(0, integrals(lifetime.survival, knots[:-1], knots[1:]).cumsum())

    def cycle(self, age: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean cost and the mean length of a cycle, for each of some finite PM ages."""
        ages, knots, survival = np.asarray(age, float), self.lifetime.knots, self.lifetime.survival
        knot_below = np.searchsorted(knots, ages, side="right") - 1
        uptime = self._uptimes[knot_below] + integrals(survival, knots[knot_below], ages)
        survives = survival(ages)
        cost = survives * self.pm.cost + (1 - survives) * self.cm.cost
        return cost, uptime + survives * self.pm.time + (1 - survives) * self.cm.time

    def cost_rate(self, age: ArrayLike) -> Any:
        """Return the cost a unit of time, for each of some finite PM ages."""
        cost, length = self.cycle(age)
        # A PM that takes no time, at age 0, would be done endlessly.
        return np.divide(cost, length, out=np.full(np.shape(cost), np.inf), where=length > 0)[()]

    def run_to_failure_rate(self) -> float:
        """Return the cost a unit of time with no PM."""
        return self.cm.cost / (self.lifetime.mean + self.cm.time)

    def best_age(self) -> tuple[float, float]:
        """Return the best PM age, which may be 0 or infinite, and its cost a unit of time."""
        from scipy.optimize import minimize_scalar  # Slow to import.

        knots = self.lifetime.knots
        best_knot = int(self.cost_rate(knots).argmin())
        age = float(knots[best_knot])
        if self.lifetime.is_smooth and best_knot > 0:
            around = knots[best_knot - 1], knots[min(best_knot + 1, len(knots) - 1)]
            options = {"xatol": 1e-12 * age}
            refined = minimize_scalar(self.cost_rate, bounds=around, method="bounded", options=options)
            age = min(age, float(refined.x), key=self.cost_rate)

        # The two ends win ties, which rounding would otherwise give to an age next to them.
        rate = float(self.cost_rate(age))
        rates_of_ends = {math.inf: self.run_to_failure_rate(), 0.0: float(self.cost_rate(0))}
        best_end = min(rates_of_ends, key=lambda end: rates_of_ends[end])
        if rates_of_ends[best_end] <= rate * (1 + 1e-11):
            return best_end, rates_of_ends[best_end]
        return age, rate


def integrals(function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Integrate by Gauss-Legendre quadrature, over each of many intervals on which the function is smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    half_widths = np.asarray(high - low) / 2
    points = np.asarray(low)[..., None] + half_widths[..., None] * (1 + nodes)
    return function(points) @ weights * half_widths
