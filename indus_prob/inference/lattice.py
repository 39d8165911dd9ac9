"""Damaged texts as lattices, and what inference finds out about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, group_keys, group_rows, offsets_of, partition, spans

NO_SIGN = -1
EXACT, SEARCHED, SAMPLED = range(3)
"""All is exact; or all probabilities are, but a better reading may have been missed; or they are estimates."""
_BY_SLOT = ("fills", "candidates", "candidate_probs", "reached", "stopped")


class GapKind(NamedTuple):
    """What may stand in a gap: `shortest` to `longest` signs, each with a log weight."""

    shortest: int
    longest: int
    listed: tuple[int, ...] = ()
    listed_weight: float = 0.0
    other_weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Lattice:
    """Texts as a ragged array, in which a negative code `c` is a gap of the kind `kinds[~c]`.

    A gap has one slot for each sign that it can hold, and fills them from the first.
    """

    codes: Ints
    offsets: Ints
    boundary: int
    kinds: Sequence[GapKind] = ()
    origins: Ints | None = None
    """`[texts]`, for a model that remembers its training lines: which of them each text is, or -1."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        """The number of tokens in each text."""
        return np.diff(self.offsets)

    @property
    def mean_length(self) -> float:
        """The symbols of an average text, its end included."""
        return 1 + len(self.codes) / max(len(self), 1)

    @cached_property
    def gaps(self) -> Ints:
        """Where the gaps are in `codes`."""
        return np.flatnonzero(self.codes < 0)

    @cached_property
    def gap_offsets(self) -> Ints:
        """The first gap of each text, and then the number of gaps."""
        return np.searchsorted(self.gaps, self.offsets)

    @cached_property
    def gap_texts(self) -> Ints:
        """The text that each gap is in."""
        return np.repeat(np.arange(len(self)), np.diff(self.gap_offsets))

    @cached_property
    def slot_offsets(self) -> Ints:
        """The first slot of each gap, and then the number of slots."""
        return offsets_of(self.extents(self.codes[self.gaps])[1])

    @cached_property
    def text_slots(self) -> Ints:
        """The first slot of each text, and then the number of slots."""
        return self.slot_offsets[self.gap_offsets]

    @cached_property
    def slot_codes(self) -> Ints:
        """The code of each slot's gap."""
        return np.repeat(self.codes[self.gaps], np.diff(self.slot_offsets))

    def open_gaps(self) -> Ints:
        """How many gaps of unknown length each text has."""
        shortest, longest = self.extents(self.codes[self.gaps])
        return np.bincount(self.gap_texts[shortest < longest], minlength=len(self))

    def broken_starts(self) -> Ints:
        """The gaps of unknown length that open a text with more in it."""
        shortest, longest = self.extents(self.codes[self.gaps])
        opening = (self.gaps == self.offsets[self.gap_texts]) & (self.lengths[self.gap_texts] > 1)
        return np.flatnonzero(opening & (shortest < longest))

    def extents(self, codes: Ints) -> tuple[Ints, Ints]:
        """The fewest and the most signs that each code stands for."""
        table = np.array([(1, 1), *((kind.shortest, kind.longest) for kind in self.kinds)])
        kinds = np.maximum(-codes, 0)
        return table[:, 0].take(kinds), table[:, 1].take(kinds)

    def weights(self, codes: Ints) -> Floats:
        """The log weight that each code gives to each symbol, `[codes, boundary + 1]`."""
        weights = np.full((len(codes), self.boundary + 1), -np.inf)
        for row, code in zip(weights, codes.tolist(), strict=True):
            kind = self.kinds[~code] if code < 0 else GapKind(1, 1, (code,), 0.0, -np.inf)
            row[:-1] = kind.other_weight
            row[list(kind.listed)] = kind.listed_weight
        return weights

    def weights_at(self, codes: Ints, signs: Ints) -> Floats:
        """Some cells of `weights`, for arrays that broadcast. `NO_SIGN` costs nothing."""
        kinds, rows = group_keys(np.maximum(-codes, 0).ravel(), len(self.kinds) + 1)
        table = np.pad(self.weights(-kinds), ((0, 0), (0, 1)))
        written = np.where(codes == signs, 0.0, -np.inf)
        return np.where(codes < 0, table[rows.reshape(codes.shape), signs], written)

    def distinct(self) -> tuple["Lattice", Ints]:
        """One copy of each text, and each text's place among those."""
        places, count = np.zeros(len(self), np.int64), 0
        kept: list[Ints] = [np.zeros(0, np.int64)]
        for texts in partition(lengths := self.lengths):
            examples, own = group_rows(self.codes[self.offsets[texts, None] + np.arange(lengths[texts[0]])])
            places[texts], count = own + count, count + len(examples)
            kept.append(texts[examples])
        return self.select(np.concatenate(kept)), places

    def select(self, texts: Ints) -> "Lattice":
        """Some of the texts."""
        lengths = self.offsets[texts + 1] - self.offsets[texts]
        codes, origins = self.codes[spans(self.offsets[texts], lengths)], self._origins_of(texts)
        return replace(self, codes=codes, offsets=offsets_of(lengths), origins=origins)

    def part(self, first: int, last: int) -> "Lattice":
        """Consecutive texts, without a copy."""
        offsets = self.offsets[first : last + 1]
        codes, origins = self.codes[offsets[0] : offsets[-1]], self._origins_of(slice(first, last))
        return replace(self, codes=codes, offsets=offsets - offsets[0], origins=origins)

    def _origins_of(self, texts: Ints | slice) -> Ints | None:
        return None if self.origins is None else self.origins[texts]

    def slots_of(self, texts: Ints) -> Ints:
        """The slots of some texts, in order."""
        return spans(self.text_slots[texts], self.text_slots[texts + 1] - self.text_slots[texts])

    def stream(self) -> Ints:
        """All the texts run together, with a boundary before and after each."""
        stream = np.full(len(self.codes) + len(self.offsets), self.boundary)
        inside = np.ones(len(stream), bool)
        inside[self.offsets + np.arange(len(self.offsets))] = False
        stream[inside] = self.codes
        return stream

    def text_totals(self, scores: Floats) -> Floats:
        """Add up, text by text, a score for each symbol of the stream after its first."""
        starts = self.offsets[:-1] + np.arange(len(self))
        return np.add.reduceat(scores.astype(np.float64), starts)

    def spelt(self, fills: Ints, texts: Ints, columns: Ints) -> "Lattice":
        """Each of `texts`, filled from its own column of `fills`, `[slots, columns]`."""
        counts = self.text_slots[texts + 1] - self.text_slots[texts]
        return self.select(texts).with_fills(fills[self.slots_of(texts), np.repeat(columns, counts)])

    def with_fills(self, fills: Ints) -> "Lattice":
        """With these signs in the slots, `[slots]`."""
        _, longest = self.extents(self.codes)
        cells = np.repeat(self.codes, longest)
        cells[cells < 0] = fills
        kept = cells != NO_SIGN
        return Lattice(cells[kept], offsets_of(kept)[offsets_of(longest)[self.offsets]], self.boundary)


class Posterior(NamedTuple):
    """What is known about a lattice's texts and slots. All but `log_prob` is relative to the text's total."""

    log_prob: Floats
    """`[texts]`, summed over every way to fill the text."""
    reading_log_probs: Floats
    """`[texts, top]`, best first, and `-inf` where there are no more."""
    fills: Ints
    """`[slots, top]`, each reading's sign in each slot, or `NO_SIGN`."""
    candidates: Ints
    """`[slots, candidates]`, the likeliest signs."""
    candidate_probs: Floats
    reached: Floats
    """`[slots]`, the probability that the slot holds a sign."""
    stopped: Floats
    """`[slots]`, the probability that the slot is its gap's first empty one."""
    approximate: Ints
    """`[texts]`: `EXACT`, `SEARCHED` or `SAMPLED`."""
    noise: Floats
    """`[texts]`: if `SAMPLED`, about the standard error of `log_prob`, and at most that of a probability."""
    last_candidates: Ints
    """`[texts, candidates]`: for a text with a broken start, the likeliest last signs of that gap."""
    last_probs: Floats

    @classmethod
    def blank(cls, lattice: Lattice, top: int, candidates: int) -> "Posterior":
        """Arrays to fill in, which say that every text is impossible."""
        texts, slots = len(lattice), int(lattice.slot_offsets[-1])
        return cls(
            log_prob=np.full(texts, -np.inf),
            reading_log_probs=np.full((texts, top), -np.inf),
            fills=np.full((slots, top), NO_SIGN, np.int32),
            candidates=np.zeros((slots, candidates), np.int32),
            candidate_probs=np.zeros((slots, candidates), np.float32),
            reached=np.zeros(slots, np.float32),
            stopped=np.zeros(slots, np.float32),
            approximate=np.full(texts, EXACT, np.int8),
            noise=np.zeros(texts, np.float32),
            last_candidates=np.zeros((texts, candidates), np.int32),
            last_probs=np.zeros((texts, candidates), np.float32),
        )

    def derive_stopped(self, lattice: Lattice) -> None:
        """From `reached`."""
        before = np.roll(self.reached, 1)
        before[lattice.slot_offsets[:-1]] = self.log_prob[lattice.gap_texts] > -np.inf
        self.stopped[:] = np.maximum(before - self.reached, 0)

    def adjacent(self, lattice: Lattice) -> tuple[Ints, Floats]:
        """`[gaps, candidates]`: the likeliest last signs of a broken start, and the first of any other gap."""
        firsts, starts = lattice.slot_offsets[:-1], lattice.broken_starts()
        signs, shares, texts = self.candidates[firsts], self.candidate_probs[firsts], lattice.gap_texts[starts]
        signs[starts], shares[starts] = self.last_candidates[texts], self.last_probs[texts]
        return signs, shares

    def select(self, lattice: Lattice, texts: Ints) -> "Posterior":
        """That of some of the lattice's texts."""
        slots = lattice.slots_of(texts)
        return Posterior(**{name: own[slots if name in _BY_SLOT else texts] for name, own in self._asdict().items()})

    def put(self, lattice: Lattice, texts: Ints, part: "Posterior") -> None:
        """The reverse of `select`."""
        slots = lattice.slots_of(texts)
        for name, own in self._asdict().items():
            own[slots if name in _BY_SLOT else texts] = getattr(part, name)
