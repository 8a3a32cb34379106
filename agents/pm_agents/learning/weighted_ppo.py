"""The PPO of the standard setting, on SB3's loop and rollout buffer. It does these by turns:

1. `collect_rollouts` steps all the copies, and computes the advantages as SB3 does.
2. `train` divides each advantage and each error of the critic by the noise of its state, and then takes the
   usual steps on the clipped objective, which is `_actor_loss`.
3. `_sharpen` makes the actor a little surer of its likeliest actions.

It shares the network's parts (`networks.py`) and the noise (`noise.py`) with DQN.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import explained_variance
from stable_baselines3.common.vec_env import VecEnv

from pm_agents.learning import noise
from pm_agents.learning.adapter import ScaledVecEnv
from pm_agents.learning.networks import on_distinct_rows


class NoiseActorCritic(ActorCriticPolicy):
    """SB3's policy for PPO, whose critic also gives the logarithm of each state's noise."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.noise_net = torch.nn.Linear(self.mlp_extractor.latent_dim_vf, 1)
        self.init_weights(self.noise_net, gain=0.01)
        self.optimizer.add_param_group({"params": self.noise_net.parameters()})

    def act(self, observations: torch.Tensor) -> Any:
        """The distribution of the action for each observation."""
        outputs = on_distinct_rows(self._actor, observations)
        spread = [self.log_std] if isinstance(self.action_space, spaces.Box) else []
        return self.action_dist.proba_distribution(outputs, *spread)

    def criticise(self, observations: torch.Tensor) -> noise.Valuation:
        """The value and the logarithm of the noise for each observation."""
        return noise.Valuation(*on_distinct_rows(self._critic, observations).unbind(dim=1))

    def clip_gradients(self, largest_norm: float) -> None:
        """Clip the actor's gradient and the critic's apart, so that neither slows the other."""
        actor = [self.mlp_extractor.policy_net, self.action_net]
        critic = [self.mlp_extractor.value_net, self.value_net, self.noise_net]
        for parts in (actor, critic):
            weights = [weight for part in parts for weight in part.parameters()]
            torch.nn.utils.clip_grad_norm_(weights, largest_norm, foreach=True)

    def _actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self.action_net(self.mlp_extractor.forward_actor(self.features_extractor(observations)))

    def _critic(self, observations: torch.Tensor) -> torch.Tensor:
        hidden = self.mlp_extractor.forward_critic(self.features_extractor(observations))
        return torch.cat([self.value_net(hidden), self.noise_net(hidden)], dim=1)


class WeightedPPO(PPO):
    """PPO whose advantages and value errors are divided by the noise of their state.

    The actor learns only from steps in which the mask left a choice. It is never shown the mask, so the agent
    acts on observations alone.

    Args:
        sharpening: The logarithm of the power to which `_sharpen` raises the chances over the whole run.
    """

    policy: NoiseActorCritic

    def __init__(self, *args: Any, sharpening: float = 0, **kwargs: Any) -> None:
        self.sharpening = sharpening
        super().__init__(*args, **kwargs)

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """As in SB3, but the critic values the whole rollout in one call, with the ends of its episodes."""
        buffer, space = rollout_buffer, self.action_space
        buffer.reset()
        self.had_choice = np.ones((n_rollout_steps, env.num_envs), bool)
        truncated, last_observations = np.zeros_like(self.had_choice), []
        callback.on_rollout_start()

        for step in range(n_rollout_steps):
            if isinstance(env, ScaledVecEnv):
                self.had_choice[step] = env.has_choice()
            with torch.no_grad():
                distribution = self.policy.act(torch.as_tensor(self._last_obs, dtype=torch.float32))
                drawn = distribution.sample()
                log_probs = distribution.log_prob(drawn)
            actions = drawn.numpy()
            clipped_actions = (
                actions.clip(space.low, space.high) if isinstance(space, spaces.Box) else actions
            )
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False

            for copy in np.flatnonzero(dones).tolist():
                if infos[copy].get("TimeLimit.truncated"):
                    truncated[step, copy] = True
                    last_observations.append(infos[copy]["terminal_observation"])
            no_values = torch.zeros(env.num_envs)
            buffer.add(self._last_obs, actions, rewards, self._last_episode_starts, no_values, log_probs)  # type: ignore[arg-type]
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]

        buffer.values[:] = self._values_of(buffer.observations).reshape(buffer.values.shape)
        if last_observations:  # A restart is no end: what would have followed still counts.
            buffer.rewards[truncated] += self.gamma * self._values_of(last_observations)
        buffer.compute_returns_and_advantage(torch.from_numpy(self._values_of(new_obs)), dones)
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update the actor and the critic from the latest rollout."""
        self._update_learning_rate(self.policy.optimizer)
        buffer = self.rollout_buffer
        observations = torch.as_tensor(buffer.observations, dtype=torch.float32).flatten(0, 1)
        actions = torch.as_tensor(buffer.actions).flatten(0, 1)
        if isinstance(self.action_space, spaces.Discrete):
            actions = actions.long().flatten()
        old_log_probs, returns, advantages, had_choice = (
            torch.as_tensor(array).flatten()
            for array in (buffer.log_probs, buffer.returns, buffer.advantages, self.had_choice)
        )
        with torch.no_grad():
            advantages = advantages * noise.weights_of(
                advantages, self.policy.criticise(observations).log_noise
            )

        log: dict[str, list[float]] = defaultdict(list)
        for _ in range(self.n_epochs):
            for batch in torch.randperm(len(observations)).split(self.batch_size):
                values, log_noise = self.policy.criticise(observations[batch])
                errors = returns[batch] - values
                loss = self.vf_coef * noise.value_loss(errors, errors.square(), log_noise)
                chosen = batch[had_choice[batch]]
                if len(chosen) > 1:
                    steps = observations[chosen], actions[chosen], old_log_probs[chosen], advantages[chosen]
                    loss = loss + self._actor_loss(*steps, log)
                self.policy.optimizer.zero_grad()
                loss.backward()
                self.policy.clip_gradients(self.max_grad_norm)
                self.policy.optimizer.step()
                log["value_loss"].append(errors.detach().square().mean().item())
                log["loss"].append(loss.item())
            self._n_updates += 1
        self._sharpen(share_of_run=len(observations) / max(self._total_timesteps, self.num_timesteps))

        for name, figures in log.items():
            self.logger.record(f"train/{name}", np.mean(figures))
        explained = explained_variance(buffer.values.ravel(), buffer.returns.ravel())
        self.logger.record("train/explained_variance", explained)

    def _actor_loss(
        self,
        observations: torch.Tensor,
        actions: torch.Tensor,
        old_log_probs: torch.Tensor,
        advantages: torch.Tensor,
        log: dict[str, list[float]],
    ) -> torch.Tensor:
        """PPO's clipped objective and the entropy bonus, as a loss. SB3's usual figures go into `log`."""
        clip_range = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        advantages = (advantages - advantages.mean()) / (advantages.std() + noise.TINY)
        distribution = self.policy.act(observations)
        ratios = torch.exp(distribution.log_prob(actions) - old_log_probs)
        clipped_ratios = ratios.clamp(1 - clip_range, 1 + clip_range)
        policy_loss = -torch.min(advantages * ratios, advantages * clipped_ratios).mean()
        entropy_loss = -distribution.entropy().mean()
        with torch.no_grad():
            log["policy_gradient_loss"].append(policy_loss.item())
            log["entropy_loss"].append(entropy_loss.item())
            log["approx_kl"].append((ratios - 1 - ratios.log()).mean().item())
            log["clip_fraction"].append((ratios != clipped_ratios).float().mean().item())
        return policy_loss + self.ent_coef * entropy_loss

    @torch.no_grad()
    def _sharpen(self, share_of_run: float) -> None:
        """Raise the actions' chances to a power above 1, towards the greedy policy that is scored.

        A small chance of PM at each of many ages earns well, so the gradient leaves the policy soft. The
        greedy agent then waits until that chance passes a half, which is late or never.
        """
        log_power = self.sharpening * share_of_run
        if isinstance(self.action_space, spaces.Box):
            self.policy.log_std.sub_(log_power / 2)
        else:
            for weights in self.policy.action_net.parameters():
                weights.mul_(math.exp(log_power))

    @torch.no_grad()
    def _values_of(self, observations: Any) -> np.ndarray:
        rows = np.asarray(observations, np.float32).reshape(-1, spaces.flatdim(self.observation_space))
        return self.policy.criticise(torch.from_numpy(rows)).values.numpy()
