"""The statistics with which a Stable-Baselines3 model reads its observations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from pm_baselines.core.environments import is_instance, is_sb3, layers_of
from pm_baselines.core.policy import Policy
from pm_baselines.scoring.layers import matters
from pm_baselines.scoring.wrappers import Wrappers
from pm_envs.core.finite import FiniteSystem

LOAD_THE_STATISTICS = (
    "load the statistics with `envs = VecNormalize.load(path, DummyVecEnv([lambda: env]))` "
    "and call `evaluate(envs, model)`"
)


def is_sb3_model(policy: Policy) -> bool:
    """Whether the policy is an SB3 algorithm, such as `PPO` or `DQN`."""
    return is_instance(policy, "stable_baselines3.common.base_class:BaseAlgorithm")


def normalizer_for(policy: Any, wrappers: Wrappers) -> Callable[[Any], Any] | None:
    """Return the function that normalises a batch of observations for a policy, if any.

    A VecNormalize in the environment that the user passed comes first, and else that of a live model. Neither
    is updated.

    Raises:
        ValueError: If an SB3 model was trained on other observations than it would be given.
    """
    if not is_sb3_model(policy):
        return wrappers.normalize
    _check_spaces(policy, wrappers)
    if any(is_sb3(layer, "VecNormalize") and layer.norm_obs for layer in wrappers.all_layers):
        return wrappers.normalize
    own = policy.get_vec_normalize_env()
    if own is not None and own.norm_obs:
        if next(filter(matters, layers_of(policy.get_env()))) is not own:
            raise ValueError(
                "policy: other wrappers lie around its VecNormalize; pass model.get_env() as env"
            )
        return own.normalize_obs
    if own is None and not any(is_sb3(layer, "VecNormalize") for layer in wrappers.all_layers):
        _check_needs_no_statistics(policy, wrappers)
    return None


def _check_spaces(model: Any, wrappers: Wrappers) -> None:
    trained, given = model.observation_space, wrappers.observation_space
    if trained.shape != given.shape:
        raise ValueError(
            f"policy: was trained on observations of shape {trained.shape}, but env gives {given.shape}; "
            "pass env with the wrappers that it had in training"
        )
    if isinstance(trained, spaces.Box) and not trained.is_bounded() and not wrappers.layers:
        raise ValueError(
            "policy: was trained on unbounded observations, as NormalizeObservation gives, but env has raw "
            "ones; pass the wrapped environment of the training, which holds the statistics"
        )


def _check_needs_no_statistics(model: Any, wrappers: Wrappers) -> None:
    """Refuse a loaded model whose file shows that it was trained under VecNormalize.

    SB3 saves the last observations that the model saw, and under VecNormalize their raw form too. Off-policy
    algorithms save both always. Loading with an `env` forgets the first.
    """
    seen, raw = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if raw is None:
        return
    off_policy = is_instance(model, "stable_baselines3.common.off_policy_algorithm:OffPolicyAlgorithm")
    if seen is not None and _could_be_given(raw, wrappers):
        normalised = not _could_be_given(seen, wrappers)
        if not off_policy and not _has_bounds(wrappers.observation_space):
            normalised = True  # Nothing tells such observations from normalised ones.
    else:
        normalised = not off_policy
    if normalised:
        raise ValueError(
            f"policy: was trained under VecNormalize, which is not saved with it; {LOAD_THE_STATISTICS}"
        )


def _has_bounds(space: spaces.Space) -> bool:
    return not isinstance(space, spaces.Box) or space.is_bounded("below")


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
