"""Cells. Each is a string, and two subclasses mark the workbook cells that cannot be taken at face value.

A marked cell does no harm in a title or in a column that is not read. So it is refused by the code that would
use it, and not when the workbook is opened.
"""

from typing import Self

Row = tuple[str, ...]

SPREADSHEET_ERRORS = frozenset(
    {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
    | {"#SPILL!", "#CALC!", "#FIELD!", "#BLOCKED!", "#CONNECT!", "#UNKNOWN!", "#BUSY!", "#GETTING_DATA"}
    | {"#ERROR!"}
)


class UncomputedCell(str):
    """A formula that no program has computed. Its text, such as `#B2`, looks like a spreadsheet's error.

    Attributes:
        cause: Why it cannot be read, and what to do about it.
    """

    cause: str

    @classmethod
    def at(cls, coordinate: str, *, stored_zero: bool) -> Self:
        """The cell at a coordinate such as B2, for which the file has either a stand-in 0 or nothing."""
        cell = cls(f"#{coordinate}")
        state = "was saved as 0 without being computed" if stored_zero else "has no saved value"
        cell.cause = (
            f"the formula in {coordinate} {state}; write its value instead, or open the file in a "
            "spreadsheet program, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it"
        )
        return cell


class MergedCell(str):
    """One cell of a merged range. The range's first column has its text, and the other columns are empty.

    Attributes:
        span: The range, such as F2:F3.
        rows_down: How far this cell lies below the range's first row.
        columns_across: How far it lies to the right of the range's first column.
    """

    span: str
    rows_down: int
    columns_across: int

    @classmethod
    def within(cls, span: str, text: str, rows_down: int, columns_across: int) -> Self:
        """The cell at this distance from the top left of a range that shows `text`."""
        cell = cls("" if columns_across else text)
        cell.span, cell.rows_down, cell.columns_across = span, rows_down, columns_across
        return cell

    @property
    def cause(self) -> str:
        """The error message for a place where a merged cell has no single meaning."""
        return f"the cells {self.span} are merged; unmerge them, and give each its own value"


def fault_of_name(cell: str) -> str | None:
    """Why a cell cannot serve as a header or a label, or None if it can."""
    if isinstance(cell, UncomputedCell):
        return cell.cause
    if cell in SPREADSHEET_ERRORS:
        return f"a header or label holds the spreadsheet error {cell}"
    return None
