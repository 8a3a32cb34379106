"""The lives in a log. A life ends in failure, or is censored: it is only known to have lasted so long."""

from dataclasses import dataclass

import numpy as np

from pm_baselines.fitting.events import FAILURE, NEW, PM, REPAIR, RUN
from pm_baselines.fitting.log import Log


@dataclass(frozen=True)
class Lives:
    """The age at the end of each life, and whether it ended in failure."""

    ages: np.ndarray
    failed: np.ndarray


def lives_from_ages(log: Log) -> Lives:
    """The lives of a log that has an `age` column."""
    ages = log.numbers("age")
    ends_life = np.isin(log.events, (FAILURE, PM))
    log.refuse(ends_life & np.isnan(ages), "the age is missing; each failure and each PM needs one")
    log.refuse(ages < 0, "the age must be 0 or more")
    if log.times is None and "machine" not in log.records.columns:
        cause = "this age may belong to the same life as another row's"
        fix = "if it is a machine of its own that still runs, add --event WORD=pm; else add a machine column"
        log.refuse(log.events == RUN, f"{cause}; {fix}")

    # A run censors a life only if no later row tells of that life.
    rows = np.flatnonzero(~np.isnan(ages) & np.isin(log.events, (RUN, FAILURE, PM)))
    life_goes_on = np.zeros(len(rows), bool)
    life_goes_on[:-1] = (np.diff(log.machines.codes[rows]) == 0) & (np.diff(ages[rows]) >= 0)
    ends_life[rows[~life_goes_on]] = True
    return _checked_lives(log, ages, ends_life)


def lives_from_times(log: Log, unit: float) -> Lives:
    """The lives of a log with no ages: each begins at a PM, a failure, a repair or an installation.

    Args:
        log: The log.
        unit: The unit of the ages, in that of the log's times.
    """
    if log.times is None:
        log.records.require("age")
    assert log.times is not None
    rows = np.arange(len(log.events))
    last_renewal = log.previous(np.maximum.accumulate(np.where(log.events != RUN, rows, -1)), fill=-1)
    machine_start = np.maximum.accumulate(np.where(log.is_first, rows, 0))
    age_is_known = last_renewal >= machine_start

    was_running = np.isin(log.events[last_renewal], (REPAIR, NEW)) | (last_renewal < rows - 1)
    log.refuse(
        (log.events == REPAIR) & age_is_known & was_running,
        "a repair follows no failure or PM; if such rows stand for the failure too, add --event WORD=failure",
    )
    ends_life = np.isin(log.events, (FAILURE, PM)) | ((log.events == RUN) & log.is_last)
    return _checked_lives(log, (log.times - log.times[last_renewal]) / unit, ends_life & age_is_known)


def _checked_lives(log: Log, ages: np.ndarray, ends_life: np.ndarray) -> Lives:
    failed = log.events == FAILURE
    log.refuse(
        ends_life & failed & (ages == 0),
        "a failure needs an age above 0; remove it if it is recorded twice, or give a finer time or age",
    )
    kept = ends_life & (ages > 0)
    if len(np.unique(ages[kept & failed])) < 2:
        got = f"{(kept & failed).sum()} failures of known age"
        raise ValueError(f"{log.name}: a lifetime needs failures at two different ages, got {got}")
    return Lives(ages[kept], failed[kept])
