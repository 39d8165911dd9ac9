"""The candidate words of some texts: every short substring of their legible signs, with a number for each.

`EDGE` is a text's start when it is a context, and its end when it is an outcome. `UNKNOWN` is the word beside a gap,
or no word at all. An axis of word lengths counts from 0, so index `k` is a word of `k + 1` signs.
"""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints, group_keys, offsets_of, spans
from indus_prob.inference.lattice import Lattice

EDGE, UNKNOWN, FIRST_WORD = 0, 1, 2


class Runs(NamedTuple):
    """Unbroken runs of legible signs, as a ragged array."""

    signs: Ints
    offsets: Ints
    before: Ints
    """`[runs]`: `EDGE` where a run starts its text, and `UNKNOWN` where it follows a gap."""
    after: Ints
    """`[runs]`: `EDGE` where a run ends its text, and `UNKNOWN` where a gap follows."""

    @classmethod
    def of(cls, lattice: Lattice) -> "Runs":
        """Divide texts at their gaps. An intact text is one run, or none if it is empty."""
        stream = lattice.stream()
        legible = (stream >= 0) & (stream != lattice.boundary)
        just_before, lasts = np.flatnonzero(np.diff(legible)).reshape(-1, 2).T
        neighbours = np.where(stream < 0, UNKNOWN, EDGE)
        return cls(stream[legible], offsets_of(lasts - just_before), neighbours[just_before], neighbours[lasts + 1])


class Substrings(NamedTuple):
    """The distinct substrings of some runs, up to a greatest length, numbered as words from `FIRST_WORD`."""

    ending_at: Ints
    """`[signs, longest]`: the word of each length that ends at each sign, or `UNKNOWN` if the run has no room."""
    lasts: Ints
    """`[words]`: the place in `Runs.signs` of the last sign of one occurrence."""
    lengths: Ints

    @classmethod
    def of(cls, runs: Runs, longest: int) -> "Substrings":
        """Number the substrings from the shortest up, each by the number of its prefix and by its last sign."""
        positions = spans(np.zeros_like(runs.before), np.diff(runs.offsets))
        width = int(runs.signs.max(initial=0)) + 1
        ending_at = np.full((len(positions), longest), UNKNOWN)
        lasts_by_length = [np.zeros(FIRST_WORD, np.int64)]
        next_word = FIRST_WORD
        for k in range(longest):
            ends = np.flatnonzero(positions >= k)
            prefixes = ending_at[ends - 1, k - 1] if k else np.zeros_like(ends)
            distinct, numbers = group_keys(prefixes * width + runs.signs[ends], next_word * width)
            ending_at[ends, k] = next_word + numbers
            next_word += len(distinct)
            lasts = np.empty(len(distinct), np.int64)
            lasts[numbers] = ends
            lasts_by_length.append(lasts)
        lengths = np.repeat(np.arange(longest + 1), [len(lasts) for lasts in lasts_by_length])
        return cls(ending_at, np.concatenate(lasts_by_length), lengths)

    @property
    def longest(self) -> int:
        """The most signs that a word may have."""
        return self.ending_at.shape[1]

    def spell(self, words: Ints, runs: Runs) -> Ints:
        """Return the signs of these words, end to end."""
        lengths = self.lengths[words]
        return runs.signs[spans(self.lasts[words] + 1 - lengths, lengths)]
