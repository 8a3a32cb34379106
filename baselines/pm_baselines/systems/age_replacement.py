"""The baseline of AgeReplacement-v0, with its optimum and its time windows in continuous time."""

import math

import numpy as np

from pm_baselines.core.environments import AnyEnv, system_of
from pm_baselines.core.policy import Policy
from pm_baselines.systems.finite.baseline import FiniteBaseline
from pm_baselines.systems.finite.policies import TablePolicy
from pm_baselines.systems.renewal import Renewal, Repair, integrals, smooth_lifetime, stepped_lifetime
from pm_envs.core import tally
from pm_envs.systems.age_replacement import PM, RUN, AgeReplacement

WINDOW_PIECES = 32  # A window is integrated over at least so many intervals.


class AgeReplacementBaseline(FiniteBaseline[AgeReplacement]):
    """The baseline of AgeReplacement-v0."""

    def policies(self) -> dict[str, Policy]:
        """Add `time_window`, which does PM between half of the best age and one and a half times it."""
        age, _ = best_replacement_age(self.system)
        age = min(age, self.system.ages * self.system.time_step)
        return super().policies() | {"time_window": time_window_policy(self.system, age / 2, 1.5 * age)}


def best_replacement_age(env: AnyEnv) -> tuple[float, float]:
    """Find the best age for a PM in continuous time. Unlike `solve`, this search gives no certificate.

    Args:
        env: An AgeReplacement-v0 environment.

    Returns:
        The age, which may be 0 or infinite, and its cost a unit of time. Where failures happen only at
        certain ages, such an age means a PM just before it.

    Raises:
        ValueError: If the environment is another one.
    """
    return _renewal(_system(env)).best_age()


def time_window_cost(env: AnyEnv, start: float, end: float) -> float:
    """Compute the cost of doing PM at a uniformly random age, in continuous time (Yao 2003, equation 3.11).

    Args:
        env: An AgeReplacement-v0 environment.
        start: The least age of a PM, in units of time.
        end: The greatest.

    Returns:
        The long-run cost a unit of time.

    Raises:
        ValueError: If the environment is another one, or the ages are not finite and in order.
    """
    _check_window(start, end)
    renewal = _renewal(_system(env))
    if start == end:
        return float(renewal.cost_rate(start))
    knots = renewal.lifetime.knots
    edges = np.union1d(knots[(start < knots) & (knots < end)], np.linspace(start, end, WINDOW_PIECES + 1))
    cost, length = integrals(lambda age: np.array(renewal.cycle(age)), edges[:-1], edges[1:]).sum(axis=1)
    return float(cost / length)


def time_window_policy(env: AnyEnv, start: float, end: float) -> Policy:
    """Build the policy that does PM at the step nearest to a uniformly random age.

    Args:
        env: An AgeReplacement-v0 environment.
        start: The least age of a PM, in units of time.
        end: The greatest.

    Returns:
        A policy that gives probabilities, and that `evaluate` scores exactly.

    Raises:
        ValueError: If the environment is another one, or the ages are not finite and in order.
    """
    _check_window(start, end)
    system = _system(env)
    # The ages between two edges are nearest to one step.
    edges = (np.arange(system.ages + 1) - 0.5) * system.time_step
    if start < end:
        pm_is_later = np.clip((end - edges) / (end - start), 0, 1)
    else:
        pm_is_later = (edges <= start).astype(float)
    reaches_step, passes_step = pm_is_later[:-1], pm_is_later[1:]
    runs_on = np.divide(passes_step, reaches_step, out=np.zeros(system.ages), where=reaches_step > 0)

    chances = np.zeros(system.table.rewards.shape)
    chances[:, RUN] = 1  # During a repair there is no choice.
    chances[: system.ages, RUN] = runs_on
    chances[:, PM] = 1 - chances[:, RUN]
    return TablePolicy(system, chances)


def _system(env: AnyEnv) -> AgeReplacement:
    system = system_of(env)
    if not isinstance(system, AgeReplacement):
        raise ValueError(f"env: must be AgeReplacement-v0, got {type(system).__name__}")
    return system


def _renewal(system: AgeReplacement) -> Renewal:
    tally.counts[tally.SOLVER_CALLS] += 1
    if system.lifetime is None:
        lifetime = stepped_lifetime(system.hazards, system.time_step)
    elif system.lifetime.kind == "constant":
        lifetime = stepped_lifetime(np.ones(1), system.lifetime.moment(1))
    else:
        lifetime = smooth_lifetime(system.lifetime)
    pm_time, cm_time = system.pm_time.moment(1), system.cm_time.moment(1)
    return Renewal(
        lifetime,
        pm=Repair(system.pm_cost + system.pm_cost_rate * pm_time, pm_time),
        cm=Repair(system.cm_cost + system.cm_cost_rate * cm_time, cm_time),
    )


def _check_window(start: float, end: float) -> None:
    if not 0 <= start <= end < math.inf:
        raise ValueError(f"start and end: must be finite, with 0 <= start <= end, got {start} and {end}")
