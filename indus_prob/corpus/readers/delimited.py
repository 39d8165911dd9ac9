"""CSV, TSV and their kin: from lines to cells."""

import csv
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from itertools import repeat, zip_longest

from indus_prob.corpus.readers.cells import SAMPLE_ROWS, Cells, Grid, NumberedCells, trimmed
from indus_prob.corpus.readers.layout import named_header
from indus_prob.corpus.readers.source import Source
from indus_prob.limits import MAX_LINE_CHARACTERS

_GUARD = re.compile(r"^'(?=[=+@-])")
"""What our own CSV files put before a cell that a spreadsheet would run as a formula."""
_SPLIT_RANGE = re.compile(r"(\?\{\d+)\0(\d+\})")
"""An unquoted `?{0,3}` falls into two cells."""
_MOST_PADDING = 4
"""How many times its own cells a block of uneven rows may have as a grid."""


def find_delimiter(lines: list[str], source: Source, tabular: bool) -> str | None:
    """The character between cells, or None if the lines are not a table.

    `tabular` says that the file's name or the user's options promise one.
    """
    lines = [line for line in lines[source.options.skip_rows :][:SAMPLE_ROWS] if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    tables = {mark: _split(lines, mark) for mark in "\t;,|"}
    headed = {mark: rows[top] for mark, rows in tables.items() if (top := named_header(rows, source)) is not None}
    wide = [mark for mark in headed if len(headed[mark]) > 1]
    if wide:
        return max(wide, key=lambda mark: len(headed[mark]))
    if tabular:
        spread = {mark: sum(len(row) > 1 for row in tables[mark]) for mark in "\t;,"}
        return next((mark for mark in "\t;" if spread[mark] > len(lines) / 2), max(spread, key=spread.__getitem__))
    for mark in "\t;":
        rows = tables[mark]
        spaced = any(re.search(r"\w[ ,-]+\w", cell) for row in rows for cell in row)
        if spaced and all(len(row) > 1 for row in rows):
            return mark
    return None


def _split(lines: list[str], mark: str) -> list[list[str]]:
    try:
        return [trimmed(row) for row in _reader(lines, mark, strict=False)]
    except csv.Error:
        return []


def _reader(lines: Iterable[str], mark: str, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    return csv.reader((f"{line}\n" for line in lines), delimiter=mark, skipinitialspace=True, strict=strict)


def read_cells(blocks: Iterator[list[str]], mark: str, source: Source) -> Iterator[Cells]:
    """Each block of lines as a grid if it can be one, and otherwise row by row, with the line on which each starts."""
    spaced_quote = re.compile(rf'(?<=[^\s"{mark}]") +(?={re.escape(mark)}|$)')
    tidy = ([spaced_quote.sub("", line) for line in lines] if '" ' in "\n".join(lines) else lines for lines in blocks)
    place = 1
    for lines in tidy:
        if place > 1 and (columns := _columns(lines, mark)):
            yield Grid(place, columns)
            place += len(lines)
        else:
            place = yield from _rows(deque(lines), tidy, mark, place, source)


def _rows(
    lines: deque[str], later: Iterator[list[str]], mark: str, first: int, source: Source
) -> Generator[NumberedCells, None, int]:
    """Until a row ends where a block does, since a quoted cell may run on into the next. Returns the next place."""

    def supply() -> Iterator[str]:
        while True:
            if not lines:
                lines.extend(next(later, ()))
            if not lines:
                return
            yield lines.popleft()

    reader, place = _reader(supply(), mark, strict=True), first
    try:
        while lines:
            cells = next(reader)
            if not (place == 1 and cells and cells[0].lower().startswith("sep=")):
                cells = [_GUARD.sub("", cell) if cell[:1] == "'" else cell for cell in cells]
                yield place, _with_ranges_whole(cells) if mark == "," else cells
            place = first + reader.line_num
    except csv.Error as error:
        raise source.error("a quotation mark is not closed or not doubled. Mend this row", place) from error
    return place


def _with_ranges_whole(cells: list[str]) -> list[str]:
    joined = "\0".join(cells)
    return _SPLIT_RANGE.sub(r"\1,\2", joined).split("\0") if "?{" in joined else cells


def _columns(lines: list[str], mark: str) -> list[list[str]] | None:
    """The stripped cells, or None unless each line is a row."""
    text, marks = mark.join(lines), set(map(str.count, lines, repeat(mark)))
    columns: Iterable[Iterable[str]]
    if len(marks) == 1 and mark != " " and not any(special in text for special in ('"', "'", "?{")):
        cells, width = text.split(mark), marks.pop() + 1
        columns = sliced = [cells[column::width] for column in range(width)]
        if _needs_no_stripping(text, mark):
            return sliced
    else:
        try:
            rows = list(_reader(lines, mark, strict=True))
        except csv.Error:
            return None
        if mark == "," and "?{" in text:
            rows = list(map(_with_ranges_whole, rows))
        if len(rows) < len(lines) or len(rows) * max(map(len, rows)) > _MOST_PADDING * sum(map(len, rows)):
            return None
        columns = zip_longest(*rows, fillvalue="")
        if "'" in text:
            columns = ([_GUARD.sub("", cell) if cell[:1] == "'" else cell for cell in own] for own in columns)
    stripped = [list(map(str.strip, own)) for own in columns]
    return None if "\u200b" in text else stripped


def _needs_no_stripping(text: str, mark: str) -> bool:
    other_space = any(space in text for space in "\t\x0b\x0c\x1c\x1d\x1e\x1f" if space != mark)
    return text.isascii() and not (other_space or f" {mark}" in text or f"{mark} " in text or text != text.strip(" "))
