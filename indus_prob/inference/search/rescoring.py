"""Restoration under a model that can only score whole texts: score the proposed fillings, and weigh them up.

Where a text has few fillings the result is exact. Otherwise the estimate of its total is unbiased.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, offsets_of
from indus_prob.inference.lattice import NO_SIGN, SAMPLED, Lattice, Posterior
from indus_prob.inference.ranking import best
from indus_prob.inference.search.proposals import PROPOSALS, Fillings, Guide, propose

_TOKEN_BYTES = 64


class Scored(NamedTuple):
    """Fillings, with the model's verdict."""

    ways: Fillings
    totals: Floats
    """`[texts]`, in logarithms."""
    scores: Floats
    """`[ways]`: the log probability of each, given its text."""
    shares: Floats
    """Its part in the total, with all that it stands for."""

    @classmethod
    def of(cls, ways: Fillings, weights: Floats) -> "Scored":
        """From each way's log weight."""
        boosted = weights if ways.boosts is None else weights + ways.boosts
        peaks = np.nan_to_num(np.maximum.reduceat(boosted, _firsts(ways)), neginf=0.0)
        with np.errstate(divide="ignore"):
            totals = peaks + np.log(np.bincount(ways.owners, np.exp(boosted - peaks[ways.owners])))
        own = np.nan_to_num(totals, neginf=0.0)[ways.owners]
        return cls(ways, totals, np.minimum(weights - own, 0), np.exp(boosted - own))


class Rescorer(NamedTuple):
    """`score` takes a lattice with no gaps. The guide is asked for only when a text needs it."""

    score: Callable[[Lattice], Floats]
    guide: Callable[[], Guide]
    budget: int

    def restore(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """As `Solver.restore`."""
        distinct, places = lattice.distinct()
        result = Posterior.blank(distinct, top, candidates)
        for scored in self._scored(distinct, max(top, PROPOSALS)):
            owners = scored.ways.owners
            order = np.lexsort((-scored.scores, owners))
            ranks = np.arange(len(owners)) - _firsts(scored.ways)[owners]
            _record(distinct, scored, order[ranks < top], ranks[ranks < top], result)
            if candidates:
                _record_marginals(distinct, scored, result)
        if candidates:
            result.derive_stopped(distinct)
        return result.select(distinct, places)

    def sample(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """As `Solver.sample`, by resampling."""
        result = Posterior.blank(lattice, draws, 0)
        for scored in self._scored(lattice, max(draws, PROPOSALS)):
            possible, marks = np.flatnonzero(scored.totals > -np.inf), np.append(0, scored.shares.cumsum())
            edges = marks[np.append(_firsts(scored.ways), -1)]
            lows, highs = edges[possible, None], edges[possible + 1, None]
            points = np.minimum(lows + (highs - lows) * rng.random((len(possible), draws)), np.nextafter(highs, 0))
            picks = np.searchsorted(marks, points.ravel(), "right") - 1
            _record(lattice, scored, picks, np.tile(np.arange(draws), len(possible)), result)
        return result

    def _scored(self, lattice: Lattice, bests: int) -> Iterator[Scored]:
        """Small parts are scored together."""
        tokens = max(self.budget // _TOKEN_BYTES, 1)
        held: list[tuple[Fillings, Lattice]] = []
        for ways in propose(lattice, self.guide, bests, tokens):
            held.append((ways, lattice.select(ways.texts[ways.owners]).with_fills(ways.fills.ravel())))
            if 2 * sum(len(spelt.codes) for _, spelt in held) >= tokens:
                yield from self._score_together(lattice, held)
                held = []
        yield from self._score_together(lattice, held) if held else ()

    def _score_together(self, lattice: Lattice, parts: list[tuple[Fillings, Lattice]]) -> Iterator[Scored]:
        offsets = offsets_of(np.concatenate([spelt.lengths for _, spelt in parts]))
        scores = self.score(Lattice(np.concatenate([spelt.codes for _, spelt in parts]), offsets, lattice.boundary))
        for (ways, _), own in zip(parts, np.split(scores, np.cumsum([len(spelt) for _, spelt in parts])), strict=False):
            slots = lattice.slots_of(ways.texts).reshape(len(ways.texts), ways.fills.shape[1])
            weights = lattice.weights_at(lattice.slot_codes[slots][ways.owners], ways.fills)
            yield Scored.of(ways, own + weights.sum(1))


def _firsts(ways: Fillings) -> Ints:
    return np.searchsorted(ways.owners, np.arange(len(ways.texts)))


def _record(lattice: Lattice, scored: Scored, picks: Ints, ranks: Ints, into: Posterior) -> None:
    ways = scored.ways
    into.log_prob[ways.texts] = scored.totals
    if ways.boosts is not None:
        into.approximate[ways.texts] = SAMPLED
        into.noise[ways.texts] = np.sqrt(np.bincount(ways.owners, scored.shares**2 * (ways.boosts != 0)))
    texts = ways.texts[ways.owners[picks]]
    into.reading_log_probs[texts, ranks] = scored.scores[picks]
    into.fills[lattice.text_slots[texts, None] + np.arange(ways.fills.shape[1]), ranks[:, None]] = ways.fills[picks]


def _record_marginals(lattice: Lattice, scored: Scored, into: Posterior) -> None:
    ways, slots, count = scored.ways, lattice.slots_of(scored.ways.texts), into.candidates.shape[1]
    signs = sign_totals(ways.owners, ways.fills, scored.shares, len(ways.texts), lattice.boundary)
    into.candidates[slots], into.candidate_probs[slots] = likeliest(signs, count)
    into.reached[slots] = signs.sum(1)
    if ways.fills.shape[1]:
        last = last_fills(lattice, ways.texts[ways.owners], ways.fills)[:, None]
        signs = sign_totals(ways.owners, last, scored.shares, len(ways.texts), lattice.boundary)
        into.last_candidates[ways.texts], into.last_probs[ways.texts] = likeliest(signs, count)


def sign_totals(owners: Ints, fills: Ints, shares: Floats, texts: int, signs: int) -> Floats:
    """`[texts * slots, signs]`: the summed shares of the ways, `[ways, slots]`, that put each sign in each slot."""
    slots, width = fills.shape[1], signs + 1
    cells = (owners[:, None] * slots + np.arange(slots)) * width + fills + 1
    totals = np.bincount(cells.ravel(), np.repeat(shares, slots), texts * slots * width)
    return totals.astype(np.float64, copy=False).reshape(-1, width)[:, 1:]


def last_fills(lattice: Lattice, texts: Ints, fills: Ints) -> Ints:
    """The last sign that each way puts in its text's first gap, or `NO_SIGN`."""
    room = np.diff(lattice.slot_offsets)[lattice.gap_offsets[texts]]
    lengths = ((fills != NO_SIGN) & (np.arange(fills.shape[1]) < room[:, None])).sum(1)
    return fills[np.arange(len(fills)), (lengths - 1).clip(0)]


def likeliest(probabilities: Floats, count: int) -> tuple[Ints, Floats]:
    """The first `count` signs of each row, and their probabilities."""
    values, signs = best(torch.from_numpy(probabilities), count)
    return signs.numpy(), values.numpy().clip(0, 1)
