"""Finding the numbers of a matrix among its title, its labels and its totals."""

import re
from dataclasses import dataclass

import numpy as np

from pm_envs.files.numbers import Numbers, readings
from pm_envs.files.sheets import TOTALS, Row, Sheet
from pm_envs.files.text import folded

_AXES = {
    "condition": ("condition", "state", "from", "to", "level"),
    "age": ("age",),
    "product": ("product",),
    "symbol": ("symbol", "signal"),
    "chamber": ("chamber",),
    "period": ("period", "day", "week", "shift"),
    "name": ("name", "tool", "resource", "index", "id", "no", "row"),
}

_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_BAD_NUMBER = re.compile(
    r"[-+]?[\d.,]+\S{0,2}|[oO][.,]\d+|#\S+|-+|\?+|n/?a|nan|null|none|-?inf|tbd", re.IGNORECASE
)


def axis_named(label: str) -> str | None:
    """The axis that a label such as `Condition 2` or `from\\to` names."""
    word = re.search(r"[a-z]+", label.lower())
    return next((axis for axis, words in _AXES.items() if word and word[0].removesuffix("s") in words), None)


@dataclass(frozen=True)
class Grid:
    """Cells, each with the sheet's row that holds it, and their labels; these are empty if there are none."""

    sheet: Sheet
    cells: np.ndarray
    rows: np.ndarray
    row_labels: list[str]
    column_labels: list[str]
    corner: str

    def transposed(self) -> "Grid":
        return Grid(self.sheet, self.cells.T, self.rows.T, self.column_labels, self.row_labels, self.corner)

    def taking(self, order: list[int]) -> "Grid":
        """With these rows."""
        labels = [self.row_labels[k] for k in order] if self.row_labels else []
        return Grid(self.sheet, self.cells[order], self.rows[order], labels, self.column_labels, self.corner)

    def numbers(self, what: str, blank: str = "") -> np.ndarray:
        """The values; an empty cell reads as `blank`."""
        reader, seen = Numbers(self.sheet, self.cells.flat), {}
        for cell, row in zip(self.cells.flat, self.rows.flat, strict=True):
            if cell not in seen:
                seen[cell] = reader.read(cell or blank, row, f"each entry of {what}")
        return np.array([[seen[cell] for cell in row] for row in self.cells])


def _is_value(cell: str) -> bool:
    """A number, or what was meant as one and must not pass for a label."""
    return bool(readings(cell) or _BAD_NUMBER.fullmatch(cell))


def _counts(cells: list[str]) -> bool:
    """Whether the cells count from 0 or 1, in any order. The last may be a word, such as `failed`."""
    cells = cells[:-1] if len(cells) > 2 and cells[-1] and not _is_value(cells[-1]) else cells
    if len(cells) < 2 or not all(re.fullmatch(r"[0-9]{1,6}", cell) for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def find_grid(sheet: Sheet, labels: str | None, *, probabilities: bool, vector: bool) -> Grid:
    """`labels` says which are there. Without it, labels that are numbers must show what they are."""
    first = _first_values(sheet.rows)
    if first is None:
        raise sheet.error(0, f"found no numbers; if cells are set apart by spaces, add {_spaces(sheet)}")
    width = max(map(len, sheet.rows))
    if width * len(sheet.rows) > 4_000_000:
        raise sheet.error(first, "has rows of very different lengths")
    cells = np.array([row + ("",) * (width - len(row)) for row in sheet.rows], object)
    filled = cells != ""
    used = filled[first:].any(axis=0)
    # The row above the numbers is their header if it spans them, and a title if it does not.
    top = (
        first - 1 if first and filled[first - 1, used][1:].all() and filled[first - 1, used].any() else first
    )
    if top < first and used.sum() > 1:
        used |= filled[top]
    cells, rows = cells[top:, used], list(range(top, len(cells)))
    cells = _words_first(cells) if top < first else cells
    corner, across, down = cells[0, 0], cells[0].tolist(), cells[1:, 0].tolist()

    def ambiguous(what: str, yes: str, no: str) -> ValueError:
        fixes = (sheet.reading.fix("labels", choice) for choice in (yes, no))
        cause = "may be labels or values; add {} if they are labels, else {}".format(*fixes)
        return sheet.error(top, f"the numbers in {what} {cause}")

    words_down = any(cell and not _is_value(cell) for cell in cells[(top < first) :, 0][:1])
    heading = not corner or (axis_named(corner) is not None and not re.search(r"\d", corner))
    if labels is not None:
        has_header, has_stub = top < first or labels in ("columns", "both"), labels in ("rows", "both")
    else:
        has_header = top < first
        if not has_header and len(cells) > 1 and _counts(across if _is_value(corner) else across[1:]):
            if (
                (heading and not _is_value(corner))
                or vector
                or (probabilities and len(across) > 2 + words_down)
            ):
                has_header = (
                    not vector or len(across) > 2 or (len(cells) == 2 and not _counts([corner, *down]))
                )
            elif not probabilities:
                raise ambiguous("the first row", *(("both", "rows") if words_down else ("columns", "none")))
        elif not has_header and len(cells) > 1 and heading and all(cell.isdigit() for cell in across[1:-1]):
            has_header = not corner or any(map(_is_value, down)) or (len(cells) == 2 and len(across) > 2)
        stub = down if has_header else [corner, *down]
        fractions = any(readings(cell) and not cell.isdigit() for cell in stub)
        has_stub = cells.shape[1] > 1 and bool(stub[0]) and not _is_value(stub[0]) and not fractions
        if not has_stub and cells.shape[1] > 1:
            if has_header and heading and all(stub) and not (vector and len(stub) == 1 and corner):
                has_stub = not corner or _counts(stub) or axis_named(across[1]) != axis_named(corner)
            elif _counts(stub):
                has_stub = vector or (probabilities and len(stub) > 2)
                if not has_stub and not probabilities:
                    raise ambiguous(
                        "the first column", *(("both", "columns") if has_header else ("rows", "none"))
                    )

    body = cells[int(has_header) :, int(has_stub) :]
    if not body.size:
        raise sheet.error(top, "has labels but no values")
    lines = np.broadcast_to(np.array(rows[has_header:])[:, None], body.shape)
    stubs = cells[int(has_header) :, 0].tolist() if has_stub else []
    grid = Grid(sheet, body, lines, stubs, across[has_stub:] * has_header, corner * (has_header and has_stub))
    return _without_totals(_without_totals(grid).transposed()).transposed()


def _words_first(cells: np.ndarray) -> np.ndarray:
    """Under a header, one column of words labels the rows wherever it stands, and any other holds remarks."""
    filled = (cells[1:] != "").sum(axis=0)
    words = [k for k, column in enumerate(cells[1:].T) if filled[k] and not any(map(_is_value, column))]
    if words in ([], [0]) or len(cells) == 2:
        return cells
    names = {label_of(cell) for cell in cells[0]}
    stubs = [k for k in words if k == 0 or {label_of(cell) for cell in cells[1:, k]} <= names][:1]
    if not stubs and not _counts(cells[1:, 0].tolist()):
        stubs = [k for k in words if axis_named(cells[0, k])][:1]
    return cells[:, stubs + [k for k in range(cells.shape[1]) if k not in words]]


def label_of(cell: str) -> str:
    """A label without its letter case, and without a leading `from` or `to`."""
    return folded(re.sub(r"^(from|to)[\s_]+", "", cell, flags=re.IGNORECASE)) or cell


def _first_values(rows: list[Row]) -> int | None:
    """The first row of numbers. A line such as `Year, 2024` above a wider header is part of the title."""
    start, widest = 0, 0
    for k, row in enumerate(rows[:20]):
        if (width := sum(map(bool, row))) > widest and not any(map(_is_value, row)):
            start = k
        widest = max(widest, width)
    found = (k for k in range(start, len(rows)) if any(_is_value(c) and not _DATE.match(c) for c in rows[k]))
    return next(found, None)


def _spaces(sheet: Sheet) -> str:
    return sheet.reading.fix("delimiter", " ")


def _without_totals(grid: Grid) -> Grid:
    kept = [k for k, label in enumerate(grid.row_labels) if folded(label) not in TOTALS]
    return grid.taking(kept) if kept else grid
