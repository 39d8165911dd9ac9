"""One step over every symbol from every state, in time that follows the arcs and not states by symbols.

A state backs off only for the symbols that it has no arc for. Those are its suffix's arcs with holes
in them, which is a few ranges of the sorted arcs. Each range is a few blocks of a binary pyramid over the
arcs, so nothing is ever subtracted, and the step is exact for sums and for maxima alike.
"""

from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints
from indus_prob.inference.backoff.algebra import LOG_SUMS, MAXIMA, SUMS, Algebra, Bags
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.semiring import SUM, Semiring, finite_or_zero

_LEAST_LOG = -80.0
"""Of a number that 32 bits hold in full."""


class Circuit(nn.Module):
    """The plan for such steps through one automaton."""

    sources: Tensor
    symbols: Tensor
    targets: Tensor
    weights: Tensor
    backoffs: Tensor
    suffixes: Tensor

    def __init__(self, automaton: Automaton) -> None:
        super().__init__()
        self.states, self.width = automaton.states, automaton.width
        self.levels = list(zip(automaton.starts[1:], automaton.starts[2 : automaton.memory + 2], strict=False))
        sources, symbols = np.divmod(to_host(automaton.keys), self.width)
        suffixes = to_host(automaton.suffixes).astype(np.int64)
        height = self.width.bit_length()
        padded = len(sources) + -len(sources) % 2**height
        self.layers = [padded >> layer for layer in range(height)]
        states, blocks = _cover(*_uncovered_ranges(sources, suffixes, self.states), self.layers)
        device, arcs = automaton.keys.device, np.arange(len(sources))
        plan = {"sources": sources, "symbols": symbols, "suffixes": np.append(0, suffixes[: self.states - 1])}
        tensors = {name: to_device(array, device) for name, array in plan.items()}
        tensors["targets"] = automaton.target_of(to_device(arcs, device))
        tensors |= {"weights": automaton.weights[:, None], "backoffs": automaton.backoffs[:, None]}
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor, persistent=False)
        self.blocks_of_states = Bags(blocks, states, self.states, device)
        self.states_of_blocks = Bags(states, blocks, sum(self.layers), device)
        self.arcs_from = Bags(arcs, sources, self.states, device)
        self.arcs_into = Bags(arcs, to_host(self.targets), self.states, device)
        self.longer = nn.ModuleList(
            Bags(np.arange(first, last), plan["suffixes"][first:last], first, device) for first, last in self.levels
        )
        # Two states' futures differ only in their next `memory` symbols, which bounds the range of a step's numbers.
        least = automaton.weights.min() + sum(self.backoffs[a:b].min().clamp(max=0) for a, b in self.levels if b > a)
        self.sums = SUMS if (automaton.memory + 1) * least.item() > _LEAST_LOG else LOG_SUMS

    @property
    def cells(self) -> int:
        """About how many numbers a step holds at once for each row."""
        return 3 * sum(self.layers) + (2 * len(self.blocks_of_states.cells) if self.sums is LOG_SUMS else 0)

    def pull(self, semiring: Semiring, after: Tensor, slot: Tensor) -> Tensor:
        """`before[s] = ⊕ over x of P(x | s) · slot[x] · after[next(s, x)]`, for `[n, states]` and `[n, width]`."""
        algebra = self.sums if semiring is SUM else MAXIMA
        after, slot, shift = _lifted(algebra, after, slot)
        return algebra.lower(self.pull_lifted(algebra, after, slot)).T.contiguous().add_(shift)

    def pull_lifted(self, algebra: Algebra, after: Tensor, slot: Tensor) -> Tensor:
        """The same in the algebra's own form, for `[states, n]` and `[width, n]`."""
        arcs, backoffs = self._weighed(algebra, after.index_select(0, self.targets), slot), algebra.lift(self.backoffs)
        pyramid = [nn.functional.pad(arcs, (0, 0, 0, self.layers[0] - len(arcs)), value=algebra.zero)]
        for _ in self.layers[1:]:
            pyramid.append(algebra.plus(pyramid[-1][0::2], pyramid[-1][1::2]))
        backed_off = algebra.collect(self.blocks_of_states, torch.cat(pyramid))
        for first, last in self.levels:
            inherited = backed_off.index_select(0, self.suffixes[first:last])
            backed_off[first:last] = algebra.times(
                algebra.plus(backed_off[first:last], inherited), backoffs[first:last]
            )
        return algebra.plus(algebra.collect(self.arcs_from, arcs), backed_off)

    def push(self, before: Tensor, slot: Tensor) -> Tensor:
        """`after[t] = Σ over s and x with next(s, x) = t of before[s] · P(x | s) · slot[x]`: `pull`, transposed."""
        before, slot, shift = _lifted(self.sums, before, slot)
        return self.sums.lower(self.push_lifted(self.sums, before, slot)).T.contiguous().add_(shift)

    def push_lifted(self, algebra: Algebra, before: Tensor, slot: Tensor) -> Tensor:
        """The same in the algebra's own form."""
        leaving, backoffs = before.clone(), algebra.lift(self.backoffs)
        for (first, last), longer in reversed(list(zip(self.levels, self.longer, strict=True))):
            algebra.times(leaving[first:last], backoffs[first:last])
            leaving[:first] = algebra.plus(leaving[:first], algebra.collect(cast(Bags, longer), leaving))
        *lower, flow = algebra.collect(self.states_of_blocks, leaving).split(self.layers)
        for layer in reversed(lower):
            flow = algebra.plus(layer.unflatten(0, (-1, 2)), flow[:, None]).flatten(0, 1)
        arcs = algebra.plus(flow[: len(self.sources)], before.index_select(0, self.sources))
        return algebra.collect(self.arcs_into, self._weighed(algebra, arcs, slot))

    def _weighed(self, algebra: Algebra, arcs: Tensor, slot: Tensor) -> Tensor:
        return algebra.times(arcs, algebra.times(slot.index_select(0, self.symbols), algebra.lift(self.weights)))

    def by_symbol(self, probabilities: Tensor) -> Tensor:
        """Add up `[n, states]` by the symbol that leads to each state."""
        arrivals = self.symbols[: self.states - 1].expand(len(probabilities), -1)
        return probabilities.new_zeros(len(probabilities), self.width).scatter_add_(1, arrivals, probabilities[:, 1:])


def _lifted(algebra: Algebra, states: Tensor, slot: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Both turned on their sides, with each row's greatest weight at 1, and the log of what was taken out."""
    first, second = (finite_or_zero(values.amax(1, keepdim=True)) for values in (states, slot))
    return algebra.lift((states - first).T.contiguous()), algebra.lift((slot - second).T.contiguous()), first + second


def _uncovered_ranges(sources: Ints, suffixes: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """For each state but the root, the ranges of its suffix's arcs that it has no arc for."""
    first_arc = np.searchsorted(sources, np.arange(count + 1))
    states, parents = np.arange(1, count), suffixes[: count - 1]
    holes = suffixes[first_arc[1] :] - 1
    lows = np.insert(holes + 1, first_arc[1:-1] - first_arc[1], first_arc[parents])
    highs = np.insert(holes, first_arc[2:] - first_arc[1], first_arc[parents + 1])
    return np.repeat(states, np.diff(first_arc[1:]) + 1), lows, highs


def _cover(states: Ints, lows: Ints, highs: Ints, layers: list[int]) -> tuple[Ints, Ints]:
    """Tile each range with blocks of the pyramid, as a segment tree does."""
    owners, blocks, offset = [], [], 0
    for size in layers:
        states, lows, highs = (array[lows < highs] for array in (states, lows, highs))
        for odd, block in ((lows % 2 == 1, lows), (highs % 2 == 1, highs - 1)):
            owners.append(states[odd])
            blocks.append(offset + block[odd])
        lows, highs, offset = (lows + 1) // 2, highs // 2, offset + size
    return np.concatenate(owners), np.concatenate(blocks)
