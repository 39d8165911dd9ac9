"""Ranking every sign for a gap by its context alone, with no weight on what the source reads there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, batches
from indus_prob.corpus.gaps import Gap
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import sign_ids
from indus_prob.inference.lattice import GapKind, Lattice
from indus_prob.inference.search.alignments import Infer

_CELLS_AT_ONCE = 2**21
_TIE = 1e-6


class Ranking(NamedTuple):
    """For some gaps, every sign that may be the one next to the legible text, likeliest first."""

    gaps: Ints
    signs: Ints
    """`[gaps, signs]`."""
    probabilities: Floats
    """`[gaps, signs]`, given that the gap holds any sign."""

    @classmethod
    def given_a_loss(cls, gaps: Ints, signs: Ints, marginals: Floats) -> "Ranking":
        """Normalise marginals that leave out the chance of an empty gap."""
        return cls(gaps, signs, marginals / marginals.sum(1, keepdims=True).clip(1e-38))

    def probability_of(self, signs: Ints) -> Floats:
        """Look up one sign for each gap."""
        return (self.probabilities * (self.signs == signs[:, None])).sum(1)


class NamedSignRanks(NamedTuple):
    """How the context ranks each sign that a source names without being sure: a doubtful or a restored one."""

    gaps: Ints
    """Their places among the lattice's gaps, rising."""
    probabilities: Floats
    ranks: Ints
    """From 1. A sign ranks after all that tie with it."""
    candidates: Ints
    """`[gaps, candidates]`: the signs that the context prefers, whose probabilities are `candidate_probs`."""
    candidate_probs: Floats


@torch.no_grad()
def rank_signs(infer: Infer, lattice: Lattice, gaps: Ints) -> Iterator[Ranking]:
    """Rank the signs of some of a lattice's gaps, in chunks. Every doubtful sign of their texts is taken as lost."""
    kinds = [GapKind(1, 1) if kind.is_doubtful else kind for kind in lattice.kinds]
    texts, text_of_gap = np.unique(lattice.gap_texts[gaps], return_inverse=True)
    places_in_text = gaps - lattice.gap_offsets[lattice.gap_texts[gaps]]
    undoubted = replace(lattice, kinds=kinds).select(texts)
    for first, last in batches(undoubted.text_slots * lattice.boundary, _CELLS_AT_ONCE):
        chunk = undoubted.part(first, last)
        rows = slice(*np.searchsorted(text_of_gap, [first, last]))
        chunk_gaps = chunk.gap_offsets[text_of_gap[rows] - first] + places_in_text[rows]
        signs, marginals = infer(chunk, 0, lattice.boundary).adjacent(chunk)
        yield Ranking.given_a_loss(gaps[rows], signs[chunk_gaps], marginals[chunk_gaps])


def rank_named_signs(
    infer: Infer, lattice: Lattice, gaps: Sequence[Gap], signs: SignList, candidates: int
) -> NamedSignRanks:
    """Rank each doubtful or restored sign. `gaps` are the lattice's kinds as the source wrote them.

    This takes a second restoration of their texts, so with no `candidates` it is left out.
    """
    named_by_kind = np.array([sign_ids([gap.named], signs)[0] if gap.named else -1 for gap in gaps], np.int64)
    named = named_by_kind[~lattice.gap_codes]
    no_rows = np.zeros((0, candidates))
    parts = [NamedSignRanks(named[:0], np.zeros(0), named[:0], no_rows.astype(np.int32), no_rows)]
    wanted = np.flatnonzero(named >= 0) if candidates else named[:0]
    for ranking in rank_signs(infer, lattice, wanted):
        probabilities = ranking.probability_of(named[ranking.gaps])
        ranks = (ranking.probabilities >= probabilities[:, None] * (1 - _TIE)).sum(1)
        preferred = ranking.signs[:, :candidates].copy(), ranking.probabilities[:, :candidates].copy()
        parts.append(NamedSignRanks(ranking.gaps, probabilities, ranks, *preferred))
    return NamedSignRanks(*map(np.concatenate, zip(*parts, strict=True)))
