"""A lifetime for the systems that fail by age, and placeholders in proportion to it."""

import numpy as np

from pm_baselines.fitting.draft import FEW_RECORDS, Draft
from pm_baselines.fitting.events import FAILURE
from pm_baselines.fitting.lives import Lives, lives_from_ages, lives_from_times
from pm_baselines.fitting.log import Log
from pm_baselines.fitting.weibull import fit_weibull
from pm_envs.core.durations import Duration

SECONDS = {"minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_AGED_BY_USE = {"Queue": "jobs done", "InventoryUsage": "periods of use"}
_USUAL_NUMBER_OF_AGES = 500


def fit_lifetime(draft: Draft, log: Log, unit: str) -> None:
    """Fit a Weibull lifetime and put it in the draft. `unit` is that of ages that come from dates."""
    if log.has("age"):
        lives = lives_from_ages(log)
        step = _whole_step(draft, lives.ages)
        draft.notes.append("Every time is in the unit of the age column.")
    else:
        lives, step = _lives_by_the_clock(draft, log, unit), 0.0
    if step:
        draft.notes.append(
            f"Ages are whole steps of {step:g}, so a failure came within the step that its age ends."
        )
    try:
        weibull = fit_weibull(lives.ages, lives.failed, step)
    except ValueError as error:
        raise ValueError(f"{log.name}: {error}") from None

    shape, scale = weibull.values
    shape_error, scale_error = weibull.errors.tolist()
    lifetime = {"kind": "weibull", "shape": _to_digits(shape, 7), "scale": _to_digits(scale, 7)}
    errors = {"shape": shape_error, "scale": scale_error}
    draft.values.pop("failure_probs", None)
    draft.values["lifetime"] = draft.record("lifetime", lifetime, errors)

    failures = int(lives.failed.sum())
    censored = len(lives.ages) - failures
    draft.figures |= {"failures": failures, "censored": censored, "log_likelihood": weibull.log_likelihood}
    if failures < FEW_RECORDS:
        draft.too_little_data.append(f"lifetime: {failures} failures")
    if shape - 2 * shape_error <= 1:
        draft.notes.append("The shape is not clearly above 1: the log does not show that age brings failure.")
    _set_time_scale(draft, Duration.checked(lifetime))
    draft.notes.append(f"A policy's ages count steps of time_step, which is {draft.values['time_step']}.")


def _lives_by_the_clock(draft: Draft, log: Log, unit: str) -> Lives:
    if use := _AGED_BY_USE.get(draft.system.__name__):
        raise ValueError(f"{log.name}: needs an age column, as {draft.env} ages by {use}")
    lives = lives_from_times(log, SECONDS[unit] if log.dated else 1)
    draft.notes.append(f"Every time is in {unit if log.dated else 'the unit of the time column'}.")
    if left_out := int((log.events == FAILURE).sum() - lives.failed.sum()):
        draft.notes.append(
            f"{left_out:,} failures were left out, as no earlier row gives their machine's age."
        )
    return lives


def _whole_step(draft: Draft, ages: np.ndarray) -> float:
    """The user's `time_step`, or else 1, if all ages are multiples of it. Otherwise 0."""
    candidates = [1.0]
    time_step = draft.given.get("time_step")
    if isinstance(time_step, int | float) and time_step > 0:
        candidates.insert(0, float(time_step))
    for step in candidates:
        if np.allclose(ages / step, np.round(ages / step), rtol=0, atol=1e-6):
            return step
    return 0.0


def _set_time_scale(draft: Draft, lifetime: Duration) -> None:
    """The papers' times suit their own lifetimes, so placeholders are put in proportion to this one."""
    assert lifetime.scale is not None
    values, scale = draft.values, _to_digits(lifetime.scale, 2)
    longest_life = lifetime.distribution().isf(1e-12)
    coarse_step = _to_digits(longest_life / _USUAL_NUMBER_OF_AGES, 1)
    if draft.system.criterion != "average":
        if values.get("time_step") is None:
            values["time_step"] = max(coarse_step, 1) if scale >= 5 else scale / 25
        return

    try:
        repair_times = [Duration.checked(values[name]) for name in ("pm_time", "cm_time") if name in values]
        mean_repair_times = [time.moment(1) for time in repair_times]
    except ValueError:
        mean_repair_times = []  # The system's own check names the parameter.
    # A repair lasts at least one step.
    step = values.setdefault("time_step", min([max(scale / 50, coarse_step), *mean_repair_times]))
    shortest_repair = step if isinstance(step, int | float) else 0
    for name in ("pm_time", "cm_time"):
        values.setdefault(name, max(draft.defaults[name]["value"] * scale, shortest_repair))
    for name in ("pm_cost_rate", "cm_cost_rate"):
        values.setdefault(name, _to_digits(draft.defaults[name] / scale, 2))


def _to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
