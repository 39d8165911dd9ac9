"""Measures by which symbol systems have been compared, at matched sample sizes, and sources to test them on."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple, cast

import numpy as np
from scipy.special import entr, stdtrit

from indus_prob.analysis import entropy
from indus_prob.analysis.association import blocks, mutual_information_bits, pairs_at, row_counts, shuffled
from indus_prob.analysis.frequencies import edge_counts, ranked
from indus_prob.analysis.intervals import Estimate
from indus_prob.arrays import Floats, Ints, group_rows
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import escape
from indus_prob.errors import NotApplicable
from indus_prob.families.ngram.chain import Chain
from indus_prob.inference.devices import to_host
from indus_prob.models.fitting import fit

COMMONEST = (10, 20, 40, 80, 160)
BLOCK_LENGTHS = (1, 2, 3, 4, 5, 6)
DISTANCES = (1, 2, 3, 4, 5)
LARGEST_SHARE = 0.8
"""The share of a corpus that one sample may take. Samples that are nearly all of it cannot show how samples vary."""

Key = tuple[str, int]
"""A measure's name, and its argument (such as a block's length) or 0 if it has none."""


class Repeats(NamedTuple):
    """Signs that repeat their neighbour, and signs that repeat any earlier sign of their text."""

    adjacent: int
    total: int


def repeats(corpus: Corpus, count_gaps: bool = False) -> Repeats:
    """Count Sproat's r and R. With `count_gaps`, a gap is a sign like any other, as in his count for the bar seals."""
    tokens = np.stack([corpus.owners, corpus.codes], 1)
    counted = (corpus.codes >= 0) | count_gaps
    adjacent = (tokens[1:] == tokens[:-1]).all(1) & counted[1:]
    first_uses = len(group_rows(tokens[counted])[0])
    return Repeats(int(adjacent.sum()), int(counted.sum()) - first_uses)


def gini(counts: Ints) -> float:
    """Return the Gini index of the signs that occur, which is 0 if they are equally common."""
    ascending = np.sort(counts[counts > 0])
    size = len(ascending)
    if not size:
        return np.nan
    return float((2 * np.arange(size) + 1 - size) @ ascending / (size * ascending.sum()))


def asymmetry(corpus: Corpus) -> tuple[float, float]:
    """Return `2 (first - last) / (first + last)` for the Gini index, and for the entropy, of first and last signs."""
    first, last = edge_counts(corpus.select(corpus.lengths > 1))
    return (
        _relative_difference(gini(first), gini(last)),
        _relative_difference(entropy.plug_in(first), entropy.plug_in(last)),
    )


def _relative_difference(first: float, last: float) -> float:
    return 2 * (first - last) / (first + last) if first + last else 0.0


def conditional_entropies(corpus: Corpus, sizes: Sequence[int] = COMMONEST) -> Floats:
    """Return H(next | previous) in bits among the commonest signs, for each number of them, under a Kneser-Ney bigram.

    It has one discount, since the three of modified Kneser-Ney swing widely on small samples of the controls.
    """
    counts = corpus.sign_counts()
    common = ranked(counts)[: max(sizes)]
    model = cast(Chain, fit(corpus, smoothing="kneser_ney"))
    contexts = [escape(corpus.signs.signs[sign]) for sign in common]
    rows = to_host(model.transitions(contexts))[:, common].astype(np.float64)

    def among(size: int) -> float:
        pairs = counts[common[:size], None] * rows[:size, :size]
        pairs /= pairs.sum()
        return float((entr(pairs).sum() - entr(pairs.sum(1)).sum()) / np.log(2))

    return np.array([among(size) if size <= len(common) else np.nan for size in sizes])


def measure(corpus: Corpus, rng: np.random.Generator) -> dict[Key, float]:
    """Take every measure on one sample. NaN stands where the sample cannot give one."""
    signs = np.count_nonzero(corpus.sign_counts())
    values = {("distinct_signs", 0): float(signs), ("pairs", 0): float(len(blocks(corpus, 2)))}
    for size, value in zip(COMMONEST, conditional_entropies(corpus).tolist(), strict=True):
        values["conditional_entropy_bits", size] = value
    for length in BLOCK_LENGTHS:
        counts = row_counts(blocks(corpus, length))
        values["block_entropy_plug_in_bits", length] = entropy.plug_in(counts)
        values["block_entropy_miller_madow_bits", length] = entropy.miller_madow(counts)
        values["block_entropy_nsb_bits", length] = entropy.nsb(counts, float(signs) ** length)
    for distance in DISTANCES:
        pairs = pairs_at(corpus, distance)
        information = mutual_information_bits(pairs)
        values["mutual_information_bits", distance] = information
        pairs[:, 1] = rng.permutation(pairs[:, 1])
        values["excess_information_bits", distance] = information - mutual_information_bits(pairs)
    adjacent, total = repeats(corpus)
    values["repeat_ratio", 0] = adjacent / total if total else np.nan
    values["gini_asymmetry", 0], values["entropy_asymmetry", 0] = asymmetry(corpus)
    return values


def matched_measures(corpus: Corpus, signs: int, rounds: int = 30, seed: int = 0) -> dict[Key, Estimate]:
    """Return each measure's mean over random samples of about `signs` legible signs, and where 95% of samples fall.

    A sample is a set of whole texts. They are drawn without replacement, since a repeated text looks like structure.
    A measure that over a fifth of the samples cannot give is NaN.
    """
    legible = np.bincount(corpus.owners[corpus.codes >= 0], minlength=len(corpus))
    if signs > LARGEST_SHARE * legible.sum():
        raise NotApplicable(f"{corpus.name} has {legible.sum():,} legible signs, too few for samples of {signs:,}.")
    rng = np.random.default_rng(seed)
    samples = []
    for _ in range(rounds):
        order = rng.permutation(len(corpus))
        texts_needed = np.searchsorted(legible[order].cumsum(), signs) + 1
        samples.append(measure(corpus.select(order[:texts_needed]), rng))
    estimates = {}
    for key in samples[0]:
        values = np.array([sample[key] for sample in samples if not np.isnan(sample[key])])
        if len(values) < max(0.8 * rounds, 2):
            estimates[key] = Estimate(np.nan, np.nan, np.nan)
        else:
            estimates[key] = _prediction_interval(values, signs / legible.sum())
    estimates["repeat_ratio", 0] = estimates["repeat_ratio", 0].map(lambda ratio: ratio.clip(0, 1))
    return estimates


def _prediction_interval(values: Floats, sampled_share: float) -> Estimate:
    """Return Student's interval for a fresh sample.

    The spread is widened by the finite-population factor, and for the corpus's being a sample itself.
    """
    mean = float(values.mean())
    spread = values.std(ddof=1) * np.sqrt((1 + sampled_share) / (1 - sampled_share) + 1 / len(values))
    margin = float(stdtrit(len(values) - 1, 0.975) * spread)
    return Estimate(mean, mean - margin, mean + margin)


def controls(corpus: Corpus, rng: np.random.Generator) -> dict[str, Corpus]:
    """Draw corpora with the lengths, gaps and signs of this one, from sources whose structure is known."""
    signs = ranked(corpus.sign_counts())
    legible = corpus.codes >= 0
    positions = np.arange(len(corpus.codes)) - corpus.offsets[corpus.owners]
    first_ranks = rng.integers(len(signs), size=len(corpus))
    drawn = {
        "fixed order": signs[(first_ranks[corpus.owners] + positions) % len(signs)],
        "uniform": rng.choice(signs, len(positions)),
        "memoryless": rng.choice(corpus.codes[legible], len(positions)),
        "shuffled within texts": shuffled(corpus, rng, within_texts=True).codes,
    }
    return {
        name: replace(corpus, codes=np.where(legible, codes, corpus.codes), name=name, synthetic=True, notes=())
        for name, codes in drawn.items()
    }


def true_values(corpus: Corpus) -> dict[str, dict[Key, float]]:
    """Return the true values of the measures, for those of a corpus's `controls` that have a closed form."""
    counts = corpus.sign_counts()[ranked(corpus.sign_counts())]
    uniform_bits = float(np.log2(len(counts)))
    sources = {"fixed order": None, "uniform": np.ones_like(counts), "memoryless": counts}
    values = {}
    for name, weights in sources.items():
        truths: dict[Key, float] = {}
        for size in COMMONEST:
            if size <= len(counts):
                truths["conditional_entropy_bits", size] = 0.0 if weights is None else entropy.plug_in(weights[:size])
        for estimator, length in product(("plug_in", "miller_madow", "nsb"), BLOCK_LENGTHS):
            block_bits = uniform_bits if weights is None else length * entropy.plug_in(weights)
            truths[f"block_entropy_{estimator}_bits", length] = block_bits
        for kind, distance in product(("mutual", "excess"), DISTANCES):
            truths[f"{kind}_information_bits", distance] = uniform_bits if weights is None else 0.0
        values[name] = truths
    return values
