"""Parquet: from its columns to cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types
from pyarrow.parquet import ParquetFile

from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.cells import CellTable, Grid, TablePart
from indus_prob.corpus.readers.source import BATCH_ROWS, Source


def read_parquet(handle: IO[bytes], source: Source) -> CellTable:
    """Open the columns that can hold text, with their names as the headings."""
    with _naming_damage(source):
        file = ParquetFile(handle, buffer_size=2**20, pre_buffer=False)
        row_groups = map(file.metadata.row_group, range(file.num_row_groups))
        decoding.check_size(sum(group.total_byte_size for group in row_groups), source)
        names = [field.name for field in file.schema_arrow if _holds_text(field.type)]
        unread = [name for name in file.schema_arrow.names if name not in names]
    notes = (f"Columns left unread because they hold no text: {', '.join(unread)}.",) if unread else ()
    return CellTable(_parts(file, names, source), unit="row", has_header=True, notes=notes)


def _parts(file: ParquetFile, names: list[str], source: Source) -> Iterator[TablePart]:
    skip_rows = source.options.skip_rows
    yield skip_rows + 1, names  # at a place that is never skipped
    if not names:
        return
    rows_before = 0
    with _naming_damage(source):
        for batch in file.iter_batches(BATCH_ROWS, columns=names):
            grid = Grid(rows_before + 1, [_as_text(column) for column in batch.columns])
            if rows_before < skip_rows:
                yield from map(grid.row, range(len(batch)))
            else:
                yield grid
            rows_before += len(batch)


@contextmanager
def _naming_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise source.error("the Parquet file is damaged or cut short. Get a new copy, or save it as CSV") from error


def _is_list(kind: pa.DataType) -> bool:
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _holds_text(kind: pa.DataType) -> bool:
    inner = kind.value_type if _is_list(kind) else kind
    return not (types.is_nested(inner) or types.is_binary(inner) or types.is_large_binary(inner))


def _as_text(column: pa.Array) -> list[str]:
    """Write a column as strings. A list is a text's signs, of which an empty one is lost."""
    if not _is_list(column.type):
        return list(map(str.strip, column.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False).tolist()))
    rows = column.cast(pa.list_(pa.string()))
    signs = pc.replace_substring_regex(pc.utf8_trim_whitespace(rows.flatten()), r"\s+", "_")
    signs = pc.if_else(pc.equal(signs, ""), None, signs).fill_null("?")
    lengths = pc.list_value_length(rows).fill_null(0)
    offsets = pa.concat_arrays([pa.array([0], lengths.type), pc.cumulative_sum(lengths)])
    return _as_text(pc.binary_join(pa.ListArray.from_arrays(offsets, signs), " "))
