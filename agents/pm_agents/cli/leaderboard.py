"""`pm-envs leaderboard`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from pm_agents.cli import options
from pm_agents.cli.output import percent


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

    try:
        ranking.leaderboard(
            _envs(env, config, changes or []),
            entrant or ("ppo", "dqn", "baselines"),
            seeds=range(first_seed, first_seed + seeds),
            steps=steps,
            out=out,
            workers=workers,
            timeout=timeout,
            save_agents=save_agents,
            overwrite=overwrite,
            report_only=report_only,
            progress=_show,
        )
    except KeyboardInterrupt:
        print(f"Stopped. Finished runs are kept in {out}; the same command does the rest.", file=sys.stderr)
        raise Exit(130) from None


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


def _show(done: int, total: int, run: dict[str, Any] | None) -> None:
    if run is None:
        print(f"{total} run{'s' * (total != 1)} to do", file=sys.stderr)
        return
    seed = "" if run["seed"] is None else f", seed {run['seed']}"
    if run["status"] == "failed":
        outcome = f"failed: {run['error']}"
    else:
        outcome = "gap " + ("undefined" if run["gap"] is None else percent(run["gap"]))
        outcome += f" after {run['seconds']:.0f} s" if seed else ""
    name = run["env"].removeprefix("pm_envs/")
    print(f"[{done}/{total}] {name}, {run['entrant']}{seed}: {outcome}", file=sys.stderr)
