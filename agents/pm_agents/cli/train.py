"""`pm-envs train`."""

import sys
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from pm_agents.cli import options
from pm_agents.cli.output import percent, print_comparison, print_json, progress_bar


def train(
    env: options.EnvId = None,
    algo: Annotated[
        str | None, Option(help="ppo, dqn, maskable_ppo or recurrent_ppo.  [default: ppo]")
    ] = None,
    seed: Annotated[int | None, Option(help="[default: 0]")] = None,
    steps: Annotated[int | None, Option(help="Environment steps in all.  [default: as tuned]")] = None,
    changes: options.Set = None,
    config: options.Config = None,
    setting: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Change a training setting.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="[default: a new folder under runs/]")] = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        Path | None, Option(metavar="FOLDER", help="Go on training the agent saved there.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent and score it against the optimum."""
    import pm_agents
    from pm_agents.learning.settings import algorithm_name, settings_for
    from pm_envs.registry import system_class

    if resume is not None and (any([env, algo, changes, config, setting, out]) or seed is not None):
        raise ValueError("--resume: takes the rest from its folder, so give only --steps with it")
    # Checked here, before torch is imported, so that a mistake is reported at once.
    env_id, parameters = options.chosen_env(env, config, changes)
    system_class(env_id).checked(parameters)
    algo, seed, settings = algorithm_name(algo or "ppo"), seed or 0, options.assignments("--setting", setting)
    settings_for(env_id, parameters, algo, settings | ({} if steps is None else {"steps": steps}))
    folder = resume or out or _new_folder(f"{env_id.removeprefix('pm_envs/')}-{algo}-{seed}")

    bar = progress_bar()
    task = bar.add_task("training", total=None)
    try:
        with ExitStack() as stack:

            def show(done: int, total: int, gap: float | None) -> None:
                if not bar.live.is_started:
                    stack.enter_context(bar)
                label = "training" + ("" if gap is None else f", gap {percent(gap)}")
                bar.update(task, completed=done, total=total, description=label)

            if resume is not None:
                agent = pm_agents.resume(folder, steps=steps, progress=show)
            else:
                agent = pm_agents.train(
                    env_id,
                    algo,
                    seed=seed,
                    steps=steps,
                    out=folder,
                    parameters=parameters,
                    settings=settings,
                    overwrite=overwrite,
                    progress=show,
                )
            bar.update(task, completed=1, total=1, description="trained")
    except KeyboardInterrupt:
        if bar.tasks[0].total is not None:  # Training had begun.
            print(
                f"Stopped, and saved the agent. Go on with: pm-envs train --resume {folder}", file=sys.stderr
            )
        raise Exit(130) from None

    result = agent.result
    assert result is not None
    if as_json:
        return print_json(result)
    effort = f"{result['steps']:,} steps, {result['seconds']:.0f} s of training"
    title = f"{result['env']}, seed {result['seed']}: {effort}"
    print_comparison(title, f"agent ({result['algo']})", result)
    print(f"The agent, result.json, policy.png and curve.png are in {folder}")


def _new_folder(name: str) -> Path:
    """A folder that nobody else has, not even a run started at the same moment."""
    for copy in count(1):
        with suppress(FileExistsError):
            (folder := Path("runs", name if copy == 1 else f"{name}.{copy}")).mkdir(parents=True)
            break
    return folder
