"""An n-gram model of any order and smoothing, as a deterministic weighted automaton with failure arcs.

This is the construction of Allauzen, Mohri and Roark (2003), "Generalized algorithms for constructing statistical
language models". A state `s` is a context, and its failure arc leads to the context without its oldest symbol:

    P(x | s)   = weight(s, x) if s has an arc for x, and otherwise backoff(s) · P(x | suffix(s))
    next(s, x) = the longest suffix of `s x` that is a state, or the initial state if x is the boundary
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from indus_prob.inference.devices import pick

DENSE_CELLS = 2**25
"""The size of the largest table of states by symbols that is worth holding."""


class Automaton(nn.Module):
    """A backoff automaton, stored as a trie that holds every prefix and suffix of each n-gram.

    Node 0 is the empty context. Arc `a` is an n-gram, and leads to node `a + 1`. Nodes are ordered by length, then by
    context and last symbol, so the arcs' keys are sorted. The nodes of at most `context_length` symbols are the states.

    Args:
        sizes: The number of n-grams of each order. Every symbol is a unigram.
        keys: `[arcs]`, `context node * width + last symbol`.
        suffixes: `[arcs]`, the node of each n-gram without its first symbol.
        weights: `[arcs]`, log probabilities.
        backoffs: `[states]`, the log weights of the failure arcs.
        skipped: `[width]`, the signs that are passed over unscored when a text holds them.
    """

    keys: Tensor
    suffixes: Tensor
    weights: Tensor
    backoffs: Tensor
    skipped: Tensor
    weight_table: Tensor | None
    """`[states, width]`: `log P(x | s)`, if `tabulate` has had room for it."""
    target_table: Tensor | None
    """`[rows, width]`: `next(s, x)`, in the row `target_rows[s]`."""
    target_rows: Tensor | None

    def __init__(
        self, sizes: Sequence[int], keys: Tensor, suffixes: Tensor, weights: Tensor, backoffs: Tensor, skipped: Tensor
    ) -> None:
        super().__init__()
        self.order = len(sizes)
        self.width = sizes[0]
        # A unigram model also remembers one symbol, so that every state knows the symbol that led to it.
        self.context_length = max(self.order - 1, 1)
        self.node_offsets = [0, *(1 + sum(sizes[:length]) for length in range(self.order + 1))]
        """The first node of each length, and then the number of nodes."""
        self.states = self.node_offsets[self.context_length + 1]
        self.skips = bool(skipped.any())
        self.register_buffer("keys", keys)
        self.register_buffer("suffixes", suffixes)
        self.register_buffer("weights", weights)
        self.register_buffer("backoffs", backoffs)
        self.register_buffer("skipped", skipped)
        for name in ("weight_table", "target_table", "target_rows"):
            self.register_buffer(name, None, persistent=False)

    @property
    def device(self) -> torch.device:
        return self.keys.device

    @property
    def sizes(self) -> list[int]:
        """The number of n-grams of each order."""
        return [last - first for first, last in pairwise(self.node_offsets[1:])]

    @property
    def boundary(self) -> int:
        """The symbol that starts and ends a text."""
        return self.width - 1

    @property
    def initial(self) -> int:
        """The state at the start of a text, which is the boundary's unigram."""
        return self.width

    def state_ranges(self, shortest: int = 1) -> list[tuple[int, int]]:
        """Return the range `(first, after last)` of the states of each length, from `shortest` symbols up."""
        return list(pairwise(self.node_offsets[shortest : self.context_length + 2]))

    def suffix_of(self, nodes: Tensor) -> Tensor:
        """Return each node without its first symbol. The empty context stays as it is."""
        return pick(self.suffixes, (nodes - 1).clamp_(min=0)).long()

    def target_of(self, arcs: Tensor) -> Tensor:
        """Return the state that each arc leads to."""
        targets = torch.where(arcs + 1 < self.states, arcs + 1, pick(self.suffixes, arcs))
        return targets.masked_fill_(pick(self.keys, arcs) % self.width == self.boundary, self.initial)

    def find_arcs(self, nodes: Tensor, symbols: Tensor) -> tuple[Tensor, Tensor]:
        """Look up each node's arc for a symbol, without backing off. Return the arcs, and a mask of the real ones."""
        keys = (nodes * self.width + symbols).contiguous()
        arcs = torch.searchsorted(self.keys, keys).clamp_(max=len(self.keys) - 1)
        return arcs, pick(self.keys, arcs) == keys

    def backoff_weights_to(self, length: int) -> Tensor:
        """Return the log weight of the failure arcs from each state to a state of at most `length` symbols."""
        weights = self.weights.new_zeros(self.states)
        for first, last in self.state_ranges(length + 1):
            suffixes = self.suffixes[first - 1 : last - 1]
            weights[first:last] = self.backoffs[first:last] + weights.index_select(0, suffixes)
        return weights

    def weigh(self, states: Tensor, symbols: Tensor | None = None) -> Tensor:
        """Return `log P(x | s)` for written symbols, or for every symbol in a new last dimension.

        A skipped sign costs nothing where it is written, and is impossible where it is not.
        """
        if symbols is None:
            if self.weight_table is not None:
                return nn.functional.embedding(states, self.weight_table)
            arcs, backoffs = self._back_off(states[..., None], self._every_symbol())
            return backoffs.add_(pick(self.weights, arcs))
        if self.weight_table is not None:
            weights = pick(self.weight_table, symbols.add(states, alpha=self.width))
        else:
            arcs, backoffs = self._back_off(states, symbols)
            weights = backoffs.add_(pick(self.weights, arcs))
        return weights.masked_fill_(pick(self.skipped, symbols), 0.0) if self.skips else weights

    def advance(self, states: Tensor, symbols: Tensor | None = None) -> Tensor:
        """Return `next(s, x)` for these symbols, or for every symbol in a new last dimension."""
        if self.target_table is not None and self.target_rows is not None:
            rows = pick(self.target_rows, states)
            if symbols is None:
                return nn.functional.embedding(rows, self.target_table)
            return pick(self.target_table, symbols.add(rows, alpha=self.width))
        if symbols is None:
            arcs, _ = self._back_off(states[..., None], self._every_symbol())
        else:
            arcs, _ = self._back_off(states, symbols)
        return self.target_of(arcs)

    def states_after(self, stream: Tensor) -> Tensor:
        """Return the state after each symbol of texts that are run together, with a boundary before each.

        A state depends on the last `context_length` symbols alone. So this takes that many passes over the whole
        stream, and no loop over its texts or positions.
        """
        states = stream + 1
        for _ in range(self.context_length - 1):
            states[1:] = self.advance(states[:-1], stream[1:])
        return states

    def forward(self, stream: Tensor) -> Tensor:
        """Return the log probability of each symbol of a stream after its first."""
        return self.weigh(self.states_after(stream[:-1]), stream[1:])

    def tabulate(self, most_cells: int = DENSE_CELLS) -> None:
        """Write out `P(x | s)` and `next(s, x)` as dense tables, where they fit, so that a step is one gather."""
        if self.weight_table is None and self.states * self.width <= most_cells:
            self.weight_table = self._dense_table(self.context_length, self.weights, self.backoffs)
        # The oldest symbol of a full context has no say in the next state, so only shorter contexts need a row.
        short_states = self.node_offsets[self.context_length]
        if self.target_table is None and short_states * self.width <= most_cells:
            states = torch.arange(self.states, device=self.device)
            self.target_rows = torch.where(states < short_states, states, self.suffix_of(states))
            self.target_table = self._dense_table(self.context_length - 1, self.target_of(states[:-1]), None)

    def _dense_table(self, longest: int, arc_values: Tensor, backoffs: Tensor | None) -> Tensor:
        """Tabulate the value of the arc that each symbol takes, from each state of at most `longest` symbols.

        A state's row is its suffix's row, plus its backoff weight if those are given, with its arcs written over that.
        """
        table = arc_values.new_empty(self.node_offsets[longest + 1], self.width)
        table[0] = arc_values[: self.width]
        for length in range(1, longest + 1):
            first, last = self.node_offsets[length : length + 2]
            torch.index_select(table[:first], 0, self.suffixes[first - 1 : last - 1], out=table[first:last])
            if backoffs is not None:
                table[first:last] += backoffs[first:last, None]
            if length < self.order:
                arcs = slice(last - 1, self.node_offsets[length + 2] - 1)
                table.view(-1)[self.keys[arcs]] = arc_values[arcs]
        return table

    def _back_off(self, states: Tensor, symbols: Tensor) -> tuple[Tensor, Tensor]:
        """Follow failure arcs until each symbol has an arc. Return that arc, and the log weight of the failure arcs.

        Both results have the shape that `states` and `symbols` broadcast to.
        """
        states, symbols = torch.broadcast_tensors(states, symbols)
        arcs = symbols.clone()  # the unigrams, which serve if no longer n-gram does
        backoffs = self.weights.new_zeros(states.shape)
        matched = torch.zeros_like(states, dtype=torch.bool)
        for _ in range(self.order - 1):
            arcs_here, exists = self.find_arcs(states, symbols)
            arcs = torch.where(exists & ~matched, arcs_here, arcs)
            matched = matched | exists  # not in place, since a gradient may need the old mask
            backoffs += pick(self.backoffs, states).masked_fill_(matched, 0.0)
            states = self.suffix_of(states)
        return arcs, backoffs

    def _every_symbol(self) -> Tensor:
        return self.keys[: self.width]  # a unigram's key is its symbol
