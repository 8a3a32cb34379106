"""A lower bound from a finite-state controller, found by point-based policy iteration.

A node has an action and, for each branch, a next node. Its alpha vector is what the controller earns from it
in each hidden state: the solution of a linear system. The policy that takes, at each belief, the action of
the best vector earns at least that vector's value.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pm_baselines.pomdp.model import Pomdp, chain_values


@dataclass(frozen=True)
class AlphaVectors:
    """A policy from a batch of beliefs to a batch of actions."""

    vectors: list[np.ndarray]
    """For each seen state, (node, hidden)."""
    actions: list[np.ndarray]

    def __call__(self, beliefs: Any, seen: np.ndarray | None = None) -> np.ndarray:
        beliefs, hidden = np.asarray(beliefs, float), self.vectors[0].shape[1]
        if beliefs.ndim not in (1, 2) or beliefs.shape[-1] != hidden:
            raise ValueError(f"beliefs: must have shape (n, {hidden}), got {beliefs.shape}")
        if seen is None:
            return self.actions[0][(beliefs @ self.vectors[0].T).argmax(axis=-1)]
        actions = np.zeros(len(beliefs), np.int64)
        for v in np.unique(seen):
            actions[seen == v] = self.actions[v][(beliefs[seen == v] @ self.vectors[v].T).argmax(axis=1)]
        return actions

    def values(self, beliefs: np.ndarray, seen: np.ndarray) -> np.ndarray:
        values = np.zeros(len(beliefs))
        for v in np.flatnonzero(np.bincount(seen)):
            own = seen == v
            values[own] = (self.vectors[v] @ beliefs[own].T).max(axis=0)
        return values

    def thinned(self, count: int, beliefs: np.ndarray) -> "AlphaVectors":
        """So many vectors for each seen state, each added where the others lose most at these beliefs."""
        kept = []
        for vectors in self.vectors:
            worth = vectors @ beliefs.T
            chosen, best = [worth[:, 0].argmax()], worth.max(axis=0)
            for _ in range(count - 1):
                chosen.append(worth[:, (best - worth[chosen].max(axis=0)).argmax()].argmax())
            kept.append(np.unique(chosen))
        return AlphaVectors(
            *([own[k] for own, k in zip(part, kept, strict=True)] for part in vars(self).values())
        )

    def advantages(
        self, pomdp: Pomdp, beliefs: np.ndarray, seen: np.ndarray, actions: np.ndarray
    ) -> np.ndarray:
        """What each action earns, with these vectors' value after it, less their value now."""
        ahead = np.einsum("nx,noxy->noy", beliefs, pomdp.branches[seen, actions])
        onward = self.values(ahead.reshape(-1, ahead.shape[2]), pomdp.following[seen, actions].ravel())
        rewards = (beliefs * pomdp.rewards[seen, actions]).sum(axis=1)
        return (
            rewards + pomdp.discount * onward.reshape(len(seen), -1).sum(axis=1) - self.values(beliefs, seen)
        )


def _backup(pomdp: Pomdp, old: AlphaVectors, v: int, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each belief, the best vector that one action before the old ones gives, and that action."""
    candidates = np.repeat(pomdp.rewards[v][:, None], len(beliefs), axis=1)
    for action, branch in np.argwhere(pomdp.branches[v].any(axis=(2, 3))):
        onward = old.vectors[pomdp.following[v, action, branch]] @ pomdp.branches[v, action, branch].T
        candidates[action] += pomdp.discount * onward[(_blurred(beliefs) @ onward.T).argmax(axis=1)]
    actions = (candidates * _blurred(beliefs)).sum(axis=2).argmax(axis=0)
    return candidates[actions, np.arange(len(beliefs))], actions


def _blurred(beliefs: np.ndarray) -> np.ndarray:
    """Breaks ties, as on a branch that a belief rules out, in favour of vectors that are good nearby."""
    return beliefs + 1e-12


def _evaluate(pomdp: Pomdp, new: AlphaVectors, beliefs: list[np.ndarray]) -> AlphaVectors:
    """Link each node to the best one after each branch from its belief, and find what that earns."""
    hidden = len(pomdp.start)
    firsts = np.cumsum([0, *map(len, new.actions)])
    entries = []
    for v, actions in enumerate(new.actions):
        for action, branch in np.argwhere(pomdp.branches[v].any(axis=(2, 3))):
            nodes, after = np.flatnonzero(actions == action), pomdp.following[v, action, branch]
            chances = pomdp.branches[v, action, branch]
            successors = (_blurred(beliefs[v][nodes]) @ chances @ new.vectors[after].T).argmax(axis=1)
            x, y = np.nonzero(chances)
            rows = (firsts[v] + nodes[:, None]) * hidden + x
            columns = (firsts[after] + successors[:, None]) * hidden + y
            entries.append((np.tile(chances[x, y], len(nodes)), rows.ravel(), columns.ravel()))
    chances, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    moves = sparse.csr_array((chances, (rows, columns)), shape=(firsts[-1] * hidden,) * 2)
    rewards = np.concatenate([pomdp.rewards[v, actions] for v, actions in enumerate(new.actions)]).ravel()
    values = chain_values(moves, rewards, pomdp.discount, np.concatenate(new.vectors).ravel())
    # The certificate: after this shift no value exceeds its own backup, however well the system was solved.
    values = values + (rewards + pomdp.discount * (moves @ values) - values).min() / (1 - pomdp.discount)
    return AlphaVectors(np.split(values.reshape(-1, hidden), firsts[1:-1]), new.actions)


def worst_case(pomdp: Pomdp) -> AlphaVectors:
    """What any policy earns at least."""
    seen, _, hidden = pomdp.rewards.shape
    floor = np.full((1, hidden), pomdp.rewards.min() / (1 - pomdp.discount))
    return AlphaVectors([floor] * seen, [np.zeros(1, np.int64)] * seen)


def improve(pomdp: Pomdp, old: AlphaVectors, beliefs: list[np.ndarray]) -> AlphaVectors:
    """One round of policy iteration at these beliefs, given for each seen state."""
    vectors, actions, centres = [], [], []
    for v, own in enumerate(beliefs):
        backed, chosen = _backup(pomdp, old, v, own)
        _, first = np.unique(backed, axis=0, return_index=True)
        vectors.append(backed[first])
        actions.append(chosen[first])
        centres.append(own[first])
    return _evaluate(pomdp, AlphaVectors(vectors, actions), centres)
