"""A maintenance log, read and put in order by machine and time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from pm_envs.core.parameters import unknown
from pm_envs.files.dates import is_compact, read_dates
from pm_envs.files.numbers import Numbers, readings
from pm_envs.files.reading import Limits, Reading
from pm_envs.files.records import Records, read_records
from pm_envs.files.sheets import read_sheet
from pm_envs.files.text import MB, folded, notify

LOG_LIMITS = Limits(size=200 * MB, rows=2_000_000, cells=20_000_000)

RUN, FAILURE, PM, REPAIR, NEW, IGNORE = range(6)  # The order of events that share a time, if asked.
_EVENTS = {
    "run": ("running", "operation", "production", "process", "inspection", "inspect", "reading", "ok"),
    "failure": ("fail", "failed", "breakdown"),
    "pm": ("preventive", "preventive maintenance", "clean", "cleaning", "censored", "suspended"),
    "repair": ("repaired", "cm", "corrective", "corrective maintenance", "restart"),
    "new": ("install", "installed"),
    "ignore": (),
}
_COLUMNS = {
    "machine": ("tool", "equipment", "asset", "machine id"),
    "chamber": (),
    "time": ("timestamp", "date time"),
    "date": (),
    "event": ("event type",),
    "operation": ("recipe",),
    "condition": ("state",),
    "symbol": ("signal",),
    "age": (),
}
_MERGEABLE = ("machine", "chamber", "date", "time", "operation")


@dataclass(frozen=True)
class Labels:
    """A column of names, as numbers; an empty cell is -1."""

    codes: np.ndarray
    names: list[str]


@dataclass(frozen=True)
class Log:
    records: Records
    order: np.ndarray
    """The record at each place of the sorted log."""
    machines: Labels
    events: np.ndarray
    times: np.ndarray | None
    dated: bool
    """Whether the times are dates, in seconds."""

    def has(self, column: str) -> bool:
        return any(self.records.columns.get(column, ()))

    @property
    def firsts(self) -> np.ndarray:
        """Whether each row is its machine's first."""
        return np.diff(self.machines.codes, prepend=-2) != 0

    def place(self, k: int) -> str:
        return self.records.sheet.place(self.records.rows[self.order[k]])

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Raise at the file's first row that is wrong, if there is one."""
        if wrong.any():
            raise self.records.error(self.order[wrong].min(), cause)

    def labels(self, column: str) -> Labels:
        self.records.require(column)
        return _labels(self.records, column, self.order)

    def numbers(self, column: str) -> np.ndarray:
        """An empty cell is NaN."""
        return _numbers(self.records, column, self.order)


def read_log(
    path: Path, reading: Reading, events: Mapping[str, str], ties: Literal["file", "event"] | None
) -> Log:
    records = read_records(read_sheet(path, reading, LOG_LIMITS), _COLUMNS, _MERGEABLE)
    if (chambers := records.columns.pop("chamber", None)) is not None:  # Each wears by itself.
        tools = records.columns.get("machine")
        pairs = zip(tools or (), chambers, strict=False)
        records.columns["machine"] = [tool and f"{tool} {own}".strip() for tool, own in pairs] or chambers
    kinds = _events(records, events)
    kept = np.flatnonzero(kinds != IGNORE)
    if not len(kept):
        raise ValueError(f"{path}: every row is ignored")
    machines = Labels(np.zeros(len(kept), np.int64), ["machine"])
    if "machine" in records.columns:
        machines = _labels(records, "machine", kept)
        _require_filled(records, "machine", kept, machines.codes < 0)
    times, dated = _times(records, kept)
    order = np.argsort(machines.codes, kind="stable")
    if times is not None:
        order = _time_order(records, kept, machines.codes, times, kinds[kept], ties)
        times = times[order]
    machines = Labels(machines.codes[order], machines.names)
    return Log(records, kept[order], machines, kinds[kept[order]], times, dated)


def _require_filled(records: Records, column: str, which: np.ndarray, empty: np.ndarray) -> None:
    if empty.any():
        raise records.error(which[empty.argmax()], f"the {column} is missing; every row needs one")


def _labels(records: Records, column: str, which: np.ndarray) -> Labels:
    cells = np.array(records.columns[column], object)[which].tolist()
    spellings, codes = dict.fromkeys(cells, -1), {"": -1}
    names: list[str] = []
    for cell in spellings:
        if (key := label_key(cell)) not in codes:
            codes[key] = len(names)
            names.append(cell)
        elif cell and names[codes[key]] != cell:
            place = (
                records.sheet.place(records.rows[which[cells.index(cell)]]) if len(spellings) < 999 else ""
            )
            notify(f"{place or records.sheet.name}: took the {column} {cell!r} for {names[codes[key]]!r}")
        spellings[cell] = codes[key]
    return Labels(np.fromiter(map(spellings.__getitem__, cells), np.int64, len(cells)), names)


def label_key(label: str) -> str:
    """Letter case and spacing do not set two names apart, and 2.0 is 2."""
    values = set(readings(label).values())
    if len(values) == 1 and (value := values.pop()).is_integer() and abs(value) < 1e9:
        return str(int(value))
    return " ".join(label.casefold().split())


def _numbers(records: Records, column: str, which: np.ndarray) -> np.ndarray:
    cells = records.columns[column]
    reader, values = Numbers(records.sheet, cells), {"": np.nan}
    for k in np.sort(which).tolist():
        if cells[k] not in values:
            values[cells[k]] = reader.read(cells[k], records.rows[k], column)
    return np.array([values[cells[k]] for k in which.tolist()])


def _events(records: Records, own: Mapping[str, str]) -> np.ndarray:
    kinds = {folded(word): k for k, (kind, words) in enumerate(_EVENTS.items()) for word in (kind, *words)}
    for word, kind in own.items():
        if kind.lower() not in _EVENTS:
            raise ValueError(f"--event {word}: {unknown('event', kind, _EVENTS)}")
        kinds[folded(word) or word] = list(_EVENTS).index(kind.lower())
    if records.columns.keys() & {"condition", "symbol"}:
        kinds.setdefault("", RUN)
    else:
        records.require("event")
    cells = records.columns.get("event", [""] * len(records.rows))
    meanings = {}
    for cell in dict.fromkeys(cells):
        if not cell and "" not in kinds:
            raise records.error(cells.index(cell), "the event is missing; every row needs one")
        if (key := folded(cell) or cell) not in kinds:
            fix = f"say what it means with --event '{cell:.40}=KIND'"
            raise records.error(cells.index(cell), f"{unknown('event', cell[:40], _EVENTS)}; {fix}")
        meanings[cell] = kinds[key]
    return np.fromiter(map(meanings.__getitem__, cells), np.int64, len(cells))


def _times(records: Records, kept: np.ndarray) -> tuple[np.ndarray | None, bool]:
    given = [name for name in ("date", "time") if name in records.columns]
    if not given:
        return None, False
    parts = [np.array(records.columns[name], object)[kept] for name in given]
    _require_filled(records, given[0], kept, parts[0] == "")
    if len(parts) == 2:  # A workbook's date carries a midnight of its own.
        days = [day.removesuffix("T00:00:00") for day in parts[0]]
        _require_filled(records, "time", kept, parts[1] == "")
        cells = [f"{day} {time}" for day, time in zip(days, parts[1], strict=True)]
    else:
        cells = parts[0].tolist()
    if readings(cells[0]) and not all(map(is_compact, cells)):
        return _numbers(records, given[0], kept), False
    return read_dates(records.sheet, cells, np.array(records.rows)[kept].tolist(), "the time"), True


def _time_order(
    records: Records,
    kept: np.ndarray,
    machines: np.ndarray,
    times: np.ndarray,
    kinds: np.ndarray,
    ties: str | None,
) -> np.ndarray:
    order = np.lexsort((kinds, times, machines) if ties == "event" else (times, machines))
    tied = (np.diff(machines[order]) == 0) & (np.diff(times[order]) == 0)
    if not tied.any():
        return order
    differs = np.zeros(len(tied), bool)
    for cells in records.columns.values():
        column = np.array(cells, object)[kept[order]]
        differs |= column[1:] != column[:-1]
    # The file's order says nothing about a machine whose rows are not in time order.
    backwards = (np.diff(machines[order]) == 0) & (np.diff(order) < 0)
    unsettled = tied & differs & np.isin(machines[order][1:], machines[order][1:][backwards])
    if ties is None and unsettled.any():
        earlier, later = kept[order[unsettled.argmax() :][:2]]
        raise records.error(
            later,
            f"has the machine and time of row {records.sheet.lines[records.rows[earlier]]}, and the log is "
            "not in time order; add --ties file to keep their order, or --ties event to put runs before "
            "failures, PMs and repairs",
        )
    if (repeats := tied & ~differs).any() and tied.mean() < 0.25:  # Else the times are merely coarse.
        place = records.sheet.place(records.rows[kept[order[repeats.argmax() + 1]]])
        notify(f"{place}: repeats an earlier row; {repeats.sum():,} such rows were counted again")
    return order
