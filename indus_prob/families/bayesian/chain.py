"""The Bayesian family: its posterior mean as a fast chain, and credible intervals beside it."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import entr, softmax
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError, IntervalWarning, check_whole
from indus_prob.families.bayesian.draws import Franchise, Query
from indus_prob.families.bayesian.posterior import Diagnostic, diagnose, sample_posterior
from indus_prob.families.ngram.chain import Chain
from indus_prob.inference.devices import to_host
from indus_prob.inference.search.proposals import PROPOSALS, propose
from indus_prob.limits import MAX_ORDER
from indus_prob.models.base import generator
from indus_prob.models.credible import TRUSTED_R_HAT, Credible, Interval, central_bounds
from indus_prob.models.results import Restorations
from indus_prob.notes import Caution, cautions
from indus_prob.progress import track
from indus_prob.smoothing.base import Level
from indus_prob.smoothing.counts import Trie, count_ngrams
from indus_prob.smoothing.estimate import back_off, compile_automaton

_KEPT_SEATINGS = 200
_SPARSE = (
    "There are more possible pairs than signs in the texts, so entropy and information are biased by the prior, and "
    "their intervals may not hold the truth. experiment=intervals measures the bias."
)
_MOST_SIGNS_FOR_INFORMATION = 3000


class Information(NamedTuple):
    """Of the signs, and of neighbours inside texts."""

    entropy_bits: Interval
    mutual_information_bits: Interval


class PitmanYor(Chain, Credible, family="bayesian"):
    """A hierarchical Pitman-Yor n-gram. Scores and restorations are exact under its posterior mean."""

    stream: Tensor
    """The training texts, from which the counts are remade."""
    discounts: Tensor
    """`[chains, draws, orders]`, as is `concentrations`."""
    concentrations: Tensor
    tables: Tensor
    """`[kept draws, n-grams]`, for evenly spaced draws."""

    @dataclass(frozen=True)
    class Options:
        order: int = 3
        chains: int = 2
        warmup: int = 50
        draws: int = 150
        seed: int = 0

        def __post_init__(self) -> None:
            check_whole("The order", self.order, 1, MAX_ORDER)
            check_whole("chains", self.chains, 1, 64)
            check_whole("warmup", self.warmup, 0)
            check_whole("draws", self.draws, 4)

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        for name in ("stream", "discounts", "concentrations", "tables"):
            self.register_buffer(name, torch.zeros(0))

    def learn(self, corpus: Corpus) -> None:
        self._learn_stream(encode(corpus, self.signs).stream().clip(-1))

    def _learn_stream(self, stream: Ints) -> None:
        options = self.options
        counted = count_ngrams(stream, len(self.signs) + 1, options.order)
        draws = sample_posterior(counted, options.chains, options.warmup, options.draws, options.seed)
        self.stream = torch.from_numpy(stream).int()
        self.discounts = torch.from_numpy(draws.discounts).float()
        self.concentrations = torch.from_numpy(draws.concentrations).float()
        self.tables = torch.from_numpy(np.concatenate(draws.tables)[self._kept()])
        self._adopt_mean(list(self._franchises()))
        rows = self.diagnostics()
        worst, fewest = max(row.r_hat for row in rows), min(row.effective_draws for row in rows)
        summary = (
            f"R-hat is at most {worst:.2f}, with at least {fewest:.0f} effective draws and {draws.divergences} "
            "divergences."
        )
        if worst <= TRUSTED_R_HAT:
            self.notes.append(summary)
        else:
            self.notes.append(
                Caution(f"the chains have not converged, so raise the options warmup and draws. {summary}")
            )

    def _kept(self) -> Ints:
        total = self.options.chains * self.options.draws
        return np.linspace(0, total - 1, min(total, _KEPT_SEATINGS)).astype(np.int64)

    def _franchises(self) -> Iterator[Franchise]:
        trie, _, longest = count_ngrams(to_host(self.stream), len(self.signs) + 1, self.options.order)
        direct = np.bincount(longest[1:], minlength=len(trie.keys) + 1)[1:]
        parameters = (
            np.concatenate(to_host(v))[self._kept()].astype(np.float64) for v in (self.discounts, self.concentrations)
        )
        for tables, discounts, concentrations in zip(to_host(self.tables), *parameters, strict=True):
            customers = direct + np.bincount(trie.suffixes, tables, len(direct) + 1)[1:].astype(np.int64)
            yield Franchise(trie, customers, tables, discounts, concentrations)

    def _adopt_mean(self, franchises: Sequence[Franchise]) -> None:
        """Seen n-grams get their posterior means, and the rest of each context's mass backs off."""
        trie = franchises[0].trie
        mean = np.mean([_predictive(franchise) for franchise in franchises], 0)
        backoffs = []
        for order in range(2, len(trie.sizes) + 1):
            own, lower = (
                torch.from_numpy(mean[arcs]) for arcs in (trie.arcs(order), trie.suffixes[trie.arcs(order)] - 1)
            )
            level = Level(order, own, torch.from_numpy(trie.contexts(order)), trie.sizes[order - 2], trie.width)
            backoffs.append(back_off(level, own, lower, own > 0)[1].numpy())
        self.adopt(compile_automaton(trie, mean, backoffs, np.zeros(trie.width, bool)))

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """`[chains, draws, orders]`, as ArviZ takes them."""
        return {"discount": to_host(self.discounts), "concentration": to_host(self.concentrations)}

    def diagnostics(self) -> list[Diagnostic]:
        """Each order's discount and concentration, with split R-hat and the effective number of draws."""
        return diagnose(self.discounts, self.concentrations)

    def _draws(self, stream: Ints, franchises: Sequence[Franchise], seed: int) -> Iterator[Floats]:
        query, rng = Query(stream, franchises[0].trie), generator(seed)
        return (query.draw(franchise, rng) for franchise in franchises)

    def transition_intervals(
        self, context: str, level: float = 0.9, *, at_start: bool = False, seed: int = 0
    ) -> dict[str, Interval]:
        """For each sign after a context, and for the end, which is the key `#`."""
        means = self.transitions([context], at_start=at_start)[0].tolist()
        before = [len(self.signs) if at_start else -1, *encode(as_corpus(context, self.signs), self.signs).codes]
        rows = np.array([[-1, *before, symbol] for symbol in range(len(means))])
        draws = [
            row[rows.shape[1] - 2 :: rows.shape[1]] for row in self._draws(rows.ravel(), list(self._franchises()), seed)
        ]
        return dict(zip([*self.signs.signs, "#"], map(Interval, means, *central_bounds(draws, level)), strict=True))

    def restoration_intervals(
        self, restored: Restorations, level: float = 0.9, *, seed: int = 0
    ) -> list[list[Interval]]:
        """For each reading of each text. Where a text has thousands of fillings, its total is importance-sampled."""
        self.check_own(restored)
        lattice, franchises = restored.lattice, list(self._franchises())
        result: list[list[Interval]] = [[] for _ in range(len(restored))]
        # One text at a time, since every draw is kept for every n-gram of its fillings.
        for ways in propose(lattice, lambda: self, max(4 * PROPOSALS, restored.probabilities.shape[1]), tokens=1):
            (text,), found = ways.texts, restored[ways.texts[0]].readings
            patterns, ranks = lattice.select(ways.texts[ways.owners]), np.arange(len(found))
            filled = patterns.with_fills(ways.fills.ravel())
            readings = lattice.spelt(restored.posterior.fills, np.full_like(ranks, text), ranks)
            spelling = defaultdict(list)
            for way, signs in enumerate(np.split(filled.codes, filled.offsets[1:-1])):
                spelling[tuple(signs.tolist())].append(way)
            scores = np.array(
                [filled.text_totals(np.log(row)) for row in self._draws(filled.stream(), franchises, seed)]
            )
            weights = lattice.weights_at(patterns.slot_codes.reshape(ways.fills.shape), ways.fills).sum(1)
            shares = softmax(scores + weights + (0 if ways.boosts is None else ways.boosts), 1)
            for reading, signs in zip(found, np.split(readings.codes, readings.offsets[1:-1]), strict=False):
                low, high = central_bounds(shares[:, spelling[tuple(signs.tolist())]].sum(1), level)
                result[text].append(Interval(reading.probability, low, high))
        return result

    def information(self, level: float = 0.9, *, seed: int = 0) -> Information:
        """Both are properties of pairs, so they come from the posterior of order 2 on the same texts.

        Where most pairs are unseen the result rests on the prior, and can miss the truth by many times its width.
        """
        if len(self.signs) > _MOST_SIGNS_FOR_INFORMATION:
            raise InputError(
                f"Entropy intervals need every pair of signs, so at most {_MOST_SIGNS_FOR_INFORMATION:,} signs."
            )
        if self.options.order != 2:
            pairs = PitmanYor(self.signs, replace(self.options, order=2))
            pairs.seen = self.seen
            pairs._learn_stream(to_host(self.stream))
            for caution in cautions(pairs.notes):
                warnings.warn(f"For order 2, {caution.text}", RuntimeWarning, stacklevel=2)
            return pairs.information(level, seed=seed)
        width, franchises = len(self.signs) + 1, list(self._franchises())
        if len(self.stream) < np.count_nonzero(to_host(self.seen)) ** 2:
            warnings.warn(_SPARSE, IntervalWarning, stacklevel=2)
        stream = np.insert(np.indices((width, width)).reshape(2, -1).T, 0, -1, 1).ravel()
        draws = self._draws(stream, franchises, seed)
        values = np.array(
            [chain_information(next(draws)[1::3].reshape(width, width)) for _ in track(franchises, "Drawing chains")]
        )
        return Information(*map(Interval, values.mean(0).tolist(), *central_bounds(values, level)))


def chain_information(transitions: Floats) -> tuple[float, float]:
    """The entropy of a bigram chain's signs and the mutual information of its neighbours. The boundary is last."""
    inner = transitions[:-1, :-1]
    visits = np.linalg.solve(np.eye(len(inner)) - inner.T, transitions[-1, :-1]).clip(0)
    pairs = visits[:, None] * inner
    signs, both, first, second = (
        entr(w / w.sum()).sum() / np.log(2) for w in (visits, pairs, pairs.sum(1), pairs.sum(0))
    )
    return float(signs), float(first + second - both)


def _predictive(franchise: Franchise) -> Floats:
    """`(n - d t + (θ + d T) · lower) / (θ + N)` for each n-gram."""
    trie: Trie = franchise.trie
    probabilities = np.full(len(trie.keys) + 1, 1 / trie.width)
    for order, (discount, concentration) in enumerate(
        zip(franchise.discounts, franchise.concentrations, strict=True), 1
    ):
        arcs, contexts = trie.arcs(order), trie.contexts(order)
        customers, tables = franchise.customers[arcs], franchise.tables[arcs]
        fresh = (concentration + discount * np.bincount(contexts, tables)[contexts]) * probabilities[
            trie.suffixes[arcs]
        ]
        probabilities[1:][arcs] = (customers - discount * tables + fresh) / (
            concentration + np.bincount(contexts, customers)[contexts]
        )
    return probabilities[1:]
