"""Dealing a stream's rows out to shards, and putting their results back in order."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from indus_prob.corpus.loading import Batch
from indus_prob.files import atomic_write
from indus_prob.rows import Row

RESTORED = "restored.jsonl"
_ROWS_HELD = 2**15


def share_of(batch: Batch, done: int, shard: int, shards: int) -> Batch:
    """Of every `shards` rows of a stream, one. The batch has `done` rows before it."""
    mine = np.arange((shard - done) % shards, len(batch.corpus), shards).tolist()
    errors = {place: batch.errors[row] for place, row in enumerate(mine) if row in batch.errors}
    return Batch(batch.corpus.select(mine), [batch.written[row] for row in mine], errors)


def merge_shards(folders: Sequence[Path], target: Path) -> None:
    """Take a row from each shard in turn, which gives the order of the input."""
    size = max(_ROWS_HELD // len(folders), 1)
    shards = [_blocks(folder / RESTORED, size) for folder in folders]
    with atomic_write(target, "wb") as out:
        for blocks in zip_longest(*shards, fillvalue=()):
            out.writelines(line for lines in zip_longest(*blocks) for line in lines if line)


def _blocks(path: Path, size: int) -> Iterator[list[bytes]]:
    """The file is closed between blocks, since there may be more shards than a process can hold open."""
    position = 0
    while True:
        with path.open("rb") as handle:
            handle.seek(position)
            lines = list(islice(handle, size))
        if not lines:
            return
        position += sum(map(len, lines))
        yield lines


def read_rows(path: Path) -> Iterator[Row]:
    """Rows as they were before they were written."""
    with path.open(encoding="utf-8", newline="\n") as handle:
        for row in map(json.loads, handle):
            if "log_prob" in row:
                row["log_prob"] = float(row["log_prob"])
            yield row
