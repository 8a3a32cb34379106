"""Tables with a header and one record a row."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pm_envs.core.parameters import unknown
from pm_envs.files.sheets import TOTALS, Row, Sheet
from pm_envs.files.text import folded, notify

_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_REMARKS = {"", "note", "notes", "comment", "comments", "remark", "remarks", "description"}
_CELL_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}


@dataclass(frozen=True)
class Records:
    sheet: Sheet
    header: int
    rows: list[int]
    """The sheet's row of each record."""
    columns: dict[str, list[str]]

    def error(self, record: int, cause: str) -> ValueError:
        return self.sheet.error(self.rows[record], cause)

    def require(self, *names: str) -> None:
        for name in (name for name in names if name not in self.columns):
            headers = ", ".join(repr(cell) for cell in self.sheet.rows[self.header] if cell)
            fix = f"add one, or name it with {self.sheet.reading.rename(name)}"
            raise self.sheet.error(self.header, f"has no column {name!r} among {headers:.200}; {fix}")


def read_records(sheet: Sheet, known: Mapping[str, Sequence[str]]) -> Records:
    """The columns that `known` names, each under its own name or one of its other names."""
    reading = sheet.reading
    names = {folded(other): name for name, others in known.items() for other in others}
    names |= {folded(name): name for name in known}
    for name in reading.columns.keys() - known.keys():
        raise ValueError(f"{sheet.name}: {unknown('column', name, known)}")
    names = {key: name for key, name in names.items() if name not in reading.columns}
    renamed = {
        name: header for name, header in reading.columns.items() if folded(header)
    }  # Others are unread.
    names |= {folded(header): name for name, header in renamed.items()}

    def name_of(cell: str) -> str | None:
        unit = _UNIT.fullmatch(cell)
        return names.get(folded(cell)) or (names.get(folded(unit[1])) if unit else None)

    matches = [len({name_of(cell) for cell in row} - {None}) for row in sheet.rows[:50]]
    if not max(matches):
        fix = f"or name yours with {reading.rename('NAME')}"
        raise sheet.error(0, f"found no header; it must name columns among {', '.join(known)}, {fix}")
    top = matches.index(max(matches))
    header = sheet.rows[top]
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        if (found := name_of(cell)) is None:
            continue
        if found in places:
            cause = f"the columns {header[places[found]]!r} and {cell!r} both give {found}"
            same = folded(cell) == folded(header[places[found]])
            raise sheet.error(
                top, f"{cause}; " + ("remove one" if same else f"choose with {reading.rename(found)}")
            )
        places[found] = place
    for name in renamed.keys() - places.keys():
        raise sheet.error(top, str(unknown("header", reading.columns[name], [c for c in header if c])))
    _mind_the_rest(sheet, top, places, [name for name in known if name not in places | reading.columns])

    rows = [
        k for k in range(top + 1, len(sheet.rows)) if sheet.rows[k] != header
    ]  # Joined exports repeat it.
    if rows and folded(next(filter(None, sheet.rows[rows[-1]]))) in TOTALS:
        notify(f"{sheet.place(rows.pop())}: did not read this row of totals")
    if not rows:
        raise sheet.error(top, "has no rows under the header")
    body = _aligned(sheet, header, rows)
    columns = {name: [row[place] for row in body] for name, place in places.items()}
    records = Records(sheet, top, rows, columns)
    for name, cells in columns.items():
        for cell in _CELL_ERRORS.intersection(cells):
            raise records.error(cells.index(cell), f"{name} holds the spreadsheet error {cell}")
        if (unit := _UNIT.fullmatch(header[places[name]])) and unit[2].strip() == "%":
            cells[:] = [cell if not cell or "%" in cell else f"{cell}%" for cell in cells]
        elif unit and unit[2].strip() not in "$€£¥":
            notify(f"{sheet.place(top)}: {name} is taken as it stands; its unit {unit[2]!r} is not converted")
    return records


def _mind_the_rest(sheet: Sheet, top: int, places: dict[str, int], absent: list[str]) -> None:
    """Refuse a misspelt header, and name the other columns that are not read."""
    header = sheet.rows[top]
    rest = [
        cell for k, cell in enumerate(header) if k not in places.values() and folded(cell) not in _REMARKS
    ]
    spellings = {name.removeprefix("needs.").casefold(): name for name in absent} | {n: n for n in absent}
    for cell in rest:
        if close := difflib.get_close_matches(cell.casefold(), spellings, n=1, cutoff=0.8):
            raise sheet.error(
                top, f"unknown column {cell!r}; did you mean {spellings[close[0]]!r}? Else rename it"
            )
    if rest:
        others = f"; other columns that would be read: {', '.join(absent):.200}" if absent else ""
        notify(f"{sheet.place(top)}: did not read {', '.join(map(repr, rest)):.200}{others}")


def _aligned(sheet: Sheet, header: Row, rows: list[int]) -> list[Row]:
    """The rows at the header's width. In a text file, another width may mean that cells have moved."""
    width = max(k for k, cell in enumerate(header, 1) if cell)
    body, short = [sheet.rows[k] for k in rows], []
    for k, row in enumerate(body):
        if any(row[width:]):
            fix = f"quote a cell that holds {sheet.delimiter!r}" if sheet.delimiter else "name the column"
            raise sheet.error(
                rows[k], f"has {''.join(row[width:])!r:.40} beyond the header's last column; {fix}"
            )
        if len(row) < width:
            short.append(rows[k])
            body[k] = row + ("",) * (width - len(row))
        elif len(row) > len(header) and sheet.delimiter == "," and len(body[0]) != len(row):
            raise sheet.error(
                rows[k], f"has {len(row)} cells under {len(header)}; quote a cell that holds ','"
            )
    if short and sheet.delimiter is not None:
        notify(f"{sheet.place(short[0])}: has fewer cells than the header; the last ones are taken as empty")
    return body
