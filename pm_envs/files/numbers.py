"""Numbers as spreadsheets show them: 0,25, 12 %, $1,200.50 or 1 200."""

import math
import re
from collections.abc import Iterable
from functools import cached_property

from pm_envs.files.sheets import Sheet

_DRESSED = re.compile(r"([-+]?)[$€£¥]?\s*([-+]?[\d.,][\d.,'\s]*?)([eE][-+]?\d{1,3})?\s*(%|[$€£¥])?", re.ASCII)
_LOOKALIKES = str.maketrans("\u00a0\u202f\u2009\u2212\u2013\u2019", "   --'")
_LOOKALIKES |= {code + 0xFEE0: code for code in b"0123456789.,%+-"}  # Full-width forms.
_STYLES = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\2\d{{3}})*)(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    if len(cell) > 100:
        return {}
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(".,", float(cell))
    if not (match := _DRESSED.fullmatch(cell.translate(_LOOKALIKES))):
        return {}
    digits, exponent = match[1] + match[2], int((match[3] or "e0")[1:]) - 2 * (match[4] == "%")
    values = {}
    for mark, style in _STYLES.items():
        if style.fullmatch(digits) and digits.strip("-+.,"):
            bare = re.sub(rf"[^-\d{mark}]", "", digits).replace(",", ".")
            if math.isfinite(value := float(f"{bare}e{exponent}")) and not (
                match[3] and _grouped(digits, mark)
            ):
                values[mark] = value
    return values


def _grouped(digits: str, mark: str) -> bool:
    return bool(digits.strip("-+").replace(mark, "").strip("0123456789"))


class Numbers:
    """Reads the numbers of one table. Its other numbers settle whether 1,234 is near 1 or above 1000."""

    def __init__(self, sheet: Sheet, cells: Iterable[str]) -> None:
        self.sheet, self._cells = sheet, cells

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table shows."""
        if self.sheet.reading.decimal:
            return {self.sheet.reading.decimal}
        if self.sheet.delimiter is None:  # A workbook's true numbers say nothing about those stored as text.
            return set()
        return {mark for cell in set(self._cells) if len(values := readings(cell)) == 1 for mark in values}

    def read(self, cell: str, row: int, what: str) -> float:
        values = readings(cell)
        if not values:
            raise self.sheet.error(
                row, f"{what} must be a number, got {repr(cell[:40]) if cell else 'nothing'}"
            )
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self._marks) == 1:
            return values[next(iter(self._marks))]
        if not self._marks and self.sheet.delimiter == "," and "." in cell:  # The plain form of CSV.
            return values["."]
        point, comma = (self.sheet.reading.fix("decimal", mark) for mark in ".,")
        raise self.sheet.error(
            row,
            f"{what} {cell!r} may be {values['.']:g} or {values[',']:g}; "
            f"add {point} for the first, or {comma} for the second",
        )
