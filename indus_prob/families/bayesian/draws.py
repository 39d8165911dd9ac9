"""Draws of the transition probabilities themselves, given draws of the seating."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.smoothing.counts import Trie, count_ngrams

_MOST_PIECES = 20
_TINY = 1e-300


class Franchise(NamedTuple):
    """One draw of the seating and of the parameters."""

    trie: Trie
    customers: Ints
    tables: Ints
    discounts: Floats
    concentrations: Floats


class Query:
    """The n-grams of a stream, whose probabilities are to be drawn jointly."""

    def __init__(self, stream: Ints, trie: Trie) -> None:
        self.asked, _, self.longest = count_ngrams(stream, trie.width, len(trie.sizes))
        # Each asked node's node in the model, or -1.
        self.nodes = np.zeros(len(self.asked.keys) + 1, np.int64)
        for order in range(1, len(trie.sizes) + 1):
            contexts, symbols = np.divmod(self.asked.keys[self.asked.arcs(order)], trie.width)
            keys = self.nodes[contexts] * trie.width + symbols
            places = np.searchsorted(trie.keys, keys).clip(max=len(trie.keys) - 1)
            self.nodes[1:][self.asked.arcs(order)] = np.where(trie.keys[places] == keys, places + 1, -1)

    def draw(self, franchise: Franchise, rng: np.random.Generator) -> Floats:
        """The probability of each symbol of the stream after its first.

        A context's distribution is drawn over the symbols asked for and one cell for all the others.
        """
        trie, asked = franchise.trie, self.asked
        probabilities = np.full(len(self.nodes), 1 / trie.width)
        counts = np.stack([franchise.customers, franchise.tables])
        own = np.pad(counts, ((0, 0), (1, 1)))[:, self.nodes]
        whole = np.stack([np.bincount(trie.keys // trie.width, row, len(trie.keys) + 2) for row in counts])
        for order, discount in enumerate(franchise.discounts.tolist(), 1):
            arcs = asked.arcs(order)
            used, contexts = np.unique(asked.keys[arcs] // trie.width, return_inverse=True)
            customers, tables = whole[:, self.nodes[used]]
            seated = own[0, 1:][arcs] - discount * own[1, 1:][arcs]
            base = probabilities[asked.suffixes[arcs]]
            seated = np.append(seated, customers - discount * tables - np.bincount(contexts, seated)).clip(0)
            base = np.append(base, 1 - np.bincount(contexts, base)).clip(0)
            cells = np.append(contexts, np.arange(len(used)))
            times = rng.gamma(franchise.concentrations[order - 1] / discount + tables)
            weights = rng.gamma(seated) + tilted_stable(times[cells] * base, discount, rng) + _TINY * base
            probabilities[1:][arcs] = (weights / np.bincount(cells, weights)[cells])[: len(contexts)]
        return probabilities[self.longest[1:]].clip(_TINY)


def tilted_stable(times: Floats, index: float, rng: np.random.Generator) -> Floats:
    """Draws with the Laplace transform `exp(-time · ((1 + s)^index - 1))`.

    Normalised, with `time = Gamma(θ / index) · base`, they are a Pitman-Yor draw (Pitman and Yor 1997, proposition 21).
    Each unit of time is one exact draw by rejection from Kanter's stable variable. Past 20 units the sum is
    near normal, and a shifted gamma with its first three cumulants stands in.
    """
    pieces = np.ceil(times * (times <= _MOST_PIECES)).astype(np.int64)
    owners = np.repeat(np.arange(len(times)), pieces)
    logs, values, pending = (np.log(times[owners] / pieces[owners]), np.empty(len(owners)), np.arange(len(owners)))
    while len(pending):
        angle = np.pi * rng.uniform(1e-12, 1, len(pending))
        spread = np.log(np.sin((1 - index) * angle) / rng.exponential(size=len(pending)))
        exponent = (logs[pending] - np.log(np.sin(angle)) + (1 - index) * spread) / index
        values[pending] = np.sin(index * angle) * np.exp(exponent.clip(max=700))
        pending = pending[values[pending] > rng.exponential(size=len(pending))]
    result = np.bincount(owners, values, len(times)).astype(np.float64)
    long, scale = times > _MOST_PIECES, 1 - index / 2
    result[long] = times[long] * index**2 / (2 - index) + rng.gamma(times[long] * index * (1 - index) / scale**2, scale)
    return result
