"""The fillings of a damaged text that are worth scoring: all where they are few, and otherwise a proposal's.

A proposal is a model for which inference is exact. Each of its best fillings counts for itself. Its draws count for
all the other fillings, by importance sampling.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from torch.quasirandom import SobolEngine

from indus_prob.arrays import Floats, Ints, batches, group_rows, offsets_of, partition, spans
from indus_prob.inference.lattice import NO_SIGN, GapKind, Lattice, Posterior

MOST_ENUMERATED = 5_000
PROPOSALS = 256
_FEW_SLOTS = 3
_MORE_DRAWS = 2
"""Past `_FEW_SLOTS` the best fillings cover little, and so many times more are drawn."""
_SOBOL_DIMENSIONS = 64
_FLOAT_BITS = 24


class Proposal(Protocol):
    """A model that can rank and draw a text's fillings exactly."""

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Return the posterior with the `top` best fillings."""

    def readings_at(self, lattice: Lattice, uniform: Floats) -> Posterior:
        """Return the fillings that are drawn by these numbers in `[0, 1)`, `[slots, draws]`."""


class Fillings(NamedTuple):
    """Distinct fillings of some texts, which all have the same number of slots."""

    texts: Ints
    owners: Ints
    """`[fillings]`, rising: the place of each filling's text in `texts`."""
    fills: Ints
    """`[fillings, slots]`."""
    log_importance: Floats | None
    """`[fillings]`: the log importance weights, or None if these are all the fillings that there are."""

    @property
    def firsts(self) -> Ints:
        """The first filling of each text."""
        return np.searchsorted(self.owners, np.arange(len(self.texts)))


class _GapShape(NamedTuple):
    """A gap's lengths, and how many signs it allows. Texts whose gaps have the same shapes are enumerated together."""

    shortest: int
    longest: int
    choices: int

    @property
    def fillings(self) -> int:
        return sum(self.choices**length for length in range(self.shortest, self.longest + 1))


def propose(lattice: Lattice, proposal: Callable[[], Proposal], top: int, tokens: int) -> Iterator[Fillings]:
    """Give fillings for every text, in chunks that spell about so many `tokens`.

    `proposal` is called only if a text has too many fillings to list. That text gets the `top` best, and draws.
    """
    allowed = [_allowed_signs(kind, lattice.boundary) for kind in lattice.kinds]
    shapes = [
        _GapShape(kind.shortest, kind.longest, len(signs)) for kind, signs in zip(lattice.kinds, allowed, strict=True)
    ]
    slots = np.diff(lattice.text_slots)
    sizes = lattice.lengths + slots + 1

    def chunks(texts: Ints, fillings: int) -> list[Ints]:
        return [texts[first:last] for first, last in batches(offsets_of(fillings * sizes[texts]), tokens)]

    too_many: list[Ints] = [np.zeros(0, np.int64)]
    for gaps, texts in _by_shapes(lattice, shapes):
        fillings = math.prod(gap.fillings for gap in gaps)
        if fillings > MOST_ENUMERATED:
            too_many.append(texts)
            continue
        for chunk in chunks(texts, fillings):
            yield _enumerate(lattice, chunk, gaps, allowed)
    sampled = np.concatenate(too_many)
    for alike in partition(slots[sampled]):
        texts = sampled[alike]
        draws = top * _MORE_DRAWS if slots[texts[0]] > _FEW_SLOTS else top
        for chunk in chunks(texts, top + draws):
            yield _best_and_drawn(lattice, chunk, proposal(), top, draws)


def _allowed_signs(kind: GapKind, signs: int) -> Ints:
    return np.arange(signs) if kind.other_weight > -math.inf else np.array(sorted(kind.listed))


def _by_shapes(lattice: Lattice, shapes: Sequence[_GapShape]) -> Iterator[tuple[list[_GapShape], Ints]]:
    """Group the texts by the shapes of their gaps. `shapes` has one for each kind of gap."""
    distinct = list(dict.fromkeys(shapes))
    shape_of_gap = np.array([distinct.index(shape) for shape in shapes], np.int64)[~lattice.gap_codes]
    gap_counts = np.diff(lattice.gap_offsets)
    for texts in partition(gap_counts):
        rows = shape_of_gap[lattice.gap_offsets[texts, None] + np.arange(gap_counts[texts[0]])]
        _, row_numbers = group_rows(rows)
        for alike in partition(row_numbers):
            yield [distinct[number] for number in rows[alike[0]]], texts[alike]


def _enumerate(lattice: Lattice, texts: Ints, gaps: Sequence[_GapShape], allowed: Sequence[Ints]) -> Fillings:
    """List every filling of texts whose gaps have the same shapes."""
    choices = _all_choices(gaps)
    fillings, slots = choices.shape
    kinds, kind_of_slot = np.unique(~lattice.slot_codes[lattice.slots_of(texts)], return_inverse=True)
    signs = np.concatenate([*(allowed[kind] for kind in kinds), [NO_SIGN]]).astype(np.int32)
    first_signs = offsets_of(np.array([len(allowed[kind]) for kind in kinds], np.int64))[kind_of_slot]
    fills = signs[np.where(choices == NO_SIGN, -1, first_signs.reshape(len(texts), 1, slots) + choices)]
    owners = np.repeat(np.arange(len(texts)), fillings)
    return Fillings(texts, owners, fills.reshape(len(owners), slots), None)


def _all_choices(gaps: Sequence[_GapShape]) -> Ints:
    """Return `[fillings, slots]`: which of its allowed signs each slot takes, or `NO_SIGN`."""
    so_far: Ints = np.zeros((1, 0), np.int64)
    for shortest, longest, choices in gaps:
        by_length = []
        for length in range(shortest, longest + 1):
            grid = np.indices([choices] * length).reshape(length, choices**length).T
            by_length.append(np.pad(grid, ((0, 0), (0, longest - length)), constant_values=NO_SIGN))
        of_gap = np.concatenate(by_length)
        so_far = np.concatenate([np.repeat(so_far, len(of_gap), 0), np.tile(of_gap, (len(so_far), 1))], 1)
    return so_far


def _best_and_drawn(lattice: Lattice, texts: Ints, proposal: Proposal, top: int, draws: int) -> Fillings:
    """Take the proposal's `top` best fillings, each with the weight 1, and its draws, each with `1 / (draws · q)`."""
    chunk = lattice.select(texts)
    best = proposal.infer(chunk, top, 0)
    drawn = proposal.readings_at(chunk, _sobol_points(chunk, draws))
    fills = np.concatenate([best.fills, drawn.fills], 1).reshape(len(texts), -1, top + draws).transpose(0, 2, 1)
    exists = np.column_stack([best.reading_log_probs > -np.inf, np.ones((len(texts), draws), bool)])
    owners, columns = np.nonzero(exists)
    rows = np.column_stack([owners, fills[owners, columns]])
    examples, numbers = group_rows(rows)
    draw_weights = np.exp(-drawn.reading_log_probs.clip(min=-700)).ravel() / draws
    importance = np.bincount(numbers[columns >= top], draw_weights, len(examples))
    importance[numbers[columns < top]] = 1
    return Fillings(texts, rows[examples, 0], rows[examples, 1:], np.log(importance))


def _sobol_points(lattice: Lattice, draws: int) -> Floats:
    """Return `[slots, draws]` quasi-random numbers, which cover a posterior more evenly than independent ones.

    Each text gives Sobol's points a random digital shift, so every point is uniform. The text's own signs are the
    seed, so that its result does not depend on the rest of the batch.
    """
    places = spans(np.zeros(len(lattice), np.int64), lattice.lengths)
    token_hashes = _hash((places << 32) + np.maximum(lattice.codes, -1) + 1)
    text_hashes = np.add.reduceat(token_hashes, lattice.offsets[:-1])
    slot_counts = np.diff(lattice.text_slots)
    slots = spans(np.zeros_like(slot_counts), slot_counts)
    slot_hashes = _hash(np.repeat(text_hashes, slot_counts) + slots.astype(np.uint64))
    shifts = (slot_hashes >> np.uint64(64 - _FLOAT_BITS)).astype(np.int64)
    sobol = SobolEngine(min(int(slot_counts.max()), _SOBOL_DIMENSIONS))
    points = (sobol.draw(draws).numpy().T * 2**_FLOAT_BITS).astype(np.int64)
    return ((points[slots % _SOBOL_DIMENSIONS] ^ shifts[:, None]) / 2**_FLOAT_BITS).astype(np.float32)


def _hash(numbers: Ints) -> Ints:
    """Hash each number to 64 bits, as SplitMix64 does."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
