"""What `pm-envs leaderboard` and `pm-envs benchmark` share: their options, progress and report."""

import sys
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option
from typer.core import TyperCommand

from pm_agents.cli.output import percent, print_json, print_table
from pm_agents.learning.signals import INTERRUPTED
from pm_agents.learning.wording import counted

ENTRANT_HELP = "An algorithm, a built-in policy, baselines for all of those, or module:function; repeat it."

Seeds = Annotated[int, Option(min=1, max=10_000, help="How many, for each entrant that learns.")]
FirstSeed = Annotated[int, Option(min=0, help="Where the seeds start.")]
Workers = Annotated[int | None, Option(help="Runs at a time.  [default: one a core]")]
Ray = Annotated[
    str | None, Option(metavar="[ADDRESS]", help="Run on that Ray cluster, or on a new local instance.")
]
Timeout = Annotated[float, Option(metavar="SECONDS", help="A run that takes longer has failed.")]
SaveAgents = Annotated[bool, Option("--save-agents", help="Keep our algorithms' agents.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace stored runs whose settings, parameters or code differ.")
]
ReportOnly = Annotated[bool, Option("--report-only", help="Run nothing; report on --out.")]


class Command(TyperCommand):
    """Lets --ray stand without a value, which Typer does not."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        completed = []
        for word, next_word in zip_longest(args, args[1:]):
            has_no_value = next_word is None or next_word.startswith("-")
            completed.append("--ray=local" if word == "--ray" and has_no_value else word)
        return super().parse_args(ctx, completed)


def run_and_report(contest: Callable[..., dict[str, Any]], out: Path, as_json: bool) -> None:
    """Show the progress of a contest, and then its report. End with status 1 if one of its runs failed.

    Args:
        contest: `leaderboard` or `benchmark`, with all arguments given but `out` and `progress`.
        out: The contest's folder.
        as_json: Whether to print the report as JSON.
    """
    failed = []

    def show(done: int, total: int, run: dict[str, Any] | None) -> None:
        print(_progress_line(done, total, run), file=sys.stderr)
        if run and run["status"] == "failed":
            failed.append(run)

    try:
        report = contest(out=out, progress=show)
    except KeyboardInterrupt:
        print(f"Stopped. Finished runs are kept in {out}; the same command does the rest.", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    if as_json:
        print_json(report)
    else:
        _print_report(report)
        print(f"report.html, report.md, report.csv and report.json are in {out}")
    if failed:
        raise Exit(1)


def _print_report(report: dict[str, Any]) -> None:
    from pm_agents.ranking import standing_tables, tables

    environments = report["environments"]
    if "benchmark" in report:
        shown = standing_tables.opening(report["benchmark"])
    else:
        shown = [tables.details(environments[0]) if len(environments) == 1 else tables.overview(report)]
    shown += [tables.ranking(report, ranking) for ranking in report["rankings"]]
    if report["failed"]:
        shown.append(tables.failures(report))
    for table in shown:
        print_table(table.rows, table.header, table.title)
        print(table.caption, end="\n\n")


def _progress_line(done: int, total: int, run: dict[str, Any] | None) -> str:
    from pm_agents.ranking.store import problem_of

    if run is None:
        return f"{counted(total, 'run')} to do"
    has_seed = run["seed"] is not None
    if run["status"] == "failed":
        outcome = f"failed: {run['error']}"
    else:
        outcome = "gap undefined" if run["gap"] is None else f"gap {percent(run['gap'])}"
        if has_seed:
            outcome += f" after {run['seconds']:.0f} s"
    who = f"{run['entrant']}, seed {run['seed']}" if has_seed else run["entrant"]
    return f"[{done}/{total}] {problem_of(run)}, {who}: {outcome}"
