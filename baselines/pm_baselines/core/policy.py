"""What a policy is."""

from collections.abc import Callable
from typing import Any, Protocol


class Predictor(Protocol):
    """An object that is asked for actions as a Stable-Baselines3 model is."""

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Return the actions for a batch of observations, and the state to hand back in the next call."""


Policy = Callable[..., Any] | Predictor
"""A function from observations to actions, an object with `predict`, or a torch module."""


class RawPolicy:
    """A policy that reads the system's own observations, whatever wrappers lie around the environment.

    The policies of an outside baseline are handed out in this form. It is used as the policy inside is.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.policy(*args, **kwargs)  # type: ignore[operator]

    def __getattr__(self, name: str) -> Any:
        if name == "policy":  # Asked for during unpickling, before it is set.
            raise AttributeError(name)
        return getattr(self.policy, name)


def owner_of(policy: Policy) -> Policy:
    """Return the model of a bound `model.predict`, and any other policy as it is."""
    if getattr(policy, "__name__", None) == "predict":
        return getattr(policy, "__self__", policy)
    return policy


def is_built_in(policy: Policy) -> bool:
    """Whether pm-envs made the policy. If so, it takes batches of raw observations and hides no memory."""
    module = getattr(policy, "__module__", None) or ""
    return module.startswith(("pm_baselines.", "pm_agents.")) and not isinstance(policy, RawPolicy)


def marked_raw(policy: Policy) -> Policy:
    """Return a baseline's policy in a form that scoring knows to read raw observations."""
    return policy if is_built_in(policy) or isinstance(policy, RawPolicy) else RawPolicy(policy)
