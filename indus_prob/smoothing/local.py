"""A fast plan for a `local` smoothing method: one that interpolates, and sees each context's counts by themselves.

To such a method, contexts with the same counts are the same, and so are the n-grams of one context with one count.
Each is given to it once. Then only the symbols that are scored go through the recursion, and those with the same
counts at every order go once. At order 7, that is about a hundredth of the work of smoothing every fold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, group_rows, offsets_of, spans
from indus_prob.errors import InputError
from indus_prob.smoothing.base import Level, Smoothing
from indus_prob.smoothing.counts import Trie
from indus_prob.smoothing.recursion import check_retained, working_tensor

_LEAST_DENOMINATOR = 1e-12
_ROUNDING = 1e-5


@dataclass(frozen=True)
class _MergedLevel(Level):
    """A level in which one row stands for all the n-grams of a context that have the same count."""

    multiplicities: Tensor

    def total(self, values: Tensor) -> Tensor:
        return super().total(values * self.multiplicities)

    def counts_of_counts(self, highest: int) -> list[int]:
        raise TypeError("A smoothing method that uses counts_of_counts sees more than one context, so is not `local`.")


class _Step(NamedTuple):
    """One order of the recursion. Its terms are the distinct probabilities that the scored symbols need there."""

    level: _MergedLevel
    rows: Tensor
    """`[terms]`: each one's row of the level, or one past the last if its n-gram was not seen."""
    contexts: Tensor
    """`[terms]`."""
    lower: Tensor
    """`[terms]`: the place of what each backs off to, among the terms below and then the cells of the base."""
    uses_base: bool

    def to(self, like: Tensor) -> "_Step":
        device = like.device
        level = replace(
            self.level,
            counts=self.level.counts.to(like),
            contexts=self.level.contexts.to(device),
            multiplicities=self.level.multiplicities.to(like),
        )
        return _Step(level, self.rows.to(device), self.contexts.to(device), self.lower.to(device), self.uses_base)


class LocalPlan:
    """Gives the probabilities of some n-grams, `arcs`, each under its own row, `folds`, of the `counts`."""

    def __init__(self, trie: Trie, counts: Ints, base_cells: Ints | None, folds: Ints, arcs: Ints) -> None:
        self.width = trie.width
        self.steps: list[_Step] = []
        self._moved: dict[tuple[torch.device, torch.dtype], tuple[list[_Step], Tensor]] = {}
        terms = np.zeros(len(arcs), np.int64)  # below the unigrams is one term, the even distribution
        places = np.zeros(len(arcs), np.int64)
        terms_below, terms_before = 1, 0
        for order, (symbols, suffixes) in enumerate(_suffixes_by_order(trie, arcs), 1):
            level, rows, contexts = _merge_level(trie, counts, order, folds[symbols], suffixes)
            lower = terms[symbols]
            if base_cells is not None:
                lower = np.where(base_cells[suffixes] < 0, lower, terms_below + base_cells[suffixes])
            examples, terms[symbols] = group_rows(np.column_stack([rows, contexts, lower]))
            of_terms = torch.from_numpy(np.stack([rows, contexts, lower])[:, examples])
            uses_base = bool((lower >= terms_below).any())
            self.steps.append(_Step(level, of_terms[0], of_terms[1], of_terms[2], uses_base))
            places[symbols] = terms_before + terms[symbols]
            terms_below = len(examples)
            terms_before += len(examples)
        self.places = torch.from_numpy(places)
        """Each n-gram's place among the terms of all orders."""

    def probabilities(self, smoothing: Smoothing, base: Tensor | None, validate: bool) -> Tensor:
        """Run the recursion, on the device of the method's tensors."""
        like = working_tensor(smoothing, base)
        key = (like.device, like.dtype)
        if key not in self._moved:
            self._moved[key] = [step.to(like) for step in self.steps], self.places.to(like.device)
        steps, places = self._moved[key]

        below = like.new_full((1,), 1 / self.width)
        terms = []
        for level, rows, contexts, lower, uses_base in steps:
            retained, denominators, _ = smoothing(level)
            if validate:
                _check_discounts(smoothing, level, retained, denominators)
            denominators = denominators.clamp(min=_LEAST_DENOMINATOR)
            from_counts = torch.cat([retained / denominators.index_select(0, level.contexts), like.new_zeros(1)])
            borrowed = (1 - level.total(retained) / denominators).clamp(min=0)
            if uses_base and base is not None:
                below = torch.cat([below, base])
            below = from_counts.index_select(0, rows) + borrowed.index_select(0, contexts) * below.index_select(
                0, lower
            )
            terms.append(below)
        return torch.cat(terms).index_select(0, places)


def _check_discounts(smoothing: Smoothing, level: Level, retained: Tensor, denominators: Tensor) -> None:
    check_retained(smoothing, retained)
    if (level.total(retained) > denominators * (1 + _ROUNDING)).any():
        raise InputError(
            f"{type(smoothing).__name__} gives the seen n-grams of a context more than all its probability. Keep each "
            "discount between 0 and its count, and the strength at 0 or more."
        )


def _suffixes_by_order(trie: Trie, arcs: Ints) -> Sequence[tuple[Ints, Ints]]:
    """Return for each order which of the n-grams are that long or longer, and the arcs of their suffixes there."""
    suffixes = arcs.astype(np.int64)
    by_order = []
    for order in range(len(trie.sizes), 0, -1):
        long_enough = np.flatnonzero(suffixes >= trie.arcs(order).start)
        by_order.append((long_enough, suffixes[long_enough]))
        suffixes[long_enough] = trie.suffixes[suffixes[long_enough]] - 1
    return by_order[::-1]


def _merge_level(trie: Trie, counts: Ints, order: int, folds: Ints, arcs: Ints) -> tuple[_MergedLevel, Ints, Ints]:
    """Make the level that some n-grams of one order need. Return it with each one's row and context there."""
    of_order = trie.arcs(order)
    counts, arcs = counts[:, of_order], arcs - of_order.start
    context_of_arc = trie.contexts(order)
    first_arcs = offsets_of(np.bincount(context_of_arc))
    firsts, lasts = first_arcs[context_of_arc[arcs]], first_arcs[context_of_arc[arcs] + 1]

    # A context is known by a sum of random codes for its counts, in 64 bits. The count 0 adds nothing.
    bound = int(counts.max(initial=0)) + 1
    codes = np.random.Generator(np.random.PCG64(0)).integers(2**64, size=bound, dtype=np.uint64)
    codes[0] = 0
    running_sums = np.pad(codes[counts].cumsum(1), ((0, 0), (1, 0)))
    _, examples, contexts = np.unique(
        running_sums[folds, lasts] - running_sums[folds, firsts], return_index=True, return_inverse=True
    )

    sizes = (lasts - firsts)[examples]
    example_counts = counts[np.repeat(folds[examples], sizes), spans(firsts[examples], sizes)]
    keys = np.repeat(np.arange(len(examples)), sizes) * bound + example_counts
    keys, multiplicities = np.unique(keys[example_counts > 0], return_counts=True)
    row_contexts, row_counts = map(torch.from_numpy, np.divmod(keys, bound))
    level = _MergedLevel(order, row_counts, row_contexts, len(examples), trie.width, torch.from_numpy(multiplicities))

    wanted_counts = counts[folds, arcs]
    rows = np.where(wanted_counts > 0, np.searchsorted(keys, contexts * bound + wanted_counts), len(keys))
    return level, rows, contexts
