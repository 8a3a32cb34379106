"""Whether a Stable-Baselines3 model fits an environment, and the statistics with which it reads that."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from pm_baselines.core.environments import is_instance, is_sb3, layers_of, same_space
from pm_baselines.scoring.environments.layers import matters
from pm_baselines.scoring.environments.wrappers import Wrappers
from pm_envs.core.finite import FiniteSystem

SB3_PACKAGES = ("stable_baselines3.", "sb3_contrib.")
LOAD_THE_STATISTICS = (
    "load the statistics with `envs = VecNormalize.load(path, DummyVecEnv([lambda: env]))` "
    "and call `evaluate(envs, model)`"
)


def is_stock_sb3(policy: object) -> bool:
    """Whether a policy's class is one of SB3's own, which take batches and declare their state."""
    return type(policy).__module__.startswith(SB3_PACKAGES)


def leave_training_mode(policy: Any) -> None:
    """Do what SB3's `predict` of a network does on its first call, where that would look like a memory."""
    is_network = is_instance(policy, "stable_baselines3.common.policies:BasePolicy")
    if is_network and type(policy).predict.__module__.startswith(SB3_PACKAGES):
        policy.set_training_mode(False)


def normalizer_for(policy: Any, wrappers: Wrappers) -> Callable[[Any], Any] | None:
    """Return the function that normalises a batch of observations for a policy, if any.

    A VecNormalize in the environment that the user passed comes first, and else that of a live model. Neither
    is updated.

    Raises:
        ValueError: If an SB3 model, or one of its networks, was trained on other spaces or statistics.
    """
    is_model = is_instance(policy, "stable_baselines3.common.base_class:BaseAlgorithm")
    if is_model or is_instance(policy, "stable_baselines3.common.policies:BaseModel"):
        _check_spaces(policy, wrappers)
    if not is_model:
        return wrappers.normalize

    given = [layer for layer in wrappers.all_layers if is_sb3(layer, "VecNormalize")]
    own = policy.get_vec_normalize_env()
    candidates = given if own is None else [*given, own]
    statistics = next((layer for layer in candidates if layer.norm_obs), None)
    if statistics is None:
        _check_needs_no_statistics(policy, wrappers, is_said_to_be_raw=bool(candidates))
        return None
    _check_statistics(policy, statistics)
    if statistics in given:
        return wrappers.normalize
    if next(filter(matters, layers_of(policy.get_env()))) is not own:
        raise ValueError("policy: other wrappers lie around its VecNormalize; pass model.get_env() as env")
    return own.normalize_obs


def _check_spaces(model: Any, wrappers: Wrappers) -> None:
    trained, given = model.observation_space, wrappers.observation_space
    if isinstance(trained, spaces.Box) and not trained.is_bounded() and not wrappers.layers:
        raise ValueError(
            "policy: was trained on unbounded observations, as NormalizeObservation gives, but env has raw "
            "ones; pass the wrapped environment of the training, which holds the statistics"
        )
    pairs = {"observations": (trained, given)}
    actions = wrappers.action_space
    if not isinstance(actions, spaces.Box) or actions.is_bounded():  # ClipAction takes any action.
        pairs["actions"] = model.action_space, actions
    for name, (trained, given) in pairs.items():
        if not same_space(trained, given):
            raise ValueError(
                f"policy: was trained on {name} in {trained}, but env has {given}; "
                "pass env with the wrappers that it had in training"
            )


def _check_statistics(model: Any, statistics: Any) -> None:
    """Refuse statistics that a trained model cannot have learnt with."""
    if model.num_timesteps == 0:
        return
    moments = statistics.obs_rms.values() if isinstance(statistics.obs_rms, dict) else [statistics.obs_rms]
    for each in moments:
        is_untouched = (each.mean == 0).all() and (each.var == 1).all()
        if is_untouched or round(each.count) == statistics.num_envs:  # One reset gives that count.
            raise ValueError(f"env: its VecNormalize is new, and has no statistics; {LOAD_THE_STATISTICS}")
    if model._last_obs is not None and model._last_original_obs is None:
        raise ValueError("policy: was trained without VecNormalize; pass env without it")


def _check_needs_no_statistics(model: Any, wrappers: Wrappers, is_said_to_be_raw: bool) -> None:
    """Refuse a loaded model whose file shows that it read normalised observations.

    SB3 saves the last observations that the model saw, and under VecNormalize their raw form too. Off-policy
    algorithms save both always. Loading with an `env` forgets the first. Where that leaves a doubt, a
    VecNormalize with `norm_obs=False` is taken as the user's word.
    """
    seen, raw = model._last_obs, model._last_original_obs
    if raw is None:
        return
    if seen is not None and _could_be_given(raw, wrappers):
        if not _could_be_given(seen, wrappers):
            raise ValueError(
                f"policy: was trained under VecNormalize, which is not saved with it; {LOAD_THE_STATISTICS}"
            )
        space = wrappers.observation_space
        if not isinstance(space, spaces.Box) or space.is_bounded("below"):
            return
    off_policy = is_instance(model, "stable_baselines3.common.off_policy_algorithm:OffPolicyAlgorithm")
    if not (off_policy or is_said_to_be_raw):
        cause = "loading it with env= has erased" if seen is None else "nothing shows"
        raise ValueError(
            f"policy: was trained under VecNormalize, and {cause} whether that normalised its observations; "
            f"if it did not, pass env in VecNormalize(..., norm_obs=False); if it did, {LOAD_THE_STATISTICS}"
        )


def _could_be_given(observations: Any, wrappers: Wrappers) -> bool:
    """Whether the environment could have given this batch of observations."""
    space, system = wrappers.observation_space, wrappers.system
    if isinstance(space, spaces.Dict):
        return all(space[name].contains(row) for name, part in observations.items() for row in part)
    if not isinstance(space, spaces.Box) or np.shape(observations)[1:] != space.shape:
        return False
    if not ((space.low <= observations) & (observations <= space.high)).all():
        return False
    if isinstance(system, FiniteSystem) and not wrappers.layers:
        return np.array_equal(system.observations[system.state_of(observations)], observations)
    return True
