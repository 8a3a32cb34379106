"""The bound, the searches and the study."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import linprog

import pm_baselines
from cluster_examples import make, random_open, random_production, random_tool, system
from pm_baselines.core.registry import baseline_of
from pm_baselines.reproduce import celen, celen_study
from pm_baselines.reproduce.celen_study import Difference, follows
from pm_baselines.reproduce.celen_sweeps import FIRST, PEAKS, RISES, SWEEPS
from pm_baselines.systems.cluster.bound import lowest_costs, programme, upper_bound
from pm_baselines.systems.cluster.dispatch import dispatch_plans
from pm_baselines.systems.cluster.one_by_one import one_by_one_plan
from pm_baselines.systems.cluster.rollouts import rollouts
from pm_baselines.systems.cluster.search import Budget, Search
from pm_baselines.systems.cluster.triggers import triggers_of
from pm_envs.registry import full_id
from support import simulate


@pytest.mark.parametrize(
    ("name", "bound"),
    [("ClusterTool", 4549.489), ("ClusterToolShifts", 6595.851), ("HiddenClusterTool", 6595.851)],
)
def test_reference_bounds(name, bound):
    assert upper_bound(system(name)) == pytest.approx(bound, abs=5e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_above_every_policy_and_has_a_certificate(seed):
    tool = system("ClusterToolShifts", **random_tool(seed))
    lp, bound = programme(tool, lowest_costs(tool)), upper_bound(tool)
    prices, matrix = lp.prices(), lp.matrix.toarray()
    assert (prices @ matrix >= lp.profits - 1e-7).all()
    assert prices @ lp.totals == pytest.approx(bound, abs=1e-6)
    assert -linprog(-lp.profits, A_eq=matrix, b_eq=lp.totals, method="highs-ipm").fun == pytest.approx(bound)
    assert lp.bound(prices + np.random.default_rng(seed).normal(size=len(prices))) > bound
    plans = [*(triggers_of(tool, x) for x in range(2, tool.conditions + 1)), *dispatch_plans(tool)]
    for profits in [*rollouts(tool, plans, 1000, 0)["profit"], simulate(tool, random_open(seed), 200, 0)]:
        assert profits.mean() - 4 * stats.sem(profits) < bound


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_above_the_exact_optimum_of_the_serial_tool(seed):
    env = make("SerialClusterTool", **random_production(seed, lot_size=2))
    assert pm_baselines.solve(env).upper <= upper_bound(env.unwrapped.system) + 1e-9


def test_a_short_mission_tightens_the_bound():
    assert upper_bound(system("ClusterTool", mission_time=1000, goal=0)) < 3000


@pytest.mark.parametrize("name", ["ClusterTool", "HiddenClusterTool"])
def test_solve_beats_the_paper_and_earns_its_value(name):
    env = make(name, lot_size=5, goal=15)
    best = pm_baselines.solve(env)
    own, paper = (
        pm_baselines.evaluate(env, policy) for policy in (best.policy, pm_baselines.policies(env)["paper"])
    )
    assert best.lower < best.value < best.upper
    assert abs(own.value - best.value) < 4 * np.hypot(own.stderr, best.stderr)
    assert own.value > paper.value + 4 * np.hypot(own.stderr, paper.stderr)


@pytest.mark.parametrize(
    ("name", "least"), [("ClusterTool", 3690), ("ClusterToolShifts", 5040), ("HiddenClusterTool", 4620)]
)
def test_with_a_deadline_the_paced_plan_wins(name, least):
    env = gym.make(f"pm_envs/{name}-v1")
    best = pm_baselines.solve(env)
    score = pm_baselines.evaluate(env, best.policy, episodes=200, seed=7)
    assert "paced" in best.method and score.value > least
    assert score.details["makespan"] <= 6600
    assert abs(score.best_known_gap) < 0.03 < score.gap


@pytest.mark.parametrize("name", ["ClusterTool", "ClusterToolShifts", "HiddenClusterTool"])
def test_v1_differs_only_in_its_deadline_and_a_bare_name_means_v0(name):
    newer = gym.make(f"pm_envs/{name}-v1").unwrapped.system
    assert newer.model_dump(mode="json") == system(name, mission_time=6600).model_dump(mode="json")
    assert full_id(name) == f"pm_envs/{name}-v0"


def test_one_wafer_at_a_time_earns_the_serial_optimum():
    tool = system("ClusterTool", lot_size=3, goal=0)
    profits = rollouts(tool, [one_by_one_plan(tool)], 20_000, 0)["profit"][0]
    serial = pm_baselines.solve(make("SerialClusterTool", lot_size=3))
    assert abs(profits.mean() - serial.value) < 4 * stats.sem(profits)


@pytest.mark.parametrize("search", ["paper", "large"])
def test_the_papers_searches_on_a_tool_of_another_size(search, monkeypatch):
    monkeypatch.setattr(
        "pm_baselines.systems.cluster.baseline.LARGE", Budget(iterations=3, final_episodes=200)
    )
    parameters = random_tool(1)
    env = make(
        "HiddenClusterTool",
        **parameters,
        emissions=0.8 * np.eye(len(parameters["pm_effect"][0]), 6) + 0.2 / 6,
    )
    best = pm_baselines.solve(env, search=search)
    options = {"alpha": best.plan.alpha, "filter": best.plan.filter, "sequence": best.sequence}
    rebuilt = pm_baselines.trigger_policy(env, best.control_limits, **options)
    assert pm_baselines.evaluate(env, rebuilt) == pm_baselines.evaluate(env, best.policy)
    assert best.value > pm_baselines.evaluate(env, pm_baselines.policies(env)["run_to_failure"]).value


def test_searches_find_the_plain_answers():
    """Only `rough` fails a worn chamber, and lots of `dear` must come first to finish within the mission."""
    wear = [[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]
    tool = system(
        "ClusterToolShifts",
        operations={
            "mild": {"minutes": 10, "transitions": wear, "yields": [1, 1, 1]},
            "rough": {"minutes": 10, "transitions": [wear[0], wear[2], wear[2]], "yields": [1, 1, 1]},
        },
        chambers=[["mild", "rough"]],
        products={
            "cheap": {"route": ["mild"], "price": 1},
            "dear": {"route": ["mild", "rough"], "price": 300},
        },
        sequence="cheap cheap dear dear",
        lot_size=3,
        pm_effect=np.eye(3)[[0, 0, 0]],
        pm_time=1,
        cm_time=1,
        max_wafers=1,
        mission_time=150,
    )
    search = Search(tool, Budget(iterations=5, episodes=50, final_episodes=300))
    found = search.classes(triggers_of(tool, 3))
    assert found["by_chamber"].table.tolist() == [[2], [2]]
    assert found["by_operation"].table.tolist() == [[3], [2]]
    assert found["integrated"].sequence.tolist() == [1, 1, 0, 0]
    assert search.chamber_by_chamber(triggers_of(tool, 3)).table.tolist() == [[2], [2]]


def test_alpha_is_searched():
    tool = system("HiddenClusterTool", lot_size=5, emissions="Q1", pm_cost=1, cheap_pm_cost=1, goal=0)
    assert Search(tool, Budget(final_episodes=200)).by_alpha(triggers_of(tool, 3, alpha=0.95)).alpha <= 0.4


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (
            "ClusterTool",
            {"triggers": [3, 3]},
            r"triggers: must be one number or shape \(5\) or shape \(13, 5\)",
        ),
        ("ClusterTool", {"triggers": 6}, "triggers: must be whole numbers from 1 to 5, got 6"),
        ("ClusterTool", {"triggers": 2.5}, "triggers: must be whole numbers"),
        ("ClusterTool", {"alpha": 0}, "alpha: "),
        ("ClusterTool", {"filter": "best"}, "unknown filter 'best'"),
        ("ClusterTool", {"sequence": "w1"}, "sequence: must be None"),
        ("ClusterToolShifts", {"sequence": "w1"}, "sequence: must have the environment's lots"),
    ],
)
def test_bad_trigger_policies(name, options, message):
    with pytest.raises(ValueError, match=message):
        pm_baselines.trigger_policy(make(name), **{"triggers": 3} | options)


@pytest.mark.parametrize("name", ["ClusterToolShifts", "SerialClusterTool"])
def test_instructions_and_pictures(name):
    baseline, figure = baseline_of(make(name, lot_size=1)), Figure()
    rows = json.loads(json.dumps(baseline.instructions(baseline.solution)))
    assert len({(row["product"], row["operation"]) for row in rows}) == 16
    baseline.draw(figure, {"best": baseline.solution.policy, "paper": baseline.policies()["paper"]})
    assert [axes.get_title("left").split(":")[0] for axes in figure.axes] == ["best", "paper"]


def test_the_paired_test_is_scipys():
    first, second = np.random.default_rng(0).normal(size=(2, 40))
    assert Difference.of(first, second).p_value == pytest.approx(stats.ttest_rel(first, second).pvalue)


@pytest.mark.parametrize(
    ("gains", "trends"),
    [([1, 5, 9], [RISES]), ([1, 9, 5], [PEAKS]), ([9, 1, 2], [FIRST]), ([5, 5.1, 5.2], []), ([5, 1, 9], [])],
)
def test_trends(gains, trends):
    differences = [Difference(gain, 0.5, 0, 100) for gain in gains]
    assert [trend for trend in (RISES, PEAKS, FIRST) if follows(trend, differences)] == trends


def test_the_whole_study_runs(monkeypatch):
    """With next to no effort, so only what cannot depend on the search is checked."""
    budget = Budget(episodes=1, iterations=0, final_episodes=1)
    monkeypatch.setattr(celen, "LONG", (budget, 4))
    monkeypatch.setattr(celen_study.Search, "by_chamber", lambda self, like: replace(like))
    sections = list(celen.sections(True, lambda items, label: items))
    rows = {row.item: row for section in sections for row in section.rows}
    assert len(sections) == 3 + len(SWEEPS) + 1
    assert rows["profit with no repair and no scrap"].agrees
    assert rows["with Q5 less with conditions seen"].agrees
    assert rows["Q2: integrated less by operation"].printed == "higher (p = 0.3515)"
    assert not rows["Q2: integrated less by operation"].agrees  # The two plans are the same here.
