"""Do the missing runs, store each as it ends, and write the report."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from pm_agents.ranking import planning, store
from pm_agents.ranking.entrants import BASELINES, Entry, Run, parse_entrants
from pm_agents.ranking.pool import Job, LocalPool
from pm_agents.ranking.ray_pool import OWN, RayPool, require_ray
from pm_agents.ranking.reports import write_reports
from pm_agents.ranking.store import Record
from pm_envs.registry import ENV_IDS, full_id

DEFAULT_OUT = "runs/leaderboard"
Progress = Callable[[int, int, Record | None], None]
"""Called with the runs done, the runs to do and the latest result: first with none, then after each run."""


def leaderboard(
    envs: str | Iterable[str] | Mapping[str, Mapping[str, Any]] = "Buffer-v0",
    entrants: Entry | Iterable[Entry] | Mapping[str, Entry] = ("ppo", "dqn", BASELINES),
    *,
    seeds: int | Iterable[int] = 3,
    steps: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] = DEFAULT_OUT,
    workers: int | None = None,
    ray: bool | str = False,
    timeout: float = 3600,
    save_agents: bool = False,
    overwrite: bool = False,
    report_only: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run each entrant on each environment with each seed, and report on all the runs in the folder `out`.

    `envs` are ids, "all", or a mapping from ids to their own parameters; `parameters` apply to each of them.
    An entrant is an algorithm, a built-in policy, "baselines" for all of those, or `[NAME=]module:function`.
    Stored runs are not repeated; `overwrite` replaces those that were run with other settings or code.
    `ray` is True for a Ray instance of its own, or a cluster's address. Returns what `report.json` holds.
    """
    folder = Path(out)
    if not report_only:
        chosen, field = _envs(envs, parameters or {}), parse_entrants(entrants)
        seeds = _seeds(seeds)
        steps = None if steps is None else _whole("steps", steps, 1, 10**15)
        workers = None if workers is None else _whole("workers", workers, 1, 4096)
        if not (isinstance(timeout, Real) and 0 < timeout <= math.inf):
            raise ValueError(f"timeout: must be a number of seconds above 0, got {timeout!r}")
        if not isinstance(ray, bool | str) or ray == "":
            raise ValueError(f"ray: must be True, False or a cluster's address, got {ray!r}")
        if ray:
            require_ray()
        stored = store.read_runs(folder)
        with ExitStack() as stack:
            pool: Any = stack.enter_context(closing(LocalPool(workers, timeout)))
            runs = planning.plan(chosen, field, seeds, steps, stored, pool)
            _claim(folder, overwrite)
            runs = planning.missing(folder, runs, stored, overwrite)
            if ray and runs:
                pool.close()
                address, ship = OWN if ray is True else ray, any(":" in run.source for run in runs)
                pool = stack.enter_context(closing(RayPool(address, workers, timeout, ship, folder)))
            if progress:
                progress(0, len(runs), None)
            for done, (job, answer) in enumerate(pool.map(_jobs(folder, runs, save_agents)), 1):
                record = job.arguments["run"] | {"status": "failed" if "error" in answer else "done"} | answer
                store.save(folder, record)
                if progress:
                    progress(done, len(runs), record)
    return write_reports(folder)


def _claim(folder: Path, overwrite: bool) -> None:
    """Make the folder, unless a report that is not ours would be lost there."""
    if not (folder / "results").is_dir() and not overwrite:
        for ending in ("md", "csv", "json", "html"):
            if (path := folder / f"report.{ending}").exists():
                raise FileExistsError(f"{path} exists; choose another folder, or ask to overwrite it")
    (folder / "results").mkdir(parents=True, exist_ok=True)
    if not os.access(folder / "results", os.W_OK):
        raise PermissionError(f"{folder} is not writable")


def _jobs(folder: Path, runs: Sequence[Run], save_agents: bool) -> Iterator[Job]:
    lowest: dict[tuple[str, str], int] = {}
    done = [record for record in store.read_runs(folder) if record["status"] == "done"]
    for fields in [*done, *map(vars, runs)]:
        key, seed = (fields["env"], fields["entrant"]), fields["seed"] or 0
        lowest[key] = min(seed, lowest.get(key, seed))
    for run in runs:
        if not store.is_done(folder, vars(run)):  # Another command may be filling the same folder.
            draw = (run.seed or 0) == lowest[run.env, run.entrant]
            arguments = {"run": vars(run), "draw": draw, "save_agent": save_agents}
            yield Job("perform", arguments, run.source if ":" in run.source else None)


def _envs(envs: Any, shared: Mapping[str, Any]) -> planning.Envs:
    if not isinstance(envs, Mapping):
        envs = {name: {} for name in ([envs] if isinstance(envs, str) else envs)}
    changes: dict[str, Record] = {}
    for name, own in envs.items():
        if not isinstance(name, str):
            raise ValueError(f"envs: must be ids such as 'Buffer-v0', got {name!r}")
        for env in ENV_IDS if name == "all" else [full_id(name)]:
            changes[env] = changes.get(env, dict(shared)) | dict(own)
    if not changes:
        raise ValueError("envs: must name at least one, got none")
    chosen = {}
    for env, values in changes.items():
        try:
            chosen[env] = planning.changed(env, values)
        except ValueError as error:
            raise ValueError(f"{store.short(env)}: {error}") from None
    return chosen


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        return list(range(_whole("seeds", seeds, 1, 10_000)))
    chosen = sorted({_whole("seeds", seed, 0, 2**32 - 1) for seed in seeds})
    if not chosen:
        raise ValueError("seeds: must be a count or a list of seeds, got an empty list")
    return chosen


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name}: must be a whole number from {least} to {most:,}, got {value!r}")
    return int(value)
