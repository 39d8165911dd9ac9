"""Reducing a broken edge to the one n-gram on which its posterior depends, so that equal edges are solved once.

A broken end, `267 99 ...`, depends only on the state before it.

A broken start, `... y1 y2 y3`, depends only on the longest n-gram `y1 .. yk` of the model with which its written signs
begin. No state that remembers those signs and more has an arc for the next sign. So every path backs off to `y1 .. yk`,
and from there all fillings have the same future:

    P(filling, y1 y2 ...) = P(filling, y1 .. yk) · (the failure arcs to y1 .. yk) · P(y(k+1) ... | y1 .. yk)

The island is cut after `yk`, and the last factor is kept apart. A model thus tells apart no more edges of one kind than
it has n-grams.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Bools, Floats, Ints, partition
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.islands import Bucket
from indus_prob.inference.devices import to_device, to_host


class Edges(NamedTuple):
    """Broken starts, or broken ends, with one kind of gap."""

    bucket: Bucket
    at_start: bool
    nodes: Ints
    """`[n]`: the node of the n-gram on which each edge depends."""
    cut_log_probs: Floats
    """`[n]`: the log probability of the symbols that were cut off."""


def split_edges(automaton: Automaton, bucket: Bucket) -> tuple[list[Edges], Bucket]:
    """Split a bucket into its broken edges and its other islands."""
    if bucket.is_lone_gap or not bucket.has_one_gap:
        return [], bucket
    written = bucket.codes[:, 1:]
    is_end = written[:, 0] == automaton.boundary
    is_start = ~is_end & (bucket.states == automaton.initial)
    if automaton.skips:  # a skipped sign pays for no failure arc, so an island that has one cannot be cut
        is_start &= ~to_host(automaton.skipped)[written].any(1)

    edges = []
    for ends in _by_gap_kind(bucket, is_end):
        edges.append(Edges(ends, at_start=False, nodes=ends.states, cut_log_probs=np.zeros(ends.size)))
    for starts in _by_gap_kind(bucket, is_start):
        edges.extend(_cut_starts(automaton, starts))
    return edges, bucket.select(np.flatnonzero(~is_end & ~is_start))


def _by_gap_kind(bucket: Bucket, wanted: Bools) -> list[Bucket]:
    rows = np.flatnonzero(wanted)
    return [bucket.select(rows[same_kind]) for same_kind in partition(bucket.codes[rows, 0])]


def _cut_starts(automaton: Automaton, starts: Bucket) -> Iterator[Edges]:
    """Cut each broken start after its longest opening n-gram, and yield them by that n-gram's length."""
    nodes, lengths, cut_log_probs = _longest_opening_ngrams(automaton, starts.codes[:, 1:])
    for rows in partition(lengths):
        tokens = 1 + int(lengths[rows[0]])
        shortened = starts._replace(
            extents=starts.extents[:tokens], codes=starts.codes[:, :tokens], backs_off=tokens < len(starts.extents)
        )
        yield Edges(shortened.select(rows), at_start=True, nodes=nodes[rows], cut_log_probs=cut_log_probs[rows])


def _longest_opening_ngrams(automaton: Automaton, written: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the node and length of the longest n-gram that opens each row, and the log probability of the rest."""
    first_symbols, *later_symbols = to_device(written.T, automaton.device)
    nodes = states = first_symbols + 1
    lengths = torch.ones_like(first_symbols)
    rest_log_probs = automaton.weights.new_zeros(len(written))
    for position, symbols in enumerate(later_symbols, 1):
        arcs, exists = automaton.find_arcs(nodes, symbols)
        grows = exists & (lengths == position)
        nodes = torch.where(grows, arcs + 1, nodes)
        lengths += grows
        rest_log_probs += automaton.weigh(states, symbols).masked_fill_(grows, 0.0)
        states = automaton.advance(states, symbols)
    return to_host(nodes), to_host(lengths), to_host(rest_log_probs)
