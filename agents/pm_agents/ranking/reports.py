"""The report on a folder's runs, as JSON, CSV, Markdown and HTML."""

import base64
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pm_agents.learning.records import FORMAT_VERSION, to_json
from pm_agents.ranking import charts, store, tables
from pm_agents.ranking.store import Record
from pm_agents.ranking.summary import summarise
from pm_envs.files.writing import write_atomically

_COLUMNS = ["entrant", "kind", "source", "runs", "failed", "exact", "gap", "gap_min", "gap_max", "gap_stderr"]
_COLUMNS += ["score", "value", "stderr", "steps", "seconds", "cpu_seconds"]
_NOTES = {
    "rankings": "A score is 0 at the environment's naive rule and 1 at its reference. IQM is the mean of the "
    "middle half of the scores, with each environment weighing the same; its interval comes from resampling "
    "the seeds within each environment. The last columns give the share of runs that reach a score. "
    "A ranking lists only entrants with a score on all of its environments, so compare within one ranking. "
    '"best built-in" is the best of the built-in policies that were run on each environment.',
    "details": "Each figure is the median over the seeds, and the range is from the best seed to the worst. "
    "Values are rewards, so a cost is negative. ± gives the standard error of one simulated run.",
}


def write_reports(folder: Path) -> Record:
    records = store.read_runs(folder)
    if not records:
        raise ValueError(f"out: must be a folder with a leaderboard's runs, got {folder}")
    report = summarise(records)
    texts = {
        "json": to_json(report),
        "csv": _csv(report),
        "md": _markdown(report),
        "html": _html(report, folder),
    }
    for ending, text in texts.items():
        write_atomically(folder / f"report.{ending}", text, overwrite=True)
    return {"format_version": FORMAT_VERSION, **report}


def _csv(report: Record) -> str:
    def cell(value: Any) -> Any:
        """A spreadsheet takes text that starts with one of these signs for a formula."""
        return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value

    shared = ("env", "reference_kind", "reference", "naive_value")
    # All text is quoted, for spreadsheets that split at semicolons too.
    writer = csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*shared, *_COLUMNS])
    for environment in report["environments"]:
        for row in environment["entrants"]:
            writer.writerow(map(cell, [*map(environment.get, shared), *map(row.get, _COLUMNS)]))
    return text.getvalue()


def _escaped(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word means nothing there."""
    text = re.sub(r"[\\`*\[\]|#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    return re.sub(r"[&<>~$@]|:(?=//)|(?<=www)\.", lambda m: entities.get(m[0], f"&#{ord(m[0])};"), text)


def _markdown(report: Record) -> str:
    def section(level: int, table: tables.Table) -> Iterator[str]:
        rule = ["---" if place < table.words else "---:" for place in range(len(table.header))]
        lines = [map(_escaped, table.header), rule, *(map(_escaped, row) for row in table.rows)]
        yield f"{'#' * level} {_escaped(table.title)}"
        yield _escaped(table.caption)
        yield "\n".join(f"| {' | '.join(line)} |" for line in lines)

    parts = ["# Leaderboard", "[report.html](report.html) adds the learning curves, profiles and policies."]
    parts += section(2, tables.overview(report))
    if report["failed"]:
        parts += section(2, tables.failures(report))
    if report["rankings"]:
        parts += ["## Rankings", _NOTES["rankings"]]
    for ranking in report["rankings"]:
        parts += section(3, tables.ranking(report, ranking))
    parts += ["## Environments", _NOTES["details"]]
    for environment in report["environments"]:
        parts += [*section(3, tables.details(environment)), *map(_escaped, environment["notes"])]
    return "\n\n".join([*parts, "## Versions", _escaped(_versions(report))]) + "\n"


def _versions(report: Record) -> str:
    return ", ".join(f"{name} {' and '.join(found)}" for name, found in report["versions"].items())


def _html(report: Record, folder: Path) -> str:
    import jinja2

    def pictures(environment: Record) -> Iterator[Record]:
        for row in environment["entrants"]:
            for seed in row["seeds"]:
                path = store.path_of(folder, row | {"env": environment["env"], "seed": seed})
                if (path := path.with_suffix(".png")).is_file():
                    yield row | {"seed": seed, "png": base64.b64encode(path.read_bytes()).decode()}
                    break

    loader = jinja2.PackageLoader("pm_agents.ranking", "")
    options: Record = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    template = jinja2.Environment(loader=loader, autoescape=True, **options).get_template("report.html.jinja")
    return template.render(
        report=report,
        tables=tables,
        charts=charts,
        palette=charts.colours(report),
        pictures=pictures,
        notes=_NOTES,
        versions=_versions(report),
    )
