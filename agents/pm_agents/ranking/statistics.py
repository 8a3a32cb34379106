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
    """0 at the naive rule and 1 at the reference; NaN without a scale. A stored null is an unbounded cost."""
    if naive is None or reference is None or not has_scale(naive, reference):
        return math.nan
    return -math.inf if value is None else (value - naive) / (reference - naive)


def interquartile_mean(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the middle half of the weight, along the last axis. The weights sum to 1."""
    order = scores.argsort(axis=-1)
    above = weights[order].cumsum(axis=-1)
    inside = above.clip(0.25, 0.75) - (above - weights[order]).clip(0.25, 0.75)
    kept = np.where(inside > 1e-12, np.take_along_axis(scores, order, axis=-1), 0)  # Else 0 times infinity.
    return 2 * (kept * inside).sum(axis=-1)


def profile(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weight of the runs that reach each threshold."""
    return np.stack([(scores >= threshold - 1e-9) @ weights for threshold in THRESHOLDS], axis=-1)


def aggregate(by_env: Sequence[Sequence[float]]) -> dict[str, Any]:
    """The interquartile mean and the profile, with 95% intervals from resampling within each environment."""
    scores = np.concatenate(by_env)
    weights = np.concatenate([np.full(len(runs), 1 / len(runs) / len(by_env)) for runs in by_env])
    found = {"iqm": float(interquartile_mean(scores, weights)), "profile": profile(scores, weights).round(6)}
    if len(scores) == len(by_env):  # One run says nothing of how runs vary.
        return found | {"iqm_interval": None, "profile_interval": None}
    rng = np.random.default_rng(0)
    resamples = np.hstack([rng.choice(runs, (RESAMPLES, len(runs))) for runs in by_env])
    return found | {
        "iqm_interval": _interval(interquartile_mean(resamples, weights)),
        "profile_interval": _interval(profile(resamples, weights)).round(6),
    }


def _interval(samples: np.ndarray) -> np.ndarray:
    return np.quantile(samples, [0.025, 0.975], axis=0, method="inverted_cdf")


def curve_band(curves: Sequence[Sequence[dict[str, Any]]]) -> dict[str, Any] | None:
    """The median and the range of the gap, over the steps that all the runs span."""
    runs = [sorted((p["steps"], p["gap"]) for p in curve if p["gap"] is not None) for curve in curves]
    if not runs or not all(runs):
        return None
    first, last = max(run[0][0] for run in runs), min(run[-1][0] for run in runs)
    steps = sorted({step for run in runs for step, _ in run if first <= step <= last})
    if not steps:
        return None
    gaps = np.array([np.interp(steps, *np.transpose(run)) for run in runs])
    return {"steps": steps, "median": np.median(gaps, axis=0), "low": gaps.min(0), "high": gaps.max(0)}
