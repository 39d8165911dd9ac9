"""An automaton's dense tables with a row for each symbol, for when many states take one and the same symbol.

That is what happens after a lone gap, where each sign that may fill it has led to a state of its own. All their cells
then lie in one row, which stays in the processor's cache, and one index serves both tables.
"""

import torch
from torch import Tensor

from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import pick

_BYTES_PER_CELL = 12


class TablesBySymbol:
    """`log P(x | s)` and `next(s, x)` as `[width, states]`."""

    def __init__(self, automaton: Automaton) -> None:
        states = torch.arange(automaton.states, device=automaton.device)
        self.weights = automaton.weigh(states).T.masked_fill(automaton.skipped[:, None], 0.0).contiguous()
        self.targets_by_state = automaton.advance(states).int()
        self.targets = self.targets_by_state.T.contiguous()
        self.context_length = automaton.context_length

    @staticmethod
    def pay_for(automaton: Automaton, islands: int, budget: int) -> bool:
        """Say whether the tables fit, and are less work to make than so many islands are to solve."""
        fit = automaton.weight_table is not None and automaton.weight_table.numel() * _BYTES_PER_CELL <= budget
        return fit and islands > automaton.states

    def add_written(self, scores: Tensor, states: Tensor, written: Tensor) -> None:
        """Add `log P(written | next(s, x))` to `scores[n, x]`. `states` is `[n]`, and `written` is `[tokens, n]`."""
        row_starts = (written * self.weights.shape[1]).int()[..., None]
        cells = self.targets_by_state.index_select(0, states)
        for token in range(len(written)):
            if token == 1 and self.context_length == 2:  # a trigram now remembers only `x` and the first symbol
                cells = self.targets[:, 1 : scores.shape[1] + 1].index_select(0, written[0])
            elif token:
                cells = pick(self.targets, cells)
            scores += pick(self.weights, cells.add_(row_starts[token]))
