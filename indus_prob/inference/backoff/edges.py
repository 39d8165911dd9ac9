"""Broken edges, of which a model can tell apart no more than it has n-grams. Each is solved once, and remembered.

A broken end depends only on the state before it. A broken start depends only on the longest n-gram with which the
legible signs begin: every state must back off to that n-gram to read the next sign, which then scales all the ways
to fill the gap alike.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, group_keys, partition
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.outcomes import Bucket, Outcome
from indus_prob.inference.backoff.tables import Table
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


class _Shelf(NamedTuple):
    nodes: Ints
    """Sorted."""
    outcome: Outcome


class EdgeMemory:
    """What has been solved under one automaton. It is emptied when it passes its budget of bytes."""

    def __init__(self) -> None:
        self._shelves: dict[Hashable, _Shelf] = {}
        self._tables: dict[bool, tuple[Hashable, Table]] = {}

    def table(self, at_start: bool, question: Hashable, make: Callable[[], Table] | None) -> Table | None:
        """The table that answers a question, made if `make` is given. Each edge keeps its latest alone."""
        asked, table = self._tables.get(at_start, (None, None))
        if asked == question:
            return table
        if make is None:
            return None
        self._tables[at_start] = question, (table := make())
        return table

    def recall(self, edges: Edges, question: Hashable, budget: int, solve: Callable[[Bucket], Outcome]) -> Outcome:
        """`question` is all else that the answer depends on. `solve` is given only islands that are new."""
        key = (question, edges.at_start, len(edges.bucket.shape), edges.bucket.backs_off)
        distinct, places = group_keys(edges.nodes, int(edges.nodes.max()) + 1)
        examples = np.empty(len(distinct), np.int64)
        examples[places] = np.arange(len(places))
        shelf = self._shelves.get(key)
        new = np.ones(len(distinct), bool) if shelf is None else ~np.isin(distinct, shelf.nodes)
        if shelf is None or new.any():
            parts = [*filter(None, [shelf]), _Shelf(distinct[new], solve(edges.bucket.select(examples[new])))]
            nodes = np.concatenate([part.nodes for part in parts])
            order = np.argsort(nodes)
            shelf = self._shelves[key] = _Shelf(nodes[order], Outcome.joined([p.outcome for p in parts]).take(order))
            if sum(own.outcome.size for own in self._shelves.values()) > budget:
                self._shelves.clear()
        found = shelf.outcome.take(np.searchsorted(shelf.nodes, distinct)[places])
        return found._replace(totals=found.totals + edges.rests)
