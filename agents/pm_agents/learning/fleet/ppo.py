"""PPO for a fleet, on SB3's loop.

Logistic noise is added to the bids, and the highest win. Given the others' noisy bids, a machine then gets a
crew with the chance sigmoid(its bid - the bid that it must beat). Each machine has its own ratio of such
chances, and learns its own value from its own cost. The advantage is the whole fleet's.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv
from torch.distributions import Bernoulli

from pm_agents.learning.fleet.network import FleetPolicy, logistic_noise
from pm_agents.learning.noise import TINY


class Rollout(NamedTuple):
    """Steps of all the copies. Each part has an axis for the steps, and then one for the copies."""

    observations: torch.Tensor
    bids_to_beat: torch.Tensor
    served: torch.Tensor
    rewards: torch.Tensor
    next_observations: torch.Tensor
    goes_on: torch.Tensor
    """False where the copy's episode was cut off after this step."""


class FleetPPO(PPO):
    """Learns each machine's value and bid. The arguments are those of SB3's PPO."""

    policy: FleetPolicy  # type: ignore[assignment]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rollout"]

    @torch.no_grad()
    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        """Step all the copies as SB3 does, but keep each machine's reward and the bid that it had to beat."""
        steps = []
        callback.on_rollout_start()
        for _ in range(n_rollout_steps):
            observations = torch.as_tensor(self._last_obs)
            bids = self.policy.network(observations).bids
            noisy_bids = bids + logistic_noise(bids)
            served, bids_to_beat = self.policy.winners(noisy_bids), self.policy.bids_to_beat(noisy_bids)
            actions = served.numpy()
            new_obs, rewards, dones, infos = env.step(actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False

            next_observations = np.array(new_obs)
            for copy in np.flatnonzero(dones).tolist():
                next_observations[copy] = infos[copy]["terminal_observation"]
            step = observations, bids_to_beat, served.float(), rewards, next_observations, ~dones[:, None]
            steps.append(map(torch.as_tensor, step))
            self._last_obs = new_obs  # type: ignore[assignment]
        self._rollout = Rollout(*(torch.stack(parts) for parts in zip(*steps, strict=True)))
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update the network from the latest rollout, by PPO's clipped objective."""
        self._update_learning_rate(self.policy.optimizer)
        clip_range = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        observations, bids_to_beat, served, *_ = (part.flatten(0, 1) for part in self._rollout)
        with torch.no_grad():
            values, bids = self.policy.network(observations)
            old_log_probs = Bernoulli(logits=bids - bids_to_beat).log_prob(served)
            own_advantages = self._advantages(values)
            returns = values + own_advantages
            returns -= returns.mean(dim=0)  # No choice depends on the level of a machine's values.
            advantages = own_advantages.sum(dim=1, keepdim=True)
            advantages /= advantages.std() + TINY

        for _ in range(self.n_epochs):
            for batch in torch.randperm(len(observations)).split(self.batch_size):
                values, bids = self.policy.network(observations[batch])
                chances = Bernoulli(logits=bids - bids_to_beat[batch])
                ratios = torch.exp(chances.log_prob(served[batch]) - old_log_probs[batch])
                clipped_ratios = ratios.clamp(1 - clip_range, 1 + clip_range)
                policy_loss = -torch.min(
                    advantages[batch] * ratios, advantages[batch] * clipped_ratios
                ).mean()
                value_loss = (returns[batch] - values).square().mean()
                loss = policy_loss + self.vf_coef * value_loss - self.ent_coef * chances.entropy().mean()
                self.policy.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm, foreach=True)
                self.policy.optimizer.step()
                self.logger.record_mean("train/loss", loss.item())
                self.logger.record_mean("train/value_loss", value_loss.item())
            self._n_updates += 1

    def _advantages(self, values: torch.Tensor) -> torch.Tensor:
        """Each machine's generalised advantage estimates, shaped as its values."""
        rollout = self._rollout
        next_values = self.policy.network(rollout.next_observations).values
        errors = rollout.rewards + (self.gamma * next_values - values).view_as(rollout.rewards)
        advantages = errors - errors.mean(dim=(0, 1))
        for step in reversed(range(len(advantages) - 1)):
            advantages[step] += self.gamma * self.gae_lambda * rollout.goes_on[step] * advantages[step + 1]
        return advantages.view_as(values)
