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


def _split_at_commas(given: Any) -> Any:
    if isinstance(given, str | int):
        return [name.strip() for name in str(given).split(",")]
    return given


Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_split_at_commas)]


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
    """Fit an environment's wear or lifetime to a maintenance log.

    Args:
        log: A CSV or xlsx file with a row for each run, PM and failure.
        env: The environment to fit, by its short or full id. Unless given, it follows from the config, or
            else from the log's columns.
        config: A config file with values that a log does not give, such as costs.
        parameters: More such values. They take precedence over the config's.
        **options: Any of the following.

            - `conditions`: the names of the conditions, from new to failed; or how many are hidden.
            - `symbols`: the names of a sensor's symbols, in the order of the columns of `emissions`.
            - `events`: what the log's own words mean, as in `{"corrective": "failure"}`.
            - `ties`: the order of rows that have the same time, `"file"` or `"event"`.
            - `unit`: of ages that come from dates: `"minutes"`, `"hours"` (the default), `"days"` or
              `"weeks"`.
            - `restarts` and `seed`: how many first guesses Baum-Welch starts from, and their seed.
            - `read`: how to read the file, as in `{"sheet": "Log", "columns": {"age": "Hours"}}`.

    Returns:
        All of the environment's parameters, with the origin of each and the standard errors of those fitted.

    Raises:
        ValueError: If the log cannot be read, contradicts itself or does not suit the environment. The
            message names the row and, where an option settles the matter, that option.

    Example:
        ::

            result = fit("lifetimes.csv", parameters={"pm_cost": 200, "cm_cost": 900})
            env = gymnasium.make(result.env, **result.parameters)
    """
    chosen = _Options.checked(options)
    env_id = full_id(env) if env else None
    given = dict(parameters or {})
    records = read_log(Path(log), chosen.read, chosen.events, chosen.ties)
    if config is not None:
        base = load_config(config, env_id, _suitable_env(records))
        env_id, given = base.env, base.merged(given)
    env_id = full_id(env_id or _suitable_env(records))
    fields = system_class(env_id).model_fields
    if unknown_names := given.keys() - fields.keys():
        raise unknown("parameter", min(unknown_names), fields)

    draft = Draft(env_id, given)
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
        raise ValueError(f"env: {env_id} has no wear or lifetime to fit; give its tables in a config file")
    return draft.finish()


def _suitable_env(log: Log) -> str:
    if log.has("condition"):
        return "ClusterTool" if len(operations_of(log).names) > 1 else "Buffer"
    return "HiddenChamber" if log.has("symbol") else "AgeReplacement"
