"""`pm-envs leaderboard`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pm_agents.cli import contests, options

DEFAULT_OUT = Path("runs/leaderboard")


def leaderboard(
    env: Annotated[
        list[str] | None,
        Option(metavar="ID", help=f"Short or full id, or all; repeat it.  [default: {options.DEFAULT_ENV}]"),
    ] = None,
    entrant: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]WHO", help=f"{contests.ENTRANT_HELP}  [default: ppo, dqn, baselines]"),
    ] = None,
    seeds: contests.Seeds = 3,
    first_seed: contests.FirstSeed = 0,
    steps: Annotated[int | None, Option(help="Environment steps of each run.  [default: as tuned]")] = None,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="[ID:]NAME=VALUE", help="Change a parameter of each environment, or of one."),
    ] = None,
    config: options.Config = None,
    out: Annotated[Path, Option(metavar="FOLDER", help="For results and reports.")] = DEFAULT_OUT,
    workers: contests.Workers = None,
    ray: contests.Ray = None,
    timeout: contests.Timeout = 3600,
    save_agents: contests.SaveAgents = False,
    overwrite: contests.Overwrite = False,
    report_only: contests.ReportOnly = False,
    as_json: options.Json = False,
) -> None:
    """Rank algorithms and policies by their gap to the optimum. A rerun does only what is missing."""
    from pm_agents import ranking

    contest = partial(
        ranking.leaderboard,
        _envs(env, config, changes or []),
        entrant or ("ppo", "dqn", "baselines"),
        seeds=range(first_seed, first_seed + seeds),
        steps=steps,
        workers=workers,
        ray=False if ray is None else ray,
        timeout=timeout,
        save_agents=save_agents,
        overwrite=overwrite,
        report_only=report_only,
    )
    contests.run_and_report(contest, out, as_json)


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
