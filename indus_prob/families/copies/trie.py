"""The remembered texts as a trie, so that the model can step from sign to sign."""

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Floats, Ints
from indus_prob.inference.devices import pick, to_device
from indus_prob.inference.lattice import Lattice


class Trie(nn.Module):
    """Node 0 is the start of a text, and arc `a` leads to node `a + 1`. One more node is every unknown beginning."""

    keys: Tensor
    masses: Tensor
    """`[nodes]`: the log of the summed weight of the texts that begin so."""

    def __init__(self, texts: Lattice, weights: Floats, device: torch.device) -> None:
        super().__init__()
        self.width, stream = texts.boundary + 1, texts.stream()
        going, nodes = np.arange(len(texts)), np.zeros(len(texts), np.int64)
        places = texts.offsets[:-1] + going + 1
        keys: list[Ints] = []
        masses, ends, count = [np.array([weights.sum()])], np.zeros(len(texts), np.int64), 1
        while len(going):
            distinct, own = np.unique(nodes * self.width + stream[places], return_inverse=True)
            keys.append(distinct)
            masses.append(np.bincount(own, weights[going]))
            ends[going] = nodes = own + count
            more, count = stream[places] != texts.boundary, count + len(distinct)
            going, nodes, places = going[more], nodes[more], places[more] + 1
        self.host_keys = np.concatenate([*keys, [np.iinfo(np.int64).max]])
        self.texts = np.full(count + 1, -1)
        """The text that ends at each node, or -1."""
        self.texts[ends] = np.arange(len(texts))
        self.register_buffer("keys", to_device(self.host_keys, device), persistent=False)
        self.register_buffer("masses", to_device(np.concatenate([*masses, [0.0]]), device).log(), persistent=False)

    def advance(self, nodes: Tensor, symbols: Tensor) -> Tensor:
        """For tensors that broadcast."""
        keys = nodes * self.width + symbols
        arcs = torch.searchsorted(self.keys, keys)
        return torch.where(pick(self.keys, arcs) == keys, arcs + 1, len(self.keys))

    def find(self, texts: Lattice) -> Ints:
        """The number of each text with no gaps, or -1 if it is not remembered."""
        stream, found = texts.stream(), np.full(len(texts), -1)
        going, nodes = np.arange(len(texts)), np.zeros(len(texts), np.int64)
        places = texts.offsets[:-1] + going + 1
        while len(going):
            keys = nodes * self.width + stream[places]
            arcs = np.searchsorted(self.host_keys, keys)
            known, ended = self.host_keys[arcs] == keys, stream[places] == texts.boundary
            found[going[known & ended]] = self.texts[arcs[known & ended] + 1]
            going, nodes, places = (array[known & ~ended] for array in (going, arcs + 1, places + 1))
        return found
