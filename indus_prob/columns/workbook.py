"""Rows as an Excel workbook, in which a string is always text: never a formula, a number or a date."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from indus_prob.errors import InputError

MOST_ROWS = 1_048_575
_MOST_CHARACTERS = 32_767
_ROWS_TO_MEASURE = 200
_WIDEST = 60
_NUMBER_WIDTH = 7
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Sheet(NamedTuple):
    """The headings and rows of one sheet. A cell is a string, a number, a `Stored` number or None."""

    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]


def write_workbook(sheets: Mapping[str, Sheet], out: IO[bytes]) -> None:
    """Write sheets by title. The headings stay in view, and the columns are as wide as their first rows need."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for title, (headings, rows) in sheets.items():
        sheet = book.create_sheet(title)
        remaining = iter(rows)
        first_rows = list(islice(remaining, _ROWS_TO_MEASURE))
        _set_widths(sheet, headings, first_rows)
        _write_headings(sheet, headings)
        for count, row in enumerate(chain(first_rows, remaining), 1):
            if count > MOST_ROWS:
                raise InputError(f"A sheet holds at most {MOST_ROWS:,} rows. Name a .csv or .parquet file.")
            sheet.append([None if value is None else _cell(sheet, value) for value in row])
    book.save(out)


def _set_widths(sheet: Any, headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from openpyxl.utils import get_column_letter

    widest = 3 * _WIDEST if len(headings) == 1 else _WIDEST
    for number, column in enumerate(zip(headings, *rows, strict=True), 1):
        width = max(len(cell) if isinstance(cell, str) else _NUMBER_WIDTH for cell in column)
        sheet.column_dimensions[get_column_letter(number)].width = min(width, widest) + 2


def _write_headings(sheet: Any, headings: Sequence[str]) -> None:
    from openpyxl.styles import Font

    sheet.freeze_panes = "A2"
    cells = [_cell(sheet, heading) for heading in headings]
    for cell in cells:
        cell.font = Font(name="Calibri", size=11, bold=True)
    sheet.append(cells)


class Stored(NamedTuple):
    """A number with the format in which it is shown."""

    value: float
    shown_as: str


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    elif isinstance(value, float):
        value = Stored(value, "0.000" if abs(value) >= 0.001 else "0.0E+00")
    if isinstance(value, Stored):
        cell = WriteOnlyCell(sheet, value.value)
        cell.number_format = value.shown_as
        return cell
    if not isinstance(value, str):
        return WriteOnlyCell(sheet, value)
    text = _UNWRITABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), value)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"A cell holds at most {_MOST_CHARACTERS:,} characters, and one needs more. Name a .csv file.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    cell.number_format = "@"
    return cell
