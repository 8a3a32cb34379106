"""Counts of what a program has done with the environments, by which the benchmark checks its rules.

A process counts in its own memory. While a `recording` is under way, the processes that it starts count in
files, so that the steps of a vector environment with subprocesses are counted too.
"""

import mmap
import os
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

STEPS, SET_STATES, SOLVER_CALLS = range(3)
"""The places in `counts`."""
FOLDER_VARIABLE = "PM_ENVS_TALLY"
_NO_COUNTS = array("q", [0, 0, 0]).tobytes()

counts = memoryview(bytearray(_NO_COUNTS)).cast("q")
"""What this process has done so far."""


@dataclass
class Recording:
    """What has been done since a moment, in this process and in those that it started."""

    folder: Path
    at_start: list[int]

    def total(self, place: int) -> int:
        """The count so far of `STEPS`, `SET_STATES` or `SOLVER_CALLS`."""
        of_children = [array("q", path.read_bytes() or _NO_COUNTS)[place] for path in self.folder.iterdir()]
        return counts[place] - self.at_start[place] + sum(of_children)


@contextmanager
def recording() -> Iterator[Recording]:
    """Count what is done within the block. Read the totals before it ends."""
    # A server that forks processes keeps the variable's first value, so the folder keeps its name.
    name = f"pm-envs-tally-{os.getpid()}-{_TOKEN}"
    folder = Path(tempfile.gettempdir(), name)
    folder.mkdir(mode=0o700, exist_ok=True)
    os.environ[FOLDER_VARIABLE] = str(folder)
    try:
        yield Recording(folder, counts.tolist())
    finally:
        del os.environ[FOLDER_VARIABLE]
        with suppress(OSError):  # On Windows, a child that still runs holds its file.
            for path in folder.iterdir():
                path.unlink()
            folder.rmdir()


@contextmanager
def not_counted() -> Iterator[None]:
    """Leave out what this process does within the block, such as scoring that an agent never sees."""
    before = counts.tolist()
    try:
        yield
    finally:
        for place, count in enumerate(before):
            counts[place] = count


def _count_for_parent() -> None:
    """Count in a file of our own from now on, if a process above this one is recording."""
    global counts
    counts = memoryview(bytearray(_NO_COUNTS)).cast("q")  # A forked process must not share its parent's file.
    if folder := os.environ.get(FOLDER_VARIABLE):
        with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(_NO_COUNTS)
            file.flush()
            counts = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")


_TOKEN = os.urandom(8).hex()
_count_for_parent()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_for_parent)
