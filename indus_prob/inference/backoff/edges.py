"""Broken edges, of which a model can tell apart no more than it has n-grams. Each is solved once, and remembered.

A broken end depends only on the state before it. A broken start depends only on the longest n-gram with which the
legible signs begin: every state must back off to that n-gram to read the next sign, which then scales all the ways
to fill the gap alike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, partition
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.outcomes import Bucket
from indus_prob.inference.devices import pick, to_device, to_host


class Edges(NamedTuple):
    """Islands at one edge with one kind of gap, cut short where the rest has no say."""

    bucket: Bucket
    at_start: bool
    nodes: Ints
    """What each depends on."""
    rests: Floats
    """The log probability of what was cut."""


def split_edges(automaton: Automaton, bucket: Bucket) -> tuple[list[Edges], Bucket]:
    """Those of a bucket, and its other islands."""
    if bucket.is_lone_gap or not bucket.has_one_gap:
        return [], bucket
    states, tails = bucket.rows[:, 0], bucket.rows[:, 2:]
    ends = tails[:, 0] == automaton.boundary
    starts = ~ends & (states == automaton.initial)
    if automaton.skips:  # a skipped sign pays no backoff
        starts &= ~to_host(automaton.skipped)[tails].any(1)
    edges = [Edges(own, False, own.rows[:, 0], np.zeros(len(own.rows))) for own in _by_kind(bucket, ends)]
    edges += [cut for own in _by_kind(bucket, starts) for cut in _cut_starts(automaton, own)]
    return edges, bucket.select(np.flatnonzero(~ends & ~starts))


def _by_kind(bucket: Bucket, wanted: np.ndarray) -> list[Bucket]:
    rows = np.flatnonzero(wanted)
    return [bucket.select(rows[alike]) for alike in partition(bucket.rows[rows, 1])]


def _cut_starts(automaton: Automaton, bucket: Bucket) -> Iterator[Edges]:
    first, *later = to_device(bucket.rows[:, 2:].T, automaton.keys.device)
    nodes = states = first + 1
    lengths, rests = torch.ones_like(first), automaton.weights.new_zeros(len(first))
    for length, symbols in enumerate(later, 1):
        keys = nodes * automaton.width + symbols
        arcs = torch.searchsorted(automaton.keys, keys).clamp_(max=len(automaton.keys) - 1)
        known = (lengths == length) & (pick(automaton.keys, arcs) == keys)
        nodes, lengths = torch.where(known, arcs + 1, nodes), lengths + known
        rests += automaton.weigh(states, symbols).masked_fill_(known, 0.0)
        states = automaton.advance(states, symbols)
    for alike in partition(found := to_host(lengths)):
        kept = int(found[alike[0]])
        cut = Bucket(
            bucket.shape[: 1 + kept], bucket.members[alike], bucket.rows[alike, : 2 + kept], kept <= len(later)
        )
        yield Edges(cut, True, to_host(nodes)[alike], to_host(rests)[alike])
