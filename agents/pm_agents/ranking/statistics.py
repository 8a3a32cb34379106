"""Scores and their aggregates, as the rliable library recommends.

Each environment weighs the same, however many runs it has. With equal numbers of runs, a multiple of four in
all, the interquartile mean is the usual one.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pm_baselines.core.results import CERTIFIED

RESAMPLES = 2000
THRESHOLDS = (1 - np.logspace(0, -4, 41)).round(6)  # Ever closer to 1, where good agents differ.


def has_scale(naive: float | None, reference: float | None) -> bool:
    """Whether the reference is better than the naive rule, as a score needs."""
    if naive is None or reference is None:
        return False
    return reference - naive > 2 * CERTIFIED * abs(reference) + 1e-11


def normalised_score(value: float | None, naive: float | None, reference: float | None) -> float:
    """0 at the naive rule and 1 at the reference, or NaN without a scale. None is an unbounded cost."""
    if naive is None or reference is None or not has_scale(naive, reference):
        return math.nan
    return -math.inf if value is None else (value - naive) / (reference - naive)


def interquartile_mean(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the middle half of the weight, along the last axis. The weights sum to 1."""
    order = scores.argsort(axis=-1)
    sorted_scores, sorted_weights = np.take_along_axis(scores, order, axis=-1), weights[order]
    # Laid end to end in this order, the weights fill 0 to 1. Each counts with its part from 0.25 to 0.75.
    ends = sorted_weights.cumsum(axis=-1)
    middle_parts = ends.clip(0.25, 0.75) - (ends - sorted_weights).clip(0.25, 0.75)
    counted_scores = np.where(middle_parts > 1e-12, sorted_scores, 0)  # Or else 0 times infinity.
    return 2 * (counted_scores * middle_parts).sum(axis=-1)


def profile(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weight of the runs that reach each of the `THRESHOLDS`."""
    return np.stack([(scores >= threshold - 1e-9) @ weights for threshold in THRESHOLDS], axis=-1)


def aggregate(scores_by_env: Sequence[Sequence[float]]) -> dict[str, Any]:
    """Sum up one entrant's scores.

    Args:
        scores_by_env: For each environment, the score of each run.

    Returns:
        The `iqm` and the `profile`, each with a 95% interval from resampling within every environment. With
        one run on each environment, nothing is known of how runs vary, and the intervals are None.
    """
    scores = np.concatenate(scores_by_env)
    weights = np.concatenate([np.full(len(runs), 1 / len(runs)) for runs in scores_by_env]) / len(
        scores_by_env
    )
    figures = {
        "iqm": float(interquartile_mean(scores, weights)),
        "profile": profile(scores, weights).round(6),
    }
    if len(scores) == len(scores_by_env):
        return figures | {"iqm_interval": None, "profile_interval": None}
    rng = np.random.default_rng(0)
    resamples = np.hstack([rng.choice(runs, (RESAMPLES, len(runs))) for runs in scores_by_env])
    return figures | {
        "iqm_interval": _interval(interquartile_mean(resamples, weights)),
        "profile_interval": _interval(profile(resamples, weights)).round(6),
    }


def aggregate_over_instances(
    scores_by_instance: Sequence[Sequence[float]],
) -> tuple[float, list[float] | None]:
    """Sum up one entrant's scores on a suite.

    Args:
        scores_by_instance: For each instance, the score of each run.

    Returns:
        The interquartile mean, and its 95% interval from resampling the instances, each with all its runs.
        With one instance there is no interval.
    """
    sizes = np.array([len(runs) for runs in scores_by_instance])
    scores, count = np.concatenate(scores_by_instance), len(sizes)

    def iqm_with(times_drawn: np.ndarray) -> float:
        return float(interquartile_mean(scores, np.repeat(times_drawn / sizes, sizes) / count))

    iqm = iqm_with(np.ones(count))
    if count == 1:
        return iqm, None
    resamples = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    return iqm, _interval(np.array([iqm_with(times_drawn) for times_drawn in resamples])).tolist()


def _interval(samples: np.ndarray) -> np.ndarray:
    return np.quantile(samples, [0.025, 0.975], axis=0, method="inverted_cdf")


def curve_band(curves: Sequence[Sequence[dict[str, Any]]]) -> dict[str, Any] | None:
    """Join the learning curves of several seeds.

    Returns:
        The `steps` that all of them span, with the `median`, `low` and `high` of the gap at each, or None if
        they share no span.
    """
    gaps_by_steps = [
        {point["steps"]: point["gap"] for point in curve if point["gap"] is not None} for curve in curves
    ]
    if not gaps_by_steps or not all(gaps_by_steps):
        return None
    first, last = max(map(min, gaps_by_steps)), min(map(max, gaps_by_steps))
    shared_steps = sorted({steps for curve in gaps_by_steps for steps in curve if first <= steps <= last})
    if not shared_steps:
        return None
    gaps = []
    for curve in gaps_by_steps:
        own_steps = sorted(curve)
        gaps.append(np.interp(shared_steps, own_steps, [curve[steps] for steps in own_steps]))
    return {
        "steps": shared_steps,
        "median": np.median(gaps, axis=0),
        "low": np.min(gaps, axis=0),
        "high": np.max(gaps, axis=0),
    }
