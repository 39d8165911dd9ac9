"""Parquet: from its columns to cells."""

from collections.abc import Iterator
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types
from pyarrow.parquet import ParquetFile

from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.cells import Cells, Grid
from indus_prob.corpus.readers.source import BATCH_ROWS, Source


def read_parquet(handle: IO[bytes], source: Source) -> Iterator[Cells]:
    """The columns' names, and then the rows. A list is a row of signs, in which an empty one is lost."""
    source.unit, source.headed = "row", True
    skipped, done = source.options.skip_rows, 0
    try:
        file = ParquetFile(handle, buffer_size=2**20, pre_buffer=False)
        decoding.check_size(sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)), source)
        names = [field.name for field in file.schema_arrow if _holds_text(field.type)]
        if others := [name for name in file.schema_arrow.names if name not in names]:
            source.notes.append(f"Columns left unread because they hold no text: {', '.join(others)}.")
        yield skipped + 1, names
        for rows in file.iter_batches(BATCH_ROWS, columns=names) if names else ():
            columns = [_as_text(column) for column in rows.columns]
            grid = Grid(done + 1, columns)
            if done < skipped:
                yield from map(grid.row, range(len(rows)))
            else:
                yield grid
            done += len(rows)
    except (pa.ArrowException, OSError) as error:
        raise source.error("the Parquet file is damaged or cut short. Get a new copy, or save it as CSV") from error


def _is_list(kind: pa.DataType) -> bool:
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _holds_text(kind: pa.DataType) -> bool:
    inner = kind.value_type if _is_list(kind) else kind
    return not (types.is_nested(inner) or types.is_binary(inner) or types.is_large_binary(inner))


def _as_text(column: pa.Array) -> list[str]:
    if not _is_list(column.type):
        return list(map(str.strip, column.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False).tolist()))
    rows = column.cast(pa.list_(pa.string()))
    signs = pc.replace_substring_regex(pc.utf8_trim_whitespace(rows.flatten()), r"\s+", "_")
    signs = pc.if_else(pc.equal(signs, ""), None, signs).fill_null("?")
    lengths = pc.list_value_length(rows).fill_null(0)
    offsets = pa.concat_arrays([pa.array([0], lengths.type), pc.cumulative_sum(lengths)])
    return _as_text(pc.binary_join(pa.ListArray.from_arrays(offsets, signs), " "))
