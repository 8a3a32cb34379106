"""Asking a policy for the actions of a batch: which keywords it gets, and what it may answer."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from pm_baselines.core.environments import is_instance
from pm_baselines.core.policy import Policy
from pm_envs.core.system import checked_actions

MASK_KEYWORDS = {"action_masks", "action_mask"}
STATE_KEYWORDS = {"state", "episode_start"}


def function_of(policy: Policy) -> Callable[..., Any]:
    """Return what must be called to ask a policy: its `predict`, or else the policy itself.

    Raises:
        ValueError: If that cannot be called.
    """
    function: Any = getattr(policy, "predict", policy)
    if not callable(function):
        raise ValueError(f"policy: must be callable or have a predict method, got {type(policy).__name__}")
    return function


def keywords_of(function: Callable[..., Any], is_predict: bool) -> tuple[set[str], set[str]]:
    """Return the keywords that a policy's function names, and those that it gets only through `**kwargs`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # Some built-in callables have no signature.
        return set(), set()
    # The first parameter takes the observations, even if it is called `state`.
    names = {parameter.name for parameter in parameters[1:]}
    offered = set(MASK_KEYWORDS)
    if is_predict:
        offered |= STATE_KEYWORDS | {"deterministic"}
    elif names >= STATE_KEYWORDS:
        offered |= STATE_KEYWORDS
    named = offered & names
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return named, set()
    return named, offered - named - (MASK_KEYWORDS if named & MASK_KEYWORDS else {"action_mask"})


class Caller:
    """Calls a policy's function with the keywords that it takes.

    Args:
        function: The function.
        is_predict: Whether it is a `predict` method, which is asked for its deterministic actions.
    """

    def __init__(self, function: Callable[..., Any], is_predict: bool) -> None:
        self._function, self._is_predict = function, is_predict
        self._named, self._unnamed = keywords_of(function, is_predict)

    def __call__(self, observations: Any, masks: Any, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        """Return the policy's answer as an array, and its next state or None."""
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        offered |= dict.fromkeys(MASK_KEYWORDS, masks)
        keywords = {name: offered[name] for name in self._named | self._unnamed}
        try:
            answer = self._function(observations, **keywords)
        except TypeError as error:
            # It may pass **kwargs on to a model that takes only some of them.
            refused = set(re.findall(r"argument '(\w+)'", str(error))) & self._unnamed
            if not refused:
                raise
            self._unnamed -= refused
            return self(observations, masks, state, starts)
        answer, state = self._split(answer)
        if is_instance(answer, "torch:Tensor"):
            answer = answer.detach().cpu()
        return np.asarray(answer), state

    def _split(self, answer: Any) -> tuple[Any, Any]:
        if not isinstance(answer, tuple) or len(answer) != 2:
            return answer, None
        if self._is_predict or "state" in self._named or answer[1] is None:
            return answer[0], answer[1]
        if np.isscalar(answer[1]):  # Two actions, or one action of two numbers.
            return answer, None
        raise ValueError("policy: returns a state but takes none; pass the model itself, or its predict")


def are_probabilities(answer: np.ndarray, space: spaces.Space) -> bool:
    """Whether a checked answer for a batch holds rows of probabilities, and not actions."""
    return isinstance(space, spaces.Discrete) and answer.ndim == 2


def checked_answer(answer: np.ndarray, space: spaces.Space, n: int) -> np.ndarray:
    """Return a policy's answer for n observations as actions, or as rows of probabilities that sum to 1.

    Raises:
        ValueError: If it is neither.
    """
    if isinstance(space, spaces.Discrete) and answer.shape == (n, space.n):
        totals = answer.sum(axis=1, keepdims=True, dtype=float)
        if not ((answer >= 0).all() and np.allclose(totals, 1, rtol=0, atol=1e-5)):
            raise ValueError(
                "policy: each row of action probabilities must be non-negative and sum to 1; "
                "of action values, return the argmax"
            )
        return answer / totals
    if isinstance(space, spaces.Discrete) and space.start == 0:
        return checked_actions(space, answer, n)
    if isinstance(space, spaces.Box) and len(space.shape) == 1:
        return checked_actions(space, answer, n)
    # Only a wrapper has another space. The environment inside checks what the wrapper makes of the action.
    shape = (n, *(space.shape or ()))
    if answer.shape != shape:
        raise ValueError(f"policy: its actions for {space} must have shape {shape}, got {answer.shape}")
    return answer


def draw_actions(answer: np.ndarray, space: spaces.Space, rng: np.random.Generator) -> np.ndarray:
    """Return the actions of a checked answer, drawing them where it holds probabilities."""
    if not are_probabilities(answer, space):
        return answer
    cumulative = answer.cumsum(axis=1)
    drawn = rng.random((len(answer), 1)) * cumulative[:, -1:]
    return getattr(space, "start", 0) + (cumulative <= drawn).sum(axis=1)


class Actor:
    """Asks a policy about batches, checks its answers, and carries its state from one call to the next.

    Args:
        policy: A policy that takes batches.
        space: The action space.

    Attributes:
        state: What the policy last returned as its state; None for a policy without one.
    """

    def __init__(self, policy: Policy, space: spaces.Space) -> None:
        self._call = Caller(function_of(policy), is_predict=hasattr(policy, "predict"))
        self._space = space
        self.state: Any = None

    def answer(self, observations: Any, masks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return actions, or a randomised policy's probabilities. `starts` marks the new episodes."""
        answer, self.state = self._call(observations, masks, self.state, starts)
        return checked_answer(answer, self._space, len(starts))

    def act(
        self, observations: Any, masks: np.ndarray, starts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return actions, drawn with `rng` where the policy gives probabilities."""
        return draw_actions(self.answer(observations, masks, starts), self._space, rng)
