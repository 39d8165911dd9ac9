"""The package of an Excel workbook: a zip archive of XML parts, as ECMA-376 lays it out.

openpyxl's model of a workbook loses what we must see or give back: the format of a run inside a cell, the escapes in
a string, and on saving the results of formulas, shapes and charts. So the reader and the writer work on the parts.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote
from zipfile import ZipFile

from lxml import etree

Element: TypeAlias = Any

ADDED_NAME = "indus_prob_added_"
"""Begins each hidden name that points at a column of results. A spreadsheet keeps such a name up to date."""

_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_NEEDS_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4})|[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_REFERENCE = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d*)")


class SheetEntry(NamedTuple):
    """A sheet as the workbook lists it."""

    title: str
    part: str
    is_visible: bool


class Package:
    """The parts of a workbook, by their names in the archive."""

    def __init__(self, data: bytes) -> None:
        self.archive = ZipFile(io.BytesIO(data))
        self.workbook_part = next(iter(self.related("", "officeDocument").values()))
        self.workbook = self.parse(self.workbook_part)

    def parse(self, part: str) -> Element:
        """Return the root of a part's XML."""
        parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
        return _without_doctype(etree.fromstring(self.archive.read(part), parser))

    def stream(self, part: str, tag: str) -> Iterator[Element]:
        """Yield a part's elements of one name, each of which is freed when the next is taken."""
        with self.archive.open(part) as handle:
            for _, element in etree.iterparse(handle, tag=f"{{*}}{tag}", resolve_entities=False):
                yield _without_doctype(element)
                element.clear()

    def related(self, part: str, kind: str) -> dict[str, str]:
        """Return the parts of one kind that a part refers to, by the ids of the references."""
        listing = relationships_part(part)
        if listing not in self.archive.namelist():
            return {}
        return {
            link.get("Id"): resolved(part, link.get("Target"))
            for link in self.parse(listing).iterfind("{*}Relationship")
            if link.get("Type").endswith(f"/{kind}")
        }

    @cached_property
    def sheets(self) -> list[SheetEntry]:
        """The sheets that have cells, in the order of their tabs."""
        parts = self.related(self.workbook_part, "worksheet")
        entries = []
        for sheet in self.workbook.iterfind("{*}sheets/{*}sheet"):
            link = next((value for name, value in sheet.attrib.items() if name.endswith("}id")), None)
            if link in parts:
                is_visible = sheet.get("state", "visible") == "visible"
                entries.append(SheetEntry(unescape(sheet.get("name")), parts[link], is_visible))
        return entries

    def added_columns(self, title: str) -> set[int]:
        """Return the columns of a sheet, from 0, that hold results which we wrote."""
        columns = set()
        for name in self.workbook.iterfind("{*}definedNames/{*}definedName"):
            sheet, _, cell = (name.text or "").rpartition("!")
            is_ours = name.get("name").startswith(ADDED_NAME) and sheet in (title, quoted_title(title))
            if is_ours and _REFERENCE.fullmatch(cell):
                columns.add(column_of(cell))
        return columns


def _without_doctype(element: Element) -> Element:
    if element.getroottree().docinfo.doctype:
        raise ValueError("it declares a document type, which no spreadsheet does")
    return element


def relationships_part(part: str) -> str:
    """Name the part that lists what a part refers to."""
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")


def resolved(part: str, target: str) -> str:
    """Name the part that a reference in `part` leads to."""
    return posixpath.normpath(posixpath.join("/", posixpath.dirname(part), unquote(target))).lstrip("/")


def numbered_rows(rows: Iterator[Element]) -> Iterator[tuple[int, Element]]:
    """Give each row its number, from 1. A row that states none follows the one before."""
    number = 0
    for row in rows:
        number = int(row.get("r", number + 1))
        yield number, row


def numbered_cells(row: Element) -> Iterator[tuple[int, Element]]:
    """Give each cell of a row its column, from 0."""
    column = -1
    for cell in row.iterchildren("{*}c"):
        reference = cell.get("r")
        column = column_of(reference) if reference else column + 1
        yield column, cell


def column_of(reference: str) -> int:
    """Return the column, from 0, of a cell such as `B7`."""
    cell = _REFERENCE.fullmatch(reference)
    if cell is None:
        raise ValueError(f"{reference[:20]!r} is not a cell")
    column = 0
    for letter in cell[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return column - 1


def column_letters(column: int) -> str:
    """Name a column that is counted from 0."""
    higher, letter = divmod(column, 26)
    return (column_letters(higher - 1) if higher else "") + chr(ord("A") + letter)


def quoted_title(title: str) -> str:
    """Write a sheet's title as it stands in a reference."""
    return "'" + title.replace("'", "''") + "'"


def escape(text: str) -> str:
    r"""Write the characters that XML cannot hold as Excel does, and guard what would be taken for such an escape.

    Example:
        >>> escape("a\r_x0041_"), unescape(escape("a\r_x0041_"))
        ('a_x000D__x005F_x0041_', 'a\r_x0041_')
    """
    return _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def unescape(text: str) -> str:
    """Undo `escape`. A character beyond the first plane may have been written as two escapes."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
