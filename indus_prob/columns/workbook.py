"""Rows as an Excel workbook, in which a string is always text: never a formula, a number or a date."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from indus_prob.errors import InputError

MOST_ROWS, _MOST_CHARACTERS = 1_048_575, 32_767
_ROWS_TO_MEASURE, _WIDEST = 200, 60
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Sheet(NamedTuple):
    """Cells are strings, numbers or None."""

    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]


def write_workbook(sheets: Mapping[str, Sheet], out: IO[bytes]) -> None:
    """The headings stay in view, and the columns are as wide as their first rows need."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for title, (headings, rows) in sheets.items():
        sheet, remaining = book.create_sheet(title), iter(rows)
        first = list(islice(remaining, _ROWS_TO_MEASURE))
        for number, column in enumerate(zip(headings, *first, strict=True), 1):
            width = max(len(cell) if isinstance(cell, str) else 7 for cell in column)
            sheet.column_dimensions[get_column_letter(number)].width = (
                min(width, _WIDEST * (3 if len(headings) == 1 else 1)) + 2
            )
        sheet.freeze_panes = "A2"
        cells = [_cell(sheet, heading) for heading in headings]
        for cell in cells:
            cell.font = Font(name="Calibri", size=11, bold=True)
        sheet.append(cells)
        for count, row in enumerate(chain(first, remaining), 1):
            if count > MOST_ROWS:
                raise InputError(f"A sheet holds at most {MOST_ROWS:,} rows. Name a .csv or .parquet file.")
            sheet.append([None if value is None else _cell(sheet, value) for value in row])
    book.save(out)


class Stored(NamedTuple):
    """A number with the format in which it is shown."""

    value: float
    shown_as: str


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float):
        value = Stored(value, "0.000" if abs(value) >= 0.001 else "0.0E+00") if math.isfinite(value) else str(value)
    if isinstance(value, Stored):
        cell = WriteOnlyCell(sheet, value.value)
        cell.number_format = value.shown_as
        return cell
    if not isinstance(value, str):
        return WriteOnlyCell(sheet, value)
    text = _UNWRITABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), value)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"A cell holds at most {_MOST_CHARACTERS:,} characters, and one needs more. Name a .csv file.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.number_format = "s", "@"
    return cell
