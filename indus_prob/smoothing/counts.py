"""The trie of a model's n-grams, and their counts in a corpus."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Ints, group_keys


class Trie(NamedTuple):
    """A set of n-grams that holds every prefix and suffix of each, and every symbol as a unigram.

    The layout is that of `Automaton`. Node 0 is the empty context. Arc `a` is an n-gram, and leads to node `a + 1`.
    Arcs are ordered by length, then by context and last symbol.
    """

    sizes: list[int]
    """The number of n-grams of each order."""
    keys: Ints
    """`[arcs]`: `context node * width + last symbol`, rising. No order can overflow it."""
    suffixes: Ints
    """`[arcs]`: the node of each n-gram without its first symbol."""

    @classmethod
    def of_unigrams(cls, width: int) -> "Trie":
        return cls([width], np.arange(width), np.zeros(width, np.int32))

    def with_next_order(self, keys: Ints, suffixes: Ints) -> "Trie":
        """Return a trie that also has these n-grams, which are one symbol longer than its longest."""
        return Trie([*self.sizes, len(keys)], np.append(self.keys, keys), np.append(self.suffixes, suffixes))

    @property
    def width(self) -> int:
        """The number of symbols."""
        return self.sizes[0]

    def arcs(self, order: int) -> slice:
        """Return the arcs of one order. Order 0 is the empty context, which is as if it were arc -1."""
        if order == 0:
            return slice(-1, 0)
        return slice(sum(self.sizes[: order - 1]), sum(self.sizes[:order]))

    def contexts(self, order: int) -> Ints:
        """Return the context of each n-gram of one order, numbered within the order below."""
        first_context = self.arcs(order - 1).start + 1
        return self.keys[self.arcs(order)] // self.width - first_context

    def children(self, nodes: Ints, symbols: Ints) -> Ints:
        """Return the node of each node's n-gram with a symbol added, or -1 where the trie lacks it."""
        keys = nodes.astype(np.int64, copy=False) * self.width + symbols
        arcs = np.searchsorted(self.keys, keys)
        return np.where(self.keys.take(arcs, mode="clip") == keys, arcs + 1, -1)

    def opening(self) -> Bools:
        """Return a mask of the n-grams that begin with the start of a text."""
        opens = np.zeros(len(self.keys), bool)
        context_opens = np.arange(self.width) == self.width - 1
        for order in range(2, len(self.sizes) + 1):
            context_opens = context_opens[self.contexts(order)]
            opens[self.arcs(order)] = context_opens
        return opens

    def pruned(self, kept: Bools) -> tuple["Trie", Bools]:
        """Return the smallest trie that holds the `kept` n-grams, and a mask of the arcs that it has."""
        needed_nodes = np.append(True, kept)
        needed_nodes[: self.width + 1] = True
        needed_arcs = needed_nodes[1:]  # a view, which follows the changes below
        for order in range(len(self.sizes), 1, -1):
            arcs = np.flatnonzero(needed_arcs[self.arcs(order)]) + self.arcs(order).start
            needed_nodes[self.keys[arcs] // self.width] = True
            needed_nodes[self.suffixes[arcs]] = True

        new_nodes = np.cumsum(needed_nodes) - 1
        contexts, symbols = np.divmod(self.keys[needed_arcs], self.width)
        sizes = [int(needed_arcs[self.arcs(order)].sum()) for order in range(1, len(self.sizes) + 1)]
        keys = new_nodes[contexts] * self.width + symbols
        return Trie(sizes, keys, new_nodes[self.suffixes[needed_arcs]]), needed_arcs


class Counted(NamedTuple):
    """The n-grams of a stream, and how often each stands in it."""

    trie: Trie
    counts: Ints
    """`[arcs]`."""
    longest: Ints
    """For each symbol of the stream, the node of the longest n-gram that ends there, or 0 at a gap."""


def count_ngrams(stream: Ints, width: int, order: int) -> Counted:
    """Count the n-grams of a `Lattice.stream`, up to an order. None holds a gap or runs from one text into the next.

    Each pass over the stream extends the n-gram at every position by the symbol after it.
    """
    boundary = width - 1
    symbols = stream.astype(np.int32)
    longest = np.maximum(symbols + 1, 0)
    trie = Trie.of_unigrams(width)
    counts = [np.bincount(longest[1:], minlength=width + 1)[1:]]

    # These are the n-grams that can still grow: the position where each ends, and its node.
    ends = np.flatnonzero(stream[:-1] >= 0)
    contexts = longest[ends]
    for _ in range(order - 1):
        ends += 1
        next_symbols = symbols.take(ends)
        is_written = next_symbols >= 0
        if not is_written.all():
            ends, contexts, next_symbols = ends[is_written], contexts[is_written], next_symbols[is_written]

        # Contexts are numbered within their order, since small keys are faster to group.
        first_new_node = len(trie.keys) + 1
        first_context = first_new_node - trie.sizes[-1]
        small_keys = (contexts - first_context).astype(np.int64) * width + next_symbols
        distinct_keys, places = group_keys(small_keys, trie.sizes[-1] * width)
        counts.append(np.bincount(places, minlength=len(distinct_keys)))
        suffixes = np.empty(len(distinct_keys), np.int32)
        suffixes[places] = longest.take(ends)
        trie = trie.with_next_order(distinct_keys + first_context * width, suffixes)

        nodes = places.astype(np.int32, copy=False) + first_new_node
        longest[ends] = nodes
        can_grow = next_symbols != boundary
        ends, contexts = ends[can_grow], nodes[can_grow]
    return Counted(trie, np.concatenate(counts), longest)


def counts_at(trie: Trie, longest: Ints) -> Ints:
    """Count the n-grams that end at some symbols of a stream, given those symbols' entries of `Counted.longest`."""
    counts = np.bincount(longest, minlength=len(trie.keys) + 1)
    for order in range(len(trie.sizes), 1, -1):
        arcs = trie.arcs(order)
        counts += np.bincount(trie.suffixes[arcs], counts[1:][arcs], len(counts)).astype(np.int64)
    return counts[1:]


def continuation_counts(trie: Trie, counts: Ints) -> Ints:
    """Return Kneser-Ney's counts: below the highest order, the number of different symbols before each n-gram.

    Nothing comes before the start of a text, so n-grams that begin there keep their raw counts. One that is seen only
    after gaps had some symbol before it, and so counts once.
    """
    predecessors = np.bincount(trie.suffixes[counts > 0], minlength=len(counts) + 1)[1:]
    keeps_raw_count = trie.opening()
    keeps_raw_count[trie.arcs(len(trie.sizes))] = True
    return np.where(keeps_raw_count, counts, np.maximum(predecessors, counts > 0))
