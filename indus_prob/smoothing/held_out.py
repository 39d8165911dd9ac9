"""The cross-validated likelihood of a smoothing method: each text is scored by counts that leave out its fold.

Counts that are also the data would drive every discount to 0. So the counted texts are dealt into folds, and all the
folds' models are smoothed at once. What depends on the texts alone is worked out once, as a plan. A step of inference
then costs one pass of `recursion.smooth`, or far less for a `local` method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, offsets_of
from indus_prob.inference.lattice import Lattice
from indus_prob.smoothing.base import Smoothing
from indus_prob.smoothing.base_chain import base_cells
from indus_prob.smoothing.counts import Trie, continuation_counts, count_ngrams, counts_at
from indus_prob.smoothing.local import LocalPlan
from indus_prob.smoothing.recursion import orders_of, smooth


class Method(NamedTuple):
    """All that a plan needs to know of a model, beside its texts."""

    order: int
    folds: int
    base_order: int | None
    continuation: bool
    is_local: bool

    @classmethod
    def of(cls, smoothing: Smoothing, order: int, folds: int, base_order: int | None) -> "Method":
        is_local = smoothing.local and smoothing.interpolated and not smoothing.reserves_mass
        return cls(order, folds, base_order, smoothing.continuation, is_local)


class _FullPlan:
    """Smooths every n-gram of every fold, which serves any method."""

    def __init__(self, trie: Trie, counts: Ints, cells: Ints | None, folds: Ints, arcs: Ints) -> None:
        self.orders = list(orders_of(trie, counts, trie.width, base_cells=cells))
        self.scored = np.ones(trie.width, bool)
        self.places = torch.from_numpy(folds * len(trie.keys) + arcs)

    def probabilities(self, smoothing: Smoothing, base: Tensor | None, validate: bool) -> Tensor:
        smoothed = smooth(self.orders, smoothing, self.scored, base)
        return smoothed.probabilities.view(-1).index_select(0, self.places)


class HeldOutPlan:
    """A plan for scoring some texts, each without its fold of the `counted` ones.

    A symbol is scored if it and its whole context are legible. So a damaged text has a partial likelihood, of which
    every term is one of the model's own conditional probabilities.
    """

    def __init__(self, counted: Lattice, scored: Lattice, method: Method) -> None:
        folds = min(method.folds, max(len(counted), 1))
        both = Lattice.joined([counted, scored])
        trie, _, longest = count_ngrams(both.stream(), counted.boundary + 1, method.order)
        nodes = longest[1:]
        texts = np.repeat(np.arange(len(both)), both.lengths + 1)
        symbol_folds = np.concatenate(deal_folds(counted, scored, folds))[texts]

        is_counted = texts < len(counted)
        counts = np.stack([counts_at(trie, nodes[is_counted & (symbol_folds != fold)]) for fold in range(folds)])
        if method.continuation:
            counts = np.stack([continuation_counts(trie, of_fold) for of_fold in counts])

        has_whole_context = trie.opening()
        has_whole_context[trie.arcs(method.order)] = True
        is_scored = ~is_counted & (nodes > 0) & has_whole_context[nodes - 1]
        cells = None if method.base_order is None else base_cells(trie, method.base_order)
        plan = LocalPlan if method.is_local else _FullPlan
        self.symbols = plan(trie, counts, cells, symbol_folds[is_scored], nodes[is_scored] - 1)
        self.symbol_texts = torch.from_numpy(texts[is_scored] - len(counted))
        self.text_count = len(scored)

    def log_probs(self, smoothing: Smoothing, base: Tensor | None, validate: bool) -> Tensor:
        """Return each scored text's held-out log probability. `base` has the probabilities of the base's cells."""
        log_probs = self.symbols.probabilities(smoothing, base, validate).log()
        self.symbol_texts = self.symbol_texts.to(log_probs.device)
        return log_probs.new_zeros(self.text_count).index_add_(0, self.symbol_texts, log_probs)


def deal_folds(counted: Lattice, scored: Lattice, folds: int) -> tuple[Ints, Ints]:
    """Return the fold of each counted text, and of each scored one.

    The counted texts are sorted by their legible signs and dealt out in turn, so their order does not matter. The k-th
    scored copy of a text takes the fold of its k-th counted copy. So a text is left out of the counts however those
    were selected or cleaned.
    """
    both = Lattice.joined([counted, scored])
    is_legible = both.codes >= 0
    legible = replace(both, codes=both.codes[is_legible], offsets=offsets_of(is_legible)[both.offsets])
    _, spellings = legible.distinct()
    of_counted, of_scored = spellings[: len(counted)], spellings[len(counted) :]
    first_places = offsets_of(np.bincount(of_counted, minlength=len(both)))

    def deal(texts: Ints) -> Ints:
        in_order = np.argsort(texts, kind="stable")
        copy_numbers = np.empty(len(texts), np.int64)
        copy_numbers[in_order] = np.arange(len(texts)) - np.searchsorted(texts[in_order], texts[in_order])
        return (first_places[texts] + copy_numbers) % folds

    return deal(of_counted), deal(of_scored)
