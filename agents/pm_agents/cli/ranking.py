"""What `pm-envs leaderboard` and `pm-envs benchmark` share: their options, progress and report."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option
from typer.core import TyperCommand

from pm_agents.cli.output import percent, print_json, print_table
from pm_agents.learning.signals import INTERRUPTED
from pm_envs.core.wording import counted

if TYPE_CHECKING:
    from pm_agents.ranking.options import Options
    from pm_agents.ranking.reporting.report import Report
    from pm_agents.ranking.suites import Suite

ENTRANT_HELP = (
    "An algorithm, tabular, sb3_ppo, sb3_dqn, a built-in policy, baselines for all of those, or "
    "module:function; repeat it."
)

Seeds = Annotated[int, Option(min=1, max=10_000, help="How many, for each entrant that learns.")]
FirstSeed = Annotated[int, Option(min=0, help="Where the seeds start.")]
Workers = Annotated[int | None, Option(help="Runs at a time.  [default: one a core]")]
Ray = Annotated[
    str | None, Option(metavar="[ADDRESS]", help="Run on that Ray cluster, or on a new local instance.")
]
Timeout = Annotated[float, Option(metavar="SECONDS", help="A run that takes longer has failed.")]
SaveAgents = Annotated[bool, Option("--save-agents", help="Keep our algorithms' agents.")]
Overwrite = Annotated[
    bool,
    Option(
        "--overwrite", help="Replace stored runs that differ in settings, parameters or code, or are damaged."
    ),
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


def rank_and_print(
    suite: "Suite",
    entrants: Sequence[str],
    seeds: range,
    options: "Options",
    as_json: bool,
    beside: Sequence[str] = (),
) -> None:
    """Show the progress of the runs, and then the report. End with status 1 if one of them failed."""
    from pm_agents.ranking.api import rank
    from pm_agents.ranking.results import Failure, class_of

    failures = []

    def show(done: int, total: int, record: dict[str, Any] | None) -> None:
        if record is None:
            print(f"{counted(total, 'run')} to do", file=sys.stderr)
            return
        run = class_of(record).model_validate(record)
        if isinstance(run, Failure):
            failures.append(run)
            outcome = f"failed: {run.error}"
        else:
            outcome = f"gap {percent(run.gap)}" + (f" after {run.seconds:.0f} s" if run.learns else "")
        who = f"{run.entrant}, seed {run.seed}" if run.learns else run.entrant
        if len(suite.budgets) > 1 and run.budget:
            who += f", {run.budget:,} {suite.unit}"
        print(f"[{done}/{total}] {run.label}, {who}: {outcome}", file=sys.stderr)

    try:
        report = rank(suite, entrants, seeds, replace(options, progress=show), beside)
    except KeyboardInterrupt:
        print(
            f"Stopped. Finished runs are kept in {options.out}; the same command does the rest.",
            file=sys.stderr,
        )
        raise Exit(INTERRUPTED) from None
    if as_json:
        print_json(report.as_record())
    else:
        _print_report(report)
        print(f"report.html, report.md, report.csv and report.json are in {options.out}")
    if failures:
        raise Exit(1)


def _print_report(report: "Report") -> None:
    """Print the few tables that fit a terminal. Those across budgets stand for the rest, if there are any."""
    from pm_agents.ranking.reporting import layouts, tables

    first, *further = report.environments
    if report.benchmark is None:
        shown = [tables.overview(report) if further else tables.details(report, first)]
        shown += [tables.ranking(report, each) for each in report.rankings]
    else:
        shown = layouts.across_budgets(report) or layouts.opening(report)
    for note in report.notes:
        print(note, end="\n\n")
    for table in shown + ([tables.failures(report)] if report.failed else []):
        print_table(table.rows, table.header, table.title)
        print(table.caption, end="\n\n")
