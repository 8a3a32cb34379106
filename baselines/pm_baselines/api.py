"""Solve, score and list the rivals of any environment."""

import inspect
import warnings
from numbers import Integral
from typing import Any

from pm_baselines.core.policy import Policy
from pm_baselines.core.registry import baseline_of
from pm_baselines.core.results import Score, Solution
from pm_baselines.scoring.estimation import estimate
from pm_envs.core.parameters import Notice, unknown


def solve(env: Any, **options: Any) -> Solution:
    """The best policy known for the environment, with bounds on the optimum.

    The options, such as `method`, are on each environment's page in the manual.
    """
    baseline = baseline_of(env)
    allowed = inspect.signature(baseline.solve).parameters
    for name in options.keys() - allowed:
        raise unknown("solver option", name, allowed or ["none"])
    solution = baseline.solve(**options) if options else baseline.solution
    for message in solution.warnings:
        warnings.warn(message, Notice, stacklevel=2)
    return solution


def evaluate(env: Any, policy: Policy, *, episodes: int | None = None, seed: int = 0) -> Score:
    """What a policy earns, and its gap. `episodes` and `seed` apply where the score is simulated."""
    if episodes is not None and not (isinstance(episodes, Integral) and 2 <= episodes <= 10**6):
        raise ValueError(f"episodes: must be a whole number from 2 to 1,000,000, got {episodes!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed: must be a whole number, 0 or more, got {seed!r}")
    baseline = baseline_of(env)
    earned = estimate(baseline, policy, episodes, seed)
    return Score(**vars(earned), gap=baseline.solution.gap(earned.value))


def policies(env: Any) -> dict[str, Policy]:
    """The environment's naive rule and its paper's policies, by name."""
    return baseline_of(env).policies()
