"""Any policy of a finite system, read as the control-limit policy that differs least from it.

An *entry* is one value of the working phase's fields other than the wear, and has one limit. With the weights
w(x) of its levels of wear x, and the policy's chances p(x) of a PM, the limit L differs from the policy by::

    sum over x < L of w(x) p(x)  +  sum over x >= L of w(x) (1 - p(x))

The weights are the policy's own visits, and each entry gets the limit for which this is least.
"""

from dataclasses import dataclass, field

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.core.registry import AnyEnv
from pm_baselines.scoring.policies.calling import as_batch_policy
from pm_baselines.systems.finite.baseline import FiniteBaseline
from pm_baselines.systems.finite.limits import wear_axis
from pm_baselines.systems.finite.policies import TablePolicy, exact_choices, tabulate
from pm_baselines.systems.finite.truth import finite_baseline_of, visits_of
from pm_envs.core.finite import FiniteSystem

UNVISITED_WEIGHT = 1e-18  # So the states that the policy never visits only decide between equal limits.
SAME_OPTIMUM = 1e-8  # A control-limit policy with no greater gap is optimal.


@dataclass(frozen=True, kw_only=True, eq=False)
class ControlLimits:
    """A policy as a table of control limits, beside the optimal ones. `control_limits` returns it."""

    limits: np.ndarray
    """The least wear at which PM is done, shaped as `Solution.control_limits`."""
    optimal: np.ndarray
    """The same for the optimal policy."""
    visits: np.ndarray
    """The share of the original's working steps at each entry of `limits`, discounted as the criterion is."""
    policy: TablePolicy = field(repr=False)
    """The policy that has `limits`, and otherwise the original's choices, such as how much to make."""
    violations: float
    """The share of the original's working steps in which one of the two does PM and the other does not."""
    gap: float
    """The exact gap of `policy`."""
    pm_share: float
    """The share of the original's working steps in which it chooses a PM that it could have left."""

    @property
    def distance(self) -> float:
        """The mean distance between `limits` and `optimal`, weighed by `visits`, in levels of wear."""
        return float((self.visits * np.abs(self.limits - self.optimal)).sum())


def control_limits(env: AnyEnv, policy: Policy) -> ControlLimits:
    """Read a policy as a control-limit policy, and set its limits beside the optimal ones.

    The limits are those that differ least from the policy where it spends its time. The optimum plays no part
    in finding them.

    Args:
        env: An environment of a finite system, with any wrappers that the policy needs.
        policy: Any policy that `evaluate` scores exactly.

    Returns:
        The limits, the policy that follows them, and how well that stands for the original.

    Raises:
        ValueError: If the system is not finite, its optimum has no control limits, or the policy has no exact
            score.

    Example:
        .. code-block:: python

            found = pm_baselines.control_limits(env, agent)
            print(found.limits, found.optimal, found.violations, found.gap)
    """
    return limits_of_choices(finite_baseline_of(env), exact_choices(env, policy))


def limits_of_choices(baseline: FiniteBaseline[FiniteSystem], choices: np.ndarray) -> ControlLimits:
    """Return `control_limits` for an action, or a row of action probabilities, in each state."""
    optimal = _optimal_limits(baseline)
    nearest = _Nearest(baseline, choices)
    return ControlLimits(
        limits=nearest.limits,
        optimal=optimal,
        visits=np.atleast_1d(nearest.weights.sum(axis=-1)),
        policy=TablePolicy(baseline.system, nearest.choices),
        violations=nearest.violations,
        gap=baseline.solution.gap(baseline.start_value(nearest.choices)),
        pm_share=nearest.pm_share,
    )


def _optimal_limits(baseline: FiniteBaseline[FiniteSystem]) -> np.ndarray:
    system, solution = baseline.system, baseline.solution
    if not system.preventive.any():
        raise ValueError('env: has no control limits, as no name in action_names begins with "PM" or "clean"')
    if solution.control_limits is not None:
        return solution.control_limits.copy()
    # The solver's policy may lack the form only in states that it never visits, or by a tie.
    actions = tabulate(system, as_batch_policy(solution.policy))
    assert actions is not None, "a solver's policy is a table"
    nearest = _Nearest(baseline, actions)
    if solution.best_known_gap(baseline.start_value(nearest.choices)) > SAME_OPTIMUM:
        raise ValueError(
            f"env: its optimal policy has no control limits, as it does PM at some {system.wear} "
            "but not at a greater one"
        )
    return nearest.limits


class _Nearest:
    """The control-limit policy nearest to some choices. Its arrays are by entry, wear and action."""

    def __init__(self, baseline: FiniteBaseline[FiniteSystem], choices: np.ndarray) -> None:
        system, is_pm = baseline.system, baseline.system.preventive
        states = np.moveaxis(system.phases()[0].states, wear_axis(system), -1)
        visits = visits_of(system, choices)[states]
        if not visits.any():
            raise ValueError("policy: it spends no time in a working state, so it has no limits")
        self.weights = visits / visits.sum()

        all_chances = _effective_chances(system, choices)
        masks, pms, runs = (
            system.table.masks[states],
            all_chances[states] * is_pm,
            all_chances[states] * ~is_pm,
        )
        may_pm = (masks & is_pm).any(axis=-1)
        has_choice = may_pm & (masks & ~is_pm).any(axis=-1)
        counted = (self.weights + UNVISITED_WEIGHT) * has_choice
        best_limits = _best_limits(counted * pms.sum(axis=-1), counted * runs.sum(axis=-1))
        # A mask may forbid a PM at the limit, or force one before it.
        does_pm = np.where(has_choice, np.arange(states.shape[-1]) >= best_limits[..., None], may_pm)
        self.limits = np.atleast_1d((does_pm.cumsum(axis=-1) == 0).sum(axis=-1))

        does_pm = does_pm[..., None]
        self.violations = float((self.weights[..., None] * np.where(does_pm, runs, pms)).sum())
        self.pm_share = float((self.weights * has_choice * pms.sum(axis=-1)).sum())

        own = np.where(does_pm, _filled_along_wear(pms), _filled_along_wear(runs))
        usual = np.eye(system.actions)[baseline.actions_without_pm()[states]]
        all_chances[states] = _first_that_is_allowed(masks & (is_pm == does_pm), own, usual)
        self.choices = all_chances.argmax(axis=1) if choices.ndim == 1 else all_chances


def _effective_chances(system: FiniteSystem, choices: np.ndarray) -> np.ndarray:
    """A row of probabilities for each state, in which a masked action's has gone to its fallback."""
    given = np.eye(system.actions)[choices] if choices.ndim == 1 else choices
    chances = np.zeros(given.shape)
    np.add.at(chances, (np.arange(len(given))[:, None], system.table.effective), given)
    return chances


def _best_limits(pm_weights: np.ndarray, run_weights: np.ndarray) -> np.ndarray:
    """For each entry, the limit that goes against the least weight. Of equal ones, it is the highest."""
    none = np.zeros((*pm_weights.shape[:-1], 1))
    pm_below = np.concatenate([none, pm_weights.cumsum(axis=-1)], axis=-1)
    run_from = np.concatenate([run_weights[..., ::-1].cumsum(axis=-1)[..., ::-1], none], axis=-1)
    return pm_weights.shape[-1] - (pm_below + run_from)[..., ::-1].argmin(axis=-1)


def _filled_along_wear(chances: np.ndarray) -> np.ndarray:
    """Replace each row of zeros by the nearest other row at less wear, or else by the first at more."""
    is_given = chances.any(axis=-1)
    latest = np.maximum.accumulate(np.where(is_given, np.arange(is_given.shape[-1]), 0), axis=-1)
    sources = np.maximum(latest, is_given.argmax(axis=-1, keepdims=True))
    return np.take_along_axis(chances, sources[..., None], axis=-2)


def _first_that_is_allowed(allowed: np.ndarray, *preferences: np.ndarray) -> np.ndarray:
    """In each state, the first of these chances that has an allowed action, or else the first such action."""
    chances = np.eye(allowed.shape[-1])[allowed.argmax(axis=-1)]
    for preferred in reversed(preferences):
        chances = np.where((preferred * allowed).any(axis=-1, keepdims=True), preferred * allowed, chances)
    return chances / chances.sum(axis=-1, keepdims=True)
