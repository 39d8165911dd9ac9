"""Sorting gaps into kinds of damage, within which restoration is about equally hard.

The kinds are the categories of Mondrian conformal prediction: each is calibrated by itself.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints
from indus_prob.inference.lattice import Lattice

LONGEST_CUT = 3
"""The most signs that simulated damage takes from an edge, or from inside a text."""

PLACES = ("start", "end", "inside", "short")
_START, _END, _INSIDE, _SHORT = range(len(PLACES))
_PLACE_IN_WORDS = {
    "start": "at the start",
    "end": "at the end",
    "inside": "inside",
    "short": "in a short text",
    "bare": "in a text with no legible sign",
}


class DamageKind(NamedTuple):
    """A kind of gap."""

    several: bool
    """Whether the gap's text has another gap."""
    passage: bool
    """Whether the gap may hold more or less than one sign."""
    place: str
    """Where the gap stands. A `short` text has at most one legible sign."""

    @property
    def is_lone_sign(self) -> bool:
        """Whether the gap is one sign, and its text's only damage."""
        return not self.several and not self.passage

    @property
    def key(self) -> str:
        """The kind's name in the keys of metrics, such as `several_sign_start`."""
        prefix = "several_" if self.several else ""
        size = "passage" if self.passage else "sign"
        return f"{prefix}{size}_{self.place}"

    def __str__(self) -> str:
        size = "a passage" if self.passage else "one sign"
        company = ", among other gaps" if self.several else ""
        return f"{size} {_PLACE_IN_WORDS[self.place]}{company}"


DAMAGE_KINDS = [
    *(DamageKind(*kind) for kind in product((False, True), (False, True), PLACES)),
    DamageKind(several=False, passage=True, place="bare"),
]
"""Model files store indices into this list, so its order is fixed."""
BARE = len(DAMAGE_KINDS) - 1
IS_LONE_SIGN = np.array([kind.is_lone_sign for kind in DAMAGE_KINDS])
TEXT_DAMAGE_KINDS = len(DAMAGE_KINDS) + 3
"""How many kinds of damaged text there are: one for each kind of gap alone, and two gaps with 0, 1 or 2 passages."""


def damage_kinds(lattice: Lattice) -> Ints:
    """Return each gap's index in `DAMAGE_KINDS`."""
    texts = lattice.gap_texts
    gaps_in_text = np.diff(lattice.gap_offsets)[texts]
    legible_in_text = lattice.lengths[texts] - gaps_in_text
    is_first = lattice.gaps == lattice.offsets[texts]
    is_last = lattice.gaps == lattice.offsets[texts + 1] - 1
    places = np.select([legible_in_text <= 1, is_first, is_last], [_SHORT, _START, _END], _INSIDE)

    shortest, longest = lattice.extents(lattice.gap_codes)
    is_passage = (shortest != 1) | (longest != 1)
    kinds = (2 * (gaps_in_text > 1) + is_passage) * len(PLACES) + places
    return np.where(is_passage & (legible_in_text == 0), BARE, kinds)


def text_damage_kinds(lattice: Lattice) -> Ints:
    """Return the kind of each text's damage as a whole. It means something for a text with one gap or two."""
    kinds = np.zeros(len(lattice), np.int64)
    kinds[lattice.gap_texts] = damage_kinds(lattice)
    has_several = np.diff(lattice.gap_offsets) > 1
    return np.where(has_several, len(DAMAGE_KINDS) + lattice.open_gaps().clip(max=2), kinds)
