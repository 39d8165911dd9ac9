"""Predictive checks: is a corpus like those that a model would give?"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, SupportsFloat

import numpy as np

from indus_prob.analysis.frequencies import edge_counts, signs_for
from indus_prob.analysis.scripts import repeats
from indus_prob.arrays import Floats
from indus_prob.corpus.cleaning import intact, repeated
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import TextDistribution
from indus_prob.encoding import encode
from indus_prob.errors import InputError, NotApplicable, check_whole
from indus_prob.families.program.model import Program
from indus_prob.families.program.observations import Row
from indus_prob.inference.lattice import Lattice
from indus_prob.models.base import Model
from indus_prob.models.groups import NO_GROUP
from indus_prob.models.protocols import grouping_of
from indus_prob.progress import track

LEVEL = 0.95
LEAST_REPLICAS = 39
_MOST_ROUNDS = 30
_LEAST_CUT = 50


class Feature(NamedTuple):
    """A number that describes a corpus."""

    label: str
    measure: Callable[[Corpus], SupportsFloat]


def _adjacent_repeats(corpus: Corpus) -> float:
    return 100 * repeats(corpus).adjacent / len(corpus.codes)


def _distant_repeats(corpus: Corpus) -> float:
    adjacent, total = repeats(corpus)
    return 100 * (total - adjacent) / len(corpus.codes)


FEATURES = {
    "mean_length": Feature("mean length", lambda corpus: corpus.lengths.mean()),
    "length_deviation": Feature("deviation of lengths", lambda corpus: corpus.lengths.std()),
    "single_signs": Feature("texts of one sign, %", lambda corpus: 100 * (corpus.lengths == 1).mean()),
    "beginners_for_80": Feature("beginners that cover 80%", lambda corpus: signs_for(edge_counts(corpus)[0])),
    "enders_for_80": Feature("enders that cover 80%", lambda corpus: signs_for(edge_counts(corpus)[1])),
    "doubled": Feature("signs that repeat their neighbour, %", _adjacent_repeats),
    "distant_repeats": Feature("signs that repeat an earlier one, %", _distant_repeats),
    "distinct_signs": Feature("distinct signs", lambda corpus: np.count_nonzero(corpus.sign_counts())),
    "signs_seen_once": Feature("signs seen once", lambda corpus: np.count_nonzero(corpus.sign_counts() == 1)),
    "repeated_texts": Feature("copies of an earlier text, %", lambda corpus: 100 * repeated(corpus).mean()),
}


class Check(NamedTuple):
    """One feature of the real corpus, and of each replica."""

    real: float
    replicas: Floats

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"{self.real:.4g}, {'outside' if self.unlike else 'within'} the replicas' {low:.4g} to {high:.4g}"

    @property
    def bounds(self) -> tuple[float, float]:
        """The replicas' central range. One more replica falls outside it at most 1 time in 20, if there are 39."""
        rank = max(int((len(self.replicas) + 1) * (1 - LEVEL) / 2 + 1e-9), 1)
        ordered = np.sort(self.replicas)
        return float(ordered[rank - 1]), float(ordered[-rank])

    @property
    def unlike(self) -> bool:
        """Whether the real value lies outside that range."""
        low, high = self.bounds
        return not low <= self.real <= high


def check_model(
    model: Model, corpus: Corpus, *, replicas: int = 100, prior: bool = False, seed: int = 0
) -> dict[str, Check]:
    """Run a posterior or prior predictive check: compare features of a corpus with those of simulated corpora.

    Args:
        model: A program, whose replicas each come from one draw of its parameters, or any other model, whose
            replicas are its samples. So are those of a `Backoff`, which keeps only the mean of its draws.
        corpus: The real texts. Only the intact ones are compared, and each replica has as many, in each group.
        replicas: How many corpora to simulate. A 95% range needs at least 39.
        prior: Whether to draw a program's parameters from its prior instead of its posterior.
        seed: The seed of the simulation.

    Returns:
        For each feature, its `real` value, its value in the `replicas`, their 95% `bounds`, and whether the real
        value is `unlike` them.

    Example:
        >>> import indus_prob as ip
        >>> corpus = ip.parse_texts(["a b", "a b c", "c"] * 5)
        >>> check = check_model(ip.fit(corpus), corpus, replicas=39)["mean_length"]
        >>> check.real, check.unlike
        (2.0, False)
    """
    check_whole("For a 95% range, replicas", replicas, LEAST_REPLICAS)
    whole = intact(corpus)
    rng = np.random.default_rng(seed)
    rounds = track(range(replicas), "Drawing corpora")
    if prior and not isinstance(model, Program):
        raise InputError(f"Only a program has a prior to draw from, and {model.family} is not one.")
    sizes = _group_sizes(model, whole, rng)
    if not isinstance(model, Program) or not (prior or model.keeps_draws):
        return check_features(whole, (_sampled_replica(model, sizes, rng) for _ in rounds))
    draws = model.prior_draws(corpus, 3 * replicas, seed) if prior else _spread(model, replicas)
    drawn = (_replica(draw, model.signs, sizes, cut_off(whole), rng) for draw in draws)
    usable = (replica for replica in drawn if replica is not None)
    return check_features(whole, (replica for _, replica in zip(rounds, usable, strict=False)))


def cut_off(corpus: Corpus) -> int:
    """Return the most signs that a text drawn from a program may have. A vague prior's texts may hardly ever end."""
    return max(3 * int(corpus.lengths.max()), _LEAST_CUT)


def _spread(model: Program, count: int) -> Iterator[Row]:
    """Yield `count` posterior draws, spread evenly over all chains. If there are fewer, each serves several times."""
    wanted = np.bincount(np.arange(count) * len(model.kept) // count, minlength=len(model.kept))
    for draw, times in zip(model.posterior_draws(), wanted.tolist(), strict=True):
        for _ in range(times):
            yield draw


def _group_sizes(model: Model, texts: Corpus, rng: np.random.Generator) -> list[int]:
    """Count the texts of each of the model's groups. Those with none are dealt out by the groups' shares."""
    grouping = grouping_of(model)
    if grouping is None:
        return [len(texts)]
    groups = grouping.numbers(texts)
    sizes = np.bincount(groups[groups != NO_GROUP], minlength=len(grouping.names))
    return list((sizes + rng.multinomial((groups == NO_GROUP).sum(), grouping.shares)).tolist())


def _sampled_replica(model: Model, sizes: list[int], rng: np.random.Generator) -> Corpus:
    grouping = grouping_of(model)
    if grouping is None:
        return model.sample(sizes[0], int(rng.integers(2**62)))
    samples = [
        model.sample(size, int(rng.integers(2**62)), group=name)
        for name, size in zip(grouping.names, sizes, strict=True)
    ]
    return _corpus_of([encode(sample, model.signs) for sample in samples], model.signs)


def _replica(row: Row, signs: SignList, sizes: list[int], longest: int, rng: np.random.Generator) -> Corpus | None:
    """Draw texts of 1 to `longest` signs for each group. Return None if nearly all are empty, as no corpus is."""
    parts: list[Lattice] = []
    for distribution, size in zip(row, sizes, strict=True):
        drawn = _non_empty_texts(distribution, size, longest, rng) if size else []
        if drawn is None:
            return None
        parts += drawn
    return _corpus_of(parts, signs)


def _non_empty_texts(
    distribution: TextDistribution, count: int, longest: int, rng: np.random.Generator
) -> list[Lattice] | None:
    parts = []
    missing = count
    for _ in range(_MOST_ROUNDS):
        drawn = distribution.draw(np.zeros(count, np.int64), rng, longest)
        parts.append(drawn.select(np.flatnonzero(drawn.lengths)[:missing]))
        missing -= len(parts[-1])
        if not missing:
            return parts
    return None


def _corpus_of(parts: list[Lattice], signs: SignList) -> Corpus:
    texts = Lattice.joined(parts)
    return Corpus(signs, texts.codes, texts.offsets, synthetic=True)


def check_features(corpus: Corpus, replicas: Iterable[Corpus]) -> dict[str, Check]:
    """Measure each of `FEATURES` on the corpus and on its replicas."""
    values = np.array([[feature.measure(replica) for feature in FEATURES.values()] for replica in replicas], float)
    if len(values) < LEAST_REPLICAS:
        raise NotApplicable("Too many draws give hardly any but empty texts. Make the end less likely at the start.")
    return {
        key: Check(float(feature.measure(corpus)), column)
        for (key, feature), column in zip(FEATURES.items(), values.T, strict=True)
    }
