"""Restoration under a model that can only score whole texts.

Where a text has few fillings, all are scored and the result is exact. Otherwise an n-gram guide proposes
its best fillings, which are scored exactly, and draws from its posterior, which estimate the remainder
by importance sampling. The estimate of the total is unbiased.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from indus_prob.arrays import Floats, Ints, group_rows, offsets_of
from indus_prob.inference.lattice import NO_SIGN, SAMPLED, GapKind, Lattice, Posterior

MOST_ENUMERATED = 5_000
PROPOSALS = 256
_FEW_SLOTS, _MORE_DRAWS = 3, 8
"""Past so many slots the best fillings cover little, and so many times more are drawn."""
_BATCH_FILLINGS = 2**15
_BATCH_TEXTS = 64


class Guide(Protocol):
    """A model for which inference is exact."""

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior: ...
    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior: ...


class Fillings(NamedTuple):
    """Distinct ways to fill one text."""

    text: int
    fills: Ints
    """`[slots, ways]`."""
    scores: Floats
    """The log weight of each."""
    boosts: Floats | None
    """The log of how many ways each stands for, or None if these are all the ways."""

    def shares(self) -> tuple[float, Floats]:
        """The log total, and each way's part in it."""
        weights = self.scores if self.boosts is None else self.scores + self.boosts
        if (peak := weights.max(initial=-np.inf)) == -np.inf:
            return -math.inf, np.zeros(len(weights))
        shares = np.exp(weights - peak)
        return peak + math.log(shares.sum()), shares / shares.sum()


class Rescorer(NamedTuple):
    """`score` takes a lattice with no gaps. The guide is asked for only when a text needs it."""

    score: Callable[[Lattice], Floats]
    guide: Callable[[], Guide]

    def restore(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """As `Solver.restore`."""
        result = Posterior.blank(lattice, top, candidates)
        for ways in self._scored(lattice, max(top, PROPOSALS)):
            total, shares = ways.shares()
            _record(lattice, ways, total, np.argsort(-ways.scores, kind="stable")[:top], result)
            if candidates:
                _record_marginals(lattice, ways, shares, result)
        return result

    def sample(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """As `Solver.sample`, by resampling."""
        result = Posterior.blank(lattice, draws, 0)
        for ways in self._scored(lattice, max(draws, PROPOSALS)):
            total, shares = ways.shares()
            picks = rng.choice(len(shares), draws, p=shares) if shares.any() else np.zeros(0, np.int64)
            _record(lattice, ways, total, picks, result)
        return result

    def _scored(self, lattice: Lattice, proposals: int) -> Iterator[Fillings]:
        batch: list[Fillings] = []
        size = 0
        for ways in self.proposed(lattice, proposals):
            batch.append(ways)
            if (size := size + len(ways.scores)) >= _BATCH_FILLINGS:
                yield from self._score_batch(lattice, batch)
                batch, size = [], 0
        yield from self._score_batch(lattice, batch) if batch else ()

    def _score_batch(self, lattice: Lattice, batch: list[Fillings]) -> Iterator[Fillings]:
        parts = [lattice.filled(ways.text, ways.fills) for ways in batch]
        offsets = offsets_of(np.concatenate([part.lengths for part in parts]))
        scores = self.score(Lattice(np.concatenate([part.codes for part in parts]), offsets, lattice.boundary))
        for ways, own in zip(batch, np.split(scores, np.cumsum([len(part) for part in parts])), strict=False):
            yield ways._replace(scores=ways.scores + own)

    def proposed(self, lattice: Lattice, proposals: int) -> Iterator[Fillings]:
        """Each text's fillings, scored so far by their gaps' weights alone."""
        hard = []
        for text in range(len(lattice)):
            kinds = tuple(lattice.kinds[~code] for code in _gap_codes(lattice, text).tolist())
            if math.prod(_count_ways(kind, lattice.boundary) for kind in kinds) > MOST_ENUMERATED:
                hard.append(text)
            else:
                fills = _all_ways(kinds, lattice.boundary)
                yield Fillings(text, fills, _gap_weights(lattice, text, fills), None)
        for first in range(0, len(hard), _BATCH_TEXTS):
            some = lattice.select(np.array(hard[first : first + _BATCH_TEXTS]))
            bests = self.guide().infer(some, proposals, 0)
            for index, text in enumerate(hard[first : first + _BATCH_TEXTS]):
                fills = bests.fills[some.text_slots[index] : some.text_slots[index + 1]]
                yield self._with_draws(lattice, text, fills[:, bests.reading_log_probs[index] > -np.inf], proposals)

    def _with_draws(self, lattice: Lattice, text: int, bests: Ints, draws: int) -> Fillings:
        # Seeded by the text itself, so that its result does not depend on the rest of the batch.
        alone = lattice.part(text, text + 1)
        rng = np.random.default_rng(zlib.crc32(np.maximum(alone.codes, -1).astype("<i4").tobytes()))
        draws *= _MORE_DRAWS if len(bests) > _FEW_SLOTS else 1
        drawn = self.guide().draw_readings(alone, draws, rng)
        fills = np.concatenate([bests, drawn.fills], 1)
        examples, places = group_rows(fills.T)
        boosts = np.zeros(len(examples))
        np.add.at(boosts, places[bests.shape[1] :], np.exp(-drawn.reading_log_probs[0].clip(min=-700)) / draws)
        boosts[places[: bests.shape[1]]] = 1
        fills = fills[:, examples]
        return Fillings(text, fills, _gap_weights(lattice, text, fills), np.log(boosts))


def _gap_codes(lattice: Lattice, text: int) -> Ints:
    return lattice.codes[lattice.gaps[lattice.gap_offsets[text] : lattice.gap_offsets[text + 1]]]


def _count_ways(kind: GapKind, signs: int) -> int:
    choices = signs if kind.other_weight > -math.inf else len(kind.listed)
    return sum(choices**length for length in range(kind.shortest, kind.longest + 1))


@lru_cache(maxsize=64)
def _all_ways(kinds: tuple[GapKind, ...], signs: int) -> Ints:
    fills: Ints = np.zeros((0, 1), np.int32)
    for kind in kinds:
        choices = np.arange(signs) if kind.other_weight > -math.inf else np.array(sorted(kind.listed))
        blocks = []
        for length in range(kind.shortest, kind.longest + 1):
            grid = choices[np.indices([len(choices)] * length).reshape(length, len(choices) ** length)]
            blocks.append(np.pad(grid, ((0, kind.longest - length), (0, 0)), constant_values=NO_SIGN))
        own = np.concatenate(blocks, 1)
        fills = np.concatenate([np.repeat(fills, own.shape[1], 1), np.tile(own, fills.shape[1])])
    return fills


def _gap_weights(lattice: Lattice, text: int, fills: Ints) -> Floats:
    codes = _gap_codes(lattice, text)
    weights = lattice.weights(np.repeat(codes, lattice.extents(codes)[1]))
    weights[:, NO_SIGN] = 0
    return np.take_along_axis(weights, fills, 1).sum(0, np.float64)


def _record(lattice: Lattice, ways: Fillings, total: float, picks: Ints, into: Posterior) -> None:
    into.log_prob[ways.text] = total
    if ways.boosts is not None:
        into.approximate[ways.text] = SAMPLED
        into.noise[ways.text] = np.linalg.norm(ways.shares()[1][ways.boosts != 0])
    if total > -math.inf:
        into.reading_log_probs[ways.text, : len(picks)] = np.minimum(ways.scores[picks] - total, 0)
        into.fills[lattice.text_slots[ways.text] : lattice.text_slots[ways.text + 1], : len(picks)] = ways.fills[
            :, picks
        ]


def _record_marginals(lattice: Lattice, ways: Fillings, shares: Floats, into: Posterior) -> None:
    signs = np.zeros((len(ways.fills), lattice.boundary))
    for row, fills in zip(signs, ways.fills, strict=True):
        row[:] = np.bincount(fills + 1, shares, lattice.boundary + 1)[1:]
    if shares.any():
        into.record_marginals(lattice, ways.text, signs)
