"""Choosing how a policy is scored.

The score is what stepping the user's environment would give. There are three ways to that number, and the
first that is right for the policy is taken:

1. Exactly, by the system's baseline, if the action depends on the raw observation alone.
2. By the baseline's own simulation of a batch, if the wrappers have no state and the policy takes batches.
3. By stepping single environments through copies of the wrappers.
"""

from functools import cached_property
from typing import Any

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.environments import AnyEnv
from pm_baselines.core.policy import Policy, RawPolicy, is_built_in, owner_of
from pm_baselines.core.registry import baseline_of
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.forms import UsersPolicy, is_network
from pm_baselines.scoring.memory import hides_memory_or_chance
from pm_baselines.scoring.normalization import normalizer_for
from pm_baselines.scoring.samples import sample_batch
from pm_baselines.scoring.simulation import simulate
from pm_baselines.scoring.stateless import FoldedPolicy, as_stateless
from pm_baselines.scoring.stepping import affordable_episodes, stepped_estimate
from pm_baselines.scoring.wrappers import Wrappers
from pm_envs.core.env import Env

# Steps of the check along trajectories. SB3's own classes declare what they remember, so theirs is short.
SB3_CHECK, USUAL_CHECK, LONG_CHECK = 60, 1000, 50_000
REPEATS = 8  # How often a policy that draws random numbers must get the same exact score.
QUICK_SHARE = 5  # A point on a learning curve takes one in so many episodes.


class Scorer:
    """Scores a policy that takes batches of raw observations, and is known to hide nothing."""

    def __init__(self, baseline: Baseline, policy: Policy) -> None:
        self.baseline, self.policy = baseline, policy

    @cached_property
    def raw(self) -> Any:
        """The policy on batches of raw observations."""
        return self.policy

    def exact(self) -> Estimate | None:
        """Return the exact score, or None if there is none."""
        return self.baseline.exact_estimate(self.raw) if self.baseline.scores_exactly else None

    def simulated(self, episodes: int | None, seed: int) -> Estimate:
        """Return a simulated score."""
        baseline = self.baseline
        if own := baseline.simulated_estimate(self.raw, episodes, seed):
            return own
        samples = simulate(baseline.system, self.raw, episodes or baseline.episodes, seed, baseline.window)
        return Estimate.of_samples(samples)

    def quick(self, seed: int) -> Estimate:
        """Return a rough simulated score."""
        own = self.baseline.quick_estimate(self.raw, seed)
        return own or self.simulated(max(self.baseline.episodes // QUICK_SHARE, 2), seed)


class UsersScorer(Scorer):
    """Scores a policy of any form through the wrappers of an environment, and takes nothing on trust."""

    policy: UsersPolicy

    def __init__(self, baseline: Baseline, env: AnyEnv, policy: Policy) -> None:
        self.wrappers = Wrappers(env, translate_masks=is_network(policy))
        normalize = normalizer_for(policy, self.wrappers)
        super().__init__(baseline, UsersPolicy(policy, self.wrappers.action_space, normalize))
        self._is_plain_sb3 = type(policy).__module__.startswith(("stable_baselines3.", "sb3_contrib."))
        if not self._is_plain_sb3:
            self.policy.find_form(*sample_batch(self.wrappers))

    @cached_property
    def raw(self) -> Any:
        """The policy on raw observations, or None if the wrappers have a state."""
        if not self.wrappers.layers:
            return self.policy
        stateless = as_stateless(self.baseline, self.wrappers, self.policy)
        return None if stateless is None else FoldedPolicy(self.policy, stateless)

    def exact(self) -> Estimate | None:
        if not self.baseline.scores_exactly:
            return None
        try:
            return self._checked_exact()
        except Exception:
            if self.policy.has_changed():  # Its memory may have room for one size of batch only.
                return None
            raise

    def _checked_exact(self) -> Estimate | None:
        policy = self.policy
        if self.raw is None or policy.rows_interact:
            return None
        if hides_memory_or_chance(self.baseline, self.raw, self._steps_to_check):
            return None
        exact = super().exact()
        if exact is not None and policy.has_drawn():  # A coin in a state that is seldom visited.
            for _ in range(REPEATS):
                if super().exact() != exact:
                    return None
        return exact

    def _steps_to_check(self) -> int:
        if self.policy.has_changed() or self.policy.has_drawn():
            return LONG_CHECK
        return SB3_CHECK if self._is_plain_sb3 else USUAL_CHECK

    def simulated(self, episodes: int | None, seed: int) -> Estimate:
        if self._prepare_batches():
            return super().simulated(episodes, seed)
        return stepped_estimate(self.baseline, self.wrappers, self.policy, episodes, seed, self._plays_alone)

    def quick(self, seed: int) -> Estimate:
        if self._prepare_batches():
            return super().quick(seed)
        return self.simulated(max(affordable_episodes(self.baseline) // QUICK_SHARE, 2), seed)

    @property
    def _plays_alone(self) -> bool:
        """A function of one observation may have a memory, which episodes side by side would mix up."""
        return self.policy.rows_interact or not self.policy.takes_batches

    def _prepare_batches(self) -> bool:
        """Make the policy ready for simulation, and return whether the baseline's own is right for it."""
        # A long-run average forgets what a policy remembered at the start.
        self.policy.restart_with_each_episode(may_go_on=self.baseline.system.criterion == "average")
        return not self._plays_alone and self.raw is not None


def scorer_for(env: AnyEnv | Baseline, policy: Policy) -> Scorer:
    """Return the scorer that suits a policy. Those of pm-envs ignore the environment's wrappers."""
    baseline = env if isinstance(env, Baseline) else baseline_of(env)
    policy = owner_of(policy)
    if is_built_in(policy):
        if getattr(policy, "wrap", None):  # An agent that was trained through wrappers brings them along.
            agent: Any = policy
            return UsersScorer(baseline, agent.wrap(Env(baseline.system)), agent.model)
        return Scorer(baseline, policy)
    if isinstance(policy, RawPolicy):
        return UsersScorer(baseline, baseline.system, policy.policy)
    return UsersScorer(baseline, baseline.system if isinstance(env, Baseline) else env, policy)
