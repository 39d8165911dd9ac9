"""Dealing a stream's rows out to shards, and putting their results back in order."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from indus_prob.columns.building import data_of
from indus_prob.columns.jsonl import parse_lines
from indus_prob.corpus.loading import Batch
from indus_prob.files import atomic_write

RESTORED = "restored.jsonl"
_BYTES_HELD = 2**24


def share_of(batch: Batch, done: int, shard: int, shards: int) -> Batch:
    """Take one shard's rows: every `shards`-th of the stream. The batch has `done` rows before it."""
    first = (shard - done) % shards
    rows = np.arange(first, len(batch.corpus), shards)
    errors = {row // shards: error for row, error in batch.errors.items() if row % shards == first}
    return Batch(batch.corpus.select(rows), batch.written[first::shards], errors, batch.style)


def merge_shards(folders: Sequence[Path], target: Path) -> None:
    """Take a row from each shard in turn, which gives the order of the input."""
    positions = dict.fromkeys((folder / RESTORED for folder in folders), 0)
    bytes_each = _BYTES_HELD // len(folders)
    with atomic_write(target, "wb") as out:
        while True:
            blocks = {path: _read_lines(path, position, bytes_each) for path, position in positions.items()}
            blocks = {path: lines for path, lines in blocks.items() if len(lines)}
            if not blocks:
                return
            count = min(map(len, blocks.values()))
            in_turn = np.arange(count * len(blocks)).reshape(len(blocks), count).T.ravel()
            out.write(data_of(pa.concat_arrays([lines[:count] for lines in blocks.values()]).take(in_turn)))
            positions = {path: positions[path] + len(data_of(lines[:count])) for path, lines in blocks.items()}


def read_results(path: Path, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Read rows of JSON Lines back as they were before they were written."""
    position = 0
    while len(data := data_of(_read_lines(path, position, _BYTES_HELD))):
        yield parse_lines(data, schema)
        position += len(data)


def _read_lines(path: Path, position: int, size: int) -> pa.Array:
    """Read whole lines of about `size` bytes. The file is closed again, since a process can hold only so many."""
    with path.open("rb") as handle:
        handle.seek(position)
        data = handle.read(size) + handle.readline()
    offsets = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1)
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))
