"""The cells of an xlsx workbook, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from pm_envs.files.sheets import Limits, Reading, Row
from pm_envs.files.text import MB, tidy

MAX_UNPACKED = 100 * MB


def read_workbook(path: Path, content: bytes, reading: Reading, limits: Limits) -> Iterator[tuple[int, Row]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            return enumerate(_rows(content, reading, limits), 1)
    except ValueError as error:
        raise ValueError(f"{path}{'' if str(error).startswith(',') else ': '}{error}") from None
    except Exception as error:  # A damaged workbook can fail anywhere in openpyxl or its parsers.
        raise ValueError(
            f"{path}: is not a valid xlsx file ({error!s:.60}); save it as xlsx or CSV"
        ) from None


def _rows(content: bytes, reading: Reading, limits: Limits) -> list[Row]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > (most := min(MAX_UNPACKED, limits.size)):
            raise ValueError(f"unpacks to more than the limit of {most // MB} MB")
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)

    def cells(data_only: bool) -> Iterator[Any]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs write wrong ones.
        return _chosen(book.worksheets, reading).iter_rows()

    rows, count = [], 0
    formulas = cells(data_only=False) if has_formulas else None
    for number, row in enumerate(cells(data_only=True), 1):
        if (count := count + len(row)) > limits.cells or number > 2**20:
            raise ValueError(f"has more than the limit of {limits.cells:,} cells")
        for cell, source in zip(row, next(formulas) if formulas else (), strict=False):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise ValueError(
                    f", row {number}: the formula in {source.coordinate} has no saved value; "
                    "open the file in a spreadsheet program and save it"
                )
        rows.append(tuple(map(_text, row)))
    return rows


def _chosen(sheets: list[Any], reading: Reading) -> Any:
    if reading.sheet is not None:
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == reading.sheet.casefold()]
    else:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in shown if len(shown) == 1 or not _is_prose(sheet)] or shown
    if len(found) != 1:
        names = ", ".join(repr(sheet.title) for sheet in found or sheets)
        raise ValueError(f"has the sheets {names}; choose one with {reading.fix('sheet', 'NAME')}")
    return found[0]


def _is_prose(sheet: Any) -> bool:
    """Whether a sheet is empty or holds only lines of words, and so cannot be the table."""
    for row in islice(sheet.values, 1000):
        cells = [cell for cell in row if cell is not None]
        if len(cells) > 1 or any(not re.search(r"[^\W\d]{2}", str(cell)) for cell in cells):
            return False
    return True


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float):
        percent = "%" in re.sub(r'".*?"|\\.', "", cell.number_format)
        text = f"{Decimal(repr(value)).scaleb(2):f}" if percent else repr(value).removesuffix(".0")
        text += "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))  # Never taken for thousands.
        return text + "%" * percent
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else tidy(str(value)).strip()
