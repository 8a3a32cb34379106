"""`pm-envs leaderboard`."""

import sys
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option
from typer.core import TyperCommand

from pm_agents.cli import options
from pm_agents.cli.output import percent, print_json, print_table
from pm_agents.learning.signals import INTERRUPTED
from pm_agents.learning.wording import counted

DEFAULT_OUT = Path("runs/leaderboard")


class Command(TyperCommand):
    """Lets --ray stand without a value, which Typer does not."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        completed = []
        for word, next_word in zip_longest(args, args[1:]):
            has_no_value = next_word is None or next_word.startswith("-")
            completed.append("--ray=local" if word == "--ray" and has_no_value else word)
        return super().parse_args(ctx, completed)


def leaderboard(
    env: Annotated[
        list[str] | None,
        Option(metavar="ID", help=f"Short or full id, or all; repeat it.  [default: {options.DEFAULT_ENV}]"),
    ] = None,
    entrant: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]WHO",
            help="An algorithm, a built-in policy, baselines for all of those, or module:function; "
            "repeat it.  [default: ppo, dqn, baselines]",
        ),
    ] = None,
    seeds: Annotated[int, Option(min=1, max=10_000, help="How many, for each entrant that learns.")] = 3,
    first_seed: Annotated[int, Option(min=0, help="Where the seeds start.")] = 0,
    steps: Annotated[int | None, Option(help="Environment steps of each run.  [default: as tuned]")] = None,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="[ID:]NAME=VALUE", help="Change a parameter of each environment, or of one."),
    ] = None,
    config: options.Config = None,
    out: Annotated[Path, Option(metavar="FOLDER", help="For results and reports.")] = DEFAULT_OUT,
    workers: Annotated[int | None, Option(help="Runs at a time.  [default: one a core]")] = None,
    ray: Annotated[
        str | None, Option(metavar="[ADDRESS]", help="Run on that Ray cluster, or on a new local instance.")
    ] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="A run that takes longer has failed.")] = 3600,
    save_agents: Annotated[bool, Option("--save-agents", help="Keep our algorithms' agents.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace stored runs whose settings, parameters or code differ.")
    ] = False,
    report_only: Annotated[bool, Option("--report-only", help="Run nothing; report on --out.")] = False,
    as_json: options.Json = False,
) -> None:
    """Rank algorithms and policies by their gap to the optimum. A rerun does only what is missing."""
    from pm_agents import ranking

    failed = []

    def show(done: int, total: int, run: dict[str, Any] | None) -> None:
        print(_progress_line(done, total, run), file=sys.stderr)
        if run and run["status"] == "failed":
            failed.append(run)

    try:
        report = ranking.leaderboard(
            _envs(env, config, changes or []),
            entrant or ("ppo", "dqn", "baselines"),
            seeds=range(first_seed, first_seed + seeds),
            steps=steps,
            out=out,
            workers=workers,
            ray=False if ray is None else ray,
            timeout=timeout,
            save_agents=save_agents,
            overwrite=overwrite,
            report_only=report_only,
            progress=show,
        )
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
    from pm_agents.ranking import tables

    environments = report["environments"]
    shown = [tables.details(environments[0]) if len(environments) == 1 else tables.overview(report)]
    shown += [tables.ranking(report, ranking) for ranking in report["rankings"]]
    if report["failed"]:
        shown.append(tables.failures(report))
    for table in shown:
        print_table(table.rows, table.header, table.title)
        print(table.caption, end="\n\n")


def _envs(names: list[str] | None, config: Path | None, changes: list[str]) -> dict[str, dict[str, Any]]:
    """The full ids, each with the parameters that --config and --set give it."""
    from pm_envs.registry import ENV_IDS, full_id

    own_changes = [text for text in changes if ":" in text.partition("=")[0]]
    shared_changes = [text for text in changes if text not in own_changes]
    ids: list[str | None] = []
    for name in names or []:
        ids += ENV_IDS if name == "all" else [name]
    envs = dict(options.chosen_env(env, config, shared_changes) for env in ids or [None])
    for target, value in options.assignments("--set", own_changes).items():
        env, _, parameter = target.rpartition(":")
        if full_id(env) not in envs:
            raise ValueError(f"--set: {env} is not among the environments; add --env {env}")
        envs[full_id(env)][parameter] = value
    return envs


def _progress_line(done: int, total: int, run: dict[str, Any] | None) -> str:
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
    return f"[{done}/{total}] {run['env'].removeprefix('pm_envs/')}, {who}: {outcome}"
