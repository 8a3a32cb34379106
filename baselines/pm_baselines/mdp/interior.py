"""A good first policy for models on which policy iteration crawls, found by an interior-point method.

Under a deterministic policy, a buffer that moves by fixed amounts can be held at one level. The policy's
values then say nothing about distant levels, and policy iteration moves that level by one unit an iteration.
A randomised policy wanders over all levels, so its values are informative everywhere.

This module therefore runs policy iteration on randomised policies p, with the logarithmic barrier
weight * sum over actions of log p(action) added to each state's reward. Its best response to the values Q is
p(action) = weight / (max Q - Q(action) + offset), with the offset that makes the sum 1. The weight shrinks
with each iteration, so the policy tends to a deterministic one. The result is only a start, and has no error
bound.
"""

import numpy as np

from pm_baselines.mdp.bellman import best_of_actions, q_values
from pm_baselines.mdp.chains import chain, discounted_values
from pm_envs.core.table import Table

ITERATIONS = 12
SHRINK = 0.3  # The barrier's weight is multiplied by this in each iteration.
NEWTON_STEPS = 6


def starting_policy(table: Table, discount: float) -> np.ndarray:
    """Return a nearly optimal action for each state, for a discount below 1."""
    chances = table.masks / table.masks.sum(axis=1, keepdims=True)
    weight = float(np.abs(table.rewards[table.masks]).mean())
    for _ in range(ITERATIONS):
        matrix, rewards = chain(table, chances)
        barrier = np.log(np.where(table.masks, chances, 1)).sum(axis=1)
        q = q_values(table, discounted_values(matrix, rewards + weight * barrier, discount), discount)
        weight *= SHRINK
        chances = _best_response(q, weight)
    return q.argmax(axis=1)


def _best_response(q: np.ndarray, weight: float) -> np.ndarray:
    # Actions come first here, since NumPy sums slowly along a short last axis.
    shortfalls = np.ascontiguousarray((best_of_actions(q) - q.T) / weight)
    offset = np.ones(len(q))  # In units of the weight. Newton's method rises from here to the root.
    for _ in range(NEWTON_STEPS):
        chances = 1 / (shortfalls + offset)
        offset += (chances.sum(axis=0) - 1) / (chances**2).sum(axis=0)
    return (chances / chances.sum(axis=0)).T
