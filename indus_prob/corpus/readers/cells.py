"""The cells of a table: a row at a time, or a whole block by column."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from indus_prob.corpus.readers.source import Source

NumberedCells = tuple[int, list[str]]
SAMPLE_ROWS = 200
UNCALCULATED = "#UNCALCULATED!"


class DateCell(str):
    """A cell that a spreadsheet holds as a date, as it does when `1-2-3` is typed in."""


class NumberCell(str):
    """A cell that a spreadsheet holds as a number, as it is shown."""


class Grid(NamedTuple):
    """Consecutive rows, whose cells are already stripped."""

    first_place: int
    columns: list[list[str]]

    def row(self, index: int) -> NumberedCells:
        """One of them."""
        return self.first_place + index, [column[index] for column in self.columns]


Cells = NumberedCells | Grid


def trimmed(cells: list[str]) -> list[str]:
    """Stripped, and without the empty ones at the end."""
    cells = [cell if isinstance(cell, DateCell | NumberCell) else cell.strip().strip("\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def filled_rows(table: Iterable[Cells], source: Source) -> Iterator[NumberedCells]:
    """The rows that hold anything, without their empty last cells."""
    for part in table:
        for place, cells in map(part.row, range(len(part.columns[0]))) if isinstance(part, Grid) else [part]:
            if place > source.options.skip_rows and (cells := trimmed(cells)):
                yield place, cells
