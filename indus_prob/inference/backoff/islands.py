"""Cutting damaged texts into islands, which are independent given the written signs.

A run of `context_length` written symbols fixes the automaton's state, so nothing before it bears on the gaps after it.
An island runs from a gap to the end of the next such run, or of the text, and starts in a known state. Then

    P(text) = P(the symbols in no island) · Π over islands of P(island | the state before it)

where an island's probability is summed over the ways to fill its gaps. Islands are found in a whole lattice at once
(`Islands`), sorted by the layout of their gaps (`Bucket`), and sent to the device a chunk at a time (`IslandBatch`).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, group_keys, group_rows, partition, spans
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import in_chunks, to_device, to_host
from indus_prob.inference.lattice import Lattice

Extent = tuple[int, int] | None
"""The fewest and most signs of a token that is a gap, or None for a written symbol."""

SCORING_BYTES_PER_SYMBOL = 64
"""About how much memory it takes to score one symbol of a stream."""


class Islands(NamedTuple):
    """All the islands of a lattice, in order, and the score of everything else."""

    stream: Ints
    """The lattice's texts, run together."""
    outside_log_probs: Floats
    """`[texts]`: the log probability of the symbols that are in no island."""
    positions: Ints
    """`[islands]`: where each island begins in the stream."""
    lengths: Ints
    """`[islands]`: its number of tokens."""
    states: Ints
    """`[islands]`: the state before it."""
    texts: Ints
    """`[islands]`: the text that it is in."""
    slot_offsets: Ints
    """The first slot of each island, and then the number of slots."""

    def slots_of(self, bucket: "Bucket") -> Ints:
        """Return the slots of a bucket's islands, `[n, slots]`, numbered as in the lattice."""
        return self.slot_offsets[bucket.islands, None] + np.arange(bucket.slots)


class Groups(NamedTuple):
    """A partition of a batch into groups of islands that are equal in some respect, and so share a row of a pass."""

    examples: Tensor
    """`[groups]`: one island of each group."""
    of_island: Tensor
    """`[n]`: each island's group."""


class IslandBatch(NamedTuple):
    """`n` islands of a `Bucket`, as the kernels take them."""

    extents: list[Extent]
    states: Tensor
    """`[n]`: the state before the first token."""
    labels: Tensor
    """`[tokens, n]`: a written symbol, or a gap's row of `slot_weights`."""
    slot_weights: Tensor
    """`[kinds of gap, width]`: the log weight that a gap's slots give to each symbol."""
    first_slot_weights: Tensor
    """The same for a gap's first slot, which also bears the odds of a loss."""
    prefixes: list[Groups]
    """For each `t` from 0 to `tokens`, the islands grouped by all that comes before token `t`."""
    suffixes: list[Groups]
    """For each `t` from 0 to `tokens`, the islands grouped by token `t` and all that comes after it."""
    backs_off: bool
    """As in `Bucket`."""

    def weights_in(self, slot: int) -> Tensor:
        """Return the log weights of one slot of each kind of gap."""
        return self.slot_weights if slot else self.first_slot_weights


class Bucket(NamedTuple):
    """`n` islands whose gaps have the same places and extents. Each begins with a gap."""

    extents: list[Extent]
    """The extent of each token."""
    islands: Ints
    """`[n]`: each island's number in `Islands`."""
    states: Ints
    """`[n]`: the state before it."""
    codes: Ints
    """`[n, tokens]`: its codes, as in the lattice."""
    backs_off: bool = False
    """Whether these are broken starts that `edges.py` has cut short. The symbol after the cut has no arc from a state
    that remembers more than the island's written symbols, so each path must end by backing off to those."""

    @property
    def size(self) -> int:
        """The number of islands."""
        return len(self.islands)

    @property
    def slots(self) -> int:
        """The number of slots in each island."""
        return sum(extent[1] for extent in self.extents if extent)

    @property
    def has_one_gap(self) -> bool:
        """Whether each island is one gap and the written symbols that follow it."""
        return not any(self.extents[1:])

    @property
    def is_lone_gap(self) -> bool:
        """Whether each island has one gap, of exactly one sign."""
        return self.extents[0] == (1, 1) and self.has_one_gap

    def select(self, rows: Ints | slice) -> "Bucket":
        """Return a bucket of some of the islands."""
        return self._replace(islands=self.islands[rows], states=self.states[rows], codes=self.codes[rows])

    def to_batch(self, lattice: Lattice, device: torch.device, *, grouped: bool = True) -> IslandBatch:
        """Put the islands on a device. The kernel for lone gaps does not need them `grouped` by prefix and suffix."""
        labels = self.codes.T.copy()
        is_gap = labels < 0
        kinds, labels[is_gap] = group_keys(~labels[is_gap], len(lattice.kinds))
        weights = lattice.weights(~kinds)
        prefixes, suffixes = [], []
        if grouped:
            prefixes = _nested_groups([self.states, *labels], device)
            suffixes = _nested_groups([np.zeros(self.size, np.int64), *labels[::-1]], device)[::-1]
        return IslandBatch(
            extents=self.extents,
            states=to_device(self.states, device),
            labels=to_device(labels, device),
            slot_weights=to_device(weights, device),
            first_slot_weights=to_device(weights + lattice.loss_weights(~kinds)[:, None], device),
            prefixes=prefixes,
            suffixes=suffixes,
            backs_off=self.backs_off,
        )


def find_islands(automaton: Automaton, lattice: Lattice, budget: int) -> Islands:
    """Find a lattice's islands and the state before each, and score the symbols outside them."""
    stream = lattice.stream()
    boundaries = lattice.offsets + np.arange(len(lattice) + 1)
    gap_positions = lattice.gaps + lattice.gap_texts + 1

    opens_island = np.ones(len(gap_positions) + 1, bool)
    opens_island[1:-1] = (np.diff(gap_positions) > automaton.context_length) | (np.diff(lattice.gap_texts) > 0)
    gap_offsets = np.flatnonzero(opens_island)
    first_gaps, last_gaps = gap_offsets[:-1], gap_offsets[1:] - 1
    texts = lattice.gap_texts[first_gaps]
    positions = gap_positions[first_gaps]
    last_positions = np.minimum(gap_positions[last_gaps] + automaton.context_length, boundaries[texts + 1])
    lengths = last_positions - positions + 1

    # Sign 0 stands in for each gap. The automaton has forgotten it by the end of the gap's island.
    written = np.maximum(stream, 0)
    states = np.empty(len(stream) - 1, np.int64)
    log_probs = np.empty(len(stream) - 1, np.float32)

    def score(chunk: slice) -> None:
        first, last = boundaries[chunk.start], boundaries[chunk.stop]
        symbols = to_device(written[first : last + 1], automaton.device)
        states_before = automaton.states_after(symbols[:-1])
        states[first:last] = to_host(states_before)
        log_probs[first:last] = to_host(automaton.weigh(states_before, symbols[1:]))

    in_chunks(len(lattice), SCORING_BYTES_PER_SYMBOL * lattice.mean_length, budget, score)
    log_probs[spans(positions - 1, lengths)] = 0
    return Islands(
        stream=stream,
        outside_log_probs=lattice.text_totals(log_probs),
        positions=positions,
        lengths=lengths,
        states=states[positions - 1],
        texts=texts,
        slot_offsets=lattice.slot_offsets[gap_offsets],
    )


def sort_into_buckets(lattice: Lattice, islands: Islands) -> Iterator[Bucket]:
    """Yield a bucket for each sequence of extents that the islands have."""
    gap_extents = [(kind.shortest, kind.longest) for kind in lattice.kinds]
    extents: list[Extent] = [None, *dict.fromkeys(gap_extents)]
    extent_ids = np.array([0, *map(extents.index, gap_extents)])  # of a written symbol, and then of each kind of gap
    for same_length in partition(islands.lengths):
        length = islands.lengths[same_length[0]]
        codes = islands.stream[islands.positions[same_length, None] + np.arange(length)]
        layouts = extent_ids.take(np.maximum(-codes, 0))
        _, layout_ids = group_rows(layouts)
        for rows in partition(layout_ids):
            layout = [extents[extent_id] for extent_id in layouts[rows[0]]]
            numbers = same_length[rows]
            yield Bucket(layout, numbers, islands.states[numbers], codes[rows])


def _nested_groups(columns: list[Ints], device: torch.device) -> list[Groups]:
    """Group the islands by the first column, then by the first two, and so on."""
    nested = []
    groups: Ints = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        examples, groups = group_rows(np.stack([groups, column], 1))
        nested.append(Groups(to_device(examples, device), to_device(groups, device)))
    return nested
