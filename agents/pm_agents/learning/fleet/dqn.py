"""DQN for a fleet, on SB3's loop and replay buffer.

A machine's *value* is what it will earn if it gets no crew now, and its *bid* is what a crew would add to
that. In each later period the crews are auctioned, and the winners pay the highest losing bid.
So a machine learns what its use of crews costs the others, without the noise of their costs:

    value + served * bid  <-  reward + gamma * (next value + max(next bid - next price, 0))
"""

import copy
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.utils import LinearSchedule, polyak_update

from pm_agents.learning.fleet.network import FleetPolicy

OVERRULING_BID = 1e3  # Far beyond any that is learnt from scaled rewards.


class FleetReplayBuffer(ReplayBuffer):
    """SB3's replay buffer, with a reward for each machine."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.rewards = np.zeros(self.actions.shape, np.float32)


class FleetDQN(OffPolicyAlgorithm):
    """Learns each machine's value and bid. The arguments are those of `VectorDQN`."""

    policy: FleetPolicy

    def __init__(
        self,
        policy: type[FleetPolicy],
        env: Any,
        learning_rate: Any = 0,
        target_update_interval: int = 1,
        exploration_initial_eps: float = 0,
        exploration_final_eps: float = 0,
        exploration_fraction: float = 1,
        exploration_spread: float = 1,
        _init_setup_model: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            policy,
            env,
            learning_rate,
            replay_buffer_class=FleetReplayBuffer,
            replay_buffer_kwargs={"handle_timeout_termination": False},  # A fleet never terminates.
            support_multi_env=True,
            sde_support=False,
            **kwargs,
        )
        self.target_update_interval, self.exploration_spread = target_update_interval, exploration_spread
        self.exploration = LinearSchedule(
            exploration_initial_eps, exploration_final_eps, exploration_fraction
        )
        if _init_setup_model:
            self._setup_model()

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        self._target_network = copy.deepcopy(self.policy.network)
        return super()._setup_learn(*args, **kwargs)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_target_network"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """As in SB3. To explore, some machines get a random bid that overrules all others, high or low."""
        if deterministic:
            return super().predict(observation, state, episode_start, deterministic)
        bids = self.policy.network(torch.as_tensor(observation, dtype=torch.float32)).bids
        copies, machines = bids.shape
        spread = self.exploration_spread ** torch.linspace(0, 1, copies)[:, None]
        explores = torch.rand_like(bids) < self.exploration(self._current_progress_remaining) / spread
        # So few ask at random that they would just fill the crews if all machines explored.
        random_bids = OVERRULING_BID * (self.policy.crews / machines - torch.rand_like(bids))
        requests = self.policy.winners(torch.where(explores, random_bids, bids))
        return requests.numpy().reshape(*np.shape(observation)[:-1], machines), state

    def _sample_action(self, *args: Any, **kwargs: Any) -> tuple[np.ndarray, np.ndarray]:
        """Never ask for more crews than there are, so that the stored action says who was served."""
        requests, _ = self.predict(self._last_obs)
        return requests, requests

    def _on_step(self) -> None:
        """Move the target network towards the learning one."""
        if self.num_timesteps % self.target_update_interval < self.n_envs:
            polyak_update(self.policy.network.parameters(), self._target_network.parameters(), self.tau)

    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Update the network from batches of the replay buffer."""
        assert self.replay_buffer is not None
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            values, bids = self.policy.network(batch.observations)
            loss = (values + batch.actions * bids - self._targets(batch)).square().mean()
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
            self.logger.record_mean("train/loss", loss.item())
        self._n_updates += gradient_steps

    @torch.no_grad()
    def _targets(self, batch: ReplayBufferSamples) -> torch.Tensor:
        """The right side of the formula above, less each machine's mean, on which no choice depends."""
        values, bids = self._target_network(batch.next_observations)
        surplus = (bids - self.policy.price(bids)).clamp(min=0)
        targets = batch.rewards.view_as(values) + self.gamma * (values + surplus)
        return targets - targets.mean(dim=0)
