"""How much context do the texts show? Information criteria, and a test for structure beyond pairs."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from indus_prob.analysis.intervals import p_value
from indus_prob.arrays import Floats
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import OPEN, SignList
from indus_prob.corpus.surrogate import bounded_pairs, shuffle_keeping_pairs
from indus_prob.encoding import encode
from indus_prob.errors import InputError
from indus_prob.progress import track
from indus_prob.smoothing.counts import count_ngrams


class Criteria(NamedTuple):
    """The maximum-likelihood chain of one order, on its own training texts."""

    order: int
    log_likelihood: float
    events: int
    parameters: int
    """Each seen context has one for every seen symbol but the last. This is the textbook count, and is severe."""
    nonzero_parameters: int
    """Only seen n-grams count, as if it cost nothing to learn which those are. This is lenient."""

    def aic(self, parameters: int) -> float:
        """Return Akaike's information criterion. Lower is better."""
        return 2 * parameters - 2 * self.log_likelihood

    def bic(self, parameters: int) -> float:
        """Return Schwarz's Bayesian information criterion. Lower is better."""
        return float(parameters * np.log(self.events) - 2 * self.log_likelihood)


def criteria(corpus: Corpus, order: int) -> Criteria:
    """Fit an unsmoothed chain, which predicts from up to `order - 1` symbols, the start of the text included."""
    trie, _, longest = count_ngrams(encode(corpus, corpus.signs).stream(), len(corpus.signs) + 1, order)
    counts = np.bincount(longest[1:], minlength=len(trie.keys) + 1)[1:]
    context_counts = np.bincount(trie.keys // trie.width, counts)
    contexts = int(np.count_nonzero(context_counts))
    symbols = int(np.count_nonzero(corpus.sign_counts())) + 1
    return Criteria(
        order,
        log_likelihood=float(xlogy(counts, counts).sum() - xlogy(context_counts, context_counts).sum()),
        events=int(counts.sum()),
        parameters=contexts * (symbols - 1),
        nonzero_parameters=int(np.count_nonzero(counts)) - contexts,
    )


class PairTest(NamedTuple):
    """G² of the trigram chain against the bigram chain, and the same for corpora with the same pairs."""

    g2: float
    null: Floats

    @property
    def p_value(self) -> float:
        """The p-value, which is exact for a bigram chain up to the number of draws."""
        return p_value(self.g2, self.null)

    @property
    def excess(self) -> float:
        """How far G² lies above the null's mean, in its standard deviations. It is NaN if the null does not vary."""
        return float((self.g2 - self.null.mean()) / self.null.std()) if self.null.std() > 1e-9 else np.nan


def shuffle_keeping_triples(corpus: Corpus, rng: np.random.Generator) -> Corpus:
    """Draw uniformly from the corpora with the same counts of triples, in which a text's edges count as symbols.

    Each sign is named for a while by itself and the one before, so that a pair of such names is a triple.
    """
    if (corpus.codes < 0).any():
        raise InputError(f"{corpus.name} has gaps, so its triples cannot be kept. Clean it first.")
    pairs = bounded_pairs(corpus)
    pairs, names = np.unique(pairs[pairs[:, 1] < len(corpus.signs)], axis=0, return_inverse=True)
    renamed = Corpus(SignList(OPEN, tuple(map(str, range(len(pairs))))), names.ravel(), corpus.offsets)
    drawn = shuffle_keeping_pairs(renamed, rng)
    codes = pairs[drawn.codes, 1].astype(corpus.codes.dtype)
    return Corpus(corpus.signs, codes, drawn.offsets, name=f"{corpus.name} (triples kept)", synthetic=True)


def beyond_pairs(corpus: Corpus, draws: int = 199, seed: int = 0) -> PairTest:
    """Test for structure beyond pairs. Under any bigram chain, corpora with the same pair counts are equally likely."""
    rng = np.random.default_rng(seed)
    bigram_log_likelihood = criteria(corpus, 2).log_likelihood

    def g2(texts: Corpus) -> float:
        return 2 * max(criteria(texts, 3).log_likelihood - bigram_log_likelihood, 0.0)

    null = [g2(shuffle_keeping_pairs(corpus, rng)) for _ in track(range(draws), "Surrogates")]
    return PairTest(g2(corpus), np.array(null))
