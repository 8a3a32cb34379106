"""The Gymnasium `Env` of every system."""

from typing import Any

import gymnasium as gym
import numpy as np

from pm_envs.core import rendering
from pm_envs.core.system import System, checked_actions


class Env(gym.Env):
    """One copy of a system. `gym.make` adds the time limit."""

    metadata = rendering.METADATA

    def __init__(self, system: System, render_mode: str | None = None) -> None:
        self.system = system
        self.render_mode = rendering.checked_mode(render_mode)
        self.observation_space = self.system.observation_space()
        self.action_space = self._actions = self.system.action_space()
        self._choices = int(getattr(self._actions, "n", 0))
        self._batch = self.system.batch(1)
        self._started = self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._batch.reset(self.np_random, np.ones(1, bool))
        self._started = self._running = True
        return self._batch.view_one()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("call reset() before step(), and again after an episode terminates")
        if type(action) not in (int, np.int64) or not 0 <= action < self._choices:
            action = checked_actions(self._actions, [action], 1)[0]
        reward, terminated = self._batch.step_one(action)
        self._running = not terminated
        observation, info = self._batch.view_one()
        return observation, reward, terminated, False, info

    def action_masks(self) -> np.ndarray:
        """Which actions are open now."""
        return self._batch.masks()[0]

    def render(self) -> Any:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before render()")
        return rendering.frame(self._batch, 0, self.render_mode)
