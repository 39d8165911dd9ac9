"""The `bayesian` family: an n-gram model at its posterior mean, with credible intervals beside it."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError, IntervalWarning, check_whole
from indus_prob.families.bayesian.franchise import Franchise, posterior_mean
from indus_prob.families.bayesian.information import Information, bigram_information
from indus_prob.families.bayesian.posterior import Diagnostic, convergence_note, diagnose, sample_posterior
from indus_prob.families.bayesian.transitions import draw_transitions
from indus_prob.families.ngram.chain import Chain
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.search.proposals import PROPOSALS, Fillings, propose
from indus_prob.limits import MAX_ORDER
from indus_prob.models.credible import Interval, central_bounds, check_restored_by
from indus_prob.models.results import Restorations
from indus_prob.notes import cautions
from indus_prob.progress import track
from indus_prob.smoothing.counts import count_ngrams

_GAP = -1
"""In a stream, a symbol that no n-gram crosses."""
_MOST_STORED_SEATINGS = 200
_MOST_SIGNS_FOR_INFORMATION = 3000
_SPARSE_PAIRS = (
    "There are more possible pairs than signs in the texts, so entropy and information are biased by the prior, and "
    "their intervals may not hold the truth. experiment=intervals measures the bias."
)


class HierarchicalPitmanYor(Chain, family="bayesian"):
    """The hierarchical Pitman-Yor n-gram model (Teh 2006).

    Each context's distribution is a Pitman-Yor draw, whose base distribution is that of the context's suffix. The
    posterior is sampled by NUTS within Gibbs. Scores and restorations are exact under its mean, and credible intervals
    come from up to 200 of its draws.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b c"] * 9, "bayesian", order=2, chains=1, warmup=0, draws=4)
        >>> model.restore("a ? c")[0].readings[0].signs
        ['a', 'b', 'c']
    """

    stream: Tensor
    """The training texts, from which the n-grams are counted again."""
    discounts: Tensor
    """`[chains, draws, orders]`, as is `concentrations`."""
    concentrations: Tensor
    tables: Tensor
    """`[stored draws, n-grams]`: how many tables serve each n-gram, in evenly spaced draws."""

    @dataclass(frozen=True)
    class Options:
        """The options of the `bayesian` family."""

        order: int = 3
        """The length of the n-grams: each sign depends on the `order - 1` before it."""
        chains: int = 2
        """The number of MCMC chains. R-hat measures how well they agree."""
        warmup: int = 50
        """The steps of each chain that tune the sampler, and are thrown away."""
        draws: int = 150
        """The steps of each chain after its warm-up. Intervals that you will publish need about 600."""
        seed: int = 0
        """Fixes the chains' starting points and their steps."""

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
        self._learn_stream(encode(corpus, self.signs).stream().clip(_GAP))

    def _learn_stream(self, stream: Ints) -> None:
        options = self.options
        counted = count_ngrams(stream, len(self.signs) + 1, options.order)
        draws = sample_posterior(counted, options.chains, options.warmup, options.draws, options.seed)
        self.stream = torch.from_numpy(stream).int().to(self.device)
        self.discounts = torch.from_numpy(draws.discounts).float().to(self.device)
        self.concentrations = torch.from_numpy(draws.concentrations).float().to(self.device)
        self.tables = torch.from_numpy(self._thinned(draws.tables)).to(self.device)
        self.adopt(posterior_mean(self._franchises()))
        self.notes.append(convergence_note(self.diagnostics(), draws.divergences))

    @staticmethod
    def _thinned(values: np.ndarray) -> np.ndarray:
        """Join the chains of `[chains, draws, ...]`, and take the evenly spaced draws whose seating is stored."""
        joined = np.concatenate(values)
        return joined[np.linspace(0, len(joined) - 1, min(len(joined), _MOST_STORED_SEATINGS)).astype(np.int64)]

    def _franchises(self) -> list[Franchise]:
        """Rebuild the stored draws. A dish's customers come from the texts, and from the tables of the order above."""
        counted = count_ngrams(to_host(self.stream), len(self.signs) + 1, self.options.order)
        trie = counted.trie
        nodes = len(trie.keys) + 1
        from_texts = np.bincount(counted.longest[1:], minlength=nodes)[1:]
        discounts = self._thinned(to_host(self.discounts)).astype(np.float64)
        concentrations = self._thinned(to_host(self.concentrations)).astype(np.float64)
        franchises = []
        for draw, tables in enumerate(to_host(self.tables)):
            from_tables = np.bincount(trie.suffixes, tables, nodes)[1:]
            customers = (from_texts + from_tables).astype(np.int32)
            franchises.append(Franchise(trie, customers, tables, discounts[draw], concentrations[draw]))
        return franchises

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The posterior draws of `discount` and `concentration`, each `[chains, draws, orders]`, as ArviZ takes them.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b c"] * 9, "bayesian", order=2, chains=1, warmup=0, draws=4)
            >>> model.draws["discount"].shape
            (1, 4, 2)
        """
        return {"discount": to_host(self.discounts), "concentration": to_host(self.concentrations)}

    def diagnostics(self) -> list[Diagnostic]:
        """Summarise the posterior of each order's discount and concentration, and how well the chains have mixed.

        Returns:
            A row for each parameter and order, with its `mean`, its central 90% from `low` to `high`, its split
            `r_hat`, which should be at most 1.1, and its `effective_draws`.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b c"] * 9, "bayesian", order=2, chains=1, warmup=0, draws=4)
            >>> [(row.parameter, row.order) for row in model.diagnostics()]
            [('discount', 1), ('discount', 2), ('concentration', 1), ('concentration', 2)]
        """
        return diagnose(self.discounts, self.concentrations)

    def transition_intervals(
        self, context: str, level: float = 0.9, *, at_start: bool = False, seed: int = 0
    ) -> dict[str, Interval]:
        """Give a credible interval for the probability of each sign after a context.

        Args:
            context: The signs that come before, such as `"267 99"`, with no gap.
            level: The posterior mass of the central interval.
            at_start: Whether the context is the whole beginning of a text.
            seed: Fixes the draws of the probabilities.

        Returns:
            The `mean`, `low` and `high` of each sign, and of the end of the text, whose key is `#`.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b c"] * 9, "bayesian", order=2, chains=1, warmup=0, draws=4)
            >>> intervals = model.transition_intervals("a")
            >>> intervals["b"].mean > intervals["#"].mean
            True
        """
        means = self.transitions([context], at_start=at_start)[0].tolist()
        opening = len(self.signs) if at_start else _GAP
        codes = encode(as_corpus(context, self.signs), self.signs).codes
        ngrams = np.array([[opening, *codes, symbol] for symbol in range(len(means))])
        lows, highs = central_bounds(list(_draw_last_symbols(ngrams, self._franchises(), seed)), level)
        return dict(zip([*self.signs.signs, "#"], map(Interval, means, lows, highs), strict=True))

    def restoration_intervals(
        self, restored: Restorations, level: float = 0.9, *, seed: int = 0
    ) -> list[list[Interval]]:
        """Give a credible interval for the probability of each restored reading.

        Where a text has thousands of fillings, their total is estimated by importance sampling.

        Args:
            restored: The whole result of this model's `restore`.
            level: The posterior mass of the central interval.
            seed: Fixes the draws of the probabilities.

        Returns:
            For each text, the `mean`, `low` and `high` of each reading. The mean is the reading's `probability`.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b c"] * 9, "bayesian", order=2, chains=1, warmup=0, draws=4)
            >>> best, second = model.restoration_intervals(model.restore("a ? c", top=2))[0]
            >>> best.mean > second.mean and best.low <= best.high
            True
        """
        check_restored_by(self, restored)
        lattice = restored.lattice
        franchises = self._franchises()
        proposals = max(4 * PROPOSALS, restored.probabilities.shape[1])
        intervals: list[list[Interval]] = [[] for _ in range(len(restored))]
        # One text at a time, since every draw is kept for every n-gram of its fillings.
        for fillings in propose(lattice, lambda: self, proposals, tokens=1):
            (text,) = fillings.texts
            filled, posteriors = _draw_filling_posteriors(lattice, fillings, franchises, seed)
            # Two gaps of unknown length can spell one reading in several ways.
            fillings_of = defaultdict(list)
            for filling, signs in enumerate(_sign_tuples(filled)):
                fillings_of[signs].append(filling)

            log_probs = restored.posterior.reading_log_probs[text]
            ranks = np.flatnonzero(log_probs > -np.inf)
            spelt = lattice.spelt(restored.posterior.fills, np.full_like(ranks, text), ranks)
            for mean, signs in zip(np.exp(log_probs[ranks]).tolist(), _sign_tuples(spelt), strict=False):
                low, high = central_bounds(posteriors[:, fillings_of[signs]].sum(1), level)
                intervals[text].append(Interval(mean, low, high))
        return intervals

    def interval_notes(self) -> list[str]:
        """Return nothing: whether the chains have converged is among the model's own notes."""
        return []

    def information(self, level: float = 0.9, *, seed: int = 0) -> Information:
        """Give credible intervals for the entropy of the signs and the mutual information of neighbours.

        Both are properties of pairs, so a model of another order first samples the posterior of order 2 on the same
        texts. Where most pairs are unseen the result rests on the prior, and can miss the truth by many times its
        width. An `IntervalWarning` then says so.

        Args:
            level: The posterior mass of the central interval.
            seed: Fixes the draws of the probabilities.

        Returns:
            `entropy_bits` and `mutual_information_bits`, each with a `mean`, `low` and `high`.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b c"] * 99, "bayesian", order=2, chains=1, warmup=0, draws=4)
            >>> 1.5 < model.information().entropy_bits.mean < 2  # three equally common signs have 1.58 bits
            True
        """
        if len(self.signs) > _MOST_SIGNS_FOR_INFORMATION:
            raise InputError(
                f"Entropy intervals need every pair of signs, so at most {_MOST_SIGNS_FOR_INFORMATION:,} signs."
            )
        if self.options.order != 2:
            bigram = HierarchicalPitmanYor(self.signs, replace(self.options, order=2))
            bigram.seen = self.seen.cpu()
            bigram._learn_stream(to_host(self.stream))
            for caution in cautions(bigram.notes):
                warnings.warn(f"For order 2, {caution.text}", RuntimeWarning, stacklevel=2)
            return bigram.information(level, seed=seed)
        if len(self.stream) < np.count_nonzero(to_host(self.seen)) ** 2:
            warnings.warn(_SPARSE_PAIRS, IntervalWarning, stacklevel=2)

        symbols = len(self.signs) + 1
        all_pairs = np.indices((symbols, symbols)).reshape(2, -1).T
        franchises = self._franchises()
        draws = _draw_last_symbols(all_pairs, franchises, seed)
        values = np.array(
            [bigram_information(next(draws).reshape(symbols, symbols)) for _ in track(franchises, "Drawing bigrams")]
        )
        lows, highs = central_bounds(values, level)
        return Information(*map(Interval, values.mean(0).tolist(), lows, highs))


def _draw_last_symbols(ngrams: Ints, franchises: Sequence[Franchise], seed: int) -> Iterator[Floats]:
    """For each franchise, draw the probability of the last symbol of each row of `ngrams`, given the others."""
    length = ngrams.shape[1]
    stream = np.insert(ngrams, 0, _GAP, 1).ravel()
    return (probabilities[length - 1 :: length + 1] for probabilities in draw_transitions(stream, franchises, seed))


def _draw_filling_posteriors(
    lattice: Lattice, fillings: Fillings, franchises: Sequence[Franchise], seed: int
) -> tuple[Lattice, Floats]:
    """Return the texts that one text's fillings spell, and their posterior in each draw, `[draws, fillings]`."""
    patterns = lattice.select(fillings.texts[fillings.owners])
    filled = patterns.with_fills(fillings.fills.ravel())
    draws = draw_transitions(filled.stream(), franchises, seed)
    log_weights = np.array([filled.text_totals(np.log(probabilities)) for probabilities in draws])
    log_weights += lattice.fill_weights(lattice.slots_of(fillings.texts), fillings.fills).sum(1)
    if fillings.log_importance is not None:
        log_weights += fillings.log_importance
    return filled, softmax(log_weights, 1)


def _sign_tuples(texts: Lattice) -> list[tuple[int, ...]]:
    return [tuple(signs.tolist()) for signs in np.split(texts.codes, texts.offsets[1:-1])]
