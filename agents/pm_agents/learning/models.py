"""SB3 models, built from settings alone so that a saved agent needs no pickle."""

from functools import partial
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from pm_agents.learning.adapter import ScaledVecEnv
from pm_agents.learning.dqn import NoiseQPolicy, VectorDQN, WeightedDQN
from pm_agents.learning.fleet.dqn import FleetDQN
from pm_agents.learning.fleet.network import FleetPolicy
from pm_agents.learning.fleet.ppo import FleetPPO
from pm_agents.learning.networks import Bumps, DuelingPolicy, Ramps
from pm_agents.learning.settings import (
    DISCRETE_ONLY,
    NEED_NOISE_WEIGHTS,
    DQNSettings,
    PPOSettings,
    RecurrentSettings,
    Settings,
    require_fleet_settings,
)
from pm_agents.learning.torch_state import CpuAdam
from pm_agents.learning.weighted_ppo import NoiseActorCritic, WeightedPPO
from pm_envs.systems.fleet.system import Fleet

ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
DQN_ADAM_EPSILON, PPO_ADAM_EPSILON = 1e-8, 1e-5  # SB3's defaults.
POLICY_SETTINGS = ("lstm_hidden_size", "dueling", "log_std_init")  # These go to the policy, not the model.
MODEL_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "dqn": VectorDQN,
    "maskable_ppo": MaskablePPO,
    "recurrent_ppo": RecurrentPPO,
}
WEIGHTED_CLASSES: dict[str, Any] = {"ppo": WeightedPPO, "dqn": WeightedDQN}
FLEET_CLASSES: dict[str, Any] = {"ppo": FleetPPO, "dqn": FleetDQN}


def build_model(algo: str, settings: Settings, env: ScaledVecEnv) -> BaseAlgorithm:
    """Build an untrained model on the CPU. Its first weights come from torch's global generator.

    Args:
        algo: A key of `MODEL_CLASSES`.
        env: What the model will train on.

    Returns:
        The model, with a logger that writes nothing.

    Raises:
        ValueError: If the algorithm or a setting does not suit the environment's kind of action.
    """
    is_discrete = isinstance(env.action_space, spaces.Discrete)
    is_fleet = isinstance(env.native.system, Fleet)
    if is_fleet:
        require_fleet_settings(algo, settings)
    elif algo in DISCRETE_ONLY and not is_discrete:
        raise ValueError(f"algo: {algo} needs discrete actions, got {env.action_space}")
    if is_discrete and isinstance(settings, PPOSettings) and settings.log_std_init != 0:
        raise ValueError(f"log_std_init: must be 0 with discrete actions, got {settings.log_std_init:g}")
    classes = FLEET_CLASSES if is_fleet else WEIGHTED_CLASSES if settings.noise_weights else MODEL_CLASSES
    if algo not in classes:
        raise ValueError(f"noise_weights: only {' and '.join(classes)} have them, not {algo}")
    policy, policy_kwargs = _policy(settings, env)
    # The settings that only this algorithm has go to SB3 under their own names.
    own_settings = settings.model_dump(exclude={*Settings.model_fields, *POLICY_SETTINGS})
    if not settings.noise_weights:
        for name in NEED_NOISE_WEIGHTS:
            if value := own_settings.pop(name, 0):
                raise ValueError(f"{name}: must be 0 without noise_weights, got {value:g}")
    if isinstance(settings, DQNSettings):  # A shorter interval does the same, but SB3 warns of it.
        own_settings["target_update_interval"] = max(settings.target_update_interval, env.num_envs)
    model = classes[algo](
        policy,
        env,
        learning_rate=partial(_learning_rate, settings.learning_rate, settings.decay_power),
        batch_size=settings.batch_size,
        gamma=settings.gamma,
        policy_kwargs=policy_kwargs,
        device="cpu",
        **own_settings,
    )
    model.set_logger(Logger(None, []))  # SB3's default leaves an empty folder behind for each run.
    return model


def _learning_rate(first_rate: float, decay_power: float, share_remaining: float) -> float:
    return first_rate * max(share_remaining, 0.0) ** decay_power


def _policy(settings: Settings, env: ScaledVecEnv) -> tuple[Any, dict[str, Any]]:
    """SB3's arguments `policy` and `policy_kwargs`."""
    epsilon = DQN_ADAM_EPSILON if isinstance(settings, DQNSettings) else PPO_ADAM_EPSILON
    layout = {"net_arch": settings.net_arch, "activation_fn": ACTIVATIONS[settings.activation]}
    optimizer = {"optimizer_class": CpuAdam, "optimizer_kwargs": {"fused": True, "eps": epsilon}}
    if isinstance(fleet := env.native.system, Fleet):
        return FleetPolicy, {"crews": fleet.crews, "layout": layout | {"ramps": settings.ramps}, **optimizer}
    arguments: dict[str, Any] = layout | optimizer
    if settings.ramps or settings.fine_ramps:
        arguments["features_extractor_class"] = Bumps if settings.bumps else Ramps
        arguments["features_extractor_kwargs"] = {"ramps": settings.ramps}
    if settings.fine_ramps:
        start = env.usual_start()
        arguments["features_extractor_kwargs"] |= {"fine_ramps": settings.fine_ramps, "start": start}
    if isinstance(settings, PPOSettings) and settings.log_std_init != 0:
        arguments["log_std_init"] = settings.log_std_init
    if isinstance(settings, RecurrentSettings):
        return "MlpLstmPolicy", arguments | {"lstm_hidden_size": settings.lstm_hidden_size}
    if not isinstance(settings, DQNSettings):
        return NoiseActorCritic if settings.noise_weights else "MlpPolicy", arguments
    if settings.noise_weights:
        return NoiseQPolicy, arguments | {"dueling": settings.dueling}
    return DuelingPolicy if settings.dueling else "MlpPolicy", arguments


def forget_last_distribution(model: BaseAlgorithm) -> None:
    """SB3 keeps the last update's distribution of actions, whose gradients stop a policy being copied."""
    if action_distribution := getattr(model.policy, "action_dist", None):
        action_distribution.distribution = None


def greedy_network(model: BaseAlgorithm) -> torch.nn.Module | None:
    """The model's layers from observations to action scores, mean actions or requests; None if recurrent.

    They share the model's weights, and are quicker to call than its `predict`.
    """
    policy: Any = model.policy
    if isinstance(model, RecurrentPPO):
        return None
    if isinstance(policy, FleetPolicy):
        return policy
    if isinstance(model, DQN):
        return torch.nn.Sequential(policy.q_net.features_extractor, *policy.q_net.q_net)
    return torch.nn.Sequential(policy.features_extractor, *policy.mlp_extractor.policy_net, policy.action_net)
