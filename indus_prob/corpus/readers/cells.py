"""The cells of a table: a row at a time, or a whole block by column."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

NumberedCells = tuple[int, list[str]]
SAMPLE_ROWS = 200
LINE_ENDS = ("\n", "\r\n", "\r")
"""In a list of signs, the items that end a line."""
UNCALCULATED = "#UNCALCULATED!"


class DateCell(str):
    """A cell that a spreadsheet holds as a date, as it does when `1-2-3` is typed in."""


class NumberCell(str):
    """A cell that a spreadsheet holds as a number, as it is shown."""


class MarkedCell(str):
    """A cell in which some characters are raised, lowered or struck out. Its text does not show which."""


class Worksheet(NamedTuple):
    """The sheet of a workbook that a table is on."""

    workbook: bytes
    title: str
    heading_row: int | None = None


class SheetRow(dict[str, str]):
    """A row's cells by heading, with its place in a workbook, so that results can be written beside it."""

    def __init__(self, cells: Mapping[str, str], worksheet: Worksheet, place: int) -> None:
        super().__init__(cells)
        self.worksheet, self.place = worksheet, place


class Grid(NamedTuple):
    """Consecutive rows held by column, whose cells are already stripped."""

    first_place: int
    columns: list[Sequence[str]]

    def row(self, index: int) -> NumberedCells:
        """Return one row, with its place in the file."""
        return self.first_place + index, [column[index] for column in self.columns]


TablePart = NumberedCells | Grid


class CellTable(NamedTuple):
    """A table as its container gives it, before it is known which cells hold the texts."""

    parts: Iterable[TablePart]
    unit: str = "line"
    """What a row's place counts, for messages."""
    has_header: bool = False
    """Whether the format says that the first row is the headings."""
    notes: tuple[str, ...] = ()
    worksheet: Worksheet | None = None


def trimmed(cells: list[str]) -> list[str]:
    """Strip the cells, and drop the empty ones at the end."""
    cells = [cell.strip().strip("\u200b") if type(cell) is str else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def filled_rows(parts: Iterable[TablePart], skip_rows: int) -> Iterator[NumberedCells]:
    """Yield the rows after the skipped ones that hold anything, without their empty last cells."""
    for part in parts:
        rows = map(part.row, range(len(part.columns[0]))) if isinstance(part, Grid) else [part]
        for place, cells in rows:
            if place > skip_rows and (cells := trimmed(cells)):
                yield place, cells
