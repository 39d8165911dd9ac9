"""The n-grams of a corpus, as a trie in the layout of `Automaton`."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Ints, group_keys, offsets_of


class Trie(NamedTuple):
    """Arc `a` is an n-gram and leads to node `a + 1`; node 0 is the empty context."""

    sizes: list[int]
    """The number of n-grams of each order."""
    keys: Ints
    """`context node * width + last symbol`, rising. No order can overflow it."""
    suffixes: Ints
    """The node of each n-gram without its first symbol."""

    @property
    def width(self) -> int:
        """The number of symbols, each of which is a unigram."""
        return self.sizes[0]

    def arcs(self, order: int) -> slice:
        """The n-grams of one order. Order 0 is the empty context, which is as if it were arc -1."""
        return slice(sum(self.sizes[: order - 1]), sum(self.sizes[:order])) if order else slice(-1, 0)

    def contexts(self, order: int) -> Ints:
        """The context of each n-gram of one order, numbered within the order below."""
        return self.keys[self.arcs(order)] // self.width - (self.arcs(order - 1).start + 1)

    def opening(self) -> Bools:
        """Which n-grams begin with the start of a text."""
        opens = np.zeros(len(self.keys), bool)
        for order in range(2, len(self.sizes) + 1):
            contexts = self.contexts(order)
            opens[self.arcs(order)] = opens[self.arcs(order - 1)][contexts] if order > 2 else contexts == self.width - 1
        return opens

    def pruned(self, kept: Bools) -> tuple["Trie", Bools]:
        """The smallest trie that holds the kept n-grams and all unigrams, and which arcs those are."""
        needed = np.append(True, kept)
        needed[: self.width + 1] = True
        for order in range(len(self.sizes), 1, -1):
            arcs = np.flatnonzero(needed[1:][self.arcs(order)]) + self.arcs(order).start
            needed[self.keys[arcs] // self.width] = needed[self.suffixes[arcs]] = True
        nodes, needed = np.cumsum(needed) - 1, needed[1:]
        contexts, symbols = np.divmod(self.keys[needed], self.width)
        sizes = [int(needed[self.arcs(order)].sum()) for order in range(1, len(self.sizes) + 1)]
        return Trie(sizes, nodes[contexts] * self.width + symbols, nodes[self.suffixes[needed]]), needed


class Counted(NamedTuple):
    """A trie, and how often each of its n-grams stands in a stream."""

    trie: Trie
    counts: Ints
    longest: Ints
    """For each symbol of the stream, the node of the longest n-gram that ends there, or 0 at a gap."""


def count_ngrams(stream: Ints, width: int, order: int) -> Counted:
    """Count a `Lattice.stream`. No n-gram holds a gap or runs from one text into the next."""
    boundary = width - 1
    nodes = np.maximum(stream + 1, 0).astype(np.int32)
    keys: list[Ints] = [np.arange(width)]
    suffixes: list[Ints] = [np.zeros(width, np.int32)]
    counts = [np.bincount(nodes[1:], minlength=width + 1)[1:]]
    ends = np.flatnonzero(stream[:-1] >= 0)
    contexts, symbols = nodes[ends], stream.astype(np.int32)
    for _ in range(order - 1):
        *_, first, last = offsets_of(np.array([1, *map(len, keys)])).tolist()
        ends += 1
        following = symbols.take(ends)
        if not (legible := following >= 0).all():
            ends, contexts, following = ends[legible], contexts[legible], following[legible]
        local = (contexts - first).astype(np.int64) * width + following
        distinct, places = group_keys(local, (last - first) * width)
        keys.append(distinct + first * width)
        counts.append(np.bincount(places, minlength=len(distinct)))
        suffixes.append(np.empty(len(distinct), np.int32))
        suffixes[-1][places] = nodes.take(ends)
        nodes[ends] = contexts = places.astype(np.int32, copy=False) + last
        ends, contexts = ends[going := following != boundary], contexts[going]
    trie = Trie(list(map(len, keys)), np.concatenate(keys), np.concatenate(suffixes))
    return Counted(trie, np.concatenate(counts), nodes)


def continuation_counts(trie: Trie, counts: Ints) -> Ints:
    """Kneser-Ney's counts: below the highest order, the number of different symbols that come before.

    Nothing comes before the start of a text, so n-grams that begin there keep their own counts. One that is
    seen only after gaps had some symbol before it, and so counts once.
    """
    preceded = np.bincount(trie.suffixes, minlength=len(counts) + 1)[1:]
    raw = trie.opening()
    raw[trie.arcs(len(trie.sizes))] = True
    return np.where(raw, counts, np.maximum(preceded, counts > 0))
