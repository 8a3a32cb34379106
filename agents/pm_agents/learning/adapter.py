"""A native Gymnasium vector environment as the `VecEnv` that SB3 needs, with the agent's reward scaling."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from pm_envs.core.parameters import Number, Parameters, Positive, unknown
from pm_envs.core.vector import VectorEnv


class Scaling(Parameters):
    """The agent learns from (reward - mean) / spread."""

    mean: Number = 0
    spread: Positive = 1


class SB3VecEnv(VecEnv):
    """Sets `terminal_observation` and `TimeLimit.truncated`, and serves masks. Rewards are the paper's."""

    def __init__(self, env_id: str, num_envs: int, **parameters: Any) -> None:
        native = gym.make_vec(
            env_id, num_envs, autoreset_mode=gym.vector.AutoresetMode.DISABLED, **parameters
        )
        assert isinstance(native, VectorEnv)
        self.native = native
        self.info: dict[str, Any] = {}
        self.cuts = np.zeros(num_envs, int)
        """The step, counted from 1, at which each copy is truncated once; 0 for none."""
        self._steps = 0
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)

    def reset(self) -> np.ndarray:
        observations, self.info = self.native.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        rewards, self.info = self.learned_rewards(rewards, info), info
        self._steps += 1
        dones = terminated | truncated | (self.cuts == self._steps)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if dones.any():
            for i in np.flatnonzero(dones).tolist():
                infos[i] = {"terminal_observation": observations[i], "TimeLimit.truncated": not terminated[i]}
            observations, self.info = self.native.reset(options={"reset_mask": dones})
        return observations, rewards.astype(np.float32), dones, infos

    def learned_rewards(self, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        return rewards

    def close(self) -> None:
        self.native.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.native, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Calls a method that has one answer for each copy, such as `action_masks`."""
        answers = getattr(self.native, method_name)(*args, **kwargs)
        return answers if indices is None else [answers[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class ScaledVecEnv(SB3VecEnv):
    """Gives the agent rewards of a handy size.

    They are centred only where episodes never terminate: elsewhere a shift would change what is best.
    """

    size = 1.0
    tracking = 0.0
    potential: dict[str, float] | None = None
    mean, spread = 0.0, 1.0

    def calibrate(self, seed: int, steps: int = 100) -> Scaling:
        """The scaling that suits uniformly random actions."""
        _, info = self.native.reset(seed=seed)
        for name in (self.potential or {}).keys() - info:
            raise unknown("potential", name, [name for name in info if not name.startswith("_")])
        self.native.action_space.seed(seed)
        seen = []
        for _ in range(steps):
            _, rewards, terminated, truncated, after = self.native.step(self.native.action_space.sample())
            seen.append(self._shaped(rewards, info, after))
            _, info = self.native.reset(options={"reset_mask": terminated | truncated})
        mean = 0.0 if self.native.system.terminates else float(np.mean(seen))
        return Scaling(mean=mean, spread=float(np.sqrt(np.mean((np.array(seen) - mean) ** 2))) or 1.0)

    def _shaped(self, rewards: np.ndarray, before: dict[str, Any], after: dict[str, Any]) -> np.ndarray:
        for name, weight in (self.potential or {}).items():
            rewards = rewards + weight * (after[name] - before[name]).reshape(len(rewards), -1).sum(axis=1)
        return rewards

    def learned_rewards(self, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        centred = self._shaped(rewards, self.info, info) - self.mean
        if self.tracking:
            if not self.native.system.terminates:
                self.mean += self.tracking * float(centred.sum()) / len(centred)
            variance = self.spread**2 + self.tracking * (
                float(centred @ centred) / len(centred) - self.spread**2
            )
            self.spread = max(variance**0.5, 1e-9)
        return centred * (self.size / self.spread)
