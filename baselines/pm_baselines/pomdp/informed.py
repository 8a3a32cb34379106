"""The fast informed bound of Hauskrecht (2000): a quick upper bound at every belief.

It is the optimum of an easier problem, in which the agent learns each hidden state one step late::

    Q[action, hidden] = rewards[action, hidden] + discount * sum over branches of
                        max over next actions of chances[action, branch, hidden] @ Q[next action]

Value iteration runs until the error is below 0.01% or the work is used up. The greatest change of the last
sweep, times discount / (1 - discount), is then added, so the bound does not rest on convergence.
"""

import numpy as np

from pm_baselines.pomdp.model import Pomdp

MAX_SWEEPS = 2000
MAX_MULTIPLICATIONS = 10**9
TOLERANCE = 1e-4


def informed_bound(pomdp: Pomdp) -> np.ndarray:
    """Return vectors by (seen, action, hidden) whose maximum over actions lies above the optimal value."""
    vectors = np.zeros_like(pomdp.rewards)
    later_steps = pomdp.discount / (1 - pomdp.discount)
    multiplications = pomdp.branches.size * vectors.shape[1]
    for _ in range(min(MAX_SWEEPS, 1 + MAX_MULTIPLICATIONS // multiplications)):
        onward = pomdp.branches @ vectors[pomdp.following].swapaxes(-1, -2)
        change = pomdp.rewards + pomdp.discount * onward.max(axis=-1).sum(axis=2) - vectors
        vectors = vectors + change
        if later_steps * np.ptp(change) <= TOLERANCE * np.abs(vectors).max():
            break
    return vectors + later_steps * change.max()
