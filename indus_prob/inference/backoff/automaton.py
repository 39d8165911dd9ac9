"""The backoff automaton: every n-gram model, whatever its order and smoothing, in one form."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from indus_prob.inference.devices import pick

DENSE_CELLS = 2**25
"""The largest table of states by symbols that is worth holding."""


class Automaton(nn.Module):
    """N-grams as the arcs of a trie that holds every prefix and suffix of each.

    Node 0 is the empty context, and arc `a` leads to node `a + 1`. Nodes are ordered by length, then
    by context and last symbol, so the arcs' keys, `context * width + symbol`, are sorted. The nodes
    of at most `memory` symbols are the states. A symbol with no arc of its own takes the state's
    backoff weight and tries again from the state's suffix.

    Args:
        sizes: the number of n-grams of each order. Every symbol is a unigram.
        keys: `[arcs]`.
        suffixes: `[arcs]`, the node of each n-gram without its first symbol.
        weights: `[arcs]`, log probabilities.
        backoffs: `[states]`, log weights.
        skipped: `[width]`, the signs that are passed over unscored when a text holds them.
    """

    keys: Tensor
    suffixes: Tensor
    weights: Tensor
    backoffs: Tensor
    skipped: Tensor
    weight_table: Tensor | None
    target_table: Tensor | None
    shortened: Tensor | None

    def __init__(
        self, sizes: Sequence[int], keys: Tensor, suffixes: Tensor, weights: Tensor, backoffs: Tensor, skipped: Tensor
    ) -> None:
        super().__init__()
        self.order, self.width = len(sizes), sizes[0]
        # A unigram model also remembers one symbol, so that every state knows the symbol that led to it.
        self.memory = max(self.order - 1, 1)
        self.starts = [0, *(1 + sum(sizes[:length]) for length in range(self.order + 1))]
        """The first node of each length, and then the number of nodes."""
        self.states = self.starts[self.memory + 1]
        self.skips = bool(skipped.any())
        self.register_buffer("keys", keys)
        self.register_buffer("suffixes", suffixes)
        self.register_buffer("weights", weights)
        self.register_buffer("backoffs", backoffs)
        self.register_buffer("skipped", skipped)
        for name in ("weight_table", "target_table", "shortened"):
            self.register_buffer(name, None, persistent=False)

    @property
    def boundary(self) -> int:
        """The symbol that starts and ends a text."""
        return self.width - 1

    @property
    def initial(self) -> int:
        """The state at the start of a text."""
        return self.width

    def suffix_of(self, nodes: Tensor) -> Tensor:
        """Each node without its first symbol. The empty context stays as it is."""
        return pick(self.suffixes, (nodes - 1).clamp_(min=0)).long()

    def target_of(self, arcs: Tensor) -> Tensor:
        """The state that each arc leads to."""
        targets = torch.where(arcs + 1 < self.states, arcs + 1, pick(self.suffixes, arcs))
        return targets.masked_fill_(pick(self.keys, arcs) % self.width == self.boundary, self.initial)

    def backed_off(self, length: int) -> Tensor:
        """`[states]`: the log weight that each pays to forget all but its last `length` symbols."""
        paid = self.weights.new_zeros(self.states)
        for first, last in pairwise(self.starts[length + 1 : self.memory + 2]):
            paid[first:last] = self.backoffs[first:last] + paid.index_select(0, self.suffixes[first - 1 : last - 1])
        return paid

    def expand(self, cells: int = DENSE_CELLS) -> None:
        """Write out the tables that have at most `cells` cells, so that a step is one gather."""
        if self.weight_table is None and self.states * self.width <= cells:
            self.weight_table = self._table(self.memory, self.weights, self.backoffs)
        if self.target_table is None and self.starts[self.memory] * self.width <= cells:
            # The oldest symbol of a full context has no say in the next state, which saves most rows.
            states = torch.arange(self.states, device=self.keys.device)
            self.shortened = torch.where(states < self.starts[self.memory], states, self.suffix_of(states))
            self.target_table = self._table(self.memory - 1, self.target_of(states[:-1]), None)

    def _table(self, longest: int, values: Tensor, backoffs: Tensor | None) -> Tensor:
        table = values.new_empty(self.starts[longest + 1], self.width)
        table[0] = values[: self.width]
        for length in range(1, longest + 1):
            first, last = self.starts[length : length + 2]
            torch.index_select(table[:first], 0, self.suffixes[first - 1 : last - 1], out=table[first:last])
            if backoffs is not None:
                table[first:last] += backoffs[first:last, None]
            if length < self.order:
                arcs = slice(last - 1, self.starts[length + 2] - 1)
                table.view(-1)[self.keys[arcs]] = values[arcs]
        return table

    def _search(self, states: Tensor, symbols: Tensor) -> tuple[Tensor, Tensor]:
        """The arc that each symbol takes, and the backoff weights paid on the way to it.

        `P(x | s)` is the weight of the arc `(s, x)` if there is one, and otherwise `backoff[s] · P(x | suffix(s))`.
        Both results have the shape that `states` and `symbols` broadcast to.
        """
        states, symbols = torch.broadcast_tensors(states, symbols)
        arcs, paid = symbols.clone(), self.weights.new_zeros(states.shape)
        found = torch.zeros_like(states, dtype=torch.bool)
        for _ in range(self.order - 1):
            keys = (states * self.width + symbols).contiguous()
            places = torch.searchsorted(self.keys, keys).clamp_(max=len(self.keys) - 1)
            here = (pick(self.keys, places) == keys) & ~found
            arcs = torch.where(here, places, arcs)
            found |= here
            paid += pick(self.backoffs, states).masked_fill_(found, 0.0)
            states = self.suffix_of(states)
        return arcs, paid

    def _symbols(self) -> Tensor:
        return self.keys[: self.width]

    def weigh(self, states: Tensor, symbols: Tensor | None = None) -> Tensor:
        """The log probability of written symbols, or of every symbol in a new last dimension.

        A skipped sign costs nothing where it is written, and is impossible where it is not.
        """
        if symbols is None and self.weight_table is not None:
            return nn.functional.embedding(states, self.weight_table)
        if symbols is None:
            arcs, paid = self._search(states[..., None], self._symbols())
            return paid.add_(pick(self.weights, arcs))
        if self.weight_table is not None:
            weights = pick(self.weight_table, symbols.add(states, alpha=self.width))
        else:
            arcs, paid = self._search(states, symbols)
            weights = paid.add_(pick(self.weights, arcs))
        return weights.masked_fill_(pick(self.skipped, symbols), 0.0) if self.skips else weights

    def advance(self, states: Tensor, symbols: Tensor | None = None) -> Tensor:
        """The state after these symbols, or after every symbol in a new last dimension."""
        if self.target_table is None or self.shortened is None:
            pair = (states[..., None], self._symbols()) if symbols is None else (states, symbols)
            return self.target_of(self._search(*pair)[0])
        if symbols is None:
            return nn.functional.embedding(pick(self.shortened, states), self.target_table)
        return pick(self.target_table, symbols.add(pick(self.shortened, states), alpha=self.width))

    def follow(self, stream: Tensor) -> Tensor:
        """The state after each symbol of texts that are run together, with a boundary before each.

        A state depends on the last `memory` symbols alone, so it takes that many passes over the whole
        stream, and none over its texts or positions.
        """
        states = stream + 1
        for _ in range(self.memory - 1):
            states[1:] = self.advance(states[:-1], stream[1:])
        return states

    def forward(self, stream: Tensor) -> Tensor:
        """The log probability of each symbol of a stream after its first."""
        return self.weigh(self.follow(stream[:-1]), stream[1:])
