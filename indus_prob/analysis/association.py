"""Which signs go together: blocks of neighbours, Dunning's G², and mutual information."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from indus_prob.analysis.entropy import plug_in
from indus_prob.arrays import Floats, Ints, group_rows
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError, NotApplicable, check_whole


class Collocations(NamedTuple):
    """The distinct blocks of a corpus, with their counts and their G² against independence."""

    signs: Ints
    counts: Ints
    g2: Floats


def blocks(corpus: Corpus, length: int) -> Ints:
    """Every run of `length` legible signs inside a text, `[blocks, length]`."""
    check_whole("length", length, 1)
    starts = np.flatnonzero(np.arange(len(corpus.codes)) + length <= corpus.offsets[1:][corpus.owners])
    rows = corpus.codes[starts[:, None] + np.arange(length)]
    return rows[(rows >= 0).all(1)]


def row_counts(rows: Ints) -> Ints:
    """How often each distinct row occurs."""
    return np.bincount(group_rows(rows)[1])


def collocations(corpus: Corpus, length: int) -> Collocations:
    """For each block, G² in natural logarithms on its 2 × ... × 2 table, against full independence."""
    rows = blocks(corpus, length)
    if not len(rows):
        raise NotApplicable(f"No text has {length} legible signs in a row.")
    examples, places = group_rows(rows)
    # First count the blocks that agree in some positions, whatever stands in the others.
    table = np.zeros((*[2] * length, len(examples)))
    for pattern in product((0, 1), repeat=length):
        groups = group_rows(rows[:, np.flatnonzero(pattern)])[1]
        table[pattern] = np.bincount(groups)[groups[examples]]
    for axis in range(length):
        view = np.moveaxis(table, axis, 0)
        view[0] -= view[1]
    expected = np.full_like(table, len(rows))
    for axis in range(length):
        expected *= table.sum(tuple(other for other in range(length) if other != axis), keepdims=True) / len(rows)
    g2 = 2 * (xlogy(table, table) - xlogy(table, expected)).sum(tuple(range(length)))
    return Collocations(rows[examples], np.bincount(places), g2.clip(0))


def mutual_information_bits(pairs: Ints) -> float:
    """The plug-in value for `[pairs, 2]` with their own margins. It is biased upward in a small corpus."""
    pairs = np.asarray(pairs)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
        raise InputError("Mutual information takes rows of two ids, such as blocks(corpus, 2).")
    if not len(pairs):
        return np.nan
    first, second, both = (plug_in(row_counts(pairs[:, columns])) for columns in ([0], [1], [0, 1]))
    return max(first + second - both, 0.0)


def pairs_at(corpus: Corpus, distance: int) -> Ints:
    """The signs that stand this far apart, with no gap between them."""
    return blocks(corpus, distance + 1)[:, [0, -1]]


def mutual_information_by_signs_bits(corpus: Corpus) -> float:
    """A variant in which pair and sign counts are both divided by the number of signs."""
    pairs, shares = collocations(corpus, 2), corpus.sign_counts() / corpus.sign_counts().sum()
    joint = pairs.counts / corpus.sign_counts().sum()
    return float((joint * np.log2(joint / shares[pairs.signs].prod(1))).sum())


def shuffled(corpus: Corpus, rng: np.random.Generator, within_texts: bool = False) -> Corpus:
    """The same lengths and gaps, with the signs dealt out again over the corpus, or within each text."""
    legible = np.flatnonzero(corpus.codes >= 0)
    order = np.argsort(rng.random(len(legible)) + (corpus.owners[legible] if within_texts else 0))
    codes = corpus.codes.copy()
    codes[legible] = codes[legible[order]]
    return replace(corpus, codes=codes, synthetic=True)
