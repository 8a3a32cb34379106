"""The result files: `results/<environment>/<entrant>/seed-<n>.json`, or `fixed.json` for a fixed policy."""

import base64
import hashlib
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pm_agents.learning.records import read_record, write_record
from pm_agents.learning.settings import ALGORITHMS
from pm_envs.files.writing import write_atomically

Record = dict[str, Any]
_ASKED = {"env", "entrant", "kind", "source", "seed", "settings", "parameters", "system", "status"}
_NEEDED = {
    "failed": _ASKED | {"error"},
    "done": _ASKED | {"value", "stderr", "exact", "gap", "reference", "reference_kind", "best_known"}
    | {"naive", "naive_value", "steps", "seconds", "cpu_seconds", "curve", "notes", "versions"},
}  # fmt: skip


def short(env_id: str) -> str:
    return env_id.removeprefix("pm_envs/")


def file_name(text: str) -> str:
    """A name that is safe on any file system, and that differs wherever the texts do."""
    if re.fullmatch(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9_]{1,40}", text):
        return text
    words = "_".join(re.findall("[a-z0-9]+", text.lower()))[:40] or "entrant"
    return f"{words}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def path_of(folder: Path, run: Mapping[str, Any]) -> Path:
    name = "fixed" if run["seed"] is None else f"seed-{run['seed']:d}"
    env = re.sub(r"[^\w-]", "_", short(run["env"]))
    return folder / "results" / env / file_name(run["entrant"]) / f"{name}.json"


def read_run(path: Path) -> Record:
    record = read_record(path)
    needed = _NEEDED["failed" if record.get("status") == "failed" else "done"]
    if missing := needed - record.keys():
        raise ValueError(
            f"{path} is not a run's result: it lacks {min(missing)!r}; delete it to run it again"
        )
    if record["kind"] == "algorithm" and record["source"] in ALGORITHMS:
        # A setting that is newer than the run does, at its default, what the run did.
        fields = ALGORITHMS[record["source"]].model_fields
        defaults = {name: field.default for name, field in fields.items() if not field.is_required()}
        record["settings"] = defaults | record["settings"]
    return record


def read_runs(folder: Path) -> list[Record]:
    records = []
    for path in sorted(folder.glob("results/*/*/*.json")):
        record = read_run(path)
        if path != path_of(folder, record):  # A copy would count twice.
            raise ValueError(f"{path} holds the run that belongs in {path_of(folder, record)}")
        records.append(record)
    return records


def is_done(folder: Path, run: Mapping[str, Any]) -> bool:
    path = path_of(folder, run)
    return path.exists() and read_run(path)["status"] == "done"


def save(folder: Path, record: Record) -> None:
    """Write a run with the files that came with it. The record goes last, so a run is whole or missing."""
    picture, agent = record.pop("picture", None), record.pop("agent", {})
    if is_done(folder, record):  # Another command on this folder finished it first.
        return
    path = path_of(folder, record)
    for name, content in agent.items():
        write_atomically(path.with_suffix("") / Path(name).name, base64.b64decode(content), overwrite=True)
    if picture:
        write_atomically(path.with_suffix(".png"), base64.b64decode(picture), overwrite=True)
    write_record(path, record, overwrite=True)
    for other in path.parent.glob("seed-*.png") if picture else ():
        if other.stem != path.stem:
            other.unlink(missing_ok=True)


def remove(folder: Path, record: Record) -> None:
    path = path_of(folder, record)
    path.unlink(missing_ok=True)
    path.with_suffix(".png").unlink(missing_ok=True)
    shutil.rmtree(path.with_suffix(""), ignore_errors=True)
