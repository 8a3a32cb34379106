"""What is best in each pm_envs environment, and how good a policy is."""

from pkgutil import resolve_name
from typing import Any

import pm_baselines.systems  # noqa: F401 - registers the baselines.
from pm_baselines.api import evaluate, policies, solve
from pm_baselines.core.results import Score, Solution

# Functions of one family, imported on first use to keep start-up short.
_LAZY = {
    "control_limit_policy": "systems.finite.baseline",
    "best_replacement_age": "systems.age_replacement",
    "time_window_cost": "systems.age_replacement",
    "time_window_policy": "systems.age_replacement",
    "trigger_policy": "systems.cluster.triggers",
    "solve_pomdp": "pomdp",
    "write_pomdp": "pomdp",
}

__all__ = ["Score", "Solution", "evaluate", "policies", "solve"]
__all__ += list(_LAZY)


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return resolve_name(f"pm_baselines.{_LAZY[name]}:{name}")
    raise AttributeError(f"module 'pm_baselines' has no attribute {name!r}")
