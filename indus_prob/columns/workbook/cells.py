"""Cells as SpreadsheetML, in which a string is always text: never a formula, a number or a date."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import Any, NamedTuple
from xml.sax.saxutils import escape as escape_xml

from lxml import etree

from indus_prob.corpus.readers.xlsx import Element, column_letters, escape
from indus_prob.errors import InputError

_MOST_CHARACTERS = 32_767
_WIDEST = 56
_WIDEST_HEADING = 16
_NUMBER_WIDTH = 7
_MARGIN = 3
_LINE_POINTS = 15
_MOST_POINTS = 409
_MOST_MEASURED = 4_000
_FIRST_CUSTOM_FORMAT = 164
_STYLE_LISTS = ("numFmts", "fonts", "fills", "borders", "cellStyleXfs", "cellXfs")
"""The first children of a style sheet, in the order that they must have."""


class Sheet(NamedTuple):
    """Headings and rows. A cell is a string, a number, a `Stored` number or None."""

    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]
    widest: int = _WIDEST
    """The width, in characters, past which a cell's text is wrapped."""

    def widths(self, rows: Sequence[Sequence[Any]]) -> list[int]:
        """Return the width that each column needs for these rows. A long heading is wrapped."""
        widths = []
        for heading, *cells in zip(self.headings, *rows, strict=True):
            needed = max([min(_width(heading), _WIDEST_HEADING), *map(_width, cells)])
            widths.append(min(needed, self.widest) + _MARGIN)
        return widths


def _width(cell: Any) -> int:
    return max(map(len, cell.split("\n"))) if isinstance(cell, str) else _NUMBER_WIDTH


def row_height(cells: Sequence[Any], widths: Sequence[int]) -> int | None:
    """Return the points that a row needs, or None for one line. Not every spreadsheet works this out on opening."""
    lines = 1
    for cell, width in zip(cells, widths, strict=True):
        if isinstance(cell, str) and (len(cell) > width - _MARGIN or "\n" in cell):
            wrapped = (textwrap.wrap(line, width - _MARGIN) or [""] for line in cell[:_MOST_MEASURED].split("\n"))
            lines = max(lines, sum(map(len, wrapped)))
    return min(lines * _LINE_POINTS, _MOST_POINTS) if lines > 1 else None


class Stored(NamedTuple):
    """A number with the format in which it is shown."""

    value: float
    shown_as: str


def add_child(parent: Element, tag: str, before: Sequence[str] = (), **attributes: Any) -> Element:
    """Add an element in its parent's namespace: last, or ahead of any children with the tags `before`."""
    child = etree.SubElement(
        parent, etree.QName(etree.QName(parent).namespace, tag), {key: str(value) for key, value in attributes.items()}
    )
    follower = next(parent.iterchildren(*(f"{{*}}{name}" for name in before)), None) if before else None
    if follower is not None:
        follower.addprevious(child)
    return child


class CellWriter:
    """Writes cells, and adds the styles that they need after those that a workbook has."""

    def __init__(self, styles: Element) -> None:
        self._styles = styles
        self._numbers: dict[tuple[str, bool, str], int] = {}

    def cells(
        self, values: Sequence[Any], row: int, first_column: int = 0, *, bold: bool = False, vertical: str = "top"
    ) -> str:
        """Write the cells of one row. `row` counts from 1, and `first_column` from 0."""
        written = []
        for column, value in enumerate(values, first_column):
            if value is None:
                continue
            reference = f"{column_letters(column)}{row}"
            if isinstance(value, str) and len(value.encode("utf-16-le", "surrogatepass")) > 2 * _MOST_CHARACTERS:
                raise InputError(
                    f"A workbook's cell holds at most {_MOST_CHARACTERS:,} characters, and row {row}, which begins "
                    f"{str(values[0])[:30]!r}, needs {len(value):,} in {reference}. Name a .csv or .parquet file."
                )
            kind, content, shown_as = _content(value)
            written.append(f'<c r="{reference}" s="{self._style(shown_as, bold, vertical)}" t="{kind}">{content}</c>')
        return "".join(written)

    def _style(self, shown_as: str, bold: bool, vertical: str) -> int:
        key = shown_as, bold, vertical
        if key not in self._numbers:
            font = self._bold_font() if bold else 0
            number_format = self._number_format(shown_as)
            style = self._add("cellXfs", "xf", numFmtId=number_format, fontId=font, fillId=0, borderId=0)
            style.attrib.update({"applyNumberFormat": "1", "applyFont": "1", "applyAlignment": "1"})
            add_child(style, "alignment", horizontal="left", vertical=vertical, wrapText=1)
            self._numbers[key] = len(style.getparent()) - 1
        return self._numbers[key]

    def _bold_font(self) -> int:
        font = self._add("fonts", "font")
        fonts = font.getparent()
        usual = deepcopy(fonts[0].findall("{*}sz") + fonts[0].findall("{*}name"))
        add_child(font, "b")
        font.extend(usual)
        return len(fonts) - 1

    def _number_format(self, code: str) -> int:
        built_in = {"General": 0, "@": 49}
        if code in built_in:
            return built_in[code]
        known = {entry.get("formatCode"): int(entry.get("numFmtId")) for entry in self._styles.iter("{*}numFmt")}
        number = max([_FIRST_CUSTOM_FORMAT - 1, *known.values()]) + 1
        self._add("numFmts", "numFmt", numFmtId=number, formatCode=code)
        return number

    def _add(self, list_tag: str, tag: str, **attributes: Any) -> Element:
        entries = self._styles.find(f"{{*}}{list_tag}")
        if entries is None:
            entries = add_child(self._styles, list_tag, before=_STYLE_LISTS[_STYLE_LISTS.index(list_tag) + 1 :])
        entries.set("count", str(len(entries) + 1))
        return add_child(entries, tag, **attributes)


def _content(value: Any) -> tuple[str, str, str]:
    """Return a cell's type, its XML, and the format in which it is shown."""
    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    elif isinstance(value, float):
        value = Stored(value, "0.000" if abs(value) >= 0.001 else "0.0E+00")
    if isinstance(value, Stored):
        return "n", f"<v>{value.value}</v>", value.shown_as
    if isinstance(value, int):
        return "b" if isinstance(value, bool) else "n", f"<v>{value:d}</v>", "General"
    shown_as = "@" if len(value) < 256 else "General"  # Excel draws a longer cell of the text format as ####
    return "inlineStr", f'<is><t xml:space="preserve">{escape_xml(escape(value))}</t></is>', shown_as
