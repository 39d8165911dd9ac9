"""Does a corpus need a grammar? The test, and two sources on which to try the test itself."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.analysis.frequencies import ranked
from indus_prob.analysis.intervals import Estimate, Ratio
from indus_prob.arrays import Ints, partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions.trees import Span
from indus_prob.families.hmm import HiddenClasses
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model

_PAIRS = 4
_NESTING, _JOINING = 0.5, 0.1
"""The planted grammar's weights: S -> Opener S Closer, for each of `_PAIRS` pairs, or S -> S Word, or S -> Word."""


class Contest(NamedTuple):
    """A grammar against its rivals, on the same held-out texts."""

    perplexities: dict[str, Estimate]
    """The grammar's is `grammar`."""
    rival: str
    """The best of the others."""
    change: Estimate
    """Of perplexity from the rival to the grammar, in percent, with a paired interval."""

    @property
    def won(self) -> bool:
        """Whether the grammar is clearly the better."""
        return self.change.high < 0


def contest(grammar: Model, rivals: Mapping[str, Model], held: Corpus, seed: int) -> Contest:
    """The rival is picked on the test texts, which can only count against the grammar."""
    bits = {
        name: Ratio(-to_host(model.log_prob(held)) / np.log(2), held.lengths + 1.0)
        for name, model in {"grammar": grammar, **rivals}.items()
    }
    rival = min(rivals, key=lambda name: bits[name].value)
    change = bits["grammar"].minus(bits[rival]).estimate(seed).map(lambda gain: 100 * (np.exp2(gain) - 1))
    return Contest({name: own.estimate(seed).map(np.exp2) for name, own in bits.items()}, rival, change)


def finite_state_control(corpus: Corpus, hmm: HiddenClasses, rng: np.random.Generator) -> Corpus:
    """Texts of the corpus's lengths from an HMM, each drawn given its length.

    `ahead[n][s]` is the chance that exactly `n` more signs follow state `s`: `ahead[n] = moves @ ahead[n - 1]`.
    """
    merged = hmm.distribution()
    table, emissions = to_host(merged.transitions).astype(np.float64), to_host(merged.emissions).astype(np.float64)
    moves, ahead = table[:, :-1], [table[:-1, -1]]
    for _ in range(corpus.lengths.max()):
        ahead.append(moves[:-1] @ ahead[-1] / ahead[-1].max())
    codes = np.zeros_like(corpus.codes)
    for texts in partition(corpus.lengths):
        states, length = np.full(len(texts), -1), int(corpus.lengths[texts[0]])
        for place in range(length):
            states = _draw_each(moves[states] * ahead[length - 1 - place], rng)
            codes[corpus.offsets[texts] + place] = _draw_each(emissions[states], rng)
    return replace(corpus, codes=codes, signs=hmm.signs, name="the finite-state control", synthetic=True, metadata={})


def _draw_each(weights: np.ndarray, rng: np.random.Generator) -> Ints:
    sums = weights.cumsum(1)
    return (sums < sums[:, -1:] * (1 - rng.random((len(sums), 1)))).sum(1)


def grammar_control(corpus: Corpus, rng: np.random.Generator) -> tuple[Corpus, list[set[Span]]]:
    """Texts of the corpus's lengths from a grammar of nested pairs, and their true spans.

    The corpus's signs are dealt out to the classes by rank, and keep their frequencies within each. A text is drawn
    given its length, by `weights[n] = nesting · weights[n - 2] + joining · weights[n - 1]`. An opener, what it
    encloses and its closer are one bracket.
    """
    counts = corpus.sign_counts()
    common = ranked(counts)
    pairs = min(_PAIRS, max((len(common) - 1) // 2, 1))
    classes = [np.resize(common, max(len(common), 3))[own :: 2 * pairs + 1] for own in range(2 * pairs + 1)]
    weights = [0.0, 1.0]
    for _ in range(corpus.lengths.max()):
        weights.append(_NESTING * weights[-2] + _JOINING * weights[-1])

    labels, spans = np.zeros_like(corpus.codes), []
    for offset, length in zip(corpus.offsets.tolist(), corpus.lengths.tolist(), strict=False):
        first, last, own = 0, length, set()
        while last - first > 1:
            own.add((first, last))
            if rng.random() * weights[last - first] < _NESTING * weights[last - first - 2]:
                pair = int(rng.integers(pairs))
                labels[offset + first], labels[offset + last - 1] = 1 + 2 * pair, 2 + 2 * pair
                first += 1
            last -= 1
        spans.append(own)
    codes = np.zeros_like(corpus.codes)
    for label, signs in enumerate(classes):
        codes[labels == label] = rng.choice(
            signs, np.count_nonzero(labels == label), p=counts[signs] / counts[signs].sum()
        )
    return replace(corpus, codes=codes, name="the planted grammar", synthetic=True, metadata={}), spans
