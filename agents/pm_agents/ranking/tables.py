"""The report's tables as plain text, which the terminal, Markdown and HTML each escape in their own way."""

import json
from dataclasses import dataclass

from pm_agents.ranking.store import Record, short
from pm_agents.ranking.summary import BEST_BUILT_IN

_REFERENCES = {"exact": "optimum", "bounds": "upper bound", "best fixed plan": "best fixed plan"}
_SHOWN = (0.9, 0.99, 0.999)


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    words: int = 1
    """How many columns, from the left, hold words and not numbers."""


def percent(share: float | None) -> str:
    if share is None:
        return "undefined"
    digits = 3 if abs(share) < 0.01 else 2 if abs(share) < 0.1 else 1 if abs(share) < 1 else 0
    return f"{round(100 * share, digits) + 0.0:,.{digits}f}%"


def _number(value: float | None, form: str) -> str:
    return "undefined" if value is None else format(round(value, 4) + 0.0 if form == ".4f" else value, form)


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def label(environment: Record) -> str:
    """The environment's name, with the parameters that were changed."""
    values = {name: json.dumps(value) for name, value in environment["parameters"].items()}
    changes = [f"{name}={text}" if len(text) <= 16 else f"own {name}" for name, text in values.items()]
    return short(environment["env"]) + (f" ({', '.join(changes)})" if changes else "")


def _gap(row: Record | None) -> str:
    if row is None:
        return "-"
    if not row["runs"]:
        return "failed"
    failed = f" ({row['failed']} failed)" if row["failed"] else ""
    return ("" if row["exact"] or row["gap"] is None else "≈ ") + percent(row["gap"]) + failed


def overview(report: Record) -> Table:
    everyone = [row for environment in report["environments"] for row in environment["entrants"]]
    names = sorted({row["entrant"] for row in everyone if row["kind"] != "baseline"})
    built_in = any(row["kind"] == "baseline" for row in everyone)
    rows = []
    for environment in report["environments"]:
        own = {row["entrant"]: row for row in environment["entrants"]}
        best = next((row for row in own.values() if row["kind"] == "baseline"), None)
        cells = [label(environment), environment["reference_kind"] or "-", *(_gap(own.get(n)) for n in names)]
        rows.append(cells + [_gap(best), best["entrant"] if best else "-"] * built_in)
    caption = (
        "How far the median run falls short of the reference; lower is better. The reference is the proven "
        "optimum (exact), a proven upper bound on it (bounds), or the best fixed plan, which an agent may "
        "beat. ≈ marks a simulated gap, and - an entrant that was not run."
    )
    header = ["environment", "reference", *names] + [BEST_BUILT_IN, "which is"] * built_in
    return Table("Gap by environment", caption, header, rows, words=2)


def ranking(report: Record, ranked: Record) -> Table:
    names = [short(env) for env in ranked["environments"]]
    others = [short(e["env"]) for e in report["environments"] if e["env"] not in ranked["environments"]]
    if others and len(others) < len(names):
        caption = f"All but {', '.join(others)}."
    else:
        caption = f"On {', '.join(names)}."
    rows = []
    for row in ranked["entrants"]:
        interval = " to ".join(_number(end, ".4f") for end in row["iqm_interval"] or []) or "-"
        shares = [f"{row['profile'][report['thresholds'].index(least)]:.0%}" for least in _SHOWN]
        rows.append([row["entrant"], _number(row["iqm"], ".4f"), interval, _runs(row), *shares])
    header = ["entrant", "IQM score", "95% interval", "runs", *(f"≥ {least}" for least in _SHOWN)]
    return Table(f"Ranking on {_count(len(names), 'environment')}", caption, header, rows)


def _runs(row: Record) -> str:
    return str(row["runs"]) + (f" (+{row['failed']} failed)" if row["failed"] else "")


def details(environment: Record) -> Table:
    rows = []
    for row in environment["entrants"]:
        if not row["runs"]:
            rows.append([row["entrant"], "failed", "-", "-", "-", _runs(row), "-", "-"])
            continue
        gap = percent(row["gap"]) + ("" if row["exact"] else f" ± {percent(row['gap_stderr'])}")
        spread = f"{percent(row['gap_min'])} to {percent(row['gap_max'])}" if row["runs"] > 1 else "-"
        figures = [gap, spread, _number(row["score"], ".4f"), _number(row["value"], ".6g"), _runs(row)]
        learns = row["kind"] in ("algorithm", "trainer")
        effort = [
            f"{row[key]:,.0f}" if learns and row[key] is not None else "-" for key in ("steps", "cpu_seconds")
        ]
        rows.append([row["entrant"], *figures, *effort])
    header = ["entrant", "gap", "range", "score", "value", "runs", "steps", "CPU s"]
    return Table(label(environment), _reference(environment), header, rows)


def _reference(environment: Record) -> str:
    if (kind := environment["reference_kind"]) is None:
        return "No run has finished."
    parts = [f"{_REFERENCES[kind].capitalize()} {_number(environment['reference'], '.6g')}"]
    if kind == "bounds":
        parts.append(f"best known {_number(environment['best_known'], '.6g')}")
    parts.append(f"naive rule ({environment['naive']}) {_number(environment['naive_value'], '.6g')}")
    return "; ".join(parts) + "."


def failures(report: Record) -> Table:
    rows = [
        [short(run["env"]), run["entrant"], "-" if run["seed"] is None else str(run["seed"]), run["error"]]
        for run in report["failed"]
    ]
    caption = "They count in no figure, and a rerun tries them again. A result file has any traceback."
    return Table("Failed runs", caption, ["environment", "entrant", "seed", "error"], rows, words=4)
