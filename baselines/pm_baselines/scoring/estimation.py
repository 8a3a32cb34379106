"""Choose between an exact and a simulated score."""

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.simulation import simulate


def estimate(baseline: Baseline, policy: Policy, episodes: int | None, seed: int) -> Estimate:
    """What a policy earns: exactly where that is possible, else by simulation."""
    return _exact(baseline, policy) or _simulated(baseline, policy, episodes, seed)


def quick_estimate(baseline: Baseline, policy: Policy, seed: int) -> Estimate:
    """A quicker `estimate`, for a point on a learning curve."""
    known = _exact(baseline, policy) or baseline.quick_estimate(policy, seed)
    return known or _simulated(baseline, policy, max(baseline.episodes // 5, 2), seed)


def _exact(baseline: Baseline, policy: Policy) -> Estimate | None:
    return baseline.exact_estimate(policy) if baseline.scores_exactly else None


def _simulated(baseline: Baseline, policy: Policy, episodes: int | None, seed: int) -> Estimate:
    return baseline.simulated_estimate(policy, episodes, seed) or Estimate.of_samples(
        simulate(baseline.system, policy, episodes or baseline.episodes, seed, baseline.window)
    )
