"""Wear for the systems that have conditions, and placeholders to suit their number."""

from collections.abc import Sequence

import numpy as np

from pm_baselines.fitting.draft import Draft, stretched
from pm_baselines.fitting.events import PM, RUN
from pm_baselines.fitting.hidden import hidden_wear
from pm_baselines.fitting.log import Log
from pm_baselines.fitting.process import record_process
from pm_baselines.fitting.sparse_rows import record_matrix
from pm_baselines.fitting.steps import (
    FAILED,
    UNSEEN,
    operations_of,
    seen_steps,
    symbol_steps,
    with_perfect_pm,
)
from pm_baselines.fitting.wear import MAX_HIDDEN, perfect_pm, seen_wear
from pm_envs.files.text import notify
from pm_envs.systems.cluster.chamber import HiddenChamber

_USUAL_HIDDEN_CONDITIONS = 5


def fit_machine(draft: Draft, log: Log, conditions: Sequence[str]) -> None:
    """Fit the one wear matrix of a buffer or product system. `conditions` are the user's names, if any."""
    operations = operations_of(log)
    if len(operations.names) > 1:
        cause = f"has {len(operations.names)} operations, and {draft.env} has one wear matrix"
        fix = "use --env ClusterTool, or pool them with --column operation="
        raise ValueError(f"{log.name}: {cause}; {fix}")
    has_buffer = "operating_cost" in draft.defaults
    steps, names = seen_steps(log, operations, conditions, failure_renews=has_buffer)
    steps, size = with_perfect_pm(log, steps), len(names)

    pm_effect = None
    if not (draft.defaults | draft.values).get("partial_repair"):
        pm_effect = perfect_pm(size)
        worn_after_pm = np.zeros(len(log.events), bool)
        worn_after_pm[steps.rows] = (log.events[steps.rows] == PM) & (steps.seen != 0)
        cause = f"a PM's condition is the one after it, and in {draft.env} that is {names[0]!r}"
        log.refuse(worn_after_pm, f"{cause}; or leave it empty")
    wear = seen_wear(log, steps, 1, size, pm_effect)
    _note_conditions(draft, names, first=0)
    _note_period(draft, log)
    draft.values["transitions"] = record_matrix(draft, "transitions", wear, 0, names)
    draft.figures |= wear.figures

    if has_buffer:
        for name in ("operating_cost", "full_buffer_cost", "pm_success"):
            draft.values.setdefault(name, stretched(draft.defaults[name], size - 1))
    else:
        products = np.size(draft.values.get("prices", draft.defaults["prices"]))
        yields = stretched(draft.defaults["yields"], size, axis=0)
        draft.values.setdefault("yields", stretched(yields, products))
        if "mix" in draft.defaults:
            draft.values.setdefault("mix", [1 / products] * products)


def fit_chambers(draft: Draft, log: Log, conditions: Sequence[str]) -> None:
    """Fit a cluster tool whose conditions are seen: a matrix for each operation, and one for PM."""
    operations = operations_of(log)
    steps, names = seen_steps(log, operations, conditions, failure_renews=True)
    pm_effect = None
    seen_after_pm = steps.seen[log.events[steps.rows] == PM]
    if (seen_after_pm == UNSEEN).all():
        pm_effect = _given_pm_effect(draft, len(names))
        if pm_effect is None:
            steps, pm_effect = with_perfect_pm(log, steps), perfect_pm(len(names))
    wear = seen_wear(log, steps, len(operations.names), len(names), pm_effect)
    _note_conditions(draft, names, first=1)
    _note_period(draft, log)
    record_process(draft, log, operations, wear, names)


def fit_sensed(
    draft: Draft, log: Log, conditions: Sequence[str], symbols: Sequence[str], restarts: int, seed: int
) -> None:
    """Fit a chamber or a tool whose conditions are hidden. The arguments are the options of `fit`."""
    operations = operations_of(log)
    steps, symbols = symbol_steps(log, operations, symbols)
    size = _number_of_hidden_conditions(draft, conditions)
    wear = hidden_wear(
        log,
        steps,
        operations=len(operations.names),
        states=size,
        symbols=len(symbols),
        pm_effect=_given_pm_effect(draft, size),
        restarts=restarts,
        seed=seed,
    )
    assert wear.emissions is not None and wear.emission_errors is not None
    draft.notes.append(f"There are {size} hidden conditions, from 1 (new) to {size} (failed).")
    draft.notes.append(f"The columns of emissions are the symbols {', '.join(symbols)}.")
    # A failure is seen for what it is, so its symbols do not matter.
    emissions = np.vstack([wear.emissions, wear.emissions[-1]])
    errors = np.vstack([wear.emission_errors, np.zeros(len(symbols))])
    draft.values["emissions"] = draft.record("emissions", emissions, errors)
    record_process(draft, log, operations, wear, [str(number) for number in range(1, size + 1)])
    if not (steps.seen == FAILED).any():
        draft.too_little_data.append("failure: the log has none, so the fit allows none")


def _number_of_hidden_conditions(draft: Draft, conditions: Sequence[str]) -> int:
    if len(conditions) == 1 and conditions[0].isdecimal():
        size = int(conditions[0])
    elif conditions:
        size = len(conditions)
    else:
        size = _length_of_given_yields(draft)
    if not 3 <= size <= MAX_HIDDEN:
        raise ValueError(f"--conditions: must be from 3 to {MAX_HIDDEN}, failure included, got {size}")
    return size


def _length_of_given_yields(draft: Draft) -> int:
    operations = draft.given.get("operations")
    if isinstance(operations, dict):
        for operation in operations.values():
            if isinstance(operation, dict) and np.ndim(operation.get("yields", 0)) > 0:
                return np.shape(operation["yields"])[-1]
    return _USUAL_HIDDEN_CONDITIONS


def _given_pm_effect(draft: Draft, size: int) -> np.ndarray | None:
    """The user's `pm_effect` as a matrix. The smallest system that has one checks it."""
    if "pm_effect" not in draft.given:
        return None
    smallest = {
        "operations": {"run": {"minutes": 1, "transitions": np.eye(size), "yields": np.ones(size)}},
        "products": {"any": {"route": ["run"], "price": 1}},
        "emissions": np.eye(size),
        "pm_effect": draft.given["pm_effect"],
    }
    return HiddenChamber.checked(smallest).pm_effect.reshape(size, size)


def _note_conditions(draft: Draft, names: list[str], first: int) -> None:
    shown = ", ".join(names if len(names) < 9 else [*names[:3], "...", *names[-2:]])
    draft.notes.append(f"The log's conditions {shown} are {first} to {first + len(names) - 1} here.")


def _note_period(draft: Draft, log: Log) -> None:
    """Say how long a step is, and warn if the rows are far from evenly spaced."""
    if log.times is None or log.has("operation"):
        return
    is_run = log.events == RUN
    run_after_run = is_run & log.previous(is_run, fill=False)
    gaps = np.diff(log.times)[run_after_run[1:]]
    if len(gaps) == 0:
        return
    unit, unit_length = (" hours", 3600) if log.dated else ("", 1)
    short, usual, long = np.quantile(gaps, [0.05, 0.5, 0.95]) / unit_length
    draft.notes.append(f"A period is the time from one row to the next, typically {usual:.4g}{unit}.")
    if long > 1.5 * short:
        cause = f"rows are {short:.4g} to {long:.4g}{unit} apart, yet each counts as one period"
        fix = "for a period of work with no inspection, add a row with no condition"
        notify(f"{log.name}: {cause}; {fix}")
