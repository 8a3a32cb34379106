"""`train` and `resume`: they check what is asked, prepare the run's folder, and hand over to `training`.

This module does not import torch, which takes seconds. So a run that is killed in that time can be resumed.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from pm_agents.learning import folders
from pm_agents.learning.manifest import Manifest, read_manifest, write_manifest
from pm_agents.learning.monitoring import Callbacks, Monitoring, Progress
from pm_agents.learning.settings import DISCRETE_ONLY, algorithm_name, settings_for
from pm_agents.learning.wrapping import Wrap, WrapperRecord, require_saveable, wrappers_of
from pm_baselines.core.environments import layers_of, same_space, system_of
from pm_baselines.scoring.environments.layers import time_limit_of
from pm_envs.entry import make_system
from pm_envs.registry import full_id, system_class
from pm_envs.systems.fleet.system import Fleet

if TYPE_CHECKING:
    from pm_agents.learning.agent import Agent


def train(
    env: str | gym.Env,
    algo: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    curve_points: int = 12,
    overwrite: bool = False,
    progress: Progress | None = None,
    callback: Callbacks = None,
    tensorboard: str | os.PathLike[str] | None = None,
) -> Agent:
    """Train an agent on one core, and score it against the optimum.

    Args:
        env: A short or full id, or an environment from `gym.make`. The agent trains on copies of it, with
            its time limit and its observation, action and reward wrappers.
        algo: `ppo`, `dqn`, `maskable_ppo` or `recurrent_ppo`.
        seed: One seed gives one agent, on a given machine and with given library versions.
        steps: The environment steps in all. By default, two million, or as tuned for a large problem.
            A fleet takes ten million divided by its machines.
        out: A folder for the agent, `result.json` and two pictures. The agent is saved there twice a
            minute, and on Ctrl-C or SIGTERM, so that `resume` can go on. By default nothing is written.
        parameters: The environment's parameters that differ from their defaults.
        settings: The training settings that differ from the usual ones.
        curve_points: How often the agent is scored for the learning curve, counting the final score.
        overwrite: Replace a run that is already in `out`.
        progress: Called before each rollout with the steps done, the steps planned and the latest gap.
        callback: An SB3 callback or a list of them, as SB3's `learn` takes. If one returns False, the
            training ends there, and the agent is saved and scored as usual.
        tensorboard: A folder in which to log the losses and the gap for TensorBoard.

    Returns:
        The final agent. Its `result` has the score, the gap and the learning curve.

    Raises:
        ValueError: If an argument is wrong, a wrapper cannot be trained through or saved in `out`, the
            settings need more memory than there is, or `tensorboard` is given and TensorBoard is missing.
        FileExistsError: If `out` holds a run and `overwrite` is not set, or another run is using it.
        KeyboardInterrupt: After Ctrl-C, once the agent is saved.
        SystemExit: With status 143 after SIGTERM, once the agent is saved.

    Example:
        .. code-block:: python

            agent = pm_agents.train("Buffer-v0", steps=200_000, parameters={"capacity": 5}, out="runs/a")
            print(agent.result["gap"])
    """
    manifest, wrap = plan_run(env, algo, seed=seed, steps=steps, parameters=parameters, settings=settings)
    monitoring = Monitoring(
        curve_points=curve_points, progress=progress, callback=callback, tensorboard=_path(tensorboard)
    )
    if out is None:
        return _run(manifest, wrap, None, monitoring)

    require_saveable(manifest.wrappers)
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    with folders.locked(folder):
        if not overwrite:
            folders.refuse_earlier_run(folder)
        write_manifest(folder / folders.PLAN, manifest)
        try:
            return _run(manifest, wrap, folder, monitoring)
        except Exception:
            # A run that fails before its first save must not hide an older run from `resume`.
            (folder / folders.PLAN).unlink(missing_ok=True)
            raise


def resume(
    folder: str | os.PathLike[str],
    *,
    steps: int | None = None,
    curve_points: int = 12,
    progress: Progress | None = None,
    callback: Callbacks = None,
    tensorboard: str | os.PathLike[str] | None = None,
) -> Agent:
    """Go on with a run that was stopped or killed, or train a finished agent further.

    Args:
        folder: The `out` of the run.
        steps: The environment steps in all, counting those already done. By default, as first planned.
        curve_points: As in `train`.
        progress: As in `train`.
        callback: As in `train`. Callbacks are not saved with a run, so give them again.
        tensorboard: As in `train`. Give the folder of the first part, and its curves go on.

    Returns:
        The final agent, with its result.

    Raises:
        FileNotFoundError: If the folder holds no run.
        FileExistsError: If another run is using the folder.
        ValueError: If the run has finished and `steps` asks for no more, or a file is damaged.
        KeyboardInterrupt: After Ctrl-C, once the agent is saved.
        SystemExit: With status 143 after SIGTERM, once the agent is saved.

    Example:
        .. code-block:: python

            agent = pm_agents.resume("runs/a", steps=400_000)
    """
    monitoring = Monitoring(
        curve_points=curve_points, progress=progress, callback=callback, tensorboard=_path(tensorboard)
    )
    folder = Path(folder)
    folders.file_to_resume(folder)  # Refuses a folder with no run, before a lock file is left in it.
    with folders.locked(folder):
        path = folders.file_to_resume(folder)
        manifest = read_manifest(path)
        if steps is not None:
            changed = manifest.checked_settings().replace(steps=steps)
            manifest = manifest.replace(settings=changed.model_dump())
        if manifest.steps >= manifest.checked_settings().steps and folders.has_outcome(folder):
            raise ValueError(f"{folder} has finished its {manifest.steps:,} steps; give more steps to go on")
        if steps is not None:
            write_manifest(path, manifest)  # The new aim then outlasts a kill before the next save.
        return _run(manifest, manifest.saved_wrap(), folder, monitoring)


def plan_run(
    env: str | gym.Env,
    algo: str,
    *,
    seed: int = 0,
    steps: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> tuple[Manifest, Wrap | None]:
    """Check these arguments of `train`.

    Returns:
        The manifest of a run that has not yet begun, and what wraps its environments, if anything does.
    """
    algo = algorithm_name(algo)
    parameters = dict(parameters or {})
    changes = dict(settings or {})
    if steps is not None:
        changes["steps"] = steps

    env_id = _id_of(env)
    wrappers: list[WrapperRecord] = []
    wrap = None
    if not isinstance(env, str):
        parameters = system_of(env).model_dump(mode="json") | parameters
        wrappers, wrap = wrappers_of(env)
        time_limit = time_limit_of(env)
        if time_limit != (gym.spec(env_id).max_episode_steps or 0):
            changes.setdefault("episode_steps", time_limit)
    takes_discrete = not isinstance(env, str) and isinstance(env.action_space, gym.spaces.Discrete)
    if (
        takes_discrete and algo != "dqn"
    ):  # A wrapper may have made them so, and the tuned spread then has no use.
        changes.setdefault("log_std_init", 0)
    if algo in DISCRETE_ONLY and "discrete" in system_class(env_id).model_fields and not takes_discrete:
        parameters["discrete"] = True
    system = make_system(system_class(env_id), parameters)
    if wrappers and isinstance(system, Fleet):
        raise ValueError(
            f"env: cannot train a fleet through {wrappers[0].name}: its network needs each machine's own "
            "observation, request and cost; give the bare environment"
        )
    if wrappers and not isinstance(env, str) and system != system_of(env):
        raise ValueError(
            f"env: {wrappers[0].name} was made for other parameters than the training needs; give "
            "`parameters`, and `discrete=True` for dqn and maskable_ppo, to gym.make"
        )

    parameters = system.model_dump(mode="json")
    all_settings = settings_for(env_id, parameters, algo, changes).model_dump()
    run = {"env": env_id, "parameters": parameters, "algo": algo, "seed": seed, "settings": all_settings}
    manifest = Manifest.checked(run | {"wrappers": wrappers})
    remade = manifest.make_env(wrap)  # Refuses wrappers that do not fit.
    if (
        wrappers
        and not isinstance(env, str)
        and not same_space(remade.observation_space, env.observation_space)
    ):
        limit = all_settings["episode_steps"]
        raise ValueError(
            f"env: its observations depend on its time limit, but the setting episode_steps is {limit}; "
            "give both the same"
        )
    return manifest, wrap


def _id_of(env: str | gym.Env) -> str:
    """The full id. Saved agents name it, so it must stand for the bare system."""
    if not isinstance(env, str):
        system_of(env)  # Refuses what is not ours.
        spec = layers_of(env)[-1].spec
        env = spec.id if spec else ""
    env_id = full_id(env)
    if wrappers := gym.spec(env_id).additional_wrappers:
        raise ValueError(f"env: {env_id} is registered with {wrappers[0].name}; wrap a bare id in it instead")
    return env_id


def _run(manifest: Manifest, wrap: Wrap | None, folder: Path | None, monitoring: Monitoring) -> Agent:
    from pm_agents.learning.training import run_training  # This imports torch.

    return run_training(manifest, wrap, folder, monitoring)


def _path(given: str | os.PathLike[str] | None) -> Path | None:
    return None if given is None else Path(given)
