"""`pm-envs benchmark`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from pm_agents.cli import options, ranking

NOBODY = "none"


def benchmark(
    entrant: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]WHO",
            help=f"{ranking.ENTRANT_HELP}  [default: ppo, dqn, or an offline suite's own]",
        ),
    ] = None,
    suite: Annotated[
        str, Option(metavar="NAME", help="pm60-v1, fleet20-v1, or for logs pm60-offline-v1 or pm60-ope-v1.")
    ] = "pm60-v1",
    quick: Annotated[bool, Option("--quick", help="Try a few instances with a small budget.")] = False,
    env: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="Run only this family, or a part: finite or hidden, and of the fleets exact or bound; "
            "repeat it.  [default: all]",
        ),
    ] = None,
    instance: Annotated[
        list[str] | None,
        Option(
            metavar="[ID/]NAME", help="Run only this instance, such as Buffer/draw-0 or paper; repeat it."
        ),
    ] = None,
    seeds: ranking.Seeds = 1,
    first_seed: ranking.FirstSeed = 0,
    steps: Annotated[
        list[int] | None,
        Option(
            help="A budget; repeat it. On fleets it counts machine-steps, and on logs their size.  "
            "[default: 2000000 on pm60-v1]"
        ),
    ] = None,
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
    workers: ranking.Workers = None,
    ray: ranking.Ray = None,
    timeout: ranking.Timeout = 3600,
    save_agents: ranking.SaveAgents = False,
    overwrite: ranking.Overwrite = False,
    report_only: ranking.ReportOnly = False,
    as_json: options.Json = False,
) -> None:
    """Rank entrants on a frozen suite of machines, with one setting and a counted budget."""
    from pm_agents.ranking.api import benchmark_folder
    from pm_agents.ranking.options import Options
    from pm_agents.ranking.reporting.figures import PUBLISHED
    from pm_agents.ranking.suites import benchmark_named

    chosen = benchmark_named(suite)
    folder = benchmark_folder(out, suite, quick)
    ranking.rank_and_print(
        chosen(steps or None, quick, env or None, instance or None),
        entrant or chosen.usual_entrants,
        range(first_seed, first_seed + seeds),
        Options(folder, workers, False if ray is None else ray, timeout, save_agents, overwrite, report_only),
        as_json,
        beside=[source for source in beside or [PUBLISHED] if source != NOBODY],
    )
