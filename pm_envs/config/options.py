"""How a config names a table."""

from datetime import date
from typing import Any, Literal

from pm_envs.files.sheets import SUFFIXES, Reading


class Table(Reading):
    """A table's file and how to read it."""

    file: str
    labels: Literal["none", "rows", "columns", "both"] | None = None
    transposed: bool | None = None
    column: str | None = None
    """The header of the list that is wanted, where a table holds several."""
    first_day: date | None = None
    """The day that is period 1, where tasks have dates."""

    def fix(self, option: str, value: str) -> str:
        return self._with(f"{option} = {value}" if value in ("true", "false") else f'{option} = "{value}"')

    def rename(self, column: str) -> str:
        return self._with(f'columns = {{{column} = "HEADER"}}')

    def _with(self, option: str) -> str:
        return f'{{file = "{self.file}", {option}}}'


def names_table(value: Any) -> bool:
    """Whether a value is `"wear.csv"` or `{file = "wear.csv", ...}`."""
    if isinstance(value, dict):
        return isinstance(value.get("file"), str)
    return isinstance(value, str) and value.strip().lower().endswith(SUFFIXES)
