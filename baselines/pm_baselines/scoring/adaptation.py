"""The one way into scoring: from a user's environment and policy to a `Subject`.

Only this file and the two folders that it calls ask what kind of policy or environment they have.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.environments import AnyEnv, copies_in, is_instance, layers_of, system_of
from pm_baselines.core.policy import BaselinePolicy, BatchPolicy, Policy, RawPolicy
from pm_baselines.core.registry import baseline_of
from pm_baselines.scoring.environments.copies import require_alike_copies
from pm_baselines.scoring.environments.layers import is_neutral
from pm_baselines.scoring.environments.parallel import PettingZooWrappers
from pm_baselines.scoring.environments.stateless import folded
from pm_baselines.scoring.environments.wrappers import Wrappers
from pm_baselines.scoring.policies.agents import AgentsPolicy
from pm_baselines.scoring.policies.calling import owner_of
from pm_baselines.scoring.policies.sb3_models import leave_training_mode, normalizer_for
from pm_baselines.scoring.policies.users import UsersPolicy
from pm_envs.core.env import Env
from pm_envs.core.system import System
from pm_envs.core.vector import VectorEnv


@dataclass(frozen=True)
class Subject:
    """What is to be scored."""

    baseline: Baseline
    policy: BatchPolicy
    """It reads what `wrappers` give, or raw observations if there are none."""
    wrappers: Wrappers | None = None
    """Wrappers that have a state. Those that have none are folded into `policy`."""
    watched: UsersPolicy | None = None
    """The user's own code within `policy`, which may hide a memory. None for a trusted policy."""


@contextmanager
def adapted(env: AnyEnv | Baseline, policy: Policy) -> Iterator[Subject]:
    """Adapt a policy and its environment. Within the block, nobody can read that environment's state.

    Args:
        env: The environment, wrapped or not, or the baseline of a bare system.
        policy: The policy, in any form.

    Raises:
        ValueError: If the two cannot be scored together. The message names the cause.
    """
    if is_instance(env, "pettingzoo:ParallelEnv"):
        env, policy = _joint_forms(env, policy)
    with _unreadable(env):
        yield _subject(env, policy)


@contextmanager
def unfolded(env: AnyEnv, policy: Policy) -> Iterator[tuple[BatchPolicy, Wrappers | None]]:
    """Do the first half of `adapted`, which needs no baseline.

    Yields:
        The policy, and the wrappers through which it acts, or None if it reads raw observations.
    """
    with _unreadable(env):
        yield _batch_policy(system_of(env), env, policy)


def _joint_forms(parallel: Any, policy: Policy) -> tuple[AnyEnv, Policy]:
    """A PettingZoo environment and its policy as Gymnasium's."""
    from pm_envs.systems.fleet.parallel import ParallelFleet  # This imports PettingZoo.

    system_of(parallel)  # Refuses an environment that is not ours.
    joint_env = parallel.unwrapped.joint_env
    if isinstance(policy, BaselinePolicy) or isinstance(owner_of(policy), RawPolicy):
        return joint_env, policy
    while is_neutral(parallel):
        parallel = parallel.env
    env: Any = joint_env if type(parallel) is ParallelFleet else PettingZooWrappers(parallel)
    return env, AgentsPolicy(policy, parallel.possible_agents, env.action_space.shape[1:])


def _subject(env: Any, policy: Policy) -> Subject:
    baseline = env if isinstance(env, Baseline) else baseline_of(env)
    given_env = baseline.system if isinstance(env, Baseline) else env
    batch_policy, wrappers = _batch_policy(baseline.system, given_env, policy)
    watched = batch_policy if isinstance(batch_policy, UsersPolicy) else None
    if wrappers is not None and (raw := folded(baseline, wrappers, batch_policy)) is not None:
        batch_policy, wrappers = raw, None
    return Subject(baseline, batch_policy, wrappers, watched)


def _batch_policy(system: System, env: Any, policy: Policy) -> tuple[BatchPolicy, Wrappers | None]:
    """The policy behind the protocol, and any wrappers that it acts through."""
    if isinstance(policy, BaselinePolicy):
        env, policy = system, policy.policy
    owner = owner_of(policy)
    if not isinstance(policy, partial):  # That may have keywords of its own, so it is called as it is.
        policy = owner
    if isinstance(owner, RawPolicy):
        env = owner.own_env(system)
    if isinstance(policy, RawPolicy) and policy.trusted:
        return policy, None if env is system else _if_any(Wrappers(env))

    is_network = is_instance(policy, "torch.nn:Module") and not hasattr(policy, "predict")
    wrappers = Wrappers(env, translate_masks=is_network)
    require_alike_copies(env)
    if is_network:
        from pm_baselines.scoring.policies.networks import NetworkPolicy  # This imports torch.

        policy = NetworkPolicy(policy, wrappers.action_space)  # type: ignore[arg-type]
    leave_training_mode(owner)
    users = UsersPolicy(policy, wrappers.action_space, normalizer_for(owner, wrappers))
    if isinstance(policy, AgentsPolicy):
        users.takes_batches = policy.takes_batches
    elif not (users.declares_state or isinstance(policy, BatchPolicy)):
        users.find_form(*wrappers.sample_batch())
    return users, _if_any(wrappers)


def _if_any(wrappers: Wrappers) -> Wrappers | None:
    return wrappers if wrappers.layers else None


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
