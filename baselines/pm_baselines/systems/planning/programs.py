"""Programs N1 and N2: the fixed plan with the least mean cycle time.

Downtime and disruption are posynomials in the cycles. Sums, products, positive powers and x -> 1 / (1 - x)
keep a function log-convex, so both objectives are convex in the logarithms of the cycles, and a stationary
plan is the best one. Such a plan minimises disruption + price * downtime, where the price is the ratio of
the objective's two slopes. That separates into a square-root rule for each class, which leaves a bisection
on the price, for any number of classes and with no stable plan needed to start from.

The certificate is apart from that rule: the objective's tangent plane in the logarithms lies below it.
"""

import math

import numpy as np

from pm_baselines.systems.planning.formulas import Formulas

_STEP = 1e-40  # Of the complex-step derivative, which has no cancellation.


def best_plan(formulas: Formulas) -> np.ndarray:
    """The best cycles within their bounds, or a ValueError if no plan is stable."""
    require_stable(formulas)
    low, high = -200.0, 200.0  # The price's logarithm.
    for _ in range(70):
        middle = (low + high) / 2
        if _too_low(formulas, math.exp(middle)):
            low = middle
        else:
            high = middle
    return _plan_at(formulas, math.exp(high))


def require_stable(formulas: Formulas) -> None:
    longest = formulas.system.bounds[1]
    if (loading := formulas.loading(longest)) >= 1:
        lowest = f"{loading:.4f}" if math.isfinite(loading) else "infinite"
        raise ValueError(
            f"no plan is stable: the lowest loading that can be reached is {lowest}, with every cycle at its "
            f"max_cycle and PM taking {formulas.downtime(longest):.1%} of the time; it must be below 1"
        )


def cycle_time_bound(formulas: Formulas, plan: np.ndarray) -> float:
    """A figure below which the objective falls for no plan within the bounds, from one stable plan."""
    nudged = plan * (1 + 1j * _STEP * np.eye(len(plan)))
    slopes = formulas.cycle_time_from(formulas.downtime(nudged), formulas.disruption(nudged)).imag / _STEP
    falls = (slopes * np.log(np.array(formulas.system.bounds) / plan)).min(axis=0)
    return float(formulas.cycle_time(plan) + np.minimum(falls, 0).sum())


def _plan_at(formulas: Formulas, price: float) -> np.ndarray:
    setups = formulas.system.setup_times
    plan = np.sqrt(setups**2 + price * setups / formulas.spreads) / formulas.work_rates
    return np.clip(plan, *formulas.system.bounds)


def _too_low(formulas: Formulas, price: float) -> bool:
    plan = _plan_at(formulas, price)
    if formulas.loading(plan) >= 1:
        return True
    downtime, disruption = formulas.downtime(plan), formulas.disruption(plan)
    by_downtime = formulas.cycle_time_from(downtime + 1j * _STEP, disruption).imag
    by_disruption = formulas.cycle_time_from(downtime, disruption + 1j * _STEP).imag
    return bool(price * by_disruption < by_downtime)
