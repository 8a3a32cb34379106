"""Training, saving and loading. Long training belongs to the leaderboard."""

import hashlib
import io
import json
import pickle
import shutil
import signal
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import pm_agents
import pm_baselines
from pm_agents.learning.adapter import ScaledVecEnv
from pm_agents.learning.models import build_model
from pm_agents.learning.settings import ALGORITHMS, FLEET_ALGORITHMS, settings_for
from pm_envs import ENV_IDS
from short_runs import quick, weights
from support import make


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return quick(out=folder, parameters={"capacity": 3}), folder


@pytest.fixture
def copy(saved, tmp_path):
    for path in saved[1].iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    return tmp_path


def scaled_env(name, parameters=None, **settings):
    env_id, parameters = f"pm_envs/{name}-v0", parameters or {}
    return ScaledVecEnv(env_id, parameters, settings_for(env_id, parameters, "ppo", settings))


def numpy_state():
    return np.random.get_state()[1]  # noqa: NPY002


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_short_run_learns(algo):
    result = pm_agents.train("Buffer", algo, seed=1, steps=150_000, curve_points=2).result
    assert result["exact"] and 0 <= result["gap"] < 0.03
    assert result["naive_value"] == pytest.approx(-6.416398, abs=1e-6)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_environment_trains_with_its_tuned_settings(env_id, monkeypatch):
    monkeypatch.setattr(
        "pm_agents.learning.training.result_of", lambda agent: None
    )  # Scoring has its own tests.
    monkeypatch.setattr(
        "pm_agents.learning.training.baseline_of", lambda env: type("Unsolved", (), {"solution": None})
    )
    for algo in FLEET_ALGORITHMS if "Fleet" in env_id else ALGORITHMS:
        assert settings_for(env_id, {}, algo, {}).steps > 0
    for algo in ("ppo", "dqn"):
        settings = {"n_steps": 1} if "Fleet" in env_id and algo == "dqn" else {}  # It refuses more.
        agent = quick(env_id, algo, settings, curve_points=1)
        env = agent.make_env()
        assert agent(env.reset(seed=0)[0]) in env.action_space and weights(agent).isfinite().all()


@pytest.mark.parametrize(
    ("algo", "settings"), [*((algo, {}) for algo in ALGORITHMS), ("dqn", {"dueling": True})]
)
def test_a_loaded_agent_acts_as_sb3_does(algo, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "pm_agents.learning.outcome.evaluate", lambda *a, **k: pm_baselines.Score(value=0, gap=0)
    )
    trained = quick("BufferPartialRepair", algo, settings, out=tmp_path, curve_points=1)
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    loaded, system = pm_agents.load(tmp_path), trained.make_env().unwrapped.system
    masks = {"action_masks": system.table.masks} if algo == "maskable_ppo" else {}
    expected = trained.model.predict(system.observations, deterministic=True, **masks)[0]
    assert np.array_equal(loaded.predict(system.observations, action_masks=system.table.masks)[0], expected)
    assert torch.equal(weights(loaded), weights(trained))


def test_a_run_writes_its_result_and_pictures(saved):
    agent, folder = saved
    result = json.loads((folder / "result.json").read_text())
    score = pm_baselines.evaluate(make("BufferSlowRepair", capacity=3), pm_agents.load(folder))
    assert (result["env"], result["algo"], result["seed"], result["steps"]) == (
        "pm_envs/BufferSlowRepair-v0",
        "ppo",
        0,
        512,
    )
    assert (result["value"], result["gap"], result["format_version"]) == (score.value, score.gap, 1)
    assert result["optimum"] == pm_baselines.solve(agent.make_env()).upper and result["seconds"] > 0
    assert [point["steps"] for point in result["curve"]] == [128, 512]
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in ("policy.png", "curve.png"))


def test_a_result_names_the_costliest_mistakes(saved):
    agent, _ = saved
    losses = pm_baselines.loss_by_state(agent.make_env(), agent)
    mistakes = agent.result["mistakes"]
    assert [mistake["loss"] for mistake in mistakes] == pytest.approx(np.sort(losses)[::-1][:3])
    assert all(mistake["action"] != mistake["better"] for mistake in mistakes)


def test_one_seed_gives_one_agent_whatever_the_curve_and_no_global_state_changes():
    before = torch.get_rng_state(), numpy_state().copy()
    first, again, other = quick(seed=3), quick(seed=3, curve_points=4), quick(seed=4)
    assert torch.equal(weights(first), weights(again)) and not torch.equal(weights(first), weights(other))
    assert torch.equal(before[0], torch.get_rng_state()) and np.array_equal(before[1], numpy_state())


def test_an_environment_can_stand_for_its_id_and_parameters():
    agent = quick(make("Inventory", discount=0.8))
    assert agent.manifest.parameters["discount"] == agent.model.gamma == 0.8
    assert quick("Queue", parameters={"max_queue": 30, "failure_probs": [0.1]}).model.gamma == 1


def test_rewards_are_centred_only_where_that_changes_nothing():
    assert scaled_env("Buffer", num_envs=8).calibrate(0).mean < 0
    assert scaled_env("Queue", num_envs=8).calibrate(0).mean == 0


def test_a_result_is_overwritten_only_when_asked(copy):
    before = {path.name: path.read_bytes() for path in copy.iterdir()}
    with pytest.raises(FileExistsError):
        quick(out=copy)
    assert before == {path.name: path.read_bytes() for path in copy.iterdir()}
    quick(out=copy, seed=9, overwrite=True)
    assert pm_agents.load(copy).result["seed"] == 9 and len(list(copy.iterdir())) == len(before)


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_ctrl_c_saves_the_agent_and_training_resumes(algo, tmp_path):
    def press(steps, total, gap):
        if steps >= 256:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        quick(algo=algo, out=tmp_path, steps=1024, progress=press)
    stopped = pm_agents.load(tmp_path)
    assert 256 <= stopped.manifest.steps < 512 and stopped.result is None
    assert stopped.model.policy.optimizer.state_dict()["state"]
    seen = []
    resumed = pm_agents.resume(tmp_path, progress=lambda steps, total, gap: seen.append(steps))
    assert seen[0] == stopped.manifest.steps and 1024 <= resumed.result["steps"] < 1200
    assert resumed.result["seconds"] > stopped.manifest.seconds and not torch.equal(
        weights(resumed), weights(stopped)
    )
    with pytest.raises(ValueError, match="has finished"):
        pm_agents.resume(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "format_version 99"),
        ({"env": "os:Buffer-v0"}, "unknown environment"),
        ({"parameters": {"system": "os:getcwd"}}, "unknown parameter 'system'"),
        ({"weights": "../elsewhere"}, "weights"),
        ({"algo": "dqn"}, "agent.json"),
        ({"env": "Inventory", "parameters": {}}, "does not hold the network"),
    ],
)
def test_an_edited_agent_is_refused(copy, changes, message):
    edit(copy, **changes)
    with pytest.raises(ValueError, match=message):
        pm_agents.load(copy)


def test_damaged_or_pickled_weights_are_refused(copy):
    class Trap:
        def __reduce__(self):
            return Path.touch, (copy / "sprung",)

    next(copy.glob("*.npz")).write_bytes(b"cut short")
    with pytest.raises(ValueError, match="damaged"):
        pm_agents.load(copy)
    np.savez(content := io.BytesIO(), **{"policy/x": np.array([Trap()], object)})
    digest = hashlib.sha256(content.getvalue()).hexdigest()[:16]
    (copy / f"weights-{digest}.npz").write_bytes(content.getvalue())
    edit(copy, weights=digest)
    with pytest.raises(ValueError, match="does not hold"):
        pm_agents.load(copy)
    assert not (copy / "sprung").exists()


def test_an_agent_refuses_another_environments_observations(saved):
    with pytest.raises(ValueError, match="takes observations"):
        pm_baselines.evaluate(gym.make("pm_envs/Inventory-v0"), saved[0])


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].glob("stored/agent-*")), ids=lambda path: path.name
)
def test_agents_of_every_format_version_still_earn_their_score(folder):
    agent = pm_agents.load(folder)
    assert pm_baselines.evaluate(agent.make_env(), agent).value == pytest.approx(
        agent.result["value"], rel=1e-9
    )


def test_two_runs_cannot_share_a_folder(tmp_path):
    with pytest.raises(FileExistsError, match="in use by another run"):
        quick(out=tmp_path, progress=lambda *_: quick(out=tmp_path, seed=1))


def test_the_potential_and_the_stagger():
    parameters = {"lot_size": 1, "goal": 0, "pm_cost": 0, "cm_cost": 0}
    unscaled = {"reward_size": 1, "reward_tracking": 0}
    potential = {"wip_value": 1, "wait_count": -1000}
    env = scaled_env("ClusterTool", parameters, num_envs=4, stagger=3, potential=potential, **unscaled)
    assert env.cuts.tolist() == [0, 0, 1, 2]
    env.cuts[2] = 0
    env.reset()
    env.step(np.zeros(4, int))
    _, rewards, dones, infos = env.step(np.array([0, 10, 10, 0]))  # Action 10 waits.
    assert rewards.tolist() == [0, -1000, -1000, 0]
    assert dones.tolist() == [False, False, False, True] and infos[3]["TimeLimit.truncated"]


def test_the_spread_of_continuous_actions_is_set_or_refused():
    settings = settings_for("pm_envs/CyclePlanning-v0", {}, "ppo", {"log_std_init": -3, "batch_size": 16})
    model = build_model("ppo", settings, scaled_env("CyclePlanning"))
    assert model.policy.log_std.tolist() == [-3, -3]
    assert settings_for("pm_envs/CyclePlanning-v0", {"discrete": True}, "ppo", {}).log_std_init == 0
    with pytest.raises(ValueError, match="log_std_init: must be 0 with discrete actions"):
        quick(settings={"log_std_init": -3})


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].glob("stored/agent-*")), ids=lambda path: path.name
)
def test_stored_agents_resume_with_their_own_settings(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("pm_agents.learning.training.write_outcome", lambda *_: None)  # Drawing is slow.
    stored = pm_agents.load(shutil.copytree(folder, tmp_path / "run"))
    steps = stored.manifest.steps + 10_000
    resumed = pm_agents.resume(tmp_path / "run", steps=steps, curve_points=1)
    assert resumed.manifest.checked_settings() == stored.manifest.checked_settings().replace(steps=steps)
    assert type(resumed.model) is type(stored.model) and not torch.equal(weights(resumed), weights(stored))
