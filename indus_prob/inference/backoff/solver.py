"""Restoring a lattice under an automaton: find the islands, solve each distinct one once, and put the texts together.

    island         cached by                          solved by
    broken edge    the n-gram on which it depends     an edge table if there are many, and otherwise `kernels.solve`
    lone gap       its state and its written signs    `kernels.solve_lone_gaps`
    any other      nothing                            `kernels.solve`

A text's islands are independent. So its probability is the product of theirs and of the symbols outside them, and its
best readings are the best combinations of theirs.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, group_rows
from indus_prob.inference.backoff import kernels
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.by_symbol import TablesBySymbol
from indus_prob.inference.backoff.cache import Cache
from indus_prob.inference.backoff.edge_tables import EdgeTable, EndTable, StartTable, can_tabulate
from indus_prob.inference.backoff.edges import Edges, split_edges
from indus_prob.inference.backoff.islands import Bucket, Islands, find_islands, sort_into_buckets
from indus_prob.inference.backoff.solutions import LAST_SIGN_MARGINALS, SLOT_MARGINALS, IslandPosteriors
from indus_prob.inference.devices import in_chunks, to_device
from indus_prob.inference.lattice import GapKind, Lattice, Posterior
from indus_prob.inference.ranking import best_combinations

_MOST_KEYS = 2**62
"""The most islands that one 64-bit key is trusted to tell apart."""


class Solver(NamedTuple):
    """Exact inference on one lattice, in chunks of at most `budget` bytes."""

    automaton: Automaton
    cache: Cache
    lattice: Lattice
    budget: int

    def restore(self, top: int, candidates: int) -> Posterior:
        """Find each text's probability, its `top` best fillings, and each slot's `candidates` likeliest signs."""
        islands = find_islands(self.automaton, self.lattice, self.budget)
        solved = self._solve_buckets(islands, top, candidates)
        posterior, island_readings = _assemble(self.lattice, islands, solved, top, candidates)
        if top:
            posterior.reading_log_probs[:], ranks = best_combinations(island_readings, islands.texts, len(self.lattice))
            slot_ranks = np.repeat(ranks, np.diff(islands.slot_offsets), 0)
            posterior.fills[:] = np.take_along_axis(posterior.fills, slot_ranks, 1)
        _clear_impossible_texts(self.lattice, posterior)
        return posterior

    def sample(self, uniform: Floats) -> Posterior:
        """Draw fillings from each text's posterior, one for each column of `uniform`, `[slots, draws]`."""
        islands = find_islands(self.automaton, self.lattice, self.budget)
        solved = (
            chunk
            for bucket in sort_into_buckets(self.lattice, islands)
            for chunk in self._sample_bucket(islands, bucket, uniform)
        )
        posterior, island_readings = _assemble(self.lattice, islands, solved, uniform.shape[1], candidates=0)
        posterior.reading_log_probs[:] = 0
        np.add.at(posterior.reading_log_probs, islands.texts, island_readings)
        _clear_impossible_texts(self.lattice, posterior)
        return posterior

    def _solve_buckets(self, islands: Islands, top: int, candidates: int) -> Iterator[tuple[Bucket, IslandPosteriors]]:
        for bucket in sort_into_buckets(self.lattice, islands):
            all_edges, others = split_edges(self.automaton, bucket)
            # The largest set of edges goes first, since it may pay for a table that the rest can read.
            for edges in sorted(all_edges, key=lambda edges: -edges.bucket.size):
                yield edges.bucket, self._fetch_edges(edges, top, candidates)
            if others.size:
                solve = self._fetch_lone_gaps if others.is_lone_gap else self._run_kernels
                yield others, solve(others, top, candidates)

    def _fetch_edges(self, edges: Edges, top: int, candidates: int) -> IslandPosteriors:
        """Solve broken edges through the cache, and multiply back what was cut off them."""
        bucket = edges.bucket
        key = (self._gap_kind(bucket), top, candidates, edges.at_start, len(bucket.extents), bucket.backs_off)
        solve = partial(self._solve_edges, at_start=edges.at_start, top=top, candidates=candidates)
        posteriors = self.cache.fetch(bucket, key, edges.nodes, self.budget, solve)
        return posteriors._replace(log_probs=posteriors.log_probs + edges.cut_log_probs)

    def _fetch_lone_gaps(self, bucket: Bucket, top: int, candidates: int) -> IslandPosteriors:
        """Solve lone gaps through the cache, if they are of one kind and an integer can key each."""
        solve = partial(self._run_kernels, top=top, candidates=candidates)
        gap_codes, written = bucket.codes[:, 0], bucket.codes[:, 1:]
        bounds = (self.automaton.states, *[self.automaton.width] * written.shape[1])
        if math.prod(bounds) >= _MOST_KEYS or (gap_codes != gap_codes[0]).any():
            return solve(bucket)
        key = (self._gap_kind(bucket), top, candidates, bounds)
        island_keys = np.ravel_multi_index((bucket.states, *written.T), bounds)
        return self.cache.fetch(bucket, key, island_keys, self.budget, solve)

    def _solve_edges(self, bucket: Bucket, at_start: bool, top: int, candidates: int) -> IslandPosteriors:
        """Solve edges that the cache lacks, from a table if there is one."""
        table = self._edge_table(bucket, at_start, top, candidates)
        if table is None:
            return self._run_kernels(bucket, top, candidates)

        def read(chunk: slice) -> IslandPosteriors:
            return IslandPosteriors.from_solution(table.read(bucket.select(chunk)), bucket.slots, top)

        return IslandPosteriors.concatenate(in_chunks(bucket.size, self._marginal_bytes(bucket), self.budget, read))

    def _edge_table(self, bucket: Bucket, at_start: bool, top: int, candidates: int) -> EdgeTable | None:
        """Return the cached table for these edges, or a new one if it pays and fits, or else None."""
        kind = self._gap_kind(bucket)
        key = (kind, top, candidates)
        table = self.cache.get_table(at_start, key)
        if table is not None or not _pays_for_table(self.automaton, bucket, at_start, top, candidates):
            return table
        if not can_tabulate(self.automaton, self.cache.operator, kind, top, self.budget):
            return None
        table_class = StartTable if at_start else EndTable
        table = table_class(self.automaton, self.cache.operator, (kind.shortest, kind.longest), top, candidates)
        self.cache.put_table(at_start, key, table)
        return table

    def _run_kernels(self, bucket: Bucket, top: int, candidates: int) -> IslandPosteriors:
        """Solve one copy of each distinct island on the device."""
        # Sorting from the right puts islands that end alike in one chunk, where they share the backward pass.
        examples, places = group_rows(np.column_stack([bucket.codes[:, ::-1], bucket.states]))
        is_lone_gap = bucket.is_lone_gap
        wants_tables = is_lone_gap and TablesBySymbol.pay_for(self.automaton, len(examples), self.budget)

        def solve(chunk: slice) -> IslandPosteriors:
            part = bucket.select(examples[chunk])
            batch = part.to_batch(self.lattice, self.automaton.device, grouped=not is_lone_gap)
            if is_lone_gap:
                tables = self.cache.by_symbol if wants_tables else None
                solution = kernels.solve_lone_gaps(self.automaton, batch, top, candidates, tables)
            else:
                solution = kernels.solve(self.automaton, self.cache.operator, batch, top, candidates)
            return IslandPosteriors.from_solution(solution, bucket.slots, top)

        bytes_each = self._path_bytes if is_lone_gap else self._island_bytes(bucket, top)
        return IslandPosteriors.concatenate(in_chunks(len(examples), bytes_each, self.budget, solve)).take(places)

    def _sample_bucket(
        self, islands: Islands, bucket: Bucket, uniform: Floats
    ) -> list[tuple[Bucket, IslandPosteriors]]:
        device = self.automaton.device
        draws = uniform.shape[1]

        def sample(chunk: slice) -> tuple[Bucket, IslandPosteriors]:
            part = bucket.select(chunk)
            part_uniform = to_device(uniform[islands.slots_of(part)], device)
            batch = part.to_batch(self.lattice, device)
            solution = kernels.sample(self.automaton, self.cache.operator, batch, part_uniform)
            return part, IslandPosteriors.from_solution(solution, bucket.slots, draws)

        return in_chunks(bucket.size, self._island_bytes(bucket, draws), self.budget, sample)

    def _gap_kind(self, bucket: Bucket) -> GapKind:
        """Return the kind of the gap that opens a bucket's first island."""
        return self.lattice.kinds[~bucket.codes[0, 0]]

    @property
    def _transition_bytes(self) -> int:
        """The memory for one pair of a state and a symbol. Following failure arcs takes more than a dense table."""
        return 48 if self.automaton.weight_table is not None else 96

    @property
    def _path_bytes(self) -> int:
        """The memory that it takes to extend one path by every symbol."""
        return self._transition_bytes * self.automaton.width

    def _marginal_bytes(self, bucket: Bucket) -> int:
        """Estimate the memory for one island's posterior over every sign in every slot."""
        return 4 * bucket.slots * self.automaton.width

    def _island_bytes(self, bucket: Bucket, paths: int) -> int:
        """Estimate the memory that `kernels.solve` or `kernels.sample` takes for one island."""
        path_bytes = self._path_bytes * max(paths, 1)
        step_bytes = 4 * self.cache.operator.step_cells
        bytes_per_state = 8 * (bucket.slots + len(bucket.extents)) + self._transition_bytes
        return path_bytes + step_bytes + bytes_per_state * self.automaton.states + self._marginal_bytes(bucket)


def _pays_for_table(automaton: Automaton, new_edges: Bucket, at_start: bool, top: int, candidates: int) -> bool:
    """A table of marginals has a row for each sign. Without them it pays sooner for starts, which share no beta."""
    is_cheap = at_start and not candidates and top <= 1
    return new_edges.size > (automaton.width // 8 if is_cheap else automaton.width)


def _assemble(
    lattice: Lattice,
    islands: Islands,
    solved: Iterable[tuple[Bucket, IslandPosteriors]],
    readings: int,
    candidates: int,
) -> tuple[Posterior, Floats]:
    """Write solved islands into a posterior of the whole lattice.

    Returns:
        The posterior, in which `fills` still has each island's readings and `reading_log_probs` is not set, and the log
        probabilities of those readings, `[islands, readings]`. The caller combines them into readings of texts.
    """
    posterior = Posterior.blank(lattice, readings, candidates)
    log_probs = np.zeros(len(islands.texts))
    reading_log_probs = np.full((len(islands.texts), readings), -np.inf)
    for bucket, part in solved:
        slots = islands.slots_of(bucket)
        log_probs[bucket.islands] = part.log_probs
        reading_log_probs[bucket.islands] = part.reading_log_probs
        posterior.fills[slots] = part.fills
        if part.marginals:
            for name in SLOT_MARGINALS:
                getattr(posterior, name)[slots] = part.marginals[name]
            texts = islands.texts[bucket.islands]
            is_first_of_text = slots[:, 0] == lattice.text_slots[texts]
            for name in LAST_SIGN_MARGINALS:
                getattr(posterior, name)[texts[is_first_of_text]] = part.marginals[name][is_first_of_text]
    posterior.log_prob[:] = islands.outside_log_probs + np.bincount(islands.texts, log_probs, len(lattice))
    return posterior, reading_log_probs


def _clear_impossible_texts(lattice: Lattice, posterior: Posterior) -> None:
    """Leave a text of probability zero with no readings or candidates, even where one of its islands is possible."""
    impossible = np.flatnonzero(posterior.log_prob == -np.inf)
    posterior.reading_log_probs[impossible] = -np.inf
    posterior.last_probs[impossible] = 0
    slots = lattice.slots_of(impossible)
    for field in (posterior.candidate_probs, posterior.reached, posterior.stopped):
        field[slots] = 0
