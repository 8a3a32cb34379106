"""A grid of beliefs for one component, and the moves between its points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pm_baselines.systems.components.lotteries import lotteries
from pm_envs.systems.components.steps import INSPECT, LEAVE, REPLACE
from pm_envs.systems.components.system import Component

CHOICES = 3
FAILURE_STRETCH = 3
TERMS_PER_PASS = 3  # The sweeps add up so many moves at a time.


def stretched(beliefs: np.ndarray) -> np.ndarray:
    """Return beliefs in the coordinates in which distances are measured. News of a failure is worth most."""
    return np.column_stack([beliefs[:, :-1], FAILURE_STRETCH * beliefs[:, -1]])


class Branches(NamedTuple):
    """What can follow a choice: one branch for leaving, one for replacing, and one for each symbol."""

    chances: np.ndarray
    """The chance of a branch and a next condition, by (branch, condition, next condition)."""
    choices: np.ndarray
    """The choice that each branch follows."""

    @classmethod
    def of(cls, component: Component) -> Self:
        """Return the branches of a component."""
        wear = component.transitions / component.transitions.sum(axis=1, keepdims=True)
        emissions = component.emissions / component.emissions.sum(axis=1, keepdims=True)
        replaced = component.replace_success * wear[0] + (1 - component.replace_success) * wear
        inspected = wear * emissions.T[:, None, :]
        choices = [LEAVE, REPLACE, *[INSPECT] * component.symbols]
        return cls(np.stack([wear, replaced, *inspected]), np.array(choices))

    def ahead(self, beliefs: np.ndarray) -> np.ndarray:
        """Return each next belief times the chance of its branch, by (belief, branch, next condition)."""
        return (beliefs @ self.chances).swapaxes(0, 1)


class Moves(NamedTuple):
    """The next grid points of each point and choice, as lists that are filled up with chances of 0."""

    targets: np.ndarray
    """The next points, by (point, choice, place in the list)."""
    chances: np.ndarray
    """Their chances, in the same layout."""
    counts: np.ndarray
    """How many have a positive chance, by (point, choice)."""


@dataclass(frozen=True)
class ComponentGrid:
    """Some beliefs about one component, and a rule that replaces any belief by a lottery over them."""

    branches: Branches
    """What can follow each choice."""
    points: np.ndarray
    """The beliefs, by (point, condition). The first are the corners, in order."""
    start: int
    """The point that is the belief at the start."""

    @classmethod
    def coarsest(cls, component: Component) -> Self:
        """Return the grid of the corners and the start."""
        points, start = np.eye(component.conditions), component.start / component.start.sum()
        if np.count_nonzero(start) == 1:
            return cls(Branches.of(component), points, int(start.argmax()))
        points = np.vstack([points, start])
        return cls(Branches.of(component), points, len(points) - 1)

    def __len__(self) -> int:
        return len(self.points)

    def extended(self, beliefs: np.ndarray) -> "ComponentGrid":
        """Return the grid with these beliefs as further points."""
        return replace(self, points=np.vstack([self.points, beliefs]))

    @cached_property
    def heights(self) -> np.ndarray:
        """The squared length of each point, scaled to at most 1. Lotteries make its mean least."""
        squares = (stretched(self.points) ** 2).sum(axis=1)
        return squares / squares.max()

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return np.ascontiguousarray(self.points.T)

    def lotteries(self, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the weights of a lottery for each belief, in the shape of `beliefs`."""
        rows = np.ascontiguousarray(beliefs).reshape(-1, beliefs.shape[-1])
        # Most beliefs of a batch are repeats, which a weighted sum finds sooner than a comparison of rows.
        fingerprints = rows @ np.exp(np.linspace(0, 1, rows.shape[1]))
        _, distinct, repeated = np.unique(fingerprints, return_index=True, return_inverse=True)
        cells, weights = lotteries(self._coordinates, self.heights, rows[distinct])
        return cells[repeated].reshape(beliefs.shape), weights[repeated].reshape(beliefs.shape)

    def weights_now(self, beliefs: np.ndarray) -> np.ndarray:
        """Return the lottery of each belief as a chance for every point, by (belief, 1, point)."""
        return self._weights(beliefs[:, None], np.zeros(1, int), 1)

    def weights_after(self, beliefs: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """Return the chance of each next point after each belief's own choice, by (belief, 1, point)."""
        follows = self.branches.choices == choices[:, None]
        ahead = self.branches.ahead(beliefs) * follows[:, :, None]
        return self._weights(ahead, np.zeros_like(self.branches.choices), 1)

    def weights_after_each(self, beliefs: np.ndarray) -> np.ndarray:
        """Return the chance of each next point after every choice, by (belief, choice, point)."""
        return self._weights(self.branches.ahead(beliefs), self.branches.choices, CHOICES)

    def _weights(self, ahead: np.ndarray, row_of_branch: np.ndarray, rows: int) -> np.ndarray:
        """Add up the lotteries of the branches, by (belief, row, point)."""
        cells, weights = self.lotteries(ahead)
        row_numbers = rows * np.arange(len(ahead))[:, None] + row_of_branch
        places = row_numbers[:, :, None] * len(self) + cells
        sums = np.bincount(places.ravel(), weights.ravel(), len(ahead) * rows * len(self))
        return sums.reshape(len(ahead), rows, len(self))

    @cached_property
    def moves(self) -> Moves:
        """The moves of the finite process on this grid."""
        weights = np.pad(self.weights_after_each(self.points), [(0, 0), (0, 0), (0, TERMS_PER_PASS)])
        counts = np.count_nonzero(weights, axis=2)
        possible_first = np.argsort(weights == 0, axis=2, kind="stable")[
            :, :, : counts.max() + TERMS_PER_PASS
        ]
        chances = np.take_along_axis(weights, possible_first, axis=2)
        return Moves(np.where(chances > 0, possible_first, 0), chances, counts)

    def lottery_error(self) -> float:
        """Check the lotteries behind `moves`, and return the most by which those of one choice miss.

        The miss is the distance from the lottery's mean to the next belief, times the chance of the branch,
        summed over conditions and branches. It is of the size of rounding, and the bound allows for it.

        Raises:
            ArithmeticError: If a weight is negative or not a number, so that nothing can be proven.
        """
        ahead = self.branches.ahead(self.points)
        cells, weights = self.lotteries(ahead)
        if not (weights >= 0).all():
            raise ArithmeticError("a lottery over grid points has a weight that is no probability")
        means = np.einsum("pbk,pbkc->pbc", weights, self.points[cells])
        misses = np.abs(means - ahead).sum(axis=2)
        return max(float(misses[:, self.branches.choices == c].sum(axis=1).max()) for c in range(CHOICES))
