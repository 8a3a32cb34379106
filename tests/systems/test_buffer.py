import itertools

import numpy as np
import pytest

import pm_baselines
from pm_baselines.core.registry import baseline_of
from support import make, paper_buffer, solve, wild_buffer

pytestmark = pytest.mark.filterwarnings("ignore:the optimal policy never runs")

METHODS = ["policy_iteration", "value_iteration", "lp"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "cost", "limits"),
    [
        ("Buffer", 3.855101069, [33, 29, 26, 22, 17, 13, 9, 4, 0, 0, 0]),
        ("BufferSlowRepair", 1.500870026, [5, 4, 0, 0, 0, 0]),
        ("BufferPartialRepair", 0.961805902, [3, 2, 1, 1]),
    ],
)
def test_reference_optima(name, cost, limits, method):
    best = solve(name, method)
    assert round(-best.value, 9) == cost and best.control_limits.tolist() == limits
    assert best.kind == "exact" and best.lower <= best.value <= best.upper


def test_table_1():
    sequence = solve("Buffer", "control_limit").sequence
    assert [(limits.tolist(), round(-value, 3)) for limits, value in sequence] == [
        ([51] * 11, 6.416),
        ([13] + [0] * 10, 4.392),
        ([37, 34, 30, 27, 23, 18, 14, 9, 0, 0, 0], 3.872),
        ([33, 29, 26, 22, 17, 13, 9, 4, 0, 0, 0], 3.855),
    ]


@pytest.mark.parametrize(
    ("name", "limits", "cost"),
    [("Buffer", 50, "5.662501"), ("BufferSlowRepair", [6, 5, 2, 0, 0, 0], "1.5035")],
)
def test_printed_limits_that_are_not_what_the_paper_says(name, limits, cost):
    env = make(name)
    score = pm_baselines.evaluate(env, pm_baselines.control_limit_policy(env, limits))
    assert f"{-score.value:.{len(cost) - 2}f}" == cost and score.gap > 0


def test_the_aging_instance_meets_the_conditions_and_its_limits_move_with_age():
    best = solve("BufferAging")
    assert not best.notes and best.control_limits.shape == (20, 6)
    assert (best.control_limits[0] > best.control_limits[-1]).all()


@pytest.mark.parametrize("seed", range(25))
def test_all_four_solvers_agree_under_the_papers_conditions(seed):
    parameters = paper_buffer(np.random.default_rng(seed))
    solutions = [solve("Buffer", method, **parameters) for method in [*METHODS, "control_limit"]]
    for best in solutions:
        assert best.kind == "exact" and not best.notes and best.control_limits is not None
        assert best.value == pytest.approx(solutions[0].value, rel=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_the_general_solvers_agree_on_any_instance(seed):
    parameters = wild_buffer(np.random.default_rng(seed))
    solutions = [solve("Buffer", method, **parameters) for method in METHODS]
    for best in solutions:
        assert best.kind == "exact" and best.value == pytest.approx(solutions[0].value, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_no_policy_beats_the_optimum(seed):
    parameters = paper_buffer(np.random.default_rng(seed))
    wear = np.random.default_rng(seed).dirichlet(np.ones(4), 4)
    small = {"transitions": wear, "operating_cost": [2, 0, 1], "full_buffer_cost": [0, 1, 3], "capacity": 1}
    baseline = baseline_of(make("Buffer", **parameters | small))
    repairs = [0] * (len(baseline.actions_without_pm()) - 6)
    values = [
        baseline.state_values(np.array([*choice, *repairs]))[0]
        for choice in itertools.product([0, 1], repeat=6)
    ]
    assert max(values) == pytest.approx(baseline.solution.value, rel=1e-12)


def test_outside_the_conditions_the_certificate_shows_the_control_limit_algorithm_missing():
    # Condition 1 is dear and condition 2 is free, so the best policy maintains in 1 alone.
    wear = [[0.5, 0.25, 0.25, 0], [0, 0.9, 0, 0.1], [0, 0, 0.99, 0.01], [0, 0, 0, 1]]
    parameters = {"transitions": wear, "operating_cost": [1, 20, 0], "full_buffer_cost": [1, 20, 0]}
    best, missed = solve("Buffer", **parameters), solve("Buffer", "control_limit", **parameters)
    assert best.kind == "exact" and best.control_limits is None
    assert "control-limit theorem does not apply" in best.notes[0] and "Condition 1" in best.notes[0]
    assert missed.kind == "bounds" and missed.value < best.value - 0.1 and best.value <= missed.upper


@pytest.mark.parametrize("name", ["Buffer", "Inventory"])
@pytest.mark.parametrize("method", ["policy_iteration", "value_iteration"])
def test_a_solver_that_stops_early_says_so(name, method):
    env = make(name)
    early, best = pm_baselines.solve(env, method=method, max_iterations=1), pm_baselines.solve(env)
    assert early.kind == "bounds" and early.lower <= early.value < best.value < early.upper
    assert pm_baselines.evaluate(env, early.policy).value == pytest.approx(early.value, rel=1e-11)


ONE_CONDITION = {"transitions": [[0.5, 0.5], [0, 1]], "operating_cost": [0.1], "full_buffer_cost": [0.05]}


@pytest.mark.parametrize(
    "parameters",
    [
        {"capacity": 150, "production_rate": 6, "pm_success": 0.9},
        {"capacity": 300, "production_rate": 6, "pm_success": 0.9},
        ONE_CONDITION | {"capacity": 100, "production_rate": 4, "pm_success": 0.99, "pm_cost": 0},
    ],
)
def test_a_buffer_that_all_but_never_empties(parameters):
    env = make("BufferSlowRepair", holding_cost=0.001, cm_success=0.9, **parameters)
    best, other = (pm_baselines.solve(env, method=method) for method in METHODS[:2])
    assert best.kind == other.kind == "exact" and best.value == pytest.approx(other.value, rel=1e-9)
    assert all(pm_baselines.evaluate(env, rule).gap >= -1e-9 for rule in pm_baselines.policies(env).values())
