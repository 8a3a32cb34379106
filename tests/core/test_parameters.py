import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import pm_baselines
from pm_envs import ENV_IDS
from pm_envs.core.durations import Duration, sample
from pm_envs.core.finite import FiniteSystem
from pm_envs.registry import system_class
from support import make

SMALL = {"operating_cost": [1], "full_buffer_cost": [1]}


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        (
            "Buffer",
            SMALL | {"transitions": [[0.5, 0.4], [0, 1]]},
            r"transitions: row 0 .* sum to 1, got 0\.9",
        ),
        ("Buffer", SMALL | {"transitions": [[0.5, 0.49], [0, 1]]}, "transitions: row 0"),
        (
            "Buffer",
            SMALL | {"transitions": [[1.5, -0.5], [0, 1]]},
            r"transitions: must lie in \[0, 1\], got 1\.5",
        ),
        ("Buffer", SMALL | {"transitions": [[np.nan, 1], [0, 1]]}, "transitions: must be finite"),
        ("Buffer", {"transitions": [[1, 0], [1]]}, "transitions: rows must have equal lengths"),
        ("Buffer", {"transitions": [0.5, 0.5]}, r"transitions: must be shape \(2, 2\)"),
        ("Buffer", {"transitions": [[1]]}, r"transitions: must be shape \(2, 2\)"),
        ("Buffer", {"operating_cost": [1, 2]}, r"operating_cost: must be shape \(51\) or .* got shape \(2\)"),
        ("Buffer", {"holding_cost": np.nan}, "holding_cost: must be a finite number"),
        ("Buffer", {"pm_cost": "dear"}, "pm_cost: must be one or more numbers"),
        ("Buffer", {"pm_success": 0}, r"pm_success: must lie in \(0, 1\]"),
        ("Buffer", {"capacity": 2.5}, "capacity: should be a valid integer"),
        ("Buffer", {"capacity": True}, "capacity: must be a number"),
        ("Buffer", {"capacity": -1}, "capacity: should be greater than or equal to 0, got -1"),
        ("Buffer", {"capcity": 5}, "unknown parameter 'capcity'; did you mean 'capacity'"),
        ("Buffer", {"production_rate": 8}, "production_rate: must exceed demand_rate"),
        ("Buffer", {"capacity": 10**12}, "model too large.*capacity"),
        ("Buffer", {"capacity": 50_000}, "model too large: .* outcomes"),
        ("Buffer", {"capacity": "1" + "0" * 30}, "capacity: must be a finite number"),
        ("AgeReplacement", {"time_step": 1e-12}, "model too large.*time_step"),
        ("AgeReplacement", {"pm_time": -0.001}, "pm_time"),
        ("AgeReplacement", {"lifetime": 2, "failure_probs": [1]}, "got both"),
        (
            "Queue",
            {"service_time": {"kind": "erlang", "mean": 1}},
            "service_time: erlang takes mean and shape",
        ),
        ("Queue", {"service_time": {"kind": "normal"}}, "service_time.kind: should be 'constant'"),
        ("Queue", {"pm_time": {"kind": "uniform", "low": 2, "high": 1}}, "pm_time: low must be below high"),
        ("Queue", {"max_queue": 10**9}, "model too large"),
        ("Queue", {"time_step": 0.5}, "time_step: applies only together with a lifetime"),
        ("DiscreteQueue", {"discount": 1}, "discount: should be less than 1"),
        ("Inventory", {"max_production": 10**9}, "model too large"),
        ("Inventory", {"min_inventory": 1}, "min_inventory"),
        ("Inventory", {"pm_success": [0.5, 0]}, "pm_success: the last entry must be above 0"),
        ("Inventory", {"cm_duration_probs": [0.5, 0.2]}, "cm_duration_probs: must sum to 1"),
        ("ProductYield", {"prices": [1, 2]}, r"yields: must be shape \(5, 2\)"),
        ("ProductYield", {"yields": np.ones((5, 4))}, "yields: the last row"),
        ("ProductMix", {"mix": [0.5, 0.5]}, r"mix: must be shape \(4\)"),
    ],
)
def test_bad_parameters_get_one_line(name, parameters, message):
    with pytest.raises(ValueError, match=message) as error:
        make(name, **parameters)
    assert "\n" not in str(error.value)


def test_rows_that_miss_by_rounding_are_rescaled_with_a_notice():
    with pytest.warns(UserWarning, match="mix: rescaled"):
        system = make("ProductMix", mix=[0.33, 0.33, 0.33, 0]).unwrapped.system
    assert system.mix == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])


def test_parameters_are_frozen_copies():
    prices = np.array([4.0, 3, 2, 1])
    system = make("ProductYield", prices=prices).unwrapped.system
    prices[0] = 0
    assert system.prices[0] == 4 and not system.prices.flags.writeable
    with pytest.raises(ValueError, match="frozen"):
        system.cleaning_cost = 1


FINITE = [env_id for env_id in ENV_IDS if issubclass(system_class(env_id), FiniteSystem)]


@pytest.mark.parametrize("env_id", FINITE)
def test_every_number_changes_the_table(env_id):
    def fingerprint(**parameters):
        system = gym.make(env_id, **parameters).unwrapped.system
        arrays = (system.table.rewards, system.table.probabilities, system.table.successors)
        return hash((system.gamma, *(array.tobytes() for array in arrays)))

    before, defaults = fingerprint(), gym.make(env_id).unwrapped.system.model_dump()
    for name, value in defaults.items():
        if type(value) in (int, float):
            change = {name: value + 1 if type(value) is int else value * 0.9}
            if name == "demand_rate":  # It must stay below production, and their difference stays the same.
                change["production_rate"] = defaults["production_rate"] + 1
            assert fingerprint(**change) != before


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"kind": "exponential", "mean": 2}, stats.expon(scale=2)),
        ({"kind": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
        ({"kind": "erlang", "mean": 6, "shape": 2}, stats.gamma(2, scale=3)),
        ({"kind": "gamma", "mean": 1, "shape": 0.25}, stats.gamma(0.25, scale=4)),
        ({"kind": "weibull", "shape": 3, "scale": 2}, stats.weibull_min(3, scale=2)),
        ({"kind": "lognormal", "mean": np.e**0.5, "sd": (np.e**2 - np.e) ** 0.5}, stats.lognorm(1)),
    ],
    ids=lambda given: given["kind"] if isinstance(given, dict) else "",
)
def test_durations_have_their_law(given, law):
    duration, streams = Duration.checked(given), np.array([7], np.uint64)
    code = duration.code
    assert stats.kstest([sample(streams, 0, code) for _ in range(20_000)], law.cdf).pvalue > 1e-3
    assert [duration.moment(1), duration.moment(2)] == pytest.approx([law.mean(), law.moment(2)])
    assert duration.distribution().ppf(0.3) == pytest.approx(law.ppf(0.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "unknown method"),
        ({"speed": 2}, "unknown solver option"),
        ({"max_iterations": 0}, "max_it"),
    ],
)
def test_bad_solver_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pm_baselines.solve(make("Buffer"), **options)
