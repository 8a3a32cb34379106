"""`pm-envs leaderboard`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option
from typer.core import TyperCommand

from pm_agents.cli import options
from pm_agents.cli.output import percent, print_json, print_table


class Command(TyperCommand):
    """Lets --ray stand without a value, which Typer does not."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        bare = [a == "--ray" and b.startswith("-") for a, b in zip(args, [*args[1:], "-"], strict=False)]
        return super().parse_args(ctx, ["--ray=local" if b else a for a, b in zip(args, bare, strict=True)])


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
    out: Annotated[Path, Option(metavar="FOLDER", help="For results and reports.")] = Path(
        "runs/leaderboard"
    ),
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
        print(_progress(done, total, run), file=sys.stderr)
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
        raise Exit(130) from None
    if as_json:
        print_json(report)
    else:
        _print_report(report)
        print(f"report.html, report.md, report.csv and report.json are in {out}")
    if failed:
        raise Exit(1)


def _print_report(report: dict[str, Any]) -> None:
    from pm_agents.ranking import tables

    shown = [tables.overview(report), *(tables.ranking(report, ranking) for ranking in report["rankings"])]
    if len(report["environments"]) == 1:
        shown[0] = tables.details(report["environments"][0])
    for table in shown + [tables.failures(report)] * bool(report["failed"]):
        print_table(table.rows, table.header, table.title)
        print(table.caption, end="\n\n")


def _envs(names: list[str] | None, config: Path | None, changes: list[str]) -> dict[str, dict[str, Any]]:
    from pm_envs.registry import ENV_IDS, full_id

    shared = [text for text in changes if ":" not in text.partition("=")[0]]
    ids = [env for name in names or [] for env in (ENV_IDS if name == "all" else [name])]
    envs = dict(options.chosen_env(env, config, shared) for env in ids or [None])  # type: ignore[list-item]
    for key, value in options.assignments("--set", [text for text in changes if text not in shared]).items():
        env, _, name = key.rpartition(":")
        if full_id(env) not in envs:
            raise ValueError(f"--set: {env} is not among the environments; add --env {env}")
        envs[full_id(env)][name] = value
    return envs


def _progress(done: int, total: int, run: dict[str, Any] | None) -> str:
    if run is None:
        return f"{total} run{'s' * (total != 1)} to do"
    seed = "" if run["seed"] is None else f", seed {run['seed']}"
    if run["status"] == "failed":
        outcome = f"failed: {run['error']}"
    else:
        outcome = "gap " + ("undefined" if run["gap"] is None else percent(run["gap"]))
        outcome += f" after {run['seconds']:.0f} s" if seed else ""
    name = run["env"].removeprefix("pm_envs/")
    return f"[{done}/{total}] {name}, {run['entrant']}{seed}: {outcome}"
