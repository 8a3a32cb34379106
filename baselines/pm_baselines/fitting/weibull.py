"""Weibull lifetimes by maximum likelihood, where a PM censors the age."""

import numpy as np
from scipy import optimize

from pm_baselines.fitting.log import FAILURE, NEW, PM, REPAIR, RUN, Log
from pm_baselines.fitting.steps import before

SHAPES = 0.1, 1000  # What a `Duration` allows.


def lives_from_ages(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The age at the end of each life, and whether it ended in failure."""
    ages, events = log.numbers("age"), log.events
    ended = np.isin(events, (FAILURE, PM))
    log.refuse(ended & np.isnan(ages), "the age is missing; each failure and each PM needs one")
    log.refuse(ages < 0, "the age must be 0 or more")
    if log.times is None and "machine" not in log.records.columns:
        fix = "if it is a machine of its own that still runs, add --event WORD=pm; else add a machine column"
        log.refuse(events == RUN, f"this age may belong to the same life as another row's; {fix}")
    # A run censors a life only if no later row tells of that life.
    aged = np.flatnonzero(~np.isnan(ages) & (events <= PM))
    goes_on = np.append((np.diff(log.machines.codes[aged]) == 0) & (np.diff(ages[aged]) >= 0), False)
    ended[aged[~goes_on[: len(aged)]]] = True
    return _lives(log, ages, ended)


def lives_from_times(log: Log, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The same, from the time since the machine's last PM, failure, repair or installation."""
    if log.times is None:
        log.records.require("age")
    assert log.times is not None
    firsts, events, places = log.firsts, log.events, np.arange(len(log.events))
    renewal = before(np.maximum.accumulate(np.where(events != RUN, places, -1)), firsts, -1)
    known = renewal >= np.maximum.accumulate(np.where(firsts, places, 0))
    log.refuse(
        (events == REPAIR) & known & (np.isin(events[renewal], (REPAIR, NEW)) | (renewal < places - 1)),
        "a repair follows no failure or PM; if such rows stand for the failure too, add --event WORD=failure",
    )
    ended = known & (np.isin(events, (FAILURE, PM)) | ((events == RUN) & np.roll(firsts, -1)))
    return _lives(log, (log.times - log.times[renewal]) / unit, ended)


def _lives(log: Log, ages: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    failed = log.events == FAILURE
    cause = "a failure needs an age above 0; remove it if it is recorded twice, or give a finer time or age"
    log.refuse(ended & failed & (ages == 0), cause)
    kept = ended & (ages > 0)
    if len(np.unique(ages[kept & failed])) < 2:
        got = f"{(kept & failed).sum()} failures of known age"
        raise ValueError(
            f"{log.records.sheet.name}: a lifetime needs failures at two different ages, got {got}"
        )
    return ages[kept], failed[kept]


def fit_weibull(
    ages: np.ndarray, failed: np.ndarray, step: float = 0
) -> tuple[np.ndarray, np.ndarray, float]:
    """Shape and scale, their standard errors, and the log-likelihood.

    With a `step`, a failure is known only to have come within that much before its age.
    """
    longest = ages.max()
    (failures, counts), (survivals, others) = (
        np.unique(ages[k], return_counts=True) for k in (failed, ~failed)
    )

    def likelihood(logs: np.ndarray) -> float:
        shape, scale = np.exp(logs)
        hazards = (failures / scale) ** shape
        if step:
            earlier = (np.maximum(failures - step, 0) / scale) ** shape
            terms = np.log(-np.expm1(earlier - hazards)) - earlier
        else:
            terms = np.log(shape / scale) + (shape - 1) * np.log(failures / scale) - hazards
        return counts @ terms - others @ (survivals / scale) ** shape

    # With exact ages the best scale follows from the shape, which leaves one monotone equation.
    log_ages = np.log((ages - step / 2 * failed) / longest)

    def slope(shape: float) -> float:
        weights = np.exp(shape * (log_ages - log_ages.max()))
        return 1 / shape + log_ages[failed].mean() - weights @ log_ages / weights.sum()

    if not slope(SHAPES[0]) > 0 > slope(SHAPES[1]):
        raise ValueError("the ages fit no Weibull lifetime with a shape from {} to {}".format(*SHAPES))
    shape = optimize.brentq(slope, *SHAPES)
    logs = np.log([shape, longest * (np.exp(shape * log_ages).sum() / failed.sum()) ** (1 / shape)])
    with np.errstate(all="ignore"):
        if step:
            options = {"xatol": 1e-8, "fatol": 1e-6}
            logs = optimize.minimize(lambda x: -likelihood(x), logs, method="Nelder-Mead", options=options).x
        nudges = np.diag([1e-3, 1e-3 / np.exp(logs[0])])
        curvature = [
            [sum(i * j * likelihood(logs + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in nudges]
            for b in nudges
        ]
    information = -np.array(curvature) / (4 * np.outer(nudges.diagonal(), nudges.diagonal()))
    if not (np.isfinite(information).all() and np.linalg.eigvalsh(information).min() > 1e-3):
        raise ValueError("the ages at failure are too few or too coarse to fix a Weibull lifetime")
    return (
        np.exp(logs),
        np.exp(logs) * np.sqrt(np.linalg.inv(information).diagonal()),
        float(likelihood(logs)),
    )
