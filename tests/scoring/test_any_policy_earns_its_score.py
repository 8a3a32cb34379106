"""Random systems, stacks of wrappers and forms of policy, each against plain stepping."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stepped import Swapped, assert_agrees, scaled, stacked, stepped

import pm_baselines
from support import make

pytestmark = pytest.mark.filterwarnings("ignore")


class WithMask(gym.ObservationWrapper):
    """Reads the environment inside it, and still has no state."""

    def __init__(self, env):
        super().__init__(env)
        size = env.observation_space.shape[0] + env.action_space.n
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size,))

    def observation(self, observation):
        return np.append(observation, self.unwrapped.action_masks()).astype(np.float32)


class Bonus(gym.Wrapper):
    """Shapes rewards without being a RewardWrapper."""

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 100 * observation[0], *rest


class Twice(gym.Wrapper):
    def step(self, action):
        outcome = self.env.step(action)
        return outcome if outcome[2] else self.env.step(action)


STATELESS = [scaled, Swapped, WithMask, Bonus, wrappers.NormalizeReward, wrappers.RecordEpisodeStatistics]
STATELESS += [lambda env: wrappers.TransformReward(env, lambda reward: -reward)]
STATEFUL = [stacked, Twice, lambda env: wrappers.DelayObservation(env, 2)]
STATEFUL += [lambda env: wrappers.StickyAction(env, 0.4)]
SYSTEMS = [
    ("DiscreteQueue", {"discount": 0.85, "max_queue": 30}, {}),
    ("Inventory", {"discount": 0.85, "min_inventory": -9, "max_inventory": 9}, {}),
    ("HiddenChamber", {"discount": 0.85}, {}),
    ("BufferPartialRepair", {}, {"episodes": 30, "steps": 600}),
    ("SerialClusterTool", {"lot_size": 1, "sequence": ["w1", "w2"]}, {"steps": 10**6}),
]


def forms(weights, bias):
    """One rule in each form. All but the module, which always takes an open action, ignore the masks."""

    def values(observations):
        return observations.astype(float) @ weights + bias

    class Model:
        def predict(self, observations, **keywords):
            assert keywords["deterministic"]
            return values(observations).argmax(axis=1), None

    module = torch.nn.Linear(*weights.shape).double()
    module.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(bias)})
    return {
        "batch": lambda observations: values(observations).argmax(axis=1),
        "single": lambda observation: int(np.argmax(values(observation))),
        "probabilities": lambda observations: np.eye(len(bias))[values(observations).argmax(axis=1)],
        "predict": Model(),
        "bound": Model().predict,
        "module": module,
    }


@pytest.mark.parametrize("seed", range(20))
def test_a_score_is_what_stepping_gives(seed):
    rng = np.random.default_rng(seed)
    name, parameters, effort = SYSTEMS[seed % len(SYSTEMS)]
    layers = list(rng.choice(STATELESS, rng.integers(3), replace=False))
    has_state = rng.random() < 0.4
    if has_state:
        layers.insert(rng.integers(len(layers) + 1), rng.choice(STATEFUL))

    def wrap(env):
        for layer in layers:
            env = layer(env)
        return env

    env = wrap(make(name, **parameters))
    weights = rng.normal(size=(env.observation_space.shape[0], env.action_space.n))
    bias = rng.normal(size=env.action_space.n)
    form, policy = list(forms(weights, bias).items())[rng.integers(6)]

    def act(observation, info):
        values = observation.astype(float) @ weights + bias
        if form == "module":
            values[~info["action_mask"][:: -1 if Swapped in layers else 1]] = -np.inf
        return values.argmax()

    score = pm_baselines.evaluate(env, policy, episodes=2 if effort.get("episodes") else 100)
    assert_agrees(score, stepped(wrap, name, lambda: act, **effort, **parameters))
    if not has_state:
        assert score.exact == (name != "HiddenChamber")
