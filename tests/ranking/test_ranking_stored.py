"""Folders that earlier releases wrote open whole and go on, and a damaged result is named."""

import json
import shutil
import warnings
from itertools import permutations
from pathlib import Path
from types import SimpleNamespace

import pytest

import pm_agents
from benchmarks.pictures import kept_in_git
from benchmarks.publish import shrink_results
from pm_agents.learning.settings import ALGORITHMS
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.running import store
from pm_agents.ranking.suites.benchmark import Benchmark, frozen_instances
from pm_envs.core.parameters import Notice

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/stored"
INSTANCES = frozen_instances("pm60-v1")
ADDED_FIELDS = {"against_the_log", "estimates", "logging_score"}
ADDED_FIELDS |= {"best_known_gap", "mistakes", "notes", "budget", "budgets", "other_budgets", "by_budget"}
ADDED_FIELDS |= {"parts", "source", "control_limits", "against_whittle"}
pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "leaderboard-format-1/mine.txt", "mine.py")
    Path("mended").touch()


def copy_of(name):
    return Path(shutil.copytree(STORED / name, "board"))


@pytest.fixture
def board():
    """It was written by ef36657, which had no benchmark."""
    return copy_of("leaderboard-format-1")


def runs_done(function, *arguments, notices="error", **options):
    done = []
    with warnings.catch_warnings(action=notices):
        function(*arguments, out="board", progress=lambda _, __, run: done.append(run), **options)
    return [(run["source"], run["seed"], run["status"]) for run in done[1:]]


def released_part(today, released):
    """Today's record without those of the `ADDED_FIELDS` that the released one lacks."""
    if isinstance(released, list):
        return [released_part(*pair) for pair in zip(today, released, strict=True)]
    if not isinstance(released, dict):
        return today
    names = [name for name in today if name in released or name not in ADDED_FIELDS]
    return {name: released_part(today[name], released.get(name)) for name in names}


def test_a_released_folder_gives_the_report_that_it_gave(board):
    released = json.loads((board / "report.json").read_text())
    assert released_part(pm_agents.leaderboard(out=board, report_only=True), released) == released


def test_the_command_that_filled_a_released_folder_does_only_its_failed_run(board):
    entrants = ["dqn", "run_to_failure", "mine:never", "mine:fails_with_seed_1"]
    done = runs_done(
        pm_agents.leaderboard, "Buffer", entrants, parameters={"capacity": 4}, seeds=2, steps=600
    )
    assert done == [("mine:fails_with_seed_1", 1, "done")]


@pytest.mark.parametrize(
    ("function", "options"), [(pm_agents.leaderboard, {}), (pm_agents.benchmark, {"beside": []})]
)
def test_the_folders_of_d2480d7_give_the_reports_that_they_gave(function, options):
    name = f"{function.__name__}-d2480d7"
    report = function(out=copy_of(name), report_only=True, **options)
    released = json.loads((STORED / name / "report.json").read_text())
    assert released_part(report, released) == released
    today, earlier = (Path(each, "report.csv").read_text().splitlines() for each in ("board", STORED / name))
    assert all(line.startswith(f"{start},") for line, start in zip(today, earlier, strict=True))


def test_a_leaderboard_of_d2480d7_goes_on():
    copy_of("leaderboard-d2480d7")
    entrants = ["ppo", "run_to_failure", "Mine=mine:fails_with_seed_1"]
    asked = {"parameters": {"max_queue": 20}, "seeds": 2, "steps": 600}
    assert runs_done(pm_agents.leaderboard, "DiscreteQueue", entrants, **asked) == [
        ("mine:fails_with_seed_1", 1, "done")
    ]
    assert Path("board/report.html").read_text("utf-8").count("data:image/png") == 1


def test_a_benchmark_of_d2480d7_goes_on():
    copy_of("benchmark-d2480d7")
    entrants = ["dqn", "baselines", "Mine=mine:fails_with_seed_1"]
    asked = {"quick": True, "envs": ["AgeReplacement", "DiscreteQueue"], "steps": 6000}
    assert runs_done(pm_agents.benchmark, entrants, **asked) == []
    done = runs_done(pm_agents.benchmark, entrants, seeds=2, notices="ignore", **asked)
    assert done == [("dqn", 1, "done")] * 2 + [("mine:fails_with_seed_1", 1, "done")] * 2
    assert "same settings" not in Path("board/report.md").read_text("utf-8")


def test_a_benchmark_of_d2480d7_takes_another_budget_and_keeps_its_files():
    board = copy_of("benchmark-d2480d7")
    files = {path: path.read_bytes() for path in board.glob("results/*/*/*")}
    entrants, asked = ["dqn", "Mine=mine:fails_with_seed_1"], {"quick": True, "envs": "AgeReplacement"}
    assert len(runs_done(pm_agents.benchmark, entrants, steps=[6000, 200], **asked)) == 2
    assert runs_done(pm_agents.benchmark, entrants, steps=200, overwrite=True, **asked) == []
    assert runs_done(pm_agents.benchmark, entrants, steps=6000, **asked) == []
    added = {path.name for path in board.glob("results/*/*/*") if path not in files}
    assert added == {"seed-0-steps-200.json"} and all(path.read_bytes() == files[path] for path in files)
    (new,) = [run for run in store.read_runs(board) if (run.entrant, run.budget) == ("dqn", 200)]
    assert new.steps <= 200 and new.settings == Benchmark().settings(INSTANCES[new.label], "dqn", 200)

    report, released = (
        json.loads((each / "report.json").read_text()) for each in (board, STORED / "benchmark-d2480d7")
    )
    lines = [line for line in report["benchmark"]["ranking"] if "published" not in line["entrant"]]
    assert released_part(lines, released["benchmark"]["ranking"]) == released["benchmark"]["ranking"]
    assert released_part(report["environments"], released["environments"]) == released["environments"]
    with pytest.raises(
        ValueError, match="source='dqn', not 'tabular'"
    ):  # One name is one entrant throughout.
        pm_agents.benchmark("dqn=tabular", steps=300, out=board, **asked)


def test_runs_go_on_with_their_stored_settings_after_the_tuned_ones_change(board):
    for path in board.glob("results/Buffer-v0/dqn/*.json"):
        record = json.loads(path.read_text())
        record["settings"]["gamma"] = 0.123
        path.write_text(json.dumps(record))
    asked = {"parameters": {"capacity": 4}, "seeds": 3, "workers": 1, "out": board}
    with pytest.warns(Notice, match="settings of dqn on Buffer-v0 have changed"):
        pm_agents.leaderboard("Buffer", ["dqn"], steps=600, **asked)
        with pytest.raises(ValueError, match="steps=600, not 700"):
            pm_agents.leaderboard("Buffer", ["dqn"], steps=700, **asked)
    gammas = [run.settings["gamma"] for run in store.read_runs(board) if run.source == "dqn"]
    assert gammas == [0.123] * 3


def test_a_benchmark_keeps_one_standard_setting_until_all_its_runs_are_overwritten():
    board = copy_of("benchmark-format-1")  # One run on AgeReplacement, with a setting that has been replaced.

    def settings_after(envs, **options):
        pm_agents.benchmark("dqn", envs=envs, quick=True, steps=6000, beside=[], out=board, **options)
        return [(run.settings["tau"], run.settings["n_steps"]) for run in store.read_runs(board)]

    with warnings.catch_warnings(action="error"):
        assert settings_after(["AgeReplacement"]) == [(0.05, 2)]
    with pytest.warns(Notice, match="settings of dqn on pm60-v1 have changed"):
        assert settings_after(["Buffer"]) == [(0.05, 2)] * 2  # It has the same criterion.
    with warnings.catch_warnings(action="ignore"):
        assert settings_after(["Buffer"], overwrite=True) == [(0.05, 2)] * 2
    with pytest.warns(Notice, match="have changed"):  # Only what follows the criterion is today's.
        assert settings_after(["DiscreteQueue"])[-1] == (0.4, 2)
    today = settings_after(["AgeReplacement", "Buffer", "DiscreteQueue"], overwrite=True)
    assert today == [(0.1, 1), (0.1, 1), (0.4, 1)]
    assert all(run.settings["advantage_learning"] > 0 for run in store.read_runs(board))


def test_a_stored_setting_is_carried_over_as_its_release_would_have_set_it():
    runs = json.loads((STORED / "benchmark-settings-d2480d7.json").read_text())
    for source, target in permutations(runs, 2):
        if source["algo"] == target["algo"]:
            algo, label, suite = target["algo"], target["instance"], Benchmark()
            today = suite.settings(INSTANCES[label], algo, 2_000_000)
            run = SimpleNamespace(label=label, source=algo, budget=2_000_000, settings=today)
            stored = SimpleNamespace(label=source["instance"], settings=source["settings"])
            checked, instance = ALGORITHMS[algo].checked, INSTANCES[source["instance"]]
            # A folder whose runs all have today's setting is one of today's, whichever release made it.
            is_todays = checked(source["settings"]) == checked(suite.settings(instance, algo, 2_000_000))
            expected = checked(today if is_todays else target["settings"])
            assert checked(suite.stored_settings(run, [stored])) == expected


@pytest.mark.parametrize(
    ("change", "differs"), [({}, False), ({"decay_power": 1.0}, False), ({"decay_power": 2.0}, True)]
)
def test_a_report_tells_settings_apart_by_their_values_alone(board, change, differs):
    path = board / "results/Buffer-v0/dqn/seed-1.json"
    record = json.loads(path.read_text())
    record["settings"] = dict(reversed(record["settings"].items())) | change
    path.write_text(json.dumps(record))
    notes = [note for summary in Report(store.read_runs(board)).environments for note in summary.notes]
    assert ("The runs of dqn do not all have the same settings and code." in notes) == differs


def test_any_edit_of_a_result_is_harmless_or_named(board):
    path = board / "results/Buffer-v0/dqn/seed-0.json"
    record, refused = json.loads(path.read_text()), set()
    for field in record:
        without_field = {name: value for name, value in record.items() if name != field}
        for edited in [without_field, *(record | {field: value} for value in ("66%", [{"steps": 1}], None))]:
            path.write_text(json.dumps(edited))
            try:
                store.read_runs(board)
            except ValueError as error:
                assert str(path) in str(error)
                refused.add(field)
            else:
                Report(store.read_runs(board)).as_record()
    assert refused >= {"gap", "value", "curve", "seed", "kind", "settings", "versions"}


def test_a_shrunk_result_reads_as_it_did():
    board = copy_of("benchmark-d2480d7")
    pm_agents.benchmark("tabular", instances="Buffer/draw-0", steps=100, beside=[], out=board)
    (path,) = board.glob("results/Buffer*/tabular/*.json")
    runs, size = store.read_runs(board), path.stat().st_size
    for _ in range(2):
        shrink_results(board)
        assert store.read_runs(board) == runs and path.stat().st_size < min(size / 2, 3000)
    path.write_text(path.read_text().replace('"transitions"', '"transition"'))
    with pytest.raises(ValueError, match="must name parameters of its instance"):
        store.read_runs(board)


def test_the_published_reports_are_those_of_their_runs_and_hold_nothing_that_the_site_builds():
    for published in ROOT.glob("leaderboard/*/"):
        assert not (published / "report.html").exists()
        assert set(published.rglob("*.png")) == kept_in_git(published)
        stored = json.loads((published / "report.json").read_text("utf-8"))
        assert Report(store.read_runs(published)).as_record() == stored
