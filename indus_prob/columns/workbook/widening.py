"""Adding columns to the right of what a sheet holds, and leaving the rest of it as it is."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy

from lxml import etree

from indus_prob.columns.workbook.cells import add_child
from indus_prob.corpus.readers.xlsx import Element, column_letters, column_of, numbered_cells, numbered_rows


def first_free_column(sheet: Element, tables: Sequence[Element]) -> int:
    """Return the column, from 0, from which on the sheet has no value, no merged cell and no table."""
    filled = (column for row in _rows(sheet) for column, cell in numbered_cells(row) if len(cell))
    ranges = [*sheet.iterfind("{*}mergeCells/{*}mergeCell"), *tables]
    return max([*filled, *map(_last_column, ranges)], default=-1) + 1


def insert_cells(sheet: Element, cells_by_row: Mapping[int, str], columns: range) -> None:
    """Put cells, as XML, into rows that exist. They replace the empty cells that only gave those columns a format."""
    namespace = etree.QName(sheet).namespace
    for number, row in numbered_rows(_rows(sheet)):
        if number not in cells_by_row:
            continue
        existing = list(numbered_cells(row))
        for column, cell in existing:
            cell.set("r", f"{column_letters(column)}{number}")
            if column in columns:
                row.remove(cell)
        place = sum(column < columns.start for column, _ in existing)
        row[place:place] = list(etree.fromstring(f'<row xmlns="{namespace}">{cells_by_row[number]}</row>'))
        row.attrib.pop("spans", None)
    for extent in sheet.iterfind("{*}dimension"):
        last_row = max(number for number, _ in numbered_rows(_rows(sheet)))
        extent.set("ref", f"A1:{column_letters(columns[-1])}{last_row}")


def raise_rows(sheet: Element, heights: Mapping[int, int | None]) -> None:
    """Give rows at least these heights."""
    for number, row in numbered_rows(_rows(sheet)):
        if (heights.get(number) or 0) > float(row.get("ht", 0)):
            row.set("ht", str(heights[number]))


def set_widths(sheet: Element, widths: Mapping[int, int], first_new: int) -> None:
    """Give columns, from 0, their widths. One before `first_new` keeps any that the user has given it."""
    listing = sheet.find("{*}cols")
    if listing is None:
        listing = add_child(sheet, "cols", before=["sheetData"])
    for column, width in widths.items():
        entry = next((col for col in listing if int(col.get("min")) <= column + 1 <= int(col.get("max"))), None)
        if entry is not None and column < first_new:
            continue
        if entry is not None:
            _cut_out(entry, column + 1)
        add_child(listing, "col", min=column + 1, max=column + 1, width=width, customWidth=1)
    listing[:] = sorted(listing, key=lambda col: int(col.get("min")))


def _cut_out(entry: Element, number: int) -> None:
    """Replace a range of columns by its parts on either side of one."""
    for start, end in ((int(entry.get("min")), number - 1), (number + 1, int(entry.get("max")))):
        if start <= end:
            entry.addprevious(part := deepcopy(entry))
            part.attrib.update({"min": str(start), "max": str(end)})
    entry.getparent().remove(entry)


def extend_filter(sheet: Element, columns: range) -> None:
    """Take the columns into the sheet's filter, or sorting by it would part the rows from their results."""
    for area in sheet.iterfind("{*}autoFilter"):
        _extend(area, max(_last_column(area), columns[-1]))


def extend_table(table: Element, columns: range, headings: Sequence[str], heading_row: int) -> bool:
    """Take the columns into a table that ends beside them and has the same row of headings. Say whether it does."""
    first_cell = table.get("ref").partition(":")[0]
    has_those_headings = table.get("headerRowCount") != "0" and _row_of(first_cell) == heading_row
    is_plain = table.get("tableType", "worksheet") == "worksheet"
    if not (has_those_headings and is_plain and _last_column(table) + 1 == columns.start):
        return False
    for area in (table, *table.iterfind("{*}autoFilter")):
        _extend(area, columns[-1])
    listing = table.find("{*}tableColumns")
    for heading in headings:
        add_child(listing, "tableColumn", id=max(int(entry.get("id")) for entry in listing) + 1, name=heading)
    listing.set("count", str(len(listing)))
    return True


def _rows(sheet: Element) -> Iterator[Element]:
    return iter(sheet.findall("{*}sheetData/{*}row"))


def _last_column(area: Element) -> int:
    return column_of(area.get("ref").rpartition(":")[2])


def _row_of(cell: str) -> int:
    return int("".join(filter(str.isdecimal, cell)))


def _extend(area: Element, last_column: int) -> None:
    corners = area.get("ref").split(":")
    area.set("ref", f"{corners[0]}:{column_letters(last_column)}{_row_of(corners[-1])}")
