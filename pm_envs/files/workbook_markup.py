"""What openpyxl's streaming reader does not tell: which formulas were never computed, and what is merged.

A workbook stores each formula with the value that it last had. A library that writes workbooks cannot compute
that value. openpyxl stores nothing. XlsxWriter, which pandas uses too, stores 0 and marks the workbook as
still to be calculated. A spreadsheet program removes that mark when it saves, so its zeros are true ones.
"""

import io
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter
from openpyxl.worksheet.cell_range import CellRange

_FORMULA_OR_MERGE = re.compile(rb"<(\w+:)?(f|mergeCell)[\s>/]")
_TRUE, _FALSE = ("1", "true"), ("0", "false")


@dataclass
class Markup:
    """The formulas and merged cells of one sheet.

    Attributes:
        empty_formulas: The row and column, counted from 1, of each formula with no stored value.
        formula_ranges: The cells that formulas fill, if the workbook is still to be calculated. Only the
            first cell of an array formula holds the formula, and the others look like plain numbers.
        merged_ranges: The merged cells.
    """

    empty_formulas: list[tuple[int, int]] = field(default_factory=list)
    formula_ranges: list[CellRange] = field(default_factory=list)
    merged_ranges: list[CellRange] = field(default_factory=list)


def awaits_calculation(workbook_xml: bytes) -> bool:
    """Whether the workbook says that it was saved without computing its formulas."""
    # openpyxl's own `calculation` will not do, as it reports fullCalcOnLoad also where the file has none.
    settings = ElementTree.fromstring(workbook_xml).find("{*}calcPr")
    if settings is None:
        return False
    never_calculates = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _FALSE
    return never_calculates or settings.get("fullCalcOnLoad") in _TRUE


def read_markup(sheet_xml: bytes, *, uncalculated: bool) -> Markup:
    """Find the formulas and merged cells of a sheet. `uncalculated` is the result of `awaits_calculation`."""
    markup = Markup()
    if not _FORMULA_OR_MERGE.search(sheet_xml):
        return markup
    row_number = 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        namespace, brace, tag = element.tag.rpartition("}")
        if tag == "mergeCell" and ":" in element.attrib["ref"]:
            markup.merged_ranges.append(CellRange(element.attrib["ref"]))
        elif tag == "row":
            row_number = int(float(element.get("r", row_number + 1)))
            _add_formulas(markup, element, row_number, namespace + brace, uncalculated)
            element.clear()
    return markup


def _add_formulas(
    markup: Markup, row: ElementTree.Element, row_number: int, namespace: str, uncalculated: bool
) -> None:
    column = 0
    for cell in row:
        column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
        formula = cell.find(f"{namespace}f")
        if formula is None:
            continue
        if not _has_value(cell, namespace, uncalculated):
            markup.empty_formulas.append((row_number, column))
        if uncalculated:
            own_cell = f"{get_column_letter(column)}{row_number}"
            is_array = formula.get("t") in ("array", "dataTable")
            markup.formula_ranges.append(CellRange(formula.get("ref", own_cell) if is_array else own_cell))


def _has_value(cell: ElementTree.Element, namespace: str, uncalculated: bool) -> bool:
    if cell.findtext(f"{namespace}v") or cell.find(f"{namespace}is") is not None:
        return True
    # A computed formula may give empty text, as =IF(A1, 2, "") does.
    return cell.get("t") == "str" and not uncalculated
