"""Two ways to write down a POMDP: the usual arrays, and the form that the solver works on.

In the solver's form the state has two parts. The agent always knows the *seen* part, such as the position
along a route, and keeps a *belief*, a row of probabilities, over the *hidden* part. A *branch* is one thing
that the agent can observe after an action. In the usual form the whole state is hidden, so there is one seen
state, and the branches are the symbols.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from pm_envs.core.parameters import Array, Discount, Parameters, Stochastic, require_shape

MAX_ENTRIES = 2 * 10**7


def require_size(name: str, entries: int) -> None:
    """Raise a ValueError that blames the parameter `name` if a model has too many entries to be solved."""
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{name}: actions x symbols x states^2 may be at most {MAX_ENTRIES:,}, got {entries:,}"
        )


@dataclass(frozen=True)
class Pomdp:
    """A POMDP in the solver's form. It starts in seen state 0."""

    branches: np.ndarray
    """The chance of a branch and a next hidden state, by (seen, action, branch, hidden, next hidden)."""
    following: np.ndarray
    """The next seen state, by (seen, action, branch)."""
    rewards: np.ndarray
    """The expected reward, by (seen, action, hidden)."""
    discount: float
    """The discount for each step."""
    start: np.ndarray
    """The belief at the start."""

    def ahead(self, beliefs: np.ndarray, seen: int, action: int) -> np.ndarray:
        """Return each next belief times the chance of its branch, by (branch, belief, next hidden)."""
        return beliefs @ self.branches[seen, action]

    def possible_branches(self, seen: int) -> np.ndarray:
        """Return the pairs (action, branch) that can occur in a seen state."""
        return np.argwhere(self.branches[seen].any(axis=(2, 3)))


class Arrays(Parameters):
    """A POMDP in the usual form, with its arrays checked."""

    transitions: Stochastic
    """The chance of each next state, by (action, state, next state)."""
    emissions: Stochastic
    """The chance of each symbol, by (action, next state, symbol)."""
    rewards: Array
    """The expected reward, by (action, state)."""
    discount: Discount
    """The discount for each step."""
    start: Stochastic
    """The belief at the start."""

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
    def of(cls, *values: ArrayLike | None) -> Self:
        """Build from the values of the fields in their order, or raise a one-line ValueError."""
        return cls.checked(dict(zip(cls.model_fields, values, strict=True)))

    @classmethod
    def flattened(cls, pomdp: Pomdp) -> Self:
        """Return the same problem with states (seen, last branch, hidden), each of which emits its branch.

        Raises:
            ValueError: If the arrays would be too large.
        """
        seen_states, actions, branches, hidden = pomdp.branches.shape[:4]
        states = seen_states * branches * hidden
        require_size("env", actions * states**2)
        state_shape = (seen_states, branches, hidden)
        transitions = np.zeros((actions, *state_shape, *state_shape))
        for seen, action, branch in np.ndindex(seen_states, actions, branches):
            next_seen = pomdp.following[seen, action, branch]
            transitions[action, seen, :, :, next_seen, branch] = pomdp.branches[seen, action, branch]
        _, last_branch, _ = np.unravel_index(np.arange(states), state_shape)
        emissions = np.eye(branches)[last_branch]
        rewards = np.repeat(pomdp.rewards.transpose(1, 0, 2)[:, :, None], branches, axis=2)
        return cls.of(
            transitions.reshape(actions, states, states),
            [emissions] * actions,
            rewards.reshape(actions, states),
            pomdp.discount,
            np.pad(pomdp.start, (0, states - hidden)),
        )

    def pomdp(self) -> Pomdp:
        """Return the same problem in the solver's form.

        Raises:
            ValueError: If it would be too large.
        """
        require_size("transitions, emissions", self.transitions.size * self.emissions.shape[2])
        branches = np.einsum("axy,ayo->aoxy", self.transitions, _merged(self.emissions), order="C")[None]
        return Pomdp(
            branches=branches,
            following=np.zeros(branches.shape[:3], int),
            rewards=self.rewards[None],
            discount=self.discount,
            start=self.start,
        )


def _merged(emissions: np.ndarray) -> np.ndarray:
    """Move the chances of a symbol to the first one that always leads to the same belief, to save work."""
    merged = np.zeros_like(emissions)
    for action, chances in enumerate(emissions):
        # Proportional columns are equal once each has been divided by its greatest entry.
        scales = np.maximum(chances.max(axis=0), np.finfo(float).tiny)
        _, first, group = np.unique(chances / scales, axis=1, return_index=True, return_inverse=True)
        np.add.at(merged[action].T, first[group.ravel()], chances.T)
    return merged
