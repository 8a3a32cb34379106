"""A maintenance log, read and put in order by machine and time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from pm_baselines.fitting.columns import Labels, read_labels, read_numbers, read_times, require_filled
from pm_baselines.fitting.events import IGNORE, read_events
from pm_envs.files.reading import Limits, Reading
from pm_envs.files.records import Records, read_records
from pm_envs.files.sheets import read_sheet
from pm_envs.files.text import MB, notify

LOG_LIMITS = Limits(size=200 * MB, rows=2_000_000, cells=20_000_000)

# Each column, with the other headers that it may have.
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
_COARSE_TIMES = 0.25  # Where this share of the rows have their neighbour's time, a repeated row is no slip.


@dataclass(frozen=True)
class Log:
    """A log whose rows are sorted by machine and then by time. Every array has a value for each sorted row.

    Attributes:
        records: The table as it was read.
        order: The record that each row came from.
        machines: Each row's machine.
        events: Each row's kind of event, such as FAILURE.
        times: Each row's time, if the log has times.
        dated: Whether the times are dates, in seconds.
    """

    records: Records
    order: np.ndarray
    machines: Labels
    events: np.ndarray
    times: np.ndarray | None
    dated: bool

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.records.sheet.name

    @property
    def is_first(self) -> np.ndarray:
        """Whether each row is its machine's first."""
        return np.append(True, np.diff(self.machines.codes) != 0)

    @property
    def is_last(self) -> np.ndarray:
        """Whether each row is its machine's last."""
        return np.append(np.diff(self.machines.codes) != 0, True)

    def previous(self, values: np.ndarray, fill: int | bool) -> np.ndarray:
        """The value in the row before each, or `fill` in a machine's first row."""
        return np.where(self.is_first, fill, np.roll(values, 1))

    def following(self, values: np.ndarray, fill: int | bool) -> np.ndarray:
        """The value in the row after each, or `fill` in a machine's last row."""
        return np.where(self.is_last, fill, np.roll(values, -1))

    def has(self, column: str) -> bool:
        """Whether the column is there, with a cell that is not empty."""
        return any(self.records.columns.get(column, ()))

    def labels(self, column: str) -> Labels:
        """A column of names, which the log must have."""
        self.records.require(column)
        return read_labels(self.records, column, self.order)

    def numbers(self, column: str) -> np.ndarray:
        """A column of numbers. An empty cell is NaN."""
        return read_numbers(self.records, column, self.order)

    def place(self, row: int) -> str:
        """Where the user finds a row, as in `log.csv, row 4`."""
        return self.records.place(self.order[row])

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Raise a ValueError at the file's first row that is wrong, if there is one."""
        if wrong.any():
            raise self.records.error(self.order[wrong].min(), cause)


def read_log(
    path: Path, reading: Reading, own_words: Mapping[str, str], ties: Literal["file", "event"] | None
) -> Log:
    """Read a log, leave out the rows whose event is to be ignored, and sort the rest.

    Args:
        path: A CSV or xlsx file.
        reading: How to read it.
        own_words: The kind of event that each of the user's words stands for.
        ties: The order of a machine's rows that have the same time: as in the file, or by their events.
    """
    records = read_records(read_sheet(path, reading, LOG_LIMITS), _COLUMNS, _MERGEABLE)
    _take_chambers_for_machines(records)
    events = read_events(records, own_words)
    kept = np.flatnonzero(events != IGNORE)
    if len(kept) == 0:
        raise ValueError(f"{path}: every row is ignored")
    events, machines = events[kept], _machines(records, kept)
    times, dated = read_times(records, kept)

    if times is None:
        order = np.argsort(machines.codes, kind="stable")
    elif ties == "event":
        order = np.lexsort((events, times, machines.codes))
    else:
        order = np.lexsort((times, machines.codes))
    log = Log(
        records,
        order=kept[order],
        machines=Labels(machines.codes[order], machines.names),
        events=events[order],
        times=None if times is None else times[order],
        dated=dated,
    )
    _check_ties(log, order_was_given=ties is not None)
    return log


def _take_chambers_for_machines(records: Records) -> None:
    """Each chamber of a tool wears by itself, so it counts as a machine."""
    if "chamber" not in records.columns:
        return
    chambers = records.columns.pop("chamber")
    if "machine" not in records.columns:
        records.columns["machine"] = chambers
        return
    pairs = zip(records.columns["machine"], chambers, strict=True)
    records.columns["machine"] = [f"{tool} {chamber}".strip() if tool else "" for tool, chamber in pairs]


def _machines(records: Records, kept: np.ndarray) -> Labels:
    if "machine" not in records.columns:
        return Labels(np.zeros(len(kept), np.int64), ["machine"])
    require_filled(records, "machine", kept)
    return read_labels(records, "machine", kept)


def _check_ties(log: Log, order_was_given: bool) -> None:
    """Refuse rows with one time whose order is in doubt, and warn of rows that were entered twice."""
    if log.times is None:
        return
    # These arrays compare each row with the next.
    same_machine = np.diff(log.machines.codes) == 0
    tied = same_machine & (np.diff(log.times) == 0)
    if not tied.any():
        return
    differs = np.zeros(len(tied), bool)
    for cells in log.records.columns.values():
        column = np.array(cells, object)[log.order]
        differs |= column[1:] != column[:-1]

    # The file's order says nothing about a machine whose rows are not in time order.
    machines = log.machines.codes[1:]
    unsorted_machines = machines[same_machine & (np.diff(log.order) < 0)]
    in_doubt = tied & differs & np.isin(machines, unsorted_machines)
    if in_doubt.any() and not order_was_given:
        row = int(in_doubt.argmax())
        earlier_line = log.records.sheet.lines[log.records.rows[log.order[row]]]
        raise log.records.error(
            log.order[row + 1],
            f"has the machine and time of row {earlier_line}, and the log is not in time order; add --ties "
            "file to keep their order, or --ties event to put runs before failures, PMs and repairs",
        )
    repeated = tied & ~differs
    if repeated.any() and tied.mean() < _COARSE_TIMES:
        place = log.place(int(repeated.argmax()) + 1)
        notify(f"{place}: repeats an earlier row; {repeated.sum():,} such rows were counted again")
