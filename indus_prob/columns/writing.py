"""Batches of rows to a file, in any format. Each is written as it comes."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import IO, cast

import pyarrow as pa

from indus_prob.columns.building import concatenated, data_of, strings
from indus_prob.columns.delimited import delimited_lines, heading
from indus_prob.columns.jsonl import json_lines
from indus_prob.columns.terminal import aligned_lines
from indus_prob.columns.workbook import Sheet, Workbook
from indus_prob.errors import InputError
from indus_prob.files import write_through
from indus_prob.threads import map_in_threads

FORMATS = ("table", "jsonl", "csv", "tsv", "parquet", "xlsx")
DELIMITERS = {"csv": ",", "tsv": "\t"}


def write_batches(batches: Iterable[pa.RecordBatch], form: str, out: IO[str]) -> None:
    """Write batches of one schema, which only JSON Lines and Parquet allow to be nested.

    `form` is one of `FORMATS`, or `text` for the column of that name alone.
    """
    if form == "parquet":
        _write_parquet(iter(batches), out)
    elif form == "xlsx":
        book = Workbook()
        book.add_sheet("Results", _sheet_of(batches))
        book.save(bytes_of(out, form))
    elif form == "jsonl":
        write_lines(map_in_threads(json_lines, batches), out)
    elif form in DELIMITERS:
        write_lines(_delimited(batches, DELIMITERS[form]), out)
    elif form == "text":
        write_lines((concatenated(rows["text"], "\n") for rows in batches), out)
    else:
        write_lines(aligned_lines(batches), out)


def write_lines(batches: Iterable[pa.Array], out: IO[str]) -> None:
    """Write columns of strings that hold their own line ends."""
    for lines in batches:
        if hasattr(out, "buffer"):
            out.flush()
            write_through(out.buffer, data_of(lines))
        else:
            out.write(data_of(lines).to_pybytes().decode())


def bytes_of(out: IO[str], form: str) -> IO[bytes]:
    """Return the binary stream under `out`, for a format that is not text. A terminal is refused."""
    if out.isatty() or not hasattr(out, "buffer"):
        raise InputError(f"The format {form} is not text. Name a .{form} file with --output.")
    return cast(IO[bytes], out.buffer)


def _sheet_of(batches: Iterable[pa.RecordBatch]) -> Sheet:
    """Make a workbook's sheet from batches of flat rows."""
    remaining = iter(batches)
    first = next(remaining)
    return Sheet(first.schema.names, chain.from_iterable(map(_python_rows, chain([first], remaining))))


def _python_rows(rows: pa.RecordBatch) -> Iterator[tuple[object, ...]]:
    return zip(*(column.to_pylist() for column in rows.columns), strict=True)


def _delimited(batches: Iterable[pa.RecordBatch], delimiter: str) -> Iterator[pa.Array]:
    remaining = iter(batches)
    for first in islice(remaining, 1):
        yield strings([heading(first.schema.names, delimiter)])
        yield from map_in_threads(partial(delimited_lines, delimiter=delimiter), chain([first], remaining))


def _write_parquet(batches: Iterator[pa.RecordBatch], out: IO[str]) -> None:
    from pyarrow.parquet import ParquetWriter

    handle = bytes_of(out, "parquet")
    first = next(batches)
    with ParquetWriter(handle, first.schema) as writer:
        for rows in chain([first], batches):
            writer.write_batch(rows)
