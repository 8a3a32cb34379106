"""PPO and DQN on a fleet: the auction, what they learn, and what they refuse."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples

import pm_agents
import pm_baselines
import pm_envs
from fleet_examples import DEFAULT, FIRST_THREE, wild_fleet
from naive import fleet as naive
from pm_agents.cli import main
from pm_agents.learning.adapter import ScaledVecEnv
from pm_agents.learning.fleet.network import FleetNetwork, logistic_noise
from pm_agents.learning.settings import settings_for
from pm_envs.core import tally
from short_runs import weights
from support import make

ALGORITHMS = ["ppo", "dqn"]


def short_run(algo, parameters=None, settings=None, **options):
    parameters = parameters or {"machines": FIRST_THREE}
    settings = {"num_envs": 16, "batch_size": 64} | (settings or {})
    return pm_agents.train("Fleet", algo, steps=512, parameters=parameters, settings=settings, **options)


@pytest.fixture
def unscored(monkeypatch):
    monkeypatch.setattr("pm_agents.learning.training.result_of", lambda agent: None)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_a_short_run_beats_the_machines_own_limits(algo):
    fleet = {"machines": DEFAULT[1:], "crews": 1}
    settings = {"num_envs": 256, "batch_size": 1024, "learning_rate": 0.01}
    agent = pm_agents.train("Fleet", algo, steps=150_000, parameters=fleet, settings=settings, curve_points=1)
    env = agent.make_env()
    own_limits = pm_baselines.evaluate(env, pm_baselines.policies(env)["own_limits"])
    assert agent.result["exact"] and 0 <= agent.result["gap"] < 0.08 < own_limits.gap


@pytest.mark.parametrize("crews", [1, 2, 5, 9])
def test_crews_go_to_the_highest_bids_above_zero_at_the_highest_losing_one(crews, unscored):
    policy = short_run("dqn", {"crews": crews}, curve_points=1).model.policy
    bids = torch.randn(200, 5, generator=torch.Generator().manual_seed(crews))
    for row, winners, price in zip(bids.tolist(), policy.winners(bids), policy.price(bids), strict=True):
        positive = sorted((bid for bid in row if bid > 0), reverse=True)
        assert winners.tolist() == [bid in positive[:crews] for bid in row]
        assert price.item() == max(positive[crews:], default=0)


def test_a_machine_pays_in_its_target_what_its_crew_costs_the_others(unscored):
    model = short_run("dqn", {"crews": 2}, curve_points=1).model
    values, bids = torch.randn(2, 50, 5, generator=torch.Generator().manual_seed(0))
    model._target_network = lambda observations: (values, bids)
    targets = model._targets(ReplayBufferSamples(None, None, None, None, torch.zeros(250, 1)))

    def best_sum(row):
        return sum(sorted(bid for bid in row if bid > 0)[-2:])

    added = [[best_sum(row) - best_sum(row[:k] + row[k + 1 :]) for k in range(5)] for row in bids.tolist()]
    expected = model.gamma * (values + torch.tensor(added))
    assert torch.allclose(targets, expected - expected.mean(dim=0), atol=1e-5)


def test_ppos_chances_are_those_with_which_its_machines_are_served(unscored):
    policy, bids = (
        short_run("ppo", {"crews": 2}, curve_points=1).model.policy,
        torch.tensor([1, 0, -2, 3, 0.5]),
    )
    torch.manual_seed(0)
    noisy_bids = bids + logistic_noise(bids.expand(100_000, -1))
    chances = torch.sigmoid(bids - policy.bids_to_beat(noisy_bids))
    assert torch.allclose(chances.mean(dim=0), policy.winners(noisy_bids).float().mean(dim=0), atol=0.005)


def test_the_network_grows_in_proportion_and_a_bid_follows_the_other_machines(unscored):
    sizes = [
        sum(map(torch.numel, FleetNetwork(n, 8, [32, 16], torch.nn.ReLU).parameters())) for n in (1, 2, 101)
    ]
    assert sizes[2] - sizes[0] == 100 * (sizes[1] - sizes[0])
    network = short_run("dqn", curve_points=1).model.policy.network
    bids = network(torch.tensor([[0.5, 0, 0, 0, 0, 0, 0, 0, 0], [0.5, 0, 0, 0, 0, 0, 1, 0, 1]])).bids
    assert bids[0, 0] != bids[1, 0]


def test_the_machines_rewards_add_up_to_the_fleets():
    envs = ScaledVecEnv("pm_envs/Fleet-v0", {}, settings_for("pm_envs/Fleet-v0", {}, "dqn", {"num_envs": 50}))
    plain = pm_agents.SB3VecEnv("pm_envs/Fleet-v0", 50)
    for each in (envs, plain):
        each.seed(1)
        each.reset()
    for requests in np.random.default_rng(0).integers(2, size=(30, 50, 5)):
        own, shared = envs.step(requests)[1], plain.step(requests)[1]
        assert own.shape == (50, 5) and own.sum(axis=1) == pytest.approx(0.1 * shared, rel=1e-5)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_training_calls_no_solver_and_one_seed_gives_one_agent(algo):
    with tally.recording() as recording:
        agent = short_run(algo, curve_points=1)
        assert not recording.total(tally.SOLVER_CALLS) and not recording.total(tally.SET_STATES)
        assert recording.total(tally.STEPS) == 512 + 16 * agent.manifest.settings["calibration_steps"]
    assert torch.equal(weights(agent), weights(short_run(algo, curve_points=4)))
    assert not torch.equal(weights(agent), weights(short_run(algo, curve_points=1, seed=1)))


@pytest.mark.filterwarnings("ignore::pm_envs.core.parameters.Notice")
@pytest.mark.parametrize("seed", range(6))
def test_any_fleet_trains_and_gets_the_naive_fleets_score(seed):
    fleet = wild_fleet(seed)
    agent = short_run(ALGORITHMS[seed % 2], fleet, curve_points=1)
    assert -agent.result["value"] == pytest.approx(naive.average_cost(**fleet, policy=agent), abs=1e-9)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_an_agent_is_saved_copied_and_resumed(algo, tmp_path):
    agent = short_run(algo, {"machines": DEFAULT[:2]}, out=tmp_path / "run", curve_points=1)
    assert (tmp_path / "run" / "policy.png").is_file()
    agent.model.save(tmp_path / "model.zip")
    agent.model.policy.save(tmp_path / "policy.pt")
    model, policy = type(agent.model), type(agent.model.policy)
    copies = [pm_agents.load(tmp_path / "run"), copy.deepcopy(agent), agent.model]
    copies += [model.load(tmp_path / "model.zip"), policy.load(tmp_path / "policy.pt")]
    env = agent.make_env()
    observations = np.random.default_rng(0).random((200, 6), np.float32)
    for each in copies:
        assert np.array_equal(each.predict(observations, deterministic=True)[0], agent(observations))
    assert len(np.unique(agent(observations), axis=0)) > 1
    parallel = pm_envs.parallel_env("Fleet-v0", machines=DEFAULT[:2])
    assert pm_baselines.evaluate(parallel, agent).value == agent.result["value"]

    observation = np.array([0.5, 0, 0, 0.25, 0, 0], np.float32)
    drawn = [agent.predict(observation, deterministic=False)[0] for _ in range(200)]
    assert all(each in env.action_space and each.sum() <= 1 for each in drawn)
    assert len(np.unique(drawn, axis=0)) > 1
    resumed = pm_agents.resume(tmp_path / "run", steps=1024, curve_points=1)
    assert resumed.result["steps"] == 1024 and not torch.equal(weights(resumed), weights(agent))


SHARED = {"activation": "tanh", "decay_power": 3, "episode_steps": 3, "stagger": 9, "gamma": 0.5, "ramps": 3}
SHARED |= {"reward_size": 2, "reward_tracking": 0.2, "calibration_steps": 2, "restart_chance": 0.3}
SHARED |= {"net_arch": [4], "learning_rate": 0.1, "batch_size": 32, "num_envs": 8}
OWN = {
    "ppo": {
        "n_steps": 8,
        "n_epochs": 1,
        "gae_lambda": 1,
        "clip_range": 1e-4,
        "ent_coef": 1,
        "max_grad_norm": 1e-3,
    },
    "dqn": {"train_freq": 2, "gradient_steps": 2, "target_update_interval": 32, "tau": 1, "buffer_size": 64}
    | {"learning_starts": 99, "exploration_initial_eps": 1, "exploration_final_eps": 1}
    | {"exploration_fraction": 0.1, "exploration_spread": 1},
}
REFUSED = {"potential": {"cost": 1}, "fine_ramps": 2, "bumps": True, "noise_weights": True}
OWN_REFUSED = {
    "ppo": {"log_std_init": -1, "sharpening": 1},
    "dqn": {"n_steps": 2, "dueling": True, "temperature": 1, "muon": 1, "advantage_learning": 0.5}
    | {"tau_decay_power": 1},
}


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_setting_changes_the_agent_or_is_refused(algo, unscored):
    usual = short_run(algo, curve_points=1)
    honoured, refused = SHARED | OWN[algo], REFUSED | OWN_REFUSED[algo]
    assert {"steps", *honoured, *refused} == usual.manifest.settings.keys()
    for name, value in honoured.items():
        changed = short_run(algo, settings={name: value}, curve_points=1)
        assert not torch.equal(weights(changed), weights(usual)), name
    for name, value in [*refused.items(), ("ramps", 0), ("net_arch", [])]:
        with pytest.raises(ValueError, match=f"^{name}: .*fleet"):
            short_run(algo, settings={name: value})


def test_other_algorithms_and_wrappers_are_refused_before_a_folder_is_made(tmp_path):
    for algo in ("maskable_ppo", "recurrent_ppo"):
        with pytest.raises(ValueError, match="algo: a fleet is trained by ppo or dqn"):
            pm_agents.train("Fleet", algo, out=tmp_path / "run")
    with pytest.raises(ValueError, match="cannot train a fleet through ClipReward"):
        pm_agents.train(gym.wrappers.ClipReward(make("Fleet"), -1, 0), out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize("machines", [1, 7, 200, 1000])
def test_the_setting_takes_ten_million_machine_steps_at_any_size(algo, machines):
    settings = settings_for("pm_envs/Fleet-v0", {"machines": DEFAULT[:1] * machines}, algo, {})
    assert settings.steps == 10_000_000 // machines
    assert 2000 <= settings.num_envs * machines <= 8000 and settings.batch_size % settings.num_envs == 0


def test_the_command_trains_a_fleet(tmp_path, capsys):
    words = ["train", "--env", "Fleet", "--algo", "dqn", "--steps", "80", "--out", str(tmp_path), "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(words)
    result = json.loads(capsys.readouterr().out)
    assert result["exact"] and result["optimum"] == pytest.approx(-277.787811)
