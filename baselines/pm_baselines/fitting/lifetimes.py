"""A lifetime for the age-based systems."""

from typing import Any

import numpy as np

from pm_baselines.fitting.draft import FEW, Draft
from pm_baselines.fitting.log import FAILURE, Log
from pm_baselines.fitting.weibull import fit_weibull, lives_from_ages, lives_from_times
from pm_envs.core.durations import Duration

UNITS = {"minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_AGED_BY_USE = {"Queue": "jobs done", "InventoryUsage": "periods of use"}


def fit_lifetime(draft: Draft, log: Log, unit: str) -> None:
    step = 0.0
    if log.has("age"):
        ages, failed = lives_from_ages(log)
        step = _whole_steps(draft, ages)
        draft.notes.append("Every time is in the unit of the age column.")
    elif use := _AGED_BY_USE.get(draft.system.__name__):
        raise ValueError(f"{log.records.sheet.name}: needs an age column, as {draft.env} ages by {use}")
    else:
        ages, failed = lives_from_times(log, UNITS[unit] if log.dated else 1)
        draft.notes.append(f"Every time is in {unit if log.dated else 'the unit of the time column'}.")
        if unaged := int((log.events == FAILURE).sum() - failed.sum()):
            draft.notes.append(
                f"{unaged:,} failures were left out, as no earlier row gives their machine's age."
            )
    if step:
        draft.notes.append(
            f"Ages are whole steps of {step:g}, so a failure came within the step that its age ends."
        )
    try:
        (shape, scale), errors, likelihood = fit_weibull(ages, failed, step)
    except ValueError as error:
        raise ValueError(f"{log.records.sheet.name}: {error}") from None

    lifetime = {"kind": "weibull", "shape": float(f"{shape:.7g}"), "scale": float(f"{scale:.7g}")}
    stderr = dict(zip(("shape", "scale"), errors.tolist(), strict=True))
    draft.values.pop("failure_probs", None)
    draft.values["lifetime"] = draft.record("lifetime", lifetime, stderr)
    draft.figures |= {
        "failures": int(failed.sum()),
        "censored": int((~failed).sum()),
        "log_likelihood": likelihood,
    }
    if failed.sum() < FEW:
        draft.thin.append(f"lifetime: {failed.sum()} failures")
    if shape - 2 * errors[0] <= 1:
        draft.notes.append("The shape is not clearly above 1: the log does not show that age brings failure.")
    _set_time_scale(draft, Duration.checked(lifetime))
    draft.notes.append(f"A policy's ages count steps of time_step, which is {draft.values['time_step']}.")


def _whole_steps(draft: Draft, ages: np.ndarray) -> float:
    """The system's step, or else 1, if all ages are multiples of it."""
    given: Any = draft.given.get("time_step")
    for step in [given] * (isinstance(given, int | float) and given > 0) + [1.0]:
        if np.allclose(ages / step, np.round(ages / step), rtol=0, atol=1e-6):
            return float(step)
    return 0.0


def _set_time_scale(draft: Draft, lifetime: Duration) -> None:
    """The papers' times suit their own lifetimes, so placeholders are put in proportion to this one."""
    values, scale = draft.values, float(f"{lifetime.scale:.2g}")
    coarse = float(f"{lifetime.distribution().isf(1e-12) / 500:.1g}")  # Keeps the number of ages near 500.
    if draft.system.criterion != "average":
        if values.get("time_step") is None:
            values["time_step"] = max(coarse, 1) if scale >= 5 else scale / 25
        return
    names = [name for name in ("pm_time", "cm_time") if name in values]
    try:
        means = [Duration.checked(values[name]).moment(1) for name in names]
    except ValueError:
        means = []  # The system's own check names the parameter.
    step = values.setdefault("time_step", min([max(scale / 50, coarse), *means]))
    for name in ("pm_time", "cm_time"):
        least = step if isinstance(step, int | float) else 0
        values.setdefault(name, max(draft.defaults[name]["value"] * scale, least))
    for name in ("pm_cost_rate", "cm_cost_rate"):
        values.setdefault(name, float(f"{draft.defaults[name] / scale:.2g}"))
