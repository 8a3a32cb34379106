"""What a system provides: frozen parameters (`System`) and the running state of n copies (`Batch`)."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from gymnasium import spaces

from pm_envs.core.parameters import Parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONE = np.ones(1, bool)


class Batch(ABC):
    """The running state of n independent copies of a system.

    It holds all of its randomness, so it pickles whole. Every array that it returns is new.
    """

    @abstractmethod
    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        """Start an episode in the copies where `which` is true, with streams drawn from `rng`."""

    @abstractmethod
    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step the `active` copies; return rewards and terminations, 0 and false for the others.

        Actions lie in the action space. A masked one does the system's fallback.
        """

    @abstractmethod
    def observe(self) -> np.ndarray:
        """Observations, float32 of shape (n, features)."""

    @abstractmethod
    def masks(self) -> np.ndarray:
        """Open actions, bool of shape (n, actions); at least one a row, also after the episode's end."""

    @abstractmethod
    def info(self) -> dict[str, np.ndarray]:
        """The state in the paper's terms, as arrays whose first axis is the copy."""

    @abstractmethod
    def draw(self, figure: "Figure", i: int) -> None:
        """Draw copy `i`."""

    def describe(self, i: int) -> str:
        """Copy `i` as text."""
        return "  ".join(f"{name} {np.round(values[i] * 1, 3)}" for name, values in self.info().items())

    def view(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The observations, and the info with the masks."""
        return self.observe(), self.info() | {"action_mask": self.masks()}

    def view_one(self) -> tuple[np.ndarray, dict[str, Any]]:
        """`view` for a batch of one."""
        observations, info = self.view()
        return observations[0], {
            name: each[0] if each.ndim > 1 else each.item(0) for name, each in info.items()
        }

    def step_one(self, action: Any) -> tuple[float, bool]:
        """`step` for a batch of one."""
        rewards, terminated = self.step(np.array([action]), _ONE)
        return rewards.item(0), terminated.item(0)


class System(Parameters, ABC):
    """A maintenance system. The first line of a subclass's docstring is its entry in `pm-envs list`."""

    paper: ClassVar[str] = ""
    criterion: ClassVar[Literal["average", "discounted", "total"]]

    @property
    def gamma(self) -> float:
        """The discount a step that the criterion applies to the environment's rewards."""
        return getattr(self, "discount", 1.0)

    @property
    def step_length(self) -> float:
        """Units of time a step: the average criterion is the mean reward a step over this."""
        return 1.0

    @property
    def terminates(self) -> bool:
        """Whether episodes end by themselves."""
        return self.criterion == "total"

    @abstractmethod
    def observation_space(self) -> spaces.Box: ...

    @abstractmethod
    def action_space(self) -> spaces.Discrete | spaces.Box: ...

    @abstractmethod
    def batch(self, n: int) -> Batch:
        """n copies, to be reset before their first step."""


def checked_actions(space: spaces.Discrete | spaces.Box, actions: Any, n: int) -> np.ndarray:
    """A batch of n actions as int64 or float64, or a ValueError if one lies outside the space."""
    given = np.asarray(actions)
    discrete = isinstance(space, spaces.Discrete)
    shape = (n, *(space.shape or ()))
    if given.shape != shape or given.dtype.kind not in ("biu" if discrete else "iuf"):
        kind = "integers" if discrete else "numbers"
        raise ValueError(f"actions must be {kind} of shape {shape}, got {given.dtype} of shape {given.shape}")
    if isinstance(space, spaces.Discrete):
        given = np.ascontiguousarray(given, np.int64)
        worst = given.view(np.uint64).argmax()  # A negative number is a huge unsigned one.
        inside = 0 <= given.item(worst) < space.n
    else:
        given = np.ascontiguousarray(given, np.float64)
        rows = np.logical_and.reduce((given >= space.low) & (given <= space.high), axis=1)
        inside = rows[worst := rows.argmin()]
    if not inside:
        raise ValueError(f"action {given[worst]} is outside the action space {space}")
    return given
