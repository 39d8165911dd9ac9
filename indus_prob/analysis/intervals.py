"""Estimates with intervals. The unit that is resampled is the distinct text, since copies are not independent."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.errors import InputError

RESAMPLES = 1000
_FEW_OUTCOMES = 10
_PICKS_AT_ONCE = 2**22

Scale = Callable[[Floats], Floats]


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def map(self, rising: Scale) -> "Estimate":
        """Put the value and its interval on another scale, by an increasing function."""
        with np.errstate(over="ignore"):
            return Estimate(*rising(np.array(self)).tolist())


class Ratio(NamedTuple):
    """A measure that is one sum over texts divided by another, such as hits over signs."""

    amounts: Floats
    units: Floats
    clusters: Ints | None = None
    """A number for each text, which its copies share, as `distinct_texts` gives. None takes all texts to differ."""

    @property
    def value(self) -> float:
        """The measure over all texts, or NaN if no text counts."""
        return float(self.amounts.sum() / self.units.sum()) if self.units.any() else np.nan

    def select(self, texts: Bools | Ints | slice) -> "Ratio":
        """Return the measure on some of the texts."""
        return Ratio(self.amounts[texts], self.units[texts], None if self.clusters is None else self.clusters[texts])

    def where(self, texts: Bools) -> "Ratio":
        """Return the measure on some of the texts, with the others kept in their places and given no weight."""
        return self._replace(amounts=np.where(texts, self.amounts, 0.0), units=np.where(texts, self.units, 0.0))

    def minus(self, other: "Ratio") -> "Ratio":
        """Subtract another model's measure text by text, so that the difference has a paired interval."""
        with np.errstate(invalid="ignore"):
            return self._replace(amounts=self.amounts - other.amounts)

    def by_cluster(self) -> "Ratio":
        """Add up the copies of each text, and leave out the texts that do not count."""
        amounts, units, clusters = self.select(self.units > 0)
        if clusters is None:
            return Ratio(amounts, units)
        _, places = np.unique(clusters, return_inverse=True)
        return Ratio(np.bincount(places, amounts).astype(float), np.bincount(places, units).astype(float))

    def copies_counted_once(self) -> "Ratio":
        """Return the measure in which the copies of a text share the weight of one."""
        if self.clusters is None:
            return self
        copies = np.bincount(self.clusters, self.units > 0)[self.clusters].clip(1)
        return self._replace(amounts=self.amounts / copies, units=self.units / copies)

    def estimate(self, seed: int = 0) -> Estimate:
        """Return the measure with a 95% interval, by the cluster bootstrap over distinct texts.

        That is too narrow where a few texts carry much weight, so it is widened to hold the jackknife's interval.

        Args:
            seed: The seed of the resampling.

        Returns:
            `(value, low, high)`. An infinite value is its own interval, and a single text has NaN for one.

        Example:
            >>> Ratio(amounts=np.array([1.0, 2.0]), units=np.array([2.0, 4.0])).estimate()
            Estimate(value=0.5, low=0.5, high=0.5)
        """
        amounts, units, _ = self.by_cluster()
        return _estimate(self.value, np.divide, [amounts, units], seed)

    def percent(self, seed: int = 0) -> Estimate:
        """Estimate a success rate in percent. Resampling misses rare outcomes, so the interval also holds Wilson's."""
        value, low, high = self.estimate(seed)
        texts = len(self.by_cluster().units)
        if texts > 1 and texts * min(value, 1 - value) < _FEW_OUTCOMES:
            wilson_low, wilson_high = _wilson_interval(value, texts)
            low, high = min(low, wilson_low), max(high, wilson_high)
        return Estimate(*(100 * np.clip([value, low, high], 0, 1)).tolist())

    def difference(self, other: "Ratio", scale: Scale, seed: int = 0) -> Estimate:
        """Return `scale(self) - scale(other)` with a paired 95% interval.

        Args:
            other: The same measure of another model, on the same texts and folds.
            scale: A function to apply to both first, such as `np.exp2` to turn bits into perplexity.
            seed: The seed of the resampling.
        """
        if not isinstance(other, Ratio):
            raise InputError("Give the other model's measure, such as `evaluation.measures['bits']`.")
        if not np.array_equal(self.units, other.units):
            raise InputError("These measures are not over the same texts. Test both on the same corpus and splits.")

        def statistic(amounts: Floats, other_amounts: Floats, units: Floats) -> Floats:
            with np.errstate(over="ignore", invalid="ignore"):
                return scale(amounts / units) - scale(other_amounts / units)

        amounts, units, _ = self.by_cluster()
        columns = [amounts, other.by_cluster().amounts, units]
        value = float(statistic(*(column.sum() for column in columns))) if len(units) else np.nan
        return _estimate(value, statistic, columns, seed)


def _estimate(value: float, statistic: Callable[..., Floats], columns: list[Floats], seed: int) -> Estimate:
    """Give an interval to the `value` of a function of some columns' sums. The columns' rows are independent."""
    count = len(columns[0])
    if not np.isfinite(value):
        return Estimate(value, value, value)
    if count < 2:
        return Estimate(value, np.nan, np.nan)
    draws = [statistic(*(column[picks].sum(1) for column in columns)) for picks in _resamples(count, seed)]
    low, high = np.quantile(np.concatenate(draws), [0.025, 0.975]).tolist()
    margin = _jackknife_margin(statistic(*(column.sum() - column for column in columns)))
    return Estimate(value, min(low, value - margin), max(high, value + margin))


def _jackknife_margin(without_each: Floats) -> float:
    """Return half of Student's interval, from the statistic with each row left out in turn.

    The degrees of freedom fall as the variance rests on fewer rows, by Satterthwaite's approximation.
    """
    from scipy.special import stdtrit  # slow to import, and `indus-prob corpus` needs only `Estimate`

    count = len(without_each)
    squares = (without_each - without_each.mean()) ** 2
    if not squares.any():
        return 0.0
    unevenness = ((squares / squares.sum()) ** 2).sum() - 1 / count
    freedom = 2 / max(unevenness, 2 / (count - 1))
    return float(stdtrit(freedom, 0.975) * np.sqrt(squares.sum() * (count - 1) / count))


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
