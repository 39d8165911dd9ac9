"""Excel workbooks, as rows of the text that each cell shows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from indus_prob.corpus.readers.cells import (
    UNCALCULATED,
    CellTable,
    DateCell,
    MarkedCell,
    NumberCell,
    NumberedCells,
    Worksheet,
    filled_rows,
)
from indus_prob.corpus.readers.layout import TEXT_NAMES, field_name, named_header
from indus_prob.corpus.readers.source import Source
from indus_prob.corpus.readers.xlsx import (
    Element,
    Package,
    SheetEntry,
    column_letters,
    numbered_cells,
    numbered_rows,
    unescape,
)
from indus_prob.errors import InputError

_OFF = ("0", "false", "baseline")


def read_workbook(data: bytes, source: Source) -> CellTable:
    """Open the sheet that holds the texts."""
    with _naming_damage(source):
        book = _Book(data)
        sheet = _choose_sheet(book, source)

    def rows() -> Iterator[NumberedCells]:
        with _naming_damage(source):
            yield from book.rows(sheet, source)

    notes = [f"Texts are from the sheet {sheet.title!r}."] if len(book.package.sheets) > 1 else []
    if results := book.package.added_columns(sheet.title):
        letters = ", ".join(map(column_letters, sorted(results)))
        notes.append(f"Columns that an earlier run added are passed over, unless --column names one: {letters}.")
    return CellTable(rows(), unit="row", notes=tuple(notes), worksheet=Worksheet(data, sheet.title))


@contextmanager
def _naming_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # whatever the zip and XML parsers raise, or a part that lacks what it must have
        raise source.error(f"the workbook cannot be read ({error}). Save it again as xlsx or CSV") from error


class _Format(NamedTuple):
    """What a cell's style does to the meaning of its value."""

    numbers: str = "General"
    is_date: bool = False
    is_marked: bool = False


class _Book:
    """A workbook's strings and styles, which all its sheets share."""

    def __init__(self, data: bytes) -> None:
        package = self.package = Package(data)
        string_parts = package.related(package.workbook_part, "sharedStrings").values()
        self.strings = [_string(item) for part in string_parts for item in package.stream(part, "si")]
        style_parts = package.related(package.workbook_part, "styles").values()
        self.formats = dict(enumerate(style for part in style_parts for style in _formats(package.parse(part))))
        settings = package.workbook.find("{*}workbookPr")
        self.counts_from_1904 = settings is not None and settings.get("date1904") in ("1", "true")

    def rows(self, sheet: SheetEntry, source: Source) -> Iterator[NumberedCells]:
        """Yield each row as it is shown. A column of our own results is empty, unless the user has named it."""
        results = self.package.added_columns(sheet.title)
        asked = field_name(str(source.options.column or ""))
        for place, row in numbered_rows(self.package.stream(sheet.part, "row")):
            shown = {column: text for column, cell in numbered_cells(row) if (text := self._shown(cell))}
            if asked:
                results = {column for column in results if field_name(shown.get(column, "")) != asked}
            shown = {column: text for column, text in shown.items() if column not in results}
            yield place, [shown.get(column, "") for column in range(max(shown, default=-1) + 1)]

    def _shown(self, cell: Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v")
        style = self.formats.get(int(cell.get("s", 0)), _Format())
        if kind == "inlineStr":
            text = _string(cell.find("{*}is")) if len(cell) else ""
        elif not value:
            return UNCALCULATED if kind != "str" and cell.find("{*}f") is not None else ""
        elif kind == "s":
            text = self.strings[int(value)]
        elif kind == "b":
            text = str(value in ("1", "true"))
        elif kind == "d":
            return DateCell(value.replace("T", " ").removesuffix("Z").removesuffix(" 00:00:00"))
        elif kind != "n":
            text = unescape(value)
        elif style.is_date:
            return self._shown_date(float(value), style.numbers)
        else:
            text = _shown_number(int(value) if value.isdecimal() else float(value), style.numbers)
        return MarkedCell(text.strip()) if style.is_marked else text

    def _shown_date(self, serial: float, number_format: str) -> str:
        from openpyxl.styles.numbers import is_timedelta_format
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        epoch = MAC_EPOCH if self.counts_from_1904 else WINDOWS_EPOCH
        try:
            return DateCell(
                str(from_excel(serial, epoch, is_timedelta_format(number_format))).removesuffix(" 00:00:00")
            )
        except (OverflowError, ValueError):
            return "#VALUE!"


def _formats(styles: Element) -> Iterator[_Format]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format  # which is slow to import

    codes = BUILTIN_FORMATS | {
        int(entry.get("numFmtId")): entry.get("formatCode") for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    marked_fonts = {number for number, font in enumerate(styles.iterfind("{*}fonts/{*}font")) if _marks_text(font)}
    for style in styles.iterfind("{*}cellXfs/{*}xf"):
        code = codes.get(int(style.get("numFmtId", 0)), "General")
        yield _Format(code, is_date_format(code), int(style.get("fontId", 0)) in marked_fonts)


def _marks_text(font: Element) -> bool:
    """Say whether a font raises, lowers or strikes out its characters."""
    return any(mark.get("val") not in _OFF for mark in font.iterchildren("{*}vertAlign", "{*}strike"))


def _string(item: Element) -> str:
    """Join the runs of a string. A guide to pronunciation, which Excel keeps beside them, is left out."""
    runs = item.findall("{*}r")
    text = unescape("".join(run.findtext("{*}t") or "" for run in (item, *runs)))
    is_marked = any(_marks_text(font) for run in runs for font in run.iterchildren("{*}rPr"))
    return MarkedCell(text.strip()) if is_marked else text


def _shown_number(value: float, number_format: str) -> NumberCell:
    """Write a number in its format, which can hold what was typed: the id 1018.10, the sign 086, the text 267,342."""
    if shape := re.fullmatch(r"(#,##)?(0+)(?:\.(0+))?", number_format):
        grouping = "," if shape[1] and value < 1e15 else ""
        width = len(shape[2])
        decimals = len(shape[3] or "")
        if round(value, decimals) == value:
            return NumberCell(f"{value:0{width}{grouping}.{decimals}f}")
    return NumberCell(int(value) if value == int(value) else value)


def _choose_sheet(book: _Book, source: Source) -> SheetEntry:
    """Return the sheet that was asked for, or the one visible sheet that can hold the texts."""
    sheets, asked = book.package.sheets, source.options.sheet
    if asked is not None:
        matches = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(asked).strip().casefold()]
        if not matches:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise source.error(f"there is no sheet {asked!r}. Give --sheet one of {titles}")
        return matches[0]
    heads = {
        sheet: [cells for _, cells in islice(filled_rows(book.rows(sheet, source), source.options.skip_rows), 20)]
        for sheet in sheets
        if sheet.is_visible and 0 not in book.package.added_columns(sheet.title)  # which is a sheet of results
    }
    filled = [sheet for sheet, head in heads.items() if head]
    candidates = [sheet for sheet in filled if _names_texts(heads[sheet], source)] or filled
    if len(candidates) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in candidates)
        raise source.error(f"it is not clear which sheet holds the texts ({titles}). Say so with --sheet NAME")
    return (candidates or sheets)[0]


def _names_texts(head: list[list[str]], source: Source) -> bool:
    """Say whether a sheet's first rows have a heading for texts, and a row under it."""
    header_row = named_header(head, source.options)
    wanted = {*TEXT_NAMES, "sign1", "sign_1", field_name(str(source.options.column))}
    return (
        header_row is not None
        and header_row + 1 < len(head)
        and not wanted.isdisjoint(map(field_name, head[header_row]))
    )
