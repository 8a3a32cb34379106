"""KOutOfN's dynamics, against one flat POMDP that is written apart."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from naive import k_out_of_n as naive
from pm_envs.core.env import Env
from pm_envs.core.vector import VectorEnv
from pm_envs.systems.components.system import KOutOfN, published_parameters

SYSTEMS = {
    "default": naive.published(3, 2),
    **{
        f"conditions {sizes}": naive.random_parameters(np.random.default_rng(seed), sizes)
        for seed, sizes in enumerate([(4,), (2, 5), (3, 2, 2), (2, 2, 2, 2)])
    },
}
every_system = pytest.mark.parametrize("parameters", SYSTEMS.values(), ids=SYSTEMS)


def test_the_parameters_are_the_published_ones():
    pairs = [(KOutOfN(), naive.published(3, 2))]
    pairs += [(KOutOfN.checked(published_parameters(n, 1)), naive.published(n, 1)) for n in (2, 3, 4)]
    for system, expected in pairs:
        for ours, theirs in zip(system.model, KOutOfN.checked(expected).model, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-15)
        assert system.discount == expected["discount"]


@every_system
def test_beliefs_and_rewards_are_those_of_the_joint_filter(parameters):
    env, flat = Env(KOutOfN.checked(parameters)), naive.Flat(**parameters)
    (observation, info), belief = env.reset(seed=0), flat.start
    assert (info["symbols"] == -1).all()
    for action in np.random.default_rng(0).integers(len(flat.jobs), size=300):
        np.testing.assert_allclose(observation, flat.marginals(belief), atol=1e-7)
        assert belief[flat.states.index(tuple(info["conditions"]))] > 0 and info["action_mask"].all()
        observation, reward, terminated, _, info = env.step(action)
        assert reward == pytest.approx(belief @ flat.rewards[action], rel=1e-10) and not terminated
        belief = flat.updated(belief, action, tuple(info["symbols"]))


@every_system
def test_true_conditions_and_symbols_have_the_joint_law(parameters):
    copies, flat = 20_000, naive.Flat(**parameters)
    envs, chances = VectorEnv(KOutOfN.checked(parameters), copies), flat.start
    envs.reset(seed=0)
    last = len(flat.jobs) - 1  # It inspects everything, and half of it replaces everything.
    for action in [last, 0, last // 2, *np.random.default_rng(0).integers(last, size=3)]:
        info = envs.step(np.full(copies, action))[-1]
        chances = chances @ flat.transitions[action]
        expected = copies * (chances[:, None] * flat.emissions[action]).ravel()
        shape = [*np.add(flat.states[-1], 1), *np.add(flat.sights[-1], 2)]
        cells = np.ravel_multi_index([*info["conditions"].T, *(info["symbols"].T + 1)], shape)
        counts = np.bincount(cells, minlength=len(expected))
        assert not counts[expected == 0].any()
        common = expected > 10
        misfit = ((counts - expected)[common] ** 2 / expected[common]).sum()
        assert stats.chi2.sf(misfit, common.sum()) > 1e-5


def test_doing_nothing_costs_the_known_amount():
    env = Env(KOutOfN())
    env.reset(seed=0)
    assert sum(0.8**step * env.step(0)[1] for step in range(150)) == pytest.approx(-578.792476, abs=1e-6)


def test_a_tiny_chance_of_being_down_keeps_its_digits():
    part = naive.published(1, 1)["components"][0] | {"start": [1 - 1e-6, 0, 1e-6]}
    env = Env(KOutOfN(components=[part] * 6, needed=1, failure_cost=1))
    env.reset(seed=0)
    assert env.action_space.n == 729 and env.step(0)[1] == pytest.approx(-1e-36, rel=1e-12, abs=0)


def test_the_first_component_has_the_leading_digit():
    assert KOutOfN().action_of([1, 0, 2]) == 11
    assert KOutOfN().action_of([[0, 0, 1], [2, 2, 2]]).tolist() == [1, 26]
    for wrong in ([1, 0], [0, 0, 3], [0, 0, 0.5], 1):
        with pytest.raises(ValueError, match="choices: must be 0, 1 or 2"):
            KOutOfN().action_of(wrong)


PART = naive.published(1, 1)["components"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"components": []}, "components: must have 1 to 6 entries, got 0"),
        ({"components": [PART] * 7}, "components: must have 1 to 6 entries, got 7"),
        ({"needed": 4}, "needed: must be at most the number of components, 3"),
        ({"needed": 0}, "needed: should be greater"),
        ({"components": [PART, PART | {"start": [1, 0]}]}, r"components.1: start: must be shape \(3\)"),
        ({"components": [PART, PART | {"emissions": [[1], [1]]}]}, "components.1: emissions: must be shape"),
        ({"components": [PART, PART | {"transitions": [[1]]}]}, "transitions: must have at least 2"),
        ({"components": [PART, PART | {"transitions": [[1, 0]] * 3}]}, "transitions: must be shape"),
        ({"components": [PART, PART | {"replace_cost": -1}]}, "components.1.replace_cost"),
        ({"components": [PART, PART | {"cost": 1}]}, "unknown parameter 'cost'"),
    ],
)
def test_bad_parameters_are_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        KOutOfN.checked(changes)


def test_more_copies_than_fit_are_refused():
    size = 200
    part = PART | {"transitions": np.eye(size), "emissions": np.ones((size, 1)), "start": np.eye(size)[0]}
    with pytest.raises(ValueError, match=r"num_envs: at most [\d,]+ copies"):
        VectorEnv(KOutOfN(components=[part] * 6), 2**20)


def test_components_come_from_a_table(tmp_path):
    (tmp_path / "wear.csv").write_text("0.8,0.2,0\n0,0.9,0.1\n0,0,1\n")
    (tmp_path / "parts.csv").write_text(
        "transitions,emissions,start,replace_cost,inspect_cost,replace_success\n"
        "wear.csv,wear.csv,0.6 0.4 0,50,5,0.9\n"
        "wear.csv,wear.csv,1 0 0,20,2,1\n"
    )
    (tmp_path / "pair.toml").write_text('components = "parts.csv"\nneeded = 1\n')
    first, second = gym.make("pm_envs/KOutOfN-v0", config=tmp_path / "pair.toml").unwrapped.system.components
    assert (first.transitions[1, 2], first.start[1], second.replace_cost) == (0.1, 0.4, 20)
