"""The places of a text, by which its hidden states and its brackets are reported."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Ints, offsets_of, spans
from indus_prob.inference.lattice import Lattice


class Places(NamedTuple):
    """A ragged array with a place for each sign, written or lost. A gap of unknown length is one place."""

    tokens: Ints
    """The token of the lattice that each place is in."""
    slots: Ints
    """The first slot of each place, as `Slots` numbers them."""
    is_open: Bools
    """Whether the place is a gap of unknown length."""
    offsets: Ints
    """The first place of each text, and then the number of places."""

    @classmethod
    def of(cls, lattice: Lattice) -> "Places":
        shortest, longest = lattice.extents(lattice.codes)
        is_open = shortest < longest
        counts = np.where(is_open, 1, longest)
        return cls(
            tokens=np.repeat(np.arange(len(counts)), counts),
            slots=spans(offsets_of(longest)[:-1], counts),
            is_open=np.repeat(is_open, counts),
            offsets=offsets_of(counts)[lattice.offsets],
        )

    @property
    def lengths(self) -> Ints:
        """The number of places in each text."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The text that each place is in."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)
