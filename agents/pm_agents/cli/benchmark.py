"""`pm-envs benchmark`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from pm_agents.cli import contests, options

NOBODY = "none"


def benchmark(
    entrant: Annotated[
        list[str] | None, Option(metavar="[NAME=]WHO", help=f"{contests.ENTRANT_HELP}  [default: ppo, dqn]")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Try six instances, with 100,000 steps on each.")] = False,
    env: Annotated[
        list[str] | None, Option(metavar="ID", help="Run only this family; repeat it.  [default: all twelve]")
    ] = None,
    seeds: contests.Seeds = 1,
    first_seed: contests.FirstSeed = 0,
    steps: Annotated[int | None, Option(help="The budget of each run.  [default: 2000000]")] = None,
    beside: Annotated[
        list[str] | None,
        Option(
            metavar="WHOSE",
            help=f"Show these results too: published, a benchmark's folder, or {NOBODY}; repeat it.  "
            "[default: published]",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="For results and reports.  [default: runs/benchmark]")
    ] = None,
    workers: contests.Workers = None,
    ray: contests.Ray = None,
    timeout: contests.Timeout = 3600,
    save_agents: contests.SaveAgents = False,
    overwrite: contests.Overwrite = False,
    report_only: contests.ReportOnly = False,
    as_json: options.Json = False,
) -> None:
    """Rank entrants on the standard suite of 60 machines, with one setting and a counted budget."""
    from pm_agents.ranking import benchmarking, standings

    contest = partial(
        benchmarking.benchmark,
        entrant or ("ppo", "dqn"),
        quick=quick,
        envs=env or None,
        beside=[source for source in beside or [standings.PUBLISHED] if source != NOBODY],
        seeds=range(first_seed, first_seed + seeds),
        steps=steps,
        workers=workers,
        ray=False if ray is None else ray,
        timeout=timeout,
        save_agents=save_agents,
        overwrite=overwrite,
        report_only=report_only,
    )
    contests.run_and_report(contest, benchmarking.folder_for(out, quick), as_json)
