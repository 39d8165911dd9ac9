"""The trie of a model's n-grams, and their counts in a corpus."""

from functools import partial
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Ints, batches, opens_run, sort_keys
from indus_prob.threads import map_in_threads

_PART_OCCURRENCES = 2**16
_THREADS = 2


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


class _Occurrences(NamedTuple):
    """Where some n-grams of one order stand in a stream, sorted by n-gram."""

    nodes: Ints
    ends: Ints
    """The position of each one's last symbol."""
    next_symbols: Ints


class _Extended(NamedTuple):
    """The distinct n-grams that are one symbol longer than some others, as in `Trie`, and where they stand."""

    keys: Ints
    counts: Ints
    suffixes: Ints
    places: Ints
    """For each occurrence, its n-gram's place in `keys`."""
    ends: Ints
    next_symbols: Ints
    """The symbol after each occurrence, or -1 if a gap or the text's end stops it."""

    def growing(self, nodes: Ints) -> _Occurrences:
        """Return the occurrences that can be extended again, given the node of each."""
        rows = np.flatnonzero(self.next_symbols >= 0)
        return _Occurrences(nodes.take(rows), self.ends.take(rows), self.next_symbols.take(rows))


def count_ngrams(stream: Ints, width: int, order: int) -> Counted:
    """Count the n-grams of a `Lattice.stream`, up to an order. None holds a gap or runs from one text into the next.

    Each pass extends every occurrence of an n-gram by the symbol after it. N-grams that begin differently never meet,
    so they are counted in parts that fit the processor's cache.
    """
    symbols = np.full(len(stream) + 1, -1, np.min_scalar_type(-width - 1))  # with a gap after the last
    np.maximum(stream, -1, out=symbols[:-1], casting="unsafe")
    longest = np.add(symbols[:-1], 1, dtype=np.int32)
    sizes = [width]
    keys: list[Ints] = [np.arange(width)]
    suffixes: list[Ints] = [np.zeros(width, np.int32)]
    counts: list[Ints] = [np.bincount(longest[1:], minlength=width + 1)[1:]]

    extend = partial(_extend, symbols=symbols, width=width, longest=longest)
    parts = _unigram_occurrences(symbols, width) if order > 1 else []
    for length in range(2, order + 1):
        sizes.append(0)
        longer_parts = []
        for extended in map_in_threads(extend, parts, _THREADS):
            nodes = extended.places + (1 + sum(sizes))
            longest[extended.ends] = nodes
            sizes[-1] += len(extended.keys)
            keys.append(extended.keys)
            suffixes.append(extended.suffixes)
            counts.append(extended.counts)
            if length < order:
                longer_parts.append(extended.growing(nodes))
        parts = [part for part in longer_parts if len(part.nodes)]
    return Counted(Trie(sizes, np.concatenate(keys), np.concatenate(suffixes)), np.concatenate(counts), longest)


def _unigram_occurrences(symbols: Ints, width: int) -> list[_Occurrences]:
    """List the symbols that have a written one after them, in parts that keep equal symbols together."""
    is_followed = (symbols[:-1] >= 0) & (symbols[1:] >= 0)
    firsts, positions = sort_keys(np.where(is_followed, symbols[:-1], width), width + 1)  # the others sort last
    offsets = np.unique(np.searchsorted(firsts, np.arange(width + 1)))
    parts = []
    for first, last in batches(offsets, _PART_OCCURRENCES):
        rows = slice(offsets[first], offsets[last])
        parts.append(
            _Occurrences(firsts[rows].astype(np.int32) + 1, positions[rows], symbols[1:].take(positions[rows]))
        )
    return parts


def _extend(part: _Occurrences, symbols: Ints, width: int, longest: Ints) -> _Extended:
    """Extend each occurrence by one symbol. Of `longest`, this reads only positions that no other part reaches."""
    lowest, highest = int(part.nodes[0]), int(part.nodes[-1])
    small_keys = (part.nodes - lowest) * np.int64(width) + part.next_symbols
    small_keys, order = sort_keys(small_keys, (highest - lowest + 1) * width)
    ends = part.ends.take(order) + 1
    ends_text = part.next_symbols.take(order) == width - 1
    is_first = opens_run(small_keys)
    firsts = np.flatnonzero(is_first)
    return _Extended(
        keys=small_keys.take(firsts) + lowest * width,
        counts=np.diff(firsts, append=len(ends)),
        suffixes=longest.take(ends.take(firsts)),
        places=np.cumsum(is_first, dtype=np.int32) - 1,
        ends=ends,
        next_symbols=np.where(ends_text, -1, symbols[1:].take(ends)),
    )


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
