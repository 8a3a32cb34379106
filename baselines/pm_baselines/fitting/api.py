"""From a log to an environment's parameters."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from pm_baselines.fitting.conditions import fit_chambers, fit_machine, fit_sensed
from pm_baselines.fitting.draft import Draft, Fit
from pm_baselines.fitting.lifetimes import fit_lifetime
from pm_baselines.fitting.log import Log, read_log
from pm_baselines.fitting.steps import operations_of
from pm_envs.config.reader import load_config
from pm_envs.core.parameters import Count, Parameters, Whole, unknown
from pm_envs.files.reading import Reading
from pm_envs.registry import full_id, system_class


def _names(given: Any) -> Any:
    return [name.strip() for name in str(given).split(",")] if isinstance(given, str | int) else given


Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_names)]


class _Options(Parameters):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    conditions: Names = ()
    symbols: Names = ()
    events: dict[str, str] = Field(default_factory=dict)
    ties: Literal["file", "event"] | None = None
    unit: Literal["minutes", "hours", "days", "weeks"] = "hours"
    restarts: Annotated[Count, Field(le=1000)] = 8
    seed: Whole = 0
    read: Reading = Reading()


def fit(
    log: str | os.PathLike[str],
    env: str | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    **options: Any,
) -> Fit:
    """Fit an environment's wear or lifetime to a log. `config` and `parameters` give its other values.

    Unless named, the environment follows from the log's columns. The options are in docs/fitting.md.
    """
    chosen, given = _Options.checked(options), dict(parameters or {})
    env = env and full_id(env)
    records = read_log(Path(log), chosen.read, chosen.events, chosen.ties)
    if config is not None:
        base = load_config(config, env, _suitable_env(records))
        env, given = base.env, base.merged(given)
    env = full_id(env or _suitable_env(records))
    fields = system_class(env).model_fields
    for name in given.keys() - fields.keys():
        raise unknown("parameter", name, fields)

    draft = Draft(env, given)
    draft.figures |= {"rows": len(records.events), "machines": len(records.machines.names)}
    draft.notes.append(f"Fitted to {Path(log).name}.")
    if records.times is None and "lifetime" not in fields:
        draft.notes.append(
            "The log has no time column, so each machine's rows were taken in the file's order."
        )
    if "lifetime" in fields:
        fit_lifetime(draft, records, chosen.unit)
    elif "emissions" in fields:
        fit_sensed(draft, records, chosen.conditions, chosen.symbols, chosen.restarts, chosen.seed)
    elif "operations" in fields:
        fit_chambers(draft, records, chosen.conditions)
    elif "transitions" in fields:
        fit_machine(draft, records, chosen.conditions)
    else:
        raise ValueError(f"env: {env} has no wear or lifetime to fit; give its tables in a config file")
    return draft.finish()


def _suitable_env(log: Log) -> str:
    if log.has("condition"):
        return "ClusterTool" if len(operations_of(log).names) > 1 else "Buffer"
    return "HiddenChamber" if log.has("symbol") else "AgeReplacement"
