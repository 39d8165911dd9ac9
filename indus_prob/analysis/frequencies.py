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
        """Return the counts that the fitted curve gives to these ranks."""
        return np.exp(self.a.value - self.b.value * np.log(ranks + self.c.value))


def as_counts(values: ArrayLike) -> Ints:
    """Check a caller's list or array of counts, and return it as integers."""
    counts = np.asarray(values)
    if counts.ndim != 1 or counts.dtype.kind not in "iuf" or not np.all((counts >= 0) & (counts == counts.round())):
        raise InputError("Counts must be one list of whole numbers, none below 0, such as corpus.sign_counts().")
    return counts.astype(np.int64)


def ranked(counts: Ints | Floats) -> Ints:
    """Return the ids of the signs that occur, commonest first."""
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]


def length_counts(corpus: Corpus) -> Ints:
    """Count the texts of each length.

    Args:
        corpus: The texts. A lost passage is one token.

    Returns:
        An array whose item `n` is the number of texts of `n` tokens.

    Example:
        >>> import indus_prob as ip
        >>> length_counts(ip.parse_texts(["a b c", "a", "a ... c"])).tolist()
        [0, 1, 0, 2]
    """
    return np.bincount(corpus.lengths)


def edge_counts(corpus: Corpus) -> tuple[Ints, Ints]:
    """Count how often each sign begins a text, and how often it ends one.

    Args:
        corpus: The texts. A damaged edge counts for no sign.

    Returns:
        `(first, last)`, each indexed by sign id.

    Example:
        >>> import indus_prob as ip
        >>> first, last = edge_counts(ip.parse_texts(["a b", "a ?"]))
        >>> first[:2].tolist(), last[:2].tolist()
        ([2, 0], [0, 1])
    """

    def count_at(positions: Ints) -> Ints:
        codes = corpus.codes[positions[corpus.lengths > 0]]
        return np.bincount(codes[codes >= 0], minlength=len(corpus.signs))

    return count_at(corpus.offsets[:-1]), count_at(corpus.offsets[1:] - 1)


def cumulative_share(counts: Ints) -> Floats:
    """Return the share of all occurrences that the 1, 2, ... commonest signs cover."""
    return counts[ranked(counts)].cumsum() / counts.sum()


def signs_for(counts: ArrayLike, share: float = 0.8) -> int:
    """Count the fewest signs that cover a share of all occurrences.

    Args:
        counts: How often each sign occurs.
        share: A number above 0 and up to 1.

    Returns:
        The number of signs, taken commonest first.

    Example:
        >>> signs_for([6, 3, 1], 0.8)
        2
    """
    if share != 1:
        check_fraction("share", share)
    shares = cumulative_share(as_counts(counts))
    return min(int(np.searchsorted(shares, share - 1e-12)) + 1, len(shares))


def fit_zipf_mandelbrot(counts: ArrayLike) -> ZipfMandelbrot:
    """Fit the Zipf-Mandelbrot law `ln f = a - b ln(r + c)` by least squares, for counts `f` and ranks `r`.

    Args:
        counts: How often each sign occurs. Signs that never occur are left out.

    Returns:
        `a`, `b` and `c`, each `(value, low, high)`. The bounds are NaN, since the fit is biased by more than it varies.

    Example:
        >>> law = fit_zipf_mandelbrot([round(1e6 / (rank + 2)) for rank in range(1, 21)])
        >>> round(law.b.value, 2), round(law.c.value, 2)
        (1.0, 2.0)
    """
    from scipy import optimize  # slow to import, and `indus-prob corpus` needs only the rest

    counts = as_counts(counts)
    log_counts = np.log(counts[ranked(counts)])
    if len(log_counts) < 5 or len(set(log_counts)) < 3:
        raise NotApplicable("A Zipf-Mandelbrot fit needs at least five signs, with three different counts.")

    def curve(ranks: Floats, a: float, b: float, c: float) -> Floats:
        return a - b * np.log(ranks + c)

    ranks = np.arange(1.0, len(log_counts) + 1)
    largest_c = 100 * len(log_counts)
    try:
        with warnings.catch_warnings(action="ignore", category=optimize.OptimizeWarning):
            bounds = ([-np.inf, 0, -0.999], [np.inf, np.inf, largest_c])
            values, _ = optimize.curve_fit(
                curve, ranks, log_counts, (log_counts[0], 1, 1), bounds=bounds, xtol=1e-12, ftol=1e-12
            )
    except RuntimeError:
        values = [0, 0, largest_c]
    if values[2] > 0.9 * largest_c:
        raise NotApplicable("The counts fall faster than any Zipf-Mandelbrot curve, so the fit has no optimum.")
    return ZipfMandelbrot(*(Estimate(float(value), np.nan, np.nan) for value in values))
