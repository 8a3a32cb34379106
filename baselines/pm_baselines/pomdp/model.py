"""A POMDP whose state has a seen part and a hidden part."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from pm_envs.core.parameters import Array, Discount, Parameters, Stochastic, require_shape

MAX_ENTRIES = 2 * 10**7


def require_size(name: str, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{name}: actions x symbols x states^2 may be at most {MAX_ENTRIES:,}, got {entries:,}"
        )


@dataclass(frozen=True)
class Pomdp:
    """A branch is what the agent observes after an action. The seen state starts at 0."""

    branches: np.ndarray
    """(seen, action, branch, hidden, next hidden): the chance of the branch and the next hidden state."""
    following: np.ndarray
    """(seen, action, branch): the next seen state."""
    rewards: np.ndarray
    """(seen, action, hidden)"""
    discount: float
    start: np.ndarray

    def ahead(self, beliefs: np.ndarray, seen: int, action: int) -> np.ndarray:
        """(branch, belief, next hidden): each next belief, times the chance of its branch."""
        return beliefs @ self.branches[seen, action]


class Arrays(Parameters):
    """A POMDP in the usual form, all of whose state is hidden."""

    transitions: Stochastic
    emissions: Stochastic
    rewards: Array
    discount: Discount
    start: Stochastic

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shape("transitions", self.transitions, ("actions", "states", "states"))
        actions, states, _ = self.transitions.shape
        require_shape("transitions", self.transitions, (actions, states, states))
        require_shape("emissions", self.emissions, (actions, states, "symbols"))
        require_shape("rewards", self.rewards, (actions, states))
        require_shape("start", self.start, (states,))
        return self

    @classmethod
    def of(cls, *values: Any) -> Self:
        return cls.checked(dict(zip(cls.model_fields, values, strict=True)))

    @classmethod
    def flattened(cls, pomdp: Pomdp) -> Self:
        """The same problem with states (seen, last branch, hidden), each of which emits its branch."""
        seen, actions, branches, hidden, _ = pomdp.branches.shape
        states = seen * branches * hidden
        require_size("env", actions * states**2)
        transitions = np.zeros((actions, seen, branches, hidden, seen, branches, hidden))
        for v, a, o in np.ndindex(seen, actions, branches):
            transitions[a, v, :, :, pomdp.following[v, a, o], o] = pomdp.branches[v, a, o]
        emissions = np.eye(branches)[np.arange(states) // hidden % branches]
        rewards = np.repeat(pomdp.rewards.transpose(1, 0, 2)[:, :, None], branches, axis=2)
        return cls.of(
            transitions.reshape(actions, states, states),
            [emissions] * actions,
            rewards.reshape(actions, states),
            pomdp.discount,
            np.pad(pomdp.start, (0, states - hidden)),
        )

    def pomdp(self) -> Pomdp:
        require_size("transitions, emissions", self.transitions.size * self.emissions.shape[2])
        branches = np.einsum("axy,ayo->aoxy", self.transitions, self.emissions, order="C")[None]
        return Pomdp(
            branches, np.zeros(branches.shape[:3], int), self.rewards[None], self.discount, self.start
        )


def chain_values(
    moves: sparse.sparray, rewards: np.ndarray, discount: float, guess: np.ndarray
) -> np.ndarray:
    """About the solution of v = rewards + discount moves v. No bound rests on its accuracy."""
    system = sparse.eye_array(len(rewards), format="csr") - discount * moves
    with np.errstate(all="ignore"):
        values = bicgstab(system, rewards, guess, rtol=1e-13, maxiter=300)[0]
        miss = np.abs(system @ values - rewards).max()
    if miss <= 1e-9 * np.abs(rewards).max():
        return values
    values = values if miss < np.abs(system @ guess - rewards).max() else guess
    for _ in range(300):  # The method can break down, as on a periodic chain; plain sweeps cannot.
        values = rewards + discount * (moves @ values)
    return values
