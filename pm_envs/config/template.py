"""Parameters as a commented TOML file."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from pm_envs.config.annotations import bare, entry_type, is_model
from pm_envs.config.reader import FORMAT_VERSION, rivals
from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Parameters, descriptions
from pm_envs.files.text import tidy
from pm_envs.registry import full_id, make_parameters, system_class

WIDTH = 100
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
    """A file that gives this system. `marks` has comments by dotted name, and `preface` goes at the top."""
    env_id = full_id(env_id)
    system, values = system_class(env_id), make_parameters(env_id, parameters)
    lines = [*_comment((system.__doc__ or "").partition("\n")[0]), *_comment(preface), *_comment(_HELP)]
    lines += _comment(_DURATIONS) if '"kind"' in json.dumps(values) or "lifetime" in values else []
    lines += ["", f"format_version = {FORMAT_VERSION}", f"env = {_inline(env_id)}"]
    examples = dict(_EXAMPLES)
    if products := list(values.get("products", ())):
        examples |= {"product": products[0], "sequence": products}
    return "\n".join([*lines, *_Writer(marks or {}, examples).section(system, values, (), True)]) + "\n"


class _Writer:
    def __init__(self, marks: Mapping[str, str], examples: Mapping[str, Any]) -> None:
        self.marks, self.examples = marks, examples

    def section(
        self, cls: Any, values: dict[str, Any], path: tuple[str, ...], explain: bool
    ) -> Iterator[str]:
        """Plain values come first, since in TOML whatever follows a [header] belongs to it."""
        meanings = descriptions(cls) if explain else {}
        nested = {name: _records(cls, name) for name in values if values[name] and _records(cls, name)}
        for name in sorted(values, key=lambda name: name in nested):
            value, here = values[name], (*path, name)
            if value is None and not explain:
                continue
            yield from [""] * (not path or name in nested)
            yield from _comment(meanings.get(name, ""))
            yield from _comment(self.marks.get(".".join(here), ""))
            if name in nested:
                yield from self._tables(nested[name], bare(cls.model_fields[name].annotation), value, here)
            elif value is not None:
                yield f"{name} = {_block(value, len(name) + 3)}"
            elif path:
                yield f"# {name} is not set."
            else:
                yield from self._unset(cls, name, values)

    def _tables(self, record: Any, kind: Any, value: Any, path: tuple[str, ...]) -> Iterator[str]:
        title = ".".join(map(_key, path))
        if kind is record:
            entries = [(f"[{title}]", path, value)]
        elif isinstance(value, dict):
            entries = [(f"[{title}.{_key(key)}]", (*path, key), entry) for key, entry in value.items()]
        else:
            entries = [(f"[[{title}]]", path, entry) for entry in value]
        for k, (header, place, entry) in enumerate(entries):
            yield from ["", header] if k else [header]
            yield from self.section(record, entry, place, explain=k == 0)

    def _unset(self, cls: Any, name: str, values: dict[str, Any]) -> Iterator[str]:
        others = [other for other in rivals(cls, name) if values[other] is not None]
        if others:
            with_step = name == "failure_probs" and values["time_step"] and cls.criterion != "average"
            yield from _comment(f"To use it, delete {others[0]}{' and time_step' if with_step else ''}.")
        elif cls.model_fields[name].default is not None:
            yield f'{name} = "none"'
            return
        elif name == "time_step":
            yield from _comment("It applies only together with lifetime.")
        if record := _records(cls, name):
            yield from _describe(record, name)
        if name in self.examples:
            yield f"#{name} = {_inline(self.examples[name])}"


def _records(cls: type[Parameters], name: str) -> Any:
    """The class of a parameter that is written as tables, else None."""
    annotation = cls.model_fields[name].annotation
    kinds = (bare(annotation), entry_type(annotation))
    return next((kind for kind in kinds if is_model(kind) and kind is not Duration), None)


def _describe(cls: type[Parameters], path: str) -> Iterator[str]:
    for name, meaning in descriptions(cls).items():
        required = " (required)" if cls.model_fields[name].is_required() else ""
        yield from _comment(f"  {path}.{name}{required}{': ' * bool(meaning)}{meaning}")
        if record := _records(cls, name):
            yield from _describe(record, f"{path}.{name}")


def _comment(text: str) -> list[str]:
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.split("\n"))
    return [f"# {part}" for line in lines for part in textwrap.wrap(line, WIDTH, subsequent_indent="  ")]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str):
        plain = json.dumps(value, ensure_ascii=False)
        kept = str.isprintable if tidy(value) == value else lambda c: " " <= c <= "~"  # Reading tidies.
        return "".join(c if kept(c) else f"\\U{ord(c):08X}" for c in plain)
    return json.dumps(value).removesuffix(".0")


def _block(value: Any, used: int, indent: str = "") -> str:
    """A matrix with a line for each row; a long list over several lines."""
    text, inner = _inline(value), indent + "  "
    if not isinstance(value, list) or not value:
        return text
    if isinstance(value[0], list | dict):
        lines = [f"{inner}{_block(item, 0, inner)}," for item in value]
    elif used and used + len(text) > WIDTH and not isinstance(value[0], str):
        lines = [inner + line for line in textwrap.wrap(text[1:-1], WIDTH, break_on_hyphens=False)]
    else:
        return text
    return "\n".join(["[", *lines, f"{indent}]"])
