"""How often a first reading like this one was right on held-out texts."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP
from indus_prob.inference.lattice import GapKind, Lattice
from indus_prob.models.damage_kinds import BARE, LONGEST_CUT, damage_kinds, text_damage_kinds
from indus_prob.models.groups import NO_GROUP, Grouping

LEAST_FOR_A_RATE = 30
LOG_ODDS = np.linspace(-8, 8, 65)
"""The log odds of a first reading at which model files hold its hit rate."""

_TESTED_GAPS = {GapKind(1, longest) for longest in (1, *range(LONGEST_CUT, DEFAULT_MAX_GAP + 1))}


def log_odds(probabilities: Floats) -> Floats:
    """Return the log odds of first readings, within the range of `LOG_ODDS`."""
    probabilities = probabilities.clip(0, 1)
    with np.errstate(divide="ignore"):
        return (np.log(probabilities) - np.log1p(-probabilities)).clip(LOG_ODDS[0], LOG_ODDS[-1])


def group_numbers(grouping: Grouping | None, corpus: Corpus) -> Ints:
    """Return each text's group, or `NO_GROUP`."""
    return grouping.numbers(corpus) if grouping else np.full(len(corpus), NO_GROUP)


class HitCurves(NamedTuple):
    """The hit rate as a function of the first reading's probability, for each group and each kind of damage."""

    table: Floats
    """`[groups + 1, TEXT_DAMAGE_KINDS, LOG_ODDS]`, and NaN for damage that was too seldom tested. The last curves are
    for a text with no group, and are those of all groups together."""
    grouping: Grouping | None

    def rates(self, corpus: Corpus, lattice: Lattice, probabilities: Floats) -> Floats:
        """Return each text's hit rate, given its first reading's probability, by linear interpolation."""
        place = np.interp(log_odds(probabilities), LOG_ODDS, np.arange(len(LOG_ODDS)))
        below = place.astype(np.int64).clip(max=len(LOG_ODDS) - 2)
        groups, kinds = group_numbers(self.grouping, corpus), text_damage_kinds(lattice)
        lower, upper = self.table[groups, kinds, below], self.table[groups, kinds, below + 1]
        rates = lower + (place - below) * (upper - lower)
        return np.where(is_like_tests(lattice) & (probabilities > 0), rates, np.nan)


class AverageHitRates(NamedTuple):
    """What a file of format 2 knows: one hit rate for each kind of gap, whatever the reading."""

    table: Floats
    """`[DAMAGE_KINDS]`, and NaN for a kind that was too seldom tested."""

    @classmethod
    def of(cls, kinds: Ints, hits: Floats) -> "AverageHitRates":
        """Average the outcomes of held-out gaps."""
        counts, totals = (np.bincount(kinds, weights, BARE + 1) for weights in (None, hits))
        return cls(np.where(counts >= LEAST_FOR_A_RATE, totals / counts.clip(1), np.nan))

    def rates(self, corpus: Corpus, lattice: Lattice, probabilities: Floats) -> Floats:
        """Return each text's hit rate. A text with two gaps takes the lower of their rates."""
        rates = np.ones(len(lattice))
        with np.errstate(invalid="ignore"):
            np.minimum.at(rates, lattice.gap_texts, self.table[damage_kinds(lattice)])
        return np.where(is_like_tests(lattice), rates, np.nan)


def is_like_tests(lattice: Lattice) -> Bools:
    """Mark the texts whose damage is such as held-out texts are given.

    That is one or two gaps, each `?` or `...`, with a legible sign beside them, or else one passage alone.
    """
    was_tested = np.array([kind in _TESTED_GAPS for kind in lattice.kinds], bool)[~lattice.gap_codes]
    gaps = np.diff(lattice.gap_offsets)
    tested_gaps = np.bincount(lattice.gap_texts[was_tested], minlength=len(lattice))
    has_context = (lattice.lengths > gaps) | (text_damage_kinds(lattice) == BARE)
    return np.isin(gaps, (1, 2)) & (tested_gaps == gaps) & has_context
