"""Instances with extreme figures, against trying every schedule."""

import random

import gymnasium as gym
import numpy as np
import pytest

import pm_baselines
from extremes import assert_sound, extreme_chance, extreme_cost
from naive import task_scheduling as naive


def extreme_instance(seed):
    """Every price and cost has a scale of its own, and so do each tool's wafers."""
    rng = np.random.default_rng(seed)
    instance = naive.random_instance(random.Random(seed), ["availability", "throughput"][seed % 3 == 0])
    for tool in instance["tools"]:
        wafers = 10 ** rng.uniform(-3, 6)
        tool |= {"profit": extreme_cost(rng), "holding_cost": extreme_cost(rng)}
        tool["throughput"] *= wafers * rng.choice([1, 1, 1e-3, 1e3])
        tool["arrivals"] = [wafers * each for each in tool["arrivals"]]
        tool["initial_wip"] *= wafers * rng.integers(2)
        tool["buffer"] = None if rng.random() < 0.6 else wafers * rng.uniform(100, 400)
        if "configuration" in tool:
            tool["configuration"] = {row: extreme_chance(rng) for row in tool["configuration"]}
    for task in instance["tasks"]:
        task["cost"] = extreme_cost(rng) if seed % 2 else 0
    return instance


def check_extreme(seed):
    """Return the kind of the solution."""
    instance = extreme_instance(seed)
    env = gym.make("pm_envs:pm_envs/TaskScheduling-v0", instance=instance)
    optimum = naive.brute_force(instance)
    if optimum is None:
        with pytest.raises(ValueError, match="no schedule is feasible"):
            pm_baselines.solve(env)
        return "infeasible"
    best = pm_baselines.solve(env)
    objective, feasible = naive.outcome(instance, [row["start"] for row in best.schedule])
    assert feasible
    assert best.value == pytest.approx(objective, rel=1e-9, abs=0)
    assert best.upper >= optimum - 1e-9 * abs(optimum)
    assert_sound(env, pm_baselines.policies(env).values(), episodes=4)
    return best.kind


@pytest.mark.parametrize("seed", [50, 63, 348, 864])
def test_where_the_presolve_of_highs_errs_the_answer_is_still_right(seed):
    assert check_extreme(seed) != "infeasible"


def test_extreme_instances_are_solved_right():
    kinds = [check_extreme(seed) for seed in range(24)]
    assert kinds.count("exact") >= 12
