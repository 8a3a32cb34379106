"""SB3 models, built from settings alone so that a saved agent needs no pickle."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from pm_agents.learning.settings import DQNSettings, RecurrentSettings, Settings


class Dueling(torch.nn.Linear):
    """A last layer with one more output, the state's value, which all actions share."""

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        outputs = super().forward(hidden)
        value, advantages = outputs[:, :1], outputs[:, 1:]
        return value + advantages - advantages.mean(dim=1, keepdim=True)


class DuelingPolicy(DQNPolicy):
    def make_q_net(self) -> QNetwork:
        network: Any = super().make_q_net()
        last = network.q_net[-1]
        network.q_net[-1] = Dueling(last.in_features, 1 + last.out_features)
        return network


class VectorDQN(DQN):
    """SB3's DQN, but each copy explores by itself; in SB3 all copies explore at once or not at all."""

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            greedy = self.q_net(torch.as_tensor(self._last_obs)).numpy().argmax(axis=1)
        space: Any = self.action_space
        chance = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        explores = space.np_random.random(n_envs) < chance
        actions = np.where(explores, space.np_random.integers(space.n, size=n_envs), greedy)
        return actions, actions


_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "dqn": VectorDQN,
    "maskable_ppo": MaskablePPO,
    "recurrent_ppo": RecurrentPPO,
}


class Ramps(BaseFeaturesExtractor):
    """Each observation mapped to [-1, 1], and as ramps that each rise across one slice of its range."""

    matrix: torch.Tensor
    offsets: torch.Tensor

    def __init__(self, observation_space: spaces.Box, ramps: int) -> None:
        low, high = torch.tensor(observation_space.low), torch.tensor(observation_space.high)
        super().__init__(observation_space, len(low) * (1 + ramps))
        span = (high - low).clamp(min=1e-6)
        widths = torch.tensor([1.0] + [1 / ramps] * ramps)[:, None] * span
        centres = torch.tensor([0.5] + [(k + 0.5) / ramps for k in range(ramps)])[:, None] * span + low
        self.register_buffer("matrix", torch.eye(len(low)).repeat(1, 1 + ramps) * (2 / widths).ravel())
        self.register_buffer("offsets", (-2 * centres / widths).ravel())

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.addmm(self.offsets, observations, self.matrix).clamp_(-1, 1)


def build_model(algo: str, settings: Settings, env: VecEnv, seed: int | None) -> BaseAlgorithm:
    if algo in ("dqn", "maskable_ppo") and not isinstance(env.action_space, spaces.Discrete):
        raise ValueError(f"algo: {algo} needs discrete actions, got {env.action_space}")
    network: dict[str, Any] = {
        "net_arch": settings.net_arch,
        "activation_fn": {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}[settings.activation],
        "optimizer_kwargs": {"fused": True, "eps": 1e-8 if algo == "dqn" else 1e-5},
    }
    if settings.ramps:
        network |= {"features_extractor_class": Ramps, "features_extractor_kwargs": {"ramps": settings.ramps}}
    policy: Any = DuelingPolicy if isinstance(settings, DQNSettings) and settings.dueling else "MlpPolicy"
    if isinstance(settings, RecurrentSettings):
        policy, network["lstm_hidden_size"] = "MlpLstmPolicy", settings.lstm_hidden_size
    model = _CLASSES[algo](
        policy,
        env,
        learning_rate=lambda remaining: settings.learning_rate * max(remaining, 0.0),
        batch_size=settings.batch_size,
        gamma=settings.gamma,
        policy_kwargs=network,
        seed=seed,
        device="cpu",
        **settings.model_dump(exclude={*Settings.model_fields, "lstm_hidden_size", "dueling"}),
    )
    model.set_logger(Logger(None, []))  # SB3's default leaves an empty folder behind for each run.
    # SB3 does these at every step, to no effect here: no monitor reports episodes, and no layer has a mode.
    model._update_info_buffer = model.policy.set_training_mode = _nothing
    return model


def _nothing(*args: Any) -> None:
    pass


def greedy_network(model: BaseAlgorithm) -> torch.nn.Module | None:
    """Observations to action scores, or to mean actions, without SB3's overhead; None if recurrent."""
    policy: Any = model.policy
    if isinstance(model, RecurrentPPO):
        return None
    if isinstance(model, DQN):
        return torch.nn.Sequential(policy.q_net.features_extractor, *policy.q_net.q_net)
    return torch.nn.Sequential(policy.features_extractor, *policy.mlp_extractor.policy_net, policy.action_net)
