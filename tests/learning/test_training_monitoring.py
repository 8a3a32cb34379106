"""Users' callbacks, TensorBoard, and what training leaves alone."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch
from packaging.requirements import Requirement
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pm_agents
import pm_baselines
from pm_agents.learning.settings import ALGORITHMS
from pm_agents.learning.torch_state import CpuAdam
from short_runs import quick, weights


class StopAt(BaseCallback):
    def __init__(self, steps):
        super().__init__()
        self.steps, self.ended = steps, False

    def _on_step(self):
        return self.num_timesteps < self.steps

    def _on_training_end(self):
        self.ended = True


def logged(folder, tag):
    return {event.step: event.value for event in EventAccumulator(str(folder)).Reload().Scalars(tag)}


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_a_callback_stops_a_logged_run_and_the_log_goes_on_after_resuming(algo, tmp_path, monkeypatch):
    monkeypatch.setattr("pm_agents.learning.training.write_outcome", lambda *_: None)  # Drawing is slow.
    if algo == "recurrent_ppo":  # It is scored by a long simulation.
        score = pm_baselines.Score(value=-2.0, gap=0.25)
        monkeypatch.setattr("pm_agents.learning.outcome.evaluate", lambda *_, **__: score)
        monkeypatch.setattr("pm_agents.learning.outcome.quick_estimate", lambda *_, **__: score)
    run, log, stop = tmp_path / "run", tmp_path / "log", StopAt(400)
    first = quick(algo=algo, steps=768, out=run, callback=stop, tensorboard=log).result
    assert stop.ended and first["steps"] == pm_agents.load(run).manifest.steps == 400
    assert max(logged(log, "train/loss")) <= 400

    watch = StopAt(10**9)
    result = pm_agents.resume(run, curve_points=2, callback=[watch], tensorboard=log).result
    assert watch.n_calls * 16 == result["steps"] - 400 and result["steps"] >= 768
    gaps = {point["steps"]: point["gap"] for point in first["curve"] + result["curve"]}
    assert len(gaps) == 3 and logged(log, "score/gap") == pytest.approx(gaps)
    losses = logged(log, "train/loss")
    assert min(losses) < 400 and max(losses) == result["steps"] and np.isfinite(list(losses.values())).all()


def test_watching_a_run_does_not_change_it(tmp_path):
    steps = []

    def function(locals_, globals_):
        steps.append(locals_["self"].num_timesteps)
        return True

    watched = quick(callback=[CheckpointCallback(32, str(tmp_path)), function], tensorboard=tmp_path)
    assert torch.equal(weights(watched), weights(quick())) and steps == list(range(16, 513, 16))
    assert PPO.load(tmp_path / "rl_model_512_steps.zip", device="cpu").num_timesteps == 512


@pytest.mark.parametrize("callback", [StopAt, "stop", [StopAt(1), 3]])
def test_what_is_no_callback_is_refused(callback):
    with pytest.raises(ValueError, match="callback: must be"):
        quick(callback=callback)


def test_a_missing_tensorboard_is_named_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(ValueError, match=r"pm-envs\[tensorboard\]"):
        quick(out=tmp_path / "run", tensorboard=tmp_path / "log")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_training_and_loading_leave_the_gpu_alone(algo, tmp_path, monkeypatch):
    """These are the calls by which seeding, `fork_rng` and `Adam.step` reach a GPU."""

    def touch(*args, **kwargs):
        raise AssertionError("the GPU was touched")

    quick(algo=algo)  # Torch imports some modules on first use, and those look for devices.
    for name in ("manual_seed_all", "get_rng_state", "device_count", "is_current_stream_capturing"):
        monkeypatch.setattr(torch.cuda, name, touch)
    if hasattr(torch, "accelerator"):
        monkeypatch.setattr(torch.accelerator, "current_accelerator", touch)
    quick(algo=algo).save(tmp_path)
    pm_agents.load(tmp_path)


def test_the_optimiser_is_torchs_adam():
    ours, theirs = (torch.nn.Parameter(torch.linspace(-1, 2, 9)) for _ in range(2))
    for weight, kind in [(ours, CpuAdam), (theirs, torch.optim.Adam)]:
        optimizer = kind([weight], lr=0.1, eps=1e-5, fused=True)
        for _ in range(5):
            optimizer.zero_grad()
            (weight**4).sum().backward()
            optimizer.step()
    assert torch.equal(ours, theirs)


def test_torch_checks_distributions_again_after_training():
    quick()
    with pytest.raises(ValueError, match="probs"):
        torch.distributions.Bernoulli(probs=torch.tensor(2.0))


@pytest.mark.parametrize(
    ("name", "too_old"), [("stable-baselines3", "2.6"), ("sb3-contrib", "2.6"), ("torch", "2.3")]
)
def test_versions_that_lack_what_training_needs_are_ruled_out(name, too_old):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    (requirement,) = (each for each in map(Requirement, project["dependencies"]) if each.name == name)
    assert too_old not in requirement.specifier


def test_lazy_exports_show_in_dir():
    from pm_agents.adapter import SB3VecEnv

    assert set(pm_agents.__all__) <= set(dir(pm_agents)) and pm_agents.SB3VecEnv is SB3VecEnv
    assert all(getattr(pm_agents, name).__doc__ for name in pm_agents.__all__)
