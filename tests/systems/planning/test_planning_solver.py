import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize

import pm_baselines
from naive import cycle_planning as naive
from pm_baselines.core.registry import baseline_of
from pm_baselines.reproduce import reproduce
from pm_baselines.systems.planning.formulas import Formulas
from pm_baselines.systems.planning.programs import cycle_time_bound


def make(classes=None, **parameters):
    if classes:
        parameters["pm_classes"] = [
            {"cycle": cycle, "setup_time": setup, "pm_time": {"kind": "erlang", "mean": pm, "shape": shape}}
            for cycle, setup, pm, shape in classes
        ]
    return gym.make("pm_envs:pm_envs/CyclePlanning-v0", **parameters)


@pytest.mark.parametrize(
    ("tools", "default", "plan", "best"),
    [(1, 73.5675, [55.360, 424.62], 42.218167), (2, 28.1798, [66.174, 506.59], 19.673441)],
)
def test_reference_values(tools, default, plan, best):
    env = make(tools=tools, arrival_rate=0.13 * tools)
    solution = pm_baselines.solve(env)
    assert Formulas(env.unwrapped.system).cycle_time(np.array([240, 720])) == pytest.approx(default, abs=5e-5)
    assert solution.plan == pytest.approx(plan, rel=2e-5)
    assert solution.value == pytest.approx(-best, abs=5e-7)
    assert solution.plan_bound == pytest.approx(solution.value, rel=1e-10)
    assert (solution.upper, solution.kind) == (math.inf, "best fixed plan")
    assert solution.approximate == (tools == 2) == ("approximation" in solution.method)
    assert solution.lower == (solution.value if tools == 1 else -math.inf)


def test_only_the_known_misprints_differ():
    rows = [row for section in itertools.islice(reproduce("morrison"), 2) for row in section.rows]
    assert [(row.printed, row.computed) for row in rows if row.agrees is False] == [
        ("0.15", "0.1300"),
        ("30", "15.22"),
        ("0.25", "0.2600"),
    ]
    assert sum(row.agrees is True for row in rows) == 35


@pytest.mark.parametrize("seed", range(12))
def test_no_search_on_the_printed_equations_finds_a_better_plan(seed):
    rng = np.random.default_rng(seed)
    count, tools, shape = [1, 3, 10][seed % 3], int(rng.integers(1, 4)), int(rng.integers(1, 3))
    classes = [
        (
            cycle,
            cycle * rng.choice([0, 0.001, 0.2]) / count,
            cycle * rng.uniform(0.02, 0.3) / count,
            k % 3 + 1,
        )
        for k, cycle in enumerate(rng.uniform(50, 2000, count))
    ]
    rate = rng.uniform(0.02, 0.17) * tools
    env = make(classes, tools=tools, interarrival_time={"kind": "erlang", "mean": 1 / rate, "shape": shape})
    solution, bounds = pm_baselines.solve(env), np.log(env.unwrapped.system.bounds).T

    def printed(logs):
        return min(naive.formula(np.exp(logs).tolist(), classes, rate, tools, 1 / shape), 1e9)

    search = optimize.minimize(printed, bounds[:, 1], bounds=bounds, method="SLSQP", tol=1e-12)
    assert printed(np.log(solution.plan)) == pytest.approx(-solution.value, rel=1e-11)
    assert -solution.value <= search.fun * (1 + 1e-11)
    assert -solution.value == pytest.approx(search.fun, rel=1e-4)
    assert solution.plan_bound == pytest.approx(solution.value, rel=1e-9)


def test_the_certificate_tells_a_poor_plan_from_the_best():
    formulas = Formulas(make().unwrapped.system)
    for plan in ([240, 720], [50, 400], [900, 40]):
        assert cycle_time_bound(formulas, np.array(plan, float)) < 42.2


@pytest.mark.parametrize("rate", [0.178, 0.181, 0.18100462])
def test_a_plan_is_found_when_the_default_overloads_the_tool(rate):
    solution = pm_baselines.solve(make(arrival_rate=rate))
    assert naive.formula([240, 720], rate=rate) == math.inf
    assert naive.formula(solution.plan.tolist(), rate=rate) == pytest.approx(-solution.value, rel=1e-6)
    assert -solution.value <= naive.formula([960, 2880], rate=rate) * (1 + 1e-6) < math.inf


def test_without_a_stable_plan_the_message_gives_the_lowest_loading():
    lowest = 0.2 * 3.75 / (1 - 66 / 240 - 30 / 720 - 3 / 960 - 4 / 2880)
    with pytest.raises(ValueError, match=f"no plan is stable: the lowest loading .* is {lowest:.4f}"):
        pm_baselines.solve(make(arrival_rate=0.2))
    assert "best_plan" not in pm_baselines.policies(make(arrival_rate=0.2))


def test_bounds_hold_and_may_fix_a_cycle():
    first = {"cycle": 240, "setup_time": 3, "pm_time": 66, "min_cycle": 100}
    second = {"cycle": 720, "setup_time": 4, "pm_time": 30, "min_cycle": 500, "max_cycle": 500}
    env = make(pm_classes=[first, second])
    solution = pm_baselines.solve(env)
    assert solution.plan.tolist() == [100, 500]
    action = solution.policy(env.reset(seed=0)[0])
    assert action in env.action_space
    assert env.step(action)[4]["cycles"] == pytest.approx([100, 500])


def test_the_grid_gets_its_own_best_plan():
    env = make(discrete=True)
    solution = pm_baselines.solve(env)
    grid = [[a, b] for a in np.geomspace(12, 960, 9) for b in np.geomspace(36, 2880, 9)]
    assert env.unwrapped.system.cycles_of(np.arange(81)) == pytest.approx(np.array(grid))
    assert solution.value == pytest.approx(-min(map(naive.formula, grid)))
    assert env.step(solution.policy(env.reset(seed=0)[0]))[4]["cycles"] == pytest.approx(solution.plan)


def test_picture_and_instructions():
    env = make()
    baseline, figure = baseline_of(env), Figure(layout="constrained")
    baseline.draw(figure, pm_baselines.policies(env))
    assert "best_plan: 42.22 h" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert [round(row["pm_time"]) for row in baseline.instructions(baseline.solution)] == [15, 18]
