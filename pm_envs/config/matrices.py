"""Lists and matrices from tables, put in order by their labels."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pm_envs.config.grids import Grid, axis_named, find_grid, label_of
from pm_envs.config.options import Table
from pm_envs.core.parameters import Parameters, Stochastic, unknown
from pm_envs.files.sheets import Sheet
from pm_envs.files.text import folded

# What the rows and the columns of each matrix stand for. Every other table is a list.
_MATRICES = {
    "transitions": ("condition", "condition"),
    "pm_effect": ("condition", "condition"),
    "emissions": ("condition", "symbol"),
    "yields": ("condition", "product"),
    "Operation.yields": ("chamber", "condition"),
    "operating_cost": ("age", "condition"),
    "full_buffer_cost": ("age", "condition"),
}
_LIST_OR_MATRIX = ("Operation.yields", "operating_cost", "full_buffer_cost")
_STOCHASTIC = ("transitions", "pm_effect", "emissions")
_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})(\s.*|\D*)")
_FAILED = re.compile(r"fail.*|broken|down|dead")

Known = list[tuple[str | None, list[str]]]
"""The axes that earlier tables of the same config have labelled, so that all tables agree on their order."""


class _Rows(Parameters):
    rows: Stochastic


def read_array(
    sheet: Sheet, table: Table, owner: type[Parameters], name: str, probabilities: bool, known: Known
) -> Any:
    key = f"{owner.__name__}.{name}" if f"{owner.__name__}.{name}" in _MATRICES else name
    grid = find_grid(sheet, table.labels, probabilities=probabilities, vector=key not in _MATRICES)
    grid = grid.transposed() if table.transposed else grid
    axes: tuple[str | None, str | None] | None = _MATRICES.get(key)
    if axes is None or key in _LIST_OR_MATRIX:
        others = {folded(other) for other in owner.model_fields} - {folded(name)}
        shared = any(folded(label) in others for label in grid.column_labels + grid.row_labels)
        grid = _one_column(grid, table, table.column or name, required=shared or table.column is not None)
        if axes is None or 1 in grid.cells.shape:
            grid = _as_list(grid, table, name)
            along = axes[1] if axes else "product" if name in ("prices", "mix", "goal") else None
            grid = _in_order(grid, along, known)
            values = _values(grid, name, probabilities)[:, 0].tolist()
            if name == "goal" and not all(label.isdigit() for label in grid.row_labels):
                return dict(zip(grid.row_labels, values, strict=True))  # The products set the order.
            return values[0] if len(values) == 1 and name in ("pm_cost", "cm_cost", "pm_success") else values
    assert axes is not None
    _require_upright(grid, table, name, axes, known)
    grid = _in_order(grid, axes[0], known)
    grid = _in_order(grid.transposed(), axes[1], known).transposed()
    matrix = _values(grid, name, probabilities)
    if name in _STOCHASTIC:
        _require_stochastic(grid, table, name, matrix)
    return matrix.tolist()


def read_series(sheet: Sheet, table: Table, name: str, names: list[str]) -> dict[str, Any]:
    """A row for each tool or resource and a column for each period, or the other way round."""
    grid = find_grid(sheet, table.labels or _series_labels(sheet), probabilities=False, vector=False)
    by_row = set(grid.row_labels) & set(names) or not set(grid.column_labels) & set(names)
    periods_down = axis_named(grid.corner) == "period" or all(
        axis_named(label) == "period" or (label.isdigit() and not names) for label in grid.row_labels
    )
    if table.transposed or not by_row or (periods_down and not set(grid.row_labels) & set(names)):
        grid = grid.transposed()
    if not grid.row_labels:
        raise sheet.error(0, f"{name} needs a name at the start of each row, and a column for each period")
    _require_distinct(grid, grid.row_labels)
    grid = _in_order(grid.transposed(), "period", []).transposed()
    for k, label in enumerate(grid.row_labels):
        if names and label not in names:
            raise sheet.error(grid.rows[k, 0], str(unknown("tool", label, names)))
    rows = grid.numbers(name).tolist()
    return {label: row if len(row) > 1 else row[0] for label, row in zip(grid.row_labels, rows, strict=True)}


def _series_labels(sheet: Sheet) -> str | None:
    """A header such as `Crew, 1, 2, 3` is one, whatever its first word."""
    for row in sheet.rows[:-1]:
        cells = [cell for cell in row if cell]
        if len(cells) > 3 and cells[1:] == [str(period) for period in range(1, len(cells))]:
            return "both"
        if any(cell.isdigit() for cell in cells):
            break
    return None


def _one_column(grid: Grid, table: Table, header: str, required: bool) -> Grid:
    """Several lists may share a table, each under its name."""
    for turned in (grid.transposed(), grid):
        found = [k for k, label in enumerate(turned.row_labels) if folded(label) == folded(header)]
        if found:
            _require_distinct(turned, [folded(label) for label in turned.row_labels])
            return turned.taking(found).transposed()
    if required:
        cause = f"has no column {header!r} among {', '.join(grid.column_labels or grid.row_labels):.200}"
        raise grid.sheet.error(0, f"{cause}; choose one with {table.fix('column', 'HEADER')}")
    return grid


def _as_list(grid: Grid, table: Table, name: str) -> Grid:
    if 1 not in grid.cells.shape:
        shape = "{} rows of {} values".format(*grid.cells.shape)
        fix = f"choose one with {table.fix('column', 'HEADER')}"
        raise grid.sheet.error(grid.rows[0, 0], f"{name} must be one row or one column, got {shape}; {fix}")
    return grid if grid.cells.shape[1] == 1 else grid.transposed()


def _values(grid: Grid, name: str, probabilities: bool) -> np.ndarray:
    if probabilities and "%" in grid.corner + "".join(grid.column_labels):
        signed = [[cell if "%" in cell or not cell else f"{cell}%" for cell in row] for row in grid.cells]
        if not any("%" in cell for cell in grid.cells.flat) and grid.numbers(name, "0").max() <= 1:
            cause = (
                "the header says %, yet no value is above 1; give each its % sign, or take it from the header"
            )
            raise grid.sheet.error(grid.rows[0, 0], cause)
        grid = replace(grid, cells=np.array(signed, object))
    values = grid.numbers(name, blank="0" if name in _STOCHASTIC else "")  # The row's sum guards a blank.
    if probabilities and (wrong := (values < 0) | (values > 1)).any():
        cause = f"{name} must lie in [0, 1], got {values[wrong][0]:g}; a percentage needs its % sign"
        raise grid.sheet.error(grid.rows[wrong][0], cause)
    return values


def _keys(labels: list[str]) -> list[str]:
    return [label_of(label) for label in labels]


def _require_distinct(grid: Grid, keys: list[str]) -> None:
    seen = set()
    for k, key in enumerate(keys):
        if key in seen or not key:
            cause = f"the label {grid.row_labels[k]!r} is given twice" if key else "a label is missing"
            raise grid.sheet.error(grid.rows[k, 0], cause)
        seen.add(key)


def _in_order(grid: Grid, axis: str | None, known: Known) -> Grid:
    """The rows in the order of an earlier table with the same labels, or else by the numbers in them."""
    keys = _keys(grid.row_labels)
    if len(keys) < 2:
        return grid
    _require_distinct(grid, keys)
    working = [(other_axis, other[:-1]) for other_axis, other in known if other_axis == "condition"]
    for other_axis, other in known + working:
        if set(other) == set(keys) and (axis in (other_axis, None) or not keys[0].isdigit()):
            places = {key: k for k, key in enumerate(keys)}
            return grid.taking([places[key] for key in other])
    grid = grid.taking(_numbered_order(grid, axis))
    keys = _keys(grid.row_labels)
    for other_axis, other in known:
        moved = [
            k for k, key in enumerate(keys) if key in other and other.index(key) != k and not key.isdigit()
        ]
        if axis is not None and axis == other_axis and moved:
            cause = f"the labels {', '.join(grid.row_labels):.100} differ from {', '.join(other):.100}"
            raise grid.sheet.error(grid.rows[moved[0], 0], f"{cause}; use the same ones, in the same order")
    if axis == "condition":
        for k in (k for k, key in enumerate(keys[:-1]) if _FAILED.fullmatch(key)):
            cause = f"conditions must run from new to failed, got {grid.row_labels[k]!r} before the end"
            raise grid.sheet.error(grid.rows[k, 0], cause)
    known.append((axis, keys))
    return grid


def _numbered_order(grid: Grid, axis: str | None) -> list[int]:
    matches = [_NUMBERED.fullmatch(label) for label in grid.row_labels]
    numbered = {k: int(match[2]) for k, match in enumerate(matches) if match}
    words = [k for k in range(len(matches)) if k not in numbered]
    stems = {folded(match[1]) for match in matches if match}
    failed = [k for k in words if _FAILED.fullmatch(folded(grid.row_labels[k]))]
    if len(stems) != 1 or len(numbered) < 2 or words not in (failed, [len(matches) - 1]):
        return list(range(len(matches)))
    order = sorted(numbered, key=numbered.__getitem__)
    numbers = [numbered[k] for k in order]
    gaps = [k for k, step in zip(order[1:], np.diff(numbers), strict=True) if step != 1]
    if gaps and axis == "product":  # Part numbers.
        return list(range(len(matches)))
    if gaps or (numbers[0] > 1 and axis not in ("product", "period")):
        k = (gaps or order)[0]
        cause = f"labels must count 0, 1, 2 or 1, 2, 3 with none left out, got {grid.row_labels[k]!r}"
        raise grid.sheet.error(grid.rows[k, 0], cause)
    if axis == "condition" and order == sorted(order, reverse=True):
        cause = "the labels count down, so the first or the last may be the new condition"
        raise grid.sheet.error(grid.rows[0, 0], f"{cause}; number them upwards from the new one")
    return order + words


def _require_upright(grid: Grid, table: Table, name: str, axes: tuple[Any, Any], known: Known) -> None:
    def axis_of(labels: list[str], corner: str) -> str | None:
        keys = set(_keys(labels))
        earlier = (axis for axis, other in known if set(other) == keys and not other[0].isdigit())
        return next(earlier, None) or axis_named(corner) or axis_named(labels[0] if labels else "")

    if axes[0] == axes[1]:
        turned = any(re.match(r"to\b", text, re.IGNORECASE) for text in [grid.corner, *grid.row_labels[:1]])
    else:
        turned = (
            axis_of(grid.row_labels, grid.corner) == axes[1] or axis_of(grid.column_labels, "") == axes[0]
        )
    if turned and table.transposed is None:
        rule = f"a row for each {axes[0]} and a column for each {'next ' * (axes[0] == axes[1])}{axes[1]}"
        cause = f"{name} needs {rule}, and the labels show the opposite"
        raise grid.sheet.error(grid.rows[0, 0], f"{cause}; add {table.fix('transposed', 'true')}")


def _require_stochastic(grid: Grid, table: Table, name: str, matrix: np.ndarray) -> None:
    def passes(rows: np.ndarray) -> bool:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The system gives the notice when it rescales.
            try:
                return bool(_Rows.checked({"rows": rows}))
            except ValueError:
                return False

    if not passes(matrix):
        sums = matrix.sum(axis=1)
        k = next((k for k, row in enumerate(matrix) if not passes(row)), np.abs(sums - 1).argmax())
        turn = table.fix("transposed", "false" if table.transposed else "true")
        fix = f"; the columns do, so add {turn}" if passes(matrix.T) else ""
        raise grid.sheet.error(grid.rows[k, 0], f"each row of {name} must sum to 1, got {sums[k]:.10g}{fix}")
