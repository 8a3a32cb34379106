"""Methods 1 to 3 of Sloan and Shanthikumar (2000), section 3.5, for many problems at once.

A method's answer is its flows: the long-run share of periods spent in each condition with each action.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pm_baselines.core.interruptible import linprog


class Problems(NamedTuple):
    """Problems of one size, stacked on a leading axis."""

    transitions: np.ndarray
    yields: np.ndarray
    prices: np.ndarray
    cleaning_cost: np.ndarray
    mix: np.ndarray

    @property
    def rewards(self) -> np.ndarray:
        """Expected rewards, (problem, condition, action)."""
        cleaning = np.broadcast_to(-self.cleaning_cost[:, None, None], (*self.yields.shape[:2], 1))
        return np.concatenate([self.yields * self.prices[:, None], cleaning], axis=2)

    def earned(self, flows: np.ndarray) -> np.ndarray:
        return (flows * self.rewards).sum(axis=(1, 2))

    def constraints(self) -> np.ndarray:
        """Left sides of LP', (problem, row, condition, action): balances, then the mix, then the total."""
        count, conditions, products = self.yields.shape
        rows = np.zeros((count, conditions + products + 1, conditions, products + 1))
        rows[:, :conditions] = np.eye(conditions)[..., None]
        rows[:, :conditions, :, :-1] -= self.transitions.transpose(0, 2, 1)[..., None]
        rows[:, 0, :, -1] -= 1
        rows[:, conditions:-1, :, :-1] = (np.eye(products) - self.mix[..., None])[:, :, None] * self.yields[
            :, None
        ]
        rows[:, -1] = 1
        return rows

    def allowed(self, threshold: np.ndarray | None = None) -> np.ndarray:
        """All actions but production in the worst condition, or those that keep to a cleaning threshold."""
        allowed = np.ones(self.rewards.shape, bool)
        allowed[:, -1, :-1] = False
        if threshold is not None:
            dirty = np.arange(self.yields.shape[1]) >= threshold[:, None]
            allowed[..., :-1], allowed[..., -1] = ~dirty[..., None], dirty
        return allowed


def best_flows(
    problems: Problems, threshold: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray] | None:
    """The flows and dual prices of LP' (Method 3), or of Method 2 if given its threshold; None if infeasible.

    The problems go to HiGHS as one block-diagonal program, which spares its start-up for each.
    """
    rows = problems.constraints()
    count, height = rows.shape[:2]
    sides = np.tile(np.arange(height) == height - 1, count)
    ceilings = np.where(problems.allowed(threshold).ravel(), np.inf, 0)
    result = linprog(
        -problems.rewards.ravel(),
        A_eq=sparse.block_diag(list(rows.reshape(count, height, -1))),
        b_eq=sides,
        bounds=np.column_stack([np.zeros(len(ceilings)), ceilings]),
    )
    if not result.success:
        return None
    return result.x.reshape(problems.rewards.shape).clip(0), -result.eqlin.marginals.reshape(count, height)


def upper_bound(problems: Problems, prices: np.ndarray) -> np.ndarray:
    """By weak duality, what no policy that meets the mix can beat, whatever the dual prices are."""
    priced = problems.rewards - np.einsum("pr,prca->pca", prices[:, :-1], problems.constraints()[:, :-1])
    rounding = (
        1e-15 * prices.shape[1] * (np.abs(prices).max(axis=1) + np.abs(problems.rewards).max(axis=(1, 2)))
    )
    return np.where(problems.allowed(), priced, -np.inf).max(axis=(1, 2)) + rounding


def blind_flows(problems: Problems, threshold: np.ndarray, *, weighted: bool = False) -> np.ndarray:
    """Method 1: pick products at random, blind to the condition, and clean from the threshold on.

    It picks by the mix, as the paper's text says, or is `weighted` so that the good units meet the mix.
    """
    count, conditions, _ = problems.yields.shape
    dirty = np.arange(conditions) >= threshold[:, None]
    moves = np.where(dirty[..., None], np.eye(conditions)[0], problems.transitions)
    # The long-run shares from condition 0, by squaring a lazy copy of the chain; this needs no single class.
    limit = (moves + np.eye(conditions)) / 2
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=2, keepdims=True)
    shares, picks = limit[:, 0], problems.mix
    if weighted:
        picks = picks / np.einsum("pc,pck->pk", shares * ~dirty, problems.yields).clip(1e-300)
        picks /= picks.sum(axis=1, keepdims=True)
    producing = (shares * ~dirty)[..., None] * picks[:, None]
    return np.concatenate([producing, (shares * dirty).reshape(count, conditions, 1)], axis=2)


def sequential_threshold(problems: Problems) -> np.ndarray:
    """The cleaning threshold of Methods 1 and 2: the best for one product that is the average of the mix."""
    count, conditions, _ = problems.yields.shape
    earned = [problems.earned(blind_flows(problems, np.full(count, level))) for level in range(1, conditions)]
    return 1 + np.argmax(earned, axis=0)
