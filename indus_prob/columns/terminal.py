"""Columns as lines for a person to read."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.columns.building import TEXT, column_of, concatenated, formatted, optional, strings
from indus_prob.notes import CONTROL_CHARACTERS

REMARKS = ("unseen_signs", "approximate", "note", "error")
_ROWS_TO_MEASURE = 200
_WIDEST = 60


def aligned_lines(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Array]:
    """Yield a heading and the rows' lines, in columns as wide as the first rows need. Remarks follow their row."""
    widths: list[int] = []
    for rows in batches:
        names = [name for name in rows.schema.names if name not in REMARKS]
        cells = [cell_text(rows[name]).fill_null("") for name in names]
        if not widths:
            widths = [_width(name, column) for name, column in zip(names, cells, strict=True)]
            yield _aligned([strings([name]) for name in names], widths, strings([""]))
        yield _aligned(cells, widths, remarks(rows))


def _width(heading: str, column: pa.Array) -> int:
    first_cells = column[:_ROWS_TO_MEASURE].to_pylist()
    return min(max(map(len, [heading, *first_cells])), _WIDEST)


def _aligned(cells: list[pa.Array], widths: list[int], last: pa.Array) -> pa.Array:
    padded = ((pc.utf8_rpad(column, width), "  ") for column, width in zip(cells, widths, strict=True))
    lines = pc.utf8_rtrim_whitespace(concatenated(*chain(*padded), last))
    return concatenated(printable(lines), "\n")


def cell_text(column: pa.Array) -> pa.Array:
    """Write a column as strings, in which a float has three decimal places."""
    if pa.types.is_floating(column.type):
        return formatted(np.round(column.to_numpy(zero_copy_only=False), 3), "{:.3f}".format)
    return column.cast(TEXT)


def remarks(rows: pa.RecordBatch) -> pa.Array:
    """Join what each row says beside its results into one line."""
    pieces = [pa.repeat(pa.scalar("", TEXT), len(rows))]
    for name in REMARKS:
        column = column_of(rows, name)
        if column is not None and column.null_count < len(column):
            pieces.append(optional(f"; {name.replace('_', ' ')}: ", column.cast(TEXT)))
    return pc.utf8_slice_codeunits(concatenated(*pieces), len("; "))


def printable(column: pa.Array) -> pa.Array:
    """Replace control characters with spaces, so that a text cannot steer a terminal."""
    return pc.replace_substring_regex(column, CONTROL_CHARACTERS, " ")
