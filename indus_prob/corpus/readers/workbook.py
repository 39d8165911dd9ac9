"""Excel workbooks, as rows of the text that each cell shows."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from indus_prob.corpus.readers.cells import UNCALCULATED, CellTable, DateCell, NumberCell, NumberedCells, filled_rows
from indus_prob.corpus.readers.layout import TEXT_NAMES, field_name, named_header
from indus_prob.corpus.readers.source import Source
from indus_prob.errors import InputError


def read_workbook(data: bytes, source: Source) -> CellTable:
    """Open the sheet that holds the texts."""
    with _naming_damage(source):
        book = _open(data, results=False)
        title = _choose_sheet(book, data, source)

    def rows() -> Iterator[NumberedCells]:
        with _naming_damage(source):
            yield from _rows(book[title], data)

    notes = (f"Read the sheet {title!r}.",) if len(book.worksheets) > 1 else ()
    return CellTable(rows(), unit="row", notes=notes)


@contextmanager
def _naming_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise source.error(f"the workbook cannot be read ({error}). Save it again as xlsx or CSV") from error


def _open(data: bytes, results: bool) -> Any:
    """Open the workbook with its formulas, or with their stored `results`."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
        return load_workbook(io.BytesIO(data), read_only=True, data_only=results)


def _choose_sheet(book: Any, data: bytes, source: Source) -> str:
    """Return the title of the sheet that was asked for, or of the one visible sheet that can hold the texts."""
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    asked = source.options.sheet
    if asked is not None:
        matches = [title for title in titles if title.strip().casefold() == str(asked).strip().casefold()]
        if not matches:
            raise source.error(f"there is no sheet {asked!r}. Give --sheet one of {', '.join(map(repr, titles))}")
        return matches[0]
    heads = {
        sheet.title: [cells for _, cells in islice(filled_rows(_rows(sheet, data), source.options.skip_rows), 20)]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    filled = [title for title, head in heads.items() if head]
    headed = [title for title in filled if _names_texts(heads[title], source)]
    if len(headed or filled) > 1:
        raise source.error(
            f"it is not clear which sheet holds the texts ({', '.join(map(repr, headed or filled))}). "
            "Say so with --sheet NAME"
        )
    return (headed or filled or titles)[0]


def _names_texts(head: list[list[str]], source: Source) -> bool:
    """Say whether a sheet's first rows have a heading for texts, and a row under it."""
    header_row = named_header(head, source.options)
    wanted = {*TEXT_NAMES, "sign1", "sign_1", field_name(str(source.options.column))}
    return (
        header_row is not None
        and header_row + 1 < len(head)
        and not wanted.isdisjoint(map(field_name, head[header_row]))
    )


def _rows(sheet: Any, data: bytes) -> Iterator[NumberedCells]:
    """Yield each row as it is shown. The results of formulas are opened only once a formula is met."""
    sheet.reset_dimensions()  # some programs record a wrong extent, which would cut rows off
    results: Iterator[Any] | None = None
    for place, row in enumerate(sheet.iter_rows(), 1):
        if results is None and any(cell.data_type == "f" for cell in row):
            computed = _open(data, results=True)[sheet.title]
            computed.reset_dimensions()
            results = islice(computed.iter_rows(), place - 1, None)
        if results is not None:  # a formula that was never calculated stays as its text
            row = [
                written if result.value is None and result.data_type != "str" else result
                for written, result in zip(row, next(results), strict=True)
            ]
        yield place, [_shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return DateCell(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _shown_number(value, cell.number_format or "")
    if cell.data_type == "f" and not isinstance(value, str):  # an array formula, or a data table
        return UNCALCULATED
    return "" if value is None else str(value)


def _shown_number(value: float, number_format: str) -> NumberCell:
    """Write a number in its format, which can hold what was typed: the id 1018.10, the sign 086, the text 267,342."""
    if shape := re.fullmatch(r"(#,##)?(0+)(?:\.(0+))?", number_format):
        grouping = "," if shape[1] and value < 1e15 else ""
        width = len(shape[2])
        decimals = len(shape[3] or "")
        if round(value, decimals) == value:
            return NumberCell(f"{value:0{width}{grouping}.{decimals}f}")
    return NumberCell(int(value) if value == int(value) else value)
