"""Restoration under a model that can only score intact texts: spell out the proposed fillings, and score those.

Where a text has few fillings the result is exact. Otherwise it is an importance-sampling estimate, whose total is
unbiased.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.inference.lattice import NO_SIGN, PRUNED, SAMPLED, Lattice, Posterior
from indus_prob.inference.ranking import best
from indus_prob.inference.search.lone_gaps import LoneGaps, LoneGapScorer, has_lone_gap
from indus_prob.inference.search.proposals import PROPOSALS, Fillings, Proposal, propose

_TOKEN_BYTES = 64


class ScoredFillings(NamedTuple):
    """Fillings, with what the model makes of them."""

    fillings: Fillings
    log_totals: Floats
    """`[texts]`: the log probability of each damaged text."""
    log_probs: Floats
    """`[fillings]`: the log probability of each filling, given its text."""
    masses: Floats
    """`[fillings]`: that probability times the importance weight. A text's masses sum to 1."""
    dropped: Bools | None = None
    """`[fillings]`: those that a beam search did not follow to the text's end."""

    @classmethod
    def of(cls, fillings: Fillings, log_joints: Floats) -> "ScoredFillings":
        """Normalise each filling's log probability, in which its gaps' weights are included."""
        weighted = log_joints if fillings.log_importance is None else log_joints + fillings.log_importance
        peaks = np.nan_to_num(np.maximum.reduceat(weighted, fillings.firsts), neginf=0.0)
        with np.errstate(divide="ignore"):
            log_totals = peaks + np.log(np.bincount(fillings.owners, np.exp(weighted - peaks[fillings.owners])))
        normalisers = np.nan_to_num(log_totals, neginf=0.0)[fillings.owners]
        return cls(fillings, log_totals, np.minimum(log_joints - normalisers, 0), np.exp(weighted - normalisers))


class Rescorer(NamedTuple):
    """The engine of a model that has no better one."""

    score: Callable[[Lattice], Floats]
    """Gives the log probability of intact texts."""
    proposal: Callable[[], Proposal]
    """It may be dear to make, and is called only when a text needs it."""
    budget: int
    lone_gaps: LoneGapScorer | None = None
    """A faster way with texts that have lost one sign, if `score` is that of a model's steps."""

    def restore(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Return each text's total and `top` best fillings, and each slot's likeliest signs."""
        distinct, places = lattice.distinct()
        result = Posterior.blank(distinct, top, candidates)
        for scored in self._scored_chunks(distinct, top):
            owners = scored.fillings.owners
            best_first = np.lexsort((-scored.log_probs, owners))
            ranks = np.arange(len(owners)) - scored.fillings.firsts[owners]
            _record_readings(distinct, scored, best_first[ranks < top], ranks[ranks < top], result)
            if candidates:
                _record_marginals(distinct, scored, result)
        if candidates:
            result.derive_stopped(distinct)
        return result.select(distinct, places)

    def sample(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """Draw fillings of each text, by sampling-importance-resampling."""
        result = Posterior.blank(lattice, draws, 0)
        for scored in self._scored_chunks(lattice, draws):
            possible = np.flatnonzero(scored.log_totals > -np.inf)
            cumulative = np.append(0, scored.masses.cumsum())
            text_edges = cumulative[np.append(scored.fillings.firsts, -1)]
            lows, highs = text_edges[possible, None], text_edges[possible + 1, None]
            points = np.minimum(lows + (highs - lows) * rng.random((len(possible), draws)), np.nextafter(highs, 0))
            picks = np.searchsorted(cumulative, points.ravel(), "right") - 1
            _record_readings(lattice, scored, picks, np.tile(np.arange(draws), len(possible)), result)
        return result

    def _scored_chunks(self, lattice: Lattice, top: int) -> Iterator[ScoredFillings]:
        """Score fillings of every text, among which are its `top` best."""
        is_lone = np.zeros(len(lattice), bool)
        if self.lone_gaps is not None:
            is_lone = has_lone_gap(lattice)
            for texts, scores in self.lone_gaps.score(lattice, np.flatnonzero(is_lone), top):
                yield _every_sign(texts, scores)
        others = np.flatnonzero(~is_lone)
        if len(others):
            for scored in self._scored_proposals(lattice.select(others), max(top, PROPOSALS)):
                yield scored._replace(fillings=scored.fillings._replace(texts=others[scored.fillings.texts]))

    def _scored_proposals(self, lattice: Lattice, top: int) -> Iterator[ScoredFillings]:
        """Propose and score fillings. Small chunks wait, to be scored in one call."""
        tokens = max(self.budget // _TOKEN_BYTES, 1)
        waiting: list[tuple[Fillings, Lattice]] = []
        for fillings in propose(lattice, self.proposal, top, tokens):
            spelt = lattice.select(fillings.texts[fillings.owners]).with_fills(fillings.fills.ravel())
            waiting.append((fillings, spelt))
            if 2 * sum(len(spelt.codes) for _, spelt in waiting) >= tokens:
                yield from self._score_together(lattice, waiting)
                waiting = []
        if waiting:
            yield from self._score_together(lattice, waiting)

    def _score_together(self, lattice: Lattice, chunks: list[tuple[Fillings, Lattice]]) -> Iterator[ScoredFillings]:
        spellings = [spelt for _, spelt in chunks]
        ends = np.cumsum([len(spelt) for spelt in spellings])
        scores = np.split(self.score(Lattice.joined(spellings)), ends[:-1])
        for (fillings, _), log_probs in zip(chunks, scores, strict=True):
            slots = lattice.slots_of(fillings.texts).reshape(len(fillings.texts), fillings.fills.shape[1])
            gap_weights = lattice.fill_weights(slots[fillings.owners], fillings.fills).sum(1)
            yield ScoredFillings.of(fillings, log_probs + gap_weights)


def _every_sign(texts: Ints, scores: LoneGaps) -> ScoredFillings:
    """List each sign as a filling of each lone gap."""
    owners, signs = np.indices(scores.log_joints.shape).reshape(2, -1)
    scored = ScoredFillings.of(Fillings(texts, owners, signs[:, None], None), scores.log_joints.ravel())
    return scored._replace(dropped=scores.dropped.ravel())


def _record_readings(lattice: Lattice, scored: ScoredFillings, picks: Ints, ranks: Ints, result: Posterior) -> None:
    """Write the totals, and the fillings `picks` at their `ranks`, into the result."""
    fillings = scored.fillings
    result.log_prob[fillings.texts] = scored.log_totals
    if fillings.log_importance is not None:
        was_drawn = fillings.log_importance != 0
        result.approximate[fillings.texts] = SAMPLED
        result.noise[fillings.texts] = np.sqrt(np.bincount(fillings.owners, scored.masses**2 * was_drawn))
    if scored.dropped is not None:
        result.approximate[fillings.texts[fillings.owners[scored.dropped]]] = PRUNED
        result.noise[fillings.texts] = np.bincount(fillings.owners, scored.masses * scored.dropped)
    texts = fillings.texts[fillings.owners[picks]]
    slots = lattice.text_slots[texts, None] + np.arange(fillings.fills.shape[1])
    result.reading_log_probs[texts, ranks] = scored.log_probs[picks]
    result.fills[slots, ranks[:, None]] = fillings.fills[picks]


def _record_marginals(lattice: Lattice, scored: ScoredFillings, result: Posterior) -> None:
    texts, owners, fills, _ = scored.fillings
    slots, count = lattice.slots_of(texts), result.candidates.shape[1]
    marginals = slot_marginals(owners, fills, scored.masses, len(texts), lattice.boundary)
    result.candidates[slots], result.candidate_probs[slots] = likeliest(marginals, count)
    result.reached[slots] = marginals.sum(1)
    if fills.shape[1]:
        last_signs = last_fills(lattice, texts[owners], fills)[:, None]
        marginals = slot_marginals(owners, last_signs, scored.masses, len(texts), lattice.boundary)
        result.last_candidates[texts], result.last_probs[texts] = likeliest(marginals, count)


def slot_marginals(owners: Ints, fills: Ints, masses: Floats, texts: int, signs: int) -> Floats:
    """Add up the masses of fillings, `[fillings, slots]`, by slot and sign. The result is `[texts * slots, signs]`."""
    slots, width = fills.shape[1], signs + 1
    cells = (owners[:, None] * slots + np.arange(slots)) * width + fills + 1  # NO_SIGN goes to column 0
    totals = np.bincount(cells.ravel(), np.repeat(masses, slots), texts * slots * width)
    return totals.astype(np.float64, copy=False).reshape(-1, width)[:, 1:]


def last_fills(lattice: Lattice, texts: Ints, fills: Ints) -> Ints:
    """Return the last sign that each filling puts in its text's first gap, or `NO_SIGN`."""
    first_gap_slots = np.diff(lattice.slot_offsets)[lattice.gap_offsets[texts]]
    in_first_gap = np.arange(fills.shape[1]) < first_gap_slots[:, None]
    lengths = ((fills != NO_SIGN) & in_first_gap).sum(1)
    return fills[np.arange(len(fills)), (lengths - 1).clip(0)]


def add_candidates(marginals: Floats, signs: Ints, probabilities: Floats) -> None:
    """Add ranked probabilities, `[rows, candidates]`, to a table by sign."""
    rows, ranks = np.nonzero(probabilities)
    marginals[rows, signs[rows, ranks]] += probabilities[rows, ranks]


def likeliest(probabilities: Floats, count: int) -> tuple[Ints, Floats]:
    """Return the `count` likeliest signs of each row, and their probabilities."""
    values, signs = best(torch.from_numpy(probabilities), count)
    return signs.numpy(), values.numpy().clip(0, 1)
