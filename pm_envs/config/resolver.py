"""A config's values as parameters: tables are read, and names are checked at every level."""

import warnings
from pathlib import Path
from types import NoneType
from typing import Any, get_args, get_origin

import numpy as np

from pm_envs.config.annotations import bare, entry_type, is_model
from pm_envs.config.documents import NUMBER, Unquoted, line_of
from pm_envs.config.matrices import Known, read_array, read_series
from pm_envs.config.options import Table, names_table
from pm_envs.config.tables import read_configuration, read_rows
from pm_envs.core.parameters import Parameters, unknown
from pm_envs.files.sheets import Sheet, read_sheet

MAX_TABLES = 2000
_PROBABILITIES = ("transitions", "pm_effect", "emissions", "yields", "mix", "_probs", "_success")


class Resolver:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.origins: dict[str, str] = {}
        """The place in a table of each thing that an error may name."""
        self._labels: Known = []
        self._resources: list[str] = []
        self._sheets: dict[Table, Sheet] = {}

    def model(self, cls: type[Parameters], given: dict[str, Any], where: str = "") -> dict[str, Any]:
        by_tool = cls.__name__ == "Instance" and "arrivals" in given
        for name in given:
            if name not in cls.model_fields and not (by_tool and name == "arrivals"):
                error = unknown("parameter", name, cls.model_fields)
                inside = f"in {where.rstrip('.')}: " if where else ""
                raise ValueError(f"{self.path}{line_of(self.text, name)}: {inside}{error}")
        values: dict[str, Any] = {}
        for name, field in cls.model_fields.items():  # In this order, a table finds the labels it must match.
            if name not in given:
                continue
            optional = NoneType in get_args(field.annotation) and bare(field.annotation) is not str
            if optional and isinstance(given[name], str) and given[name].lower() == "none":
                values[name] = None  # TOML has no null.
            else:
                values[name] = self._value(given[name], bare(field.annotation), cls, name, where + name)
            if name == "resources" and isinstance(values[name], dict):
                self._resources = list(values[name])
        if by_tool:
            self._add_arrivals(values.get("tools"), given["arrivals"], f"{where}arrivals")
        return values

    def _value(self, given: Any, kind: Any, owner: type[Parameters], name: str, where: str) -> Any:
        if isinstance(given, Unquoted):
            named = kind is str or (get_origin(kind) is tuple and entry_type(kind) is str)
            return str(given) if named and given not in ("", "~", "null") else given.value
        if kind is np.ndarray and isinstance(given, str) and NUMBER.fullmatch(given):
            return float(given)
        if kind is not str and names_table(given):
            return self._table(given, kind, owner, name, where)
        inner = kind if kind is np.ndarray else entry_type(kind)
        if isinstance(given, dict):
            if is_model(kind):
                return self.model(kind, given, f"{where}.")
            return {key: self._value(v, inner, owner, name, f"{where}.{key}") for key, v in given.items()}
        if isinstance(given, list):
            return [self._value(item, inner, owner, name, f"{where}.{k}") for k, item in enumerate(given)]
        return given

    def _open(self, given: Any, where: str) -> tuple[Sheet, Table]:
        options = {"file": given} if isinstance(given, str) else given
        try:
            table = Table.checked({key: str(v) if isinstance(v, str) else v for key, v in options.items()})
        except ValueError as error:
            raise ValueError(f"{self.path}: {where}: {error}") from None
        if table not in self._sheets:
            if len(self._sheets) == MAX_TABLES:
                raise ValueError(f"{self.path}: names more than the limit of {MAX_TABLES:,} tables")
            file = Path(table.file.strip().replace("\\", "/"))  # A config written on Windows works elsewhere.
            self._sheets[table] = read_sheet(self.path.parent / file, table)
        self.origins[f"{where}:"] = self._sheets[table].name
        return self._sheets[table], table

    def _table(self, given: Any, kind: Any, owner: type[Parameters], name: str, where: str) -> Any:
        entry = entry_type(kind)
        if not (np.ndarray in (kind, entry) or is_model(entry) or name == "configuration"):
            raise ValueError(f"{self.path}: {where}: cannot be a table; write its value in the config")
        sheet, table = self._open(given, where)
        if kind is np.ndarray:
            return read_array(sheet, table, owner, name, name.endswith(_PROBABILITIES), self._labels)
        if entry is np.ndarray:
            return read_series(sheet, table, name, [])
        if name == "configuration":
            return read_configuration(sheet)
        keyed = get_origin(kind) is dict
        records: dict[Any, Any] = {}
        for row, cells in read_rows(sheet, table, entry, self._resources, keyed):
            key = cells.pop("name", None) if keyed else len(records)
            if key is None or key in records:
                raise sheet.error(row, f"each row needs a name of its own, got {key or ''!r}")
            records[key] = record = self.model(entry, cells, f"{where}.{key}.")
            self.origins[f"{where}.{key}."] = sheet.place(row)
            if not keyed:  # An operation may still lack the wear that `fit` will find.
                self._check(entry, record, sheet, row)
        return records if keyed else list(records.values())

    def _check(self, cls: type[Parameters], record: dict[str, Any], sheet: Sheet, row: int) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):
                cls.checked(record)
        except ValueError as error:
            raise sheet.error(row, str(error)) from None
        called = f"{cls.__name__.lower()} {record.get('name')!r}"
        self.origins[f"{called} on tool {record.get('tool')!r}:"] = sheet.place(row)
        self.origins[f"{called}: unknown tool {record.get('tool')!r}"] = sheet.place(row)
        self.origins[f"tool {record.get('name')!r}: is given"] = sheet.place(row)

    def _add_arrivals(self, tools: Any, given: Any, where: str) -> None:
        """One table may hold the arrivals of all tools."""
        if not (names_table(given) and isinstance(tools, list) and all(isinstance(t, dict) for t in tools)):
            raise ValueError(f"{self.path}: {where}: must name a table, beside a list or a table of tools")
        sheet, table = self._open(given, where)
        arrivals = read_series(sheet, table, "arrivals", [str(tool.get("name")) for tool in tools])
        for tool in tools:
            name = str(tool.get("name"))
            if (name in arrivals) == ("arrivals" in tool):
                got = "both" if name in arrivals else "neither"
                raise ValueError(f"{sheet.name}: tool {name!r} needs arrivals here or of its own, got {got}")
            if name in arrivals:
                tool["arrivals"] = arrivals[name]
                self.origins[f"tool {name!r}: arrivals"] = sheet.name
