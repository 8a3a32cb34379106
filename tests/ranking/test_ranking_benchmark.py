"""The benchmark: its frozen suite, its counting and its report."""

import gzip
import hashlib
import json
import shutil
from contextlib import chdir
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import pm_agents
import pm_baselines
from pm_agents.cli import main
from pm_agents.learning.settings import settings_for, standard_settings
from pm_agents.ranking.api import rank
from pm_agents.ranking.options import Options
from pm_agents.ranking.reporting.figures import figures_beside, published_path
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.running import store
from pm_agents.ranking.suites import BENCHMARKS, Benchmark
from pm_agents.ranking.suites.benchmark import DATA, frozen_instances
from pm_envs.core import tally
from pm_envs.draws import FAMILIES
from pm_envs.registry import system_class
from support import make

ROOT = Path(__file__).parents[2]
MODULE = """
import gymnasium as gym
import numpy as np
import pm_baselines

def first_action(observations):
    return np.zeros(len(observations), int)

def play(env, steps):
    for _ in range(steps):
        if any(env.step(0)[2:4]):
            env.reset()
    return first_action

def honest(env, steps, checkpoint):
    checkpoint(play(env, steps // 2), 1)
    return play(env, steps // 2 + steps // 50)

def greedy(env, steps):
    return play(env, steps + steps // 50 + 1)

def in_processes(env_id, parameters, steps):
    envs = gym.make_vec(env_id, 2, vectorization_mode="async", **parameters)
    envs.reset()
    for _ in range(100):
        envs.step(np.zeros(2, int))
    envs.close()
    return first_action

def own_simulator(seed, checkpoint):
    checkpoint(first_action, 700)
    return first_action

def solver(env):
    return pm_baselines.solve(env).policy

def placed(env):
    env.reset(options={"state": 1})
    return play(env, 5)
"""
NAMES = ["honest", "greedy", "in_processes", "own_simulator", "solver", "placed"]


@pytest.fixture(scope="module")
def board(tmp_path_factory, without_workers):
    folder = tmp_path_factory.mktemp("benchmark")
    (folder / "own.py").write_text(MODULE)
    entrants = {name: f"own:{name}" for name in NAMES} | {"<b>": "own:first_action"}
    asked = {"quick": True, "envs": "Buffer", "steps": 1000, "workers": 1, "out": "out"}
    with chdir(folder):
        pm_agents.benchmark({"in_processes": entrants.pop("in_processes")}, **asked)
        with without_workers():
            report = pm_agents.benchmark(entrants, **asked)
    return folder / "out", report


def test_the_suite_is_frozen_and_has_five_instances_of_each_family():
    content = (DATA / "pm60-v1.json").read_bytes().replace(b"\r\n", b"\n")
    assert hashlib.sha256(content).hexdigest()[:16] == "9c5bbdc8215d78c8"
    families = [env for env in FAMILIES if env != "pm_envs/Fleet-v0"]
    assert [each.env for each in Benchmark().instances()] == [env for env in families for _ in range(5)]
    defaults = {env: system_class(env).checked({}) for env in families}
    for each in Benchmark().instances():
        system = each.system
        assert (system == defaults[each.env]) == (each.name == "paper")
        for algo in ("ppo", "dqn"):
            assert settings_for(each.env, each.parameters, algo, {}) == standard_settings(system, algo)
    assert len(Benchmark(quick=True).instances()) == 6
    assert [len(Benchmark(envs=part).instances()) for part in ("finite", "hidden")] == [50, 10]


@pytest.mark.parametrize("family", ["BufferSlowRepair", "BufferPartialRepair"])
def test_drawn_instances_have_something_to_learn(family):
    for each in Benchmark(envs=family).instances()[1:]:
        env = make(family, **each.parameters)
        gaps = {
            name: pm_baselines.evaluate(env, rival).gap for name, rival in pm_baselines.policies(env).items()
        }
        assert gaps["run_to_failure"] > 0.05 and gaps["fixed_condition"] > 0.01


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_steps_are_counted_without_restarts_and_without_scoring(mode):
    envs = gym.make_vec("pm_envs/Buffer-v0", 3, max_episode_steps=4, autoreset_mode=mode)
    with tally.recording() as recording:
        envs.reset(seed=0)
        for _ in range(10):
            envs.step(np.zeros(3, int))
        assert recording.total(tally.STEPS) == (24 if mode == "NextStep" else 30)
        assert recording.total(tally.SET_STATES) == recording.total(tally.SOLVER_CALLS) == 0
        envs.reset(options={"state": 2})
        assert recording.total(tally.SET_STATES) == 1


def test_our_training_counts_its_steps_and_no_solver_call():
    settings = {"num_envs": 16, "n_steps": 8, "batch_size": 64}
    with tally.recording() as recording:
        pm_agents.train("ProductYield", steps=256, settings=settings, curve_points=3)
        assert (recording.total(tally.STEPS), recording.total(tally.SOLVER_CALLS)) == (256 + 8 * 16, 0)
        for call in (pm_baselines.ground_truth, pm_baselines.policies, pm_baselines.best_replacement_age):
            before = recording.total(tally.SOLVER_CALLS)
            call(make("AgeReplacement", time_step=0.2))
            assert recording.total(tally.SOLVER_CALLS) > before


def test_each_run_is_judged_by_what_it_did(board):
    runs = {run.entrant: run for run in store.read_runs(board[0])}
    assert "took 1,021 steps, more than 2% over its budget of 1,000" in runs.pop("greedy").error
    assert {name: (run.steps, run.steps_counted, run.uses_model) for name, run in runs.items()} == {
        "honest": (1020, True, []),
        "in_processes": (200, True, []),
        "own_simulator": (700, False, []),
        "solver": (None, False, ["called a solver"]),
        "placed": (5, True, ["set a state"]),
        "<b>": (0, True, []),
    }
    assert [point.steps for point in runs["honest"].curve] == [500, 1020]


def test_the_report_opens_with_the_ranking_beside_the_published_one(board):
    folder, report = board
    lines = {line["entrant"]: line for line in report["benchmark"]["ranking"]}
    assert (lines["honest"]["iqm"], lines["honest"]["early_iqm"], lines["solver"]["iqm"]) == pytest.approx(
        (0, 0, 1)
    )
    assert lines["in_processes"]["control_limit_share"] == 1
    assert [name for name in lines if "published" in name] == ["best built-in (published)"]  # At this budget.
    ranking, model_users, families = (folder / "report.md").read_text("utf-8").split("\n## ")[1:4]
    assert ranking.startswith("Ranking on 1 of the 60 instances of pm60-v1") and "| solver |" not in ranking
    assert "steps of own_simulator could not be counted" in ranking
    assert (
        "| solver |" in model_users and "| placed |" in model_users and families.startswith("Gap by family")
    )
    assert "<b>" not in (folder / "report.html").read_text("utf-8")


def test_an_entrant_that_lacks_an_instance_has_no_iqm(board):
    runs = store.read_runs(board[0])
    more = [run.model_copy(update={"instance": "another"}) for run in runs if run.entrant == "honest"]
    lines = {line.entrant: line.iqm for line in Report(runs + more).benchmark.ranking}
    assert lines["honest"] is not None and lines["in_processes"] is None


def test_the_command_runs_our_algorithm_within_its_budget_beside_another_folder(
    board, tmp_path, capsys, no_workers
):
    def run(*words):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, words)])
        return ended.value.code, capsys.readouterr()

    command = [
        "benchmark",
        "--quick",
        "--env",
        "Buffer",
        "--entrant",
        "ppo",
        "--entrant",
        "baselines",
        "--workers",
        1,
    ]
    command += ["--out", tmp_path, "--beside", board[0]]
    status, printed = run(*command)
    assert (
        status == 0
        and f"honest ({board[0]})" in printed.out.replace("\n", "")
        and "published" not in printed.out
    )
    (ours,) = [run for run in store.read_runs(tmp_path) if run.entrant == "ppo"]
    assert 90_000 < ours.steps == ours.curve[-1].steps <= 100_000 and ours.steps_counted
    lines = {
        line["entrant"]: line for line in json.loads(run(*command, "--json")[1].out)["benchmark"]["ranking"]
    }
    assert lines["ppo"]["uses_model"] == [] and lines["best built-in"]["uses_model"]

    assert "0 runs to do" in run(*command)[1].err
    by_name = ["benchmark", "--instance", "Buffer/draw-0", "--steps", 100_000, *command[4:]]
    assert "0 runs to do" in run(*by_name)[1].err
    for words, message in [
        ([*command, "--steps", 50_000, "--steps", 0], "steps: must be a whole number"),
        ([*command, "--steps", 100_000, "--steps", 5], "too small for one rollout"),
        ([*command, "--env", "CyclePlanning"], "unknown family"),
        ([*command, "--instance", "Buffer/draw-77"], "unknown instance 'Buffer/draw-77'"),
        ([*command, "--beside", tmp_path / "results"], "beside: must be"),
        (["leaderboard", "--entrant", "ppo", "--out", tmp_path], "holds runs of the benchmark pm60-v1"),
    ]:
        status, printed = run(*words)
        assert status == 2 and message in printed.err


@pytest.mark.parametrize("folder", ["benchmark", "pm60-offline-v1", "pm60-ope-v1", "fleet20-v1"])
def test_the_shipped_figures_are_those_of_the_published_report(folder):
    report = json.loads((ROOT / "leaderboard" / folder / "report.json").read_text("utf-8"))["benchmark"]
    shipped = json.loads(gzip.decompress(published_path(report["suite"]).read_bytes()))["benchmark"]["runs"]
    assert report["runs"] == shipped
    assert (
        len(figures_beside(report["suite"], "published").published)
        == len(shipped)
        >= (100 if "fleet" in folder else 3 * 60)
    )


def test_the_published_runs_have_the_standard_setting(tmp_path):
    for run in store.read_runs(ROOT / "leaderboard/benchmark"):
        if run.kind == "algorithm":
            system = frozen_instances("pm60-v1")[run.label].system
            standard = standard_settings(system, run.source, run.budget)
            assert run.settings | {"steps": run.budget} == standard.model_dump()


@pytest.mark.parametrize(
    ("choice", "labels"),
    [
        ({"instances": "Buffer/draw-3"}, ["Buffer-v0 draw-3"]),
        (
            {"instances": ["pm_envs/BufferAging-v0/paper", "BufferAging-v0 paper"], "quick": True},
            ["BufferAging-v0 paper"],
        ),
        (
            {"instances": "paper", "envs": ["Buffer", "ProductYield"]},
            ["Buffer-v0 paper", "ProductYield-v0 paper"],
        ),
        (
            {"instances": ["draw-5", "paper"], "envs": "Buffer"},
            ["Buffer-v0 paper", "Buffer-v0 draw-5"],
        ),
    ],
)
def test_instances_are_chosen_by_name(choice, labels, tmp_path, no_workers, monkeypatch):
    monkeypatch.setattr("pm_agents.ranking.running.runner.pictured", lambda runs: [])
    report = pm_agents.benchmark("run_to_failure", out=tmp_path, **choice)
    assert [f"{each['env'][8:]} {each['instance']}" for each in report["environments"]] == labels


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (
            {"instances": "Buffer-v0/papr"},
            "unknown instance 'Buffer-v0/papr'; did you mean 'Buffer-v0/paper'",
        ),
        ({"instances": "Bufer/paper"}, "did you mean Buffer-v0"),
        ({"instances": "Buffer/paper", "envs": "Queue"}, "unknown instance 'Buffer/paper'"),
        ({"instances": "Buffer/paper", "envs": ["Buffer", "Queue"]}, "none is of Queue-v0"),
        ({"steps": []}, "steps: must be a number or a list of numbers"),
        ({"steps": "100"}, "steps: must be a whole number"),
        ({"entrants": "sb3_ppo", "steps": 2047}, "2,047 is too small for one rollout of sb3_ppo"),
        (
            {"entrants": "tabular", "envs": "hidden"},
            "none can enter.*HiddenChamber-v0, KOutOfN-v0: a table needs",
        ),
        ({"entrants": "tabulr", "instances": "Buffer/paper"}, "did you mean 'tabular'"),
        ({"instances": []}, "instances: must name at least one"),
        ({"instances": 3}, "instances: must name at least one, as text"),
        ({"entrants": "ppo (published)=dqn"}, r"two would be named 'ppo \(published\)'"),
        (
            {"entrants": ["best built-in=dqn", "baselines"], "instances": "Buffer/paper"},
            "named 'best built-in'",
        ),
    ],
)
def test_a_wrong_instance_or_a_clash_of_names_is_refused_before_any_run(
    choice, message, tmp_path, no_workers
):
    with pytest.raises(ValueError, match=message):
        pm_agents.benchmark(quick=True, **choice, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_clash_with_a_stored_name_or_between_two_folders_is_refused_before_any_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("published", "out"):
        shutil.copytree(ROOT / "tests/stored/benchmark-d2480d7", name)
    files = sorted(tmp_path.rglob("*"))
    with pytest.raises(
        ValueError, match=r"beside: two entrants would be named 'best built-in \(published\)'"
    ):
        pm_agents.benchmark("ppo", quick=True, beside=["published", Path("published")], out="out")
    with pytest.raises(ValueError, match="two would be named 'best built-in'"):
        pm_agents.benchmark("best built-in=ppo", quick=True, out="out")
    with pytest.raises(ValueError, match=r"source='fixed_age', not 'ppo'; .* another folder or name"):
        pm_agents.benchmark("fixed_age=ppo", instances="Buffer/paper", out="out")
    assert sorted(tmp_path.rglob("*")) == files


def test_a_new_suite_says_only_what_is_its_own(tmp_path, monkeypatch, no_workers):
    class Hinted(Benchmark):
        name = "hinted-v1"

        def arguments(self, run, wanted):
            return {"hint": run.instance}

        def score(self, env, policy):
            return super().score(env, policy) | {"notes": ["scored by the suite"]}

    instance = {"env": "pm_envs/Buffer-v0", "name": "small", "parameters": {"capacity": 2}}
    (tmp_path / "hinted-v1.json").write_text(json.dumps({"format_version": 1, "instances": [instance]}))
    (tmp_path / "hinted.py").write_text(
        "def train(seed, hint):\n    return lambda seen: [len(hint) - 5] * len(seen)"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pm_agents.ranking.suites.benchmark.DATA", tmp_path)
    monkeypatch.setitem(BENCHMARKS, Hinted.name, Hinted)
    report = rank(
        Hinted(steps=10), "hinted:train", 1, Options(Path("out"), 1, False, 60, False, False, False)
    )
    assert report.environments[0].notes == ["scored by the suite"]
    assert report.benchmark.ranking[0].iqm == pytest.approx(0)  # It never does PM.
    assert "## Ranking on hinted-v1" in Path("out/report.md").read_text("utf-8")
