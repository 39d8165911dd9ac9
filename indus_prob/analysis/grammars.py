"""Does a corpus need a grammar? The test, and two sources on which to try the test itself."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.analysis.frequencies import ranked
from indus_prob.analysis.intervals import Estimate, Ratio
from indus_prob.analysis.splits import distinct_texts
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
    """Each model's perplexity by its name. The grammar's name is `grammar`."""
    rival: str
    """The name of the best of the other models."""
    change: Estimate
    """The change in perplexity from the rival to the grammar, in percent, with a paired interval."""

    @property
    def won(self) -> bool:
        """Whether the grammar is clearly the better."""
        return self.change.high < 0


def contest(grammar: Model, rivals: Mapping[str, Model], held_out: Corpus, seed: int) -> Contest:
    """Compare a grammar with its best rival. That is picked on the test texts, which counts against the grammar."""
    clusters = distinct_texts(held_out)
    bits = {
        name: Ratio(-to_host(model.log_prob(held_out)) / np.log(2), held_out.lengths + 1.0, clusters)
        for name, model in {"grammar": grammar, **rivals}.items()
    }
    rival = min(rivals, key=lambda name: bits[name].value)
    change = bits["grammar"].minus(bits[rival]).estimate(seed).map(lambda gain: 100 * (np.exp2(gain) - 1))
    return Contest({name: measure.estimate(seed).map(np.exp2) for name, measure in bits.items()}, rival, change)


def detectable_gain(real: Estimate, finite_state: Estimate) -> float:
    """Return the least gain in perplexity from a corpus's structure, in percent, that the test sees four times in five.

    The arguments are the changes of two contests. A grammar starts as far behind as it is on finite-state texts, and
    must then be ahead by 1.96 standard errors. For a power of 80%, it needs 0.84 more on average.
    """
    low, high, handicap = np.log1p(np.array([real.low, real.high, max(finite_state.value, 0)]) / 100)
    with np.errstate(invalid="ignore"):
        standard_error = (high - low) / (2 * 1.96)
    return float(-100 * np.expm1(-handicap - (1.96 + 0.84) * standard_error))


def finite_state_control(corpus: Corpus, hmm: HiddenClasses, rng: np.random.Generator) -> Corpus:
    """Draw texts of the corpus's lengths from an HMM, by backward filtering and forward sampling.

    `backward[n][s]` is proportional to the chance that exactly `n` more signs follow state `s`.
    """
    distribution = hmm.distribution()
    transitions = to_host(distribution.transitions).astype(np.float64)  # the last row starts, the last column ends
    emissions = to_host(distribution.emissions).astype(np.float64)
    to_states = transitions[:, :-1]
    backward = [transitions[:-1, -1]]
    for _ in range(corpus.lengths.max()):
        backward.append(to_states[:-1] @ backward[-1] / backward[-1].max())
    codes = np.zeros_like(corpus.codes)
    for texts in partition(corpus.lengths):
        length = int(corpus.lengths[texts[0]])
        states = np.full(len(texts), -1)
        for position in range(length):
            states = _draw_each(to_states[states] * backward[length - 1 - position], rng)
            codes[corpus.offsets[texts] + position] = _draw_each(emissions[states], rng)
    return replace(corpus, codes=codes, signs=hmm.signs, name="the finite-state control", synthetic=True, metadata={})


def _draw_each(weights: np.ndarray, rng: np.random.Generator) -> Ints:
    """Draw a column for each row, in proportion to its weights."""
    sums = weights.cumsum(1)
    return (sums < sums[:, -1:] * (1 - rng.random((len(sums), 1)))).sum(1)


def grammar_control(corpus: Corpus, rng: np.random.Generator) -> tuple[Corpus, list[set[Span]]]:
    """Draw texts of the corpus's lengths from a grammar of nested pairs, and return them with their true spans.

    The corpus's signs are dealt out to the preterminals by rank, and keep their frequencies within each.
    """
    counts = corpus.sign_counts()
    by_rank = ranked(counts)
    pairs = min(_PAIRS, max((len(by_rank) - 1) // 2, 1))
    preterminals, spans = _derive_nested_pairs(corpus, pairs, rng)

    preterminal_count = 2 * pairs + 1
    by_rank = np.resize(by_rank, max(len(by_rank), 3))  # so that each preterminal gets a sign
    codes = np.zeros_like(corpus.codes)
    for preterminal in range(preterminal_count):
        signs = by_rank[preterminal::preterminal_count]
        tokens = preterminals == preterminal
        codes[tokens] = rng.choice(signs, np.count_nonzero(tokens), p=counts[signs] / counts[signs].sum())
    return replace(corpus, codes=codes, name="the planted grammar", synthetic=True, metadata={}), spans


def _derive_nested_pairs(corpus: Corpus, pairs: int, rng: np.random.Generator) -> tuple[Ints, list[set[Span]]]:
    """Draw a derivation for each text given its length, and return each token's preterminal and each text's spans.

    Preterminal 0 is a word, and `2p + 1` and `2p + 2` open and close pair `p`. An opener, what it encloses and its
    closer are one bracket. `inside[n] = nesting · inside[n - 2] + joining · inside[n - 1]` weighs all of length `n`.
    """
    inside = [0.0, 1.0]
    for _ in range(corpus.lengths.max()):
        inside.append(_NESTING * inside[-2] + _JOINING * inside[-1])
    preterminals = np.zeros_like(corpus.codes)
    spans: list[set[Span]] = []
    for offset, length in zip(corpus.offsets.tolist(), corpus.lengths.tolist(), strict=False):
        spans.append(set())
        first, last = 0, length
        while last - first > 1:
            spans[-1].add((first, last))
            if rng.random() * inside[last - first] < _NESTING * inside[last - first - 2]:
                pair = int(rng.integers(pairs))
                preterminals[offset + first] = 2 * pair + 1
                preterminals[offset + last - 1] = 2 * pair + 2
                first += 1
            last -= 1
    return preterminals, spans
