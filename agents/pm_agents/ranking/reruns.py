"""What a command still has to do in a folder that holds runs.

A stored run can differ from what is asked for now in two ways. It is in conflict if other parameters or
settings are asked for: a report must never mix those. It is stale if the same is asked for, but the defaults
or the user's code have changed since: that may be harmless, so it only gets a warning.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pm_agents.learning.records import plain
from pm_agents.learning.settings import Settings, earlier_standard_settings
from pm_agents.ranking import store
from pm_agents.ranking.entrants import Run
from pm_agents.ranking.planning import differing_parameters
from pm_agents.ranking.rules import steps_within
from pm_agents.ranking.store import Record, problem_of
from pm_envs.core.parameters import Notice
from pm_envs.registry import system_class

LONGEST_SHOWN_VALUES = 80


def with_stored_settings(runs: Sequence[Run], stored: Sequence[Record], steps: int | None) -> list[Run]:
    """Let an algorithm go on with the settings of its stored runs, where its tuned ones have changed since.

    Args:
        runs: All that are asked for, with today's tuned settings.
        stored: The runs that the folder holds.
        steps: The steps of each training, if the user gave them. They are the only setting that a user gives.
    """
    stored_settings = {
        (problem_of(record), record["entrant"], record["source"]): record["settings"]
        for record in stored
        if record["kind"] == "algorithm" and record["status"] == "done"
    }
    finished = {store.path_of(Path(), record) for record in stored if record["status"] == "done"}
    continued, changed = [], set()
    for run in runs:
        settings = stored_settings.get((problem_of(vars(run)), run.entrant, run.source), run.settings)
        if any(settings.get(name) != value for name, value in run.settings.items() if name != "steps"):
            if store.path_of(Path(), vars(run)) not in finished:  # Only a new run could be taken for today's.
                changed.add(f"the tuned settings of {run.source} on {store.short(run.env)} have changed")
            given = {} if steps is None or run.suite else {"steps": steps}  # A budget is compared by itself.
            run = replace(run, settings=settings | given)
        continued.append(run)
    for cause in sorted(changed):
        advice = "those of the stored runs are kept, unless you overwrite them"
        warnings.warn(f"{cause}; {advice}", Notice, stacklevel=3)
    return continued


def with_one_standard(runs: Sequence[Run], stored: Sequence[Record], overwrite: bool) -> list[Run]:
    """On a suite, give an algorithm's new instances the standard setting that its stored runs had.

    Args:
        runs: All that are asked for, with today's standard settings.
        stored: The runs that the folder holds.
        overwrite: Whether the runs that are asked for may be done anew. Then only the others count.
    """
    replaced = {store.path_of(Path(), vars(run)) for run in runs if overwrite}
    finished = {store.path_of(Path(), record): record for record in stored if record["status"] == "done"}
    kept = {path: record for path, record in finished.items() if path not in replaced}
    # An entrant has one setting, so one of its runs tells which.
    examples = {(record["entrant"], record["source"]): record for record in kept.values()}
    releases = {entrant: _release_of(record) for entrant, record in examples.items()}
    continued, changed = [], set()
    for run in runs:
        release = releases.get((run.entrant, run.source))
        if release is not None and run.budget is not None:
            settings = _earlier_standards(vars(run))[release]
            settings = settings.replace(steps=steps_within(run.budget, settings))
            run = replace(run, settings=plain(settings.model_dump()))
            if store.path_of(Path(), vars(run)) not in kept:
                changed.add(run.source)
        continued.append(run)
    for algo in sorted(changed):
        advice = "that of the stored runs is kept, unless you overwrite all of them"
        warnings.warn(f"the standard setting of {algo} has changed; {advice}", Notice, stacklevel=3)
    return continued


def _release_of(record: Record) -> int | None:
    """Which of the earlier standard settings a stored run has, or None if it has none of them."""
    for release, settings in enumerate(_earlier_standards(record)):
        if plain(settings.model_dump()) | {"steps": record["settings"].get("steps")} == record["settings"]:
            return release
    return None


def _earlier_standards(run: Record) -> list[Settings]:
    if run["kind"] != "algorithm" or run.get("suite") is None:
        return []
    return earlier_standard_settings(system_class(run["env"]).checked(run["parameters"]), run["source"])


def runs_to_do(folder: Path, runs: Sequence[Run], stored: Sequence[Record], overwrite: bool) -> list[Run]:
    """Return the runs that are missing or have failed.

    Args:
        folder: The leaderboard's folder.
        runs: All that are asked for.
        stored: The runs that the folder holds.
        overwrite: Whether to delete the stored runs that are stale or in conflict, and do them anew.

    Raises:
        ValueError: If a stored run is in conflict, and is not to be done anew.
    """
    asked_of_env = {problem_of(vars(run)): run for run in runs}
    asked_of_entrant = {(problem_of(vars(run)), run.entrant): run for run in runs}
    _require_one_setting(folder, runs, stored)
    asked_paths = {store.path_of(folder, vars(run)) for run in runs}
    outdated, stale_causes = [], set()
    for record in stored:
        problem = problem_of(record)
        if problem not in asked_of_env:
            continue
        of_env, of_entrant = asked_of_env[problem], asked_of_entrant.get((problem, record["entrant"]))
        path = store.path_of(folder, record)
        if record["status"] == "failed":
            # A function that could not be imported was taken for a trainer, and may prove to be a policy.
            if of_entrant and of_entrant.kind != record["kind"]:
                outdated.append(record)
        elif conflict := _conflict(record, of_env, of_entrant):
            if path not in asked_paths:
                advice = "it is not among the runs asked for, so delete it or choose another folder"
                raise ValueError(f"{path} was run with {conflict}; {advice}")
            if not overwrite:
                raise ValueError(f"{path} was run with {conflict}; choose another folder, or --overwrite")
            outdated.append(record)
        elif cause := _why_stale(record, of_env, of_entrant):
            if overwrite and path in asked_paths:
                outdated.append(record)
            else:
                stale_causes.add(cause)

    for cause in sorted(stale_causes):
        warnings.warn(f"{cause} since the stored runs; overwrite them to run them anew", Notice, stacklevel=3)
    for record in outdated:  # All at once, so that a stop half way leaves no mix of old and new.
        store.remove(folder, record)
    return [run for run in runs if not store.is_done(folder, vars(run))]


def _require_one_setting(folder: Path, runs: Sequence[Run], stored: Sequence[Record]) -> None:
    """On a suite, refuse to give a name's other instances to another function or another budget."""
    asked = {run.entrant: run for run in runs if run.suite and (run.kind == "algorithm" or run.code)}
    asked_paths = {store.path_of(folder, vars(run)) for run in runs}
    for record in stored:
        run, path = asked.get(record["entrant"]), store.path_of(folder, record)
        if run is None or record["status"] == "failed" or path in asked_paths:
            continue
        for name in ("source", "budget"):
            if record[name] != vars(run)[name]:
                difference = _difference_in_words(name, record, vars(run))
                raise ValueError(f"{path} was run with {difference}; choose another folder or another name")


def _why_stale(record: Record, of_env: Run, of_entrant: Run | None) -> str | None:
    if record["system"] != of_env.system:
        return f"the default parameters of {store.short(record['env'])} have changed"
    if of_entrant and of_entrant.code and of_entrant.code != record.get("code"):
        return f"the file of {of_entrant.source} has changed"
    return None


def _conflict(record: Record, of_env: Run, of_entrant: Run | None) -> str | None:
    """The first value in which a stored run differs from what is asked of its environment and its entrant."""
    if names := differing_parameters(record["parameters"], of_env.parameters):
        return _difference_in_words(names[0], record["parameters"], of_env.parameters)
    return None if of_entrant is None else _conflict_of_entrant(record, of_entrant)


def _conflict_of_entrant(record: Record, run: Run) -> str | None:
    pairs: list[tuple[Record, Record]] = [({"source": record["source"]}, {"source": run.source})]
    # A built-in policy has no settings, and nothing is known of a function that could not be imported.
    if run.kind == "algorithm" or run.code:
        pairs.append(({"kind": record["kind"]}, {"kind": run.kind}))
        pairs.append(({"budget": record.get("budget")}, {"budget": run.budget}))
        pairs.append((record["settings"], run.settings))
    for old, new in pairs:
        for name in old | new:
            if old.get(name) != new.get(name):
                return _difference_in_words(name, old, new)
    return None


def _difference_in_words(name: str, old: Record, new: Record) -> str:
    old_text, new_text = (repr(values[name]) if name in values else "default" for values in (old, new))
    if len(old_text + new_text) > LONGEST_SHOWN_VALUES:
        return f"another value of {name}"
    return f"{name}={old_text}, not {new_text}"
