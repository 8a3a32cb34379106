"""JSON files with a format version."""

import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from pm_envs.files.writing import write_atomically

FORMAT_VERSION = 1
_LIBRARIES = ("pm-envs", "gymnasium", "numba", "numpy", "sb3-contrib", "scipy", "stable-baselines3", "torch")


def plain(value: Any) -> Any:
    """The value in JSON's types; a number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(record: Mapping[str, Any]) -> str:
    """One entry a line: readable, without a line for each number of a matrix."""
    entries = plain({"format_version": FORMAT_VERSION, **record})
    return (
        "{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}\n"
    )


def write_record(path: Path, record: Mapping[str, Any], *, overwrite: bool = False) -> None:
    write_atomically(path, to_json(record), overwrite=overwrite)


def read_record(path: Path) -> dict[str, Any]:
    """A stored record, without its format version."""
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    version = record.pop("format_version", None) if isinstance(record, dict) else None
    if version != FORMAT_VERSION:
        raise ValueError(f"{path} has format_version {version}, and this pm-envs reads {FORMAT_VERSION}")
    return record


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in _LIBRARIES}}
