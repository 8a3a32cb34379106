"""Machine-v0, short repairs in AgeReplacement-v0, and what `solve` says of extreme optima."""

import numpy as np
import pytest

import pm_baselines
from pm_baselines.core.registry import baseline_of
from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Notice
from support import assert_within_sampling_error, make, worsening_wear


def value_of_limit(env, limit):
    return pm_baselines.evaluate(env, pm_baselines.control_limit_policy(env, limit)).value


@pytest.mark.parametrize(
    ("pm_time", "cm_time", "cost", "limit", "run_to_failure"),
    [
        (0.5, 3, 34.513275220, 3, 64.155266184),
        (0, 0, 28.937019184, 3, 53.231056671),
        (2, 3, 43.678110527, 4, 64.155266184),
    ],
)
def test_the_optimum_is_that_of_separate_code(pm_time, cm_time, cost, limit, run_to_failure):
    env = make("Machine", pm_time=pm_time, cm_time=cm_time)
    best = pm_baselines.solve(env)
    assert (best.kind, best.control_limits.tolist(), best.value) == (
        "exact",
        [limit],
        pytest.approx(-cost, abs=1e-9),
    )
    assert value_of_limit(env, np.inf) == pytest.approx(-run_to_failure, abs=1e-9)
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [True, False]


@pytest.mark.parametrize("seed", range(3))
def test_a_naive_machine_whose_repairs_take_a_fixed_time_costs_the_same(seed):
    rng = np.random.default_rng(seed)
    wear, limit = 0.6 * np.eye(6) + 0.4 * worsening_wear(rng, 6), rng.integers(1, 5)
    by_condition = {
        name: rng.uniform(0, high, 5)
        for name, high in [("operating_cost", 20), ("pm_cost", 300), ("pm_time", 2)]
    }

    def cost_of_periods(count):
        cost = time = condition = 0
        for _ in range(count):
            cost, time = cost + by_condition["operating_cost"][condition], time + 1
            condition = np.searchsorted(wear[condition].cumsum(), rng.random())
            if condition >= limit:
                is_pm = condition < 5
                down = by_condition["pm_time"][condition] if is_pm else 3
                cost += (by_condition["pm_cost"][condition] if is_pm else 1500) + 200 * down
                time, condition = time + down, 0
        return cost / time

    exact = -value_of_limit(make("Machine", transitions=wear, **by_condition), limit)
    assert_within_sampling_error([cost_of_periods(1500) for _ in range(30)], exact)


@pytest.mark.parametrize(("pm_time", "cm_time"), [(0, 0), (0.3, 0), (0, 2.5), (0.999, 0.5), (1, 1)])
def test_repairs_shorter_than_a_step_cost_what_a_renewal_cycle_does(pm_time, cm_time):
    chances = np.array([0.1, 0.2, 0.3, 0.6])
    times = {"time_step": 1, "pm_time": pm_time, "cm_time": cm_time, "pm_cost_rate": 2, "cm_cost_rate": 5}
    env = make("AgeReplacement", failure_probs=chances, **times)
    reaches = np.cumprod([1, *(1 - chances[:3])])
    cost = reaches[3] * (1 + 2 * pm_time) + (1 - reaches[3]) * (3 + 5 * cm_time)
    length = reaches[:3].sum() + reaches[3] * pm_time + (1 - reaches[3]) * cm_time
    assert value_of_limit(env, 3) == pytest.approx(-cost / length)
    assert pm_baselines.policies(env).keys() == {"run_to_failure", "fixed_age", "time_window"}


def test_only_a_repair_of_age_replacement_may_take_no_time():
    assert (
        make("AgeReplacement", pm_time=Duration(kind="exponential", mean=1)).unwrapped.system.pm_time.mean
        == 1
    )
    for name, parameters in [
        ("Queue", {"pm_time": 0}),
        ("AgeReplacement", {"lifetime": 0}),
        ("AgeReplacement", {"pm_time": -1}),
    ]:
        with pytest.raises(ValueError, match=next(iter(parameters))):
            make(name, **parameters)


def test_the_cost_of_lost_demand_is_the_unit_of_a_buffers_other_costs():
    usual = make("BufferSlowRepair").unwrapped.system
    names = ("operating_cost", "full_buffer_cost", "pm_cost", "cm_cost", "holding_cost", "lost_demand_cost")
    in_euros = make("BufferSlowRepair", **{name: 40 * getattr(usual, name) for name in names})
    assert pm_baselines.solve(in_euros).value == pytest.approx(40 * pm_baselines.solve(usual).value)


def test_solve_tells_of_a_machine_that_never_runs_or_needs_no_pm():
    with pytest.warns(Notice, match="never runs the machine"):
        pm_baselines.solve(make("AgeReplacement", cm_cost=100, pm_cost=0, pm_cost_rate=0))
    for env, pays in [
        (make("Machine"), True),
        (make("Machine", pm_cost=5000), False),
        (make("AgeReplacement", pm_cost=9), False),
    ]:
        assert any("PM never pays" in note for note in pm_baselines.solve(env).notes) != pays


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("Machine", 8),
        ("BufferPartialRepair", 4),
        ("ProductYield", 5),
        ("ProductMix", 5),
        ("HiddenChamber", 4),
    ],
)
def test_tables_use_the_names_of_the_conditions(name, count):
    names = [f"grade {letter}" for letter in "ABCDEFGH"[:count]]
    baseline = baseline_of(make(name, condition_names=names))
    solution = baseline.solve(seconds=0.1) if name == "HiddenChamber" else baseline.solution
    assert "grade B" in str(baseline.instructions(solution)) or "grade C" in str(
        baseline.instructions(solution)
    )
    with pytest.raises(ValueError, match=f"condition_names: must be {count} different names"):
        make(name, condition_names=names[1:])
