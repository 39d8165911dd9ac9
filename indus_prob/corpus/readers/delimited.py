"""CSV, TSV and their kin: from lines to cells."""

import csv
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from itertools import repeat, zip_longest

from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers.cells import SAMPLE_ROWS, Grid, NumberedCells, TablePart, trimmed
from indus_prob.corpus.readers.layout import named_header
from indus_prob.corpus.readers.source import Source
from indus_prob.limits import MAX_LINE_CHARACTERS

_GUARD = re.compile(r"^'(?=[=+@-])")
"""What our column CSV files put before a cell that a spreadsheet would run as a formula."""
_SPLIT_RANGE = re.compile(r"(\?\{\d+)\0(\d+\})")
"""An unquoted `?{0,3}` falls into two cells."""
_MOST_PADDING = 4
"""How many times its column cells a block of uneven rows may have as a grid."""


def find_delimiter(lines: list[str], options: ReadOptions, tabular: bool) -> str | None:
    """Return the character between cells, or None if the lines are not a table.

    `tabular` says that the file's name or the user's options promise one.
    """
    lines = [line for line in lines[options.skip_rows :][:SAMPLE_ROWS] if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    tables = {delimiter: _split(lines, delimiter) for delimiter in "\t;,|"}
    header_widths = {}
    for delimiter, rows in tables.items():
        header_row = named_header(rows, options)
        if header_row is not None and len(rows[header_row]) > 1:
            header_widths[delimiter] = len(rows[header_row])
    if header_widths:
        return max(header_widths, key=header_widths.__getitem__)
    if tabular:
        split_rows = {delimiter: sum(len(row) > 1 for row in tables[delimiter]) for delimiter in "\t;,"}
        for delimiter in "\t;":  # these go before commas, which may also divide the signs
            if split_rows[delimiter] > len(lines) / 2:
                return delimiter
        return max(split_rows, key=split_rows.__getitem__)
    for delimiter in "\t;":
        rows = tables[delimiter]
        spaced = any(re.search(r"\w[ ,-]+\w", cell) for row in rows for cell in row)
        if spaced and all(len(row) > 1 for row in rows):
            return delimiter
    return None


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return [trimmed(row) for row in _reader(lines, delimiter, strict=False)]
    except csv.Error:
        return []


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=strict)


def read_cells(blocks: Iterator[list[str]], delimiter: str, source: Source) -> Iterator[TablePart]:
    """Yield each block of lines as a grid if it can be one, and otherwise as rows, each with its first line."""
    spaced_quote = re.compile(rf'(?<=[^\s"{delimiter}]") +(?={re.escape(delimiter)}|$)')
    tidied = ([spaced_quote.sub("", line) for line in lines] if '" ' in "\n".join(lines) else lines for lines in blocks)
    place = 1
    for lines in tidied:
        if place > 1 and (columns := _columns(lines, delimiter)):
            yield Grid(place, columns)
            place += len(lines)
        else:
            place = yield from _rows(deque(lines), tidied, delimiter, place, source)


def _rows(
    lines: deque[str], later: Iterator[list[str]], delimiter: str, first: int, source: Source
) -> Generator[NumberedCells, None, int]:
    """Yield rows until one ends where a block does, since a quoted cell may run on. Return the next place."""

    def supply() -> Iterator[str]:
        while True:
            if not lines:
                lines.extend(next(later, ()))
            if not lines:
                return
            yield lines.popleft()

    reader = _reader(supply(), delimiter, strict=True)
    place = first
    try:
        while lines:
            cells = next(reader)
            if not (place == 1 and cells and cells[0].lower().startswith("sep=")):
                cells = _unguarded(cells)
                yield place, _with_ranges_whole(cells) if delimiter == "," else cells
            place = first + reader.line_num
    except csv.Error as error:
        raise source.error("a quotation mark is not closed or not doubled. Mend this row", place) from error
    return place


def _unguarded(cells: Iterable[str]) -> list[str]:
    return [_GUARD.sub("", cell) if cell[:1] == "'" else cell for cell in cells]


def _with_ranges_whole(cells: list[str]) -> list[str]:
    joined = "\0".join(cells)
    return _SPLIT_RANGE.sub(r"\1,\2", joined).split("\0") if "?{" in joined else cells


def _columns(lines: list[str], delimiter: str) -> list[list[str]] | None:
    """Return the stripped cells by column, or None unless each line is one row."""
    text = delimiter.join(lines)
    delimiter_counts = set(map(str.count, lines, repeat(delimiter)))
    columns: Iterable[Iterable[str]]
    if len(delimiter_counts) == 1 and delimiter != " " and not any(special in text for special in ('"', "'", "?{")):
        cells = text.split(delimiter)
        width = delimiter_counts.pop() + 1
        columns = sliced = [cells[column::width] for column in range(width)]
        if _needs_no_stripping(text, delimiter):
            return sliced
    else:
        try:
            rows = list(_reader(lines, delimiter, strict=True))
        except csv.Error:
            return None
        if delimiter == "," and "?{" in text:
            rows = list(map(_with_ranges_whole, rows))
        if len(rows) < len(lines) or len(rows) * max(map(len, rows)) > _MOST_PADDING * sum(map(len, rows)):
            return None
        columns = zip_longest(*rows, fillvalue="")
        if "'" in text:
            columns = map(_unguarded, columns)
    stripped = [list(map(str.strip, column)) for column in columns]
    return None if "\u200b" in text else stripped


def _needs_no_stripping(text: str, delimiter: str) -> bool:
    other_space = any(space in text for space in "\t\x0b\x0c\x1c\x1d\x1e\x1f" if space != delimiter)
    return text.isascii() and not (
        other_space or f" {delimiter}" in text or f"{delimiter} " in text or text != text.strip(" ")
    )
