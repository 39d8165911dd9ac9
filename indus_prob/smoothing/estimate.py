"""From counts and a smoothing method to the automaton that inference runs on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.smoothing.base import Level, Smoothing
from indus_prob.smoothing.counts import Trie, continuation_counts
from indus_prob.smoothing.recursion import back_off, orders_of, smooth


class Estimated(NamedTuple):
    """An automaton, and what its user should know."""

    automaton: Automaton
    notes: list[str]


@torch.no_grad()
def estimate(trie: Trie, counts: Ints, smoothing: Smoothing, min_counts: Sequence[int], skipped: Bools) -> Estimated:
    """Smooth the counts of a trie's n-grams.

    `min_counts[n - 1]` is the least count at which an n-gram is kept, and its last value serves for higher orders.
    The `skipped` symbols get no probability, and are passed over where a text holds them.
    """
    if smoothing.continuation:
        counts = continuation_counts(trie, counts)
    orders = orders_of(trie, counts, int((~skipped).sum()), min_counts)
    probabilities, backoffs, kept, notes = smooth(orders, smoothing, ~skipped)
    weights = [of_order.numpy() for of_order in backoffs]
    return Estimated(compile_automaton(trie, probabilities.numpy(), weights, skipped, kept.numpy()), notes)


def automaton_of(trie: Trie, probabilities: Floats) -> Automaton:
    """Make the automaton in which each n-gram has this probability, and the rest of each context's mass backs off."""
    backoffs = []
    for order in range(2, len(trie.sizes) + 1):
        arcs = trie.arcs(order)
        seen, lower = torch.from_numpy(probabilities[arcs]), torch.from_numpy(probabilities[trie.suffixes[arcs] - 1])
        level = Level(order, seen, torch.from_numpy(trie.contexts(order)), trie.sizes[order - 2], trie.width)
        _, weights = back_off(level, seen, lower, torch.ones_like(seen, dtype=torch.bool))
        backoffs.append(weights.numpy())
    return compile_automaton(trie, probabilities, backoffs, np.zeros(trie.width, bool))


def compile_automaton(
    trie: Trie, probabilities: Floats, backoffs: Sequence[Floats], skipped: Bools, kept: Bools | None = None
) -> Automaton:
    """Take logarithms, and drop the n-grams not `kept`. `backoffs` has an array for each order but the last."""
    weights = np.concatenate([np.ones(1), *(backoffs or [np.ones(trie.width)])])
    if kept is not None and not kept[trie.width :].all():
        trie, needed = trie.pruned(kept)
        probabilities = probabilities[needed]
        weights = weights[np.append(True, needed)[: len(weights)]]
    return Automaton(
        trie.sizes,
        torch.from_numpy(trie.keys),
        torch.from_numpy(trie.suffixes.astype(np.int32, copy=False)),
        torch.from_numpy(probabilities).log().float(),
        torch.from_numpy(weights).log().float(),
        torch.from_numpy(skipped),
    )
