"""Restoration under an automaton: find the islands, solve each distinct one once, and put texts together.

A run of `memory` written symbols fixes the state, so nothing before it bears on the gaps after it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, group_keys, group_rows, offsets_of, partition, spans
from indus_prob.inference.backoff import kernels
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.circuit import Circuit
from indus_prob.inference.backoff.kernels import Extent, Groups, Islands, Solved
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


class Bucket(NamedTuple):
    """Islands of one shape."""

    shape: list[Extent]
    members: Ints
    rows: Ints
    """`[members, 1 + tokens]`: the start state, and then the codes."""

    @property
    def slots(self) -> int:
        """In each island."""
        return sum(extent[1] for extent in self.shape if extent)

    @property
    def is_lone_gap(self) -> bool:
        """Whether each island is one lost sign and what follows it."""
        return self.shape[0] == (1, 1) and not any(self.shape[1:])


class Findings:
    """A posterior that is filled in island by island."""

    def __init__(self, lattice: Lattice, survey: Survey, readings: int, candidates: int) -> None:
        self.lattice, self.survey = lattice, survey
        self.posterior = Posterior.blank(lattice, readings, candidates)
        self.totals = np.zeros(len(survey.firsts))
        self.scores = np.full((len(survey.firsts), readings), -np.inf)
        """Of each island's readings, relative to its total."""

    def slots_of(self, members: Ints, slots: int) -> Ints:
        """`[members, slots]`, as places in the posterior."""
        return self.survey.slot_offsets[members, None] + np.arange(slots)

    def record(self, solved: Solved, members: Ints, rows: Ints) -> None:
        """Island `members[i]` is row `rows[i]` of `solved`."""
        totals = to_host(solved.log_terms).sum(1, np.float64)
        self.totals[members] = totals[rows]
        if solved.readings is not None:
            base = to_host(solved.readings.base_terms).sum(1, np.float64) - np.nan_to_num(totals, neginf=0.0)
            scores, fills = to_host(solved.readings.scores) + base[:, None], to_host(solved.readings.fills)
            self.scores[members, : scores.shape[1]] = np.minimum(scores, 0)[rows]
            self.posterior.fills[self.slots_of(members, fills.shape[1]), : scores.shape[1]] = fills[rows]
        if solved.marginals is not None:
            slots = self.slots_of(members, solved.marginals.reached.shape[1])
            for name, values in solved.marginals._asdict().items():
                getattr(self.posterior, name)[slots] = to_host(values)[rows]

    def finished(self) -> Posterior:
        """A text of probability zero has no readings, even where one of its islands is possible."""
        result = self.posterior
        result.log_prob[:] = self.survey.outside + np.bincount(self.survey.texts, self.totals, len(self.lattice))
        impossible = np.flatnonzero(result.log_prob == -np.inf)
        result.reading_log_probs[impossible] = -np.inf
        for field in (result.candidate_probs, result.reached, result.stopped):
            field[self.lattice.slots_of(impossible)] = 0
        return result


class Solver(NamedTuple):
    """Exact inference for one automaton. The circuit is asked for only when a gap needs it."""

    automaton: Automaton
    circuit: Callable[[], Circuit]
    budget: int

    def restore(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Totals, the `top` best ways to fill each text, and each slot's likeliest signs."""
        survey = self._survey(lattice)
        findings = Findings(lattice, survey, top, candidates)
        for bucket in _buckets(lattice, survey):
            self._restore_bucket(bucket, findings, top, candidates)
        if top:
            result = findings.posterior
            result.reading_log_probs[:], picks = best_combinations(findings.scores, survey.texts, len(lattice))
            result.fills[:] = np.take_along_axis(result.fills, np.repeat(picks, np.diff(survey.slot_offsets), 0), 1)
        return findings.finished()

    def _restore_bucket(self, bucket: Bucket, findings: Findings, top: int, candidates: int) -> None:
        # Grouping from the right puts islands that end alike in one chunk, where they share work.
        examples, places = group_rows(bucket.rows[:, ::-1])
        copies = np.argsort(places, kind="stable")
        first_copies = offsets_of(np.bincount(places))
        lone, device = bucket.is_lone_gap, self.automaton.keys.device

        def work(chunk: slice) -> None:
            islands = plan(findings.lattice, bucket.shape, bucket.rows[examples[chunk]], device, shared=not lone)
            if lone:
                solved = kernels.solve_lone_gaps(self.automaton, islands, top, candidates)
            else:
                solved = kernels.solve(self.automaton, self.circuit(), islands, top, candidates)
            own = copies[first_copies[chunk.start] : first_copies[chunk.stop]]
            findings.record(solved, bucket.members[own], places[own] - chunk.start)

        in_chunks(len(examples), self._row_bytes if lone else self._walk_bytes(bucket, top), self.budget, work)

    def sample(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """Independent draws from each text's posterior, in the place of its best readings."""
        survey = self._survey(lattice)
        findings = Findings(lattice, survey, draws, 0)
        uniform = rng.random((survey.slot_offsets[-1], draws), np.float32)
        for bucket in _buckets(lattice, survey):
            self._sample_bucket(bucket, findings, uniform)
        findings.posterior.reading_log_probs[:] = 0
        np.add.at(findings.posterior.reading_log_probs, survey.texts, findings.scores)
        return findings.finished()

    def _sample_bucket(self, bucket: Bucket, findings: Findings, uniform: Floats) -> None:
        device = self.automaton.keys.device

        def work(chunk: slice) -> None:
            members = bucket.members[chunk]
            islands = plan(findings.lattice, bucket.shape, bucket.rows[chunk], device)
            marks = to_device(uniform[findings.slots_of(members, bucket.slots)], device)
            solved = kernels.sample(self.automaton, self.circuit(), islands, marks)
            findings.record(solved, members, np.arange(len(members)))

        in_chunks(len(bucket.members), self._walk_bytes(bucket, uniform.shape[1]), self.budget, work)

    @property
    def _cell_bytes(self) -> int:
        """What one step takes for each pair of a state and a symbol. Searching takes more than a table."""
        return 48 if self.automaton.weight_table is not None else 96

    @property
    def _row_bytes(self) -> int:
        return self._cell_bytes * self.automaton.width

    def _walk_bytes(self, bucket: Bucket, paths: int) -> int:
        per_state = 8 * (bucket.slots + len(bucket.shape)) + self._cell_bytes
        return self._row_bytes * max(paths, 1) + 4 * self.circuit().cells + per_state * self.automaton.states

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


def plan(lattice: Lattice, shape: list[Extent], rows: Ints, device: torch.device, shared: bool = True) -> Islands:
    """Islands as tensors, from `rows` that hold a start state and then the tokens' codes."""
    labels = rows[:, 1:].T.copy()
    gaps = labels < 0
    kinds, labels[gaps] = group_keys(~labels[gaps], len(lattice.kinds))
    prefixes, suffixes = [], []
    if shared:
        prefixes = _nested_groups([rows[:, 0], *labels], device)
        suffixes = _nested_groups([np.zeros(len(rows), np.int64), *labels[::-1]], device)[::-1]
    starts, tokens, weights = (to_device(array, device) for array in (rows[:, 0], labels, lattice.weights(~kinds)))
    return Islands(shape, starts, tokens, weights, prefixes, suffixes)


def _nested_groups(columns: list[Ints], device: torch.device) -> list[Groups]:
    """Groups by the first column, by the first two, and so on."""
    groups = []
    places: Ints = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        examples, places = group_rows(np.stack([places, column], 1))
        groups.append(Groups(to_device(examples, device), to_device(places, device)))
    return groups


def _buckets(lattice: Lattice, survey: Survey) -> Iterator[Bucket]:
    extents: list[Extent] = [None, *dict.fromkeys((kind.shortest, kind.longest) for kind in lattice.kinds)]
    outlines = np.array([0, *(extents.index((kind.shortest, kind.longest)) for kind in lattice.kinds)])
    for members in partition(survey.lengths):
        rows = survey.stream[survey.firsts[members, None] + np.arange(-1, survey.lengths[members[0]])]
        rows[:, 0] = survey.starts[members]
        shapes = outlines.take(np.maximum(-rows[:, 1:], 0))
        for alike in partition(group_rows(shapes)[1]):
            yield Bucket([extents[outline] for outline in shapes[alike[0]]], members[alike], rows[alike])
