"""Scores through wrappers and vector environments, Gymnasium's and Stable-Baselines3's."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize
from stepped import SHORT, Swapped, assert_agrees, bare, scaled, stacked, stepped, worn

import pm_baselines
from pm_agents.adapter import SB3VecEnv
from pm_baselines import evaluate
from support import make

pytestmark = pytest.mark.filterwarnings("ignore:the bound affects")
ID = "pm_envs/Buffer-v0"


class AsDict(gym.Wrapper):
    """Puts the mask and an entry of `info` into the observation, as RLlib and Tianshou want it."""

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return {"condition": info["condition"], "mask": info["action_mask"], "rest": observation}, info

    def step(self, action):
        observation, *outcome, info = self.env.step(action)
        return (
            {"condition": info["condition"], "mask": info["action_mask"], "rest": observation},
            *outcome,
            info,
        )


class Potential(gym.Wrapper):
    """Has a state, which only its rewards depend on."""

    last = 0

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.last, reward = observation[0], reward + self.last - observation[0]
        return observation, reward, *rest


def swapped_probabilities(seen):
    return np.eye(2)[1 - worn(seen)]


SAME_RULE = {
    "scaled": (lambda: scaled(make("Buffer")), lambda seen: worn(seen / 50)),
    "swapped": (lambda: Swapped(make("Buffer")), lambda seen: 1 - worn(seen)),
    "swapped probabilities": (lambda: Swapped(make("Buffer")), swapped_probabilities),
    "dict": (lambda: AsDict(make("Buffer")), lambda seen: worn(seen["rest"]) * (seen["condition"] > 0)),
    "own masks": (
        lambda: ActionMasker(make("Buffer"), lambda env: [False, True]),
        lambda seen, action_masks: worn(seen) * ~action_masks[:, 0],
    ),
    "rewards": (lambda: wrappers.NormalizeReward(wrappers.ClipReward(make("Buffer"), -1, 0)), worn),
    "shaped rewards": (lambda: Potential(make("Buffer")), worn),
    "recorders": (lambda: Monitor(wrappers.Autoreset(make("Buffer"))), worn),
    "sync": (lambda: gym.make_vec(ID, 2, vectorization_mode="sync"), worn),
    "async": (lambda: gym.make_vec(ID, 1, vectorization_mode="async"), worn),
    "sync, wrapped": (
        lambda: gym.make_vec(ID, 2, vectorization_mode="sync", wrappers=[scaled]),
        lambda seen: worn(seen / 50),
    ),
    "vector wrappers": (
        lambda: wrappers.vector.TransformAction(
            wrappers.vector.TransformObservation(gym.make_vec(ID, 3), lambda seen: -seen), lambda a: 1 - a
        ),
        lambda seen: 1 - worn(-seen),
    ),
    "SB3": (
        lambda: VecMonitor(DummyVecEnv([lambda: Swapped(make("Buffer"))])),
        lambda seen: 1 - worn(seen),
    ),
    "our SB3 adapter": (lambda: VecNormalize(SB3VecEnv(ID, 2), norm_obs=False), worn),
}


@pytest.mark.parametrize("case", SAME_RULE)
def test_wrappers_without_a_state_are_scored_exactly(case):
    new_env, policy = SAME_RULE[case]
    env = new_env()
    assert evaluate(env, policy).value == pytest.approx(evaluate(make("Buffer"), worn).value, rel=1e-12)
    assert pm_baselines.solve(env).kind == "exact"
    env.close()


def test_a_simulated_system_keeps_its_random_numbers_behind_stateless_wrappers():
    env = make("HiddenChamber", discount=0.8)
    rule = pm_baselines.policies(env)["paper"]
    through = evaluate(Swapped(env), lambda seen: 1 - rule(seen), episodes=10)
    assert through == evaluate(env, rule, episodes=10)


class Shield(gym.ActionWrapper):
    """Forces a PM after six steps without one."""

    waited = 0

    def action(self, action):
        self.waited = 0 if action or self.waited == 6 else self.waited + 1
        return int(self.waited == 0)


def delayed_by_a_closure(env):
    seen = [np.zeros(env.observation_space.shape, np.float32)] * 3
    return wrappers.TransformObservation(env, lambda new: seen.append(new) or seen.pop(0), None)


def old_age(seen):
    return (np.asarray(seen)[..., 1] > 0.05).astype(int)


@pytest.mark.parametrize(
    ("wrap", "policy"),
    [(stacked, old_age), (Shield, lambda seen: 0 * old_age(seen)), (delayed_by_a_closure, old_age)],
)
def test_wrappers_with_a_state_are_simulated(wrap, policy):
    score = evaluate(wrap(make(**SHORT)), policy, episodes=150)
    assert not score.exact
    assert_agrees(score, stepped(wrap, new_policy=lambda: lambda seen, info: policy(seen), **SHORT))


@pytest.mark.parametrize(
    ("wrap", "policy"),
    [(stacked, worn), (wrappers.NormalizeObservation, lambda seen: (seen[..., 1] > 1).astype(int))],
)
def test_a_long_run_average_through_wrappers_with_a_state(wrap, policy):
    env = wrap(make("Buffer"))
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    score = evaluate(env, policy, episodes=2)
    assert not score.exact
    assert all(np.array_equal(env.step(0)[0], untouched.step(0)[0]) for _ in range(20))
    assert_agrees(score, stepped(wrap, "Buffer", lambda: lambda seen, info: policy(seen), 8, 3000))


def test_every_scheduling_instance_counts_through_wrappers_with_a_state():
    env = make("TaskScheduling")
    greedy, width = pm_baselines.policies(env)["greedy"], env.observation_space.shape[0]
    delayed = evaluate(stacked(env), lambda seen: greedy(seen[:, -width:]), episodes=2)
    assert delayed.value == pytest.approx(evaluate(env, greedy).value) and not delayed.exact


def test_our_own_policies_read_raw_observations():
    env = make("Buffer")
    ours = [pm_baselines.solve(env).policy, pm_baselines.control_limit_policy(env, 20)]
    for policy in [*ours, *pm_baselines.policies(stacked(env)).values()]:
        assert evaluate(Swapped(stacked(env)), policy) == evaluate(env, policy)


class EndsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, info["repair"] > 0, truncated, info


def test_what_cannot_be_honoured_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"EndsEarly.*ends episodes"):
        evaluate(EndsEarly(make("Buffer")), worn)
    with (tmp_path / "log").open("w") as log:
        logging = Swapped(make("Buffer"))
        logging.log = log
        with pytest.raises(ValueError, match=r"Swapped.*cannot be copied"):
            evaluate(logging, worn)
    remote = gym.make_vec(ID, 1, vectorization_mode="async", wrappers=[Swapped])
    with pytest.raises(ValueError, match="Swapped is in another process"):
        evaluate(remote, worn)
    remote.close()
    for other, cause in [
        (lambda: make("Buffer", pm_cost=1.5), "parameters"),
        (lambda: Swapped(make("Buffer")), "wrappers"),
    ]:
        with pytest.raises(ValueError, match=f"different {cause}"):
            evaluate(gym.vector.SyncVectorEnv([lambda: make("Buffer"), other]), worn)


def trained(algorithm, envs):
    if algorithm is PPO:
        return PPO("MlpPolicy", envs, n_steps=32, batch_size=128, learning_rate=3e-3, seed=0).learn(256)
    return DQN("MlpPolicy", envs, buffer_size=1000, learning_starts=50, seed=0).learn(200)


def short_envs():
    return make_vec_env(lambda: make(**SHORT), 4, seed=0)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_is_scored_with_its_statistics(algorithm, tmp_path):
    envs, env = VecNormalize(short_envs()), make(**SHORT)
    model = trained(algorithm, envs)
    statistics = pickle.dumps(envs)
    act = lambda seen, info: model.predict(envs.normalize_obs(seen), deterministic=True)[0]  # noqa: E731
    score = evaluate(env, model)
    assert score.exact and score == evaluate(envs, model) == evaluate(env, model.predict)
    assert pickle.dumps(envs) == statistics and envs.training
    assert_agrees(score, stepped(bare, new_policy=lambda: act, episodes=40, **SHORT))
    assert score != evaluate(env, lambda seen: model.predict(seen, deterministic=True)[0])

    model.save(tmp_path / "model"), envs.save(tmp_path / "statistics")
    loaded = algorithm.load(tmp_path / "model")
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        evaluate(env, loaded)
    assert evaluate(VecNormalize.load(tmp_path / "statistics", DummyVecEnv([lambda: env])), loaded) == score


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("wrap", [bare, lambda envs: VecNormalize(envs, norm_obs=False)])
def test_a_loaded_model_that_read_raw_observations_needs_no_statistics(algorithm, wrap, tmp_path):
    model = trained(algorithm, wrap(short_envs()))
    model.save(tmp_path / "model")
    assert evaluate(make(**SHORT), algorithm.load(tmp_path / "model")) == evaluate(make(**SHORT), model)


def test_a_frame_stack_around_the_statistics():
    normalized = VecNormalize(short_envs())
    envs = VecFrameStack(normalized, 2)
    model = trained(PPO, envs)
    with pytest.raises(ValueError, match="wrappers that it had in training"):
        evaluate(make(**SHORT), model)
    score = evaluate(envs, model, episodes=30)

    def by_hand(env):
        env = wrappers.TransformObservation(env, normalized.normalize_obs, normalized.observation_space)
        return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2, padding_type="zero"))

    assert not score.exact and score == evaluate(by_hand(make(**SHORT)), model.policy, episodes=30)


def test_a_model_trained_under_gymnasiums_normalisation_is_refused_without_it():
    model = PPO("MlpPolicy", wrappers.NormalizeObservation(make("Buffer")))
    with pytest.raises(ValueError, match="NormalizeObservation"):
        evaluate(make("Buffer"), model)
