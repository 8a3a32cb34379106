"""Make the published results in leaderboard/. `make leaderboard` runs this, and does only what is missing.

`python -m benchmarks.publish ppo large` does only those jobs. A run on the suite is redone if its settings or
its trainer's file have changed.
"""

import argparse
import gzip
from pathlib import Path

import pm_agents
from benchmarks.pictures import kept_in_git
from pm_agents.learning.records import read_record, to_json, write_record
from pm_agents.ranking.reporting.figures import published_path
from pm_agents.ranking.reporting.files import LINK_TO_HTML
from pm_agents.ranking.results import finished
from pm_agents.ranking.running import store
from pm_agents.ranking.suites import BENCHMARKS
from pm_agents.ranking.suites.benchmark import BUDGET, STANDARD_BUDGETS
from pm_agents.ranking.suites.fleet import FleetBenchmark
from pm_agents.ranking.suites.offline import OfflineLearning, OffPolicyEvaluation
from pm_envs.files.writing import write_atomically

FOLDER = Path(__file__).parents[1] / "leaderboard"
SMALL_BUDGETS = [budget for budget in STANDARD_BUDGETS if budget < BUDGET]
SEEDS_AND_BUDGETS = {
    **dict.fromkeys(("ppo", "dqn", "tabular"), ((1, [BUDGET]), (3, SMALL_BUDGETS))),
    **dict.fromkeys(("sb3_ppo", "sb3_dqn"), ((1, SMALL_BUDGETS),)),
    "baselines": ((1, [BUDGET]),),
}
OTHER_SUITES = {
    OfflineLearning.name: OfflineLearning.usual_entrants,
    OffPolicyEvaluation.name: OffPolicyEvaluation.usual_entrants,
    FleetBenchmark.name: (*FleetBenchmark.usual_entrants, "baselines"),
}
LARGE = {
    "ClusterTool-v1": {},
    "ClusterToolShifts-v1": {},
    "HiddenClusterTool-v1": {},
    "SerialClusterTool": {},
    "ProductMix": {},
    "CyclePlanning": {},
    "TaskScheduling": {"scoring_instances": 256},
}
WITH_SYMBOLS = {name: {"observation": "symbols"} for name in ("HiddenChamber", "HiddenClusterTool-v1")}
LEADERBOARDS = {"large": (LARGE, ["ppo", "dqn"], 2), "symbols": (WITH_SYMBOLS, ["recurrent_ppo"], 1)}


def show(done: int, total: int, run: dict | None) -> None:
    """Print which run has ended."""
    if run is not None:
        words = [run[name] for name in ("env", "instance", "entrant", "budget", "status") if run[name]]
        print(f"[{done}/{total}]", *words, flush=True)


def shrink_results(folder: Path) -> None:
    """Leave out of each result on a suite the parameters that the suite has, and the arrays of its limits."""
    for result in finished(store.read_runs(folder)):
        path = store.path_of(folder, result)
        frozen = BENCHMARKS[result.suite].all_instances()[result.label].parameters
        record = read_record(path)
        shared = [name for name, value in result.parameters.items() if frozen.get(name) == value]
        record["parameters"] = {
            name: value for name, value in result.parameters.items() if name not in shared
        }
        record[store.SUITES_PARAMETERS] = shared
        if limits := record.get("control_limits"):
            record["control_limits"] = {
                name: each for name, each in limits.items() if isinstance(each, float)
            }
        if record != read_record(path):
            write_record(path, record, overwrite=True)


def remove_what_the_site_builds(folder: Path) -> None:
    """Delete the HTML, the link to it, and the pictures that `make docs` draws again or does without."""
    for path in {folder / "report.html", *folder.rglob("*.png")} - kept_in_git(folder):
        path.unlink(missing_ok=True)
    text = (folder / "report.md").read_text("utf-8")
    write_atomically(folder / "report.md", text.replace(f"{LINK_TO_HTML}\n\n", ""), overwrite=True)


def publish_entrant(entrant: str, workers: int | None) -> list:
    """Run an entrant on pm60-v1, and return the failed runs."""
    folder = FOLDER / "benchmark"
    options = {"beside": [], "out": folder, "workers": workers, "overwrite": True, "progress": show}
    for seeds, budgets in SEEDS_AND_BUDGETS[entrant]:
        report = pm_agents.benchmark(entrant, seeds=seeds, steps=budgets, **options)
    return put_into_package(folder, report)


def publish_suite(suite: str, workers: int | None) -> list:
    """Run the entrants of one of the `OTHER_SUITES` with one seed, and return the failed runs."""
    options = {"beside": [], "out": FOLDER / suite, "workers": workers, "overwrite": True, "progress": show}
    return put_into_package(FOLDER / suite, pm_agents.benchmark(OTHER_SUITES[suite], suite=suite, **options))


def put_into_package(folder: Path, report: dict) -> list:
    """Ship the figures of a suite's report, make its folder small, and return the failed runs."""
    shrink_results(folder)
    remove_what_the_site_builds(folder)
    figures = {name: report["benchmark"][name] for name in ("suite", "runs")}
    content = gzip.compress(to_json({"benchmark": figures}).encode(), mtime=0)
    write_atomically(published_path(figures["suite"]), content, overwrite=True)
    return report["failed"]


def publish_leaderboard(name: str, workers: int | None) -> list:
    """Fill one of the `LEADERBOARDS`, and return the failed runs."""
    envs, entrants, seeds = LEADERBOARDS[name]
    options = {"seeds": seeds, "out": FOLDER / name, "workers": workers, "progress": show}
    report = pm_agents.leaderboard(envs, [*entrants, "baselines"], **options)
    remove_what_the_site_builds(FOLDER / name)
    return report["failed"]


def main() -> None:
    """Do the jobs that the command line names, or all, and stop at one that leaves a failed run."""
    jobs = {
        **dict.fromkeys(SEEDS_AND_BUDGETS, publish_entrant),
        **dict.fromkeys(OTHER_SUITES, publish_suite),
        **dict.fromkeys(LEADERBOARDS, publish_leaderboard),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(jobs), help=f"Some of {', '.join(jobs)}.")
    parser.add_argument("--workers", type=int, help="Runs at a time. By default, one a core.")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.jobs if name not in jobs]:
        parser.error(f"unknown job {unknown[0]!r}; choose from {', '.join(jobs)}")
    for name in arguments.jobs:
        if failed := jobs[name](name, arguments.workers):
            raise SystemExit(f"{len(failed)} of the runs have failed, and the first is {failed[0]}")


if __name__ == "__main__":
    main()
