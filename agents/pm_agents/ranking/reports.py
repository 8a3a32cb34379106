"""The report on a folder's runs, as JSON, CSV, Markdown and HTML."""

import base64
import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from pm_agents.learning.records import FORMAT_VERSION, to_json
from pm_agents.learning.wording import inert_cell, mistake_sentence
from pm_agents.ranking import charts, standing_tables, store, tables
from pm_agents.ranking.store import Record
from pm_agents.ranking.summary import summarise
from pm_envs.files.writing import write_atomically

REPORT_FILES = ("report.json", "report.csv", "report.md", "report.html")

_CSV_ENVIRONMENT_COLUMNS = ["env", "reference_kind", "reference", "naive_value"]
_CSV_ENTRANT_COLUMNS = [
    *("entrant", "kind", "source", "runs", "failed", "exact", "gap", "gap_min", "gap_max", "gap_stderr"),
    *("score", "value", "stderr", "steps", "seconds", "cpu_seconds", "best_known_gap"),
]
_NOTES = {
    "rankings": "A score is 0 at the environment's naive rule and 1 at its reference. IQM is the mean of the "
    "middle half of the scores, with each environment weighing the same; its interval comes from resampling "
    "the seeds within each environment. The last columns give the share of runs that reach a score. "
    "A ranking lists only entrants with a score on all of its environments, so compare within one ranking. "
    '"best built-in" is the best of the built-in policies that were run on each environment.',
    "details": "Each figure is the median over the seeds, and the range is from the best seed to the worst. "
    "Values are rewards, so a cost is negative. ± gives the standard error of one simulated run.",
}

# An underscore inside a word means nothing in Markdown, so only one at a word's edge is escaped.
_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]|#]|(?<![^\W_])_|_(?![^\W_])")
# These would make HTML, struck text, mathematics, a mention or a link, some in spite of a backslash.
_SIGNS_FOR_ENTITIES = re.compile(r"[&<>~$@]|:(?=//)|(?<=www)\.")
_NAMED_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def write_reports(folder: Path, others: Sequence[Record] = ()) -> Record:
    """Write the `REPORT_FILES` on all runs in the folder, and return what `report.json` holds.

    Args:
        folder: That of a leaderboard or of a benchmark.
        others: For a benchmark, the figures of runs from elsewhere to set beside its own.
    """
    records = store.read_runs(folder)
    if not records:
        raise ValueError(f"out: must be a folder with a leaderboard's runs, got {folder}")
    store.require_same_contest(folder, records, records[0].get("suite"))
    report = summarise(records, others)
    texts = [to_json(report), _csv(report), _markdown(report), _html(report, folder)]
    for name, text in zip(REPORT_FILES, texts, strict=True):
        write_atomically(folder / name, text, overwrite=True)
    return {"format_version": FORMAT_VERSION, **report}


def _csv(report: Record) -> str:
    text = io.StringIO()
    # All text is quoted, for spreadsheets that split at semicolons too.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    shared_columns = list(_CSV_ENVIRONMENT_COLUMNS)
    if "benchmark" in report:
        shared_columns.insert(1, "instance")
    writer.writerow(shared_columns + _CSV_ENTRANT_COLUMNS)
    for environment in report["environments"]:
        shared_cells = [environment[column] for column in shared_columns]
        for row in environment["entrants"]:
            own_cells = [row.get(column) for column in _CSV_ENTRANT_COLUMNS]
            writer.writerow(map(inert_cell, shared_cells + own_cells))
    return text.getvalue()


def _title(report: Record) -> str:
    return "Benchmark" if "benchmark" in report else "Leaderboard"


def _opening(report: Record) -> list[tables.Table]:
    return standing_tables.opening(report["benchmark"]) if "benchmark" in report else []


def _markdown(report: Record) -> str:
    parts = [f"# {_title(report)}", "[report.html](report.html) adds the learning curves and the policies."]
    for table in _opening(report):
        parts += _markdown_section("##", table)
    parts += _markdown_section("##", tables.overview(report))
    if report["failed"]:
        parts += _markdown_section("##", tables.failures(report))
    if report["rankings"]:
        parts += ["## Rankings", _NOTES["rankings"]]
    for ranking in report["rankings"]:
        parts += _markdown_section("###", tables.ranking(report, ranking))
    parts += ["## Environments", _NOTES["details"]]
    for environment in report["environments"]:
        parts += _markdown_section("###", tables.details(environment))
        parts += map(_escaped, environment["notes"])
    parts += ["## Versions", _escaped(_versions(report))]
    return "\n\n".join(parts) + "\n"


def _markdown_section(level: str, table: tables.Table) -> list[str]:
    alignments = ["---" if place < table.word_columns else "---:" for place in range(len(table.header))]
    rows = [map(_escaped, table.header), alignments, *(map(_escaped, row) for row in table.rows)]
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return [f"{level} {_escaped(table.title)}", _escaped(table.caption), body]


def _escaped(text: str) -> str:
    """The text on one line, in a form that Markdown shows as it is."""
    text = _MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(text.split()))
    return _SIGNS_FOR_ENTITIES.sub(lambda sign: _NAMED_ENTITIES.get(sign[0], f"&#{ord(sign[0])};"), text)


def _versions(report: Record) -> str:
    return ", ".join(f"{library} {' and '.join(used)}" for library, used in report["versions"].items())


def _html(report: Record, folder: Path) -> str:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pm_agents.ranking", ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("report.html.jinja").render(
        report=report,
        title=_title(report).lower(),
        opening=_opening(report),
        tables=tables,
        charts=charts,
        palette=charts.colours(report),
        pictures=partial(_pictures, folder),
        notes=_NOTES,
        versions=_versions(report),
    )


def _pictures(folder: Path, environment: Record) -> Iterator[Record]:
    """The rows that have a picture, each with it as `png`, and with that run's `seed` and `mistakes`."""
    for row in environment["entrants"]:
        for seed, mistakes in zip(row["seeds"], row["mistakes"], strict=True):
            run = environment | {"entrant": row["entrant"], "seed": seed}
            path = store.path_of(folder, run).with_suffix(".png")
            if path.is_file():
                png = base64.b64encode(path.read_bytes()).decode()
                yield row | {"seed": seed, "png": png, "mistakes": list(map(mistake_sentence, mistakes))}
                break
