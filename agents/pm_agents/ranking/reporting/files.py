"""The report on a folder's runs, as JSON, CSV, Markdown and HTML."""

import base64
import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pm_agents.learning.records import to_json
from pm_agents.learning.wording import mistake_sentence
from pm_agents.ranking.entrants import CHANGED_ALGORITHMS, how_they_differ
from pm_agents.ranking.reporting import charts, layouts, tables
from pm_agents.ranking.reporting.figures import Beside
from pm_agents.ranking.reporting.instances import InstanceSummary
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.results import Record, Result, finished
from pm_agents.ranking.running import store
from pm_envs.files.table_writing import inert_cell
from pm_envs.files.writing import write_atomically

REPORT_FILES = ("report.json", "report.csv", "report.md", "report.html")
LINK_TO_HTML = "[report.html](report.html) adds the charts and the policies."

_CSV_COLUMNS = [
    *("env", "instance", "reference_kind", "reference", "naive_value"),
    *("entrant", "kind", "source", "runs", "failed", "exact", "gap", "gap_min", "gap_max", "gap_stderr"),
    *("score", "value", "stderr", "steps", "seconds", "cpu_seconds", "best_known_gap"),
    *("budget", "violations", "distance", "never_pm_share", "note"),
]
_CSV_COLUMNS_OF_A_SUITE = ("instance", "budget")
_NOTES = {
    "rankings": "A score is 0 at the environment's naive rule and 1 at its reference. IQM is the mean of the "
    "middle half of the scores, with each environment weighing the same; its interval comes from resampling "
    "the seeds within each environment. The last columns give the share of runs that reach a score. "
    "A ranking lists only entrants with a score on all of its environments, so compare within one ranking. "
    '"best built-in" is the best of the built-in policies that were run on each environment.',
    "details": "Each figure is the median over the seeds, and the range is from the best seed to the worst. "
    "Values are rewards, so a cost is negative. ± gives the standard error of one simulated run. "
    f"{tables.ON_VIOLATIONS} {tables.ON_DISTANCE}",
}

# An underscore inside a word means nothing in Markdown, so only one at a word's edge is escaped.
_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]|#]|(?<![^\W_])_|_(?![^\W_])")
# These would make HTML, struck text, mathematics, a mention or a link, some in spite of a backslash.
_SIGNS_FOR_ENTITIES = re.compile(r"[&<>~$@]|:(?=//)|(?<=www)\.")
_NAMED_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def write_reports(folder: Path, beside: Beside | None = None) -> Report:
    """Write the `REPORT_FILES` on all runs in a folder, beside the figures of any others."""
    runs = store.read_runs(folder)
    if not runs:
        raise ValueError(f"out: must be a folder with a leaderboard's runs, got {folder}")
    store.require_suite(folder, runs, runs[0].suite)
    report = Report(runs, beside)
    record = report.as_record()
    texts = [to_json(record), _csv(record), _markdown(report), _html(report, folder, finished(runs))]
    for name, text in zip(REPORT_FILES, texts, strict=True):
        write_atomically(folder / name, text, overwrite=True)
    return report


def _csv(record: Record) -> str:
    text = io.StringIO()
    # All text is quoted, for spreadsheets that split at semicolons too.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    columns = [name for name in _CSV_COLUMNS if name not in _CSV_COLUMNS_OF_A_SUITE or "benchmark" in record]
    writer.writerow(columns)
    note = how_they_differ(summary["env"] for summary in record["environments"])
    notes = dict.fromkeys(CHANGED_ALGORITHMS, note)  # Each stands in its algorithm's first row.
    for summary in record["environments"]:
        for row in summary["entrants"] + summary["other_budgets"]:
            cells = (row["control_limits"] or {}) | summary | row | {"note": notes.pop(row["source"], None)}
            writer.writerow(inert_cell(cells.get(name)) for name in columns)
    return text.getvalue()


def _markdown(report: Report) -> str:
    parts = [
        "# Benchmark" if report.benchmark else "# Leaderboard",
        LINK_TO_HTML,
        *map(_escaped, report.notes),
    ]
    for table in [*layouts.opening(report), tables.overview(report)]:
        parts += _markdown_section("##", table)
    if report.failed:
        parts += _markdown_section("##", tables.failures(report))
    if report.rankings:
        parts += ["## Rankings", _NOTES["rankings"]]
    for ranking in report.rankings:
        parts += _markdown_section("###", tables.ranking(report, ranking))
    parts += ["## Environments", _NOTES["details"]]
    for summary in report.environments:
        parts += [*_markdown_section("###", tables.details(report, summary)), *map(_escaped, summary.notes)]
    return "\n\n".join([*parts, "## Versions", _escaped(_versions(report))]) + "\n"


def _markdown_section(level: str, table: tables.Table) -> list[str]:
    alignments = ["---" if place < table.word_columns else "---:" for place in range(len(table.header))]
    rows = [map(_escaped, table.header), alignments, *(map(_escaped, row) for row in table.rows)]
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return [f"{level} {_escaped(table.title)}", _escaped(table.caption), body]


def _escaped(text: str) -> str:
    """The text on one line, in a form that Markdown shows as it is."""
    text = _MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(text.split()))
    return _SIGNS_FOR_ENTITIES.sub(lambda sign: _NAMED_ENTITIES.get(sign[0], f"&#{ord(sign[0])};"), text)


def _versions(report: Report) -> str:
    return ", ".join(f"{library} {' and '.join(used)}" for library, used in report.versions.items())


def _html(report: Report, folder: Path, results: Sequence[Result]) -> str:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pm_agents.ranking.reporting", ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("report.html.jinja").render(
        report=report,
        tables=tables,
        layouts=layouts,
        charts=charts,
        pictures=partial(_pictures, folder, {result.key: result for result in results}),
        notes=_NOTES,
        versions=_versions(report),
    )


def _pictures(folder: Path, results: Mapping[Any, Result], summary: InstanceSummary) -> Iterator[Record]:
    """The first picture of each row of an instance, with its run and that run's mistakes in words."""
    for row in summary.rows:
        for result in (results[summary.label, row.entrant, seed, row.budget] for seed in row.seeds):
            if (path := store.path_of(folder, result).with_suffix(".png")).is_file():
                mistakes = [mistake_sentence(vars(mistake)) for mistake in result.mistakes or []]
                png = base64.b64encode(path.read_bytes()).decode()
                yield {"run": result, "png": png, "mistakes": mistakes}
                break
