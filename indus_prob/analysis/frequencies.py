"""How often signs occur, and where."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from indus_prob.analysis.intervals import Estimate
from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError, NotApplicable, check_fraction


class ZipfMandelbrot(NamedTuple):
    """`ln f = a - b ln(r + c)`, as least squares fits it.

    That fit is biased by many times its standard error, since the counts choose their own ranks and the unseen signs
    drop out. So no interval is given: `low` and `high` are NaN.
    """

    a: Estimate
    b: Estimate
    c: Estimate

    def frequency(self, ranks: Floats) -> Floats:
        """The fitted curve."""
        return np.exp(self.a.value - self.b.value * np.log(ranks + self.c.value))


def as_counts(values: ArrayLike) -> Ints:
    """A caller's list or array of counts."""
    counts = np.asarray(values)
    if counts.ndim != 1 or counts.dtype.kind not in "iuf" or not np.all((counts >= 0) & (counts == counts.round())):
        raise InputError("Counts must be one list of whole numbers, none below 0, such as corpus.sign_counts().")
    return counts.astype(np.int64)


def ranked(counts: Ints | Floats) -> Ints:
    """The ids of the signs that occur, commonest first."""
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]


def length_counts(corpus: Corpus) -> Ints:
    """Item `n` is the number of texts of `n` tokens. A lost passage is one token."""
    return np.bincount(corpus.lengths)


def edge_counts(corpus: Corpus) -> tuple[Ints, Ints]:
    """How often each sign begins a text, and how often it ends one. A damaged edge counts for none."""
    edges = (corpus.codes[places[corpus.lengths > 0]] for places in (corpus.offsets[:-1], corpus.offsets[1:] - 1))
    first, last = (np.bincount(codes[codes >= 0], minlength=len(corpus.signs)) for codes in edges)
    return first, last


def cumulative_share(counts: Ints) -> Floats:
    """The share of all occurrences that the 1, 2, ... commonest signs cover."""
    return counts[ranked(counts)].cumsum() / counts.sum()


def signs_for(counts: ArrayLike, share: float = 0.8) -> int:
    """The fewest signs that cover this share."""
    if share != 1:
        check_fraction("share", share)
    shares = cumulative_share(as_counts(counts))
    return min(int(np.searchsorted(shares, share - 1e-12)) + 1, len(shares))


def fit_zipf_mandelbrot(counts: ArrayLike) -> ZipfMandelbrot:
    """Least squares on the logarithms of the signs that occur."""
    from scipy import optimize  # slow to import, and `indus-prob corpus` needs only the rest

    counts = as_counts(counts)
    logs = np.log(counts[ranked(counts)])
    if len(logs) < 5 or len(set(logs)) < 3:
        raise NotApplicable("A Zipf-Mandelbrot fit needs at least five signs, with three different counts.")

    def curve(ranks: Floats, a: float, b: float, c: float) -> Floats:
        return a - b * np.log(ranks + c)

    ranks, most = np.arange(1.0, len(logs) + 1), 100 * len(logs)
    try:
        with warnings.catch_warnings(action="ignore", category=optimize.OptimizeWarning):
            bounds = ([-np.inf, 0, -0.999], [np.inf, np.inf, most])
            values, _ = optimize.curve_fit(curve, ranks, logs, (logs[0], 1, 1), bounds=bounds, xtol=1e-12, ftol=1e-12)
    except RuntimeError:
        values = [0, 0, most]
    if values[2] > 0.9 * most:
        raise NotApplicable("The counts fall faster than any Zipf-Mandelbrot curve, so the fit has no optimum.")
    return ZipfMandelbrot(*(Estimate(float(value), np.nan, np.nan) for value in values))
