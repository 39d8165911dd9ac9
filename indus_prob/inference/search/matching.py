"""Every way in which a damaged text can be filled to give a text of a list."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints, batches, offsets_of, partition, spans
from indus_prob.errors import InputError
from indus_prob.inference.lattice import NO_SIGN, Lattice
from indus_prob.limits import MAX_ALIGNMENTS

_PAIRS_AT_ONCE = 2**18


class Matches(NamedTuple):
    """For some patterns, which all have the same number of slots."""

    patterns: Ints
    """`[ways]`, rising."""
    texts: Ints
    fills: Ints
    """`[ways, slots]`."""


class Index:
    """Texts with no gaps, by the signs that they hold. A pattern is tried only on those with its rarest sign."""

    def __init__(self, texts: Lattice) -> None:
        self.texts, count = texts, max(len(texts), 1)
        owners = np.repeat(np.arange(len(texts)), texts.lengths)
        signs, holders = np.divmod(np.unique(texts.codes.astype(np.int64) * count + owners), count)
        self.holders = np.append(holders, np.arange(len(texts)))
        self.counts = np.append(np.bincount(signs, minlength=texts.boundary), len(texts))
        """For each sign, and last for a gap, which any text may fill."""

    def matches(self, patterns: Lattice) -> Iterator[Matches]:
        """A filling that a gap gives no weight is no match."""
        signs = np.where(patterns.codes < 0, self.texts.boundary, patterns.codes)
        written, slots = np.flatnonzero(patterns.lengths), np.diff(patterns.text_slots)
        if not len(written):
            return
        ranks = self.counts[signs] * len(self.counts) + signs
        counts, rarest = np.divmod(np.minimum.reduceat(ranks, patterns.offsets[written]), len(self.counts))
        firsts = offsets_of(self.counts)[rarest]
        for alike in partition(slots[written]):
            for first, last in batches(offsets_of(counts[alike]), _PAIRS_AT_ONCE):
                own = alike[first:last]
                texts = self.holders[spans(firsts[own], counts[own])]
                found = self._aligned(
                    patterns, np.repeat(written[own], counts[own]), texts, int(slots[written[own[0]]])
                )
                if len(found.texts):
                    yield found

    def _aligned(self, patterns: Lattice, owners: Ints, texts: Ints, slots: int) -> Matches:
        """Walk all pairs token by token. A pair branches at a gap of unknown length, and drops out at a mismatch."""
        shortest, longest = patterns.extents(patterns.codes)
        fewest, most, slot_of = offsets_of(shortest), offsets_of(longest), offsets_of(longest * (patterns.codes < 0))
        signs, ends = np.append(self.texts.codes, patterns.boundary), self.texts.offsets[1:]
        tokens, places = patterns.offsets[owners], self.texts.offsets[texts]
        fills: Ints = np.full((len(owners), slots), NO_SIGN, np.int32)
        done = [Matches(owners[:0], texts[:0], fills[:0])]
        while len(owners):
            # The lengths that this token can take, and leave what the later ones can spell.
            stops, left = patterns.offsets[owners + 1], ends[texts] - places
            low = np.maximum(shortest[tokens], left - (most[stops] - most[tokens + 1]))
            high = np.minimum(longest[tokens], left - (fewest[stops] - fewest[tokens + 1]))
            codes = patterns.codes[tokens]
            counts = (high - low + 1).clip(0) * ((codes < 0) | (codes == signs[places]))
            if counts.sum() * max(slots, 1) > MAX_ALIGNMENTS:
                raise InputError("A text's gaps fit the known texts in too many ways. Lower --max-gap, or divide it.")
            rows, lengths = np.repeat(np.arange(len(owners)), counts), spans(low, counts)
            owners, texts, tokens, places, codes, fills = (
                a[rows] for a in (owners, texts, tokens, places, codes, fills)
            )
            taken = lengths * (codes < 0)
            ways, steps = np.repeat(np.arange(len(rows)), taken), spans(np.zeros_like(taken), taken)
            filling = signs[places[ways] + steps]
            fills[ways, (slot_of[tokens] - slot_of[patterns.offsets[owners]])[ways] + steps] = filling
            allowed = np.bincount(ways, patterns.weights_at(codes[ways], filling) == -np.inf, len(rows)) == 0
            finished = allowed & (tokens + 1 == patterns.offsets[owners + 1])
            done.append(Matches(owners[finished], texts[finished], fills[finished]))
            going = allowed & ~finished
            owners, texts, fills = owners[going], texts[going], fills[going]
            tokens, places = tokens[going] + 1, (places + lengths)[going]
        found = Matches(*map(np.concatenate, zip(*done, strict=True)))
        order = np.argsort(found.patterns, kind="stable")
        return Matches(*(field[order] for field in found))
