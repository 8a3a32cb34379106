"""Sloan and Shanthikumar (2000)."""

import gymnasium as gym
import numpy as np
import pytest

import pm_baselines
from naive import products
from pm_baselines.core.baseline import Window
from pm_baselines.reproduce import sloan
from pm_baselines.systems.products import methods
from support import assert_within_sampling_error, batch_means, make, simulate, solve, worsening_wear


@pytest.mark.parametrize("method", ["policy_iteration", "value_iteration", "lp"])
def test_the_optimum_without_a_mix(method):
    best = solve("ProductYield", method)
    assert round(best.value, 4) == 168.1835 and best.kind == "exact"


def test_the_randomised_policy_comes_close_to_the_bound():
    best = pm_baselines.solve(make("ProductMix"))
    assert round(best.upper, 6) == 122.868523 and best.kind == "bounds"
    assert 0.995 * best.upper < best.lower < best.value < best.upper


def test_the_methods_rank_as_the_paper_says():
    env = make("ProductMix")
    values = {
        name: pm_baselines.evaluate(env, rule, episodes=4).value
        for name, rule in pm_baselines.policies(env).items()
    }
    assert values["run_to_failure"] < values["method_1"] < values["method_2"] < values["method_3"]


@pytest.mark.parametrize("choice", ["dearest", "cheapest", "random", "furthest ahead"])
@pytest.mark.parametrize("mix", [[0.25] * 4, [0.7, 0, 0.1, 0.2]])
def test_no_policy_breaks_the_mix(choice, mix):
    envs, rng = (
        gym.make_vec("pm_envs/ProductMix-v0", 8, max_episode_steps=-1, mix=mix, max_lead=5),
        np.random.default_rng(0),
    )
    _, info = envs.reset(seed=0)
    good = np.zeros((8, 4))
    for _ in range(3000):
        fixed = {"dearest": np.zeros(8, int), "cheapest": np.full(8, 3), "random": rng.integers(5, size=8)}
        observations, rewards, _, _, info = envs.step(fixed.get(choice, info["leads"].argmax(axis=1)))
        good += rewards[:, None] == envs.system.prices  # Counted from rewards, apart from the leads.
    assert observations in envs.observation_space and good.sum(axis=1).min() > 800
    assert (good - good.sum(axis=1, keepdims=True) * mix < 6).all()


def test_the_mix_agrees_with_the_naive_simulator():
    system = make("ProductMix", max_lead=3, mix=[0.4, 0.1, 0.1, 0.4]).unwrapped.system
    plan = np.array([0, 1, 3, 4, 4])
    ours = simulate(system, lambda seen: plan[seen[:, :5].argmax(axis=1)], 500, 0, Window(200, 2000)).mean()
    naive = products.simulate_mix(
        system.model_dump(mode="json"), lambda condition, _: plan[condition], 100_000, 0
    )
    assert_within_sampling_error(batch_means(naive), ours)


def random_products(rng, conditions=6, count=3):
    """Parameters that meet Assumptions 1 to 10."""
    prices = np.sort(rng.uniform(100, 400, count))[::-1]
    losses = np.sort(rng.uniform(0, 0.9 / conditions, (conditions - 1, count)), axis=1)[:, ::-1]
    yields = np.vstack([1 - losses.cumsum(axis=0), np.zeros(count)])
    wear = worsening_wear(rng, conditions)
    return {"transitions": wear, "yields": yields, "prices": prices, "cleaning_cost": rng.uniform(0, 300)}


@pytest.mark.parametrize("seed", range(15))
def test_propositions_3_1_and_3_2(seed):
    best = solve("ProductYield", **random_products(np.random.default_rng(seed)))
    assert not best.notes and best.control_limits is not None
    assert (np.diff(best.policy.choices) >= 0).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_mix_bound_is_tight_and_holds_for_any_prices(seed):
    rng = np.random.default_rng(seed)
    parameters = random_products(rng)
    given = parameters | {"mix": rng.dirichlet(np.ones(3))}
    problem = methods.Problems(**{name: np.array([value]) for name, value in given.items()})
    flows, prices = methods.best_flows(problem)
    assert methods.upper_bound(problem, prices) == pytest.approx(problem.earned(flows), rel=1e-9)
    assert methods.upper_bound(problem, prices + rng.normal(size=prices.shape)) > problem.earned(flows)
    assert problem.earned(flows) <= solve("ProductYield", **parameters).upper
    blind = methods.blind_flows(problem, methods.sequential_threshold(problem), weighted=True)
    good = (blind[0, :, :-1] * parameters["yields"]).sum(axis=0)
    assert good / good.sum() == pytest.approx(given["mix"])


def test_table_5():
    results = sloan.study(lambda items, label: items)
    assert results[:, 0].size == 5940
    first, weighted, second, cleaning = (
        [sloan.trimmed_mean(part) for part in both] for both in results.swapaxes(0, 1)
    )
    assert np.round(second, 2).tolist() == [2.49, 3.28] and np.round(cleaning, 2).tolist() == [15.39, 34.11]
    assert np.round(first, 1).tolist() == [11.7, 17.0] and np.round(weighted, 1).tolist() == [27.9, 10.1]
    assert results[:, 3].reshape(2, -1).mean(axis=1).round(1).tolist() == [15.5, 34.2]  # As printed.


def test_a_simulated_value_with_no_noise_is_still_not_exact():
    wear = np.eye(7, k=1) + np.diag([0] * 6 + [1])
    best = pm_baselines.solve(
        make("ProductMix", transitions=wear, yields=[[1]] * 6 + [[0]], prices=[100], mix=[1])
    )
    assert best.kind == "bounds" and best.simulated and best.lower <= best.upper == pytest.approx(400 / 7)
