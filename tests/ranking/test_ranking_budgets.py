"""A benchmark's report on made-up runs at several budgets, whose figures can be worked out apart."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pm_agents
from benchmarks.headline import headline
from pm_agents.cli import main
from pm_agents.ranking.entrants import HOW_THEY_DIFFER
from pm_agents.ranking.reporting import charts
from pm_agents.ranking.reporting.figures import Beside, figures_of
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.results import Result, Run
from pm_agents.ranking.running import store

ROOT = Path(__file__).parents[2]
FINITE, HIDDEN = ("Buffer", "AgeReplacement"), ("KOutOfN",)


def result(entrant, budget, family, score, seed=0, instance="paper", **changes):
    """A run where the optimum is -10 and the naive rule earns -20."""
    fields = {"suite": "pm60-v1", "env": f"pm_envs/{family}-v0", "instance": instance, "budget": budget}
    fields |= {"entrant": entrant, "source": entrant, "kind": "trainer" if budget else "baseline"}
    fields |= {"seed": seed if budget else None, "settings": {}, "parameters": {}, "system": "0"}
    fields |= {"value": 10 * score - 20, "gap": 1 - score, "stderr": 0, "exact": True, "details": {}}
    fields |= {"reference": -10, "best_known": -10, "reference_kind": "exact", "naive_value": -20}
    fields |= {"status": "done", "steps": budget, "seconds": 1, "cpu_seconds": 1, "versions": {}, "curve": []}
    fields |= {"naive": "rule", "notes": [], "steps_counted": True}
    return Result(**fields | {"uses_model": [] if budget else ["was fitted to the model"]} | changes)


def stored(folder, results):
    for each in results:
        fields = each.model_dump()
        store.save(folder, Run(**fields), fields)
    return folder


def ours(budget, score):
    return [result("ppo", budget, family, score if family in FINITE else 0.1) for family in FINITE + HIDDEN]


RUNS = [
    *ours(100, 0.2),
    *ours(1000, 0.9),
    *(result("tabular", 100, family, 0.6) for family in FINITE),
    *(result("limit", None, family, 0.5) for family in FINITE + HIDDEN),
]


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    folder = stored(tmp_path_factory.mktemp("budgets"), RUNS)
    return folder, pm_agents.benchmark(out=folder, report_only=True, beside=[])


def table_after(title, folder):
    section = (folder / "report.md").read_text("utf-8").split(f"# {title}")[1].split("\n#")[0]
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")][2:]


def test_the_report_opens_with_the_scores_by_budget_on_each_part(board):
    folder, _ = board
    assert (folder / "report.md").read_text("utf-8").split("\n## ")[1].startswith("Score by budget")
    assert [[cell.partition(" (0")[0] for cell in row] for row in table_after("Score by budget", folder)] == [
        ["all 3", "ppo", "0.1833", "0.7667"],
        ["all 3", "limit (uses the model)", "0.5000", "0.5000"],
        ["2 finite", "ppo", "0.2000", "0.9000"],
        ["2 finite", "tabular", "0.6000", "-"],
        ["2 finite", "limit (uses the model)", "0.5000", "0.5000"],
        ["1 hidden", "ppo", "0.1000", "0.1000"],
        ["1 hidden", "limit (uses the model)", "0.5000", "0.5000"],
    ]
    opening = (folder / "report.html").read_text("utf-8").split("<h2")[1]
    assert opening.count("<table>") == opening.count('class="chart"') == 1
    assert re.findall(r"<circle.*?<title>(.*?)<", opening) == [
        "tabular: 0.6000 at 100 steps",
        "ppo: 0.9000 at 1,000 steps",
        "ppo: 0.2000 at 100 steps",
    ]
    assert headline(folder).splitlines()[2:4] == [
        "| ppo | 0.2000 | 0.9000 | 0.1000 | 0.1000 |",
        "| tabular | 0.6000 | - | - | - |",
    ]


def test_a_ranking_names_the_entrant_that_lacks_instances_and_at_which_budget(board):
    folder, _ = board
    sentences = re.findall(r"The entrant \w+ has only [^.]*", (folder / "report.md").read_text("utf-8"))
    assert sentences == [
        "The entrant tabular has only 2 of the 3 instances at a budget of 100, "
        "so it is not ranked on all of them"
    ]


def test_the_released_fields_have_each_entrant_at_its_largest_budget_and_the_rest_is_beside_them(board):
    folder, report = board
    lines = {line["entrant"]: (line["budgets"], line["runs"]) for line in report["benchmark"]["ranking"]}
    assert lines == {"ppo": ([1000], 3), "tabular": ([100], 2), "limit": ([], 3)}
    assert report["benchmark"]["families"][0]["entrants"]["ppo"]["median_gap"] == pytest.approx(0.1)
    buffer = report["environments"][0]
    assert [(row["entrant"], row["budget"]) for row in buffer["entrants"] + buffer["other_budgets"]] == [
        ("ppo", 1000),
        ("tabular", 100),
        ("limit", None),
        ("ppo", 100),
    ]
    assert len(report["benchmark"]["runs"]) == len(RUNS)
    rows = list(csv.DictReader((folder / "report.csv").read_text("utf-8").splitlines()))
    assert len({(row["env"], row["entrant"], row["budget"]) for row in rows}) == len(RUNS)


def test_every_format_and_the_manual_say_how_our_algorithms_differ(board, capsys):
    folder, _ = board
    with pytest.raises(SystemExit, match="0"):
        main(["benchmark", "--report-only", "--beside", "none", "--out", str(folder)])
    paths = [*folder.glob("report.*"), ROOT / "README.md", ROOT / "docs/benchmark.md"]
    texts = [capsys.readouterr().out, *(path.read_text("utf-8") for path in paths)]
    plain = [" ".join(text.replace("&#39;", "'").replace("`", "").split()) for text in texts]
    assert [text.count(HOW_THEY_DIFFER) for text in plain] == [1] * 7
    assert Report([result("ppo", 100, "Buffer", 0.5, source="mine:train")]).notes == []
    assert Report([result("renamed", 100, "Buffer", 0.5, source="dqn")]).notes == [HOW_THEY_DIFFER]


def test_published_runs_are_shown_only_at_the_folders_budgets_but_another_folders_are_all_shown():
    published = [figures_of(run, f"{run.entrant} (published)") for run in RUNS]
    others = [figures_of(run, "other") for run in ours(7, 0.3)]
    report = Report(
        [result("mine", 100, "Buffer", 0.7), result("mine", 5, "Buffer", 0.7)], Beside(published, others)
    )
    lines = {
        ranked.budget: {line.entrant: round(line.iqm, 9) for line in ranked.rankings["all"] if line.budgets}
        for ranked in report.benchmark.by_budget
    }
    assert lines == {
        5: {"mine": 0.7},
        7: {"other": 0.3},
        100: {"mine": 0.7, "tabular (published)": 0.6, "ppo (published)": 0.2},
    }
    assert report.notes == [
        HOW_THEY_DIFFER,
        "Results are published at 100 and 1,000 steps, and not at 5 steps.",
    ]


def test_the_probability_of_improvement_is_the_mean_of_mann_whitneys_over_shared_instances():
    rng = np.random.default_rng(0)
    first, second = (
        [rng.integers(0, 5, rng.integers(1, 4)) / 5 + lead for _ in range(41)] for lead in (0.2, 0)
    )
    runs = [
        result(
            name, 100, "Buffer", score + rng.normal(scale=1e-12), seed, f"draw-{place}"
        )  # Ties, but for rounding.
        for name, scores in [("a", first), ("b", second[:40])]
        for place, of_instance in enumerate(scores)
        for seed, score in enumerate(of_instance.tolist())
    ]
    (found,) = Report(runs).benchmark.by_budget[0].comparisons
    pairs = zip(first[:40], second, strict=False)
    chances = [stats.mannwhitneyu(a.round(6), b.round(6)).statistic / len(a) / len(b) for a, b in pairs]
    assert (found.entrant, found.rival, found.instances) == ("a", "b", 40)
    assert found.probability == pytest.approx(np.mean(chances)) and found.probability > 0.55
    right = stats.bootstrap([chances], np.mean, method="percentile", rng=1).confidence_interval
    assert found.interval == pytest.approx(right, abs=0.01)


def test_the_limits_are_summed_up_over_the_runs_that_have_them(tmp_path):
    figures = [("Buffer", 0.0, 9.0, 1e-7), ("Buffer", 0.02, 1.0, 0.1), ("Buffer", 0.3, 2.0, 2e-6)]
    figures += [("AgeReplacement", 0.04, 40.0, 0.1)]
    runs = [
        result(
            "a", 100, family, 0.5, seed, control_limits={"violations": share, "distance": far, "pm_share": pm}
        )
        for seed, (family, share, far, pm) in enumerate(figures)
    ]
    stored(tmp_path, [*runs, result("a", 100, "Buffer", 0.5, 9), result("old", 100, "Buffer", 0.4)])
    pm_agents.benchmark(out=tmp_path, report_only=True, beside=[])
    assert table_after("The policies", tmp_path) == [
        ["a", "0%", "4", r"3.00% \[30.0%\]", "25%"],
        ["old", "0%", "0", "-", "-"],
    ]
    distances = table_after("Distance from the optimal limits", tmp_path)
    assert distances == [["Buffer-v0", "2.00"], ["AgeReplacement-v0", "40.00"]]
    assert [row[-3:] for row in table_after("Buffer-v0 paper", tmp_path)] == [
        ["2.00%", "2.00", "33%"],
        ["-"] * 3,
    ]


@pytest.mark.parametrize("scores", [(0, 1), (1, 1), (-300, 0.5), (0.9999, 1.02), (-np.inf, 0.3)])
def test_scores_stay_inside_their_chart_and_a_better_one_is_higher(scores):
    runs = [result("a", budget, "Buffer", 0.5) for budget in (10, 1000)]
    for run, score in zip(runs, scores, strict=True):
        run.value = 10 * score - 20
    chart = charts.score_by_budget(Report(runs).benchmark)
    (_, first, _), (_, second, _) = sorted(chart.lines[0].marks)
    assert charts.TOP <= second <= first <= charts.BOTTOM and (second < first) == (scores[0] < scores[1])


def test_each_run_has_one_file_whichever_name_it_got(tmp_path):
    stored(tmp_path, [result("a", budget, "Buffer", 0.5) for budget in (100, 1000)])
    plain, longer = sorted(tmp_path.rglob("*.json"), key=lambda path: len(path.name))
    assert (plain.name, longer.name) == ("seed-0.json", "seed-0-steps-1000.json")
    plain.unlink()
    assert [run.budget for run in store.read_runs(tmp_path)] == [1000]
    plain.write_bytes(longer.read_bytes())
    with pytest.raises(ValueError, match="holds the run that belongs in"):
        store.read_runs(tmp_path)
