"""Backing off in the end to a dense Markov chain, in the place of the even distribution.

A base of order `m` stands where the counts of order `m - 1` would: the n-grams of order `m` back off to it, and so do
the shorter ones that begin a text. Its cells are numbered as those of a `[symbols] * m` table.
"""

import numpy as np

from indus_prob.arrays import Ints, offsets_of
from indus_prob.inference.lattice import Lattice
from indus_prob.smoothing.counts import Trie


def base_cells(trie: Trie, base_order: int) -> Ints:
    """Return the cell of the base that each n-gram backs off to, or -1 if it backs off to its suffix."""
    cells = np.full(len(trie.keys), -1)
    size = trie.width**base_order
    opens_a_text = trie.opening()
    of_contexts = np.array([size - 1])  # before a text's start, every symbol is the boundary
    for order in range(1, base_order + 1):
        arcs = trie.arcs(order)
        of_contexts = (of_contexts[trie.contexts(order)] * trie.width + trie.keys[arcs] % trie.width) % size
        cells[arcs] = np.where(opens_a_text[arcs] | (order == base_order), of_contexts, -1)
    return cells


def texts_with_every_ngram(signs: int, order: int) -> Lattice:
    """Return texts in which every n-gram of an order stands, so that a trie of them has an arc for each cell."""
    grids = [np.indices([signs] * length).reshape(length, signs**length).T for length in range(order + 1)]
    lengths = np.concatenate([np.full(len(grid), grid.shape[1]) for grid in grids])
    return Lattice(np.concatenate([grid.ravel() for grid in grids]), offsets_of(lengths), signs)
