"""Learning words by blocked Gibbs sampling, a batch of texts at a time (after Mochihashi et al. 2009).

The model is the bigram of Goldwater et al. (2009), with Pitman-Yor processes. Each word, as a context, has a
restaurant. Its tables are the customers of one unigram restaurant, whose base distribution spells words sign by sign.
"""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.families.lexicon.seating import WordSeating
from indus_prob.families.lexicon.segmentation import BigramScorer, Segmentations, log_of
from indus_prob.families.lexicon.spelling import estimate_spelling_model, spelling_probabilities
from indus_prob.families.lexicon.words import EDGE, UNKNOWN, Runs, Substrings
from indus_prob.progress import task

_LEAST_BATCHES = 40
_MOST_BATCH_SIGNS = 20_000
_INDEPENDENT_CONCENTRATION = 1e5
"""A concentration of the bigram restaurants under which words hardly depend on each other."""
_WARM_UP_DISCOUNT = 0.01
_ONLY_RESTAURANT = 0
"""The number of the unigram level's one restaurant."""


class BlockedGibbs:
    """The state of one MCMC chain: a segmentation of every run, and the seating arrangement of its words."""

    def __init__(self, runs: Runs, substrings: Substrings, signs: int, rng: np.random.Generator) -> None:
        self.runs = runs
        self.substrings = substrings
        self.signs = signs
        self.rng = rng
        words = len(substrings.lengths)
        seating_rng = random.Random(int(rng.integers(2**62)))
        self.bigrams = WordSeating(words, words, seating_rng)
        self.unigrams = WordSeating(1, words, seating_rng)
        self.word_counts = np.zeros(words, np.int64)
        self.spelling_model = np.full((signs + 1, signs + 1), 1 / (signs + 1))
        self.base_probabilities = spelling_probabilities(runs, substrings, self.spelling_model)
        self.segmentation: list[list[int]] = [[] for _ in runs.before]
        """The words of each run."""

    def log_probs(self, contexts: Ints, words: Ints) -> Floats:
        """Score words as a `BigramScorer`, by their predictive probability given the runs that are seated."""
        # Few candidates are words of any run, and only those can have a table to look up.
        in_use = self.word_counts[words] > 0
        unigram = self.unigrams.opening_probabilities(_ONLY_RESTAURANT) * self.base_probabilities[words]
        used_words = words[in_use]
        unigram[in_use] += self.unigrams.joining_probabilities(np.full_like(used_words, _ONLY_RESTAURANT), used_words)

        probabilities = self.bigrams.opening_probabilities(contexts) * unigram
        may_be_served = (self.bigrams.customers[contexts] > 0) & in_use
        contexts, words = np.broadcast_arrays(contexts, words)
        probabilities[may_be_served] += self.bigrams.joining_probabilities(
            contexts[may_be_served], words[may_be_served]
        )
        return log_of(probabilities)

    def _word_pairs(self, run: int) -> Iterable[tuple[int, int]]:
        words = [int(self.runs.before[run]), *self.segmentation[run]]
        if self.runs.after[run] == EDGE:
            words.append(EDGE)
        return pairwise(words)

    def _add_run(self, run: int) -> None:
        """Seat the run's words. One that follows a gap has no context, and goes straight to the unigram restaurant."""
        for context, word in self._word_pairs(run):
            self.word_counts[word] += 1
            base = float(self.base_probabilities[word])
            unigram = self.unigrams.predictive(_ONLY_RESTAURANT, word, base)
            if context == UNKNOWN or self.bigrams.add_customer(context, word, unigram):
                self.unigrams.add_customer(_ONLY_RESTAURANT, word, base)

    def _remove_run(self, run: int) -> None:
        for context, word in self._word_pairs(run):
            self.word_counts[word] -= 1
            if context == UNKNOWN or self.bigrams.remove_customer(context, word):
                self.unigrams.remove_customer(_ONLY_RESTAURANT, word)

    def sweep(self, longest: int, scorer: BigramScorer | None = None) -> None:
        """Segment every run again, into words of up to `longest` signs, and then fit the parameters to the seating.

        The runs of a batch are drawn given all the other batches, and do not see each other. A `scorer` replaces the
        predictive probabilities.
        """
        runs = len(self.segmentation)
        ending_at = self.substrings.ending_at[:, :longest]
        batches = min(max(_LEAST_BATCHES, len(self.runs.signs) // _MOST_BATCH_SIGNS), runs)
        for batch in np.array_split(self.rng.permutation(runs), batches):
            for run in batch.tolist():
                if self.segmentation[run]:
                    self._remove_run(run)
            drawn = Segmentations(self.runs, ending_at, batch, scorer or self.log_probs).sample(self.rng)
            for run, words in zip(batch.tolist(), drawn, strict=True):
                self.segmentation[run] = words
                self._add_run(run)
        self._fit_parameters()

    def _fit_parameters(self) -> None:
        """Fit both levels' parameters, and the spelling model, which has spelt one word for each unigram table."""
        self.bigrams.fit_parameters()
        self.unigrams.fit_parameters()
        words, tables = np.array([(word, len(sizes)) for word, sizes in self.unigrams.table_sizes.items()]).T
        self.spelling_model = estimate_spelling_model(self.runs, self.substrings, words, tables, self.signs)
        self.base_probabilities = spelling_probabilities(self.runs, self.substrings, self.spelling_model)

    def warm_up(self, sweeps: int, first_longest: int) -> Iterator[None]:
        """Start from a random segmentation, and yield after each sweep. Words may grow from `first_longest` signs.

        Words begin independent, and the dependence is annealed in. If it is there from the start, single signs become
        the words and their order does the rest, a mode that the chain never leaves.
        """
        growth = self.substrings.longest - first_longest
        self.bigrams.set_parameters(_WARM_UP_DISCOUNT, _INDEPENDENT_CONCENTRATION)
        self.sweep(first_longest, _score_all_alike)
        for sweep in range(sweeps):
            self.bigrams.set_parameters(_WARM_UP_DISCOUNT, _INDEPENDENT_CONCENTRATION ** (1 - 0.8 * sweep / sweeps))
            self.sweep(first_longest + growth * sweep // sweeps)
            yield


def _score_all_alike(contexts: Ints, words: Ints) -> Floats:
    """Make every segmentation as likely as any other."""
    return np.zeros(np.broadcast_shapes(contexts.shape, words.shape))


class ChainMeans:
    """Posterior means over some sweeps of one MCMC chain. Words have the numbers of `Substrings`."""

    def __init__(self, signs: int) -> None:
        self.bigrams: dict[tuple[int, int], float] = defaultdict(float)
        """By context and word, the probability of joining a table that serves the word."""
        self.unigrams: dict[int, float] = defaultdict(float)
        """By word, that probability in the unigram restaurant."""
        self.word_counts: dict[int, float] = defaultdict(float)
        self.spelling_model = np.zeros((signs + 1, signs + 1))

    def add(self, state: BlockedGibbs, weight: float) -> None:
        """Add the chain's present state to the means."""
        for context, word, probability in state.bigrams.served():
            self.bigrams[context, word] += weight * probability
        for _, word, probability in state.unigrams.served():
            self.unigrams[word] += weight * probability
        for word, count in Counter(word for words in state.segmentation for word in words).items():
            self.word_counts[word] += weight * count
        self.spelling_model += weight * state.spelling_model


def sample_means(
    runs: Runs, substrings: Substrings, signs: int, chains: int, sweeps: int, rng: np.random.Generator
) -> list[ChainMeans]:
    """Run each chain, warming up for its first half, and average over its last quarter.

    A chain seldom splits or joins a common word once it has settled, so it remembers where it began. The chains
    therefore begin far apart, from short words to long ones, and a boundary is sure only if they agree on it.
    """
    warm_up_sweeps = sweeps // 2
    averaged_sweeps = max(sweeps // 4, 1)
    all_means = []
    with task("lexicon", chains * sweeps) as advance:
        for chain in range(1, chains + 1):
            state = BlockedGibbs(runs, substrings, signs, rng)
            means = ChainMeans(signs)
            for _ in state.warm_up(warm_up_sweeps, first_longest=math.ceil(substrings.longest * chain / chains)):
                advance(1)
            for sweep in range(warm_up_sweeps, sweeps):
                state.sweep(substrings.longest)
                advance(1)
                if sweep >= sweeps - averaged_sweeps:
                    means.add(state, 1 / averaged_sweeps)
            all_means.append(means)
    return all_means
