"""The papers' printed numbers beside ours. Each paper's module has `sections(full, track)`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pm_envs.core.parameters import unknown

# module: citation
PAPERS = {
    "kyriakidis": "Kyriakidis and Dimitrakos (2006)",
    "yao": "Yao (2003), chapters 3 and 4",
    "sloan": "Sloan and Shanthikumar (2000)",
    "celen": "Celen (2016)",
    "morrison": "Morrison, Kim and Kalir",
    "yao_scheduling": "Yao (2003), chapter 5",
}

Track = Callable[[Sequence[Any], str], Iterable[Any]]
"""Wraps the items of a long loop, under a label, to show progress."""


@dataclass(frozen=True)
class Row:
    """One printed figure or claim, and what we compute."""

    item: str
    printed: str
    computed: str
    agrees: bool | None
    """None where the paper prints nothing to compare."""
    note: str = ""
    """The cause of a difference."""


@dataclass(frozen=True)
class Section:
    """One table of the comparison."""

    title: str
    rows: list[Row]


def number(item: str, printed: str, computed: float, note: str = "") -> Row:
    """A row that agrees if the computed figure rounds to the printed digits. The note is for a difference."""
    digits = len(printed.partition(".")[2])
    agrees = abs(computed - float(printed)) <= 0.5 * 10.0**-digits + 1e-12
    return Row(item, printed, f"{computed:.{digits + 2}f}", bool(agrees), "" if agrees else note)


def integers(item: str, printed: str, computed: Iterable[Any], note: str = "") -> Row:
    """A row that agrees if the whole numbers are the printed ones."""
    text = " ".join(str(int(value)) for value in computed)
    return Row(item, printed, text, text == printed, "" if text == printed else note)


def reproduce(paper: str, full: bool = False, track: Track = lambda items, label: items) -> Iterator[Section]:
    """Recompute one paper's numbers.

    Args:
        paper: A key of `PAPERS`.
        full: Whether to add the studies that take minutes.
        track: Wraps the items of each long loop, to show progress.

    Returns:
        The tables, each computed when it is asked for.

    Raises:
        ValueError: If the paper is unknown.
    """
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    return import_module(f"{__name__}.{paper}").sections(full, track)
