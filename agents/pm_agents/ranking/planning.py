"""From what is asked to the runs that are missing."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pm_agents.learning.records import plain
from pm_agents.learning.settings import ALGORITHMS, settings_for
from pm_agents.ranking import store
from pm_agents.ranking.entrants import BASELINES, Entrant, Run, distinct
from pm_agents.ranking.pool import Job, LocalPool
from pm_agents.ranking.store import Record
from pm_envs.core.parameters import Notice, unknown
from pm_envs.registry import make_parameters

Envs = Mapping[str, dict[str, Any]]
"""Full ids, each with its changed parameters."""


def changed(env: str, given: Mapping[str, Any]) -> Record:
    """The checked parameters that are not at their defaults, so that one system has one description."""
    full, defaults = make_parameters(env, given), make_parameters(env, {})
    few = {name: value for name, value in full.items() if value != defaults[name]}
    with suppress(ValueError):
        if make_parameters(env, few) == full:
            return few
    return full  # One default depends on another parameter.


def _digest(env: str, parameters: Record) -> str:
    # Rounded, because a computed default can differ in its last digit between machines.
    values = json.loads(json.dumps(make_parameters(env, parameters)), parse_float=lambda x: f"{float(x):.9g}")
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def plan(
    envs: Envs,
    entrants: Sequence[Entrant],
    seeds: Sequence[int],
    steps: int | None,
    stored: Sequence[Record],
    pool: LocalPool,
) -> list[Run]:
    """Every run that is asked for, in an order that lets workers reuse what they have solved."""
    built_in = _baselines(envs, stored, pool) if any(e.kind == "baseline" for e in entrants) else {}
    known = dict.fromkeys([*ALGORITHMS, BASELINES, *(name for names in built_in.values() for name in names)])
    for entrant in entrants:
        if entrant.kind == "baseline" and entrant.source not in known:
            raise unknown("entrant", entrant.source, [*known, "module:function"])
    functions = _functions([entrant.source for entrant in entrants if entrant.kind == "trainer"], pool)

    runs: list[Run] = []
    for env, parameters in envs.items():
        common: Record = {"env": env, "parameters": parameters, "system": _digest(env, parameters)}
        for entrant in _present(entrants, built_in.get(env, [])):
            fields: Record = {"entrant": entrant.name, "kind": entrant.kind, "source": entrant.source}
            settings = {} if steps is None else {"steps": steps}
            if entrant.kind == "algorithm":
                settings = _settings(env, parameters, entrant.source, settings)
            elif entrant.kind == "baseline":
                settings = {}
            elif "error" not in (function := functions[entrant.source]):
                fields |= {"kind": function["kind"], "code": function["code"]}
                settings = settings if function["kind"] == "trainer" and function["takes_steps"] else {}
            for seed in seeds if fields["kind"] in ("algorithm", "trainer") else [None]:
                runs.append(Run(**common, **fields, seed=seed, settings=settings))
    return sorted(runs, key=lambda run: run.source if ":" in run.source else "")


def _present(entrants: Sequence[Entrant], built_in: list[str]) -> list[Entrant]:
    present: list[Entrant] = []
    for entrant in entrants:
        if entrant.source == BASELINES:
            present += [Entrant(name, name, "baseline") for name in built_in]
        elif entrant.kind != "baseline" or entrant.source in built_in:
            present.append(entrant)
    return distinct(present)


def _settings(env: str, parameters: Record, algo: str, changes: Record) -> Record:
    """Fixed here, so that every worker trains with the same ones."""
    return plain(settings_for(env, parameters, algo, changes).model_dump())


def _baselines(envs: Envs, stored: Sequence[Record], pool: LocalPool) -> dict[str, list[str]]:
    """The names of the built-in policies. Finding them can take a search, so stored runs are asked first."""
    names = {
        record["env"]: record["baselines"]
        for record in stored
        if "baselines" in record and record["parameters"] == envs.get(record["env"])
    }
    jobs = [Job("list_policies", {"env": env, "parameters": envs[env]}) for env in envs if env not in names]
    for job, answer in pool.map(jobs):
        if "error" in answer:
            raise ValueError(f"{job.arguments['env']}: cannot find its built-in policies: {answer['error']}")
        names[job.arguments["env"]] = answer["names"]
    return {env: names[env] for env in envs}


def _functions(sources: Sequence[str], pool: LocalPool) -> dict[str, Record]:
    found = {}
    jobs = [Job("describe", {"source": name}, name.partition(":")[0]) for name in sorted(set(sources))]
    for job, answer in pool.map(jobs):
        if "refusal" in answer:
            raise ValueError(f"entrants: {answer['refusal']}")
        found[job.arguments["source"]] = answer
    return found


def missing(folder: Path, runs: Sequence[Run], stored: Sequence[Record], overwrite: bool) -> list[Run]:
    """The runs to do. Stored ones that do not fit them are refused or, if that is asked for, removed."""
    by_env = {run.env: run for run in runs}
    by_entrant = {(run.env, run.entrant): run for run in runs}
    paths = {store.path_of(folder, vars(run)) for run in runs}
    outdated, edited = [], set()
    for record in stored:
        if record["env"] not in by_env:
            continue
        path, run = store.path_of(folder, record), by_entrant.get((record["env"], record["entrant"]))
        if record["status"] == "failed":
            # A function that could not be imported was taken for a trainer, and may prove to be a policy.
            outdated += [record] if run and run.kind != record["kind"] else []
        elif difference := _difference(record, by_env[record["env"]].parameters, run):
            if path not in paths:
                advice = "it is not among the runs asked for, so delete it or choose another folder"
                raise ValueError(f"{path} was run with {difference}; {advice}")
            if not overwrite:
                raise ValueError(f"{path} was run with {difference}; choose another folder, or --overwrite")
            outdated.append(record)
        elif change := _change(record, by_env[record["env"]].system, run):
            if overwrite and path in paths:
                outdated.append(record)
            else:
                edited.add(change)
    for change in sorted(edited):
        warnings.warn(
            f"{change} since the stored runs; overwrite them to run them anew", Notice, stacklevel=3
        )
    for record in outdated:  # At once, so that a stop half way leaves no mix of old and new.
        store.remove(folder, record)
    return [run for run in runs if not store.is_done(folder, vars(run))]


def _change(record: Record, system: str, run: Run | None) -> str | None:
    """What may have made a run stale, although the same is asked for."""
    if record["system"] != system:
        return f"the default parameters of {store.short(record['env'])} have changed"
    if run and run.code and run.code != record.get("code"):
        return f"the file of {run.source} has changed"
    return None


def _difference(record: Record, parameters: Record, run: Run | None) -> str | None:
    pairs = [(record["parameters"], parameters)]
    if run is not None:
        pairs.append(({"source": record["source"]}, {"source": run.source}))
        if run.kind == "algorithm" or run.code:  # Else nothing is known of it, or it has no settings.
            pairs += [({"kind": record["kind"]}, {"kind": run.kind}), (record["settings"], run.settings)]
    for old, new in pairs:
        for name in old | new:
            if old.get(name) != new.get(name):
                texts = [repr(values[name]) if name in values else "default" for values in (old, new)]
                return (
                    f"another value of {name}"
                    if len("".join(texts)) > 80
                    else f"{name}={texts[0]}, not {texts[1]}"
                )
    return None
