"""Damaged texts as lattices, which is how every engine sees them, and the posterior that an engine gives back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, group_keys, group_rows, offsets_of, partition, spans

NO_SIGN = -1
"""What fills a slot that a reading leaves empty."""

EXACT = 0
SEARCHED = 1
"""Every probability is exact, but a likelier reading may have been missed."""
SAMPLED = 2
"""The probabilities are estimated by importance sampling."""
PRUNED = 3
"""The least likely signs of a lone gap were not followed to the text's end, so their probabilities are estimates."""

_SLOT_FIELDS = ("fills", "candidates", "candidate_probs", "reached", "stopped")
"""The fields of `Posterior` that have a row for each slot. The others have one for each text."""


class GapKind(NamedTuple):
    """What may stand in a gap: `shortest` to `longest` signs, each with a log weight.

    The signs in `listed` have `listed_weight`, and all others `other_weight`. The first sign has `loss_weight` on top
    of that, which sets the odds of a loss in a gap that may be empty.
    """

    shortest: int
    longest: int
    listed: tuple[int, ...] = ()
    listed_weight: float = 0.0
    other_weight: float = 0.0
    loss_weight: float = 0.0

    @property
    def is_doubtful(self) -> bool:
        """Whether the gap lists a sign, and allows the others too."""
        return bool(self.listed) and self.other_weight > -math.inf

    @property
    def prior(self) -> float | None:
        """The chance, before the text is seen, that a doubtful sign is as written, or that the gap is not empty."""
        if self.is_doubtful:
            return math.exp(self.listed_weight)
        odds = self.longest * math.exp(self.loss_weight)
        return None if self.shortest else odds / (1 + odds)


@dataclass(frozen=True, eq=False)
class Lattice:
    """A batch of texts as a ragged array: text `i` is `codes[offsets[i]:offsets[i + 1]]`.

    A code of 0 or more is a sign's id, and a negative code `c` is a gap of the kind `kinds[~c]`. A gap has one slot
    for each sign that it can hold. A filling puts signs in its first slots, and `NO_SIGN` in the rest.
    """

    codes: Ints
    offsets: Ints
    boundary: int
    """The symbol that starts and ends a text, which is the number of signs."""
    kinds: Sequence[GapKind] = ()
    covariates: Mapping[str, Ints] = field(default_factory=dict)
    """What a model is told of each text beside its signs, as columns of `[texts]`. They follow every selection."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        """The number of tokens in each text. A gap is one token."""
        return np.diff(self.offsets)

    @property
    def mean_length(self) -> float:
        """The number of symbols in an average text, its end included."""
        return 1 + len(self.codes) / max(len(self), 1)

    @cached_property
    def gaps(self) -> Ints:
        """The place of each gap in `codes`."""
        return np.flatnonzero(self.codes < 0)

    @cached_property
    def gap_codes(self) -> Ints:
        """The code of each gap."""
        return self.codes[self.gaps]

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
        _, longest = self.extents(self.gap_codes)
        return offsets_of(longest)

    @cached_property
    def text_slots(self) -> Ints:
        """The first slot of each text, and then the number of slots."""
        return self.slot_offsets[self.gap_offsets]

    @cached_property
    def slot_codes(self) -> Ints:
        """The code of each slot's gap."""
        return np.repeat(self.gap_codes, np.diff(self.slot_offsets))

    def open_gaps(self) -> Ints:
        """Count each text's gaps of unknown length."""
        shortest, longest = self.extents(self.gap_codes)
        return np.bincount(self.gap_texts[shortest < longest], minlength=len(self))

    def broken_starts(self) -> Ints:
        """Find the gaps of unknown length that open a text with more in it."""
        shortest, longest = self.extents(self.gap_codes)
        is_first = self.gaps == self.offsets[self.gap_texts]
        has_more = self.lengths[self.gap_texts] > 1
        return np.flatnonzero(is_first & has_more & (shortest < longest))

    def extents(self, codes: Ints) -> tuple[Ints, Ints]:
        """Return the fewest and the most signs that each code stands for."""
        table = np.array([(1, 1), *((kind.shortest, kind.longest) for kind in self.kinds)])
        rows = np.maximum(-codes, 0)
        return table[:, 0].take(rows), table[:, 1].take(rows)

    def weights(self, codes: Ints) -> Floats:
        """Return the log weight that each code gives to each symbol, `[codes, boundary + 1]`."""
        weights = np.full((len(codes), self.boundary + 1), -np.inf)
        for row, code in zip(weights, codes.tolist(), strict=True):
            if code >= 0:
                row[code] = 0
                continue
            kind = self.kinds[~code]
            row[:-1] = kind.other_weight
            row[list(kind.listed)] = kind.listed_weight
        return weights

    def weights_at(self, codes: Ints, signs: Ints) -> Floats:
        """Return the log weight that each code gives to one sign, for arrays that broadcast. `NO_SIGN` has 0."""
        distinct, rows = group_keys(np.maximum(-codes, 0).ravel(), len(self.kinds) + 1)
        table = np.pad(self.weights(-distinct), ((0, 0), (0, 1)))  # NO_SIGN indexes the added column
        of_gaps = table[rows.reshape(codes.shape), signs]
        of_signs = np.where(codes == signs, 0.0, -np.inf)
        return np.where(codes < 0, of_gaps, of_signs)

    def loss_weights(self, codes: Ints) -> Floats:
        """Return the log weight that each code adds to its first sign. A written sign has 0."""
        return np.array([0.0, *(kind.loss_weight for kind in self.kinds)])[np.maximum(-codes, 0)]

    def fill_weights(self, slots: Ints, fills: Ints) -> Floats:
        """Return the log weight of each sign in its slot, for arrays that broadcast. `NO_SIGN` has 0."""
        return self.weights_at(self.slot_codes[slots], fills) + self.slot_loss_weights[slots] * (fills != NO_SIGN)

    @cached_property
    def slot_loss_weights(self) -> Floats:
        """The log weight that each slot adds to any sign: its gap's `loss_weight` if it is the first, and else 0."""
        weights = np.zeros(self.slot_offsets[-1])
        weights[self.slot_offsets[:-1]] = self.loss_weights(self.gap_codes)
        return weights

    @cached_property
    def log_scales(self) -> Floats:
        """`[texts]`: what to take from an engine's `log_prob`, so that no length of a gap has a weight above 1."""
        return np.bincount(self.gap_texts, self.loss_weights(self.gap_codes).clip(0), len(self)).astype(np.float64)

    def distinct(self) -> tuple["Lattice", Ints]:
        """Return one copy of each text, and each text's place among those. Unlike covariates make texts unlike."""
        lengths = self.lengths
        places = np.zeros(len(self), np.int64)
        examples: list[Ints] = [np.zeros(0, np.int64)]
        count = 0
        for texts in partition(lengths):
            rows = self.codes[self.offsets[texts, None] + np.arange(lengths[texts[0]])]
            if self.covariates:
                rows = np.column_stack([rows, *(column[texts] for column in self.covariates.values())])
            firsts, numbers = group_rows(rows)
            places[texts] = count + numbers
            examples.append(texts[firsts])
            count += len(firsts)
        return self.select(np.concatenate(examples)), places

    def select(self, texts: Ints) -> "Lattice":
        """Return the texts with these numbers."""
        lengths = self.offsets[texts + 1] - self.offsets[texts]
        codes = self.codes.take(spans(self.offsets[texts], lengths))
        return replace(self, codes=codes, offsets=offsets_of(lengths), covariates=self._covariates_of(texts))

    def part(self, first: int, last: int) -> "Lattice":
        """Return the texts from `first` up to `last`, without a copy."""
        offsets = self.offsets[first : last + 1]
        codes = self.codes[offsets[0] : offsets[-1]]
        covariates = self._covariates_of(slice(first, last))
        return replace(self, codes=codes, offsets=offsets - offsets[0], covariates=covariates)

    def _covariates_of(self, texts: Ints | slice) -> dict[str, Ints]:
        return {name: column[texts] for name, column in self.covariates.items()}

    def without_covariates(self) -> "Lattice":
        """Return the texts alone."""
        return replace(self, covariates={}) if self.covariates else self

    @classmethod
    def joined(cls, parts: Sequence["Lattice"]) -> "Lattice":
        """Put lattices one after another. They have the same kinds of gap and the same covariates, or none."""
        first = parts[0]
        return replace(
            first,
            codes=np.concatenate([part.codes for part in parts]),
            offsets=offsets_of(np.concatenate([part.lengths for part in parts])),
            covariates={name: np.concatenate([part.covariates[name] for part in parts]) for name in first.covariates},
        )

    def slots_of(self, texts: Ints) -> Ints:
        """List the slots of some texts, in order."""
        return spans(self.text_slots[texts], self.text_slots[texts + 1] - self.text_slots[texts])

    def stream(self) -> Ints:
        """Run all the texts together, with one boundary between neighbours and one at each end."""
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
        """Spell out readings: each of `texts`, filled from its entry of `columns` in `fills`, `[slots, columns]`."""
        slot_counts = self.text_slots[texts + 1] - self.text_slots[texts]
        chosen = fills[spans(self.text_slots[texts], slot_counts), np.repeat(columns, slot_counts)]
        return self._by_slot().select(texts)._filled(chosen)

    def with_fills(self, fills: Ints) -> "Lattice":
        """Return the intact texts that have these signs, `[slots]`, in their slots."""
        return self._by_slot()._filled(fills)

    def _by_slot(self) -> "Lattice":
        """Return the texts with each gap's code once for each of its slots."""
        if self.slot_offsets[-1] == len(self.gaps):
            return self
        _, longest = self.extents(self.codes)
        return replace(self, codes=np.repeat(self.codes, longest), offsets=offsets_of(longest)[self.offsets])

    def _filled(self, fills: Ints) -> "Lattice":
        """Put one of the `fills` in the place of each negative code, and close up where that is `NO_SIGN`."""
        cells, offsets = self.codes.copy(), self.offsets
        cells[self.gaps] = fills
        if (fills == NO_SIGN).any():
            is_filled = cells != NO_SIGN
            cells, offsets = cells[is_filled], offsets_of(is_filled)[offsets]
        return Lattice(cells, offsets, self.boundary, covariates=self.covariates)


class Posterior(NamedTuple):
    """What inference finds out about a lattice. Every probability but `log_prob` is given the damaged text."""

    log_prob: Floats
    """`[texts]`: the log probability of each text, summed over its fillings."""
    reading_log_probs: Floats
    """`[texts, top]`: the best fillings' log probabilities, best first, and `-inf` where there are no more."""
    fills: Ints
    """`[slots, top]`: each of those fillings' sign in each slot, or `NO_SIGN`."""
    candidates: Ints
    """`[slots, candidates]`: the likeliest signs of each slot, whose marginals are `candidate_probs`."""
    candidate_probs: Floats
    reached: Floats
    """`[slots]`: the probability that the slot holds a sign."""
    stopped: Floats
    """`[slots]`: the probability that the slot is its gap's first empty one."""
    approximate: Ints
    """`[texts]`: `EXACT`, `SEARCHED`, `SAMPLED` or `PRUNED`."""
    noise: Floats
    """`[texts]`: if `SAMPLED`, about the standard error of `log_prob`, and at most that of a probability.

    If `PRUNED`, the estimated probability of all the signs that were dropped.
    """
    last_candidates: Ints
    """`[texts, candidates]`: for a text with a broken start, the likeliest last signs of that gap."""
    last_probs: Floats

    @classmethod
    def blank(cls, lattice: Lattice, top: int, candidates: int) -> "Posterior":
        """Make arrays for an engine to fill in. Until it does, they say that every text is impossible."""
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
        """Fill in `stopped`: a gap stops at a slot if the slot before is reached, and this one is not."""
        reached_before = np.roll(self.reached, 1)
        reached_before[lattice.slot_offsets[:-1]] = self.log_prob[lattice.gap_texts] > -np.inf
        self.stopped[:] = np.maximum(reached_before - self.reached, 0)

    def adjacent(self, lattice: Lattice) -> tuple[Ints, Floats]:
        """Return the candidates for the lost sign that touches the legible text, `[gaps, candidates]`.

        That sign is the last of a broken start, and the first of any other gap.
        """
        first_slots = lattice.slot_offsets[:-1]
        signs, probabilities = self.candidates.take(first_slots, 0), self.candidate_probs.take(first_slots, 0)
        starts = lattice.broken_starts()
        signs[starts] = self.last_candidates[lattice.gap_texts[starts]]
        probabilities[starts] = self.last_probs[lattice.gap_texts[starts]]
        return signs, probabilities

    def select(self, lattice: Lattice, texts: Ints) -> "Posterior":
        """Return the posterior of some of the lattice's texts."""
        slots = lattice.slots_of(texts)
        fields = self._asdict()
        return Posterior(**{name: array[slots if name in _SLOT_FIELDS else texts] for name, array in fields.items()})

    def put(self, lattice: Lattice, texts: Ints, part: "Posterior") -> None:
        """Write in the posterior of some of the lattice's texts."""
        slots = lattice.slots_of(texts)
        for name, array in self._asdict().items():
            array[slots if name in _SLOT_FIELDS else texts] = getattr(part, name)
