"""Tables of tasks, tools, PM classes, operations and products, and configuration matrices."""

import re
from typing import Any, get_origin

import numpy as np

from pm_envs.config.annotations import bare, entry_type, is_model
from pm_envs.config.options import Table, names_table
from pm_envs.core.parameters import Parameters
from pm_envs.files.dates import DAY, day_number, read_dates
from pm_envs.files.numbers import Numbers, readings
from pm_envs.files.records import Records, read_records
from pm_envs.files.sheets import Sheet
from pm_envs.files.text import notify

_OTHER_NAMES: dict[str, dict[str, tuple[str, ...]]] = {
    "Task": {
        "name": ("task", "task name", "pm task"),
        "tool": ("tool name",),
        "earliest": ("earliest start",),
        "latest": ("latest start",),
    },
    "Tool": {"name": ("tool", "tool name")},
    "PMClass": {"name": ("class", "pm class")},
    "Operation": {"name": ("operation",)},
    "Product": {"name": ("product",)},
}


def read_rows(
    sheet: Sheet, table: Table, model: type[Parameters], resources: list[str], keyed: bool
) -> list[tuple[int, dict[str, Any]]]:
    """Each record and its row. `pm_time.mean` or `needs.technicians` heads a column of a nested value."""
    kinds: dict[str, Any] = {"name": str} if keyed else {}
    others = dict(_OTHER_NAMES.get(model.__name__, {}))
    for name, field in model.model_fields.items():
        kind = bare(field.annotation)
        if name == "needs":
            kinds |= {f"needs.{resource}": float for resource in resources}
            others |= {f"needs.{resource}": (resource,) for resource in resources}
            continue
        kinds[name] = kind
        if is_model(kind):
            kinds |= {f"{name}.{part}": bare(inner.annotation) for part, inner in kind.model_fields.items()}
    records = read_records(sheet, {name: others.get(name, ()) for name in kinds})
    given = {name.partition(".")[0] for name in records.columns}
    required = ["name"] * keyed + [name for name, field in model.model_fields.items() if field.is_required()]
    records.require(*(name for name in required if name not in given and not (keyed and name != "name")))
    if model.__name__ == "Task":
        _dates_to_periods(records, table)

    for name, cells in records.columns.items():
        default = getattr(model.model_fields.get(name), "default", None)
        if "" in cells and isinstance(default, int | float):
            notify(f"{sheet.place(records.rows[cells.index('')])}: an empty {name} is taken as {default}")

    numeric = [cells for name, cells in records.columns.items() if kinds[name] is not str]
    numbers = Numbers(sheet, (cell for cells in numeric for cell in cells))
    found = []
    for k, row in enumerate(records.rows):
        record: dict[str, Any] = {}
        for column, cells in records.columns.items():
            if not cells[k] or (column == "chamber" and cells[k].lower() == "all"):
                continue
            name, _, part = column.partition(".")
            value = _value(cells[k], kinds[column], numbers, row, column)
            if name in record and not (part and isinstance(record[name], dict)):
                raise sheet.error(row, f"{name} is given both as one number and by its parts; keep one")
            record[name] = record.get(name, {}) | {part: value} if part else value
        found.append((row, record))
    return found


def _value(cell: str, kind: Any, numbers: Numbers, row: int, column: str) -> Any:
    if kind is str or names_table(cell):
        return cell
    if get_origin(kind) is tuple and entry_type(kind) is str:
        return [name.strip() for name in re.split(r"[,;]" if re.search("[,;]", cell) else r"\s+", cell)]
    if kind is np.ndarray and (len(parts := re.split(r"\s*;\s*|,?\s+(?!%)", cell)) > 1):
        if readings(cell):
            raise numbers.sheet.error(
                row, f"{column} {cell!r} may be one number or several; remove the spaces, or use ;"
            )
        return [numbers.read(part, row, column) for part in parts]
    if kind in (int, float, np.ndarray) or is_model(kind):
        return numbers.read(cell, row, column)
    return cell.lower()


def _dates_to_periods(records: Records, table: Table) -> None:
    cells, rows = records.columns["earliest"] + records.columns["latest"], records.rows * 2
    dated = [k for k, cell in enumerate(cells) if re.search(r"\w+\W+\w+\W+\d", cell) and not readings(cell)]
    if table.first_day is None:
        for k in dated:
            fix = f"for dates, name the day that is period 1: {table.fix('first_day', 'YYYY-MM-DD')}"
            raise records.sheet.error(rows[k], f"a window must be in periods, got {cells[k]!r}; {fix}")
        return
    days = read_dates(records.sheet, cells, rows, "the window's day") // DAY - day_number(table.first_day)
    for k in np.flatnonzero(days < 0).tolist():
        raise records.sheet.error(rows[k], f"{cells[k]!r} is before first_day, {table.first_day}")
    periods = [str(int(day) + 1) for day in days]
    records.columns.update(earliest=periods[: len(records.rows)], latest=periods[len(records.rows) :])


def read_configuration(sheet: Sheet) -> list[list[Any]]:
    """Rows of the chambers' states, in one cell or in one each, and then the availability."""
    rows = [[cell for cell in row if cell] for row in sheet.rows]
    is_row = [len(row) > 1 and bool(re.fullmatch(r"[01xX\s]+", "".join(row[:-1]))) for row in rows]
    first = is_row.index(True) if any(is_row) else 0
    numbers, found = Numbers(sheet, (row[-1] for row in rows[first:])), []
    for k in range(first, len(rows)):
        if not is_row[k]:
            raise sheet.error(k, "must have each chamber's state (1, 0 or X) and then the availability")
        found.append(["".join(rows[k][:-1]), numbers.read(rows[k][-1], k, "the availability")])
    return found
