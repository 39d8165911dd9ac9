"""Matching damaged texts, as patterns, against a list of intact ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Ints, batches, offsets_of, partition, spans
from indus_prob.errors import InputError
from indus_prob.inference.lattice import NO_SIGN, Lattice
from indus_prob.limits import MAX_ALIGNMENTS

_PAIRS_AT_ONCE = 2**18


class Matches(NamedTuple):
    """The fillings by which some patterns spell texts of the list. The patterns have the same number of slots."""

    patterns: Ints
    """`[matches]`, rising."""
    texts: Ints
    """`[matches]`: the text that each filling spells."""
    fills: Ints
    """`[matches, slots]`."""


class _Partial(NamedTuple):
    """Matches in the making: each has aligned its pattern up to `tokens` with its text up to `places`."""

    patterns: Ints
    texts: Ints
    fills: Ints
    tokens: Ints
    places: Ints

    def select(self, rows: Ints | Bools) -> "_Partial":
        return _Partial(*(column[rows] for column in self))


class Index:
    """An inverted index of intact texts. A pattern is tried only on the texts that hold its rarest sign."""

    def __init__(self, texts: Lattice) -> None:
        self.texts = texts
        count = max(len(texts), 1)
        text_of_token = np.repeat(np.arange(len(texts)), texts.lengths)
        signs, holders = np.divmod(np.unique(texts.codes.astype(np.int64) * count + text_of_token), count)
        self.postings = np.append(holders, np.arange(len(texts)))
        """The texts that hold each sign, end to end. Last come all texts, since any may fill a gap."""
        self.counts = np.append(np.bincount(signs, minlength=texts.boundary), len(texts))
        """The length of each of those lists."""

    def matches(self, patterns: Lattice) -> Iterator[Matches]:
        """Find every filling of a pattern that spells one of the texts, and that its gaps give some weight."""
        non_empty = np.flatnonzero(patterns.lengths)
        if not len(non_empty):
            return
        signs = np.where(patterns.codes < 0, self.texts.boundary, patterns.codes)
        by_rarity = self.counts[signs] * len(self.counts) + signs
        counts, rarest = np.divmod(np.minimum.reduceat(by_rarity, patterns.offsets[non_empty]), len(self.counts))
        first_postings = offsets_of(self.counts)[rarest]
        slots = np.diff(patterns.text_slots)[non_empty]
        for alike in partition(slots):
            for first, last in batches(offsets_of(counts[alike]), _PAIRS_AT_ONCE):
                chunk = alike[first:last]
                numbers = np.repeat(non_empty[chunk], counts[chunk])
                texts = self.postings[spans(first_postings[chunk], counts[chunk])]
                matches = self._align(patterns, numbers, texts, int(slots[chunk[0]]))
                if len(matches.texts):
                    yield matches

    def _align(self, patterns: Lattice, numbers: Ints, texts: Ints, slots: int) -> Matches:
        """Walk pairs of a pattern and a text token by token. A pair branches at a gap, and drops out at a mismatch."""
        shortest, longest = patterns.extents(patterns.codes)
        fewest_before, most_before = offsets_of(shortest), offsets_of(longest)
        slots_before = offsets_of(longest * (patterns.codes < 0))
        signs = np.append(self.texts.codes, patterns.boundary)
        no_fills = np.full((len(numbers), slots), NO_SIGN, np.int32)
        pairs = _Partial(numbers, texts, no_fills, patterns.offsets[numbers], self.texts.offsets[texts])
        complete = [pairs.select(np.zeros(0, np.int64))]
        while len(pairs.texts):
            # A token takes any length that leaves as many signs as the later tokens can spell.
            tokens, ends = pairs.tokens, patterns.offsets[pairs.patterns + 1]
            signs_left = self.texts.offsets[pairs.texts + 1] - pairs.places
            low = np.maximum(shortest[tokens], signs_left - (most_before[ends] - most_before[tokens + 1]))
            high = np.minimum(longest[tokens], signs_left - (fewest_before[ends] - fewest_before[tokens + 1]))
            agrees = (patterns.codes[tokens] < 0) | (patterns.codes[tokens] == signs[pairs.places])
            branches = (high - low + 1).clip(0) * agrees
            if branches.sum() * max(slots, 1) > MAX_ALIGNMENTS:
                raise InputError("A text's gaps fit the known texts in too many ways. Lower --max-gap, or divide it.")
            lengths = spans(low, branches)
            pairs = pairs.select(np.repeat(np.arange(len(branches)), branches))

            codes = patterns.codes[pairs.tokens]
            slots_filled = lengths * (codes < 0)
            rows = np.repeat(np.arange(len(codes)), slots_filled)
            steps = spans(np.zeros_like(slots_filled), slots_filled)
            filling = signs[pairs.places[rows] + steps]
            first_slots = slots_before[pairs.tokens] - slots_before[patterns.offsets[pairs.patterns]]
            pairs.fills[rows, first_slots[rows] + steps] = filling
            allowed = np.bincount(rows, patterns.weights_at(codes[rows], filling) == -np.inf, len(codes)) == 0

            pairs = pairs._replace(tokens=pairs.tokens + 1, places=pairs.places + lengths)
            ended = pairs.tokens == patterns.offsets[pairs.patterns + 1]
            complete.append(pairs.select(allowed & ended))
            pairs = pairs.select(allowed & ~ended)
        matched = _Partial(*map(np.concatenate, zip(*complete, strict=True)))
        matched = matched.select(np.argsort(matched.patterns, kind="stable"))
        return Matches(matched.patterns, matched.texts, matched.fills)
