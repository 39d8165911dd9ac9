"""A fitted lexicon as arrays."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, offsets_of, spans
from indus_prob.families.lexicon.bigram import bigram_log_probs, spelling_probs
from indus_prob.families.lexicon.sampler import Means
from indus_prob.families.lexicon.words import EDGE, FIRST_WORD, UNKNOWN, Runs, Substrings

_LEAST_COUNT = 0.1
"""A word that stands less often, on average over the sweeps, is left to be spelt out."""


class Tables(NamedTuple):
    """With `own` for a pair's entry in `pair_shares`, and `backoff` for what a context's pairs leave:

        P(word | before) = own + backoff · (shares[word] + (1 - Σ shares) · its probability under `chain`)

    Words are numbered from `FIRST_WORD`, after `EDGE` and `UNKNOWN`, which have no signs.
    """

    spellings: Ints
    offsets: Ints
    counts: Floats
    shares: Floats
    pairs: Ints
    """`[2, pairs]`: the word before, and the word."""
    pair_shares: Floats
    chain: Floats
    """As `spelling_chain` gives it."""

    @classmethod
    def of(cls, chains: Sequence[Means], runs: Runs, substrings: Substrings) -> "Tables":
        """With a first axis for the chains on `shares` and `pair_shares`. The commonest words come first."""
        counts: dict[int, float] = defaultdict(float)
        for means in chains:
            for word, count in means.counts.items():
                counts[word] += count / len(chains)
        common = sorted((word for word, n in counts.items() if n >= _LEAST_COUNT), key=lambda word: -counts[word])
        words = [EDGE, UNKNOWN, *common]
        numbers, lengths = {word: number for number, word in enumerate(words)}, substrings.lengths[words]
        pairs = sorted({(a, b) for means in chains for a, b in means.pairs if a in numbers and b in numbers})
        return cls(
            spellings=runs.signs[spans(substrings.lasts[words] + 1 - lengths, lengths)].astype(np.int64),
            offsets=offsets_of(lengths),
            counts=np.array([counts[word] for word in words]),
            shares=np.array([[means.alone.get(word, 0.0) for word in words] for means in chains]),
            pairs=np.array([(numbers[a], numbers[b]) for a, b in pairs], np.int64).reshape(-1, 2).T,
            pair_shares=np.array([[means.pairs.get(pair, 0.0) for pair in pairs] for means in chains]),
            chain=np.mean([means.chain for means in chains], 0),
        )

    def each_chain(self) -> list["Tables"]:
        """Of tables with an axis for the chains."""
        rows = zip(self.shares, self.pair_shares, strict=True)
        return [self._replace(shares=shares, pair_shares=pair_shares) for shares, pair_shares in rows]

    def pooled(self) -> "Tables":
        """Their mean."""
        return self._replace(shares=self.shares.mean(0), pair_shares=self.pair_shares.mean(0))

    def spelling(self, word: int) -> list[int]:
        """A word's signs."""
        return list(self.spellings[self.offsets[word] : self.offsets[word + 1]].tolist())

    def backoffs(self) -> Floats:
        """For each word as a context."""
        return np.ones(len(self.shares)) - np.bincount(self.pairs[0], self.pair_shares, len(self.shares))


class Lookup:
    """The tables as a `WordModel` for some intact texts, which stand first in `runs`."""

    def __init__(self, tables: Tables, texts: Runs, longest: int) -> None:
        sides = np.full(len(tables.shares) - FIRST_WORD, UNKNOWN)
        self.runs = Runs(
            signs=np.append(texts.signs, tables.spellings),
            offsets=np.append(texts.offsets, texts.offsets[-1] + tables.offsets[FIRST_WORD + 1 :]),
            before=np.append(texts.before, sides),
            after=np.append(texts.after, sides),
        )
        self.substrings = Substrings.of(self.runs, longest)
        offsets = self.runs.offsets[len(texts.before) :]
        self.numbers = np.full(len(self.substrings.lengths), UNKNOWN)
        self.numbers[EDGE] = EDGE
        self.numbers[self.substrings.ending[offsets[1:] - 1, np.diff(offsets) - 1]] = FIRST_WORD + np.arange(len(sides))
        self.tables, self.spelt = tables, spelling_probs(self.runs, self.substrings, tables.chain)
        self.backoffs = tables.backoffs()
        self.pairs = dict(zip(map(tuple, tables.pairs.T.tolist()), tables.pair_shares.tolist(), strict=True))

    def _own(self, before: Ints, words: Ints) -> Floats:
        return np.array([self.pairs.get(pair, 0.0) for pair in zip(before.tolist(), words.tolist(), strict=True)])

    def log_probs(self, before: Ints, words: Ints) -> Floats:
        """As `WordModel`."""
        shares, spelt = self.tables.shares, self.spelt[words]
        before, words = self.numbers[before], self.numbers[words]
        known = (before != UNKNOWN) & (words != UNKNOWN)
        alone = shares[words] + (1 - shares.sum()) * spelt
        return bigram_log_probs(before, words, self._own, known, self.backoffs[before], alone)
