"""The standard setting and its parts. How well it learns is the benchmark's matter."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples

import pm_agents
from pm_agents.learning.adapter import ScaledVecEnv
from pm_agents.learning.dqn import NO_CHOICE, orthogonalised
from pm_agents.learning.networks import Bumps, Ramps, on_distinct_rows
from pm_agents.learning.settings import settings_for
from short_runs import quick, weights
from support import make


def test_the_setting_follows_the_spaces_and_the_criterion():
    def of(name, algo="ppo", **changes):
        return settings_for(f"pm_envs/{name}-v0", {}, algo, changes)

    for algo in ("ppo", "dqn"):
        assert of("Buffer", algo) == of("AgeReplacement", algo) == of("Machine", algo)
    discount = make("Inventory").unwrapped.system.gamma
    assert (of("Inventory").gamma, of("Inventory").restart_chance) == (discount, (1 - discount) / 2)
    assert (of("HiddenChamber").fine_ramps, of("Buffer", ramps=0).fine_ramps) == (0, 0)
    assert not of("ProductMix").noise_weights and not of("Buffer", "maskable_ppo").noise_weights


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_smaller_budget_gets_fewer_copies_and_smaller_batches(algo):
    small, middle, large, usual = (
        settings_for("pm_envs/Buffer-v0", {}, algo, changes)
        for changes in ({"steps": 10_000}, {"steps": 1e5}, {"steps": 10**7}, {})
    )
    assert small.num_envs < middle.num_envs < usual.num_envs and middle.batch_size < usual.batch_size
    assert large.replace(steps=usual.steps) == usual
    assert settings_for("pm_envs/Buffer-v0", {}, algo, {"steps": 10_000, "num_envs": 99}).num_envs == 99


def test_distinct_rows_give_the_outputs_and_gradients_of_all_rows():
    network = torch.nn.Linear(3, 2)
    rows = torch.from_numpy(np.random.default_rng(0).integers(-2, 3, (500, 3)) / 7).float()
    outputs = [network(rows), on_distinct_rows(network, rows)]
    gradients = [torch.autograd.grad(each.square().mean(), network.weight)[0] for each in outputs]
    assert torch.allclose(*outputs, atol=1e-6) and torch.allclose(*gradients, atol=1e-6)


def test_fine_slices_tell_apart_the_values_next_to_the_start():
    space, near_start = gym.spaces.Box(0, 1, (1,)), torch.tensor([[0.0], [0.01]])
    for kind in (Ramps, Bumps):
        even, fine = kind(space, 4)(near_start), kind(space, 4, 10, np.zeros(1, np.float32))(near_start)
        assert fine.isfinite().all() and fine.diff(dim=0).abs().max() > 3 * even.diff(dim=0).abs().max()
    assert Bumps(space, 4)(torch.tensor([[0.25]])).tolist() == [[-0.5, 0.5, 0.5, 0, 0]]


def test_muon_keeps_the_directions_and_evens_out_their_sizes():
    matrix = (
        torch.randn(8, 20, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, -1.5, 8)[:, None]
    )
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    assert torch.allclose(left.T @ orthogonalised(matrix) @ right.T, torch.eye(8), atol=0.35)


@pytest.mark.parametrize("share", [0, 0.8])
def test_advantage_learning_keeps_the_best_values_and_widens_the_gaps(share):
    """On a small deterministic system, DQN's targets are repeated on a table until they stand still."""
    generator = torch.Generator().manual_seed(0)
    rewards, moves = torch.randn(6, 3, generator=generator), torch.randint(6, (6, 3), generator=generator)
    states, actions = torch.cartesian_prod(torch.arange(6), torch.arange(3)).T[:, :, None]
    rewards[0], moves[0], actions[:3] = 1, 4, NO_CHOICE
    batch = ReplayBufferSamples(states, actions, moves.reshape(-1, 1), torch.zeros(18), rewards.ravel())

    model = quick(algo="dqn", settings={"advantage_learning": share}, curve_points=1).model
    table, true_values = torch.zeros(6, 3), torch.zeros(6, 3)
    model.q_net_target = lambda observations: table[observations[:, 0].long()]
    for _ in range(300):
        table = model._targets(batch, torch.full((18,), 0.9)).reshape(6, 3)
        true_values = rewards + 0.9 * true_values.amax(dim=1)[moves]
    best = true_values.amax(dim=1, keepdim=True)
    assert torch.allclose(table + model.policy.level, best + (true_values - best) / (1 - share), atol=1e-3)


def test_the_target_network_slows_down_from_where_a_resumed_run_stands(tmp_path):
    def note_rate(variables, _):
        rates[variables["self"].num_timesteps] = variables["self"].tau
        return True

    rates = {}
    quick(algo="dqn", settings={"tau": 0.5}, curve_points=1, out=tmp_path)
    pm_agents.resume(tmp_path, steps=1024, callback=note_rate)
    assert rates[768 + 16] == pytest.approx(0.5 / 4)  # It was set at the end of the step before.


def test_copies_restart_by_chance_as_at_a_time_limit():
    settings = settings_for("pm_envs/Buffer-v0", {}, "ppo", {"num_envs": 4000, "restart_chance": 0.25})
    env = ScaledVecEnv("pm_envs/Buffer-v0", {}, settings)
    env.action_space.seed(0)
    env.reset()
    observations, _, dones, infos = env.step(np.zeros(4000, int))
    assert dones.mean() == pytest.approx(0.25, abs=0.03) and not observations[dones].any()
    assert all(infos[copy]["TimeLimit.truncated"] for copy in np.flatnonzero(dones))


SHARED = {
    "activation": "tanh",
    "bumps": False,
    "decay_power": 3,
    "episode_steps": 3,
    "stagger": 9,
    "gamma": 0.5,
}
SHARED |= {"reward_size": 2, "reward_tracking": 0.2, "calibration_steps": 2, "restart_chance": 0.3}
OWN = {
    "ppo": {"n_epochs": 1, "gae_lambda": 1, "clip_range": 1e-3, "ent_coef": 1, "max_grad_norm": 1e-3}
    | {"sharpening": 1},
    "dqn": {"n_steps": 2, "train_freq": 2, "gradient_steps": 2, "target_update_interval": 32, "tau": 1}
    | {"buffer_size": 64, "learning_starts": 0, "exploration_initial_eps": 1, "exploration_final_eps": 1}
    | {"exploration_fraction": 0.1, "exploration_spread": 1, "temperature": 0, "muon": 0}
    | {"advantage_learning": 0, "tau_decay_power": 0},
}


@pytest.mark.parametrize("algo", OWN)
def test_every_setting_changes_the_agent(algo, monkeypatch):
    monkeypatch.setattr("pm_agents.learning.training.result_of", lambda agent: None)
    usual = weights(quick(algo=algo, curve_points=1))
    for name, value in (SHARED | OWN[algo]).items():
        assert not torch.equal(weights(quick(algo=algo, settings={name: value}, curve_points=1)), usual), name


def with_continuous_actions(env):
    return gym.wrappers.TransformAction(env, lambda action: int(4.9 * action[0]), gym.spaces.Box(0, 1, (1,)))


@pytest.mark.parametrize("continuous", [False, True])
def test_sharpening_raises_the_chances_to_its_power_over_a_run(continuous):
    def log_odds(sharpening):
        env = with_continuous_actions(make("ProductYield")) if continuous else make("ProductYield")
        settings = {"sharpening": sharpening, "learning_rate": 1e-30, "num_envs": 8, "n_steps": 16}
        policy = pm_agents.train(env, steps=256, settings=settings, curve_points=1).model.policy
        chances = policy.act(torch.full((1, *env.observation_space.shape), 0.5))
        first, second = torch.zeros(1, 1), torch.ones(1, 1)
        return (chances.log_prob(first) - chances.log_prob(second)).item()

    assert log_odds(2) == pytest.approx(np.exp(2) * log_odds(0), rel=1e-2)


def test_only_a_long_run_of_ppo_on_an_average_is_sharpened():
    def sharpening(env, algo, steps):
        return settings_for(f"pm_envs/{env}-v0", {}, algo, {"steps": steps}).sharpening

    assert sharpening("AgeReplacement", "ppo", 2_000_000) > 0
    assert sharpening("AgeReplacement", "ppo", 100_000) == sharpening("Inventory", "ppo", 2_000_000) == 0
    assert sharpening("AgeReplacement", "maskable_ppo", 2_000_000) == 0


def test_noise_weights_can_be_turned_off_and_are_refused_where_they_are_lacking():
    assert type(quick(algo="dqn", settings={"noise_weights": False}).model).__name__ == "VectorDQN"
    for algo, settings in [
        ("maskable_ppo", {"noise_weights": True}),
        ("dqn", {"noise_weights": False, "muon": 1}),
    ]:
        with pytest.raises(ValueError, match="noise_weights"):
            quick(algo=algo, settings=settings)


def test_ppo_learns_through_a_wrapper_with_continuous_actions():
    agent = quick(with_continuous_actions(make("ProductYield")), curve_points=1)
    assert agent.model.policy.log_std.item() != 0 and agent.result["gap"] >= 0


@pytest.mark.filterwarnings("error:The number of environments")
def test_a_target_interval_below_the_copies_updates_with_each_step_and_gives_no_warning():
    shorter, equal, longer = (
        weights(quick(algo="dqn", settings={"target_update_interval": interval}, curve_points=0))
        for interval in (8, 16, 32)
    )
    assert torch.equal(shorter, equal) and not torch.equal(shorter, longer)
