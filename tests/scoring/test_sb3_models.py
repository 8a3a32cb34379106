"""A Stable-Baselines3 model is scored with the spaces and the statistics of its training, or refused."""

import functools
import pickle

import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from stepped import SHORT, assert_agrees, bare, stepped

from pm_baselines import evaluate
from pm_baselines.scoring.adaptation import adapted
from pm_baselines.scoring.exact import exact_estimate
from support import make

pytestmark = pytest.mark.filterwarnings("ignore:the bound affects")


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
    assert score == evaluate(env, functools.partial(model.predict, deterministic=True))
    assert pickle.dumps(envs) == statistics and envs.training
    assert_agrees(score, stepped(bare, new_policy=lambda: act, episodes=40, **SHORT))
    assert score != evaluate(env, lambda seen: model.predict(seen, deterministic=True)[0])

    model.save(tmp_path / "model"), envs.save(tmp_path / "statistics")
    loaded = algorithm.load(tmp_path / "model")
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        evaluate(env, loaded)
    once_reset = VecNormalize(short_envs())
    once_reset.reset()
    for without in (VecNormalize(short_envs()), once_reset, VecNormalize(short_envs(), norm_obs=False)):
        with pytest.raises(ValueError, match=r"VecNormalize\.load"):
            evaluate(without, loaded)
    with pytest.raises(ValueError, match="has no statistics"):
        evaluate(env, algorithm.load(tmp_path / "model", env=VecNormalize(short_envs())))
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


def test_loading_with_an_env_leaves_a_doubt_that_the_user_can_settle(tmp_path):
    model, env = trained(PPO, VecNormalize(short_envs(), norm_obs=False)), make(**SHORT)
    model.save(tmp_path / "model")
    loaded, said_raw = PPO.load(tmp_path / "model", env=env), VecNormalize(short_envs(), norm_obs=False)
    with pytest.raises(ValueError, match=r"env= has erased whether .* norm_obs=False"):
        evaluate(env, loaded)
    assert evaluate(said_raw, loaded) == evaluate(env, model)
    assert evaluate(env, PPO.load(tmp_path / "model", env=said_raw)) == evaluate(env, model)


def test_a_model_that_read_raw_observations_is_refused_beside_statistics():
    normalized = VecNormalize(short_envs())
    trained(PPO, normalized)
    with pytest.raises(ValueError, match="trained without VecNormalize"):
        evaluate(normalized, trained(PPO, short_envs()))


@pytest.mark.parametrize(
    ("name", "wrap", "part"),
    [
        (
            "Buffer",
            lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
            "observations",
        ),
        ("CyclePlanning", lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(9)), "actions"),
    ],
)
def test_a_model_is_refused_on_other_spaces_of_the_same_shape(name, wrap, part):
    for training, scoring in [(wrap(make(name)), make(name)), (make(name), wrap(make(name)))]:
        model = PPO("MlpPolicy", training)
        for form in (
            model,
            model.predict,
            model.policy,
            functools.partial(model.predict, deterministic=True),
        ):
            with pytest.raises(ValueError, match=f"trained on {part} in Box"):
                evaluate(scoring, form)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_network_in_training_mode_is_not_taken_for_a_memory(algorithm):
    env, model = make(**SHORT), trained(algorithm, short_envs())
    model.policy.set_training_mode(True)
    with adapted(env, model.policy) as subject:
        assert exact_estimate(subject).value == evaluate(make(**SHORT), model).value
        assert not subject.watched.has_changed()  # Or else the check for a memory takes many seconds.
