"""A fitted bigram model of words, as arrays, and the word boundaries that it gives to texts."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, batches, offsets_of
from indus_prob.families.lexicon.sampler import ChainMeans
from indus_prob.families.lexicon.segmentation import Segmentations, log_of
from indus_prob.families.lexicon.spelling import spelling_probabilities
from indus_prob.families.lexicon.words import EDGE, FIRST_WORD, UNKNOWN, Runs, Substrings

_LEAST_COUNT = 0.1
"""A word that occurs less often, on average over the sweeps, is left to the spelling model."""
_SIGNS_AT_ONCE = 20_000


class WordBigram(NamedTuple):
    """An interpolated bigram over a vocabulary, which gives any other word the probability of its spelling.

        P(word | context) = bigram_mass(context, word) + backoff_weight(context) · P(word)
        P(word) = unigram_mass(word) + new_word_mass · P(its signs under the spelling model)

    A mass is the posterior mean probability of joining a table that serves the word. Words are numbered from
    `FIRST_WORD`, the commonest first, after `EDGE` and `UNKNOWN`, which have no signs.

    As it is fitted and stored, both arrays of masses have a first axis for the MCMC chains. `pooled` and `by_chain`
    take that axis away, and all that gives probabilities needs it gone.
    """

    signs: Ints
    """The signs of all the words, end to end. Word `w` begins at `offsets[w]`."""
    offsets: Ints
    counts: Floats
    """`[words]`: the mean number of occurrences in the training texts."""
    unigram_masses: Floats
    """`[words]`."""
    pairs: Ints
    """`[2, pairs]`: the context and the word of each of `bigram_masses`."""
    bigram_masses: Floats
    spelling_model: Floats

    @classmethod
    def of(cls, chains: Sequence[ChainMeans], runs: Runs, substrings: Substrings) -> "WordBigram":
        """Choose the vocabulary from all the chains' words, and give each chain its masses over it."""
        counts: dict[int, float] = defaultdict(float)
        for means in chains:
            for word, count in means.word_counts.items():
                counts[word] += count / len(chains)
        common = [word for word, count in counts.items() if count >= _LEAST_COUNT]
        words = [EDGE, UNKNOWN, *sorted(common, key=lambda word: -counts[word])]
        numbers = {word: number for number, word in enumerate(words)}
        served = {pair for means in chains for pair in means.bigrams}
        pairs = sorted((context, word) for context, word in served if context in numbers and word in numbers)
        return cls(
            signs=substrings.spell(np.array(words), runs).astype(np.int64),
            offsets=offsets_of(substrings.lengths[words]),
            counts=np.array([counts[word] for word in words]),
            unigram_masses=np.array([[means.unigrams.get(word, 0.0) for word in words] for means in chains]),
            pairs=np.array([(numbers[context], numbers[word]) for context, word in pairs], np.int64).reshape(-1, 2).T,
            bigram_masses=np.array([[means.bigrams.get(pair, 0.0) for pair in pairs] for means in chains]),
            spelling_model=np.mean([means.spelling_model for means in chains], 0),
        )

    def by_chain(self) -> list["WordBigram"]:
        """Return the model of each MCMC chain."""
        return [
            self._replace(unigram_masses=unigram_masses, bigram_masses=bigram_masses)
            for unigram_masses, bigram_masses in zip(self.unigram_masses, self.bigram_masses, strict=True)
        ]

    def pooled(self) -> "WordBigram":
        """Return the model with the chains' mean masses."""
        return self._replace(unigram_masses=self.unigram_masses.mean(0), bigram_masses=self.bigram_masses.mean(0))

    @property
    def size(self) -> int:
        """The number of words, with `EDGE` and `UNKNOWN`."""
        return len(self.counts)

    def spelling(self, word: int) -> list[int]:
        """Return a word's signs."""
        return list(self.signs[self.offsets[word] : self.offsets[word + 1]].tolist())

    def bigrams(self) -> list[tuple[int, int, float]]:
        """Return the context, the word and the mass of each pair."""
        contexts, words = self.pairs.tolist()
        return list(zip(contexts, words, self.bigram_masses.tolist(), strict=True))

    def backoff_weights(self) -> Floats:
        """Return the mass that each context's pairs leave to the unigram, `[words]`."""
        return np.ones(self.size) - np.bincount(self.pairs[0], self.bigram_masses, self.size)

    def new_word_mass(self) -> float:
        """Return the mass that the unigram leaves to the spelling model."""
        return float(1 - self.unigram_masses.sum())


def boundary_posteriors(model: WordBigram, texts: Runs, longest: int) -> Floats:
    """Return the posterior probability that a word ends at each sign of some intact texts."""
    scorer = _SubstringScorer(model, texts, longest)
    posteriors: list[Floats] = [np.zeros(0)]
    for first, last in batches(texts.offsets, _SIGNS_AT_ONCE):
        segmentations = Segmentations(texts, scorer.substrings.ending_at, np.arange(first, last), scorer.log_probs)
        posteriors.append(segmentations.boundary_posteriors())
    return np.concatenate(posteriors)


class _SubstringScorer:
    """Scores the substrings of some texts under a fitted model, whose words have other numbers."""

    def __init__(self, model: WordBigram, texts: Runs, longest: int) -> None:
        # Each word of the vocabulary joins the texts as one more run, and so gets the number of its equals in them.
        vocabulary = np.arange(FIRST_WORD, model.size)
        word_ends = texts.offsets[-1] + model.offsets[vocabulary + 1]
        no_neighbours = np.full_like(vocabulary, UNKNOWN)
        runs = Runs(
            signs=np.append(texts.signs, model.signs),
            offsets=np.append(texts.offsets, word_ends),
            before=np.append(texts.before, no_neighbours),
            after=np.append(texts.after, no_neighbours),
        )
        self.substrings = Substrings.of(runs, longest)
        word_lengths = np.diff(model.offsets)[vocabulary]
        self.model_words = np.full(len(self.substrings.lengths), UNKNOWN)
        """The model's number for each substring."""
        self.model_words[EDGE] = EDGE
        self.model_words[self.substrings.ending_at[word_ends - 1, word_lengths - 1]] = vocabulary

        base = spelling_probabilities(runs, self.substrings, model.spelling_model)
        self.unigram = model.unigram_masses[self.model_words] + model.new_word_mass() * base
        self.backoff_weights = model.backoff_weights()[self.model_words]
        self.bigram_masses = {(context, word): mass for context, word, mass in model.bigrams()}

    def log_probs(self, contexts: Ints, words: Ints) -> Floats:
        """Score substrings as a `BigramScorer`."""
        probabilities = self.backoff_weights[contexts] * self.unigram[words]
        contexts, words = np.broadcast_arrays(self.model_words[contexts], self.model_words[words])
        in_vocabulary = (contexts != UNKNOWN) & (words != UNKNOWN)
        pairs = zip(contexts[in_vocabulary].tolist(), words[in_vocabulary].tolist(), strict=True)
        probabilities[in_vocabulary] += np.array([self.bigram_masses.get(pair, 0.0) for pair in pairs])
        return log_of(probabilities)
