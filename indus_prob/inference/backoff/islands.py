"""Restoration under an automaton: find the islands, solve each distinct one once, and put texts together.

A run of `memory` written symbols fixes the state, so nothing before it bears on the gaps after it.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, group_rows, partition, spans
from indus_prob.inference.backoff import kernels
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.circuit import Circuit
from indus_prob.inference.backoff.edges import Edges, split_edges
from indus_prob.inference.backoff.kernels import Extent, Marginals
from indus_prob.inference.backoff.memory import Memory
from indus_prob.inference.backoff.outcomes import Bucket, Outcome
from indus_prob.inference.backoff.tables import Ends, Starts, tables_fit
from indus_prob.inference.devices import in_chunks, to_device, to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.ranking import best_combinations


class Survey(NamedTuple):
    """Where a lattice's islands lie in its stream, and the score of everything else."""

    stream: Ints
    outside: Floats
    """`[texts]`: the log probability of the symbols that are in no island."""
    firsts: Ints
    """`[islands]`, as are the next three: its first place in the stream."""
    lengths: Ints
    starts: Ints
    """The state before it."""
    texts: Ints
    slot_offsets: Ints
    """The first slot of each island, and then the number of slots."""


class Findings:
    """A posterior that is filled in island by island."""

    def __init__(self, lattice: Lattice, survey: Survey, readings: int, candidates: int) -> None:
        self.lattice, self.survey = lattice, survey
        self.posterior = Posterior.blank(lattice, readings, candidates)
        self.totals = np.zeros(len(survey.firsts))
        self.scores = np.full((len(survey.firsts), readings), -np.inf)
        """Of each island's readings, relative to its total."""

    def slots_of(self, bucket: Bucket) -> Ints:
        """`[members, slots]`, as places in the posterior."""
        return self.survey.slot_offsets[bucket.members, None] + np.arange(bucket.slots)

    def record(self, bucket: Bucket, outcome: Outcome) -> None:
        """A row for each member."""
        slots = self.slots_of(bucket)
        self.totals[bucket.members], self.scores[bucket.members] = outcome.totals, outcome.scores
        self.posterior.fills[slots] = outcome.fills
        if outcome.marginals:
            *by_slot, last_candidates, last_probs = outcome.marginals
            for name, values in zip(Marginals._fields, by_slot, strict=False):
                getattr(self.posterior, name)[slots] = values
            texts = self.survey.texts[bucket.members]
            first = slots[:, 0] == self.lattice.text_slots[texts]
            self.posterior.last_candidates[texts[first]] = last_candidates[first]
            self.posterior.last_probs[texts[first]] = last_probs[first]

    def finished(self) -> Posterior:
        """A text of probability zero has no readings, even where one of its islands is possible."""
        result = self.posterior
        result.log_prob[:] = self.survey.outside + np.bincount(self.survey.texts, self.totals, len(self.lattice))
        impossible = np.flatnonzero(result.log_prob == -np.inf)
        result.reading_log_probs[impossible], result.last_probs[impossible] = -np.inf, 0
        for field in (result.candidate_probs, result.reached, result.stopped):
            field[self.lattice.slots_of(impossible)] = 0
        return result


class Solver(NamedTuple):
    """Exact inference for one automaton. The circuit is asked for only when a gap needs it."""

    automaton: Automaton
    circuit: Callable[[], Circuit]
    budget: int
    memory: Memory

    def restore(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Totals, the `top` best ways to fill each text, and each slot's likeliest signs."""
        survey = self._survey(lattice)
        findings = Findings(lattice, survey, top, candidates)
        for bucket in _buckets(lattice, survey):
            edges, others = split_edges(self.automaton, bucket)
            for own in sorted(edges, key=lambda own: -len(own.nodes)):  # the largest may pay for a table
                findings.record(own.bucket, self._recall_edges(lattice, own, top, candidates))
            if len(others.members):
                findings.record(others, self._recall_others(lattice, others, top, candidates))
        if top:
            result = findings.posterior
            result.reading_log_probs[:], picks = best_combinations(findings.scores, survey.texts, len(lattice))
            result.fills[:] = np.take_along_axis(result.fills, np.repeat(picks, np.diff(survey.slot_offsets), 0), 1)
        return findings.finished()

    def _recall_edges(self, lattice: Lattice, edges: Edges, top: int, candidates: int) -> Outcome:
        bucket, kind = edges.bucket, lattice.kinds[~edges.bucket.rows[0, 1]]
        solve = partial(self._solve_edges, lattice, at_start=edges.at_start, top=top, candidates=candidates)
        question = (kind, top, candidates, edges.at_start, len(bucket.shape), bucket.backs_off)
        found = self.memory.recall(bucket, edges.nodes, question, self.budget, solve)
        return found._replace(totals=found.totals + edges.rests)

    def _recall_others(self, lattice: Lattice, bucket: Bucket, top: int, candidates: int) -> Outcome:
        """Lone gaps of one kind are remembered by their state and the signs after them."""
        solve, kinds = partial(self._solve, lattice, top=top, candidates=candidates), bucket.rows[:, 1]
        bounds = (self.automaton.states, *[self.automaton.width] * (len(bucket.shape) - 1))
        if not bucket.is_lone_gap or math.prod(bounds) >= 2**62 or (kinds != kinds[0]).any():
            return solve(bucket)
        keys = np.ravel_multi_index((bucket.rows[:, 0], *bucket.rows[:, 2:].T), bounds)
        return self.memory.recall(bucket, keys, (lattice.kinds[~kinds[0]], top, candidates, bounds), self.budget, solve)

    def _solve_edges(self, lattice: Lattice, bucket: Bucket, at_start: bool, top: int, candidates: int) -> Outcome:
        automaton, kind = self.automaton, lattice.kinds[~bucket.rows[0, 1]]
        extent, make = (kind.shortest, kind.longest), None
        if _pays_for_table(automaton, bucket) and tables_fit(automaton, self.circuit(), kind, top, self.budget):
            make = partial(Starts if at_start else Ends, automaton, self.circuit(), extent, top, candidates)
        table = self.memory.table(at_start, (kind, top, candidates, automaton.keys.device), make)
        if table is None:
            return self._solve(lattice, bucket, top, candidates)

        def work(chunk: slice) -> Outcome:
            return Outcome.of(table.read(bucket.rows[chunk], bucket.backs_off), bucket.slots, top)

        return Outcome.joined(in_chunks(len(bucket.members), 4 * bucket.slots * automaton.width, self.budget, work))

    def _solve(self, lattice: Lattice, bucket: Bucket, top: int, candidates: int) -> Outcome:
        # Grouping from the right puts islands that end alike in one chunk, where they share work.
        examples, places = group_rows(bucket.rows[:, ::-1])
        lone, device = bucket.is_lone_gap, self.automaton.keys.device

        def work(chunk: slice) -> Outcome:
            islands = bucket.select(examples[chunk]).plan(lattice, device, shared=not lone)
            if lone:
                solved = kernels.solve_lone_gaps(self.automaton, islands, top, candidates)
            else:
                solved = kernels.solve(self.automaton, self.circuit(), islands, top, candidates)
            return Outcome.of(solved, bucket.slots, top)

        size = self._row_bytes if lone else self._walk_bytes(bucket, top)
        return Outcome.joined(in_chunks(len(examples), size, self.budget, work)).take(places)

    def sample(self, lattice: Lattice, uniform: Floats) -> Posterior:
        """Draws from each text's posterior in the place of its best readings, one for each column of `uniform`."""
        survey = self._survey(lattice)
        findings = Findings(lattice, survey, uniform.shape[1], 0)
        for bucket in _buckets(lattice, survey):
            self._sample_bucket(bucket, findings, uniform)
        findings.posterior.reading_log_probs[:] = 0
        np.add.at(findings.posterior.reading_log_probs, survey.texts, findings.scores)
        return findings.finished()

    def _sample_bucket(self, bucket: Bucket, findings: Findings, uniform: Floats) -> None:
        device, draws = self.automaton.keys.device, uniform.shape[1]

        def work(chunk: slice) -> None:
            some = bucket.select(chunk)
            marks = to_device(uniform[findings.slots_of(some)], device)
            solved = kernels.sample(self.automaton, self.circuit(), some.plan(findings.lattice, device), marks)
            findings.record(some, Outcome.of(solved, bucket.slots, draws))

        in_chunks(len(bucket.members), self._walk_bytes(bucket, draws), self.budget, work)

    @property
    def _cell_bytes(self) -> int:
        """What one step takes for each pair of a state and a symbol. Searching takes more than a table."""
        return 48 if self.automaton.weight_table is not None else 96

    @property
    def _row_bytes(self) -> int:
        return self._cell_bytes * self.automaton.width

    def _walk_bytes(self, bucket: Bucket, paths: int) -> int:
        per_state = 8 * (bucket.slots + len(bucket.shape)) + self._cell_bytes
        return (
            self._row_bytes * max(paths, 1)
            + 4 * self.circuit().cells
            + per_state * self.automaton.states
            + 4 * bucket.slots * self.automaton.width
        )

    def _survey(self, lattice: Lattice) -> Survey:
        automaton, stream = self.automaton, lattice.stream()
        gaps, texts = lattice.gaps + lattice.gap_texts + 1, lattice.gap_texts
        opens = np.ones(len(gaps) + 1, bool)
        opens[1:-1] = (np.diff(gaps) > automaton.memory) | (np.diff(texts) > 0)
        edges = np.flatnonzero(opens)
        firsts, texts = gaps[edges[:-1]], texts[edges[:-1]]
        lasts = np.minimum(gaps[edges[1:] - 1] + automaton.memory, lattice.offsets[texts + 1] + texts + 1)
        # What stands in for a gap is forgotten by the end of its island.
        written, boundaries = np.maximum(stream, 0), lattice.offsets + np.arange(len(lattice) + 1)
        states, scores = np.empty(len(stream) - 1, np.int64), np.empty(len(stream) - 1, np.float32)

        def read(some: slice) -> None:
            first, last = boundaries[some.start], boundaries[some.stop]
            symbols = to_device(written[first : last + 1], automaton.keys.device)
            before = automaton.follow(symbols[:-1])
            states[first:last], scores[first:last] = (to_host(before), to_host(automaton.weigh(before, symbols[1:])))

        in_chunks(len(lattice), 64 * lattice.mean_length, self.budget, read)
        scores[spans(firsts - 1, lasts - firsts + 1)] = 0
        return Survey(
            stream=stream,
            outside=lattice.text_totals(scores),
            firsts=firsts,
            lengths=lasts - firsts + 1,
            starts=states[firsts - 1],
            texts=texts,
            slot_offsets=lattice.slot_offsets[edges],
        )


def _pays_for_table(automaton: Automaton, new_edges: Bucket) -> bool:
    return len(new_edges.members) > automaton.width


def _buckets(lattice: Lattice, survey: Survey) -> Iterator[Bucket]:
    extents: list[Extent] = [None, *dict.fromkeys((kind.shortest, kind.longest) for kind in lattice.kinds)]
    outlines = np.array([0, *(extents.index((kind.shortest, kind.longest)) for kind in lattice.kinds)])
    for members in partition(survey.lengths):
        rows = survey.stream[survey.firsts[members, None] + np.arange(-1, survey.lengths[members[0]])]
        rows[:, 0] = survey.starts[members]
        shapes = outlines.take(np.maximum(-rows[:, 1:], 0))
        for alike in partition(group_rows(shapes)[1]):
            yield Bucket([extents[outline] for outline in shapes[alike[0]]], members[alike], rows[alike])
