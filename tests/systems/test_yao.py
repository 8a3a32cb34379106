"""Reference values and theorems for the systems of Yao (2003), chapters 3 and 4."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

import pm_baselines
from naive import age_replacement
from pm_baselines.core.registry import baseline_of
from pm_baselines.systems.finite.verdicts import PM_NEVER_PAYS
from pm_envs.core.durations import Duration
from support import assert_within_sampling_error, make, solve

DURATIONS = [
    {"kind": "constant", "value": 1.1},
    {"kind": "exponential", "mean": 0.9},
    {"kind": "uniform", "low": 0, "high": 1.8},
    {"kind": "erlang", "mean": 1, "shape": 3},
    {"kind": "gamma", "mean": 1, "shape": 0.4},
    {"kind": "weibull", "shape": 0.7, "scale": 0.8},
    {"kind": "lognormal", "mean": 1, "sd": 1.5},
]
by_kind = pytest.mark.parametrize("duration", DURATIONS, ids=lambda duration: duration["kind"])
seeds = pytest.mark.parametrize("seed", range(8))
tight_bounds = pytest.mark.filterwarnings("ignore:the bound affects")


@pytest.mark.parametrize(
    ("name", "cost", "first", "limits"),
    [
        ("Queue", "109.243635", 0, [11, 18, 18, 17, 17]),
        ("DiscreteQueue", "25.675084", 0, [11, 22, 21, 20, 20, 19]),
        ("Inventory", "58.378953475", 35, [38, 40, 42, 44, 44, 39, 28, 18, 16]),
        ("InventoryUsage", "71.443448684", 35, [24, 24, 24, 24, 25, 25, 21, 18, 17]),
    ],
)
def test_reference_optima(name, cost, first, limits):
    best = solve(name)
    assert f"{-best.value:.{len(cost.split('.')[1])}f}" == cost
    assert best.kind == "exact" and not best.warnings
    assert best.control_limits[first : first + len(limits)].tolist() == limits


def test_the_separately_optimised_policy():
    env = make("Inventory")
    baseline, separate = baseline_of(env), pm_baselines.policies(env)["separate"]
    assert baseline.separate_limit() == 21
    assert round(-pm_baselines.evaluate(env, separate).value, 6) == 74.143943
    loss = (
        baseline.state_values(separate.choices) / baseline.state_values(baseline.solution.policy.choices) - 1
    )
    assert round(100 * loss.max(), 1) == 62.9
    coarse = make("Inventory", lifetime={"kind": "weibull", "shape": 4, "scale": 5}, time_step=1)
    assert baseline_of(coarse).separate_limit() == 4


def test_a_lifetime_gives_the_same_model_as_its_failure_probs():
    best = solve("Inventory", lifetime={"kind": "weibull", "shape": 4, "scale": 5}, time_step=0.2)
    assert round(-best.value, 8) == 58.37895347


def test_the_best_age_and_the_grid_that_tends_to_it():
    age, cost = pm_baselines.best_replacement_age(make("AgeReplacement"))
    assert (round(age, 6), round(cost, 6)) == (0.613610, 1.901358)
    errors = [abs(solve("AgeReplacement", time_step=step).value + cost) for step in (0.02, 0.005, 0.00125)]
    assert errors[2] < errors[1] / 3 < errors[0] / 9


@pytest.mark.parametrize(("rate", "age", "cost"), [(0.69, math.inf, 19 / (1 / 0.69 + 4)), (0.71, 0, 3.5)])
def test_example_1_switches_from_never_to_at_once(rate, age, cost):
    lifetime = {"kind": "exponential", "mean": 1 / rate}
    env = make("AgeReplacement", lifetime=lifetime, pm_cost=5, cm_cost=15, pm_time=2, cm_time=4)
    assert pm_baselines.best_replacement_age(env) == pytest.approx((age, cost))


def test_a_sure_lifetime_is_maintained_just_before_it_ends():
    for given in ({"lifetime": 2}, {"failure_probs": [0, 0, 0, 1], "time_step": 0.5}):
        assert pm_baselines.best_replacement_age(make("AgeReplacement", **given)) == pytest.approx(
            (2, 1.5 / 2.5)
        )


@by_kind
def test_theorem_3_1_no_time_window_beats_the_best_age(duration):
    rng = np.random.default_rng(0)
    env = make("AgeReplacement", lifetime=duration, cm_cost=rng.uniform(2, 9), time_step=0.1)
    _, best = pm_baselines.best_replacement_age(env)
    for start, end in np.sort(rng.uniform(0, 2, (4, 2))):
        assert pm_baselines.time_window_cost(env, start, end) >= best * (1 - 1e-12)
        assert pm_baselines.evaluate(env, pm_baselines.time_window_policy(env, start, end)).gap >= -1e-12
    parameters = env.unwrapped.system.model_dump(mode="json")
    cycles = np.reshape(age_replacement.simulate_window(parameters, 0.3, 1.4, 20_000, 0), (40, -1, 2)).sum(
        axis=1
    )
    assert_within_sampling_error(cycles[:, 0] / cycles[:, 1], pm_baselines.time_window_cost(env, 0.3, 1.4))


def test_the_time_window_on_a_fine_grid_costs_what_equation_3_11_says():
    env = make("AgeReplacement", time_step=0.001)
    score = pm_baselines.evaluate(env, pm_baselines.time_window_policy(env, 0.3, 0.9))
    assert score.exact and -score.value == pytest.approx(
        pm_baselines.time_window_cost(env, 0.3, 0.9), rel=5e-4
    )


@by_kind
def test_the_mean_plain_return_of_the_queue_is_its_discounted_value(duration):
    parameters = {"service_time": duration, "pm_time": duration, "cm_time": duration, "max_queue": 40}
    parameters |= {"failure_probs": np.linspace(0, 0.5, 10), "discount_rate": 0.1}
    envs = gym.make_vec("pm_envs/Queue-v0", 40_000, **parameters)
    with warnings.catch_warnings(action="ignore"):
        best = pm_baselines.solve(envs)
    observations, _ = envs.reset(seed=0)
    returns, times, running = np.zeros(40_000), np.zeros(40_000), np.ones(40_000, bool)
    while running.any():
        observations, rewards, terminated, _, info = envs.step(best.policy(observations))
        returns, times = returns + running * rewards, times + running * info["elapsed"]
        running &= ~terminated
    assert best.kind == "exact"
    assert_within_sampling_error(returns, best.value)
    assert_within_sampling_error(times, 1 / 0.1)


@pytest.mark.parametrize("duration", DURATIONS[1:], ids=lambda duration: duration["kind"])
def test_the_queues_quadrature_agrees_with_an_adaptive_one(duration):
    duration = Duration.checked(duration)
    arrivals, _, _ = make("Queue", max_queue=10).unwrapped.system._during(duration)
    law = duration.distribution()
    for count in (0, 3):
        chance = lambda t, count=count: law.pdf(t) * np.exp(-0.02 * t) * stats.poisson.pmf(count, 0.6 * t)  # noqa: E731
        expected = sum(integrate.quad(chance, *ends, epsabs=1e-11)[0] for ends in [(0, 1.8), (1.8, np.inf)])
        assert arrivals[count] == pytest.approx(expected, abs=1e-9)


def random_system(name, rng):
    """Parameters with a rising failure rate and a PM that is no dearer than a repair."""
    common = {"failure_probs": np.sort(rng.random(rng.integers(3, 12))) ** 2}
    pm_cost, cm_cost = np.sort(rng.uniform(0, 30, 2))
    if name == "DiscreteQueue":
        cm, pm = np.sort(rng.uniform(0.1, 1, 2))
        return common | {"pm_success": pm, "cm_success": cm, "arrivals": rng.integers(1, 3), "max_queue": 60}
    common |= {"pm_cost": pm_cost, "cm_cost": cm_cost, "holding_cost": rng.uniform(0.1, 2)}
    if name == "Queue":
        repair = DURATIONS[rng.integers(7)]
        return common | {"pm_time": repair, "cm_time": repair, "max_queue": 20, "discount_rate": 0.2}
    lengths = rng.dirichlet(np.ones(4))
    repairs = {"pm_duration_probs": lengths, "cm_duration_probs": lengths}
    return common | repairs | {"backlog_cost": rng.uniform(2, 20), "discount": rng.uniform(0.7, 0.9)}


@tight_bounds
@pytest.mark.parametrize("name", ["Queue", "DiscreteQueue", "Inventory", "InventoryUsage"])
@seeds
def test_solvers_agree_and_theorems_3_2_3_3_and_4_1_give_control_limits(name, seed):
    parameters = random_system(name, np.random.default_rng(seed))
    solutions = [
        solve(name, method, **parameters) for method in ("policy_iteration", "value_iteration", "lp")
    ]
    for best in solutions:
        assert best.kind == "exact" and best.value == pytest.approx(solutions[0].value, rel=1e-9)
    assert set(solutions[0].notes) <= {PM_NEVER_PAYS} and solutions[0].control_limits is not None


def working_optimum(name, parameters):
    """Optimal costs and actions by (age, inventory), and the inventory levels."""
    baseline = baseline_of(make(name, **parameters))
    working, actions = baseline.system.phases()[0], baseline.solution.policy.choices
    assert set(baseline.solution.notes) <= {PM_NEVER_PAYS}
    return -baseline.state_values(actions)[working.states], actions[working.states], working["inventory"][0]


@seeds
def test_theorem_4_2_free_and_quicker_pm_makes_cost_rise_with_age(seed):
    rng = np.random.default_rng(seed)
    cm, pm = np.sort(rng.uniform(0.1, 1, (2, 3)), axis=0)
    parameters = random_system("Inventory", rng) | {
        "pm_cost": 0,
        "cm_cost": 0,
        "pm_success": pm,
        "cm_success": cm,
    }
    costs, _, _ = working_optimum(
        "Inventory", parameters | {"pm_duration_probs": None, "cm_duration_probs": None}
    )
    assert (np.diff(costs, axis=0) >= -1e-9).all()


@seeds
def test_proposition_4_1_and_theorem_4_3(seed):
    _, actions, levels = working_optimum("Inventory", random_system("Inventory", np.random.default_rng(seed)))
    owing = (levels > -30) & (levels < 0)
    assert (actions[:, owing] >= np.minimum(1 - levels[owing], 3)).all()  # PM is action 4.
    assert np.isin(actions[:, levels > 25], [0, 4]).all()


@seeds
def test_theorems_4_4_and_4_5(seed):
    parameters = random_system("InventoryUsage", np.random.default_rng(seed))
    parameters["cm_duration_probs"] = [0, *parameters["pm_duration_probs"]]
    costs, actions, levels = working_optimum("InventoryUsage", parameters)
    assert (np.diff(costs, axis=0) >= -1e-9).all()
    assert (actions[:, levels > 25] == 0).all()


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("Queue", {"max_queue": 5}),
        ("DiscreteQueue", {"max_queue": 10}),
        ("Inventory", {"min_inventory": -2}),
        ("Inventory", {"max_inventory": 1}),
        ("InventoryUsage", {"max_inventory": 0}),
    ],
)
def test_a_bound_that_affects_the_value_gets_a_warning(name, bound):
    with pytest.warns(UserWarning, match=f"bound affects the value.*{next(iter(bound))}"):
        solve(name, **bound)


def test_the_best_fixed_age_of_a_heavy_tailed_lifetime():
    lifetime = {"kind": "lognormal", "mean": 1, "sd": 1}
    env = make("AgeReplacement", lifetime=lifetime, cm_cost=10, pm_cost=0.5, pm_time=0.02, cm_time=0.02)
    assert pm_baselines.evaluate(env, pm_baselines.policies(env)["fixed_age"]).gap < 1e-8
