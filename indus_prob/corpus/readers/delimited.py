"""CSV, TSV and their kin: from lines to cells."""

import csv
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from indus_prob.corpus.line_block import LineBlock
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


def read_cells(blocks: Iterator[LineBlock], delimiter: str, source: Source) -> Iterator[TablePart]:
    """Yield each block of lines as a grid if it can be one, and otherwise as rows, each with its first line."""
    tidied = (_without_spaces_after_quotes(lines, delimiter) for lines in _with_short_head(blocks))
    place = 1
    for lines in tidied:
        if place > 1 and (columns := _columns(lines, delimiter)):
            yield Grid(place, columns)
            place += len(lines)
        else:
            place = yield from _rows(deque(lines), tidied, delimiter, place, source)


def _with_short_head(blocks: Iterator[LineBlock]) -> Iterator[LineBlock]:
    """Cut the first block after the lines that show the layout, since only those need to be read one by one."""
    for first in islice(blocks, 1):
        yield from (LineBlock("\n".join(part)) for part in (first[:SAMPLE_ROWS], first[SAMPLE_ROWS:]) if part)
    yield from blocks


def _without_spaces_after_quotes(lines: LineBlock, delimiter: str) -> LineBlock:
    if '"' not in lines.text or '" ' not in lines.text:  # one character is far faster to look for than two
        return lines
    spaced_quote = rf'(?m)(?<=[^\s"{delimiter}]") +(?={re.escape(delimiter)}|$)'
    return LineBlock(re.sub(spaced_quote, "", lines.text), len(lines))


def _rows(
    lines: deque[str], later: Iterator[LineBlock], delimiter: str, first: int, source: Source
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


def _columns(lines: LineBlock, delimiter: str) -> list[Sequence[str]] | None:
    """Return the stripped cells by column, or None unless each line is one row."""
    text = lines.text
    if "\u200b" in text:
        return None
    if even_columns := _even_columns(lines, delimiter):
        return even_columns
    try:
        rows = list(_reader(lines, delimiter, strict=True))
    except csv.Error:
        return None
    if delimiter == "," and "?{" in text:
        rows = list(map(_with_ranges_whole, rows))
    if len(rows) < len(lines) or len(rows) * max(map(len, rows)) > _MOST_PADDING * sum(map(len, rows)):
        return None
    columns: Iterable[Iterable[str]] = zip_longest(*rows, fillvalue="")
    if "'" in text:
        columns = map(_unguarded, columns)
    return [list(map(str.strip, column)) for column in columns]


def _even_columns(lines: LineBlock, delimiter: str) -> list[Sequence[str]] | None:
    """Cut out the columns as bytes, if every delimiter ends a cell and all lines have as many."""
    text = lines.text
    if delimiter == " " or not delimiter.isascii() or '"' in text or "'" in text or ("{" in text and "?{" in text):
        return None
    octets = np.frombuffer(bytearray(f"{text}\n", "utf-8", "surrogatepass"), np.uint8)
    ends = np.flatnonzero((octets == ord(delimiter)) | (octets == ord("\n")))
    width, left_over = divmod(len(ends), len(lines))
    if left_over or (octets[ends[width - 1 :: width]] != ord("\n")).any():
        return None

    octets[ends] = ord("\n")
    numbers = np.tile(np.arange(width, dtype=np.min_scalar_type(width)), len(lines))
    column_of_octet = np.repeat(numbers, np.diff(ends, prepend=-1))
    return [_stripped_cells(octets[column_of_octet == column], len(lines)) for column in range(width)]


def _stripped_cells(octets: NDArray[np.uint8], count: int) -> Sequence[str]:
    """Decode a column in which a line feed follows each cell."""
    cells = LineBlock(octets[:-1].tobytes().decode(errors="surrogatepass"), count)
    is_blank = octets <= ord(" ")
    may_be_spaced = is_blank[0] or (is_blank[1:] & is_blank[:-1]).any() or not cells.text.isascii()
    return list(map(str.strip, cells)) if may_be_spaced else cells
