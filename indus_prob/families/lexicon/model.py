"""The `lexicon` family: texts as rows of words, which are learnt without supervision."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import TextsLike, as_corpus, encode
from indus_prob.errors import InputError, check_whole
from indus_prob.families.duration import warn_if_long
from indus_prob.families.lexicon.bigram import WordBigram, boundary_posteriors
from indus_prob.families.lexicon.generation import draw_texts
from indus_prob.families.lexicon.predictor import Hypotheses, SignPredictor, as_buffer
from indus_prob.families.lexicon.sampler import sample_means
from indus_prob.families.lexicon.words import FIRST_WORD, Runs, Substrings
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.search.stepping import State, take
from indus_prob.models.base import Model, generator

_MOST_SIGNS = 5_000
"""The spelling model has a cell for every pair of signs."""
_SEATING_SECONDS = 1e-5
"""What a sweep takes for each sign, beside `_WORD_PAIR_SECONDS` for each pair of words that can end there."""
_WORD_PAIR_SECONDS = 6e-8
_BUFFER_NAMES = {
    "signs": "spellings",
    "offsets": "offsets",
    "counts": "counts",
    "unigram_masses": "shares",
    "pairs": "pairs",
    "bigram_masses": "pair_shares",
    "spelling_model": "chain",
}
"""The key under which model files hold each field of `WordBigram`."""


class Word(NamedTuple):
    """A group of signs, and how often it is a word of the training texts, on average over the posterior."""

    signs: list[str]
    uses: float


class Lexicon(Model, family="lexicon"):
    """A hierarchical Pitman-Yor bigram of words, for unsupervised word segmentation.

    The model follows Goldwater et al. (2009), and its blocked Gibbs sampler Mochihashi et al. (2009). Scores are exact
    under the posterior mean, and sum over all the segmentations of a text. A word is a statistical unit, and need not
    be one of any language.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b c d", "c d a b"] * 5, "lexicon", longest=2, chains=1, sweeps=2)
        >>> model.restore("a ? c d")[0].readings[0].signs
        ['a', 'b', 'c', 'd']
    """

    predictor: SignPredictor

    @dataclass(frozen=True)
    class Options:
        """The options of the `lexicon` family."""

        longest: int = 10
        """The most signs that a word may have."""
        chains: int = 8
        """The number of MCMC chains. They begin with words of different lengths, and their results are averaged."""
        sweeps: int = 30
        """How often each chain segments every text. The first half warms it up, and the last quarter is averaged."""
        seed: int = 0
        """Fixes the chains' first segmentations and their sweeps."""

        def __post_init__(self) -> None:
            check_whole("longest", self.longest, 1, 32)
            check_whole("chains", self.chains, 1, 64)
            check_whole("sweeps", self.sweeps, 1)

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        for name in _BUFFER_NAMES.values():
            self.register_buffer(name, torch.zeros(0))

    def word_bigram(self) -> WordBigram:
        """Return the stored model, with its axis for the chains, in double precision on the CPU."""
        arrays: dict[str, Any] = {}
        for field, name in _BUFFER_NAMES.items():
            array = to_host(self.get_buffer(name))
            arrays[field] = array.astype(np.float64) if array.dtype.kind == "f" else array
        return WordBigram(**arrays)

    def _adopt(self, buffers: Mapping[str, Tensor]) -> None:
        """Take these buffers, and derive the predictor from them."""
        for name, tensor in buffers.items():
            setattr(self, name, tensor.to(self.device))
        self.predictor = SignPredictor(self.word_bigram().pooled(), self.options.longest).to(self.device)

    def learn(self, corpus: Corpus) -> None:
        if len(self.signs) > _MOST_SIGNS:
            raise InputError(
                f"A lexicon takes up to {_MOST_SIGNS:,} signs, and there are {len(self.signs):,}. Use ngram."
            )
        options = self.options
        self._warn_if_long(corpus)
        runs = Runs.of(encode(corpus, self.signs))
        substrings = Substrings.of(runs, options.longest)
        means = sample_means(runs, substrings, len(self.signs), options.chains, options.sweeps, generator(options.seed))
        fitted = WordBigram.of(means, runs, substrings)
        self._adopt({name: as_buffer(getattr(fitted, field)) for field, name in _BUFFER_NAMES.items()})
        if corpus.with_gaps.any():
            self.notes.append("In the texts with gaps, a word was taken to end at each side of a gap.")

    def _warn_if_long(self, corpus: Corpus) -> None:
        options = self.options
        sweep_seconds = len(corpus.codes) * (_SEATING_SECONDS + _WORD_PAIR_SECONDS * options.longest**2)
        remedy = "Lower chains or sweeps, or use ngram, bayesian, hmm or recurrent."
        warn_if_long(self.family, options.chains * options.sweeps * sweep_seconds, remedy)

    def start(self) -> State:
        return self.predictor.start()

    def advance(self, state: State, signs: Tensor) -> State:
        return self.predictor.advance(Hypotheses(*state), signs)

    def predict(self, state: State) -> Tensor:
        return self.predictor.predict(Hypotheses(*state))

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self.predictor.weigh(Hypotheses(*take(state, rows)), symbols)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        return draw_texts(self.word_bigram().pooled(), self.options.longest, count, rng)

    def lexicon(self, least_uses: float = 0.5) -> list[Word]:
        """List the words that were learnt, the commonest first.

        Args:
            least_uses: Leave out a word that occurs less often in the training texts, on average over the posterior.

        Returns:
            Each word's `signs`, and its mean number of `uses`.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a", "a", "b"], "lexicon", chains=1, sweeps=2)
            >>> model.lexicon()
            [Word(signs=['a'], uses=2.0), Word(signs=['b'], uses=1.0)]
        """
        bigram = self.word_bigram()
        return [
            Word([self.signs.signs[sign] for sign in bigram.spelling(word)], float(bigram.counts[word]))
            for word in range(FIRST_WORD, bigram.size)
            if bigram.counts[word] >= least_uses
        ]

    def boundaries(self, texts: TextsLike) -> list[list[float]]:
        """Give the posterior probability of a word boundary between each two neighbouring signs.

        The posteriors are exact under each MCMC chain's model, and are then averaged. Under the pooled model, a long
        word of any one chain would win.

        Args:
            texts: Texts with no gap: a `Corpus`, a list of strings or of lists of tokens, or one string.

        Returns:
            For each text of `n` signs, `n - 1` probabilities.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b", "c"] * 30, "lexicon", longest=2, chains=1, sweeps=2)
            >>> [round(probability) for probability in model.boundaries("c a b")[0]]
            [1, 0]
        """
        lattice = encode(as_corpus(texts, self.signs), self.signs)
        if len(lattice.gaps):
            raise InputError("A text with a gap has no fixed boundaries. Give one of its readings.")
        runs = Runs.of(lattice)
        by_chain = [boundary_posteriors(bigram, runs, self.options.longest) for bigram in self.word_bigram().by_chain()]
        after_each_sign = np.mean(by_chain, 0)
        return [after_each_sign[first:last][:-1].tolist() for first, last in pairwise(lattice.offsets.tolist())]

    def segment(self, texts: TextsLike) -> list[list[list[str]]]:
        """Divide texts into words, wherever `boundaries` finds a boundary likelier than not.

        Args:
            texts: Texts with no gap: a `Corpus`, a list of strings or of lists of tokens, or one string.

        Returns:
            Each text's words, each a list of signs.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b", "c"] * 30, "lexicon", longest=2, chains=1, sweeps=2)
            >>> model.segment("c a b")
            [[['c'], ['a', 'b']]]
        """
        corpus = as_corpus(texts, self.signs)
        segmented = []
        for text, probabilities in enumerate(self.boundaries(corpus)):
            signs = [corpus.signs.signs[code] for code in corpus.text_codes(text)]
            cuts = [place for place, probability in enumerate(probabilities, 1) if probability > 0.5]
            segmented.append([signs[first:last] for first, last in pairwise([0, *cuts, len(signs)]) if last > first])
        return segmented

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        self._adopt({name: state_dict[prefix + name] for name in _BUFFER_NAMES.values()})
        super()._load_from_state_dict(state_dict, prefix, *rest)
