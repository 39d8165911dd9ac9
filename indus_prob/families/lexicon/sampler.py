"""Learning words by blocked Gibbs sampling, a batch of texts at a time (after Mochihashi et al. 2009).

Each word that came before is a Pitman-Yor restaurant, whose tables are customers of one restaurant of all words.
That one's tables spell their words out.
"""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.families.lexicon.bigram import bigram_log_probs, spelling_chain, spelling_probs
from indus_prob.families.lexicon.restaurants import Level
from indus_prob.families.lexicon.words import EDGE, UNKNOWN, Cuts, Runs, Substrings
from indus_prob.progress import task

_BATCHES, _MOST_BATCH_SIGNS = 40, 20_000
_INDEPENDENT = 1e5
"""A concentration under which words hardly depend on each other."""


class Means(NamedTuple):
    """Over the kept sweeps of one chain. Words are the numbers of `Substrings`."""

    pairs: dict[tuple[int, int], float]
    """`Level.own` for a word after another."""
    alone: dict[int, float]
    """The same in the restaurant of all words."""
    counts: dict[int, float]
    """How often each word stands in the texts."""
    chain: Floats
    """As `spelling_chain` gives it."""


class _Indifferent:
    """Under which every cut is as likely as any other."""

    def log_probs(self, before: Ints, words: Ints) -> Floats:
        return np.zeros(np.broadcast_shapes(before.shape, words.shape))


class Sampler:
    """A state of the chain."""

    def __init__(self, runs: Runs, substrings: Substrings, signs: int, rng: np.random.Generator) -> None:
        self.runs, self.substrings, self.rng = runs, substrings, rng
        count = len(substrings.lengths)
        uniform = random.Random(int(rng.integers(2**62)))
        self.pairs, self.alone = Level(count, count, uniform), Level(1, count, uniform)
        self.uses = np.zeros(count, np.int64)
        self.chain = np.full((signs + 1, signs + 1), 1 / (signs + 1))
        self.spelt = spelling_probs(runs, substrings, self.chain)
        self.cut: list[list[int]] = [[] for _ in runs.before]

    def log_probs(self, before: Ints, words: Ints) -> Floats:
        """As `WordModel`, given the texts that are seated."""
        used = self.uses[words] > 0
        alone = self.alone.backoffs(0) * self.spelt[words]
        alone[used] += self.alone.own(np.zeros_like(words[used]), words[used])
        known = (self.pairs.customers[before] > 0) & used
        return bigram_log_probs(before, words, self.pairs.own, known, self.pairs.backoffs(before), alone)

    def _events(self, run: int) -> Iterable[tuple[int, int]]:
        words = [int(self.runs.before[run]), *self.cut[run]]
        return pairwise([*words, EDGE] if self.runs.after[run] == EDGE else words)

    def _seat(self, run: int) -> None:
        alone = self.alone
        for before, word in self._events(run):
            self.uses[word] += 1
            spelt = float(self.spelt[word])
            base = alone.weights.get(word, 0.0) / (alone.concentration + alone.customers[0]) + alone.backoffs(0) * spelt
            if before == UNKNOWN or self.pairs.seat(before, word, float(base)):
                alone.seat(0, word, spelt)

    def _unseat(self, run: int) -> None:
        for before, word in self._events(run):
            self.uses[word] -= 1
            if before == UNKNOWN or self.pairs.unseat(before, word):
                self.alone.unseat(0, word)

    def sweep(self, longest: int, at_random: bool = False) -> None:
        """Cut every run again. Those of one batch do not see each other."""
        count, ending = len(self.cut), self.substrings.ending[:, :longest]
        batches = min(max(_BATCHES, len(self.runs.signs) // _MOST_BATCH_SIGNS), count)
        for batch in np.array_split(self.rng.permutation(count), batches):
            for run in batch.tolist():
                if self.cut[run]:
                    self._unseat(run)
            drawn = Cuts(self.runs, ending, batch, _Indifferent() if at_random else self).draw(self.rng)
            for run, words in zip(batch.tolist(), drawn, strict=True):
                self.cut[run] = words
                self._seat(run)

    def refit(self) -> None:
        """The parameters of both levels, and how new words are spelt."""
        self.pairs.refit()
        self.alone.refit()
        words, tables = np.array([(word, len(sizes)) for word, sizes in self.alone.sizes.items()]).T
        self.chain = spelling_chain(self.runs, self.substrings, words, tables, len(self.chain) - 1)
        self.spelt = spelling_probs(self.runs, self.substrings, self.chain)

    def warm_up(self, sweeps: int, first_longest: int) -> Iterator[None]:
        """From random cuts, yielding after each sweep. The limit on a word's length grows from `first_longest`.

        Words begin independent, and the dependence is eased in. If it is there from the start, single signs become
        the words and their order does the rest, a mode that the chain never leaves.
        """
        growth = self.substrings.ending.shape[1] - first_longest
        self.pairs.set_parameters(0.01, _INDEPENDENT)
        self.sweep(first_longest, at_random=True)
        self.refit()
        for sweep in range(sweeps):
            self.pairs.set_parameters(0.01, _INDEPENDENT ** (1 - 0.8 * sweep / sweeps))
            self.sweep(first_longest + growth * sweep // sweeps)
            self.refit()
            yield


def sample_means(
    runs: Runs, substrings: Substrings, signs: int, chains: int, sweeps: int, rng: np.random.Generator
) -> list[Means]:
    """Over the last quarter of each chain.

    A chain seldom splits or joins a common word once it has settled, so it remembers where it began. The chains
    therefore begin far apart, from short words to long ones, and a boundary is sure only if they agree on it.
    """
    longest, warming, kept = substrings.ending.shape[1], sweeps // 2, max(sweeps // 4, 1)
    found = []
    with task("lexicon", chains * sweeps) as advance:
        for number in range(1, chains + 1):
            sampler = Sampler(runs, substrings, signs, rng)
            means = Means(defaultdict(float), defaultdict(float), defaultdict(float), np.zeros_like(sampler.chain))
            for _ in sampler.warm_up(warming, first_longest=math.ceil(longest * number / chains)):
                advance(1)
            for sweep in range(warming, sweeps):
                sampler.sweep(longest)
                sampler.refit()
                advance(1)
                if sweep >= sweeps - kept:
                    _add(sampler, 1 / kept, means)
            found.append(means)
    return found


def _add(sampler: Sampler, weight: float, means: Means) -> None:
    for pair, share in sampler.pairs.shares():
        means.pairs[pair] += weight * share
    for (_, word), share in sampler.alone.shares():
        means.alone[word] += weight * share
    for word, count in Counter(word for words in sampler.cut for word in words).items():
        means.counts[word] += weight * count
    means.chain[:] += weight * sampler.chain
