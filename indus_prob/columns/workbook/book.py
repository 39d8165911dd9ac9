"""A workbook that is being written. Every part of the user's own that we do not add to is copied byte for byte."""

import io
import posixpath
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice
from typing import IO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from lxml import etree

from indus_prob.columns.workbook import widening
from indus_prob.columns.workbook.cells import CellWriter, Sheet, add_child, row_height
from indus_prob.corpus.readers import xlsx
from indus_prob.corpus.readers.xlsx import ADDED_NAME, Element, Package, column_letters
from indus_prob.errors import InputError
from indus_prob.notes import Caution

MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_ROWS_TO_MEASURE = 200
_CONTENT_TYPES = "[Content_Types].xml"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.{}+xml"
_AFTER_NAMES = (
    "calcPr", "oleSize", "customWorkbookViews", "pivotCaches", "smartTagPr", "smartTagTypes", "webPublishing",
    "fileRecoveryPr", "webPublishObjects", "extLst",
)  # fmt: skip
_FROZEN_HEADINGS = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'


@contextmanager
def _naming_damage() -> Iterator[None]:
    """Turn a fault in a part that the reader had no need of, such as an image or a table, into a message."""
    try:
        yield
    except InputError:
        raise
    except (BadZipFile, zlib.error, etree.XMLSyntaxError, LookupError, ValueError) as error:
        raise InputError(
            f"The input workbook is damaged ({error}), so it cannot be given back. Save it again, or name a .csv file."
        ) from error


class Workbook:
    """Takes sheets and columns, and then is saved. `original` is the workbook to add to, if there is one.

    Attributes:
        notes: What could not be kept of the original.
    """

    @_naming_damage()
    def __init__(self, original: bytes | None = None) -> None:
        package = self._package = Package(original or _blank_workbook())
        self._trees: dict[str, Element] = {package.workbook_part: package.workbook}
        self._new_sheets: dict[str, Iterator[str]] = {}
        self._dropped: set[str] = set()
        self.notes: list[str] = []
        self._links = self._tree(xlsx.relationships_part(package.workbook_part))
        self._tabs = package.workbook.find("{*}sheets")
        self._link_attribute = next(name for name in self._tabs[0].attrib if name.endswith("}id"))
        self._cells = CellWriter(self._style_sheet())
        self._become_plain_xlsx()
        if original is None:
            self._drop(package.sheets[0].part)
            self._tabs.clear()

    def add_sheet(self, title: str, sheet: Sheet, results_from: int | None = None) -> str:
        """Add a last sheet, and return its title, which is numbered if it is taken. Its rows are read on saving.

        The columns from `results_from` on are marked as results, which our reader passes over.
        """
        title = unused_name(title, [tab.get("name") for tab in self._tabs], "{} ({})")
        part, link = self._add_part("worksheet")
        number = max((int(tab.get("sheetId")) for tab in self._tabs), default=0) + 1
        add_child(self._tabs, "sheet", name=title, sheetId=number).set(self._link_attribute, link)
        self._new_sheets[part] = self._sheet_xml(sheet)
        if results_from is not None:
            self._mark_as_results(title, range(results_from, len(sheet.headings)), 1)
        return title

    @_naming_damage()
    def add_columns(self, title: str, added: Sheet, beside: Sheet, places: Sequence[int]) -> None:
        """Add columns of results to one of the original's sheets.

        `beside` is what its first columns show, which are made wide enough unless the user has sized them. `places`
        are the numbers of the rows, with that of the headings first.
        """
        heading_row = places[0]
        part = next(sheet.part for sheet in self._package.sheets if sheet.title == title)
        sheet = self._tree(part)
        tables = list(map(self._tree, self._package.related(part, "table").values()))
        first = widening.first_free_column(sheet, tables)
        columns = range(first, first + len(added.headings))
        if columns.stop > _MOST_COLUMNS:
            raise InputError(f"The sheet {title!r} has no room for more columns. Clear its last ones.")
        headings = list(added.headings)
        if self._package.added_columns(title):
            letter = column_letters(first)
            headings = [
                f"{heading} ({column_letters(column)})" for heading, column in zip(headings, columns, strict=True)
            ]
            self.notes.append(
                Caution(f"{title!r} keeps an earlier run's results. The new ones begin in column {letter}.")
            )
        self._fill_columns(sheet, columns, added._replace(headings=headings), beside, places)
        widening.extend_filter(sheet, columns)
        if tables and not any(widening.extend_table(table, columns, headings, heading_row) for table in tables):
            self.notes.append(
                Caution(f"the new columns of {title!r} are outside its tables, and do not sort with them.")
            )
        self._mark_as_results(title, columns, heading_row)

    def _fill_columns(self, sheet: Element, columns: range, added: Sheet, beside: Sheet, places: Sequence[int]) -> None:
        new_rows, old_rows = [added.headings, *added.rows], [beside.headings, *beside.rows]
        new_widths, old_widths = added.widths(new_rows[1:]), beside.widths(old_rows)
        cells, heights = {}, {}
        for place, new, old in zip(places, new_rows, old_rows, strict=True):
            cells[place] = self._cells.cells(new, place, columns.start, bold=place == places[0], vertical="bottom")
            heights[place] = row_height([*old, *new], [*old_widths, *new_widths])
        widening.insert_cells(sheet, cells, columns)
        widening.raise_rows(sheet, heights)
        widths = dict(enumerate(old_widths)) | dict(zip(columns, new_widths, strict=True))
        widening.set_widths(sheet, widths, columns.start)

    def save(self, out: IO[bytes]) -> None:
        """Write the workbook. Nothing reaches `out` unless every row can be written."""
        whole = io.BytesIO()
        with ZipFile(whole, "w", ZIP_DEFLATED) as archive:
            for part, pieces in self._new_sheets.items():  # first, since their cells add to the styles
                with io.TextIOWrapper(archive.open(part, "w"), "utf-8", newline="") as handle:
                    handle.writelines(pieces)
            for part, tree in self._trees.items():
                archive.writestr(part, etree.tostring(tree, encoding="UTF-8", xml_declaration=True, standalone=True))
            for part in dict.fromkeys(self._package.archive.namelist()):
                if part not in self._trees and part not in self._dropped:
                    archive.writestr(part, self._original(part))
        out.write(whole.getbuffer())

    @_naming_damage()
    def _original(self, part: str) -> bytes:
        return self._package.archive.read(part)

    def _tree(self, part: str) -> Element:
        """Return a part's XML, which is saved with whatever changes are made to it."""
        if part not in self._trees:
            self._trees[part] = self._package.parse(part)
        return self._trees[part]

    def _style_sheet(self) -> Element:
        package = self._package
        for part in package.related(package.workbook_part, "styles").values():
            return self._tree(part)
        part, _ = self._add_part("styles")
        self._trees[part] = Package(_blank_workbook()).parse("xl/styles.xml")
        return self._trees[part]

    def _add_part(self, kind: str) -> tuple[str, str]:
        """Announce a new part of the workbook, and return its name and the id of the reference to it."""
        folder = posixpath.dirname(self._package.workbook_part)
        parts = [*self._package.archive.namelist(), *self._new_sheets]
        names = (
            f"worksheets/sheet{number}.xml" if kind == "worksheet" else f"{kind}{number}.xml" for number in count(1)
        )
        target = next(name for name in names if posixpath.join(folder, name) not in parts)
        part = posixpath.join(folder, target)
        link = unused_name("rId1", [entry.get("Id") for entry in self._links], "{}{}")
        link_type = f"{etree.QName(self._link_attribute).namespace}/{kind}"
        add_child(self._links, "Relationship", Id=link, Type=link_type, Target=target)
        add_child(self._tree(_CONTENT_TYPES), "Override", PartName=f"/{part}", ContentType=_TYPE.format(kind))
        return part, link

    def _drop(self, part: str) -> None:
        self._dropped |= {part, xlsx.relationships_part(part)}
        for link in list(self._links):
            if xlsx.resolved(self._package.workbook_part, link.get("Target")) == part:
                self._links.remove(link)
        for entry in list(self._tree(_CONTENT_TYPES)):
            if entry.get("PartName") == f"/{part}":
                entry.getparent().remove(entry)

    def _become_plain_xlsx(self) -> None:
        """Excel refuses an .xlsx file that holds macros, or says that it is a template."""
        package = self._package
        for entry in self._tree(_CONTENT_TYPES):
            if entry.get("PartName") == f"/{package.workbook_part}":
                entry.set("ContentType", _TYPE.format("sheet.main"))
        for part in package.related(package.workbook_part, "vbaProject").values():
            self._drop(part)
            self.notes.append(Caution("the workbook's macros are not kept, since an .xlsx file cannot hold them."))
        if package.related("", "origin"):
            self.notes.append(Caution("the workbook's digital signature no longer holds, since we have added to it."))

    def _mark_as_results(self, title: str, columns: Iterable[int], heading_row: int) -> None:
        workbook = self._package.workbook
        names = workbook.find("{*}definedNames")
        if names is None:
            names = add_child(workbook, "definedNames", before=_AFTER_NAMES)
        for column in columns:
            name = unused_name(f"{ADDED_NAME}column", [entry.get("name") for entry in names], "{}_{}")
            heading = f"{xlsx.quoted_title(title)}!${column_letters(column)}${heading_row}"
            add_child(names, "definedName", name=name, hidden=1).text = heading

    def _sheet_xml(self, sheet: Sheet) -> Iterator[str]:
        """Write a sheet whose headings stay in view, and whose columns are as wide as their first rows need."""
        remaining = iter(sheet.rows)
        first_rows = list(islice(remaining, _ROWS_TO_MEASURE))
        yield f'<worksheet xmlns="{etree.QName(self._package.workbook).namespace}">'
        yield f'<sheetViews><sheetView workbookViewId="0">{_FROZEN_HEADINGS}</sheetView></sheetViews><cols>'
        widths = sheet.widths(first_rows)
        for number, width in enumerate(widths, 1):
            yield f'<col min="{number}" max="{number}" width="{width}" customWidth="1"/>'
        yield "</cols><sheetData>"
        for number, row in enumerate(chain([sheet.headings], first_rows, remaining), 1):
            if number > MOST_ROWS + 1:
                raise InputError(f"A sheet holds at most {MOST_ROWS:,} rows. Name a .csv or .parquet file.")
            height = f' ht="{points}"' if (points := row_height(row, widths)) else ""
            yield f'<row r="{number}"{height}>{self._cells.cells(row, number, bold=number == 1)}</row>'
        yield "</sheetData></worksheet>"


def unused_name(name: str, taken: Collection[str], numbered: str) -> str:
    """Return a name, with a number in the pattern `numbered` if it is taken in any letter case."""
    folded = {other.casefold() for other in taken}
    names = chain([name], (numbered.format(name, number) for number in count(2)))
    return next(candidate for candidate in names if candidate.casefold() not in folded)


def _blank_workbook() -> bytes:
    import openpyxl  # which is slow to import

    openpyxl.Workbook().save(blank := io.BytesIO())
    return blank.getvalue()
