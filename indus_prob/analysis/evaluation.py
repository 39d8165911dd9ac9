"""Held-out measures of a model, text by text, so that every figure can have an interval."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from indus_prob.analysis.damage import damage_each_sign
from indus_prob.analysis.deletion import Deletions, delete_each, delete_passages
from indus_prob.analysis.intervals import Estimate, Ratio
from indus_prob.analysis.outcomes import Outcomes, digest_of_test
from indus_prob.analysis.splits import Split, distinct_texts
from indus_prob.arrays import Floats, Ints
from indus_prob.corpus import display
from indus_prob.corpus.cleaning import certain
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import Gap
from indus_prob.encoding import encode
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.families.ngram.chain import Chain
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.models.calibration import threshold
from indus_prob.models.damage_kinds import PLACES, damage_kinds
from indus_prob.notes import attributed
from indus_prob.progress import track

Trainer = Callable[[Corpus], Model]
TASKS = ("signs", "passages")
PASSAGES = {"two_signs": Gap(2, 2), "unknown_length": Gap(1, 3)}
COVERAGE = 0.9


class Reliability(NamedTuple):
    """A reliability diagram: for each bin of stated probability, its mean, its share of hits and its size."""

    stated: Floats
    right: Floats
    counts: Ints

    @property
    def error(self) -> float:
        """The expected calibration error."""
        return float(np.average(np.abs(self.stated - self.right), weights=self.counts))


@dataclass(repr=False)
class Evaluation:
    """Held-out results. Each measure is kept text by text, and a text that was not tested has no weight in it.

    Attributes:
        texts: The number of texts in the corpus.
        measures: A `Ratio` for each measure. Its `estimate()` gives the value and a 95% interval.
        seconds: The time that training took on each split.
        notes: The trained models' notes.
        approximate: Whether any restoration was not exact.
        bins: `[3, 10]`: for each bin of stated probability, the sum of those, the hits and the guesses.
        clusters: For each text, the index of its first copy. Intervals resample a text's copies together.
        test: A digest of the texts and the folds, which evaluations must share to be compared in pairs.
    """

    texts: int
    measures: dict[str, Ratio] = field(default_factory=dict)
    seconds: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    approximate: bool = False
    bins: Floats = field(default_factory=lambda: np.zeros((3, 10)))
    clusters: Ints | None = None
    test: str = ""

    @classmethod
    def of(cls, corpus: Corpus, *design: ArrayLike) -> "Evaluation":
        """Begin a test of a corpus, whose folds and cuts are in `design`."""
        return cls(len(corpus), clusters=distinct_texts(corpus), test=digest_of_test(corpus, *design))

    def __repr__(self) -> str:
        return f"Evaluation({self.texts:,} texts: {', '.join(self.measures)})"

    def _estimates(self) -> dict[str, Estimate]:
        perplexity = {"perplexity": self.perplexity()} if "bits" in self.measures else {}
        return perplexity | {name: measure.estimate() for name, measure in self.measures.items()}

    def _repr_html_(self) -> str:
        rows = []
        for name, (value, low, high) in self._estimates().items():
            shown_value = "not tested" if np.isnan(value) else f"{value:.4g}"
            interval = "" if np.isnan([low, high]).any() else f"{low:.4g} to {high:.4g}"
            rows.append((name, shown_value, interval))
        return display.table(f"Held-out results on {self.texts:,} texts", ("measure", "value", "95% interval"), rows)

    def to_pandas(self) -> Any:
        """Return a data frame with a row for each `measure`: its `value`, and `low` and `high` of its 95% interval."""
        return display.frame([{"measure": name, **estimate._asdict()} for name, estimate in self._estimates().items()])

    def add(self, name: str, texts: Ints, amounts: Floats | Ints, units: Floats | Ints | int = 1) -> None:
        """Add to a measure's numerator and denominator for some texts. A text may be named more than once."""
        ratio = self.measures.setdefault(name, Ratio(np.zeros(self.texts), np.zeros(self.texts), self.clusters))
        np.add.at(ratio.amounts, texts, amounts)
        np.add.at(ratio.units, texts, units)

    def add_stated(self, stated: Floats, hits: Floats) -> None:
        """Add first guesses to the bins: the probability of each, and whether it was right."""
        for row, weights in zip(self.bins, (stated, hits, None), strict=True):
            row += np.bincount((stated * 10).astype(int).clip(max=9), weights, 10)

    def outcomes(self, name: str, scale: str) -> Outcomes:
        """Return a measure as a study records it, on the scale `percent`, `bits` or `perplexity`."""
        return Outcomes(self.measures[name], scale, self.test)

    def perplexity(self, seed: int = 0) -> Estimate:
        """Return the perplexity of all tested texts together, with each text's end counted as an event.

        Args:
            seed: The seed of the bootstrap over distinct texts.

        Returns:
            `(value, low, high)`, with a 95% interval.
        """
        return self.measures["bits"].estimate(seed).map(np.exp2)

    def reliability(self) -> Reliability:
        """Return the reliability diagram of the first guesses, without its empty bins."""
        stated, right, counts = self.bins[:, self.bins[2] > 0]
        return Reliability(stated / counts, right / counts, counts.astype(np.int64))


def cross_validate(
    train: Trainer, corpus: Corpus, splits: Sequence[Split], tasks: Sequence[str] = (), seed: int = 0
) -> Evaluation:
    """Cross-validate a model: train it on each split, and test it on that split's intact held-out texts.

    Args:
        train: A function from a training corpus to a model, such as `ip.fit`.
        corpus: All the texts. Those with gaps or doubtful signs are trained on, and never tested.
        splits: Masks of training and test texts, as `fold_splits` makes them.
        tasks: Tests to add to perplexity. `"signs"` deletes and restores each sign in turn, and `"passages"` a run
            of signs in each text.
        seed: The seed of the tasks' random choices.

    Returns:
        An `Evaluation`, with `perplexity()` and the other `measures`.

    Example:
        >>> import indus_prob as ip
        >>> from indus_prob.analysis.splits import fold_splits
        >>> corpus = ip.parse_texts(["a b c", "a b", "a b c", "a b"])
        >>> results = cross_validate(ip.fit, corpus, fold_splits([0, 0, 1, 1]), tasks=["signs"])
        >>> results.measures["top_1"].value
        1.0
    """
    _check_splits(corpus, splits)
    for task in tasks:
        check_choice("task", task, TASKS)
    evaluation = Evaluation.of(corpus, *(split.test for split in splits))
    is_intact = certain(corpus)
    for fold, split in enumerate(track(splits, "Folds")):
        began = time.perf_counter()
        model = train(corpus.select(split.train))
        evaluation.seconds.append(time.perf_counter() - began)
        evaluation.notes += [attributed(f"Fold {fold + 1}", note) for note in model.notes]
        texts = np.flatnonzero(split.test & is_intact)
        test = corpus.select(texts).unnamed()
        unseen = model.count_unseen(corpus.select(texts))
        skipped = unseen if isinstance(model, Chain) and model.automaton.skips else 0
        evaluation.add("bits", texts, -to_host(model.log_prob(test)) / np.log(2), test.lengths + 1 - skipped)
        evaluation.add("unseen", texts, unseen, test.lengths)
        if "signs" in tasks and len(texts):
            _test_signs(model, test, texts, np.random.default_rng([seed, fold]), evaluation)
        if "passages" in tasks:
            _test_passages(model, test, texts, np.random.default_rng([seed, fold]), evaluation)
    return evaluation


def _check_splits(corpus: Corpus, splits: Sequence[Split]) -> None:
    def fits(split: object) -> bool:
        if not isinstance(split, Split):
            return False
        return all(np.shape(mask) == (len(corpus),) and mask.dtype == bool for mask in split)

    if not len(splits) or not all(map(fits, splits)):
        raise InputError(f"Give a list of splits over the {len(corpus):,} texts, as `fold_splits` makes them.")
    if any((split.train & split.test).any() for split in splits):
        raise InputError("A split tests texts that it also trains on, which flatters. Put each text in only one part.")


def _test_signs(model: Model, test: Corpus, texts: Ints, rng: np.random.Generator, into: Evaluation) -> None:
    """Delete each sign of `test` in turn. `texts` holds the indices of its texts in the whole corpus."""
    deletions = Deletions(*map(np.concatenate, zip(*delete_each(model, test), strict=True)))
    owners = texts[test.owners]
    hits = {top: deletions.hits(top) for top in (1, 5, 20)}
    for top in hits:
        into.add(f"top_{top}", owners, hits[top])
    with np.errstate(divide="ignore"):
        into.add("log_loss_bits", owners, -np.log2(deletions.truth))
    into.add_stated(deletions.ranked[:, 0], hits[1])

    places = damage_kinds(encode(damage_each_sign(test).corpus, model.signs))  # the first kinds are those of `PLACES`
    halves = (rng.permutation(len(test)) % 2)[test.owners]
    thresholds = _crossed_thresholds(deletions.truth, places, halves)
    covered = (deletions.truth >= thresholds).astype(int)
    for number, place in enumerate(PLACES):
        here = places == number
        into.add(f"{place}_top_1", owners[here], hits[1][here])
        into.add(f"{place}_coverage", owners[here], covered[here])
    into.add("coverage", owners, covered)
    into.add("set_size", owners, (deletions.ranked >= thresholds[:, None]).sum(1))


def _crossed_thresholds(truth: Floats, places: Ints, halves: Ints) -> Floats:
    """Return each deletion's conformal threshold, calibrated on those at the same place in the other half."""
    thresholds = np.zeros(len(truth), np.float32)
    for place in range(len(PLACES)):
        here = places == place
        for half in (0, 1):
            thresholds[here & (halves == half)] = threshold(truth[here & (halves != half)], COVERAGE)
    return thresholds


def _test_passages(model: Model, test: Corpus, texts: Ints, rng: np.random.Generator, into: Evaluation) -> None:
    for name, gap in PASSAGES.items():
        passages = delete_passages(model, test, gap, rng)
        for top in (1, 5):
            into.add(f"{name}_top_{top}", texts[passages.texts], (passages.ranks <= top).astype(int))
        into.add(f"{name}_log_loss_bits", texts[passages.texts], -passages.log_probs / np.log(2))
        into.approximate |= passages.approximate


def fold_perplexities(evaluation: Evaluation, splits: Sequence[Split]) -> Floats:
    """Return the perplexity of each split's test texts."""
    return np.exp2([evaluation.measures["bits"].select(split.test).value for split in splits])


def sensitivity(
    train: Trainer, corpus: Corpus, splits: Sequence[Split], rounds: int = 100, seed: int = 0
) -> dict[str, Floats]:
    """Run the test of Yadav et al. (2010): in each round, delete one random sign from each test text.

    Every deletion is solved once, and the rounds draw from those.

    Args:
        train: A function from a training corpus to a model, such as `ip.fit`.
        corpus: Texts with no gaps.
        splits: Masks of training and test texts, as `fold_splits` makes them.
        rounds: How often the deletions are drawn.
        seed: The seed of those draws.

    Returns:
        Means over the test texts, each `[folds, rounds]`. `sensitivity` is how often the sign is among the
        candidates under 90% of the posterior, and `set_size` how many those are. `with_crossing` also admits the
        candidate that crosses 90%. `top_1` and `top_5` are accuracies.

    Example:
        >>> import indus_prob as ip
        >>> from indus_prob.analysis.splits import fold_splits
        >>> corpus = ip.parse_texts(["a b c"] * 4)
        >>> sensitivity(ip.fit, corpus, fold_splits([0, 0, 1, 1]), rounds=3)["top_1"].tolist()
        [[1.0, 1.0, 1.0], [1.0, 1.0, 1.0]]
    """
    _check_splits(corpus, splits)
    check_whole("rounds", rounds, 1)
    if (corpus.codes < 0).any():
        raise InputError(f"{corpus.name} has gaps, and this test deletes signs from whole texts. Clean it first.")
    rng = np.random.default_rng(seed)
    means = defaultdict(list)
    for split in track(splits, "Sensitivity"):
        test = corpus.select(split.test)
        model = train(corpus.select(split.train))
        batches = [_sensitivity_measures(deletions) for deletions in delete_each(model, test)]
        deleted = test.offsets[:-1] + rng.integers(test.lengths, size=(rounds, len(test)))
        for name in batches[0] if batches else ():
            values = np.concatenate([batch[name] for batch in batches])
            means[name].append(values[deleted].mean(1))
    return {name: np.array(rows) for name, rows in means.items()}


def _sensitivity_measures(deletions: Deletions) -> dict[str, Floats]:
    sizes = deletions.sizes_under(0.9)
    return {
        "set_size": sizes.astype(np.float64),
        "sensitivity": deletions.hits(sizes),
        "with_crossing": deletions.hits(sizes + 1),
        "top_1": deletions.hits(1),
        "top_5": deletions.hits(5),
    }
