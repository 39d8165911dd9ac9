"""What the context alone says of the signs that a source names without being sure of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, batches
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import sign_ids
from indus_prob.inference.lattice import GapKind, Lattice
from indus_prob.inference.search.alignments import Infer

_CELLS_AT_ONCE = 2**21
_TIE = 1e-6


class Verdicts(NamedTuple):
    """A row for each such sign."""

    gaps: Ints
    """Their places among the lattice's gaps, rising."""
    probabilities: Floats
    ranks: Ints
    candidates: Ints
    candidate_probs: Floats

    @classmethod
    def none(cls, candidates: int = 0) -> "Verdicts":
        """With no rows."""
        whole = np.zeros(0, np.int64)
        return cls(whole, np.zeros(0), whole, np.zeros((0, candidates), np.int32), np.zeros((0, candidates)))

    def row_of(self, gap: int) -> int | None:
        """That of a gap, if it has one."""
        row = int(np.searchsorted(self.gaps, gap))
        return row if row < len(self.gaps) and self.gaps[row] == gap else None


class Ranking(NamedTuple):
    """Every sign for some gaps, likeliest first: the one next to the legible text, given that the gap holds any."""

    gaps: Ints
    signs: Ints
    probabilities: Floats

    @classmethod
    def given_any(cls, gaps: Ints, signs: Ints, shares: Floats) -> "Ranking":
        """From probabilities that leave out the chance of an empty gap."""
        return cls(gaps, signs, shares / shares.sum(1, keepdims=True).clip(1e-38))

    def of(self, signs: Ints) -> Floats:
        """The probability of one sign for each gap."""
        return (self.probabilities * (self.signs == signs[:, None])).sum(1)


def rank_signs(infer: Infer, lattice: Lattice, gaps: Ints) -> Iterator[Ranking]:
    """For some of a lattice's gaps, in parts. Every doubtful sign of their texts is taken to be lost."""
    kinds = [GapKind(1, 1) if kind.listed and kind.other_weight > -np.inf else kind for kind in lattice.kinds]
    texts, owners = np.unique(lattice.gap_texts[gaps], return_inverse=True)
    blind = replace(lattice, kinds=kinds).select(texts)
    for first, last in batches(blind.text_slots * lattice.boundary, _CELLS_AT_ONCE):
        some, rows = blind.part(first, last), slice(*np.searchsorted(owners, [first, last]))
        places = gaps[rows] - lattice.gap_offsets[texts[owners[rows]]] + some.gap_offsets[owners[rows] - first]
        signs, shares = infer(some, 0, lattice.boundary).adjacent(some)
        yield Ranking.given_any(gaps[rows], signs[places], shares[places])


def judge(infer: Infer, corpus: Corpus, signs: SignList, lattice: Lattice, candidates: int) -> Verdicts:
    """`lattice` is the corpus in a model's `signs`, and `infer` is that model's."""
    kinds, parts = ~lattice.codes[lattice.gaps], [Verdicts.none(candidates)]
    named = np.array([sign_ids([gap.named], signs)[0] if gap.named else -1 for gap in corpus.gaps], np.int64)[kinds]
    for ranking in rank_signs(infer, lattice, np.flatnonzero(named >= 0)):
        own = ranking.of(named[ranking.gaps])
        ranks = (ranking.probabilities >= own[:, None] * (1 - _TIE)).sum(1)
        listed, shares = ranking.signs[:, :candidates].copy(), ranking.probabilities[:, :candidates].copy()
        parts.append(Verdicts(ranking.gaps, own, ranks, listed, shares))
    return Verdicts(*map(np.concatenate, zip(*parts, strict=True)))
