"""Configuration matrices: a tool's availability for each state of its chambers (1 up, 0 down, X either)."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from pm_envs.core.parameters import Probability

MAX_CHAMBERS = 12

# Yao (2003), Table 5.1
FIVE_CHAMBERS = {
    "11111": 1.0,
    "01111": 0.6,
    "10111": 0.6,
    "00XXX": 0.0,
    "11101": 0.8,
    "11110": 0.8,
    "XXX00": 0.0,
    "10110": 0.6,
    "10101": 0.6,
    "01110": 0.6,
    "01101": 0.6,
    "XX0XX": 0.0,
}


def availabilities(matrix: Mapping[str, float]) -> np.ndarray:
    """The availability for each set of chambers that are down, with chamber 1 as the index's lowest bit."""
    chambers = len(next(iter(matrix)))
    down_sets = np.arange(2**chambers)
    table = np.full(len(down_sets), np.nan)
    for row, availability in matrix.items():
        down, up = _set_marked(row, "0"), _set_marked(row, "1")
        covered = (down_sets & (down | up)) == down
        clashes = covered & ~np.isnan(table) & (table != availability)
        if clashes.any():
            state = _as_row(int(clashes.argmax()), chambers)
            raise ValueError(f"row {row} and an earlier one give the state {state} two availabilities")
        table[covered] = availability
    if np.isnan(table).any():
        state = _as_row(int(np.isnan(table).argmax()), chambers)
        raise ValueError(f"every state of the chambers needs a row, got none for {state}")
    return table


def _set_marked(row: str, mark: str) -> int:
    """The set of the chambers that have this mark in a row."""
    return sum(1 << chamber for chamber, state in enumerate(row) if state == mark)


def _as_row(down: int, chambers: int) -> str:
    return "".join("0" if down & (1 << chamber) else "1" for chamber in range(chambers))


def _as_dict(given: Any) -> dict[str, Any]:
    """From a dict, or from rows as the thesis prints them: the chambers' states and then the availability."""
    if isinstance(given, Mapping):
        given = list(given.items())
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise ValueError(f"must be a dict such as {{'1X': 1, '0X': 0}} or a list of rows, got {given!r:.40}")
    matrix: dict[str, Any] = {}
    for row in given:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) < 2:
            raise ValueError(f"a row must have the chambers' states and an availability, got {row!r:.40}")
        marks = (f"{state:g}" if isinstance(state, float) else str(state) for state in row[:-1])
        states = "".join("".join(marks).upper().split())
        if states in matrix and matrix[states] != row[-1]:
            raise ValueError(f"row {states} is given twice, with {matrix[states]} and {row[-1]}")
        matrix[states] = row[-1]
    return matrix


def _check_complete(matrix: dict[str, float]) -> dict[str, float]:
    chambers = len(next(iter(matrix)))
    if not 1 <= chambers <= MAX_CHAMBERS:
        raise ValueError(f"must have 1 to {MAX_CHAMBERS} chambers, got {chambers}")
    for row in matrix:
        if len(row) != chambers or set(row) - set("01X"):
            raise ValueError(f"each row must have {chambers} states, each 1, 0 or X, got {row!r:.40}")
    availabilities(matrix)
    return matrix


Configuration = Annotated[dict[str, Probability], BeforeValidator(_as_dict), AfterValidator(_check_complete)]
