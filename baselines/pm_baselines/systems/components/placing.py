"""Choosing each component's grid points from the beliefs that policies have visited.

A lottery tells the agent a little about the hidden condition, and that is all that makes the bound loose. The
excess grows with the distance from a belief to the nearest grid point. So points are added one by one, each
where it most shortens the summed distance of the visited beliefs. A point multiplies the size of the product,
so it goes to the component where it gains most for that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pm_baselines.systems.components.grid import ComponentGrid, stretched

MOST_BELIEFS = 1500  # For each component. The rest are merged with their nearest, to keep the choice quick.
SAME_BELIEF_DIGITS = 9
SAME_POINT = 1e-9


class Visits(NamedTuple):
    """Distinct beliefs about one component, and the discounted number of visits to each."""

    beliefs: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, beliefs: np.ndarray, weights: np.ndarray) -> Self:
        """Merge equal beliefs, and then keep at most `MOST_BELIEFS`."""
        rounded = beliefs.round(SAME_BELIEF_DIGITS)
        _, first, group = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        beliefs, weights = beliefs[first], np.bincount(group.ravel(), weights)
        if len(beliefs) <= MOST_BELIEFS:
            return cls(beliefs, weights)
        # A draw by weight keeps the heavy beliefs, and also some in each region of light ones.
        priorities = weights / np.random.default_rng(0).random(len(weights))
        kept = beliefs[np.argsort(-priorities)[:MOST_BELIEFS]]
        _, nearest = KDTree(kept).query(beliefs)
        return cls(kept, np.bincount(nearest, weights, MOST_BELIEFS))

    def followed_by(self, later: "Visits", memory: float) -> "Visits":
        """Add later visits to these, whose weights are multiplied by `memory`."""
        beliefs = np.vstack([self.beliefs, later.beliefs])
        return Visits.of(beliefs, np.concatenate([memory * self.weights, later.weights]))


class _Placer:
    """Picks the points of one component, the most useful first."""

    def __init__(self, coarsest: ComponentGrid, visits: Visits) -> None:
        self.coarsest, self.visits = coarsest, visits
        self.chosen: list[int] = []
        scaled = stretched(visits.beliefs)
        self._distances = cdist(scaled, scaled)
        self._to_grid = cdist(scaled, stretched(coarsest.points)).min(axis=1)
        self._gains = self._gains_of(np.arange(len(scaled)))

    def __len__(self) -> int:
        return len(self.coarsest) + len(self.chosen)

    @property
    def worth(self) -> float:
        """The gain of the next point, over the share by which it enlarges the product."""
        return float(self._gains.max()) * len(self)

    def add_point(self) -> None:
        best = int(self._gains.argmax())
        self.chosen.append(best)
        nearer = np.flatnonzero(self._distances[best] < self._to_grid)
        self._gains -= self._gains_of(nearer)
        self._to_grid[nearer] = self._distances[best, nearer]
        self._gains += self._gains_of(nearer)
        self._gains[self._to_grid < SAME_POINT] = 0

    def _gains_of(self, visited: np.ndarray) -> np.ndarray:
        """How much each candidate point would shorten the summed distance of these visited beliefs."""
        shortenings = np.maximum(self._to_grid[visited, None] - self._distances[visited], 0)
        return self.visits.weights[visited] @ shortenings

    def grid(self) -> ComponentGrid:
        return self.coarsest.extended(self.visits.beliefs[self.chosen])


def place_points(
    coarsest: Sequence[ComponentGrid], visits: Sequence[Visits], size: float
) -> tuple[ComponentGrid, ...]:
    """Build a grid for each component.

    Args:
        coarsest: The points that each grid must have.
        visits: The beliefs to choose the others from.
        size: About the most points that the product of the grids may have.
    """
    placers = [_Placer(grid, own_visits) for grid, own_visits in zip(coarsest, visits, strict=True)]
    while math.prod(map(len, placers)) < size:
        best = max(placers, key=lambda placer: placer.worth)
        if best.worth <= 0:
            break
        best.add_point()
    return tuple(placer.grid() for placer in placers)
