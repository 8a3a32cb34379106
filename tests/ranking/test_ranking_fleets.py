"""The suite of fleets: its instances, its budgets in machine-steps, and its report."""

import hashlib
import json
from pathlib import Path

import pytest

import pm_agents
import pm_baselines
import pm_envs
from pm_agents.cli import main
from pm_agents.ranking.reporting.figures import figures_beside
from pm_agents.ranking.running import store
from pm_agents.ranking.running.parameters import differing
from pm_agents.ranking.suites.benchmark import DATA
from pm_agents.ranking.suites.fleet import FleetBenchmark
from pm_envs.core.parameters import Notice

SUITE = "fleet20-v1"
FLEETS = {fleet.name: fleet for fleet in FleetBenchmark.all_instances().values()}
FOUR, FIVE, TWENTY = "004-machines-draw-2", "005-machines-draw-5", "020-machines-draw-14"
MINE = """
import gymnasium as gym
import numpy as np
import pm_envs

def when_down(observations):
    return (observations[..., 1::3] + observations[..., 2::3] > 0).astype(int)

def fair(env_id, parameters, steps):
    envs = gym.make_vec(env_id, 10, **parameters)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps // 10):
        observations = envs.step(when_down(observations))[0]
    return when_down

def greedy(env_id, parameters, steps):
    return fair(env_id, parameters, steps * len(parameters["machines"]))

def agents(env_id, parameters, steps):
    def policy(observations):
        return {agent: int(seen[1] or seen[2]) for agent, seen in observations.items()}

    fleet = pm_envs.parallel_env(env_id, **parameters)
    observations, _ = fleet.reset(seed=0)
    for _ in range(steps):
        observations = fleet.step(policy(observations))[0]
    return policy, fleet
"""


@pytest.fixture
def run(tmp_path, monkeypatch, no_workers):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)

    def benchmark(entrants, instances=FOUR, steps=2000, beside=()):
        return pm_agents.benchmark(entrants, suite=SUITE, instances=instances, steps=steps, beside=beside)

    return benchmark


def test_the_suite_is_frozen_and_has_the_draws_that_its_names_say():
    content = (DATA / f"{SUITE}.json").read_text("utf-8").encode()
    assert hashlib.sha256(content).hexdigest()[:16] == "50e51b46bb812381"
    for name, fleet in FLEETS.items():
        machines, _, _, seed = name.split("-")
        assert not differing(
            fleet.parameters, pm_envs.draw_parameters("Fleet", int(seed), machines=int(machines))
        )
    sizes = {
        part: [len(fleet.system.machines) for fleet in FleetBenchmark(envs=part).instances()]
        for part in ("exact", "bound")
    }
    assert sizes == {
        "exact": [4, 4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 7],
        "bound": [20, 30, 40, 50, 75, 100, 150, 200],
    }


def test_the_published_rules_leave_what_the_suite_promises():
    gaps = {(run.source, run.instance): run.gap for run in figures_beside(SUITE, "published").published}
    for fleet in FleetBenchmark(envs="exact").instances():
        assert gaps["whittle", fleet.name] > 0.02
    for fleet in FleetBenchmark(envs="bound").instances():
        assert 1 + gaps["own_limits", fleet.name] > 1.2 * (1 + gaps["whittle", fleet.name])
    for name, rule in pm_baselines.policies(system := FLEETS[FOUR].system).items():
        assert pm_baselines.evaluate(system, rule).gap == pytest.approx(gaps[name, FOUR])


def test_the_published_runs_have_the_standard_setting():
    runs = store.read_runs(Path(__file__).parents[2] / "leaderboard" / SUITE)
    agents = [run for run in runs if run.kind == "algorithm"]
    assert len(agents) == 40
    for run in agents:
        assert run.settings == FleetBenchmark().settings(FLEETS[run.instance], run.source, 10_000_000)


def test_the_choice_of_fleets():
    assert FleetBenchmark().budgets == [10_000_000] and len(FleetBenchmark(envs="Fleet").instances()) == 20
    assert [fleet.name for fleet in FleetBenchmark(quick=True).instances()] == [FOUR, TWENTY]
    for wrong in [{"envs": "Buffer"}, {"envs": "hidden"}, {"envs": "bound", "instance_names": FOUR}]:
        with pytest.raises(ValueError, match="unknown"):
            FleetBenchmark(**wrong).instances()


def test_a_budget_counts_machine_steps(run):
    report = run(["mine:fair", "mine:greedy", "mine:agents", "dqn"], [FOUR, FIVE])
    results = [each for each in store.read_runs(Path("runs", SUITE)) if each.status == "done"]
    assert len(results) == 6
    for result in results:
        assert result.steps_counted and not result.uses_model and result.exact
        assert 1960 <= result.steps * len(result.make_system().machines) <= 2000
        assert result.entrant == "dqn" or result.value == pytest.approx(result.naive_value)
    assert [failure["entrant"] for failure in report["failed"]] == ["mine:greedy"] * 2
    assert "took 2,000 steps, more than 2% over its budget of 500" in report["failed"][0]["error"]
    with pytest.raises(ValueError, match="3 machine-steps are less than one step of 4 machines"):
        run("mine:fair", steps=3)


def test_an_added_fleet_gets_the_stored_setting_at_its_own_size(run):
    run("dqn")
    (path,) = Path("runs", SUITE).glob("results/*/dqn/*.json")
    record = json.loads(path.read_text())
    record["settings"]["gamma"] = 0.5
    path.write_text(json.dumps(record))
    with pytest.warns(Notice, match="have changed"):
        run("dqn", FIVE)
    usual = FleetBenchmark().settings(FLEETS[FIVE], "dqn", 2000)
    assert store.read_runs(Path("runs", SUITE))[-1].settings == usual | {"gamma": 0.5}


def test_entrants_that_do_not_fit_a_fleet_are_left_out(run):
    with pytest.warns(Notice, match="is left out of Fleet-v0") as warned:
        report = run(["tabular", "sb3_dqn", "maskable_ppo", "baselines"])
    lines = {line["entrant"]: line for line in report["benchmark"]["ranking"]}
    assert len(warned) == 3 and lines.keys() == {"run_to_failure", "own_limits", "whittle"}
    costs = {row["entrant"]: -row["value"] for row in report["environments"][0]["entrants"]}
    excess = pytest.approx(costs["own_limits"] / costs["whittle"] - 1)
    assert lines["own_limits"]["against_whittle"] == {"fleets": 1, "wins": 0, "median_excess": excess}


def test_the_report_sets_the_rules_beside_the_entrants_and_keeps_the_gaps_apart(run, capsys):
    words = ["--suite", SUITE, "--entrant", "mine:fair", "--instance", FOUR, "--instance", TWENTY]
    with pytest.raises(SystemExit, match="0"):
        main(["benchmark", *words, "--steps", "2000"])
    assert "Exact gaps on 1 fleet" in capsys.readouterr().out
    _, exact, bound, *_ = Path("runs", SUITE, "report.md").read_text("utf-8").split("\n## ")
    assert exact.startswith("Exact gaps on 1 fleet") and bound.startswith("Gaps to the bound on 1 fleet")
    for table in (exact, bound):
        rows = [line.split(" | ") for line in table.splitlines() if line.startswith("| ")][2:]
        assert [row[0] for row in rows[:2]] == ["| whittle (published)", "| own_limits (published)"]
        assert len(rows) == 4 and [row[4] for row in rows if "mine" in row[0]] == ["0 of 1"]
