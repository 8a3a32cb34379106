"""Config files."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pm_envs.config.documents import line_of, read_document
from pm_envs.config.resolver import Resolver
from pm_envs.core.system import System
from pm_envs.files.text import notify
from pm_envs.registry import full_id, system_class

FORMAT_VERSION = 1
PLACEHOLDER = "PLACEHOLDER, not from the log: replace it with your own."


@dataclass(frozen=True)
class Config:
    """A file's parameters, with its tables read. They need not make a whole system yet."""

    env: str | None
    system: type[System]
    parameters: dict[str, Any]
    source: Resolver

    def merged(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        return merged(self.system, self.parameters, changes)

    def build(self, changes: Mapping[str, Any]) -> System:
        try:
            return self.system.checked(self.merged(changes))
        except ValueError as error:
            message, source = str(error), self.source
        name = message.partition(":")[0]
        if name.partition(".")[0] in changes or any(f"unknown parameter {key!r}" in name for key in changes):
            raise ValueError(message)
        origins = [key for key in source.origins if key in message]
        if origins:
            raise ValueError(f"{source.origins[max(origins, key=len)]}: {message}")
        absent = name in self.system.model_fields and name not in self.parameters
        hint = "; that is its default, so give it in the file" if absent else ""
        raise ValueError(
            f"{source.path}{line_of(source.text, name) if name in self.parameters else ''}: {message}{hint}"
        )


def rivals(system: type[System], name: str) -> list[str]:
    """The parameters that say the same thing in another way."""
    pairs = [(one, other) for one, _, other in getattr(system, "alternatives", [])]
    pairs.append(("arrival_rate", "interarrival_time"))
    found = [pair[pair[0] == name] for pair in pairs if name in pair]
    return [other for other in found if other in system.model_fields]


def load_config(path: str | os.PathLike[str], env: str | type[System] | None, default: str = "") -> Config:
    """`env` is the environment that the user chose apart from the file, by its id or its class."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"config: must be the path of a TOML, YAML or JSON file, got {path!r:.40}")
    path = Path(path).expanduser()
    values, text = read_document(path)
    version, named = values.pop("format_version", FORMAT_VERSION), values.pop("env", None)
    if str(version) != str(FORMAT_VERSION):
        raise ValueError(
            f"{path}: has format_version {version!s:.20}, and this pm-envs reads {FORMAT_VERSION}"
        )
    try:
        named = None if named is None else full_id(str(named).strip())
    except ValueError as error:
        raise ValueError(f"{path}{line_of(text, 'env')}: {error}") from None
    env_id = named if isinstance(env, type) else full_id(env or named or default)
    system = env if isinstance(env, type) else system_class(env_id or default)
    if named and system_class(named) is not system:
        raise ValueError(f"{path}: is for {named}, but {system.__name__} was asked for; change one of them")
    if list(values) == ["parameters"] and isinstance(values["parameters"], dict):  # As `list --json` prints.
        values = values["parameters"]
    if marks := text.count(f"# {PLACEHOLDER}"):
        notify(f"{path}: values marked PLACEHOLDER: {marks}; put in your own, and delete the marks")
    resolver = Resolver(path, text)
    return Config(env_id, system, resolver.model(system, values), resolver)


def merged(system: type[System], parameters: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changes win, also over a parameter that they are an alternative to."""
    given = {name for name, value in changes.items() if value is not None}
    displaced = {other for name in given for other in rivals(system, name)}
    if "failure_probs" in given and system.criterion != "average":
        displaced.add("time_step")
    return {name: value for name, value in parameters.items() if name not in displaced} | {**changes}


def read_config(
    path: str | os.PathLike[str],
    env: str | None = None,
    default: str = "Buffer-v0",
    changes: Mapping[str, Any] | None = None,
) -> tuple[str, dict[str, Any]]:
    """The environment's full id and the file's parameters. `default` applies if no environment is named.

    With `changes`, which win over the file, the result is checked as a whole. Without them each value is
    checked alone, since the caller may yet add what makes the values fit together.
    """
    config = load_config(path, env, default)
    with warnings.catch_warnings(action="ignore"):  # Notices come when the caller builds the system.
        if changes is not None or _has_bad_value(config):
            config.build(changes or {})
    return config.env or default, config.merged(changes or {})


def _has_bad_value(config: Config) -> bool:
    try:
        config.system.model_validate(config.parameters)
    except ValidationError as errors:
        return bool(errors.errors()[0]["loc"])
    return False
