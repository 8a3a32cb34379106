"""The report's tables as plain text, which the terminal, Markdown and HTML each escape in their own way."""

import json
from dataclasses import dataclass

from pm_agents.learning.wording import REFERENCE_NAMES, counted
from pm_agents.ranking.entrants import LEARNING_KINDS
from pm_agents.ranking.rankings import BEST_BUILT_IN
from pm_agents.ranking.store import Record, problem_of, short

SHOWN_THRESHOLDS = (0.9, 0.99, 0.999)
LONGEST_SHOWN_VALUE = 16


@dataclass(frozen=True)
class Table:
    """A table of the report."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    word_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""


def percent(share: float | None) -> str:
    """A share as a percentage with about three digits."""
    if share is None:
        return "undefined"
    decimals = sum(abs(share) < size for size in (1, 0.1, 0.01))
    return f"{100 * share:z,.{decimals}f}%"


def label(environment: Record) -> str:
    """The environment's name, with the parameters that were changed."""
    changes = []
    for name, value in environment["parameters"].items():
        text = json.dumps(value)
        changes.append(f"{name}={text}" if len(text) <= LONGEST_SHOWN_VALUE else f"own {name}")
    return problem_of(environment) + (f" ({', '.join(changes)})" if changes else "")


def overview(report: Record) -> Table:
    """Each entrant's gap on each environment. Of the built-in policies, only the best is shown."""
    all_rows = [row for environment in report["environments"] for row in environment["entrants"]]
    names = sorted({row["entrant"] for row in all_rows if row["kind"] != "baseline"})
    has_built_in = any(row["kind"] == "baseline" for row in all_rows)
    header = ["environment", "reference", *names]
    if has_built_in:
        header += [BEST_BUILT_IN, "which is"]

    rows = []
    for environment in report["environments"]:
        by_name = {row["entrant"]: row for row in environment["entrants"]}
        cells = [label(environment), environment["reference_kind"] or "-"]
        cells += [_gap_cell(environment, by_name.get(name)) for name in names]
        if has_built_in:
            best = next((row for row in environment["entrants"] if row["kind"] == "baseline"), None)
            cells += [_gap_cell(environment, best), best["entrant"] if best else "-"]
        rows.append(cells)
    caption = (
        "How far the median run falls short of the reference; lower is better. The reference is the proven "
        "optimum (exact), a proven upper bound on it (bounds), or the best fixed plan, which an agent may "
        "beat. No policy may be able to reach a bound, so the gap to the best policy known follows in "
        "brackets. ≈ marks a simulated gap, and - an entrant that was not run."
    )
    return Table(
        "Gap by instance" if "benchmark" in report else "Gap by environment",
        caption,
        header,
        rows,
        word_columns=2,
    )


def _gap_cell(environment: Record, row: Record | None) -> str:
    if row is None:
        return "-"
    if not row["runs"]:
        return "failed"
    cell = percent(row["gap"])
    if row["gap"] is not None and not row["exact"]:
        cell = f"≈ {cell}"
    if environment["reference_kind"] == "bounds":
        cell += f" [{percent(row['best_known_gap'])}]"
    if row["failed"]:
        cell += f" ({row['failed']} failed)"
    return cell


def ranking(report: Record, ranked: Record) -> Table:
    """One of the report's rankings."""
    included = [short(env) for env in ranked["environments"]]
    left_out = [short(each["env"]) for each in report["environments"] if short(each["env"]) not in included]
    if 0 < len(left_out) < len(included):
        caption = f"All but {', '.join(left_out)}."
    else:
        caption = f"On {', '.join(included)}."
    rows = []
    for row in ranked["entrants"]:
        interval = " to ".join(map(score_cell, row["iqm_interval"])) if row["iqm_interval"] else "-"
        shares = [f"{row['profile'][report['thresholds'].index(least)]:.0%}" for least in SHOWN_THRESHOLDS]
        rows.append([row["entrant"], score_cell(row["iqm"]), interval, runs_cell(row), *shares])
    header = ["entrant", "IQM score", "95% interval", "runs", *(f"≥ {least}" for least in SHOWN_THRESHOLDS)]
    return Table(f"Ranking on {counted(len(included), 'environment')}", caption, header, rows)


def details(environment: Record) -> Table:
    """All figures of the entrants on one environment."""
    has_bound = environment["reference_kind"] == "bounds"
    gap_columns = ["gap to the bound", "range", "gap to the best known"] if has_bound else ["gap", "range"]
    header = ["entrant", *gap_columns, "score", "value", "runs", "steps", "CPU s"]
    rows = []
    for row in environment["entrants"]:
        cells = _detail_cells(row, gap_heading=gap_columns[0])
        rows.append([cells.get(heading, "-") for heading in header])
    return Table(label(environment), _reference_caption(environment), header, rows)


def _detail_cells(row: Record, gap_heading: str) -> dict[str, str]:
    cells = {"entrant": row["entrant"], "runs": runs_cell(row), gap_heading: "failed"}
    if not row["runs"]:
        return cells
    cells[gap_heading] = percent(row["gap"]) + ("" if row["exact"] else f" ± {percent(row['gap_stderr'])}")
    cells["gap to the best known"] = percent(row["best_known_gap"])
    cells["score"], cells["value"] = score_cell(row["score"]), _value(row["value"])
    if row["runs"] > 1:
        cells["range"] = f"{percent(row['gap_min'])} to {percent(row['gap_max'])}"
    for heading, field in [("steps", "steps"), ("CPU s", "cpu_seconds")]:
        if row["kind"] in LEARNING_KINDS and row[field] is not None:
            cells[heading] = f"{row[field]:,.0f}"
    return cells


def _reference_caption(environment: Record) -> str:
    kind = environment["reference_kind"]
    if kind is None:
        return "No run has finished."
    parts = [f"{REFERENCE_NAMES[kind].capitalize()} {_value(environment['reference'])}"]
    if kind == "bounds":
        parts.append(f"best known {_value(environment['best_known'])}")
    parts.append(f"naive rule ({environment['naive']}) {_value(environment['naive_value'])}")
    return "; ".join(parts) + "."


def failures(report: Record) -> Table:
    """The runs that failed, with their errors."""
    rows = [
        [problem_of(run), run["entrant"], "-" if run["seed"] is None else str(run["seed"]), run["error"]]
        for run in report["failed"]
    ]
    caption = "They count in no figure, and a rerun tries them again. A result file has any traceback."
    return Table("Failed runs", caption, ["environment", "entrant", "seed", "error"], rows, word_columns=4)


def score_cell(score: float | None) -> str:
    """A normalised score with four decimals."""
    return "undefined" if score is None else f"{score:z.4f}"


def _value(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.6g}"


def runs_cell(row: Record) -> str:
    """The number of finished runs, with that of any failed ones."""
    return str(row["runs"]) + (f" (+{row['failed']} failed)" if row["failed"] else "")
