"""Train an SB3 agent, and score it. Scores go to the learning curve only: the agent never sees them."""

import os
import random
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from filelock import FileLock, Timeout
from stable_baselines3.common.callbacks import BaseCallback
from torch.distributions import Distribution

from pm_agents.learning.adapter import ScaledVecEnv, Scaling
from pm_agents.learning.agent import Agent, Manifest, read_manifest, read_weights
from pm_agents.learning.models import build_model
from pm_agents.learning.outcome import CURVE_SEED, result_of, write_outcome
from pm_agents.learning.settings import DQNSettings, PPOSettings, algorithm_name, settings_for
from pm_baselines.core.registry import baseline_of
from pm_baselines.scoring.estimation import quick_estimate
from pm_envs.entry import make_system
from pm_envs.registry import full_id, system_class

OUTPUTS = ("agent.json", "result.json", "policy.png", "curve.png")

Progress = Callable[[int, int, float | None], None]
"""Called with the steps done, the steps planned and the latest gap."""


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
) -> Agent:
    """Train on an id with `parameters`, or on the system of an environment from `gym.make`.

    `settings` change the tuned ones. With `out`, that folder gets the agent, `result.json` and two pictures;
    Ctrl-C then saves the agent for `resume` before it raises KeyboardInterrupt.
    """
    algo, parameters = algorithm_name(algo), dict(parameters or {})
    if not isinstance(env, str):
        parameters = baseline_of(env).system.model_dump(mode="json") | parameters
        env = env.spec.id if env.spec else ""
    env_id = full_id(env)
    if algo in ("dqn", "maskable_ppo") and "discrete" in system_class(env_id).model_fields:
        parameters = {**parameters, "discrete": True}
    parameters = make_system(system_class(env_id), parameters).model_dump(mode="json")
    changes = dict(settings or {}) | ({} if steps is None else {"steps": steps})
    chosen = settings_for(env_id, parameters, algo, changes).model_dump()
    manifest = Manifest.checked(
        {"env": env_id, "parameters": parameters, "algo": algo, "seed": seed, "settings": chosen}
    )
    if out is None:
        return _run(manifest, None, curve_points, progress)
    with _claimed(folder := Path(out)):
        taken = [name for name in OUTPUTS if (folder / name).exists()]
        if taken and not overwrite:
            raise FileExistsError(
                f"{folder} already has {taken[0]}; choose another folder, or ask to overwrite it"
            )
        return _run(manifest, folder, curve_points, progress)


def resume(
    folder: str | os.PathLike[str],
    *,
    steps: int | None = None,
    curve_points: int = 12,
    progress: Progress | None = None,
) -> Agent:
    """Go on training the agent in the folder, up to its planned steps or to `steps` in all."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    if steps is not None:
        manifest = manifest.replace(settings=manifest.settings | {"steps": steps})
    if manifest.checked_settings().steps <= manifest.steps and (folder / "result.json").exists():
        raise ValueError(f"{folder} has finished its {manifest.steps:,} steps; give more steps to go on")
    with _claimed(folder):
        return _run(manifest, folder, curve_points, progress)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The system frees the lock if this process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise FileExistsError(f"{folder} is in use by another run; choose another folder") from None
    with lock:
        yield


def _run(manifest: Manifest, folder: Path | None, curve_points: int, progress: Progress | None) -> Agent:
    settings = manifest.checked_settings()
    limit = {"max_episode_steps": settings.episode_steps} if settings.episode_steps else {}
    env = ScaledVecEnv(manifest.env, settings.num_envs, **manifest.parameters, **limit)
    baseline_of(env.native).solution  # noqa: B018 - a model that cannot be solved should fail before training.
    with _own_torch_state():
        # A resumed run must not replay the random numbers of its first part.
        model = build_model(manifest.algo, settings, env, (manifest.seed + manifest.steps) % 2**32)
        if folder is not None and manifest.steps:
            read_weights(folder, manifest, model)
        env.size, env.tracking, env.potential = (
            settings.reward_size,
            settings.reward_tracking,
            settings.potential,
        )
        env.cuts = np.arange(settings.num_envs) * settings.stagger // settings.num_envs
        scaling = manifest.scaling if manifest.steps else env.calibrate(manifest.seed)
        env.mean, env.spread = scaling.mean, scaling.spread
        agent = Agent(manifest, model)
        watch = _Watch(agent, env, curve_points, progress)
        model.num_timesteps = manifest.steps
        with _deferred_interrupt() as watch.interrupted:
            model.learn(settings.steps - manifest.steps, watch, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
            if folder is not None:
                (folder / "result.json").unlink(missing_ok=True)  # It describes the agent that is replaced.
                agent.save(folder, overwrite=True)
        agent.result = result_of(agent)
        if folder is not None:
            write_outcome(agent, folder)
    return agent


class _Watch(BaseCallback):
    """Times the training, scores it now and then off the clock, and moves the schedules that SB3 lacks."""

    def __init__(self, agent: Agent, env: ScaledVecEnv, curve_points: int, progress: Progress | None) -> None:
        super().__init__()
        self.agent, self.env, self.progress = agent, env, progress
        self.settings = agent.manifest.checked_settings()
        self.interrupted = threading.Event()
        self.curve = list(agent.manifest.curve)
        # Denser at the start, where the gap falls fastest. The final score is the last point.
        points = self.settings.steps * np.linspace(0, 1, curve_points + 1)[1:-1] ** 2
        self.due = [point for point in points if point > agent.manifest.steps]
        self.spent = np.array([agent.manifest.seconds, agent.manifest.cpu_seconds])

    @staticmethod
    def _clocks() -> np.ndarray:
        return np.array([time.perf_counter(), time.thread_time()])

    def _on_training_start(self) -> None:
        self.since = self._clocks()

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        steps, settings = model.num_timesteps, self.settings
        if isinstance(settings, PPOSettings):
            model.ent_coef = settings.ent_coef * max(1 - steps / settings.steps, 0)
        elif isinstance(settings, DQNSettings):
            # The replay buffer is not saved, so a resumed run fills it for a while before it learns.
            first = self.agent.manifest.steps
            filling = steps < first + min(first, settings.buffer_size, settings.steps - first) // 10
            model.gradient_steps = 0 if filling else settings.gradient_steps
        if self.due and steps >= self.due[0]:
            self.due = [point for point in self.due if point > steps]
            self.spent += self._clocks() - self.since
            baseline = baseline_of(self.env.native)
            value = quick_estimate(baseline, self.agent, CURVE_SEED).value
            point = {"steps": steps, "seconds": float(self.spent[0]), "value": value}
            self.curve.append(point | {"gap": baseline.solution.gap(value)})
            self.since = self._clocks()
        if self.progress:
            self.progress(steps, settings.steps, self.curve[-1]["gap"] if self.curve else None)

    def _on_step(self) -> bool:
        return not self.interrupted.is_set()

    def _on_training_end(self) -> None:
        seconds, cpu_seconds = self.spent + self._clocks() - self.since
        self.agent.manifest = self.agent.manifest.replace(
            steps=self.model.num_timesteps,
            seconds=seconds,
            cpu_seconds=cpu_seconds,
            curve=self.curve,
            scaling=Scaling(mean=self.env.mean, spread=self.env.spread),
        )


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C sets the event and is raised at the end of the block, so that no update or save is torn."""
    pressed = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield pressed
        return
    before = signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def _own_torch_state() -> Iterator[None]:
    """Use one thread, which suits small networks and repeats exactly, and undo SB3's global seeding."""
    threads, numpy_state, python_state = torch.get_num_threads(), np.random.get_state(), random.getstate()  # noqa: NPY002
    validates = Distribution._validate_args
    torch.set_num_threads(1)
    Distribution.set_default_validate_args(False)  # The checks take a tenth of PPO's time.
    try:
        with torch.random.fork_rng():
            yield
    finally:
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(validates)
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)
