"""TOML, YAML and JSON files as plain values."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pm_envs.files.text import MB, decode, read_bytes

MAX_BYTES = 10 * MB
MAX_DEPTH = 20
MAX_VALUES = 2_000_000

_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_YAML_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


class Unquoted(str):
    """A YAML value such as 1.10 or true, which stays as it was written where a name is wanted."""

    @property
    def value(self) -> Any:
        if self.lower() in _YAML_WORDS:
            return _YAML_WORDS[self.lower()]
        return int(self) if re.fullmatch(r"[-+]?\d{1,18}", self) else float(self)


def read_document(path: Path) -> tuple[dict[str, Any], str]:
    """The file's values and its text."""
    parsers = {".toml": _toml, ".json": _json, ".yaml": _yaml, ".yml": _yaml}
    if path.suffix.lower() not in parsers:
        raise ValueError(f"{path}: the name of a config file must end in {', '.join(parsers)}")
    text = decode(path, read_bytes(path, MAX_BYTES), None, "save the file as UTF-8")
    try:
        values = parsers[path.suffix.lower()](text)
        _require_small(values)
    except RecursionError:
        raise ValueError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not text.strip():
        raise ValueError(f"{path}: is empty")
    if not isinstance(values, dict):
        raise ValueError(f"{path}: must hold names with their values, got {values!r:.40}")
    return values, text


def line_of(text: str, key: str) -> str:
    """`, line N` for a key that is written once."""
    found = list(re.finditer(rf"""(?<![^\s{{,\[])["']?{re.escape(key)}["']?[ \t]*[=:\]]""", text))
    lines = [text.count("\n", 0, match.start()) + 1 for match in found[:100]]
    rows = text.split("\n")
    lines = [line for line in lines if not rows[line - 1].lstrip().startswith("#")]
    return f", line {lines[0]}" if len(lines) == 1 else ""


def _require_small(values: Any) -> None:
    """Count level by level, so that YAML's aliases are refused before they are multiplied out."""
    level, count = [values], 0
    for _ in range(MAX_DEPTH + 1):
        nested = [v.values() if isinstance(v, dict) else v for v in level if isinstance(v, dict | list)]
        if not nested:
            return
        if (count := count + sum(map(len, nested))) > MAX_VALUES:
            raise ValueError(f"holds more than the limit of {MAX_VALUES:,} values")
        level = [item for items in nested for item in items]
    raise ValueError(_TOO_DEEP)


def _toml(text: str) -> Any:
    if re.search(r"^[ \t\[]*+(?:[\w \t\"'-]++\.){100}", text, re.MULTILINE):  # Takes quadratic time to parse.
        raise ValueError(_TOO_DEEP)
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        hints = {
            "Cannot": "; a name may be given only once",
            "Invalid value": '; text needs straight quotes, as in "wear.csv"',
            "Expected newline": "; numbers take a decimal point, and no separator or unit",
            "Unescaped": "; write a path with /",
            "Invalid hex": "; write a path with /",
        }
        hint = next((hint for start, hint in hints.items() if str(error).startswith(start)), "")
        raise ValueError(f"is not valid TOML: {error}{hint}") from None


def _json(text: str) -> Any:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values = {}
        for key, value in pairs:
            if key in values:
                raise ValueError(f"{key!r} is given twice; remove one")
            values[key] = value
        return values

    try:
        return json.loads(text, object_pairs_hook=once)
    except json.JSONDecodeError as error:
        raise ValueError(f"is not valid JSON: {error}") from None


def _yaml(text: str) -> Any:
    """YAML 1.2's values. In PyYAML's own, `no` is false, 1:30 is 90, 010 is 8 and 1e3 is text."""
    import yaml

    events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    anchors: dict[str, Any] = {}

    def refuse(event: Any, cause: str) -> ValueError:
        return ValueError(f"line {event.start_mark.line + 1}: {cause}")

    def until(end: type) -> Iterator[Any]:
        while not isinstance(event := next(events), end):
            yield event

    def mapping(depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for event in until(yaml.MappingEndEvent):
            if not isinstance(key := node(event, depth), str):
                raise refuse(event, "a key must be a name")
            if key in values:
                raise refuse(event, f"{str(key)!r} is given twice; remove one")
            values[str(key)] = node(next(events), depth)
            if key == "<<" and not isinstance(values[key], dict):
                raise refuse(event, "<< takes one alias of names with their values")
        return values.pop("<<", {}) | values

    def node(event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise refuse(event, _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise refuse(event, f"the alias *{event.anchor} must come after the whole of its anchor")
            return anchors[event.anchor or ""]
        if event.tag:
            raise refuse(event, f"tags are not read, got {event.tag}; remove it")
        value: Any
        if isinstance(event, yaml.SequenceStartEvent):
            value = [node(item, depth + 1) for item in until(yaml.SequenceEndEvent)]
        elif isinstance(event, yaml.MappingStartEvent):
            value = mapping(depth + 1)
        else:
            value = event.value
            if not event.style and (value.lower() in _YAML_WORDS or NUMBER.fullmatch(value)):
                value = Unquoted(value)
        if event.anchor:
            anchors[event.anchor] = value
        return value

    documents = []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent) and (document := node(event, 0)) != "":
                documents.append(document)
                if len(documents) > 1:
                    raise refuse(event, "a second document begins; keep one")
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or " ".join(str(error).split())
        raise ValueError(
            (f"line {mark.line + 1}: " if mark else "") + f"is not valid YAML: {cause}"
        ) from None
    return documents[0] if documents else {}
