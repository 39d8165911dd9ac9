"""The forward algorithm on an automaton, written for its gradient. `solver` is far faster where none is needed.

A step takes the mass of every state at once. Mass flows down the failure arcs, and then along every arc. What a
longer context has sent down for a symbol that it has an arc for is taken off again, so this needs double precision.
"""

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from indus_prob.arrays import batches, offsets_of
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.lattice import Lattice

_CELLS_AT_ONCE = 2**22


def forward_log_probs(automaton: Automaton, lattice: Lattice) -> Tensor:
    """Return each text's log probability, summed over its fillings, with a gradient in the automaton's weights."""
    steps = lattice.lengths + np.diff(lattice.text_slots) + 1
    chunks = batches(offsets_of(steps * len(automaton.keys)), _CELLS_AT_ONCE)
    # Each chunk is computed again for the gradient, so that memory does not grow with the number of texts.
    return torch.cat([checkpoint(_forward, automaton, lattice.part(*chunk), use_reentrant=False) for chunk in chunks])


def _forward(automaton: Automaton, lattice: Lattice) -> Tensor:
    step = _Step(automaton)
    stream = lattice.stream()
    firsts = lattice.offsets[:-1] + np.arange(len(lattice)) + 1
    masses = automaton.weights.new_zeros(len(lattice), automaton.states)
    masses[:, automaton.initial] = 1
    log_probs = masses.new_zeros(len(lattice))
    for position in range(lattice.lengths.max() + 1):
        codes = stream[firsts + np.minimum(position, lattice.lengths)]
        has_ended = position > lattice.lengths
        shortest, longest = (np.where(has_ended, 0, extent) for extent in lattice.extents(codes))
        symbol_weights = torch.from_numpy(np.exp(lattice.weights(codes)))
        after_token = torch.zeros_like(masses)
        for length in range(longest.max() + 1):
            if length:
                masses = step(masses, symbol_weights)
            after_token = after_token + masses * torch.from_numpy((shortest <= length) & (length <= longest))[:, None]
        totals = after_token.sum(1)
        is_impossible = totals <= 0
        totals = totals.masked_fill(is_impossible, 1.0)
        masses = after_token / totals[:, None]
        log_probs = (log_probs + totals.log()).masked_fill(is_impossible, -torch.inf)
    return log_probs


class _Step:
    """Takes `[texts, states]` masses over one symbol, whose weights are `[texts, symbols]`."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self.probabilities = automaton.weights.exp()
        self.backoffs = automaton.backoffs.exp()
        self.sources = automaton.keys // automaton.width
        self.symbols = automaton.keys % automaton.width
        self.targets = automaton.target_of(torch.arange(len(automaton.keys), device=automaton.device))
        self.suffix_nodes = automaton.suffixes.long()

    def __call__(self, masses: Tensor, symbol_weights: Tensor) -> Tensor:
        width = self.automaton.width
        for first, last in reversed(self.automaton.state_ranges()):
            failing = masses[:, first:last] * self.backoffs[first:last]
            masses = masses.index_add(1, self.suffix_nodes[first - 1 : last - 1], failing)
        at_arcs = masses.index_select(1, self.sources)
        sent_down_needlessly = (at_arcs * self.backoffs.index_select(0, self.sources))[:, width:]
        at_arcs = at_arcs.index_add(1, self.suffix_nodes[width:] - 1, sent_down_needlessly, alpha=-1).clamp(min=0)
        flows = at_arcs * self.probabilities * symbol_weights.index_select(1, self.symbols)
        return torch.zeros_like(masses).index_add(1, self.targets, flows)
