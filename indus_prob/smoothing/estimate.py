"""From counts to an automaton. A smoothing method gives the discounts, and one recursion does the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.errors import InputError
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.smoothing.base import Level, Smoothing
from indus_prob.smoothing.counts import Trie, continuation_counts

_LEAST_LEFT = 3e-6
"""A context that leaves less than this for unseen signs leaves none, as in SRILM."""
_ROUNDING = 1e-12


class Estimate(NamedTuple):
    """An automaton, and what its user should know."""

    automaton: Automaton
    notes: list[str]


def estimate(trie: Trie, counts: Ints, smoothing: Smoothing, min_counts: Sequence[int], skipped: Bools) -> Estimate:
    """Smooth order by order, from unigrams up.

    `min_counts[n - 1]` is the least count at which an n-gram is kept; its last value serves for higher orders.
    """
    if smoothing.continuation:
        counts = continuation_counts(trie, counts)
    vocabulary = torch.from_numpy(~skipped).double()
    probabilities = torch.zeros(len(counts), dtype=torch.float64)
    kept = torch.zeros(len(counts), dtype=torch.bool)
    backoffs, notes = [], []
    for order in range(1, len(trie.sizes) + 1):
        arcs, contexts = trie.arcs(order), torch.from_numpy(trie.contexts(order))
        size = trie.sizes[order - 2] if order > 1 else 1
        level = Level(order, torch.from_numpy(counts[arcs]).double(), contexts, size, int(vocabulary.sum()))
        lower = probabilities.take(torch.from_numpy(trie.suffixes[arcs] - 1).long())
        lower = lower if order > 1 else vocabulary / level.symbols
        kept[arcs] = level.counts >= max(min_counts[min(order, len(min_counts)) - 1], 1)
        own, note = _discounted(smoothing, level, lower, kept[arcs])
        notes += [note] if note else []
        if order == 1:
            probabilities[arcs] = _spread(own, vocabulary)
        else:
            probabilities[arcs], weights = back_off(level, own, lower, kept[arcs])
            backoffs.append(weights)
    automaton = compile_automaton(trie, probabilities.numpy(), [b.numpy() for b in backoffs], skipped, kept.numpy())
    return Estimate(automaton, notes)


def _discounted(smoothing: Smoothing, level: Level, lower: Tensor, kept: Tensor) -> tuple[Tensor, str | None]:
    """The probability of each kept n-gram, and 0 for the others."""
    retained, denominators, note = smoothing(level)
    denominators = denominators.clamp(min=_ROUNDING)
    retained = retained * (level.counts > 0)
    if not (retained >= 0).all():
        raise InputError(f"{type(smoothing).__name__} takes more from an n-gram than its count. Discount less.")
    shares = retained * kept
    borrowed = torch.zeros_like(denominators)
    if smoothing.interpolated:
        borrowed = (1 - level.total(retained) / denominators).clamp(min=0)
    if smoothing.reserves_mass:
        # Where nothing is left for unseen signs, first stop interpolating, and then enlarge the denominator.
        own, wanting = level.total(shares), level.types < level.symbols
        if smoothing.interpolated:
            borrowed *= ~(wanting & (own / denominators + borrowed * level.total(lower * kept) > 1 - _LEAST_LEFT))
        wanting |= own > denominators * (1 + _LEAST_LEFT)  # on very few counts, Katz's shares can pass 1
        denominators = denominators + wanting * (own / (1 - _LEAST_LEFT) - denominators).ceil().clamp(min=0)
    probabilities = shares / denominators.take(level.contexts)
    if smoothing.interpolated:
        probabilities += borrowed.take(level.contexts) * lower * kept
    return probabilities, note


def _spread(unigrams: Tensor, vocabulary: Tensor) -> Tensor:
    """What is left goes evenly to the symbols that have nothing, or if there are none to all."""
    left = 1 - unigrams.sum()
    takers = vocabulary * (unigrams == 0)
    takers = takers if takers.any() else vocabulary
    return unigrams + left * takers / takers.sum() if left > _ROUNDING else unigrams


def back_off(level: Level, own: Tensor, lower: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
    """Probabilities and backoff weights under which every context sums to 1.

    A context whose suffix has nothing more to offer is rescaled instead.
    """
    used = level.total(own)
    left, room = 1 - used, 1 - level.total(lower * kept)
    full = room < _ROUNDING
    weights = torch.where(full | (left < _ROUNDING), 0.0, left / room)
    if full.any():
        own = own / torch.where(full, used, 1.0).take(level.contexts)
    return own if kept.all() else torch.where(kept, own, weights.take(level.contexts) * lower), weights


def compile_automaton(
    trie: Trie, probabilities: Floats, backoffs: Sequence[Floats], skipped: Bools, kept: Bools | None = None
) -> Automaton:
    """Take logarithms, and drop the n-grams that were cut off. `backoffs` has an array for each order but the last."""
    weights = np.concatenate([np.ones(1), *(backoffs or [np.ones(trie.width)])])
    if kept is not None and not kept[trie.width :].all():
        trie, needed = trie.pruned(kept)
        probabilities, weights = probabilities[needed], weights[np.append(True, needed)[: len(weights)]]
    return Automaton(
        trie.sizes,
        torch.from_numpy(trie.keys),
        torch.from_numpy(trie.suffixes.astype(np.int32, copy=False)),
        torch.from_numpy(probabilities).log().float(),
        torch.from_numpy(weights).log().float(),
        torch.from_numpy(skipped),
    )
