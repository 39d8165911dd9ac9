"""NumPy helpers for ragged arrays and for grouping equal things."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]


def offsets_of(lengths: Ints | Bools) -> Ints:
    """Where each run starts in a flat array, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The concatenation of `arange(start, start + length)` for each pair."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def group_keys(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """The distinct values of `keys` (all in `[0, bound)`) in order, and each key's place among them.

    The same as `np.unique(keys, return_inverse=True)`, without its slow indirect sort.
    """
    if bound <= 4 * len(keys):
        present = np.zeros(bound, bool)
        present[keys] = True
        return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[keys]
    bits = len(keys).bit_length()
    if bound.bit_length() + bits > 63 or not len(keys):
        return np.unique(keys, return_inverse=True)
    packed = keys.astype(np.int64) << bits
    packed |= np.arange(len(keys))
    packed.sort()
    origin = packed & ((1 << bits) - 1)
    packed >>= bits
    fresh = np.ones(len(keys), bool)
    np.not_equal(packed[1:], packed[:-1], out=fresh[1:])
    places = np.empty(len(keys), np.int32)
    places[origin] = np.cumsum(fresh, dtype=np.int32) - 1
    return packed[fresh], places


def group_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The index of one copy of each distinct row, and each row's place among those."""
    keys, bound = np.zeros(len(rows), np.int64), 1
    if len(rows) > 1:
        for column in rows.T:
            low = int(column.min())
            span = int(column.max()) - low + 1
            if bound * span >= 2**40:
                distinct, places = group_keys(keys, bound)
                keys, bound = places.astype(np.int64), len(distinct)
            keys, bound = keys * span + (column - low), bound * span
    distinct, places = group_keys(keys, bound)
    examples = np.empty(len(distinct), np.int64)
    examples[places] = np.arange(len(rows))
    return examples, places


def partition(labels: Ints) -> list[Ints]:
    """The indices of each distinct label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def batches(offsets: Ints, size: int) -> list[tuple[int, int]]:
    """Ranges of consecutive runs that hold about `size` items each."""
    cuts = np.searchsorted(offsets, np.arange(size, offsets[-1], size))
    edges = np.unique(np.concatenate([[0], cuts, [len(offsets) - 1]])).tolist()
    return list(pairwise(edges))


class RowSampler:
    """Draws a column from each of any rows of a table of weights, whose leading axes are counted as one."""

    def __init__(self, table: Floats, rng: np.random.Generator) -> None:
        self.columns, self.rng = table.shape[-1], rng
        sums = table.reshape(-1, self.columns).cumsum(1, np.float64)
        self.marks = (sums / sums[:, -1:].clip(1e-300) + np.arange(len(sums))[:, None]).ravel()

    def __call__(self, rows: Ints) -> Ints:
        places = np.searchsorted(self.marks, rows + self.rng.random(len(rows)), "right")
        return (places - rows * self.columns).clip(max=self.columns - 1)
