"""Tuning a paced plan for the tool at hand, by the cross-entropy method on common random numbers."""

from dataclasses import replace

import numpy as np

from pm_baselines.systems.cluster.dispatch import Dispatch, loss_table
from pm_baselines.systems.cluster.pacing import PM_EXTRA, WEIGHTS_SHAPE, pace_of
from pm_baselines.systems.cluster.search import Search
from pm_envs.systems.cluster.production import Production

# Weights from longer runs of this method. The rows are the margins by day, and then those at night.
STARTING_WEIGHTS = {
    "ClusterTool-v1": [
        [[-4.5, 1.3, 0.0, -3.0], [-0.8, 0.9, 0.0, -1.1], [0.01, 0.01, 0.0, 1.06]],
        [[-4.5, 1.3, 0.0, -3.0], [-0.8, 0.9, 0.0, -1.1], [0.01, 0.01, 0.0, 1.06]],
    ],
    "ClusterToolShifts-v1": [
        [[-5.3, 1.9, 4.4, -0.2], [-2.6, 0.8, 1.5, 0.6], [-0.24, 0.04, -0.41, 0.01]],
        [[0.9, 2.4, 0.5, 3.0], [-1.6, 0.3, 0.3, -0.9], [0.04, 0.17, 0.2, 0.37]],
    ],
    "HiddenClusterTool-v1": [
        [[-4.8, 1.9, 5.4, -0.3], [-1.7, 0.4, 2.4, -1.0], [-0.13, 0.04, -0.64, 0.09]],
        [[-0.9, 1.4, 1.7, -3.6], [0.0, 0.1, -0.2, -1.4], [0.21, 0.05, 0.2, 0.45]],
    ],
    "HiddenClusterTool-v0": [
        [[-4.4, 0.8, 3.7, -1.2], [-11.2, 1.3, -1.4, -0.4], [-0.06, 0.03, -0.56, 0.04]],
        [[-0.1, 2.2, 1.2, 0.0], [-0.9, -1.6, 1.2, -0.7], [0.31, 0.19, 0.09, 0.56]],
    ],
}
ROUNDS, PAIRS, KEPT = 10, 12, 6  # Each round tries pairs of opposite changes, and averages the best few.
EXPONENT_SPREAD, PM_EXTRA_SPREAD = 0.5, 0.08  # The standard deviations of those changes.


def starting_plans(system: Production) -> list[Dispatch]:
    """Return a paced plan for each set of `STARTING_WEIGHTS`."""
    losses, sequence = loss_table(system, markup=1, bias=0), system.model.sequence
    return [
        Dispatch(
            losses, waits=False, stalls=False, sequence=sequence, pace=pace_of(system, weights, sequence)
        )
        for weights in map(np.array, STARTING_WEIGHTS.values())
    ]


def tuned(search: Search, plan: Dispatch, seed: int) -> Dispatch:
    """Return a paced plan with weights that did better in simulation. Luck may have chosen them."""

    def with_weights(weights: np.ndarray) -> Dispatch:
        return replace(plan, pace=plan.pace._replace(weights=weights))

    spreads = np.full(WEIGHTS_SHAPE, EXPONENT_SPREAD)
    spreads[:, PM_EXTRA] = PM_EXTRA_SPREAD
    weights, rng = plan.pace.weights, np.random.default_rng([seed, 0, 1])
    for _ in range(ROUNDS):
        changes = spreads * rng.normal(size=(PAIRS, *WEIGHTS_SHAPE))
        tried = weights + np.concatenate([changes, -changes])
        profits = search.profits(list(map(with_weights, tried)), search.budget.episodes).mean(axis=1)
        weights = tried[np.argsort(-profits, kind="stable")[:KEPT]].mean(axis=0)
    return with_weights(weights)
