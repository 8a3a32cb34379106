"""The result files: `results/<environment>/<entrant>/seed-<n>.json`, or `fixed.json` for a fixed policy."""

import base64
import hashlib
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pm_agents.learning.records import Schema, StoredCount, StoredSeconds, read_record, write_record
from pm_agents.learning.schemas import CurvePointSchema, ReferenceKind
from pm_agents.learning.settings import ALGORITHMS
from pm_agents.ranking.entrants import Kind
from pm_envs.files.writing import write_atomically

Record = dict[str, Any]
"""A JSON object, such as a run's result or a part of the report."""

RESULTS = "results"
DIGEST_DIGITS = 16
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


class _RunSchema(Schema):
    env: str
    entrant: str
    kind: Kind
    source: str
    seed: StoredCount | None
    settings: dict[str, Any]
    parameters: dict[str, Any]
    system: str
    code: str | None = None
    suite: str | None = None
    instance: str | None = None
    budget: StoredCount | None = None
    status: Literal["done", "failed"]


class _FailedRunSchema(_RunSchema):
    error: str


class _PointSchema(Schema):
    steps: StoredCount
    gap: float | None


class _FinishedRunSchema(_RunSchema):
    """The fields that the report reads. None in place of a number stands for one that is not finite."""

    value: float | None
    stderr: float | None
    exact: bool
    gap: float | None
    reference: float | None
    reference_kind: ReferenceKind
    best_known: float | None
    naive: str
    naive_value: float | None
    steps: StoredCount | None
    seconds: StoredSeconds
    cpu_seconds: StoredSeconds
    curve: list[_PointSchema]
    notes: list[str]
    versions: dict[str, str]
    adjusted: dict[str, Any] | None = None
    baselines: list[str] = []  # noqa: RUF012 - pydantic copies defaults.


class _BenchmarkRunSchema(_FinishedRunSchema):
    instance: str
    budget: StoredCount | None
    details: dict[str, Any]
    curve: list[CurvePointSchema]  # type: ignore[assignment]
    steps_counted: bool
    uses_model: list[str]


def short(env_id: str) -> str:
    """The id without its namespace."""
    return env_id.removeprefix("pm_envs/")


def problem_of(run: Mapping[str, Any]) -> str:
    """What a run is on: the short id of its `env`, and after it any `instance` of a suite."""
    instance = run.get("instance")
    return short(run["env"]) if instance is None else f"{short(run['env'])} {instance}"


def grouped_by(field: str, records: Iterable[Record]) -> list[list[Record]]:
    """The records that share each value of a field, in the order in which the values first occur."""
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record[field], []).append(record)
    return list(groups.values())


def file_name(text: str) -> str:
    """A name that is safe on any file system, and that differs wherever the texts do."""
    if re.fullmatch("[a-z0-9_]{1,40}", text) and not _WINDOWS_DEVICES.fullmatch(text):
        return text
    words = "_".join(re.findall("[a-z0-9]+", text.lower()))[:40] or "entrant"
    return f"{words}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def path_of(folder: Path, run: Mapping[str, Any]) -> Path:
    """Where the result of a run with this `env`, `instance`, `entrant` and `seed` belongs."""
    name = "fixed" if run["seed"] is None else f"seed-{run['seed']:d}"
    problem = re.sub(r"[^\w-]", "_", problem_of(run))
    return folder / RESULTS / problem / file_name(run["entrant"]) / f"{name}.json"


def read_run(path: Path) -> Record:
    """Read a result file, or raise a ValueError that names it and the field that is wrong."""
    record = read_record(path)
    schema: type[Schema] = _FinishedRunSchema if record.get("suite") is None else _BenchmarkRunSchema
    if record.get("status") == "failed":
        schema = _FailedRunSchema
    try:
        schema.check(path, record)
    except ValueError as error:
        raise ValueError(f"{error}; mend the file, or delete it to run it again") from None
    if record["kind"] == "algorithm" and record["source"] in ALGORITHMS:
        # A setting that is newer than the run does, at its default, what the run did.
        fields = ALGORITHMS[record["source"]].model_fields
        defaults = {name: field.default for name, field in fields.items() if not field.is_required()}
        record["settings"] = defaults | record["settings"]
    return record


def read_runs(folder: Path) -> list[Record]:
    """Read all results in a leaderboard's folder, finished or failed."""
    records = []
    for path in sorted(folder.glob(f"{RESULTS}/*/*/*.json")):
        record = read_run(path)
        if path != path_of(folder, record):  # A copy would count twice.
            raise ValueError(f"{path} holds the run that belongs in {path_of(folder, record)}")
        records.append(record)
    return records


def require_same_contest(folder: Path, records: Iterable[Record], suite: str | None) -> None:
    """Raise a ValueError unless a folder's runs are all on this suite, or on none for a leaderboard."""
    for record in records:
        if (other := record.get("suite")) != suite:
            held, asked = (f"the benchmark {name}" if name else "a leaderboard" for name in (other, suite))
            raise ValueError(
                f"{folder} holds runs of {held}, so it cannot hold {asked}; choose another folder"
            )


def is_done(folder: Path, run: Mapping[str, Any]) -> bool:
    """Whether the folder holds a finished result of the run."""
    path = path_of(folder, run)
    return path.exists() and read_run(path)["status"] == "done"


def save(folder: Path, record: Record) -> None:
    """Write a result, after taking its `picture` and `agent` out of the record into files of their own.

    The record goes last, so a run is either whole or missing.
    """
    picture, agent_files = record.pop("picture", None), record.pop("agent", {})
    if is_done(folder, record):  # Another command on this folder finished it first.
        return
    path = path_of(folder, record)
    for name, content in agent_files.items():
        write_atomically(path.with_suffix("") / Path(name).name, base64.b64decode(content), overwrite=True)
    if picture:
        write_atomically(path.with_suffix(".png"), base64.b64decode(picture), overwrite=True)
    write_record(path, record, overwrite=True)
    if picture:  # An entrant keeps one picture for each environment.
        for other in path.parent.glob("seed-*.png"):
            if other.stem != path.stem:
                other.unlink(missing_ok=True)


def remove(folder: Path, record: Record) -> None:
    """Delete a result with its picture and its agent."""
    path = path_of(folder, record)
    path.unlink(missing_ok=True)
    path.with_suffix(".png").unlink(missing_ok=True)
    shutil.rmtree(path.with_suffix(""), ignore_errors=True)
