"""Where a scored policy loses, for its result and its picture."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pm_baselines.core.environments import AnyEnv
from pm_baselines.core.policy import Policy
from pm_baselines.scoring.estimation import raw_policy

if TYPE_CHECKING:
    from pm_envs.core.finite import FiniteSystem


class Losses(NamedTuple):
    """A policy's loss in each state of a finite system, and its costliest mistakes in words."""

    system: "FiniteSystem"
    by_state: np.ndarray
    mistakes: list[dict[str, Any]]


def losses_of(env: AnyEnv, policy: Policy) -> Losses | None:
    """The losses of a policy whose score was exact, or None where `loss_by_state` would refuse the system."""
    from pm_baselines.systems.finite import losses, policies, truth  # These import SciPy, which is slow.

    with suppress(ValueError):
        baseline, raw = truth.finite_baseline_of(env), raw_policy(env, policy)
        choices = None if raw is None else policies.tabulate(baseline.system, raw)
        if choices is not None:
            by_state = losses.losses_of_choices(baseline, choices)
            return Losses(baseline.system, by_state, losses.costliest_mistakes(baseline, choices, by_state))
    return None
