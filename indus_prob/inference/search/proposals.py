"""The ways to fill texts that are worth scoring: all where they are few, and otherwise some that a guide proposes.

The guide's best fillings each stand for themselves. Its draws stand for all the others, by importance sampling.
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
_FEW_SLOTS, _MORE_DRAWS = 3, 2
"""Past so many slots the best fillings cover little, and so many times more are drawn."""
_SPREAD_SLOTS = 64


class Guide(Protocol):
    """A model for which inference is exact."""

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior: ...
    def readings_at(self, lattice: Lattice, uniform: Floats) -> Posterior: ...


class Fillings(NamedTuple):
    """Distinct ways to fill some texts, which all have the same number of slots."""

    texts: Ints
    owners: Ints
    """`[ways]`, rising: the place of each way's text in `texts`."""
    fills: Ints
    """`[ways, slots]`."""
    boosts: Floats | None
    """The log of how many ways each stands for, or None if these are all the ways."""


def propose(lattice: Lattice, guide: Callable[[], Guide], bests: int, tokens: int) -> Iterator[Fillings]:
    """For every text, in parts that spell about so many `tokens`. The guide is asked for only if a text needs it."""
    choices = [_choices(kind, lattice.boundary) for kind in lattice.kinds]
    outlines = [
        Outline(kind.shortest, kind.longest, len(own)) for kind, own in zip(lattice.kinds, choices, strict=True)
    ]
    sizes = lattice.lengths + np.diff(lattice.text_slots) + 1
    hard: list[Ints] = [np.zeros(0, np.int64)]

    def parts(texts: Ints, ways: int) -> list[Ints]:
        return [texts[first:last] for first, last in batches(offsets_of(ways * sizes[texts]), tokens)]

    for shape, texts in _by_shape(lattice, outlines):
        if (ways := math.prod(outline.ways for outline in shape)) > MOST_ENUMERATED:
            hard.append(texts)
        else:
            yield from (_enumerated(lattice, part, shape, choices) for part in parts(texts, ways))
    guided = np.concatenate(hard)
    slots = np.diff(lattice.text_slots)[guided]
    for alike in partition(slots):
        draws = bests * (_MORE_DRAWS if slots[alike[0]] > _FEW_SLOTS else 1)
        yield from (_guided(lattice, part, guide(), bests, draws) for part in parts(guided[alike], bests + draws))


class Outline(NamedTuple):
    """A gap, whatever its signs."""

    shortest: int
    longest: int
    choices: int

    @property
    def ways(self) -> int:
        """To fill it."""
        return sum(self.choices**length for length in range(self.shortest, self.longest + 1))


def _choices(kind: GapKind, signs: int) -> Ints:
    return np.arange(signs) if kind.other_weight > -math.inf else np.array(sorted(kind.listed))


def _by_shape(lattice: Lattice, outlines: Sequence[Outline]) -> Iterator[tuple[list[Outline], Ints]]:
    distinct = list(dict.fromkeys(outlines))
    numbers = np.array([distinct.index(outline) for outline in outlines], np.int64)[~lattice.codes[lattice.gaps]]
    counts = np.diff(lattice.gap_offsets)
    for texts in partition(counts):
        rows = numbers[lattice.gap_offsets[texts, None] + np.arange(counts[texts[0]])]
        for alike in partition(group_rows(rows)[1]):
            yield [distinct[number] for number in rows[alike[0]]], texts[alike]


def _enumerated(lattice: Lattice, texts: Ints, shape: Sequence[Outline], choices: Sequence[Ints]) -> Fillings:
    picks = _all_ways(shape)
    kinds, places = np.unique(~lattice.slot_codes[lattice.slots_of(texts)], return_inverse=True)
    signs = np.concatenate([*(choices[kind] for kind in kinds), [NO_SIGN]]).astype(np.int32)
    firsts = offsets_of(np.array([len(choices[kind]) for kind in kinds], np.int64))[places]
    fills = signs[np.where(picks == NO_SIGN, -1, firsts.reshape(len(texts), 1, picks.shape[1]) + picks)]
    owners = np.repeat(np.arange(len(texts)), len(picks))
    return Fillings(texts, owners, fills.reshape(len(owners), picks.shape[1]), None)


def _all_ways(shape: Sequence[Outline]) -> Ints:
    """`[ways, slots]`: which of its choices each slot takes, or `NO_SIGN`."""
    picks: Ints = np.zeros((1, 0), np.int64)
    for shortest, longest, choices in shape:
        blocks = []
        for length in range(shortest, longest + 1):
            grid = np.indices([choices] * length).reshape(length, choices**length).T
            blocks.append(np.pad(grid, ((0, 0), (0, longest - length)), constant_values=NO_SIGN))
        own = np.concatenate(blocks)
        picks = np.concatenate([np.repeat(picks, len(own), 0), np.tile(own, (len(picks), 1))], 1)
    return picks


def _guided(lattice: Lattice, texts: Ints, guide: Guide, bests: int, draws: int) -> Fillings:
    some = lattice.select(texts)
    best, drawn = guide.infer(some, bests, 0), guide.readings_at(some, _spread(some, draws))
    fills = np.concatenate([best.fills, drawn.fills], 1).reshape(len(texts), -1, bests + draws).transpose(0, 2, 1)
    owners, columns = np.nonzero(np.pad(best.reading_log_probs > -np.inf, ((0, 0), (0, draws)), constant_values=True))
    rows = np.column_stack([owners, fills[owners, columns]])
    examples, places = group_rows(rows)
    weights = np.exp(-drawn.reading_log_probs.clip(min=-700)).ravel() / draws
    boosts = np.bincount(places[columns >= bests], weights, len(examples))
    boosts[places[columns < bests]] = 1
    return Fillings(texts, rows[examples, 0], rows[examples, 1:], np.log(boosts))


def _spread(lattice: Lattice, draws: int) -> Floats:
    """`[slots, draws]`: Sobol's points, which cover a posterior more evenly than independent ones.

    Each text shifts them at random, so every point is uniform. Its own signs are the seed, so that its result does
    not depend on the rest of the batch.
    """
    places = spans(np.zeros(len(lattice), np.int64), lattice.lengths)
    tokens = _scrambled((places << 32) + np.maximum(lattice.codes, -1) + 1)
    counts = np.diff(lattice.text_slots)
    slots = spans(np.zeros_like(counts), counts)
    seeds = np.repeat(np.add.reduceat(tokens, lattice.offsets[:-1]), counts) + slots.astype(np.uint64)
    shifts = (_scrambled(seeds) >> np.uint64(40)).astype(np.int64)
    points = (SobolEngine(min(int(counts.max()), _SPREAD_SLOTS)).draw(draws).numpy().T * 2**24).astype(np.int64)
    return ((points[slots % _SPREAD_SLOTS] ^ shifts[:, None]) / 2**24).astype(np.float32)


def _scrambled(numbers: Ints) -> Ints:
    """A hash of 64 bits, by the constants of SplitMix."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
