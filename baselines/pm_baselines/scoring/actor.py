"""One way to ask a policy for its actions."""

import inspect
from typing import Any

import numpy as np
from gymnasium import spaces

from pm_baselines.core.policy import Policy
from pm_envs.core.system import checked_actions


class Actor:
    """Asks a policy, checks its answers, and carries its recurrent state from one call to the next."""

    def __init__(self, policy: Policy, space: spaces.Discrete | spaces.Box) -> None:
        self._predicts = hasattr(policy, "predict")
        self._ask: Any = getattr(policy, "predict", policy)
        if not callable(self._ask):
            raise ValueError(
                f"policy: must be callable or have a predict method, got {type(policy).__name__}"
            )
        try:
            self._takes = set(inspect.signature(self._ask).parameters)
        except ValueError:  # Some built-in callables have no signature.
            self._takes = set()
        self._space = space
        self.state: Any = None

    def answer(self, observations: np.ndarray, masks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Actions, or for a randomised policy their probabilities; `starts` marks new episodes."""
        offered = {"action_masks": masks, "state": self.state, "episode_start": starts, "deterministic": True}
        takes = self._takes if self._predicts else self._takes & {"action_masks"}
        answer = self._ask(observations, **{name: offered[name] for name in offered if name in takes})
        if self._predicts:
            answer, self.state = answer
        answer = np.asarray(answer)
        if isinstance(self._space, spaces.Box) or answer.shape != (len(observations), self._space.n):
            return checked_actions(self._space, answer, len(observations))
        totals = answer.sum(axis=1, keepdims=True, dtype=float)
        if not ((answer >= 0).all() and np.allclose(totals, 1, rtol=0, atol=1e-5)):
            raise ValueError("policy: each row of action probabilities must be non-negative and sum to 1")
        return answer / totals

    def act(
        self, observations: np.ndarray, masks: np.ndarray, starts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Actions, drawn with `rng` where the policy gives probabilities."""
        answer = self.answer(observations, masks, starts)
        if isinstance(self._space, spaces.Box) or answer.ndim == 1:
            return answer
        cumulative = answer.cumsum(axis=1)
        return (cumulative <= rng.random((len(answer), 1)) * cumulative[:, -1:]).sum(axis=1)
