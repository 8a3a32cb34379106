"""The serial tool's optimum and exact scores."""

from functools import cache

import numpy as np
import pytest

import pm_baselines
from cluster_examples import close, make, random_open, random_production
from naive.cluster_tool import own
from pm_baselines.core.registry import baseline_of
from support import simulate


def test_reference_values():
    env = make("SerialClusterTool")
    best, rivals = pm_baselines.solve(env), pm_baselines.policies(env)
    assert best.kind == "exact"
    assert [best.lower, best.upper] == pytest.approx([4265.253600] * 2, abs=5e-7)
    for name, value in (("paper", 3567.450901), ("paper_by_operation", 3463.604837)):
        score = pm_baselines.evaluate(env, rivals[name])
        assert score.exact
        assert score.value == pytest.approx(value, abs=5e-7)


def plain_optimum(p):
    """Recursion over the rules, with a count of PMs in a row for each chamber."""
    wafers, size = [name for name in p["sequence"] for _ in range(p["lot_size"])], len(p["pm_effect"][0])

    @cache
    def value(wafer, place, chambers):
        if wafer == len(wafers):
            return 0
        product, options = p["products"][wafers[wafer]], []
        name = product["route"][place]
        for c, (x, streak) in enumerate(chambers):
            if name not in p["chambers"][c]:
                continue
            passes, run, pm = own(p["operations"][name]["yields"], c, 1)[x], 0, -p["pm_cost"]
            for y, chance in enumerate(own(p["operations"][name]["transitions"], c, 2)[x]):
                after = (*chambers[:c], (y % (size - 1), 0), *chambers[c + 1 :])
                gone = value(wafer + 1, 0, after)
                last = place + 1 == len(product["route"])
                good = product["price"] + gone if last else value(wafer, place + 1, after)
                run += chance * (passes * good + (1 - passes) * gone - p["cm_cost"] * (y == size - 1))
            options.append(run)
            if x and streak < size:
                for y, chance in enumerate(p["pm_effect"][c][x][:-1]):
                    pm += chance * value(wafer, place, (*chambers[:c], (y, streak + 1), *chambers[c + 1 :]))
                options.append(pm)
        return max(options)

    return value(0, 0, ((0, 0),) * len(p["chambers"]))


@pytest.mark.parametrize("seed", [1, 6, 11, 12])
def test_small_tools_against_plain_recursion(seed):
    parameters = random_production(seed, lot_size=1)
    env = make("SerialClusterTool", **parameters)
    best = pm_baselines.solve(env)
    assert best.kind == "exact"
    assert best.value == pytest.approx(plain_optimum(parameters), abs=1e-9)
    assert pm_baselines.evaluate(env, best.policy).value == pytest.approx(best.value, abs=1e-9)


@pytest.mark.parametrize("seed", [1, 6])
@pytest.mark.parametrize("randomised", [False, True])
def test_exact_scores_agree_with_simulation(seed, randomised):
    """The policy reads every feature and ignores the masks."""
    env = make("SerialClusterTool", **random_production(seed))
    weights = np.random.default_rng(seed).normal(size=(env.observation_space.shape[0], env.action_space.n))

    def policy(observations):
        odds = np.exp(observations @ weights)
        return odds / odds.sum(axis=1, keepdims=True) if randomised else odds.argmax(axis=1)

    score = pm_baselines.evaluate(env, policy)
    assert score.exact
    assert close(simulate(env.unwrapped.system, policy, 10_000, 0), [score.value] * 2)


def test_policies_with_memory_or_their_own_dice_are_simulated():
    class Recurrent:
        def predict(self, observations, state=None, episode_start=None, deterministic=True):
            return np.zeros(len(observations), int), np.zeros(len(observations))

    env = make("SerialClusterTool", lot_size=1)
    for policy in (Recurrent(), random_open(0)):
        score = pm_baselines.evaluate(env, policy, episodes=20)
        assert not score.exact
        assert score.stderr > 0


def test_the_certificate_holds_for_wrong_values_and_actions():
    stages = baseline_of(make("SerialClusterTool", **random_production(1))).stages
    values, actions = stages.solve()
    always_run = actions % len(stages.shape)
    noisy = values.copy()
    noisy[:-1] += np.random.default_rng(0).normal(0, 0.1, noisy[:-1].shape)
    lower, upper = stages.certify(noisy, always_run)
    assert lower < stages.score(always_run[::-1]) < values[0, 0] < upper


def test_too_many_states_for_the_pm_count_give_bounds():
    sticky = 0.5 * np.eye(5) + 0.5 * np.eye(5)[[0] * 5]
    best = pm_baselines.solve(make("SerialClusterTool", pm_effect=sticky, lot_size=2))
    assert best.kind == "bounds"
    assert abs(best.upper - best.value) < 4 * best.stderr


def test_too_large_a_tool_is_refused():
    with pytest.raises(ValueError, match="backward induction takes at most"):
        pm_baselines.solve(make("SerialClusterTool", lot_size=10_000))
