"""The remembered texts as a prefix tree, so that the model can step from sign to sign."""

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Floats, Ints
from indus_prob.inference.devices import pick, to_device
from indus_prob.inference.lattice import Lattice


class PrefixTree(nn.Module):
    """Distinct, weighted texts, with a node for each prefix of a text and its closing boundary.

    Node 0 is the start of a text, and arc `a` leads to node `a + 1`. One last node stands for every prefix that no
    text has. Unlike a trie of n-grams, this has any depth and holds no suffixes, so nothing can back off in it.
    """

    keys: Tensor
    """`[arcs + 1]`: `node * width + symbol`, rising, and then a sentinel above every key."""
    masses: Tensor
    """`[nodes]`: the log of the summed weight of the texts that have each prefix."""

    def __init__(self, texts: Lattice, weights: Floats, device: torch.device) -> None:
        super().__init__()
        self.width = texts.boundary + 1
        stream = texts.stream()
        starts = _first_positions(texts)
        keys: list[Ints] = []
        masses = [np.array([weights.sum()])]
        node_count = 1

        # Each pass adds the nodes of one depth, and takes every unfinished text one symbol further.
        nodes = np.zeros(len(texts), np.int64)
        unfinished = np.arange(len(texts))
        while len(unfinished):
            symbols = stream[starts[unfinished] + len(keys)]
            new_keys, places = np.unique(nodes[unfinished] * self.width + symbols, return_inverse=True)
            keys.append(new_keys)
            masses.append(np.bincount(places, weights[unfinished]))
            nodes[unfinished] = node_count + places
            node_count += len(new_keys)
            unfinished = unfinished[symbols != texts.boundary]

        self._host_keys = np.concatenate([*keys, [np.iinfo(np.int64).max]])
        self._text_at_node = np.full(node_count + 1, -1)
        self._text_at_node[nodes] = np.arange(len(texts))
        self.register_buffer("keys", to_device(self._host_keys, device), persistent=False)
        self.register_buffer("masses", to_device(np.concatenate([*masses, [0.0]]), device).log(), persistent=False)

    def advance(self, nodes: Tensor, symbols: Tensor) -> Tensor:
        """Return the node after each symbol, or the last node if no text goes on so. The arguments broadcast."""
        keys = nodes * self.width + symbols
        arcs = torch.searchsorted(self.keys, keys)
        return torch.where(pick(self.keys, arcs) == keys, arcs + 1, len(self.keys))

    def find(self, texts: Lattice) -> Ints:
        """Return the number that each intact text has among the tree's texts, or -1 if it is not there."""
        stream = texts.stream()
        numbers = np.full(len(texts), -1)
        unfinished = np.arange(len(texts))
        nodes = np.zeros(len(texts), np.int64)
        positions = _first_positions(texts)
        while len(unfinished):
            symbols = stream[positions]
            keys = nodes * self.width + symbols
            arcs = np.searchsorted(self._host_keys, keys)
            has_arc = self._host_keys[arcs] == keys
            ends_here = has_arc & (symbols == texts.boundary)
            numbers[unfinished[ends_here]] = self._text_at_node[arcs[ends_here] + 1]
            goes_on = has_arc & ~ends_here
            unfinished = unfinished[goes_on]
            nodes = arcs[goes_on] + 1
            positions = positions[goes_on] + 1
        return numbers


def _first_positions(texts: Lattice) -> Ints:
    """Return where each text begins in `texts.stream()`."""
    return texts.offsets[:-1] + np.arange(len(texts)) + 1
