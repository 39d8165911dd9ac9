"""The automaton's transition operator: one backward or forward step over a slot, from all states at once.

A slot gives each symbol `x` a weight `w[x]`. With `⊕` the semiring's addition, the two steps are

    backward:  beta[s]   = ⊕ over x of w[x] · P(x | s) · beta'[next(s, x)]
    forward:   alpha'[t] = Σ over s and x with next(s, x) = t of alpha[s] · w[x] · P(x | s)

As written they cost states × symbols. Here they cost about arcs × log(symbols). Give the arc `(s, x)` the value
`v = w[x] · weight(s, x) · beta'[next(s, x)]`. A failure arc is taken only for the symbols that `s` has no arc for, so

    beta[s]   = (⊕ of v over the arcs of s) ⊕ failed[s]
    failed[s] = backoff(s) · ((⊕ of v over the arcs of suffix(s) whose symbols s lacks) ⊕ failed[suffix(s)])

Those arcs of the suffix are a few ranges of the sorted arcs, and each range is a few nodes of a segment tree over `v`.
Nothing is ever subtracted, so the step is exact for sums and for maxima alike. The forward step is its transpose.
"""

from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.semiring import LOG, REAL, IncidenceMatrix, Semiring, finite_or_zero

_LEAST_SAFE_LOG = -80.0
"""The logarithm of a small number that single precision still holds in full."""


class TransitionOperator(nn.Module):
    """The sparse matrices that take such steps through one automaton, on its device."""

    sources: Tensor
    """`[arcs]`: the state that each arc leaves. `symbols` and `targets` have its symbol and the state it enters."""
    symbols: Tensor
    targets: Tensor
    weights: Tensor
    """`[arcs, 1]`, in logarithms."""
    backoffs: Tensor
    """`[states, 1]`, in logarithms."""
    suffixes: Tensor
    """`[states]`: where each failure arc leads."""

    def __init__(self, automaton: Automaton) -> None:
        super().__init__()
        self.states = automaton.states
        self.width = automaton.width
        self.state_ranges = automaton.state_ranges()
        self.sum_semiring = LOG if _may_underflow(automaton) else REAL

        device = automaton.device
        sources, symbols = np.divmod(to_host(automaton.keys), self.width)
        arcs = np.arange(len(sources))
        arc_suffixes = to_host(automaton.suffixes).astype(np.int64)
        state_suffixes = np.append(0, arc_suffixes[: self.states - 1])
        buffers = {
            "sources": to_device(sources, device),
            "symbols": to_device(symbols, device),
            "targets": automaton.target_of(to_device(arcs, device)),
            "weights": automaton.weights[:, None],
            "backoffs": automaton.backoffs[:, None],
            "suffixes": to_device(state_suffixes, device),
        }
        for name, tensor in buffers.items():
            self.register_buffer(name, tensor, persistent=False)

        self.layer_sizes = _layer_sizes(len(arcs), self.width)
        states, segments = _tile_ranges(*_failure_ranges(sources, arc_suffixes, self.states), self.layer_sizes)
        self.segments_by_state = IncidenceMatrix(states, segments, self.states)
        self.states_by_segment = IncidenceMatrix(segments, states, sum(self.layer_sizes))
        self.arcs_by_source = IncidenceMatrix(sources, arcs, self.states)
        self.arcs_by_target = IncidenceMatrix(to_host(self.targets), arcs, self.states)
        self.states_by_suffix = nn.ModuleList(
            IncidenceMatrix(state_suffixes[first:last], np.arange(first, last), first)
            for first, last in self.state_ranges
        )
        self.to(device)

    @property
    def step_cells(self) -> int:
        """About how many numbers a step holds at once for each of its `n` rows."""
        cells = 3 * sum(self.layer_sizes)
        if self.sum_semiring is LOG:
            cells += 2 * len(self.segments_by_state.columns)
        return cells

    def backward_step(self, semiring: Semiring, beta: Tensor, slot_weights: Tensor) -> Tensor:
        """Step `beta`, `[n, states]`, back over slots, `[n, width]`, in `LOG` or `MAX`. All are logarithms."""
        if semiring is LOG:
            semiring = self.sum_semiring
        beta, beta_shift = _to_columns(semiring, beta)
        slot_weights, slot_shift = _to_columns(semiring, slot_weights)
        return _from_columns(semiring, self.multiply(semiring, beta, slot_weights), beta_shift + slot_shift)

    def forward_step(self, alpha: Tensor, slot_weights: Tensor) -> Tensor:
        """Step `alpha`, `[n, states]`, forward over slots, `[n, width]`, with sums. All are logarithms."""
        semiring = self.sum_semiring
        alpha, alpha_shift = _to_columns(semiring, alpha)
        slot_weights, slot_shift = _to_columns(semiring, slot_weights)
        stepped = self.multiply_transposed(semiring, alpha, slot_weights)
        return _from_columns(semiring, stepped, alpha_shift + slot_shift)

    def multiply(self, semiring: Semiring, beta: Tensor, slot_weights: Tensor) -> Tensor:
        """Take the backward step on columns of the semiring's elements, `[states, n]` and `[width, n]`."""
        arc_values = self._times_arc_weights(semiring, beta.index_select(0, self.targets), slot_weights)
        padding = self.layer_sizes[0] - len(arc_values)
        tree = [nn.functional.pad(arc_values, (0, 0, 0, padding), value=semiring.zero)]
        for _ in self.layer_sizes[1:]:
            tree.append(semiring.plus(tree[-1][0::2], tree[-1][1::2]))

        failed = semiring.matmul(self.segments_by_state, torch.cat(tree))
        backoffs = semiring.from_log(self.backoffs)
        for first, last in self.state_ranges:
            failed_again = failed.index_select(0, self.suffixes[first:last])
            failed[first:last] = semiring.times_(semiring.plus(failed[first:last], failed_again), backoffs[first:last])
        return semiring.plus(semiring.matmul(self.arcs_by_source, arc_values), failed)

    def multiply_transposed(self, semiring: Semiring, alpha: Tensor, slot_weights: Tensor) -> Tensor:
        """Take the forward step on columns of the semiring's elements, `[states, n]` and `[width, n]`."""
        # The weight that leaves each state by its failure arc includes what has failed into it from longer states.
        failing = alpha.clone()
        backoffs = semiring.from_log(self.backoffs)
        for (first, last), by_suffix in reversed(list(zip(self.state_ranges, self.states_by_suffix, strict=True))):
            semiring.times_(failing[first:last], backoffs[first:last])
            arriving = semiring.matmul(cast(IncidenceMatrix, by_suffix), failing)
            failing[:first] = semiring.plus(failing[:first], arriving)

        # That weight enters the segment tree, and flows down to the arcs at its leaves.
        *lower_layers, flow = semiring.matmul(self.states_by_segment, failing).split(self.layer_sizes)
        for layer in reversed(lower_layers):
            flow = semiring.plus(layer.unflatten(0, (-1, 2)), flow[:, None]).flatten(0, 1)
        arc_values = semiring.plus(flow[: len(self.sources)], alpha.index_select(0, self.sources))
        return semiring.matmul(self.arcs_by_target, self._times_arc_weights(semiring, arc_values, slot_weights))

    def sum_by_last_symbol(self, probabilities: Tensor) -> Tensor:
        """Add up `[n, states]` into `[n, width]`, by the symbol that leads to each state."""
        count = len(probabilities)
        last_symbols = self.symbols[: self.states - 1].expand(count, -1)
        return probabilities.new_zeros(count, self.width).scatter_add_(1, last_symbols, probabilities[:, 1:])

    def _times_arc_weights(self, semiring: Semiring, arc_values: Tensor, slot_weights: Tensor) -> Tensor:
        """Multiply the value of each arc `(s, x)`, in place, by `w[x] · weight(s, x)`."""
        weights = semiring.times_(slot_weights.index_select(0, self.symbols), semiring.from_log(self.weights))
        return semiring.times_(arc_values, weights)


def _may_underflow(automaton: Automaton) -> bool:
    """Tell whether a step needs logarithms.

    Two states' futures differ only in their next `context_length` symbols, which bounds the range of a step's numbers.
    """
    least_backoffs = sum(
        automaton.backoffs[first:last].min().clamp(max=0) for first, last in automaton.state_ranges() if last > first
    )
    least_log_prob = (automaton.weights.min() + least_backoffs).item()
    return (automaton.context_length + 1) * least_log_prob <= _LEAST_SAFE_LOG


def _to_columns(semiring: Semiring, log_weights: Tensor) -> tuple[Tensor, Tensor]:
    """Turn rows of log weights into columns of the semiring whose greatest weight is 1. Also return the log scales.

    In columns, one state or arc of the whole batch is a contiguous vector.
    """
    shift = finite_or_zero(log_weights.amax(1, keepdim=True))
    return semiring.from_log((log_weights - shift).T.contiguous()), shift


def _from_columns(semiring: Semiring, columns: Tensor, shift: Tensor) -> Tensor:
    return semiring.to_log(columns).T.contiguous().add_(shift)


def _layer_sizes(arcs: int, width: int) -> list[int]:
    """Return the size of each layer of the segment tree, from the leaves up. No range is longer than `width`."""
    height = width.bit_length()
    leaves = arcs + -arcs % 2**height
    return [leaves >> layer for layer in range(height)]


def _failure_ranges(sources: Ints, arc_suffixes: Ints, states: int) -> tuple[Ints, Ints, Ints]:
    """List, for each state but the root, the ranges of its suffix's arcs whose symbols it has no arc for.

    A state's `k` arcs hide `k` arcs of its suffix, which leaves `k + 1` ranges. Some may be empty.

    Returns:
        Each range's state, its first arc, and the arc after its last.
    """
    arc_offsets = np.searchsorted(sources, np.arange(states + 1))
    state_suffixes = arc_suffixes[: states - 1]
    hidden_arcs = arc_suffixes[arc_offsets[1] :] - 1
    hidden_offsets = arc_offsets[1:] - arc_offsets[1]
    lows = np.insert(hidden_arcs + 1, hidden_offsets[:-1], arc_offsets[state_suffixes])
    highs = np.insert(hidden_arcs, hidden_offsets[1:], arc_offsets[state_suffixes + 1])
    return np.repeat(np.arange(1, states), np.diff(hidden_offsets) + 1), lows, highs


def _tile_ranges(states: Ints, lows: Ints, highs: Ints, layer_sizes: list[int]) -> tuple[Ints, Ints]:
    """Tile each state's ranges with nodes of the segment tree, as a bottom-up query does. Return the pairs."""
    tile_states, segments = [], []
    layer_offset = 0
    for size in layer_sizes:
        unfinished = lows < highs
        states, lows, highs = states[unfinished], lows[unfinished], highs[unfinished]
        for is_odd, segment in ((lows % 2 == 1, lows), (highs % 2 == 1, highs - 1)):
            tile_states.append(states[is_odd])
            segments.append(layer_offset + segment[is_odd])
        lows, highs = (lows + 1) // 2, highs // 2
        layer_offset += size
    return np.concatenate(tile_states), np.concatenate(segments)
