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
from stable_baselines3.common.type_aliases import RolloutReturn
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from pm_agents.learning.settings import DISCRETE_ONLY, DQNSettings, PPOSettings, RecurrentSettings, Settings
from pm_agents.learning.torch_state import CpuAdam

ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
DQN_ADAM_EPSILON, PPO_ADAM_EPSILON = 1e-8, 1e-5  # SB3's defaults.
POLICY_SETTINGS = ("lstm_hidden_size", "dueling", "log_std_init")  # These go to the policy, not the model.
SMALLEST_RANGE = 1e-6  # Of an observation, so that a constant one causes no division by zero.


class Ramps(BaseFeaturesExtractor):
    """The network's input: each observation mapped to [-1, 1], and then the same as several ramps.

    The observation's range is cut into equal slices. Each ramp rises from -1 to 1 across one slice, and is
    flat outside it. A sharp threshold is then easy to learn.

    Args:
        observation_space: It gives the range of each observation.
        ramps: The number of slices.
    """

    matrix: torch.Tensor
    offsets: torch.Tensor

    def __init__(self, observation_space: spaces.Box, ramps: int) -> None:
        low, high = torch.tensor(observation_space.low), torch.tensor(observation_space.high)
        super().__init__(observation_space, features_dim=len(low) * (1 + ramps))
        span = (high - low).clamp(min=SMALLEST_RANGE)
        # As shares of the range. The first ramp spans all of it.
        relative_widths = torch.tensor([1.0] + [1 / ramps] * ramps)
        relative_centres = torch.tensor([0.5] + [(index + 0.5) / ramps for index in range(ramps)])
        widths = relative_widths[:, None] * span
        centres = relative_centres[:, None] * span + low
        self.register_buffer("matrix", torch.eye(len(low)).repeat(1, 1 + ramps) * (2 / widths).ravel())
        self.register_buffer("offsets", (-2 * centres / widths).ravel())

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """2 (observation - centre) / width for each ramp, cut off at -1 and 1."""
        return torch.addmm(self.offsets, observations, self.matrix).clamp_(-1, 1)


class Dueling(torch.nn.Linear):
    """A last layer with one more output, the state's value, which all actions share."""

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        """Each action's value: the state's value plus the action's advantage over the mean action."""
        outputs = super().forward(hidden)
        value, advantages = outputs[:, :1], outputs[:, 1:]
        return value + advantages - advantages.mean(dim=1, keepdim=True)


class DuelingPolicy(DQNPolicy):
    """SB3's policy for DQN, with a `Dueling` last layer."""

    def make_q_net(self) -> QNetwork:
        """SB3's network, with its last layer replaced."""
        network: Any = super().make_q_net()
        last = network.q_net[-1]
        network.q_net[-1] = Dueling(last.in_features, 1 + last.out_features)
        return network


class VectorDQN(DQN):
    """SB3's DQN, but each copy explores by itself. In SB3, all copies explore at once or none does."""

    warm_up_steps = 0
    """Until so many steps are done, every action is random."""

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> RolloutReturn:
        """As in SB3, but `predict` draws the warm-up's random actions too, for all copies in one call."""
        self.warm_up_steps = kwargs.pop("learning_starts", 0)
        return super().collect_rollouts(*args, **kwargs)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """As in SB3, but each observation of a batch has its own chance of a random action."""
        if deterministic or np.ndim(observation) != 2:
            return super().predict(observation, state, episode_start, deterministic)
        with torch.no_grad():
            greedy_actions = self.q_net(torch.as_tensor(observation)).numpy().argmax(axis=1)
        space: Any = self.action_space
        epsilon = 1.0 if self.num_timesteps < self.warm_up_steps else self.exploration_rate
        explores = space.np_random.random(len(observation)) < epsilon
        random_actions = space.np_random.integers(space.n, size=len(observation))
        return np.where(explores, random_actions, greedy_actions), state


MODEL_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "dqn": VectorDQN,
    "maskable_ppo": MaskablePPO,
    "recurrent_ppo": RecurrentPPO,
}


def build_model(algo: str, settings: Settings, env: VecEnv) -> BaseAlgorithm:
    """Build an untrained model on the CPU. Its first weights come from torch's global generator.

    Args:
        algo: A key of `MODEL_CLASSES`.
        settings: The settings of that algorithm.
        env: What the model will train on.

    Returns:
        The model, with a logger that writes nothing.

    Raises:
        ValueError: If the algorithm or a setting does not suit the environment's kind of action.
    """
    is_discrete = isinstance(env.action_space, spaces.Discrete)
    if algo in DISCRETE_ONLY and not is_discrete:
        raise ValueError(f"algo: {algo} needs discrete actions, got {env.action_space}")
    if is_discrete and isinstance(settings, PPOSettings) and settings.log_std_init != 0:
        raise ValueError(f"log_std_init: must be 0 with discrete actions, got {settings.log_std_init:g}")
    policy, policy_kwargs = _policy(settings)
    # The settings that only this algorithm has go to SB3 under their own names.
    own_settings = settings.model_dump(exclude={*Settings.model_fields, *POLICY_SETTINGS})
    model = MODEL_CLASSES[algo](
        policy,
        env,
        learning_rate=lambda share_remaining: settings.learning_rate * max(share_remaining, 0.0),
        batch_size=settings.batch_size,
        gamma=settings.gamma,
        policy_kwargs=policy_kwargs,
        device="cpu",
        **own_settings,
    )
    model.set_logger(Logger(None, []))  # SB3's default leaves an empty folder behind for each run.
    return model


def _policy(settings: Settings) -> tuple[str | type[DQNPolicy], dict[str, Any]]:
    """SB3's arguments `policy` and `policy_kwargs`."""
    epsilon = DQN_ADAM_EPSILON if isinstance(settings, DQNSettings) else PPO_ADAM_EPSILON
    arguments: dict[str, Any] = {
        "net_arch": settings.net_arch,
        "activation_fn": ACTIVATIONS[settings.activation],
        "optimizer_class": CpuAdam,
        "optimizer_kwargs": {"fused": True, "eps": epsilon},
    }
    if settings.ramps:
        arguments["features_extractor_class"] = Ramps
        arguments["features_extractor_kwargs"] = {"ramps": settings.ramps}
    if isinstance(settings, PPOSettings) and settings.log_std_init != 0:
        arguments["log_std_init"] = settings.log_std_init
    if isinstance(settings, RecurrentSettings):
        return "MlpLstmPolicy", arguments | {"lstm_hidden_size": settings.lstm_hidden_size}
    if isinstance(settings, DQNSettings) and settings.dueling:
        return DuelingPolicy, arguments
    return "MlpPolicy", arguments


def greedy_network(model: BaseAlgorithm) -> torch.nn.Module | None:
    """The model's layers from observations to action scores or mean actions, or None if it is recurrent.

    They share the model's weights, and are quicker to call than its `predict`.
    """
    policy: Any = model.policy
    if isinstance(model, RecurrentPPO):
        return None
    if isinstance(model, DQN):
        return torch.nn.Sequential(policy.q_net.features_extractor, *policy.q_net.q_net)
    return torch.nn.Sequential(policy.features_extractor, *policy.mlp_extractor.policy_net, policy.action_net)
