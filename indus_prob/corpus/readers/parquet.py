"""Parquet: from its columns to cells."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types
from pyarrow.parquet import ParquetFile

from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.cells import LINE_ENDS, CellTable, Grid, TablePart
from indus_prob.corpus.readers.source import BATCH_ROWS, Source


def read_parquet(handle: IO[bytes], source: Source) -> CellTable:
    """Open the columns that can hold text, with their names as the headings."""
    with _naming_damage(source):
        file = ParquetFile(handle, buffer_size=2**20, pre_buffer=False)
        row_groups = map(file.metadata.row_group, range(file.num_row_groups))
        decoding.check_size(sum(group.total_byte_size for group in row_groups), source)
        names = [field.name for field in file.schema_arrow if _holds_text(field.type)]
        counted_ids, index_names = _pandas_index(file)
        names.sort(key=lambda name: name not in index_names)  # a first column that names each row gives the ids
        unread = [name for name in file.schema_arrow.names if name not in names]
    notes = (f"Columns left unread because they hold no text: {', '.join(unread)}.",) if unread else ()
    return CellTable(_parts(file, names, counted_ids, source), unit="row", has_header=True, notes=notes)


def _pandas_index(file: ParquetFile) -> tuple[dict[str, range], list[str]]:
    """Return the named levels of a data frame's index: those that pandas stores as a range, and those with a column."""
    try:
        levels = json.loads((file.schema_arrow.metadata or {})[b"pandas"])["index_columns"]
        ranges = {
            str(level["name"]): range(level["start"], level["stop"], level["step"])
            for level in levels
            if isinstance(level, dict) and level["name"] is not None
        }
    except (KeyError, TypeError, ValueError):
        return {}, []
    # A table that was cut or joined after pandas wrote it still carries the old range.
    ranges = {name: ids for name, ids in ranges.items() if len(ids) == file.metadata.num_rows}
    return ranges, [level for level in levels if isinstance(level, str) and not level.startswith("__index_level_")]


def _parts(file: ParquetFile, names: list[str], counted_ids: dict[str, range], source: Source) -> Iterator[TablePart]:
    skip_rows = source.options.skip_rows
    yield skip_rows + 1, [*counted_ids, *names]  # at a place that is never skipped
    if not names:
        return
    rows_before = 0
    with _naming_damage(source):
        for batch in file.iter_batches(BATCH_ROWS, columns=names):
            index = [list(map(str, ids[rows_before : rows_before + len(batch)])) for ids in counted_ids.values()]
            grid = Grid(rows_before + 1, [*index, *map(_as_text, batch.columns)])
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
    if inner == pa.uuid():
        return True
    if isinstance(inner, pa.BaseExtensionType):
        inner = inner.storage_type
    if types.is_dictionary(inner):
        inner = inner.value_type
    is_bytes = types.is_binary(inner) or types.is_large_binary(inner) or types.is_fixed_size_binary(inner)
    return not (types.is_nested(inner) or types.is_binary_view(inner) or is_bytes)


def _as_text(column: pa.Array) -> list[str]:
    """Write a column as strings. A list is a text's signs, of which an empty one is lost, and its ends of lines."""
    if not _is_list(column.type):
        return list(map(str.strip, _spelt(column).fill_null("").to_numpy(zero_copy_only=False).tolist()))
    items = _spelt(column.flatten())
    signs = pc.replace_substring_regex(pc.utf8_trim_whitespace(items), r"\s+", "_")
    signs = pc.if_else(pc.equal(signs, ""), None, signs).fill_null("?")
    signs = pc.if_else(pc.is_in(items, pa.array(LINE_ENDS)), "\n", signs)
    lengths = pc.list_value_length(column).fill_null(0).cast(pa.int32())
    offsets = pa.concat_arrays([pa.array([0], lengths.type), pc.cumulative_sum(lengths)])
    return _as_text(pc.binary_join(pa.ListArray.from_arrays(offsets, signs), " "))


def _spelt(values: pa.Array) -> pa.Array:
    """Write single values as strings. pandas holds whole numbers as floats once one is missing, and that one as NaN."""
    if values.type == pa.uuid():
        return pa.array([value and str(value) for value in values.to_pylist()], pa.string())
    if not types.is_floating(values.type):
        return values.cast(pa.string())
    numbers = values.cast(pa.float64())
    is_whole = pc.and_(pc.equal(pc.floor(numbers), numbers), pc.less(pc.abs(numbers), 2.0**63))
    whole = pc.if_else(is_whole, numbers, None).cast(pa.int64(), safe=False).cast(pa.string())
    return pc.if_else(pc.is_nan(numbers), None, pc.coalesce(whole, values.cast(pa.string())))
