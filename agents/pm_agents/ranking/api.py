"""`leaderboard` and `benchmark`, which differ only in their suite."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pm_agents.ranking.entrants import BASELINES, Entry, parse_entrants
from pm_agents.ranking.options import Options, Progress, checked_seeds
from pm_agents.ranking.reporting.figures import PUBLISHED, Beside, Folder, figures_beside
from pm_agents.ranking.reporting.files import REPORT_FILES, write_reports
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.reporting.suite_rankings import require_distinct_names
from pm_agents.ranking.running import store
from pm_agents.ranking.running.runner import fill
from pm_agents.ranking.suites import Benchmark, Leaderboard, Suite, benchmark_named


def leaderboard(
    envs: str | Iterable[str] | Mapping[str, Mapping[str, Any]] = "Buffer-v0",
    entrants: Entry | Iterable[Entry] | Mapping[str, Entry] = ("ppo", "dqn", BASELINES),
    *,
    seeds: int | Iterable[int] = 3,
    steps: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    out: Folder = "runs/leaderboard",
    workers: int | None = None,
    ray: bool | str = False,
    timeout: float = 3600,
    save_agents: bool = False,
    overwrite: bool = False,
    report_only: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run each entrant on each environment with each seed, and report on all the runs in a folder.

    Runs that the folder already holds are not repeated. A run that fails is listed, and the others go on.

    Args:
        envs: Ids, "all", or a mapping from ids to their own parameters.
        entrants: Each is an algorithm, one of the rivals "tabular", "sb3_ppo" and "sb3_dqn", a built-in
            policy, "baselines" for all of those, or a trainer or a policy of your own, as a function or as
            `module:function`. To name one, put `NAME=` in front, or give a mapping from names.
        seeds: The seeds of each entrant that learns, or their number.
        steps: The environment steps of each training. By default, each entrant has its own number.
        parameters: Changed parameters of every environment.
        out: The folder for the results and the reports.
        workers: How many runs go at a time. By default, one for each core.
        ray: True to run on a Ray instance of this call's own, or the address of a Ray cluster.
        timeout: The seconds after which a run has failed.
        save_agents: Whether to keep the agents that our algorithms train.
        overwrite: Whether to redo stored runs that differ in settings, parameters or code, or are damaged.
        report_only: Whether to run nothing, and only write the reports.
        progress: Called with the number of runs done, the number to do, and the latest result. The first
            call comes before any run, with None for the result.

    Returns:
        What `report.json` holds.

    Raises:
        ValueError: If an argument is wrong, or a stored run is damaged or conflicts with what is asked for.
        FileExistsError: If `out` holds reports that are not a leaderboard's, and `overwrite` is not set.

    Example:
        .. code-block:: python

            report = pm_agents.leaderboard(["Buffer-v0", "Inventory-v0"], ["ppo", "baselines"], out="board")
            print(report["rankings"][0]["entrants"][0]["entrant"])
    """
    options = Options(Path(out), workers, ray, timeout, save_agents, overwrite, report_only, progress)
    return rank(Leaderboard(steps, envs, parameters), entrants, seeds, options).as_record()


def benchmark(
    entrants: Entry | Iterable[Entry] | Mapping[str, Entry] | None = None,
    *,
    suite: str = Benchmark.name,
    seeds: int | Iterable[int] = 1,
    steps: int | Iterable[int] | None = None,
    quick: bool = False,
    envs: str | Iterable[str] | None = None,
    instances: str | Iterable[str] | None = None,
    beside: Folder | Iterable[Folder] = PUBLISHED,
    out: Folder | None = None,
    workers: int | None = None,
    ray: bool | str = False,
    timeout: float = 3600,
    save_agents: bool = False,
    overwrite: bool = False,
    report_only: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run entrants on the instances of a frozen suite, and rank them beside the published results.

    The environments count each run's steps, and a run that passes its budget by more than 2% fails. An
    entrant that calls a solver or sets a state is listed apart. Runs that the folder holds are not repeated.

    Args:
        entrants: As in `leaderboard`. Our algorithms run with their standard setting. The default is "ppo"
            and "dqn", or the reference entrants of an offline suite.
        suite: "pm60-v1". On "pm60-offline-v1" an entrant learns from a log, and on "pm60-ope-v1" it estimates
            policies' values from one. There, a budget is the size of the log, and the default is all sizes.
            On "fleet20-v1" a budget counts machine-steps, and the default is ten million.
        seeds: The seeds of each entrant that learns, or their number.
        steps: The budget, or a list of budgets, each of which gets runs of its own. The standard ones are
            10,000, 100,000 and 2,000,000. The default is the last, or 100,000 with `quick`.
        quick: Whether to try only one drawn instance of each of six families.
        envs: The ids of the families to run, if not all. "finite" and "hidden" stand for all such families,
            and "exact" and "bound" for the two parts of "fleet20-v1".
        instances: The instances to run, if not all, as in "Buffer/paper". A name without its family, such as
            "paper", holds for each family that has it.
        beside: Whose results to show too: "published" for ours at the folder's budgets, the folder of
            another benchmark, or a list of those, which may be empty.
        out: The folder for the results and the reports. By default runs/benchmark or runs/benchmark-quick,
            with another suite's name in place of `benchmark`.
        workers: As in `leaderboard`.
        ray: As in `leaderboard`.
        timeout: As in `leaderboard`.
        save_agents: As in `leaderboard`.
        overwrite: As in `leaderboard`.
        report_only: As in `leaderboard`.
        progress: As in `leaderboard`.

    Returns:
        What `report.json` holds. Its `benchmark` has all `runs`, their rankings `by_budget`, and a `ranking`
        and `families` with each entrant at its largest budget.

    Raises:
        ValueError: If an argument is wrong, or a stored run is damaged or conflicts with what is asked for.
        FileExistsError: If `out` holds reports that are not ours, and `overwrite` is not set.

    Example:
        .. code-block:: python

            report = pm_agents.benchmark("mine:train", quick=True)
            for line in report["benchmark"]["ranking"]:
                print(line["entrant"], line["iqm"])
    """
    chosen = benchmark_named(suite)(steps, quick, envs, instances)
    entrants = chosen.usual_entrants if entrants is None else entrants
    folder = benchmark_folder(out, suite, quick)
    options = Options(folder, workers, ray, timeout, save_agents, overwrite, report_only, progress)
    return rank(chosen, entrants, seeds, options, beside).as_record()


def benchmark_folder(out: Folder | None, suite: str, quick: bool) -> Path:
    """Where a benchmark goes. A quick one has other instances, so it has a folder of its own."""
    name = "benchmark" if suite == Benchmark.name else suite
    return Path("runs", f"{name}-quick" if quick else name) if out is None else Path(out)


def rank(
    suite: Suite,
    entrants: Entry | Iterable[Entry] | Mapping[str, Entry],
    seeds: int | Iterable[int],
    options: Options,
    beside: Folder | Iterable[Folder] = (),
) -> Report:
    """Do the missing runs on a suite, and report on all that the folder holds."""
    folder, others = options.out, figures_beside(suite.name, beside) if suite.name else Beside()
    if not options.report_only:
        existing = [folder / name for name in REPORT_FILES if (folder / name).exists()]
        if existing and not options.overwrite and not (folder / store.RESULTS).is_dir():  # So it is not ours.
            raise FileExistsError(f"{existing[0]} exists; choose another folder, or ask to overwrite it")
        check = partial(require_distinct_names, others=others.at())
        fill(suite, parse_entrants(entrants), checked_seeds(seeds), options, check)
    elif suite.name:
        store.require_suite(folder, store.read_runs(folder), suite.name)
    return write_reports(folder, others)
