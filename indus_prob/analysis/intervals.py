"""Estimates with intervals. The unit that is resampled is always the text."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats

RESAMPLES = 1000
_MANY_TEXTS = 200
_FEW_OUTCOMES = 10
_PICKS_AT_ONCE = 2**22


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def map(self, rising: Callable[[Floats], Floats]) -> "Estimate":
        """Put the value and its interval on another scale, by an increasing function."""
        with np.errstate(over="ignore"):
            return Estimate(*rising(np.array(self)).tolist())


class Ratio(NamedTuple):
    """A measure that is one sum over texts divided by another, such as hits over signs."""

    amounts: Floats
    units: Floats

    @property
    def value(self) -> float:
        """The measure over all texts, or NaN if no text counts."""
        return float(self.amounts.sum() / self.units.sum()) if self.units.any() else np.nan

    def select(self, texts: np.ndarray) -> "Ratio":
        """Return the measure on some of the texts."""
        return Ratio(self.amounts[texts], self.units[texts])

    def minus(self, other: "Ratio") -> "Ratio":
        """Subtract another model's measure text by text, so that the difference has a paired interval."""
        with np.errstate(invalid="ignore"):
            return Ratio(self.amounts - other.amounts, self.units)

    def estimate(self, seed: int = 0) -> Estimate:
        """Return the measure with a 95% interval, by the percentile bootstrap over texts.

        On few texts that is too narrow, so it is widened to hold Student's interval for the ratio.

        Args:
            seed: The seed of the resampling.

        Returns:
            `(value, low, high)`. An infinite value is its own interval, and a single text has NaN for one.

        Example:
            >>> Ratio(amounts=np.array([1.0, 2.0]), units=np.array([2.0, 4.0])).estimate()
            Estimate(value=0.5, low=0.5, high=0.5)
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
        """Estimate a success rate in percent. Resampling misses rare outcomes, so the interval also holds Wilson's."""
        value, low, high = self.estimate(seed)
        texts = int(np.count_nonzero(self.units))
        if texts > 1 and texts * min(value, 1 - value) < _FEW_OUTCOMES:
            wilson_low, wilson_high = _wilson_interval(value, texts)
            low, high = min(low, wilson_low), max(high, wilson_high)
        return Estimate(*(100 * np.clip([value, low, high], 0, 1)).tolist())


def _wilson_interval(rate: float, trials: int) -> Floats:
    spread = 1.96**2 / trials
    margin = np.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
    return (rate + spread / 2 + np.array([-margin, margin])) / (1 + spread)


def _resamples(count: int, seed: int) -> Iterator[np.ndarray]:
    """Draw the bootstrap's indices, `[resamples, count]`, in batches of bounded size."""
    rng = np.random.default_rng(seed)
    batch_size = max(1, _PICKS_AT_ONCE // count)
    for done in range(0, RESAMPLES, batch_size):
        yield rng.integers(count, size=(min(batch_size, RESAMPLES - done), count))


def p_value(observed: float, null: Floats) -> float:
    """Return the Monte Carlo p-value: the share of null draws, and the observed value itself, that reach it."""
    return float((1 + np.count_nonzero(null >= observed - 1e-12)) / (1 + len(null)))
