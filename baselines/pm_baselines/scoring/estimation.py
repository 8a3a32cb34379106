"""From any policy and any wrapped environment to what the policy earns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.environments import AnyEnv, copies_in, layers_of
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.scorers import scorer_for
from pm_envs.core.env import Env
from pm_envs.core.vector import VectorEnv


def estimate(
    env: AnyEnv | Baseline, policy: Policy, episodes: int | None, seed: int, may_be_exact: bool = True
) -> Estimate:
    """Return what a policy earns: exactly where that is possible, and else by simulation.

    Args:
        env: The environment, wrapped or not, or the baseline of a bare system.
        policy: The policy, in any form.
        episodes: How many episodes to simulate, or None for the default.
        seed: The seed of the system's random numbers.
        may_be_exact: False to simulate in any case.
    """
    with _unreadable(env):
        scorer = scorer_for(env, policy)
        exact = scorer.exact() if may_be_exact else None
        return exact or scorer.simulated(episodes, seed)


def quick_estimate(env: AnyEnv | Baseline, policy: Policy, seed: int) -> Estimate:
    """Return a rougher and quicker `estimate`, for a point on a learning curve."""
    with _unreadable(env):
        scorer = scorer_for(env, policy)
        return scorer.exact() or scorer.quick(seed)


def raw_policy(env: AnyEnv | Baseline, policy: Policy) -> Policy | None:
    """Return a policy in the form that baselines draw: one that takes batches of raw observations.

    There is no such form, and the result is None, if the wrappers have a state.
    """
    return scorer_for(env, policy).raw


def memoryless_policy(env: AnyEnv, policy: Policy) -> Policy | None:
    """Return `raw_policy` if the policy passes the checks for an exact score, and otherwise None."""
    with _unreadable(env):
        scorer = scorer_for(env, policy)
        return scorer.raw if scorer.exact() else None


class _Unreadable:
    """Takes the place of the state of the user's environment while a policy is scored."""

    def __getattr__(self, name: str) -> Any:
        raise ValueError(
            "policy: it, or a wrapper's function, reads the environment that was passed, but scoring steps "
            "copies of that; use the observation, and a parameter named action_masks"
        )


@contextmanager
def _unreadable(env: Any) -> Iterator[None]:
    """Refuse a policy that looks into the environment, as in `model.predict(obs, action_masks=env...)`."""
    singles = [copy for layer in layers_of(env) for copy in copies_in(layer)] or [env]
    innermost = [layers_of(single)[-1] for single in singles]
    ours = [each for each in innermost if isinstance(each, Env | VectorEnv)]
    # Another thread may be scoring on the same environment.
    batches = {each: each._batch for each in ours if not isinstance(each._batch, _Unreadable)}
    try:
        for each in batches:
            each._batch = _Unreadable()  # type: ignore[assignment]
        yield
    finally:
        for each, batch in batches.items():
            each._batch = batch
