"""Many copies of an environment as the `VecEnv` that SB3 trains on, with or without scaled rewards."""

from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from pm_agents.learning.manifest import SEED_LIMIT, Scaling, time_limit_keyword
from pm_agents.learning.settings import Settings
from pm_agents.learning.wrapped_copies import WrappedCopies
from pm_agents.learning.wrapping import Wrap
from pm_envs.core.parameters import unknown
from pm_envs.core.vector import VectorEnv
from pm_envs.systems.fleet.system import Fleet

Indices = int | Iterable[int] | None
Copies = VectorEnv | WrappedCopies

SMALLEST_SPREAD = 1e-9


class SB3VecEnv(VecEnv):
    """Many copies of an environment as a Stable-Baselines3 `VecEnv`.

    All copies move in one compiled step, which is much faster than SB3's `DummyVecEnv`. The observations
    and rewards are the environment's own. As SB3 expects, a copy whose episode ends starts the next at once,
    and its info then has `terminal_observation` and `TimeLimit.truncated`. `MaskablePPO` finds the action
    masks by itself.

    Args:
        env_id: The full id, such as `"pm_envs/Buffer-v0"`.
        num_envs: The number of copies.
        **parameters: What `gym.make_vec` takes: the system's parameters, `config` and `max_episode_steps`.

    Raises:
        ValueError: If a parameter is unknown or out of range, or the id is not that of a pm-envs system.

    Example:
        .. code-block:: python

            from stable_baselines3 import PPO
            from pm_agents import SB3VecEnv

            envs = SB3VecEnv("pm_envs/Buffer-v0", 64, capacity=5)
            model = PPO("MlpPolicy", envs, n_steps=32, batch_size=512).learn(20_000)
    """

    def __init__(self, env_id: str, num_envs: int, **parameters: Any) -> None:
        native = self._make_copies(env_id, num_envs, parameters)
        self.native = native
        """The Gymnasium vector environment that does the stepping."""
        self.info: dict[str, Any] = {}
        """The latest info of `native`, whose values have one entry for each copy."""
        self.cuts = np.zeros(num_envs, int)
        """The step, counted from 1, at which each copy is truncated once; 0 for none."""
        self._steps = 0
        self._next_seed: int | None = None
        self._next_options: dict[str, Any] | None = None
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)

    def _make_copies(self, env_id: str, num_envs: int, parameters: dict[str, Any]) -> Copies:
        native = gym.make_vec(
            env_id, num_envs, autoreset_mode=gym.vector.AutoresetMode.DISABLED, **parameters
        )
        if not isinstance(native, VectorEnv):
            raise ValueError(f"env_id: must be the id of a pm-envs system, got {env_id!r}")
        return native

    def seed(self, seed: int | None = None) -> list[int]:
        """Set the seed of the next `reset`, and return one number for each copy, as SB3 does."""
        if seed is None:
            seed = int(np.random.randint(SEED_LIMIT - 1, dtype=np.uint32))  # noqa: NPY002 - as in SB3.
        self._next_seed = seed
        return [seed + copy for copy in range(self.num_envs)]

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Set the options of the next `reset`. They must be the same for all copies."""
        if isinstance(options, list):
            if any(each != options[0] for each in options):
                raise ValueError("options: must be the same for all copies")
            options = options[0] if options else None
        self._next_options = options or None

    def reset(self) -> np.ndarray:
        """Start a new episode in every copy, and return the observations."""
        seed, options = self._next_seed, self._next_options
        self._next_seed = self._next_options = None
        observations, self.info = self.native.reset(seed=seed, options=options)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Note each copy's action for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Step every copy, and return the observations, the rewards, which episodes ended, and the infos."""
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        rewards = self.learned_rewards(rewards, info)
        self.info = info
        self._steps += 1
        dones = terminated | truncated | self.cut_short()
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if dones.any():
            for copy in np.flatnonzero(dones).tolist():
                infos[copy]["terminal_observation"] = observations[copy]
                infos[copy]["TimeLimit.truncated"] = not terminated[copy]
            observations, self.info = self.native.reset(options={"reset_mask": dones})
        return observations, rewards.astype(np.float32), dones, infos

    def cut_short(self) -> np.ndarray:
        """Which copies are truncated now, beside those at their time limit. A subclass may add some."""
        return self.cuts == self._steps

    def learned_rewards(self, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """The rewards that SB3 sees, given a step's rewards and info. A subclass may change them."""
        return rewards

    def close(self) -> None:
        """Close the environment."""
        self.native.close()

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        """An attribute of `native`, once for each of the chosen copies."""
        return [getattr(self.native, attr_name) for _ in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        """Set an attribute of `native`. All copies share it, so it cannot be set for only some."""
        if set(self._copies(indices)) != set(range(self.num_envs)):
            raise ValueError(f"indices: all copies share {attr_name}, so it cannot be set for only some")
        setattr(self.native, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Indices = None, **kwargs: Any) -> Any:
        """Call a method of `native` that has one answer for each copy, such as `action_masks`."""
        answers = getattr(self.native, method_name)(*args, **kwargs)
        if indices is None:
            return answers
        return [answers[copy] for copy in self._copies(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Indices = None) -> list[bool]:
        """False for each of the chosen copies, since none has a wrapper of its own."""
        return [False for _ in self._copies(indices)]

    def _copies(self, indices: Indices) -> Iterable[int]:
        if indices is None:
            return range(self.num_envs)
        return [indices] if isinstance(indices, int) else indices


class ScaledVecEnv(SB3VecEnv):
    """The environment as our agents train on it: with shaped rewards of a size that suits a network.

    Rewards are centred only where episodes never terminate. Elsewhere a shift would change what is best.
    On a fleet, each copy has a row of rewards, with one for each machine.

    Args:
        settings: They give the number of copies, the time limit, the stagger and how to treat rewards.
        wrap: What puts the user's wrappers around each copy, or None if there are none.
    """

    def __init__(
        self, env_id: str, parameters: Mapping[str, Any], settings: Settings, wrap: Wrap | None = None
    ) -> None:
        self._wrap = wrap
        super().__init__(env_id, settings.num_envs, **parameters, **time_limit_keyword(settings))
        self.cuts = np.arange(settings.num_envs) * settings.stagger // settings.num_envs
        self._settings = settings
        self._potential = settings.potential or {}
        self._mean, self._spread = 0.0, 1.0

    def _make_copies(self, env_id: str, num_envs: int, parameters: dict[str, Any]) -> Copies:
        wrap = self._wrap
        if wrap is None:
            return super()._make_copies(env_id, num_envs, parameters)
        return WrappedCopies(lambda: wrap(gym.make(env_id, **parameters)), num_envs)

    @property
    def scaling(self) -> Scaling:
        """The present scaling. It follows the rewards at the rate `reward_tracking`."""
        return Scaling(mean=self._mean, spread=self._spread)

    @scaling.setter
    def scaling(self, scaling: Scaling) -> None:
        self._mean, self._spread = scaling.mean, scaling.spread

    def cut_short(self) -> np.ndarray:
        """The copies that the stagger cuts short, and those that restart by chance."""
        cut = super().cut_short()
        if chance := self._settings.restart_chance:
            cut |= self.action_space.np_random.random(self.num_envs) < chance
        return cut

    def has_choice(self) -> np.ndarray:
        """Whether each copy has more than one open action. Behind wrappers, any action may matter later."""
        if self._wrap is not None or not isinstance(self.action_space, gym.spaces.Discrete):
            return np.ones(self.num_envs, bool)
        return np.count_nonzero(self.info["action_mask"], axis=1) > 1

    def usual_start(self) -> np.ndarray:
        """The median of the observations at a reset. This restarts all copies."""
        observations, _ = self.native.reset(seed=0)
        return np.median(observations, axis=0)

    def check_potential(self, seed: int) -> None:
        """Raise ValueError if the setting `potential` names an entry that the info lacks."""
        _, info = self.native.reset(seed=seed)
        if unknown_names := self._potential.keys() - info:
            raise unknown(
                "potential", min(unknown_names), [name for name in info if not name.startswith("_")]
            )

    def calibrate(self, seed: int) -> Scaling:
        """Measure the scaling that suits the rewards of uniformly random actions."""
        _, info = self.native.reset(seed=seed)
        self.native.action_space.seed(seed)
        samples = []
        for _ in range(self._settings.calibration_steps):
            _, rewards, terminated, truncated, next_info = self.native.step(self.native.action_space.sample())
            samples.append(self._shaped(rewards, info, next_info))
            _, info = self.native.reset(options={"reset_mask": terminated | truncated})
        mean = 0.0 if self.native.system.terminates else float(np.mean(samples))
        spread = float(np.sqrt(np.mean((np.array(samples) - mean) ** 2)))
        return Scaling(mean=mean, spread=spread or 1.0)

    def learned_rewards(self, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """The step's rewards, shaped, centred and scaled."""
        centred = self._shaped(rewards, self.info, info) - self._mean
        if self._settings.reward_tracking:
            self._track(centred)
        return centred * (self._settings.reward_size / self._spread)

    def _shaped(self, rewards: np.ndarray, before: dict[str, Any], after: dict[str, Any]) -> np.ndarray:
        """The rewards plus the change of the potential between two infos, or each machine's own."""
        if isinstance(self.native.system, Fleet):
            return -after["cost"]
        for name, weight in self._potential.items():
            change = np.subtract(after[name], before[name]).reshape(len(rewards), -1).sum(axis=1)
            rewards = rewards + weight * change
        return rewards

    def _track(self, centred: np.ndarray) -> None:
        """Move the mean and the spread a little towards those of the latest rewards."""
        rate = self._settings.reward_tracking
        if not self.native.system.terminates:
            self._mean += rate * float(centred.sum()) / centred.size
        latest_variance = float(centred.ravel() @ centred.ravel()) / centred.size
        variance = self._spread**2 + rate * (latest_variance - self._spread**2)
        self._spread = max(variance**0.5, SMALLEST_SPREAD)
