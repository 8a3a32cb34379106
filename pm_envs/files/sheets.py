"""CSV files and xlsx sheets as rows of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, Field

from pm_envs.core.parameters import Parameters
from pm_envs.files.text import MB, decode, notify, read_bytes

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
TOTALS = {"total", "totals", "sum", "rowsum", "rowtotal", "grandtotal"}
_DELIMITERS = "\t;|,"  # A comma may be a decimal mark, so it loses a tie.

Row = tuple[str, ...]


@dataclass(frozen=True)
class Limits:
    size: int
    rows: int
    cells: int


TABLE_LIMITS = Limits(20 * MB, 100_000, 2_000_000)
LOG_LIMITS = Limits(200 * MB, 2_000_000, 20_000_000)


class Reading(Parameters):
    """How to read a file that does not say so itself."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "|", " ", "\t", "tab"] | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    """The file's header for each column that it names in another way."""

    def fix(self, option: str, value: str) -> str:
        """How the user sets an option."""
        return f"--read {option}={value}"

    def rename(self, column: str) -> str:
        return f"--column {column}=HEADER"


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, with their cells trimmed."""

    name: str
    rows: list[Row]
    lines: list[int]
    """Each row's number in the file."""
    delimiter: str | None
    """None in a workbook, and empty for a single column."""
    reading: Reading

    def place(self, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}"

    def error(self, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.place(row)}: {cause}")


def read_sheet(path: Path, reading: Reading, limits: Limits = TABLE_LIMITS) -> Sheet:
    content, name = read_bytes(path, limits.size), str(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path}: is an old or an encrypted Excel file; save it as plain xlsx or as CSV")
    if content.startswith(b"PK\x03\x04"):
        from pm_envs.files.workbooks import read_workbook

        delimiter, numbered = None, read_workbook(path, content, reading, limits)
        name += f", sheet {reading.sheet!r}" if reading.sheet else ""
    else:
        text = decode(path, content, reading.encoding, f"add {reading.fix('encoding', 'NAME')}")
        if text.count("\n") > 2 * limits.rows:
            raise ValueError(f"{path}: has more than the limit of {limits.rows:,} rows")
        declared = re.match(r'"?sep=(.)"?.*', text)  # Excel's own way to name it.
        text = text[declared.end() :] if declared else text
        delimiter = reading.delimiter or (declared[1] if declared else _delimiter(path, text, reading))
        delimiter = delimiter.replace("tab", "\t")
        numbered = _csv_rows(path, text, delimiter)

    rows, lines, cells = [], [], 0
    for line, row in numbered:
        if any(row):
            rows.append(row)
            lines.append(line)
        if (cells := cells + len(row)) > limits.cells or len(rows) > limits.rows:
            raise ValueError(
                f"{path}: has more than the limit of {limits.rows:,} rows or {limits.cells:,} cells"
            )
    if not rows:
        raise ValueError(f"{name}: is empty")
    _drop_notes(name, rows, lines)
    return Sheet(name, rows, lines, delimiter, reading)


def _drop_notes(name: str, rows: list[Row], lines: list[int]) -> None:
    """Lines of prose under a table, after a gap."""
    first = len(rows)
    while first > 1 and sum(map(bool, rows[first - 1])) == 1:
        if not re.fullmatch(r"\D\S*(\s+\S+){2,}|#\s.*|\w+:.*\D.*", "".join(rows[first - 1])):
            break
        first -= 1
    gaps = [k for k in range(first, len(rows)) if lines[k] > lines[k - 1] + 1 or rows[k][0].startswith("#")]
    if gaps:
        notify(
            f"{name}, row {lines[gaps[0]]}: took {''.join(rows[gaps[0]])!r:.50} for a note under the table"
        )
        del rows[gaps[0] :], lines[gaps[0] :]


def _csv_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True)
    line = 0
    try:
        for line, row in enumerate(reader, 1):
            if reader.line_num > line and any(
                cell.count("\n") and _swallows(cell, delimiter, row) for cell in row
            ):
                raise ValueError(f"{path}, row {line}: a quote is not closed, and takes in the rows below")
            yield line, tuple(map(str.strip, row))
    except csv.Error as error:
        raise ValueError(
            f"{path}, row {line + 1}: is not valid CSV ({error}); is a quote not closed?"
        ) from None


def _swallows(cell: str, delimiter: str, row: list[str]) -> bool:
    """Whether a quoted cell of several lines holds what looks like a whole row."""
    return bool(delimiter) and any(
        line.count(delimiter) >= max(len(row) - 1, 1) for line in cell.split("\n")[1:]
    )


def _delimiter(path: Path, text: str, reading: Reading) -> str:
    """The one that gives most rows the same number of cells."""
    sample = text[:500_000]

    def agreement(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            rows = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
            widths.update(len(row) for row in islice(rows, 200) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    if not agreement(best):
        return ""
    return "" if best == "," and _one_column(path, sample, reading) else best


def _one_column(path: Path, text: str, reading: Reading) -> bool:
    """Whether lines such as 0,25 are single numbers with a decimal comma."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    first = next((k for k, (_, line) in enumerate(lines) if re.match(r"-?\d", line)), len(lines))
    body = [line for _, line in lines[first:]]
    if not body or not all(re.fullmatch(r"-?\d+(,\d+)?([eE]-?\d+)?\s?%?", line) for line in body):
        return False
    if reading.decimal:
        return reading.decimal == ","
    if first and "," in lines[first - 1][1] and all("," in line for line in body):
        return False
    if any("," not in line or re.search(r",0\d", line) for line in body):
        return True
    raise ValueError(
        f"{path}, row {lines[first][0]}: {body[0]!r} may be one number or two; "
        f"add {reading.fix('decimal', ',')} for one, or {reading.fix('delimiter', ',')} for two"
    )
