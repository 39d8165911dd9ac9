"""Estimates with intervals. The unit that is resampled is always the text."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats

RESAMPLES = 1000
_MANY_TEXTS, _FEW_OUTCOMES = 200, 10


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def map(self, rising: Callable[[Floats], Floats]) -> "Estimate":
        """The same on another scale."""
        with np.errstate(over="ignore"):
            return Estimate(*rising(np.array(self)).tolist())


class Ratio(NamedTuple):
    """A measure that is one sum over texts divided by another, such as hits over signs."""

    amounts: Floats
    units: Floats

    @property
    def value(self) -> float:
        """NaN if no text counts."""
        return float(self.amounts.sum() / self.units.sum()) if self.units.any() else np.nan

    def select(self, texts: np.ndarray) -> "Ratio":
        """The measure on some of the texts."""
        return Ratio(self.amounts[texts], self.units[texts])

    def minus(self, other: "Ratio") -> "Ratio":
        """The difference from another model's measure, text by text, so that its interval is paired."""
        with np.errstate(invalid="ignore"):
            return Ratio(self.amounts - other.amounts, self.units)

    def estimate(self, seed: int = 0) -> Estimate:
        """The percentile bootstrap over texts. An infinite value is its own interval.

        On few texts that is too narrow, so it is widened to hold Student's interval for the ratio.
        """
        amounts, units = self.select(self.units > 0)
        if not np.isfinite(self.value):
            return Estimate(self.value, self.value, self.value)
        if len(units) < 2:
            return Estimate(self.value, np.nan, np.nan)
        draws = [amounts[picks].sum(1) / units[picks].sum(1) for picks in _resamples(len(units), seed)]
        low, high = np.quantile(np.concatenate(draws), [0.025, 0.975]).tolist()
        if len(units) < _MANY_TEXTS:
            from scipy.special import stdtrit  # slow to import, and `indus-prob corpus` needs only `Estimate`

            error = np.std(amounts - self.value * units, ddof=1) * np.sqrt(len(units)) / units.sum()
            margin = float(stdtrit(len(units) - 1, 0.975) * error)
            low, high = min(low, self.value - margin), max(high, self.value + margin)
        return Estimate(self.value, low, high)

    def percent(self, seed: int = 0) -> Estimate:
        """For a rate of success. Resampling cannot show a rare outcome, so the interval also holds Wilson's."""
        value, low, high = self.estimate(seed)
        if (texts := np.count_nonzero(self.units)) > 1 and texts * min(value, 1 - value) < _FEW_OUTCOMES:
            spread = 1.96**2 / texts
            margin = np.sqrt(spread * value * (1 - value) + spread**2 / 4)
            ends = (value + spread / 2 + np.array([-margin, margin])) / (1 + spread)
            low, high = min(low, ends[0]), max(high, ends[1])
        return Estimate(*(100 * np.clip([value, low, high], 0, 1)).tolist())


def _resamples(count: int, seed: int) -> Iterator[np.ndarray]:
    rng, rows = np.random.default_rng(seed), max(1, 2**22 // count)
    for done in range(0, RESAMPLES, rows):
        yield rng.integers(count, size=(min(rows, RESAMPLES - done), count))


def p_value(observed: float, null: Floats) -> float:
    """The share of draws from the null that reach the observed value, which is counted among them."""
    return float((1 + np.count_nonzero(null >= observed - 1e-12)) / (1 + len(null)))
