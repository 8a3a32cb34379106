"""Extreme parameters for every finite system and ProductMix: no wrong bound, and no wrong value."""

import numpy as np
import pytest

import pm_baselines
from extremes import assert_sound, extreme_chance, extreme_cost
from pm_baselines.systems.finite.policies import TablePolicy
from pm_baselines.systems.products.product_mix import ConditionPolicy
from support import make

pytestmark = pytest.mark.filterwarnings("ignore:the bound affects", "ignore:the optimal policy never runs")


def extreme_wear(rng, conditions):
    """Each condition worsens with an extreme chance, and then fails at once with another."""
    worsens, fails = extreme_chance(rng, conditions), extreme_chance(rng, conditions)
    wear = np.diag(np.append(1 - worsens, 1)) + np.diag(worsens * (1 - fails), k=1)
    wear[:-1, -1] += worsens * fails
    return wear


def costs(rng, *names):
    return {name: extreme_cost(rng) for name in names}


def buffer(rng, name):
    conditions, demand = rng.integers(2, 6), rng.integers(1, 4)
    wear = extreme_wear(rng, conditions)
    if name == "BufferAging":
        wear = np.stack([wear, extreme_wear(rng, conditions), extreme_wear(rng, conditions)])
    return costs(rng, "pm_cost", "cm_cost", "holding_cost") | {
        "transitions": wear,
        "operating_cost": extreme_cost(rng, conditions),
        "full_buffer_cost": extreme_cost(rng, conditions),
        "pm_success": extreme_chance(rng, None if name in ("Buffer", "BufferAging") else conditions),
        "cm_success": extreme_chance(rng),
        "capacity": rng.integers(0, 12),
        "demand_rate": demand,
        "production_rate": demand + rng.integers(1, 4),
    }


def hazards(rng):
    return {"failure_probs": extreme_chance(rng, rng.integers(1, 8))}


def age_replacement(rng, name):
    times = {"time_step": 1, "pm_time": 1 / extreme_chance(rng), "cm_time": 1 / extreme_chance(rng)}
    return hazards(rng) | times | costs(rng, "pm_cost", "cm_cost", "pm_cost_rate", "cm_cost_rate")


def queue(rng, name):
    rates = {"arrival_rate": 10 ** rng.uniform(-3, 1), "discount_rate": 10 ** rng.uniform(-6, 1)}
    return hazards(rng) | rates | costs(rng, "pm_cost", "cm_cost", "holding_cost") | {"max_queue": 8}


def discrete_queue(rng, name):
    chances = {key: extreme_chance(rng) for key in ("pm_success", "cm_success", "discount")}
    return hazards(rng) | chances | {"max_queue": 12}


def inventory(rng, name):
    chances = {"pm_success": extreme_chance(rng, 2), "cm_success": extreme_chance(rng, 2)}
    chances["discount"] = extreme_chance(rng)
    if name == "InventoryUsage":
        chances["demand_prob"] = extreme_chance(rng)
    all_costs = costs(rng, "pm_cost", "cm_cost", "holding_cost", "backlog_cost")
    return hazards(rng) | chances | all_costs | {"min_inventory": -5, "max_inventory": 5}


def products(rng, name):
    conditions, count = rng.integers(1, 5), rng.integers(1, 4)
    return {
        "transitions": extreme_wear(rng, conditions),
        "yields": np.vstack([extreme_chance(rng, (conditions, count)), np.zeros(count)]),
        "prices": extreme_cost(rng, count),
        "cleaning_cost": extreme_cost(rng),
    }


DRAWS = {
    "Buffer": buffer,
    "BufferSlowRepair": buffer,
    "BufferPartialRepair": buffer,
    "BufferAging": buffer,
    "AgeReplacement": age_replacement,
    "Queue": queue,
    "DiscreteQueue": discrete_queue,
    "Inventory": inventory,
    "InventoryUsage": inventory,
    "ProductYield": products,
}


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("seed", range(3))
def test_finite_systems(name, seed):
    env = make(name, **DRAWS[name](np.random.default_rng(seed), name))
    system = env.unwrapped.system
    best_at_once = TablePolicy(system, system.table.rewards.argmax(axis=1))
    limits = [pm_baselines.control_limit_policy(env, limit) for limit in (0, 1, np.inf)]
    assert_sound(env, [best_at_once, *limits])
    best = pm_baselines.solve(env)
    assert best.lower <= best.value <= best.upper
    assert best.upper - best.lower <= 1e-6 * abs(best.value)


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("seed", range(3))
def test_losses_sum_to_the_shortfall(name, seed):
    env = make(name, **DRAWS[name](np.random.default_rng(seed), name))
    policy, best = pm_baselines.control_limit_policy(env, 1), pm_baselines.solve(env)
    shortfall = best.value - pm_baselines.evaluate(env, policy).value
    losses = pm_baselines.loss_by_state(env, policy)
    assert losses.sum() == pytest.approx(shortfall, rel=1e-6, abs=1e-6 * abs(best.value))


def product_mix(rng):
    parameters = products(rng, "ProductMix")
    weights = extreme_chance(rng, len(parameters["prices"]))
    return parameters | {"mix": weights / weights.sum(), "max_lead": 10 ** rng.uniform(-1, 5)}


@pytest.mark.parametrize("seed", range(8))
def test_product_mix(seed):
    env = make("ProductMix", **product_mix(np.random.default_rng(seed)))
    system = env.unwrapped.system
    actions = np.eye(len(system.prices) + 1)
    revenues = system.yields * system.prices
    never_cleans = actions[revenues.argmax(axis=1)]
    cleans_early = np.vstack([never_cleans[:1], np.tile(actions[-1], (len(revenues) - 1, 1))])
    try:
        assert_sound(env, [ConditionPolicy(never_cleans), ConditionPolicy(cleans_early)], episodes=16)
    except ValueError as error:
        assert "a simulated score would need" in str(error)
        assert str(error).startswith(("max_lead", "transitions", "yields"))
