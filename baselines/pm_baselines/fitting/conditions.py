"""Wear for the systems that have conditions, and placeholders to suit their number."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pm_baselines.fitting.draft import FEW, Draft, stretched
from pm_baselines.fitting.log import PM, RUN, Labels, Log, label_key
from pm_baselines.fitting.steps import (
    FAILED,
    UNSEEN,
    operations_of,
    seen_steps,
    symbol_steps,
    with_perfect_pm,
)
from pm_baselines.fitting.wear import MAX_HIDDEN, Wear, count_wear, hidden_wear, perfect_pm
from pm_envs.core.parameters import unknown
from pm_envs.files.text import notify
from pm_envs.systems.cluster.chamber import HiddenChamber
from pm_envs.systems.cluster.process import MAX_CHAMBERS


def fit_machine(draft: Draft, log: Log, conditions: Sequence[str]) -> None:
    """The buffer and the product systems, which have one wear matrix."""
    operations, buffered = operations_of(log), "operating_cost" in draft.defaults
    if len(operations.names) > 1:
        cause = f"has {len(operations.names)} operations, and {draft.env} has one wear matrix"
        fix = "use --env ClusterTool, or pool them with --column operation="
        raise ValueError(f"{log.records.sheet.name}: {cause}; {fix}")
    steps, names = seen_steps(log, operations, conditions, renews=buffered)
    steps, size = with_perfect_pm(log, steps), len(names)
    partial = (draft.defaults | draft.values).get("partial_repair")
    worn = np.zeros(len(log.events), bool)
    worn[steps.rows] = (log.events[steps.rows] == PM) & (steps.seen != 0) & (not partial)
    log.refuse(
        worn,
        f"a PM's condition is the one after it, and in {draft.env} that is {names[0]!r}; or leave it empty",
    )
    wear = count_wear(log, steps, 1, size, None if partial else perfect_pm(size))
    _describe(draft, log, names, first=0)
    draft.values["transitions"] = _record_wear(draft, "transitions", wear, 0, names)
    draft.figures |= wear.figures
    for name in ("operating_cost", "full_buffer_cost", "pm_success") if buffered else ():
        draft.values.setdefault(name, stretched(draft.defaults[name], size - 1))
    if not buffered:
        products = np.size(draft.values.get("prices", draft.defaults["prices"]))
        draft.values.setdefault("yields", stretched(stretched(draft.defaults["yields"], size, 0), products))
        if "mix" in draft.defaults:
            draft.values.setdefault("mix", [1 / products] * products)


def fit_chambers(draft: Draft, log: Log, conditions: Sequence[str]) -> None:
    operations = operations_of(log)
    steps, names = seen_steps(log, operations, conditions, renews=True)
    pm_effect = None
    if (steps.seen[log.events[steps.rows] == PM] == UNSEEN).all():
        pm_effect = _given_pm_effect(draft, len(names))
        if pm_effect is None:
            steps, pm_effect = with_perfect_pm(log, steps), perfect_pm(len(names))
    wear = count_wear(log, steps, len(operations.names), len(names), pm_effect)
    _describe(draft, log, names, first=1)
    _record_process(draft, log, operations, wear, names)


def fit_sensed(
    draft: Draft, log: Log, conditions: Sequence[str], symbols: Sequence[str], restarts: int, seed: int
) -> None:
    operations = operations_of(log)
    steps, symbols = symbol_steps(log, operations, symbols)
    size = _hidden_conditions(draft, conditions)
    shape = len(operations.names), size, len(symbols)
    wear = hidden_wear(log, steps, shape, _given_pm_effect(draft, size), restarts, seed)
    assert wear.emissions is not None and wear.emission_errors is not None
    draft.notes.append(f"There are {size} hidden conditions, from 1 (new) to {size} (failed).")
    draft.notes.append(f"The columns of emissions are the symbols {', '.join(symbols)}.")
    # A failure is seen for what it is, so its symbols do not matter.
    emissions = np.vstack([wear.emissions, wear.emissions[-1]])
    errors = np.vstack([wear.emission_errors, np.zeros(len(symbols))])
    draft.values["emissions"] = draft.record("emissions", emissions, errors)
    _record_process(draft, log, operations, wear, [str(k) for k in range(1, size + 1)])
    if not (steps.seen == FAILED).any():
        draft.thin.append("failure: the log has none, so the fit allows none")


def _hidden_conditions(draft: Draft, conditions: Sequence[str]) -> int:
    operations, size = draft.given.get("operations"), 5
    for entry in operations.values() if isinstance(operations, dict) else ():
        if isinstance(entry, dict) and np.ndim(entry.get("yields", 0)):
            size = np.shape(entry["yields"])[-1]
    if conditions:
        size = int(conditions[0]) if len(conditions) == 1 and conditions[0].isdecimal() else len(conditions)
    if not 3 <= size <= MAX_HIDDEN:
        raise ValueError(f"--conditions: must be from 3 to {MAX_HIDDEN}, failure included, got {size}")
    return size


def _given_pm_effect(draft: Draft, size: int) -> np.ndarray | None:
    if "pm_effect" not in draft.given:
        return None
    operation = {"minutes": 1, "transitions": np.eye(size), "yields": np.ones(size)}
    alone: dict[str, Any] = {
        "operations": {"run": operation},
        "products": {"any": {"route": ["run"], "price": 1}},
    }
    alone |= {"pm_effect": draft.given["pm_effect"], "emissions": np.eye(size)}
    return HiddenChamber.checked(alone).pm_effect.reshape(size, size)


def _describe(draft: Draft, log: Log, names: list[str], first: int) -> None:
    shown = ", ".join(names if len(names) < 9 else [*names[:3], "...", *names[-2:]])
    draft.notes.append(f"The log's conditions {shown} are {first} to {first + len(names) - 1} here.")
    if log.times is None or log.has("operation"):
        return
    gaps = np.diff(log.times)[(log.events[1:] == RUN) & (log.events[:-1] == RUN) & ~log.firsts[1:]]
    if len(gaps):
        low, usual, high = np.quantile(gaps, [0.05, 0.5, 0.95]) / (3600 if log.dated else 1)
        unit = " hours" * log.dated
        draft.notes.append(f"A period is the time from one row to the next, typically {usual:.4g}{unit}.")
        if high > 1.5 * low:
            cause = f"rows are {low:.4g} to {high:.4g}{unit} apart, yet each counts as one period"
            fix = "for a period of work with no inspection, add a row with no condition"
            notify(f"{log.records.sheet.name}: {cause}; {fix}")


def _record_wear(draft: Draft, name: str, wear: Wear, move: int, conditions: list[str]) -> Any:
    """A row with no data takes that of the other operations, or else assumes the worst."""
    matrix, errors, size = wear.matrices[move].copy(), wear.errors[move].copy(), len(conditions)
    is_pm = move == len(wear.matrices) - 1
    pooled = np.einsum("ox,oxy->xy", wear.visits[:-1], wear.matrices[:-1])
    for x, visits in enumerate(wear.visits[move, :-1]):
        if visits >= FEW or (is_pm and x == 0):
            continue
        line = f"{name}, condition {conditions[x]}: {visits:.0f} records"
        if visits < 0.5:
            lent = not is_pm and pooled[x].sum() >= 0.5
            matrix[x] = pooled[x] / pooled[x].sum() if lent else np.eye(size)[0 if is_pm else -1]
            errors[x] = 1
            line += "; taken " + (
                "from the other operations" if lent else "to reset" if is_pm else "to fail at once"
            )
        draft.thin.append(line)
    if is_pm and wear.visits[move, 0] < 0.5:
        matrix[0], errors[0] = np.eye(size)[0], 0
    matrix[-1], errors[-1] = np.eye(size)[0 if is_pm else -1], 0
    return draft.record(name, matrix, errors)


def _record_process(draft: Draft, log: Log, operations: Labels, wear: Wear, conditions: list[str]) -> None:
    values, size = draft.values, len(conditions)
    draft.figures |= wear.figures
    papers = draft.defaults["operations"]
    as_in_paper = size == len(papers["o1"]["yields"]) and {*map(label_key, operations.names)} <= papers.keys()
    # The paper's other operations are kept only if the user's products or chambers may need them.
    keep = as_in_paper and (len(operations.names) == len(papers) or {"products", "chambers"} & values.keys())
    own = values.get("operations", {name: {} for name in (papers if keep else operations.names)})
    if not isinstance(own, dict) or not all(isinstance(entry, dict) for entry in own.values()):
        raise ValueError(f"operations: must have each operation's values under its name, got {own!r:.40}")
    names = _matched(log, operations, list(own))
    for name, entry in own.items():
        paper = papers.get(label_key(name), papers["o1"])
        defaults = {"minutes": paper["minutes"], "yields": stretched(paper["yields"], size)}
        if name in names:
            key = f"operations.{name}.transitions"
            entry["transitions"] = _record_wear(draft, key, wear, names.index(name), conditions)
        elif as_in_paper and name in papers:
            defaults["transitions"] = paper["transitions"]
        elif "transitions" not in entry:
            raise ValueError(f"operations.{name}: has no transitions, and the log has no run of it")
        for key in (key for key in defaults if key not in entry):
            entry[key] = defaults[key]
            draft.nested_placeholders.append(f"operations.{name}.{key}")
    values["operations"] = own

    if wear.pm_fitted:
        values["pm_effect"] = _record_wear(draft, "pm_effect", wear, len(names), conditions)
    elif "pm_effect" not in values:
        values["pm_effect"] = perfect_pm(size).tolist()
        draft.settled.add("pm_effect")
        draft.notes.append("A PM restores the new condition: nothing in the log shows otherwise.")
    if not papers.keys() <= own.keys():
        values.setdefault("products", {"product": {"route": list(own), "price": 50, "penalty": 20}})
        if "chambers" in draft.defaults and "chambers" not in values:
            _chambers_from_log(draft, log, operations, names, list(own))
    chambers = len(values.get("chambers", draft.defaults.get("chambers", ())))
    for name in ("pm_time", "cm_time"):
        if name in draft.defaults and chambers != len(draft.defaults["chambers"]):
            values.setdefault(name, np.array(draft.defaults[name]).flat[0])


def _matched(log: Log, operations: Labels, own: list[str]) -> list[str]:
    """The config's name for each of the log's operations."""
    if not log.has("operation") and len(own) == 1:
        return own
    log.records.require(*["operation"] * (operations.names != own))
    by_key = {label_key(name): name for name in own}
    for code, name in enumerate(operations.names):
        if label_key(name) not in by_key:
            log.refuse(operations.codes == code, f"{unknown('operation', name, own)}; add it to the config")
    return [name if name in own else by_key[label_key(name)] for name in operations.names]


def _chambers_from_log(draft: Draft, log: Log, operations: Labels, names: list[str], own: list[str]) -> None:
    """Each machine is a chamber that can do what it has done. The serial tool's solver takes only a few."""
    machines = log.machines
    most = MAX_CHAMBERS if "goal" in draft.defaults else 5
    if len(machines.names) > most or len(own) > len(names):
        draft.values["chambers"] = [own]
        return
    done = {
        name: [names[code] for code in np.unique(operations.codes[machines.codes == k]) if code >= 0]
        for k, name in sorted(enumerate(machines.names), key=lambda pair: (len(pair[1]), pair[1]))
    }
    done = {name: able for name, able in done.items() if able}
    draft.values["chambers"] = list(done.values())
    draft.settled.add("chambers")
    draft.notes.append(f"Chambers 1 to {len(done)} are the log's machines {', '.join(done)}.")
