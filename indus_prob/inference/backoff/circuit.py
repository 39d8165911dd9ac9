"""One step over every symbol from every state, in time that follows the arcs and not states by symbols.

A state backs off only for the symbols that it has no arc for. Those are its suffix's arcs with holes
in them, which is a few ranges of the sorted arcs. Each range is a few blocks of a binary pyramid over the
arcs, so nothing is ever subtracted, and the step is exact for sums and for maxima alike.
"""

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.semiring import SUM, Semiring


class Circuit(nn.Module):
    """The plan for such steps through one automaton."""

    sources: Tensor
    symbols: Tensor
    targets: Tensor
    weights: Tensor
    backoffs: Tensor
    suffixes: Tensor
    edge_states: Tensor
    edge_blocks: Tensor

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
        device = automaton.keys.device
        plan = {
            "sources": sources,
            "symbols": symbols,
            "suffixes": np.append(0, suffixes[: self.states - 1]),
            "edge_states": states,
            "edge_blocks": blocks,
        }
        tensors = {name: to_device(array, device) for name, array in plan.items()}
        tensors["targets"] = automaton.target_of(torch.arange(len(sources), device=device))
        for name, tensor in {**tensors, "weights": automaton.weights, "backoffs": automaton.backoffs}.items():
            self.register_buffer(name, tensor, persistent=False)

    @property
    def cells(self) -> int:
        """About how many numbers a step holds at once for each row."""
        return 3 * len(self.edge_states) + 3 * sum(self.layers)

    def pull(self, semiring: Semiring, after: Tensor, slot: Tensor) -> Tensor:
        """`before[s] = ⊕ over x of P(x | s) · slot[x] · after[next(s, x)]`, for `[n, states]` and `[n, width]`."""
        arcs = _columns(after, self.targets).add_(_columns(slot, self.symbols)).add_(self.weights)
        pyramid = [nn.functional.pad(arcs, (0, self.layers[0] - arcs.shape[1]), value=-torch.inf)]
        for _ in self.layers[1:]:
            pyramid.append(semiring.plus(pyramid[-1][:, 0::2], pyramid[-1][:, 1::2]))
        backed_off = semiring.collect(_columns(torch.cat(pyramid, 1), self.edge_blocks), self.edge_states, self.states)
        for first, last in self.levels:
            inherited = _columns(backed_off, self.suffixes[first:last])
            backed_off[:, first:last] = semiring.plus(backed_off[:, first:last], inherited) + self.backoffs[first:last]
        return semiring.plus(semiring.collect(arcs, self.sources, self.states), backed_off)

    def push(self, before: Tensor, slot: Tensor) -> Tensor:
        """`after[t] = Σ over s and x with next(s, x) = t of before[s] · P(x | s) · slot[x]`: `pull`, transposed."""
        leaving = before.clone()
        for first, last in reversed(self.levels):
            leaving[:, first:last] += self.backoffs[first:last]
            passed = SUM.collect(leaving[:, first:last], self.suffixes[first:last], first)
            leaving[:, :first] = SUM.plus(leaving[:, :first], passed)
        blocks = SUM.collect(_columns(leaving, self.edge_states), self.edge_blocks, sum(self.layers))
        *lower, flow = blocks.split(self.layers, 1)
        for layer in reversed(lower):
            flow = SUM.plus(layer, torch.stack([flow, flow], 2).flatten(1))
        arcs = SUM.plus(flow[:, : len(self.sources)], _columns(before, self.sources))
        return SUM.collect(arcs.add_(self.weights).add_(_columns(slot, self.symbols)), self.targets, self.states)

    def by_symbol(self, probabilities: Tensor) -> Tensor:
        """Add up `[n, states]` by the symbol that leads to each state."""
        arrivals = self.symbols[: self.states - 1].expand(len(probabilities), -1)
        return probabilities.new_zeros(len(probabilities), self.width).scatter_add_(1, arrivals, probabilities[:, 1:])


def _columns(values: Tensor, columns: Tensor) -> Tensor:
    return values.gather(1, columns.expand(len(values), -1))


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
