"""What a policy earns when a user steps the environment: the reference for all scores."""

import math

import gymnasium as gym
import numpy as np

from support import make


class RawRewards(gym.Wrapper):
    """Notes the environment's own rewards, below any wrapper that changes them."""

    def reset(self, **options):
        self.rewards = []
        return self.env.reset(**options)

    def step(self, action):
        outcome = self.env.step(action)
        self.rewards.append(outcome[1])
        return outcome


def stepped(wrap, name, new_policy, episodes=150, steps=80, **parameters):
    """Samples of the criterion, with `new_policy()(observation, info)` acting on one environment."""
    inner = RawRewards(make(name, **parameters))
    system, samples = inner.unwrapped.system, []
    for seed in range(episodes):
        env = wrap(inner)
        (observation, info), terminated, act = env.reset(seed=seed), False, new_policy()
        while len(inner.rewards) < steps and not terminated:
            observation, _, terminated, _, info = env.step(act(observation, info))
        if system.criterion == "average":
            samples.append(np.mean(inner.rewards[steps // 4 :]) / system.step_length)
        else:
            samples.append(system.gamma ** np.arange(len(inner.rewards)) @ inner.rewards)
    return np.array(samples)


def assert_agrees(score, samples):
    stderr = math.hypot(score.stderr, samples.std(ddof=1) / math.sqrt(len(samples)))
    assert abs(score.value - samples.mean()) <= 4 * stderr + 1e-4 * abs(score.value)


def bare(env):
    return env


def worn(observations):
    """PM on Buffer-v0 from condition 21, for one observation or a batch."""
    return (np.asarray(observations)[..., 0] > 0.4).astype(int)


class Swapped(gym.ActionWrapper):
    """Numbers the actions backwards."""

    def action(self, action):
        return self.action_space.n - 1 - action


def scaled(env):
    space = gym.spaces.Box(-50, 50, env.observation_space.shape)
    return gym.wrappers.TransformObservation(env, lambda observation: 50 * observation, space)


def stacked(env):
    return gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 4))


# A queue that is discounted so heavily that 80 steps are a whole episode.
SHORT = {"name": "DiscreteQueue", "discount": 0.85, "max_queue": 30}
