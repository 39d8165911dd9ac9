"""Texts with one slot for each sign that they may hold."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints, group_keys, offsets_of, spans
from indus_prob.inference.lattice import Lattice


class Slots(NamedTuple):
    """A ragged array of slots. A written sign is one slot, and a gap fills its slots from the first."""

    labels: Ints
    """A written sign's id. For a lost sign, the number of signs plus its row of `weights`."""
    optional: Bools
    """Whether the gap may have ended before this slot."""
    closes: Bools
    """Whether this is its token's last slot."""
    offsets: Ints
    """The first slot of each text, and then the number of slots."""
    weights: Floats
    """`[rows, signs]`: the weight of each sign in a lost slot."""

    @classmethod
    def of(cls, lattice: Lattice, shared: bool = True) -> "Slots":
        """Lay a lattice out. Lost slots that weigh alike share a row of `weights`, or else each has one, in order."""
        shortest, longest = lattice.extents(lattice.codes)
        place_in_token = spans(np.zeros_like(longest), longest)
        labels = np.repeat(lattice.codes, longest).astype(np.int64)
        lost = labels < 0
        has_loss_weight = lattice.slot_loss_weights != 0
        keys, rows = group_keys(2 * ~labels[lost] + has_loss_weight, 2 * len(lattice.kinds))
        codes, is_first = ~(keys // 2), keys % 2
        weights = np.exp(lattice.weights(codes)[:, :-1] + (lattice.loss_weights(codes) * is_first)[:, None])
        if not shared:
            weights = weights[rows]
            rows = np.arange(len(rows))
        labels[lost] = lattice.boundary + rows
        return cls(
            labels=labels,
            optional=place_in_token >= np.repeat(shortest, longest),
            closes=place_in_token == np.repeat(longest - 1, longest),
            offsets=offsets_of(longest)[lattice.offsets],
            weights=weights,
        )

    @property
    def lengths(self) -> Ints:
        """The number of slots in each text."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The text that each slot is in."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)
