"""Parameters as a commented TOML file."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pm_envs.config.annotations import bare_type, entry_type, is_parameter_class
from pm_envs.config.reader import FORMAT_VERSION, alternatives_to
from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Parameters, descriptions
from pm_envs.core.system import System
from pm_envs.files.toml_text import assignment, comment, inline, key
from pm_envs.registry import full_id, make_parameters, system_class

_HELP = (
    "Leave out any value to keep its default. A matrix or a table may be a CSV or xlsx file beside this "
    'one, as in transitions = "wear.csv". A line like "#name = value" is an example: remove the # to use it.'
)
_DURATIONS = (
    "A duration is a number, or a kind with its numbers: constant (value), exponential (mean), uniform "
    "(low, high), erlang or gamma (mean, shape), weibull (shape, scale), lognormal (mean, sd)."
)
# For parameters that are unset by default.
_EXAMPLES: dict[str, Any] = {
    "failure_probs": [0.01, 0.02, 0.05, 0.1, 0.2],
    "lifetime": {"kind": "weibull", "shape": 3, "scale": 25},
    "time_step": 1,
    "time_unit": "hours",
    "pm_duration_probs": [0.5, 0.5],
    "cm_duration_probs": [0.25, 0.25, 0.5],
    "pm_success": [0.5],
    "cm_success": [0.2],
    "mission_time": 10000,
    "cheap_hours": [20, 8],
    "arrival_rate": 0.13,
    "interarrival_time": {"kind": "erlang", "mean": 7.7, "shape": 2},
    "instance": {
        "periods": 5,
        "resources": {"technicians": 2},
        "tools": [{"name": "etch 1", "throughput": 100, "arrivals": 80}],
        "tasks": [
            {"name": "clean", "tool": "etch 1", "earliest": 1, "latest": 4, "needs": {"technicians": 1}}
        ],
    },
}


def config_text(
    env_id: str, parameters: Mapping[str, Any], marks: Mapping[str, str] | None = None, preface: str = ""
) -> str:
    """Write all of an environment's parameters as a TOML config, each with its meaning in a comment.

    Args:
        env_id: The environment's short or full id.
        parameters: The values that differ from the defaults.
        marks: Further comments, by the dotted name of the parameter that they stand above.
        preface: A comment for the top of the file.

    Returns:
        The text, from which `read_config` gives the same system.

    Raises:
        ValueError: If the id is unknown, or the parameters are not allowed.

    Example:
        .. code-block:: python

            Path("press.toml").write_text(config_text("Buffer", {"capacity": 4}), encoding="utf-8")
    """
    env_id = full_id(env_id)
    system, values = system_class(env_id), make_parameters(env_id, parameters)
    summary = (system.__doc__ or "").partition("\n")[0]
    lines = [*comment(summary), *comment(preface), *comment(_HELP)]
    if '"kind"' in json.dumps(values) or "lifetime" in values:
        lines += comment(_DURATIONS)
    lines += ["", f"format_version = {FORMAT_VERSION}", f"env = {inline(env_id)}"]
    lines += _Writer(system, values, marks or {}).section(system, values, path=(), explain=True)
    return "\n".join(lines) + "\n"


class _Writer:
    """Writes the lines of one system's parameters."""

    def __init__(self, system: type[System], values: dict[str, Any], marks: Mapping[str, str]) -> None:
        self.system, self.values, self.marks = system, values, marks
        self.examples = dict(_EXAMPLES)
        if "condition_names" in values:
            self.examples["condition_names"] = [f"grade {k + 1}" for k in range(_named_conditions(values))]
        products = list(values.get("products", ()))
        if products:
            self.examples |= {"product": products[0], "sequence": products}

    def section(
        self, owner: type[Parameters], values: dict[str, Any], path: tuple[str, ...], explain: bool
    ) -> Iterator[str]:
        """The lines for the system itself, if `path` is empty, or for one record inside it."""
        meanings = descriptions(owner) if explain else {}
        nested = [name for name in values if values[name] and _record_class(owner, name)]
        plain = [name for name in values if name not in nested]
        for name in plain + nested:  # In TOML, whatever follows a [header] belongs to it.
            value = values[name]
            if value is None and not explain:
                continue
            if not path or name in nested:
                yield ""
            yield from comment(meanings.get(name, ""))
            yield from comment(self.marks.get(".".join((*path, name)), ""))
            if name in nested:
                yield from self._records(owner, name, value, (*path, name))
            elif value is not None:
                yield assignment(name, value)
            elif path:
                yield f"# {name} is not set."
            else:
                yield from self._unset(name)

    def _records(
        self, owner: type[Parameters], name: str, value: Any, path: tuple[str, ...]
    ) -> Iterator[str]:
        """One record, a dict of them or a list of them, each under a header. Only the first is explained."""
        record_class = _record_class(owner, name)
        title = ".".join(map(key, path))
        if bare_type(owner.model_fields[name].annotation) is record_class:
            entries = [(f"[{title}]", path, value)]
        elif isinstance(value, dict):
            entries = [(f"[{title}.{key(own)}]", (*path, own), record) for own, record in value.items()]
        else:
            entries = [(f"[[{title}]]", path, record) for record in value]
        for k, (header, record_path, record) in enumerate(entries):
            if k > 0:
                yield ""
            yield header
            yield from self.section(record_class, record, record_path, explain=k == 0)

    def _unset(self, name: str) -> Iterator[str]:
        """How to use a parameter of the system that has no value."""
        in_use = [other for other in alternatives_to(self.system, name) if self.values[other] is not None]
        if in_use:
            to_delete = in_use[0]
            if name == "failure_probs" and self.values["time_step"] and self.system.criterion != "average":
                to_delete += " and time_step"
            yield from comment(f"To use it, delete {to_delete}.")
        elif self.system.model_fields[name].default is not None:  # Left out, it would get that default.
            yield f'{name} = "none"'
            return
        elif name == "time_step":
            yield from comment("It applies only together with lifetime.")
        if record_class := _record_class(self.system, name):
            yield from _describe(record_class, name)
        if name in self.examples:
            yield f"#{name} = {inline(self.examples[name])}"


def _named_conditions(values: dict[str, Any]) -> int:
    """How many conditions the parameter `condition_names` names: all but failure, where there is one."""
    if "yields" in values:
        return len(values["yields"])
    worn = next(iter(values["operations"].values())) if "operations" in values else values
    return np.shape(worn["transitions"])[-1] - 1


def _record_class(owner: type[Parameters], name: str) -> Any:
    """The class of a parameter's records, if they are written under headers of their own; else None."""
    annotation = owner.model_fields[name].annotation
    for kind in (bare_type(annotation), entry_type(annotation)):
        if is_parameter_class(kind) and not issubclass(kind, Duration):  # A duration fits on one line.
            return kind
    return None


def _describe(record_class: type[Parameters], path: str) -> Iterator[str]:
    """A comment for each parameter of a record, and of the records inside it."""
    for name, meaning in descriptions(record_class).items():
        line = f"  {path}.{name}"
        if record_class.model_fields[name].is_required():
            line += " (required)"
        if meaning:
            line += f": {meaning}"
        yield from comment(line)
        if inner_class := _record_class(record_class, name):
            yield from _describe(inner_class, f"{path}.{name}")
