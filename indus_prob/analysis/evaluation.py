"""Held-out measures of a model, text by text, so that every figure can have an interval."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from indus_prob.analysis.damage import PLACES, damage_each_sign, groups_of
from indus_prob.analysis.deletion import Deletions, delete_each, delete_passages
from indus_prob.analysis.intervals import Estimate, Ratio
from indus_prob.analysis.splits import Split
from indus_prob.analysis.trials import threshold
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
from indus_prob.notes import attributed
from indus_prob.progress import track

Trainer = Callable[[Corpus], Model]
TASKS = ("signs", "passages")
PASSAGES = {"two_signs": Gap(2, 2), "unknown_length": Gap(1, 3)}
COVERAGE = 0.9


class Reliability(NamedTuple):
    """First candidates in ten bins of stated probability: their mean, how often they were right, and how many."""

    stated: Floats
    right: Floats
    counts: Ints

    @property
    def error(self) -> float:
        """The expected calibration error."""
        return float(np.average(np.abs(self.stated - self.right), weights=self.counts))


@dataclass(repr=False)
class Evaluation:
    """Each measure has a value for every text, which counts for nothing where the text was not tested."""

    texts: int
    measures: dict[str, Ratio] = field(default_factory=dict)
    seconds: list[float] = field(default_factory=list)
    """To train, for each split."""
    notes: list[str] = field(default_factory=list)
    approximate: bool = False
    bins: Floats = field(default_factory=lambda: np.zeros((3, 10)))

    def __repr__(self) -> str:
        return f"Evaluation({self.texts:,} texts: {', '.join(self.measures)})"

    def _estimates(self) -> dict[str, Estimate]:
        perplexity = {"perplexity": self.perplexity()} if "bits" in self.measures else {}
        return perplexity | {name: measure.estimate() for name, measure in self.measures.items()}

    def _repr_html_(self) -> str:
        rows = [
            (name, f"{own.value:.4g}", f"{own.low:.4g} to {own.high:.4g}") for name, own in self._estimates().items()
        ]
        return display.table(f"Held-out results on {self.texts:,} texts", ("measure", "value", "95% interval"), rows)

    def to_pandas(self) -> Any:
        """A row for each `measure`, with its `value` and the `low` and `high` ends of its 95% interval."""
        return display.frame([{"measure": name, **own._asdict()} for name, own in self._estimates().items()])

    def add(self, name: str, texts: Ints, amounts: Floats | Ints, units: Floats | Ints | int = 1) -> None:
        """Add to a measure. A text may be named more than once."""
        ratio = self.measures.setdefault(name, Ratio(np.zeros(self.texts), np.zeros(self.texts)))
        np.add.at(ratio.amounts, texts, amounts)
        np.add.at(ratio.units, texts, units)

    def add_stated(self, stated: Floats, hits: Floats) -> None:
        """Add first guesses to the bins: the probability of each, and whether it was right."""
        for row, weights in zip(self.bins, (stated, hits, None), strict=True):
            row += np.bincount((stated * 10).astype(int).clip(max=9), weights, 10)

    def perplexity(self, seed: int = 0) -> Estimate:
        """Over all tested texts together, with each end counted as an event."""
        return self.measures["bits"].estimate(seed).map(np.exp2)

    def reliability(self) -> Reliability:
        """Of the first guesses."""
        stated, right, counts = self.bins[:, self.bins[2] > 0]
        return Reliability(stated / counts, right / counts, counts.astype(np.int64))


def cross_validate(
    train: Trainer, corpus: Corpus, splits: Sequence[Split], tasks: Sequence[str] = (), seed: int = 0
) -> Evaluation:
    """Train on each split and test on its intact texts. `tasks` adds deleted `signs` and `passages` to perplexity."""
    _check_splits(corpus, splits)
    for task in tasks:
        check_choice("task", task, TASKS)
    result, whole = Evaluation(len(corpus)), certain(corpus)
    for number, split in enumerate(track(splits, "Folds")):
        began = time.perf_counter()
        model = train(corpus.select(split.train))
        result.seconds.append(time.perf_counter() - began)
        result.notes += [attributed(f"Fold {number + 1}", note) for note in model.notes]
        texts = np.flatnonzero(split.test & whole)
        test, unseen = corpus.select(texts).unnamed(), model.count_unseen(corpus.select(texts))
        skipped = unseen if isinstance(model, Chain) and model.automaton.skips else 0
        result.add("bits", texts, -to_host(model.log_prob(test)) / np.log(2), test.lengths + 1 - skipped)
        result.add("unseen", texts, unseen, test.lengths)
        if "signs" in tasks and len(texts):
            _test_signs(model, test, texts, np.random.default_rng([seed, number]), result)
        if "passages" in tasks:
            _test_passages(model, test, texts, np.random.default_rng([seed, number]), result)
    return result


def _check_splits(corpus: Corpus, splits: Sequence[Split]) -> None:
    def fits(split: object) -> bool:
        return isinstance(split, Split) and all(np.shape(m) == (len(corpus),) and m.dtype == bool for m in split)

    if not len(splits) or not all(map(fits, splits)):
        raise InputError(f"Give a list of splits over the {len(corpus):,} texts, as `fold_splits` makes them.")
    if any((split.train & split.test).any() for split in splits):
        raise InputError("A split tests texts that it also trains on, which flatters. Put each text in only one part.")


def _test_signs(model: Model, test: Corpus, texts: Ints, rng: np.random.Generator, into: Evaluation) -> None:
    deletions = Deletions(*map(np.concatenate, zip(*delete_each(model, test), strict=True)))
    owners = texts[test.owners]
    for top in (1, 5, 20):
        into.add(f"top_{top}", owners, deletions.hits(top))
    with np.errstate(divide="ignore"):
        into.add("log_loss_bits", owners, -np.log2(deletions.truth))
    into.add_stated(deletions.ranked[:, 0], deletions.hits(1))
    tokens = np.arange(len(test.codes))
    places = groups_of(encode(damage_each_sign(test).corpus, model.signs))
    # Each half of the test texts is the calibration set of the other.
    halves, bars = (rng.permutation(len(test)) % 2)[test.owners], np.zeros(len(tokens), np.float32)
    for number, place in enumerate(PLACES):
        own = places == number
        for half in (0, 1):
            bars[own & (halves == half)] = threshold(deletions.truth[own & (halves != half)], COVERAGE)
        into.add(f"{place}_top_1", owners[own], deletions.hits(1)[own])
        into.add(f"{place}_coverage", owners[own], (deletions.truth >= bars)[own].astype(int))
    into.add("coverage", owners, (deletions.truth >= bars).astype(int))
    into.add("set_size", owners, (deletions.ranked >= bars[:, None]).sum(1))


def _test_passages(model: Model, test: Corpus, texts: Ints, rng: np.random.Generator, into: Evaluation) -> None:
    for name, gap in PASSAGES.items():
        passages = delete_passages(model, test, gap, rng)
        for top in (1, 5):
            into.add(f"{name}_top_{top}", texts[passages.texts], (passages.ranks <= top).astype(int))
        into.add(f"{name}_log_loss_bits", texts[passages.texts], -passages.log_probs / np.log(2))
        into.approximate |= passages.approximate


def fold_perplexities(evaluation: Evaluation, splits: Sequence[Split]) -> Floats:
    """Each split's own."""
    return np.exp2([evaluation.measures["bits"].select(split.test).value for split in splits])


def sensitivity(
    train: Trainer, corpus: Corpus, splits: Sequence[Split], rounds: int = 100, seed: int = 0
) -> dict[str, Floats]:
    """The paper's test: in each round, delete one random sign from each test text. Each result is `[folds, rounds]`.

    `sensitivity` is how often the sign is among the candidates under 90% of the posterior, and `with_crossing`
    also admits the candidate that crosses 90%. Every deletion is solved once, and the rounds draw from those.
    """
    _check_splits(corpus, splits)
    check_whole("rounds", rounds, 1)
    if (corpus.codes < 0).any():
        raise InputError(f"{corpus.name} has gaps, and this test deletes signs from whole texts. Clean it first.")
    rng, results = np.random.default_rng(seed), defaultdict(list)
    for split in track(splits, "Sensitivity"):
        test, columns = corpus.select(split.test), defaultdict(list)
        for deletions in delete_each(train(corpus.select(split.train)), test):
            sizes = deletions.sizes_under(0.9)
            columns["set_size"].append(sizes.astype(np.float64))
            for name, size in (("sensitivity", sizes), ("with_crossing", sizes + 1), ("top_1", 1), ("top_5", 5)):
                columns[name].append(deletions.hits(size))  # type: ignore[arg-type]
        picks = test.offsets[:-1] + rng.integers(test.lengths, size=(rounds, len(test)))
        for name, parts in columns.items():
            results[name].append(np.concatenate(parts)[picks].mean(1))
    return {name: np.array(rows) for name, rows in results.items()}
