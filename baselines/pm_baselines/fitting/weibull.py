"""A Weibull lifetime by maximum likelihood, from ages of which some are censored.

With the cumulative hazard H(t) = (t / scale) ** shape, a life lasts beyond t with chance exp(-H(t)). That is
the likelihood of a censored age. A failure adds the density at its age or, where ages are counted in whole
steps, the chance of failing within its last step. The search and the standard errors use the logarithms of
the shape and the scale, which have no bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

MIN_SHAPE, MAX_SHAPE = 0.1, 1000  # What a `Duration` allows.
_MIN_INFORMATION = 1e-3

Likelihood = Callable[[np.ndarray], float]


class WeibullFit(NamedTuple):
    """The shape and the scale, their standard errors, and the log-likelihood there."""

    values: np.ndarray
    errors: np.ndarray
    log_likelihood: float


def fit_weibull(ages: np.ndarray, failed: np.ndarray, step: float = 0) -> WeibullFit:
    """Fit a Weibull lifetime.

    Args:
        ages: The age at the end of each life.
        failed: Whether each life ended in failure.
        step: If above 0, a failure is known only to have come within this much before its age.

    Raises:
        ValueError: If the ages do not settle a shape and a scale.
    """
    likelihood = _log_likelihood(ages, failed, step)
    logs = np.log(_fit_exact_ages(ages - step / 2 * failed, failed))
    with np.errstate(all="ignore"):
        if step:
            options = {"xatol": 1e-8, "fatol": 1e-6}
            logs = optimize.minimize(lambda x: -likelihood(x), logs, method="Nelder-Mead", options=options).x
        information = _observed_information(likelihood, logs)
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= _MIN_INFORMATION:
        raise ValueError("the ages at failure are too few or too coarse to fix a Weibull lifetime")
    values = np.exp(logs)
    relative_errors = np.sqrt(np.linalg.inv(information).diagonal())
    return WeibullFit(values, values * relative_errors, float(likelihood(logs)))


def _log_likelihood(ages: np.ndarray, failed: np.ndarray, step: float) -> Likelihood:
    """The log-likelihood, as a function of the logarithms of the shape and the scale."""
    failure_ages, failure_counts = np.unique(ages[failed], return_counts=True)
    censored_ages, censored_counts = np.unique(ages[~failed], return_counts=True)

    def likelihood(logs: np.ndarray) -> float:
        shape, scale = np.exp(logs)
        hazards = (failure_ages / scale) ** shape
        if step:
            hazards_before = (np.maximum(failure_ages - step, 0) / scale) ** shape
            of_failures = np.log(-np.expm1(hazards_before - hazards)) - hazards_before
        else:
            of_failures = np.log(shape / scale) + (shape - 1) * np.log(failure_ages / scale) - hazards
        return failure_counts @ of_failures - censored_counts @ (censored_ages / scale) ** shape

    return likelihood


def _fit_exact_ages(ages: np.ndarray, failed: np.ndarray) -> tuple[float, float]:
    """The shape and the scale. The best scale follows from the shape, which leaves one monotone equation."""
    longest = ages.max()
    log_ages = np.log(ages / longest)  # At most 0, so that no power overflows.

    def slope(shape: float) -> float:
        weights = np.exp(shape * log_ages)
        return 1 / shape + log_ages[failed].mean() - weights @ log_ages / weights.sum()

    if not slope(MIN_SHAPE) > 0 > slope(MAX_SHAPE):
        raise ValueError(f"the ages fit no Weibull lifetime with a shape from {MIN_SHAPE} to {MAX_SHAPE}")
    shape = optimize.brentq(slope, MIN_SHAPE, MAX_SHAPE)
    return shape, longest * (np.exp(shape * log_ages).sum() / failed.sum()) ** (1 / shape)


def _observed_information(likelihood: Likelihood, logs: np.ndarray) -> np.ndarray:
    """Minus the second derivatives, by central differences."""
    shape = np.exp(logs[0])
    sizes = np.array([1e-3, 1e-3 / shape])  # The larger the shape, the more a change of scale matters.

    def difference(first: np.ndarray, second: np.ndarray) -> float:
        together = likelihood(logs + first + second) + likelihood(logs - first - second)
        opposed = likelihood(logs + first - second) + likelihood(logs - first + second)
        return together - opposed

    differences = [[difference(first, second) for first in np.diag(sizes)] for second in np.diag(sizes)]
    return -np.array(differences) / (4 * np.outer(sizes, sizes))
