"""NumPy helpers for ragged arrays and for grouping equal things."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]


def offsets_of(lengths: Ints | Bools) -> Ints:
    """Return where each run of these lengths starts in a flat array, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def spans(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate `arange(start, start + length)` for each pair of a start and a length."""
    offsets = offsets_of(lengths)
    places = np.repeat(starts - offsets[:-1], lengths)
    places += np.arange(offsets[-1])
    return places


def group_keys(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Return the distinct values of `keys`, all in `[0, bound)`, in order, and each key's place among them.

    This is `np.unique(keys, return_inverse=True)`, without its slow indirect sort.
    """
    if bound <= 4 * len(keys):
        is_present = np.zeros(bound, bool)
        is_present[keys] = True
        place_of_value = np.cumsum(is_present, dtype=np.int32) - 1
        return np.flatnonzero(is_present), place_of_value.take(keys)
    sorted_keys, indices = sort_keys(keys, bound)
    is_first = opens_run(sorted_keys)
    places = np.empty(len(keys), np.int32)
    places[indices] = np.cumsum(is_first, dtype=np.int32) - 1
    return sorted_keys[is_first], places


def sort_keys(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Sort keys that are all in `[0, bound)`, stably, and return them with the index that each had."""
    index_bits = len(keys).bit_length()
    if bound.bit_length() + index_bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    # With each key's index in its low bits, a direct sort does the work of an indirect one.
    packed = np.left_shift(keys, index_bits, dtype=np.int64)
    indices = np.arange(len(keys))
    packed |= indices
    packed.sort()
    np.bitwise_and(packed, (1 << index_bits) - 1, out=indices)
    packed >>= index_bits
    return packed, indices


def opens_run(values: Ints) -> Bools:
    """Mark each value that differs from the one before it."""
    is_first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_first[1:])
    return is_first


def group_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Return the index of one copy of each distinct row, in lexicographic order, and each row's place among those."""
    # A row's key has its columns as digits. The keys are renumbered whenever the next digit might overflow them.
    keys = np.zeros(len(rows), np.int64)
    bound = 1
    if len(rows) > 1:
        for column in rows.T:
            lowest = int(column.min())
            radix = int(column.max()) - lowest + 1
            if bound * radix >= 2**40:
                distinct, places = group_keys(keys, bound)
                keys = places.astype(np.int64)
                bound = len(distinct)
            keys = keys * radix + (column - lowest)
            bound *= radix
    distinct, places = group_keys(keys, bound)
    examples = np.empty(len(distinct), np.int64)
    examples[places] = np.arange(len(rows))
    return examples, places


def partition(labels: Ints) -> list[Ints]:
    """Return the indices at which each distinct label stands, from the lowest label up."""
    if not len(labels):
        return []
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def batches(offsets: Ints, size: int) -> list[tuple[int, int]]:
    """Divide a ragged array's runs into ranges `(first, after last)` that hold about `size` items each."""
    cuts = np.searchsorted(offsets, np.arange(size, offsets[-1], size))
    bounds = np.unique(np.concatenate([[0], cuts, [len(offsets) - 1]])).tolist()
    return list(pairwise(bounds))


class RowSampler:
    """A categorical distribution for each row of a table of weights, whose leading axes are counted as one."""

    def __init__(self, table: Floats, rng: np.random.Generator) -> None:
        self.columns = table.shape[-1]
        self.rng = rng
        cumulative = table.reshape(-1, self.columns).cumsum(1, np.float64)
        cdfs = cumulative / cumulative[:, -1:].clip(1e-300)
        # Row r's distribution function is raised to run from r to r + 1, so one binary search serves any rows.
        self.stacked_cdfs = (cdfs + np.arange(len(cdfs))[:, None]).ravel()

    def __call__(self, rows: Ints) -> Ints:
        """Draw a column from each of these rows."""
        cells = np.searchsorted(self.stacked_cdfs, rows + self.rng.random(len(rows)), "right")
        return (cells - rows * self.columns).clip(max=self.columns - 1)
