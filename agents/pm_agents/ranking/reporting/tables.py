"""The report's tables as plain text, which the terminal, Markdown and HTML each escape in their own way."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pm_agents.learning.wording import REFERENCE_NAMES
from pm_agents.ranking.entrants import LEARNING_KINDS
from pm_agents.ranking.reporting.instances import InstanceSummary, Row
from pm_agents.ranking.reporting.rankings import BEST_BUILT_IN, LeaderboardLine, LeaderboardRanking
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.reporting.statistics import THRESHOLDS
from pm_agents.ranking.reporting.suite_rankings import BenchmarkLine, BenchmarkRanking
from pm_agents.ranking.results import instance_label
from pm_envs.core.wording import counted

SHOWN_THRESHOLDS = (0.9, 0.99, 0.999)
LONGEST_SHOWN_VALUE = 16
ON_VIOLATIONS = (
    "A policy is read as the control-limit policy that differs least from it. Its violations are the share "
    "of its working steps in which the two differ, so a policy that never does PM has none."
)
ON_DISTANCE = (
    "The distance is how many levels of wear a policy's control limits lie from the optimal ones, weighed by "
    "its visits."
)

Cells = dict[str, str]
"""One row of a table, by the headings of its columns."""


@dataclass(frozen=True)
class Table:
    """A table of the report."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    word_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""

    @classmethod
    def of(cls, title: str, caption: str, rows: Sequence[Cells], word_columns: int = 1) -> "Table":
        """The table with every heading that one of the rows has. A row that lacks one gets a dash."""
        header = list(dict.fromkeys(heading for row in rows for heading in row))
        cells = [[row.get(heading, "-") for heading in header] for row in rows]
        return cls(title, caption, header, cells, word_columns)


def percent(share: float) -> str:
    """A share as a percentage with about three digits."""
    decimals = sum(abs(share) < size for size in (1, 0.1, 0.01))
    return number(share, f"z,.{decimals}%")


def number(value: float | None, form: str) -> str:
    """A number in this format, or a dash for none."""
    if value is None:
        return "-"
    return format(value, form) if math.isfinite(value) else "undefined"


def interval(ends: Sequence[float] | None, form: str = "z.4f") -> str:
    """The two ends of an interval, or a dash for none."""
    return " to ".join(number(end, form) for end in ends) if ends else "-"


def with_interval(value: float | None, ends: Sequence[float] | None, form: str = "z.4f") -> str:
    """A number, and in brackets its interval if it has one."""
    return number(value, form) + (f" ({interval(ends, form)})" if ends else "")


def budget_suffix(report: Report, budget: int | None) -> str:
    """Words that say which budget a figure is at, where the folder has several."""
    return f" at {budget:,} {report.unit}" if budget and len(report.budgets) > 1 else ""


def runs_cell(entrant: Row | LeaderboardLine | BenchmarkLine) -> str:
    """The finished runs, and any that failed."""
    return str(entrant.runs) + (f" (+{entrant.failed} failed)" if entrant.failed else "")


def effort_cells(line: BenchmarkLine) -> Cells:
    """The runs and their median CPU seconds. A fixed policy takes none."""
    return {"runs": runs_cell(line), "CPU s": f"{line.cpu_seconds:,.1f}" if line.budgets else "-"}


def score_cells(line: LeaderboardLine | BenchmarkLine) -> Cells:
    """An entrant with its IQM."""
    iqm, ends = number(line.iqm, "z.4f"), interval(line.iqm_interval)
    return {"entrant": line.entrant, "IQM score": iqm, "95% interval": ends}


def with_cautions(caption: str, lines: Iterable[BenchmarkLine]) -> str:
    """A ranking's caption, and then what a reader should know of its lines."""
    sentences = [caption]
    for line in lines:
        sentences += line.cautions()
        if note := line.note_on_missing_instances():
            sentences.append(note)
    return " ".join(dict.fromkeys(sentences))


def ranking_title(benchmark: BenchmarkRanking, uses_model: bool) -> str:
    """That of a ranking of either the entrants that use the model or the others."""
    return f"{'Using the model,' if uses_model else 'Ranking'} on {benchmark.scope}"


def title(summary: InstanceSummary) -> str:
    """The instance's label, with the parameters that were changed."""
    changes = []
    for name, value in summary.parameters.items():
        text = json.dumps(value)
        changes.append(f"{name}={text}" if len(text) <= LONGEST_SHOWN_VALUE else f"own {name}")
    return summary.label + (f" ({', '.join(changes)})" if changes else "")


def ranking(report: Report, ranked: LeaderboardRanking) -> Table:
    """One of a leaderboard's rankings."""
    included = [instance_label(env) for env in ranked.environments]
    left_out = [summary.label for summary in report.environments if summary.label not in included]
    words, labels = ("All but", left_out) if 0 < len(left_out) < len(included) else ("On", included)
    rows = []
    for line in ranked.entrants:
        shares = {f"≥ {least}": f"{line.profile[THRESHOLDS.index(least)]:.0%}" for least in SHOWN_THRESHOLDS}
        rows.append(score_cells(line) | {"runs": runs_cell(line)} | shares)
    caption = f"{words} {', '.join(labels)}."
    return Table.of(f"Ranking on {counted(len(included), 'environment')}", caption, rows)


def overview(report: Report) -> Table:
    """Each entrant's gap on each instance. Of the built-in policies, only the best is shown."""
    summaries = report.environments
    budgets = {
        row.entrant: row.budget for each in summaries for row in each.entrants if row.kind != "baseline"
    }
    names = sorted(budgets)
    has_built_in = any(summary.best_built_in for summary in summaries)
    header = ["environment", "reference", *(name + budget_suffix(report, budgets[name]) for name in names)]
    header += [BEST_BUILT_IN, "which is"] if has_built_in else []
    rows = []
    for summary in summaries:
        by_name, best = {row.entrant: row for row in summary.entrants}, summary.best_built_in
        cells = [title(summary), summary.reference_kind or "-"]
        cells += [_gap_cell(summary, by_name.get(name)) for name in names]
        if has_built_in:
            cells += [_gap_cell(summary, best), best.entrant if best else "-"]
        rows.append(cells)
    caption = (
        "How far the median run falls short of the reference; lower is better. The reference is the proven "
        "optimum (exact), a proven upper bound on it (bounds), or the best fixed plan, which an agent may "
        "beat. No policy may be able to reach a bound, so the gap to the best policy known follows in "
        "brackets. ≈ marks a simulated gap, and - an entrant that was not run."
    )
    return Table(f"Gap by {'instance' if report.benchmark else 'environment'}", caption, header, rows, 2)


def _gap_cell(summary: InstanceSummary, row: Row | None) -> str:
    if row is None or not row.runs:
        return "failed" if row else "-"
    cell = ("≈ " if math.isfinite(row.gap) and not row.exact else "") + percent(row.gap)
    if summary.has_bound:
        cell += f" [{percent(row.best_known_gap)}]"
    return cell + (f" ({row.failed} failed)" if row.failed else "")


def details(report: Report, summary: InstanceSummary) -> Table:
    """All figures of the entrants on one instance."""
    rows = []
    for row in summary.rows:
        gap = percent(row.gap) + ("" if row.exact else f" ± {percent(row.gap_stderr)}")
        cells = {
            "entrant": row.entrant + budget_suffix(report, row.budget),
            "gap to the bound" if summary.has_bound else "gap": gap if row.runs else "failed",
            "range": f"{percent(row.gap_min)} to {percent(row.gap_max)}" if row.runs > 1 else "-",
        }
        if summary.has_bound:
            cells["gap to the best known"] = percent(row.best_known_gap) if row.runs else "-"
        cells["score"] = number(row.score, "z.4f") if row.runs else "-"
        cells["value"] = number(row.value, ".6g") if row.runs else "-"
        cells["runs"] = runs_cell(row)
        for heading, effort in [("steps", row.steps), ("CPU s", row.cpu_seconds)]:
            cells[heading] = f"{effort:,.0f}" if row.kind in LEARNING_KINDS and math.isfinite(effort) else "-"
        if limits := row.control_limits:
            cells["violations"] = percent(limits.violations)
            cells["distance"] = number(limits.distance, ".2f")
            cells["never does PM"] = f"{limits.never_pm_share:.0%}"
        rows.append(cells)
    return Table.of(title(summary), _reference_caption(summary), rows)


def _reference_caption(summary: InstanceSummary) -> str:
    if summary.reference_kind is None:
        return "No run has finished."
    values = {REFERENCE_NAMES[summary.reference_kind].capitalize(): summary.reference}
    if summary.has_bound:
        values["best known"] = summary.best_known
    values[f"naive rule ({summary.naive})"] = summary.naive_value
    return "; ".join(f"{name} {number(value, '.6g')}" for name, value in values.items()) + "."


def failures(report: Report) -> Table:
    """The runs that failed, with their errors."""
    rows = [
        [run.label, run.entrant + budget_suffix(report, run.budget), number(run.seed, "d"), run.error]
        for run in report.failed
    ]
    caption = "They count in no figure, and a rerun tries them again. A result file has any traceback."
    return Table("Failed runs", caption, ["environment", "entrant", "seed", "error"], rows, word_columns=4)
