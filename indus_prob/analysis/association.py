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
    """The distinct n-grams of a corpus, `[n-grams, length]`, with their counts and their G² against independence."""

    signs: Ints
    counts: Ints
    g2: Floats


def blocks(corpus: Corpus, length: int) -> Ints:
    """List the n-grams of a corpus: every run of legible signs inside a text.

    Args:
        corpus: The texts. No block crosses a gap or the end of a text.
        length: The number of signs in a block.

    Returns:
        Sign ids, `[blocks, length]`, in the order of the corpus.

    Example:
        >>> import indus_prob as ip
        >>> blocks(ip.parse_texts(["a b c", "a ? c"]), 2).tolist()
        [[0, 1], [1, 2]]
    """
    check_whole("length", length, 1)
    text_ends = corpus.offsets[1:][corpus.owners]
    starts = np.flatnonzero(np.arange(len(corpus.codes)) + length <= text_ends)
    rows = corpus.codes[starts[:, None] + np.arange(length)]
    return rows[(rows >= 0).all(1)]


def row_counts(rows: Ints) -> Ints:
    """Count how often each distinct row occurs."""
    return np.bincount(group_rows(rows)[1])


def collocations(corpus: Corpus, length: int) -> Collocations:
    """Score each distinct n-gram by Dunning's (1993) log-likelihood ratio, G² = 2 Σ O ln(O / E).

    The sum is over the n-gram's 2 × ... × 2 contingency table, and E assumes that all positions are independent.

    Args:
        corpus: The texts.
        length: The number of signs in an n-gram.

    Returns:
        The distinct n-grams as `signs`, with their `counts` and `g2`.

    Example:
        >>> import indus_prob as ip
        >>> pairs = collocations(ip.parse_texts(["a b", "a b", "c d", "c d"]), 2)
        >>> pairs.counts.tolist(), pairs.g2.round(2).tolist()
        ([2, 2], [5.55, 5.55])
    """
    rows = blocks(corpus, length)
    if not len(rows):
        raise NotApplicable(f"No text has {length} legible signs in a row.")
    examples, ngram_ids = group_rows(rows)
    observed = _contingency_tables(rows, examples)
    positions = tuple(range(length))
    expected = np.full_like(observed, len(rows))
    for position in positions:
        others = tuple(other for other in positions if other != position)
        expected *= observed.sum(others, keepdims=True) / len(rows)
    g2 = 2 * (xlogy(observed, observed) - xlogy(observed, expected)).sum(positions)
    return Collocations(rows[examples], np.bincount(ngram_ids), g2.clip(0))


def _contingency_tables(rows: Ints, examples: Ints) -> Floats:
    """Count the rows that agree (1) or differ (0) with each example in each position, `[2, ..., 2, examples]`."""
    length = rows.shape[1]
    # First count the rows that agree in some positions, whatever stands in the others.
    tables = np.zeros((*[2] * length, len(examples)))
    for agreeing in product((0, 1), repeat=length):
        groups = group_rows(rows[:, np.flatnonzero(agreeing)])[1]
        tables[agreeing] = np.bincount(groups)[groups[examples]]
    # Those that differ in a position are all of them, less those that agree there.
    for position in range(length):
        view = np.moveaxis(tables, position, 0)
        view[0] -= view[1]
    return tables


def mutual_information_bits(pairs: Ints) -> float:
    """Estimate mutual information by the plug-in formula, H(first) + H(second) - H(both).

    The margins are those of the pairs themselves. The estimate is biased upward in a small corpus.

    Args:
        pairs: Sign ids, `[pairs, 2]`, such as `blocks(corpus, 2)`.

    Returns:
        Bits, or NaN if there are no pairs.

    Example:
        >>> mutual_information_bits([[0, 1], [2, 3]])
        1.0
    """
    pairs = np.asarray(pairs)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
        raise InputError("Mutual information takes rows of two ids, such as blocks(corpus, 2).")
    if not len(pairs):
        return np.nan
    first, second, both = (plug_in(row_counts(pairs[:, columns])) for columns in ([0], [1], [0, 1]))
    return max(first + second - both, 0.0)


def pairs_at(corpus: Corpus, distance: int) -> Ints:
    """List the pairs of signs that stand `distance` apart with no gap between them, `[pairs, 2]`."""
    return blocks(corpus, distance + 1)[:, [0, -1]]


def mutual_information_by_signs_bits(corpus: Corpus) -> float:
    """Return a variant of mutual information, with pair and sign counts both divided by the number of signs."""
    pairs = collocations(corpus, 2)
    counts = corpus.sign_counts()
    joint = pairs.counts / counts.sum()
    independent = (counts / counts.sum())[pairs.signs].prod(1)
    return float((joint * np.log2(joint / independent)).sum())


def shuffled(corpus: Corpus, rng: np.random.Generator, within_texts: bool = False) -> Corpus:
    """Permute the legible signs over the whole corpus, or within each text. Lengths and gaps stay."""
    legible = np.flatnonzero(corpus.codes >= 0)
    order = np.argsort(rng.random(len(legible)) + (corpus.owners[legible] if within_texts else 0))
    codes = corpus.codes.copy()
    codes[legible] = codes[legible[order]]
    return replace(corpus, codes=codes, synthetic=True)
