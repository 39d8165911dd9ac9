"""Columns as lines for a person to read."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.columns.building import TEXT, column_of, concatenated, formatted, optional, strings
from indus_prob.notes import CONTROL_CHARACTERS

REMARKS = ("unseen_signs", "approximate", "note", "error")
_ROWS_TO_MEASURE, _WIDEST = 200, 60


def aligned_lines(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Array]:
    """Under a heading, with columns as wide as the first rows need. Remarks follow their row."""
    widths: list[int] = []
    for rows in batches:
        names = [name for name in rows.schema.names if name not in REMARKS]
        cells = [cell_text(rows[name]).fill_null("") for name in names]
        if not widths:
            firsts = ([name, *own[:_ROWS_TO_MEASURE].to_pylist()] for name, own in zip(names, cells, strict=True))
            widths = [min(max(map(len, own)), _WIDEST) for own in firsts]
            yield _aligned([strings([name]) for name in names], widths, strings([""]))
        yield _aligned(cells, widths, remarks(rows))


def _aligned(cells: list[pa.Array], widths: list[int], last: pa.Array) -> pa.Array:
    padded = ((pc.utf8_rpad(own, width), "  ") for own, width in zip(cells, widths, strict=True))
    return concatenated(printable(pc.utf8_rtrim_whitespace(concatenated(*chain(*padded), last))), "\n")


def cell_text(column: pa.Array) -> pa.Array:
    """A fraction has three places."""
    if pa.types.is_floating(column.type):
        return formatted(np.round(column.to_numpy(zero_copy_only=False), 3), "{:.3f}".format)
    return column.cast(TEXT)


def remarks(rows: pa.RecordBatch) -> pa.Array:
    """What each row says beside its results, on one line."""
    said = [pa.repeat(pa.scalar("", TEXT), len(rows))]
    for name in REMARKS:
        if (column := column_of(rows, name)) is not None and column.null_count < len(column):
            said.append(optional(f"; {name.replace('_', ' ')}: ", column.cast(TEXT)))
    return pc.utf8_slice_codeunits(concatenated(*said), 2)


def printable(column: pa.Array) -> pa.Array:
    """Text that cannot steer a terminal."""
    return pc.replace_substring_regex(column, CONTROL_CHARACTERS, " ")
