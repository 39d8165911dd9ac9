"""Islands on their way to the kernels, and what comes back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, group_keys, group_rows
from indus_prob.inference.backoff.kernels import Extent, Groups, Islands, Solved
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.lattice import NO_SIGN, Lattice


class Bucket(NamedTuple):
    """Islands of one shape."""

    shape: list[Extent]
    members: Ints
    rows: Ints
    """`[members, 1 + tokens]`: the start state, and then the codes."""
    backs_off: bool = False
    """As in `Islands`."""

    @property
    def slots(self) -> int:
        """In each island."""
        return sum(extent[1] for extent in self.shape if extent)

    @property
    def has_one_gap(self) -> bool:
        """Whether each island is a gap and the written symbols that follow it."""
        return not any(self.shape[1:])

    @property
    def is_lone_gap(self) -> bool:
        """Whether that gap is one lost sign."""
        return self.shape[0] == (1, 1) and self.has_one_gap

    def select(self, which: Ints | slice) -> "Bucket":
        """Some of the islands."""
        return self._replace(members=self.members[which], rows=self.rows[which])

    def plan(self, lattice: Lattice, device: torch.device, shared: bool = True) -> Islands:
        """As tensors."""
        starts, labels = self.rows[:, 0], self.rows[:, 1:].T.copy()
        gaps = labels < 0
        kinds, labels[gaps] = group_keys(~labels[gaps], len(lattice.kinds))
        prefixes, suffixes = [], []
        if shared:
            prefixes = _nested_groups([starts, *labels], device)
            suffixes = _nested_groups([np.zeros(len(starts), np.int64), *labels[::-1]], device)[::-1]
        states, tokens, weights = (to_device(array, device) for array in (starts, labels, lattice.weights(~kinds)))
        return Islands(self.shape, states, tokens, weights, prefixes, suffixes, self.backs_off)


def _nested_groups(columns: list[Ints], device: torch.device) -> list[Groups]:
    """Groups by the first column, by the first two, and so on."""
    groups = []
    places: Ints = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        examples, places = group_rows(np.stack([places, column], 1))
        groups.append(Groups(to_device(examples, device), to_device(places, device)))
    return groups


class Outcome(NamedTuple):
    """Solved islands with the same number of slots, off the device."""

    totals: Floats
    scores: Floats
    """`[n, readings]`, relative to the total."""
    fills: Ints
    """`[n, slots, readings]`. The rest are the fields of `Marginals`, or empty."""
    marginals: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, solved: Solved, slots: int, readings: int) -> "Outcome":
        """With room for so many readings."""
        totals = to_host(solved.log_terms).sum(1, np.float64)
        scores = np.full((len(totals), readings), -np.inf)
        fills = np.full((len(totals), slots, readings), NO_SIGN, np.int32)
        if solved.readings is not None:
            found = solved.readings.scores.shape[1]
            base = to_host(solved.readings.base_terms).sum(1, np.float64) - np.nan_to_num(totals, neginf=0.0)
            scores[:, :found] = np.minimum(to_host(solved.readings.scores) + base[:, None], 0)
            fills[..., :found] = to_host(solved.readings.fills)
        marginals = map(to_host, solved.marginals or ())
        return cls(
            totals,
            scores,
            fills,
            tuple(own.astype(np.int32 if own.dtype.kind == "i" else np.float32) for own in marginals),
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """One after another."""
        totals, scores, fills, marginals = zip(*parts, strict=True)
        fields = tuple(map(np.concatenate, zip(*marginals, strict=True)))
        return cls(np.concatenate(totals), np.concatenate(scores), np.concatenate(fills), fields)

    def take(self, rows: Ints) -> "Outcome":
        """Some of the islands."""
        marginals = tuple(field[rows] for field in self.marginals)
        return Outcome(self.totals[rows], self.scores[rows], self.fills[rows], marginals)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """All of its fields."""
        return self.totals, self.scores, self.fills, *self.marginals

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(array.nbytes for array in self.arrays)
