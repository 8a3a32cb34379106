"""The benchmark: the leaderboard's machinery on a frozen suite, with one setting and a counted budget."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pm_agents.ranking import arguments, standings, store, suite
from pm_agents.ranking.entrants import Entry, parse_entrants
from pm_agents.ranking.planning import Problem, changed_parameters
from pm_agents.ranking.reports import write_reports
from pm_agents.ranking.runner import Execution, Progress, fill

Folder = str | os.PathLike[str]

USUAL_FOLDER, QUICK_FOLDER = Path("runs/benchmark"), Path("runs/benchmark-quick")


def benchmark(
    entrants: Entry | Iterable[Entry] | Mapping[str, Entry] = ("ppo", "dqn"),
    *,
    seeds: int | Iterable[int] = 1,
    steps: int | None = None,
    quick: bool = False,
    envs: str | Iterable[str] | None = None,
    beside: Folder | Iterable[Folder] = standings.PUBLISHED,
    out: Folder | None = None,
    workers: int | None = None,
    ray: bool | str = False,
    timeout: float = 3600,
    save_agents: bool = False,
    overwrite: bool = False,
    report_only: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run entrants on the 60 instances of the standard suite, and rank them beside the published results.

    The environments count each run's steps, and a run that passes its budget by more than 2% fails. An
    entrant that calls a solver or sets a state is listed apart. Runs that the folder holds are not repeated.

    Args:
        entrants: As in `leaderboard`. Our algorithms run with their standard setting.
        seeds: The seeds of each entrant that learns, or their number.
        steps: The budget of each run. By default 2,000,000, or 100,000 with `quick`.
        quick: Whether to try only one drawn instance of each of six families.
        envs: The ids of the families to run, if not all.
        beside: Whose results to show too: "published" for ours, the folder of another benchmark, or a list
            of those, which may be empty.
        out: The folder for the results and the reports. By default runs/benchmark or runs/benchmark-quick.
        workers: As in `leaderboard`.
        ray: As in `leaderboard`.
        timeout: As in `leaderboard`.
        save_agents: As in `leaderboard`.
        overwrite: As in `leaderboard`.
        report_only: As in `leaderboard`.
        progress: As in `leaderboard`.

    Returns:
        What `report.json` holds. Its `benchmark` has the `ranking`, the `families` and all `runs`.

    Raises:
        ValueError: If an argument is wrong, or a stored run is damaged or conflicts with what is asked for.
        FileExistsError: If `out` holds reports that are not ours, and `overwrite` is not set.

    Example:
        .. code-block:: python

            report = pm_agents.benchmark("mine:train", quick=True)
            for line in report["benchmark"]["ranking"]:
                print(line["entrant"], line["iqm"])
    """
    folder = folder_for(out, quick)
    sources = [beside] if isinstance(beside, str | os.PathLike) else beside
    others = [run for source in dict.fromkeys(sources) for run in standings.read_figures(source)]
    if report_only:
        store.require_same_contest(folder, store.read_runs(folder), suite.SUITE)
        return write_reports(folder, others)

    if steps is None:
        steps = suite.EARLY_STEPS if quick else suite.BUDGET
    steps = arguments.checked_whole("steps", steps, 1, arguments.MOST_STEPS)
    problems = [
        Problem(each.env, changed_parameters(each.env, each.parameters), suite.SUITE, each.name)
        for each in suite.instances([envs] if isinstance(envs, str) else envs, quick)
    ]
    execution = Execution.checked(workers, ray, timeout, save_agents, overwrite, progress)
    fill(folder, problems, parse_entrants(entrants), arguments.checked_seeds(seeds), steps, execution)
    return write_reports(folder, others)


def folder_for(out: Folder | None, quick: bool) -> Path:
    """Where a benchmark goes. A quick one has another budget, so it has a folder of its own."""
    if out is not None:
        return Path(out)
    return QUICK_FOLDER if quick else USUAL_FOLDER
