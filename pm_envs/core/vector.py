"""The native Gymnasium `VectorEnv` of every system."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from pm_envs.core import rendering
from pm_envs.core.compiled import in_place
from pm_envs.core.system import System, checked_actions

MAX_COPIES = 2**20


def _checked_limit(steps: Any) -> int:
    never = np.iinfo(np.int64).max
    if steps is None or steps == -1:  # As in gym.make.
        return never
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ValueError(f"max_episode_steps: must be a whole number above 0, or -1 for none, got {steps!r}")
    return min(int(steps), never)


@in_place
def _all_below(actions: np.ndarray, choices: int) -> bool:
    largest = np.uint64(0)
    for i in range(len(actions)):
        largest = max(largest, np.uint64(actions[i]))  # A negative number is a huge unsigned one.
    return bool(largest < np.uint64(choices))


@in_place
def _count_step(
    steps: np.ndarray, limit: int, terminated: np.ndarray, truncated: np.ndarray, running: np.ndarray
) -> bool:
    """Count a step in the copies that took one, mark those that now end, and return whether any does."""
    for i in range(len(steps)):
        steps[i] = (steps[i] + 1) * running[i]
        truncated[i] = steps[i] >= limit
    goes_on = True
    for i in range(len(steps)):
        running[i] = ~(terminated[i] | truncated[i])
        goes_on &= running[i]
    return not goes_on


class VectorEnv(gym.vector.VectorEnv):
    """Many copies of a system, stepped by one compiled call, in any of Gymnasium's autoreset modes."""

    metadata = rendering.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        system: System,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or not 1 <= num_envs <= MAX_COPIES:
            raise ValueError(f"num_envs: must be a whole number from 1 to {MAX_COPIES:,}, got {num_envs!r}")
        self.system = system
        self.num_envs = int(num_envs)
        self.render_mode = rendering.checked_mode(render_mode)
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        self.single_observation_space = self.system.observation_space()
        self.single_action_space = self._actions = self.system.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._choices = int(getattr(self._actions, "n", 0))
        self._usual = np.dtype(np.int64), (self.num_envs,), (8,)  # Actions that need no conversion.
        self._limit = _checked_limit(max_episode_steps)
        self._batch = self.system.batch(self.num_envs)
        self._steps = np.zeros(num_envs, np.int64)
        self._running = np.zeros(num_envs, bool)
        self._any_ended = True
        self._started = False
        self._flags: tuple[list[str], np.ndarray] | None = None  # Made once, for speed.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        which = np.ones(self.num_envs, bool)
        if self._started and options and "reset_mask" in options:
            which = np.array(options["reset_mask"], bool)
            if which.shape != (self.num_envs,):
                raise ValueError(f"reset_mask: must have shape ({self.num_envs},), got {which.shape}")
        self._restart(which)
        self._started = True
        return self._view()

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started or (self._any_ended and self._mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("call reset() before step(), with a reset_mask for ended episodes")
        usual = type(actions) is np.ndarray and (actions.dtype, actions.shape, actions.strides) == self._usual
        if not (usual and _all_below(actions, self._choices)):
            actions = checked_actions(self._actions, actions, self.num_envs)
        rewards, terminated = self._batch.step(actions, self._running)
        if self._any_ended:
            self._batch.reset(self.np_random, ~self._running)
        truncated = np.empty(self.num_envs, bool)
        self._any_ended = _count_step(self._steps, self._limit, terminated, truncated, self._running)
        final = self._restart_at_once() if self._any_ended and self._mode is AutoresetMode.SAME_STEP else {}
        observations, info = self._view()
        return observations, rewards, terminated, truncated, info | final if final else info

    def action_masks(self) -> np.ndarray:
        """Which actions are open now, a row for each copy."""
        return self._batch.masks()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(rendering.frame(self._batch, i, self.render_mode) for i in range(self.num_envs))

    def _restart(self, which: np.ndarray) -> None:
        self._batch.reset(self.np_random, which)
        self._steps[which] = 0
        self._running |= which
        self._any_ended = not self._running.all()

    def _restart_at_once(self) -> dict[str, Any]:
        """Restart ended copies, and return the last look at them in Gymnasium's layout."""
        ended, observations = ~self._running, np.full(self.num_envs, None, object)
        last, info = self._view(ended)
        for i, observation in zip(np.flatnonzero(ended), last[ended], strict=True):
            observations[i] = observation
        self._restart(ended)
        return {
            "final_obs": observations,
            "_final_obs": ended,
            "final_info": info,
            "_final_info": ended.copy(),
        }

    def _view(self, present: np.ndarray | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Observations, and `info` with Gymnasium's flags of the copies for which each entry counts."""
        observations, info = self._batch.view()
        if self._flags is None:
            self._flags = [f"_{name}" for name in info], np.ones((len(info), self.num_envs), bool)
        names, everyone = self._flags
        flags = everyone.copy() if present is None else everyone & present
        info.update(zip(names, flags))  # noqa: B905 - `strict` is slow.
        return observations, info
