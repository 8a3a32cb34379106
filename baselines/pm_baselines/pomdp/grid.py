"""An upper bound from a Freudenthal grid of beliefs (Lovejoy 1991).

The optimal value is convex in the belief. So if each next belief is replaced by a lottery over the corners of
its grid cell, the optimum of the finite process that results is at least the POMDP's. Only points that can be
reached are built. Those beyond the budget keep the fast informed bound (Hauskrecht 2000).
"""

import time

import numpy as np
from scipy import sparse

from pm_baselines.pomdp.model import Pomdp, chain_values

MAX_LINKS = 12 * 10**6
MAX_COORDINATES = 2 * 10**7


def corners(beliefs: np.ndarray, resolution: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each belief as a mixture of grid points: owners, weights, and the points times `resolution`."""
    tails = beliefs[:, ::-1].cumsum(axis=1)[:, ::-1]
    tails = tails / tails[:, :1] * resolution
    floors = tails.astype(np.int32)
    parts = tails - floors
    levels = np.concatenate([np.ones((len(parts), 1)), np.sort(parts, axis=1)[:, ::-1]], axis=1)
    weights = levels[:, :-1] - levels[:, 1:]  # The least part is the first tail's, 0.
    owners, k = np.nonzero(weights)
    points = floors[owners] + (parts[owners] >= levels[owners, k, None])
    points[:, :-1] -= points[:, 1:].copy()
    return owners, weights[owners, k], points


def informed_bound(pomdp: Pomdp) -> np.ndarray:
    """(seen, action, hidden) vectors whose maximum lies above the optimal value."""
    vectors, reach = np.zeros_like(pomdp.rewards), pomdp.discount / (1 - pomdp.discount)
    for _ in range(min(2000, 1 + 10**9 // (pomdp.branches.size * vectors.shape[1]))):
        onward = pomdp.branches @ vectors[pomdp.following].swapaxes(-1, -2)
        change = pomdp.rewards + pomdp.discount * onward.max(axis=-1).sum(axis=2) - vectors
        vectors = vectors + change
        if reach * np.ptp(change) <= 1e-4 * np.abs(vectors).max():
            break
    return vectors + reach * change.max()


class Grid:
    """The finite process on the grid points that can be reached, built until CPU time `deadline`."""

    def __init__(self, pomdp: Pomdp, resolution: int, deadline: float) -> None:
        self.pomdp, self.resolution = pomdp, resolution
        seen, actions, branches, hidden, _ = pomdp.branches.shape
        self._numbers: dict[bytes, int] = {}
        self._mixer = np.random.default_rng(0).integers(2**62, size=hidden + 1)
        _, self.start_weights, points = corners(pomdp.start[None], resolution)
        self.start = self._number(np.zeros(len(points), int), points)
        rows: list[np.ndarray] = [self._rows(0)]
        links, self.built = [], 0
        chunk = max(10**6 // (branches * hidden * min(hidden, 8)), 1)
        waiting, total = rows[0], 0
        while len(waiting) and total < MAX_LINKS and len(self._numbers) * hidden < MAX_COORDINATES:
            if self.built and time.process_time() > deadline:
                break
            known = len(self._numbers)
            links.append(self._links(waiting[:chunk]))
            total += links[-1].nnz
            self.built += len(waiting[:chunk])
            rows.append(self._rows(known))
            waiting = np.concatenate([waiting[chunk:], rows[-1]])
        table = np.concatenate(rows)
        self.seen, self.beliefs = table[:, 0], table[:, 1:] / resolution
        self.complete = self.built == len(table)
        for block in links:
            block.resize((block.shape[0], len(table)))
        self.moves = sparse.vstack(links, "csr")
        """A row for each built point and action."""
        self.rewards = np.zeros((self.built, actions))
        for v in range(seen):
            own = np.flatnonzero(self.seen[: self.built] == v)
            self.rewards[own] = self.beliefs[own] @ pomdp.rewards[v].T

    def _rows(self, first: int) -> np.ndarray:
        """The seen state and coordinates of the points from this number on."""
        latest = [
            key for _, key in zip(range(len(self._numbers) - first), reversed(self._numbers), strict=False)
        ]
        return np.frombuffer(b"".join(latest[::-1]), np.int32).reshape(-1, len(self._mixer))

    def _number(self, seen: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The numbers of these points; new ones get the next."""
        rows = np.column_stack([seen, points]).astype(np.int32)
        _, first, inverse = np.unique(rows @ self._mixer, return_index=True, return_inverse=True)
        if not np.array_equal(rows[first][inverse], rows):  # Two points share a hash.
            first = inverse = np.arange(len(rows))
        keys = rows[first].view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()
        return np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys])[inverse]

    def _links(self, rows: np.ndarray) -> sparse.csr_array:
        actions, pieces = self.pomdp.rewards.shape[1], []
        for v in np.unique(rows[:, 0]):
            own = np.flatnonzero(rows[:, 0] == v)
            for action in range(actions):
                ahead = self.pomdp.ahead(rows[own, 1:] / self.resolution, v, action)
                chances = ahead.sum(axis=2)
                branch, source = np.nonzero(chances)
                owners, weights, points = corners(ahead[branch, source], self.resolution)
                branch, source = branch[owners], source[owners]
                seen = self.pomdp.following[v, action, branch]
                pieces.append(
                    (weights * chances[branch, source], own[source] * actions + action, seen, points)
                )
        weights, sources, seen, points = (np.concatenate(part) for part in zip(*pieces, strict=True))
        targets = self._number(seen, points)
        return sparse.csr_array(
            (weights, (sources, targets)), shape=(len(rows) * actions, len(self._numbers))
        )

    def worth(self, values: np.ndarray) -> np.ndarray:
        """By built point and action, one step of the Bellman equation."""
        return self.rewards + self.pomdp.discount * (self.moves @ values).reshape(self.rewards.shape)

    def solve(self, informed: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By policy iteration: each point's value, and how often the best policy is there."""
        values, built, discount = guess.copy(), self.built, self.pomdp.discount
        for v, vectors in enumerate(informed):
            own = built + np.flatnonzero(self.seen[built:] == v)
            values[own] = (self.beliefs[own] @ vectors.T).max(axis=1)
        for iteration in range(30):
            worth = self.worth(values)
            if iteration and (worth.max(axis=1) - values[:built]).max() <= 1e-11 * np.abs(values).max():
                break
            chosen = np.arange(built) * worth.shape[1] + worth.argmax(axis=1)
            moves = self.moves[chosen]
            rewards = self.rewards.ravel()[chosen] + discount * (moves[:, built:] @ values[built:])
            moves = moves[:, :built]
            values[:built] = chain_values(moves, rewards, discount, values[:built])
        start = np.bincount(self.start, self.start_weights, len(values))[:built]
        return values, chain_values(moves.T, start, discount, start)

    def bound(self, values: np.ndarray) -> float:
        """An upper bound from any values that lie above the optimum at the points not built."""
        residual = (self.worth(values).max(axis=1) - values[: self.built]).max(initial=0)
        return float(self.start_weights @ values[self.start] + residual / (1 - self.pomdp.discount))
