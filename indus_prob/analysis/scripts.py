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
"""Of a corpus that one sample may take. Samples that are nearly all of it cannot show how samples vary."""

Key = tuple[str, int]
"""A measure and its argument, or 0."""


class Repeats(NamedTuple):
    """Signs that repeat their neighbour, and signs that repeat any earlier sign of their text."""

    adjacent: int
    total: int


def repeats(corpus: Corpus, count_gaps: bool = False) -> Repeats:
    """Sproat's r and R. With `count_gaps`, a gap is a sign like any other, as in his count for the bar seals."""
    tokens, counted = np.stack([corpus.owners, corpus.codes], 1), (corpus.codes >= 0) | count_gaps
    adjacent = (tokens[1:] == tokens[:-1]).all(1) & counted[1:]
    return Repeats(int(adjacent.sum()), int(counted.sum()) - len(group_rows(tokens[counted])[0]))


def gini(counts: Ints) -> float:
    """Inequality among the signs that occur: 0 if they are equally common."""
    values = np.sort(counts[counts > 0])
    return (
        float((2 * np.arange(len(values)) + 1 - len(values)) @ values / (len(values) * values.sum()))
        if len(values)
        else np.nan
    )


def asymmetry(corpus: Corpus) -> tuple[float, float]:
    """`2 (first - last) / (first + last)` for the Gini index, and for the entropy, of first and last signs."""
    edges = edge_counts(corpus.select(corpus.lengths > 1))
    pairs = ([measure(counts) for counts in edges] for measure in (gini, entropy.plug_in))
    unequal, varied = (2 * (first - last) / (first + last) if first + last else 0.0 for first, last in pairs)
    return unequal, varied


def conditional_entropies(corpus: Corpus, sizes: Sequence[int] = COMMONEST) -> Floats:
    """H(next | previous) in bits, over the pairs of the commonest signs, under a Kneser-Ney bigram.

    It has one discount, since the three of modified Kneser-Ney swing widely on small samples of the controls.
    """
    counts = corpus.sign_counts()
    common = ranked(counts)[: max(sizes)]
    model = cast(Chain, fit(corpus, smoothing="kneser_ney"))
    rows = to_host(model.transitions([escape(corpus.signs.signs[sign]) for sign in common]))[:, common].astype(
        np.float64
    )

    def among(size: int) -> float:
        pairs = counts[common[:size], None] * rows[:size, :size]
        pairs /= pairs.sum()
        return float((entr(pairs).sum() - entr(pairs.sum(1)).sum()) / np.log(2))

    return np.array([among(size) if size <= len(common) else np.nan for size in sizes])


def measure(corpus: Corpus, rng: np.random.Generator) -> dict[Key, float]:
    """Every measure on one sample. NaN stands where the sample cannot give one."""
    signs, values = np.count_nonzero(corpus.sign_counts()), {}
    values["distinct_signs", 0], values["pairs", 0] = float(signs), float(len(blocks(corpus, 2)))
    for size, value in zip(COMMONEST, conditional_entropies(corpus).tolist(), strict=True):
        values["conditional_entropy_bits", size] = value
    for length in BLOCK_LENGTHS:
        counts = row_counts(blocks(corpus, length))
        values["block_entropy_plug_in_bits", length] = entropy.plug_in(counts)
        values["block_entropy_miller_madow_bits", length] = entropy.miller_madow(counts)
        values["block_entropy_nsb_bits", length] = entropy.nsb(counts, float(signs) ** length)
    for distance in DISTANCES:
        pairs = pairs_at(corpus, distance)
        values["mutual_information_bits", distance] = information = mutual_information_bits(pairs)
        pairs[:, 1] = rng.permutation(pairs[:, 1])
        values["excess_information_bits", distance] = information - mutual_information_bits(pairs)
    adjacent, total = repeats(corpus)
    values["repeat_ratio", 0] = adjacent / total if total else np.nan
    values["gini_asymmetry", 0], values["entropy_asymmetry", 0] = asymmetry(corpus)
    return values


def matched_measures(corpus: Corpus, signs: int, rounds: int = 30, seed: int = 0) -> dict[Key, Estimate]:
    """The mean over random sets of whole texts with about `signs` legible signs, and where 95% of such samples fall.

    Texts are drawn without replacement, since a repeated text looks like structure. The spread is widened by the
    finite-population factor, and for the corpus's being a sample itself. A measure that most samples cannot give is
    NaN.
    """
    legible = np.bincount(corpus.owners[corpus.codes >= 0], minlength=len(corpus))
    if signs > LARGEST_SHARE * legible.sum():
        raise NotApplicable(f"{corpus.name} has {legible.sum():,} legible signs, too few for samples of {signs:,}.")
    rng, samples = np.random.default_rng(seed), []
    for _ in range(rounds):
        order = rng.permutation(len(corpus))
        samples.append(measure(corpus.select(order[: np.searchsorted(legible[order].cumsum(), signs) + 1]), rng))
    estimates = {}
    for key in samples[0]:
        values = np.array([sample[key] for sample in samples if not np.isnan(sample[key])])
        if len(values) < max(0.8 * rounds, 2):
            estimates[key] = Estimate(np.nan, np.nan, np.nan)
            continue
        share, mean = signs / legible.sum(), float(values.mean())
        spread = values.std(ddof=1) * np.sqrt((1 + share) / (1 - share) + 1 / len(values))
        margin = float(stdtrit(len(values) - 1, 0.975) * spread)
        bounds = (0, 1) if key[0] == "repeat_ratio" else (-np.inf, np.inf)
        estimates[key] = Estimate(*np.clip([mean, mean - margin, mean + margin], *bounds).tolist())
    return estimates


def controls(corpus: Corpus, rng: np.random.Generator) -> dict[str, Corpus]:
    """Sources with the lengths and signs of a corpus, whose structure is known."""
    signs, legible = ranked(corpus.sign_counts()), corpus.codes >= 0
    places = np.arange(len(corpus.codes)) - corpus.offsets[corpus.owners]
    codes = {
        "fixed order": signs[(rng.integers(len(signs), size=len(corpus))[corpus.owners] + places) % len(signs)],
        "uniform": rng.choice(signs, len(places)),
        "memoryless": rng.choice(corpus.codes[legible], len(places)),
        "shuffled within texts": shuffled(corpus, rng, within_texts=True).codes,
    }
    return {
        name: replace(corpus, codes=np.where(legible, own, corpus.codes), name=name, synthetic=True, notes=())
        for name, own in codes.items()
    }


def true_values(corpus: Corpus) -> dict[str, dict[Key, float]]:
    """What the measures estimate, for those of a corpus's `controls` whose source is known."""
    counts = corpus.sign_counts()[ranked(corpus.sign_counts())]
    even, values = float(np.log2(len(counts))), {}
    for name, weights in (("fixed order", None), ("uniform", np.ones_like(counts)), ("memoryless", counts)):
        own: dict[Key, float] = {}
        for size in (size for size in COMMONEST if size <= len(counts)):
            own["conditional_entropy_bits", size] = 0.0 if weights is None else entropy.plug_in(weights[:size])
        for estimator, length in product(("plug_in", "miller_madow", "nsb"), BLOCK_LENGTHS):
            own[f"block_entropy_{estimator}_bits", length] = (
                even if weights is None else length * entropy.plug_in(weights)
            )
        for kind, distance in product(("mutual", "excess"), DISTANCES):
            own[f"{kind}_information_bits", distance] = even if weights is None else 0.0
        values[name] = own
    return values
