"""The k best fillings of damaged texts under one dense Markov chain, by Viterbi's algorithm.

A backward pass of maxima gives the best score that lies ahead of each context at each slot. Since that is exact,
keeping the k best paths from left to right finds the k best fillings.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Floats, Ints, offsets_of
from indus_prob.inference.devices import in_runs, pick, to_device, to_host
from indus_prob.inference.latent.engine import FLOAT_BYTES
from indus_prob.inference.latent.markov import ChainEngine
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import NO_SIGN, Lattice
from indus_prob.inference.ranking import best

_CELLS_AT_ONCE = 2**22


class _Grid(NamedTuple):
    """Texts with their ends, as `[positions, texts]`. Past its end, a text has optional slots that take no symbol."""

    symbols: Ints
    """The written symbol, or -1."""
    rows: Ints
    """The slot's row of `log_weights`."""
    is_lost: Bools
    is_optional: Bools
    closes: Bools
    after_gap: Ints
    """The position that follows the slot's token."""
    log_weights: Floats
    """The log weight of each symbol: a row for each written symbol, for each kind of lost slot, and for none."""

    @classmethod
    def of(cls, chain: ChainEngine, lattice: Lattice) -> "_Grid":
        slots = chain.with_ends(Slots.of(lattice))
        positions = np.arange(slots.lengths.max())[:, None]
        inside = positions < slots.lengths
        places = np.where(inside, slots.offsets[:-1] + positions, 0)
        weights = np.vstack([np.eye(chain.width), np.pad(slots.weights, ((0, 1), (0, 1)))])
        rows = np.where(inside, slots.labels[places], len(weights) - 1)
        closes = slots.closes[places] | ~inside
        after_gap = np.minimum.accumulate(np.where(closes, positions + 1, len(positions))[::-1])[::-1]
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights)
        is_written = rows < chain.width
        is_optional = slots.optional[places] | ~inside
        return cls(
            np.where(is_written, rows, -1), rows, inside & ~is_written, is_optional, closes, after_gap, log_weights
        )


def best_fillings(chain: ChainEngine, lattice: Lattice, top: int, budget: int) -> tuple[Floats, Ints]:
    """Return the best fillings' joint log probabilities with their texts, `[texts, top]`, and signs, `[slots, top]`."""
    positions = lattice.lengths + np.diff(lattice.text_slots) + 1
    by_length = np.argsort(positions, kind="stable")
    log_probs = np.zeros((len(lattice), top))
    fills = np.zeros((lattice.slot_offsets[-1], top), np.int32)

    def solve_chunk(chunk: slice) -> None:
        texts = by_length[chunk]
        grid = _Grid.of(chain, lattice.select(texts))
        scores, symbols = _best_paths(chain, grid, _best_ahead(chain, grid), top)
        log_probs[texts] = to_host(scores)
        fills[lattice.slots_of(texts)] = to_host(symbols).swapaxes(0, 1)[grid.is_lost.T]

    cells = positions[by_length] * (chain.contexts + 4 * top) + 8 * top * chain.width
    in_runs(offsets_of(FLOAT_BYTES * cells), budget, solve_chunk)
    return log_probs, fills


def _best_ahead(chain: ChainEngine, grid: _Grid) -> Tensor:
    """Return `[positions + 1, texts, contexts]`: the best log weight of a text from each position on."""
    positions, texts = grid.rows.shape
    device = chain.device
    log_weights = to_device(grid.log_weights, device)
    table = chain.log_table.view(min(chain.width, chain.contexts), -1, chain.width)  # by oldest symbol, others, next
    ahead = table.new_full((positions + 1, texts, chain.contexts), -torch.inf)
    ahead[positions] = 0
    for position in reversed(range(positions)):
        # A next context is this one's other symbols and the next symbol. A unigram has one context.
        onward = ahead[position + 1].view(texts, table.shape[1], -1).expand(-1, -1, chain.width)
        written = np.flatnonzero(grid.symbols[position] >= 0)
        rows, symbols = to_device(written, device), to_device(grid.symbols[position, written], device)
        with_symbol = table.index_select(2, symbols).permute(2, 0, 1) + onward[rows, :, symbols][:, None]
        ahead[position].index_copy_(0, rows, with_symbol.flatten(1))

        lost = np.flatnonzero(grid.is_lost[position])
        if len(lost):
            rows = to_device(lost, device)
            evidence = log_weights.index_select(0, to_device(grid.rows[position, lost], device))
            weighted = (onward.index_select(0, rows) + evidence[:, None])[:, None]
            blocks = table.split(max(_CELLS_AT_ONCE // weighted.numel(), 1))
            ahead[position].index_copy_(
                0, rows, torch.cat([(block + weighted).amax(3) for block in blocks], 1).flatten(1)
            )

        optional = np.flatnonzero(grid.is_optional[position])
        rows, after_gap = to_device(optional, device), to_device(grid.after_gap[position, optional], device)
        ahead[position].index_copy_(0, rows, torch.maximum(ahead[position, rows], ahead[after_gap, rows]))
    return ahead


def _best_paths(chain: ChainEngine, grid: _Grid, ahead: Tensor, top: int) -> tuple[Tensor, Tensor]:
    """Return the best paths' log weights, `[texts, top]`, and their symbols, `[positions, texts, top]`."""
    positions, texts = grid.rows.shape
    device, width = chain.device, chain.width
    table = chain.log_table.view(chain.contexts, width)
    log_weights, rows, is_optional, closes, after_gap = (
        to_device(array, device)
        for array in (grid.log_weights, grid.rows, grid.is_optional, grid.closes, grid.after_gap)
    )
    text_starts = chain.contexts * torch.arange(texts, device=device)[:, None]
    scores = table.new_full((texts, top), -torch.inf)
    scores[:, 0] = 0
    contexts = torch.full((texts, top), chain.contexts - 1, device=device)
    has_stopped = torch.zeros((texts, top), dtype=torch.bool, device=device)
    choices = []
    for position in range(positions):
        # A path takes one of the symbols, or as its last choice leaves the slot empty.
        evidence = log_weights.index_select(0, rows[position])[:, None]
        taking = (table[contexts] + evidence).masked_fill(has_stopped[..., None], -torch.inf)
        leaving = torch.where(is_optional[position], 0.0, -torch.inf)[:, None, None].expand(-1, top, 1)
        extended = scores[..., None] + torch.cat([taking, leaving], 2)
        after_symbol = (contexts[..., None] * width + torch.arange(width, device=device)) % chain.contexts
        ahead_if_taken = pick(ahead[position + 1], text_starts[..., None] + after_symbol)
        ahead_if_left = pick(ahead, after_gap[position, :, None] * ahead[0].numel() + text_starts + contexts)
        _, picks = best((extended + torch.cat([ahead_if_taken, ahead_if_left[..., None]], 2)).flatten(1), top)

        scores = extended.flatten(1).gather(1, picks)
        contexts = torch.cat([after_symbol, contexts[..., None]], 2).flatten(1).gather(1, picks)
        is_left = picks % (width + 1) == width
        has_stopped = is_left & ~closes[position, :, None]
        choices.append((picks // (width + 1), (picks % (width + 1)).masked_fill(is_left, NO_SIGN)))

    paths = torch.arange(top, device=device).expand(texts, -1)
    symbols = []
    for parents, chosen in reversed(choices):
        symbols.append(chosen.gather(1, paths))
        paths = parents.gather(1, paths)
    return scores, torch.stack(symbols[::-1])
