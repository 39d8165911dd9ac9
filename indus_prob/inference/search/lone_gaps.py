"""Scoring every sign in a text's one lost place, under a model that steps from sign to sign.

The signs before the gap are read once. The state then branches into a row for each sign, and the rows of many texts
read what follows together, one position at a time.

With a long list of signs this is a beam search. Before each position the least likely rows of a text are dropped, up to
a small share of its posterior so far. A dropped sign keeps the share that it had then, which under the model is the
expectation of its final share.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Floats, Ints, partition
from indus_prob.inference.devices import in_chunks, to_device, to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.search.stepping import State, Stepper, bytes_per_row, joined, take

MOST_SIGNS_IN_FULL = 1024
"""With no more signs than this, no row is dropped."""
LEAST_BEAM = 32
"""The likeliest rows of a text, which are never dropped."""
_FIRST_DROPPED_SHARE = 1e-4
"""The most of a text's posterior that is dropped before the symbol after the gap, which tells most about it."""
_LATER_DROPPED_SHARE = 3e-3
"""The most that is dropped before each later symbol."""
_BEAM_ROW_BYTES = 4096
"""Few rows outlast the first steps of a beam, so more texts go together than all their rows would allow."""
_SMALLEST_LOG = -1e30


class LoneGaps(NamedTuple):
    """The scores of all the fillings of some texts."""

    log_joints: Floats
    """`[texts, signs]`: the log probability of each text with each sign in its gap, with the gap's weight for it."""
    dropped: Bools
    """`[texts, signs]`: where that is an estimate."""


def has_lone_gap(lattice: Lattice) -> Bools:
    """Find the texts whose only gap holds exactly one sign, which may be any."""
    lone_codes = [
        ~number
        for number, kind in enumerate(lattice.kinds)
        if kind.shortest == kind.longest == 1 and kind.other_weight > -np.inf
    ]
    lone_gaps = np.bincount(lattice.gap_texts[np.isin(lattice.gap_codes, lone_codes)], minlength=len(lattice))
    return (lone_gaps == 1) & (np.diff(lattice.gap_offsets) == 1)


class LoneGapScorer(NamedTuple):
    """Scores texts that each have a lone gap, under a model with so many `signs`."""

    model: Stepper
    signs: int
    device: torch.device
    budget: int

    def score(self, lattice: Lattice, texts: Ints, top: int) -> Iterator[tuple[Ints, LoneGaps]]:
        """Yield some of `texts` at a time, with their scores. The `top` likeliest fillings of each are never dropped.

        The texts of a chunk have their gaps at one position, since the shape of a state may depend on its position.
        """
        if self.signs > MOST_SIGNS_IN_FULL:
            beam, row_bytes = max(top, LEAST_BEAM), _BEAM_ROW_BYTES
        else:
            beam, row_bytes = self.signs, bytes_per_row(self.signs)
        texts = texts[np.argsort(lattice.lengths[texts], kind="stable")]
        positions = lattice.gaps[lattice.gap_offsets[texts]] - lattice.offsets[texts]
        texts_at_once = max(self.budget // (row_bytes * self.signs), 1)
        for alike in partition(positions):
            for first in range(0, len(alike), texts_at_once):
                chunk = texts[alike[first : first + texts_at_once]]
                yield chunk, self._score_surely(lattice.select(chunk), beam)

    def _score_surely(self, texts: Lattice, beam: int) -> LoneGaps:
        """Score a chunk, and then score in full any text whose beam held only impossible fillings."""
        log_joints, dropped = self._score_chunk(texts, beam)
        misled = np.flatnonzero(dropped.any(1) & (dropped | np.isneginf(log_joints)).all(1))
        if len(misled):
            log_joints[misled], dropped[misled] = self._score_chunk(texts.select(misled), self.signs)
        return LoneGaps(log_joints, dropped)

    def _score_chunk(self, texts: Lattice, beam: int) -> LoneGaps:
        state, log_prefixes = self._read_prefixes(texts)
        log_joints = (to_host(self.model.predict(state)) + texts.weights(texts.gap_codes))[:, :-1]
        log_joints += (log_prefixes + texts.slot_loss_weights)[:, None]
        dropped = np.zeros(log_joints.shape, bool)

        stream = texts.stream()
        places = texts.gaps + np.arange(len(texts)) + 1
        # Each row is a text, a sign in its gap, and a row of `state` that has yet to read `unread`.
        owners, signs = np.nonzero(log_joints > -np.inf)
        parents, unread = owners, signs
        share = _FIRST_DROPPED_SHARE
        while len(owners):
            if beam < self.signs:
                kept = ~_unlikely(log_joints, owners, signs, share, beam)
                dropped[owners, signs] = ~kept
                owners, signs, parents, unread = owners[kept], signs[kept], parents[kept], unread[kept]
                share = _LATER_DROPPED_SHARE
            symbols = stream[places[owners] + 1]
            state, log_probs = self._step(state, parents, unread, symbols)
            _add_step(log_joints, dropped, owners, signs, log_probs)
            parents = np.flatnonzero((symbols != texts.boundary) & (log_probs > -np.inf))
            owners, signs, unread = owners[parents], signs[parents], symbols[parents]
            places += 1
        return LoneGaps(log_joints, dropped)

    def _read_prefixes(self, texts: Lattice) -> tuple[State, Floats]:
        """Return the state of each text before its gap, and the log probability of its signs so far."""
        state = take(self.model.start(), self._on_device(np.zeros(len(texts), np.int64)))
        log_prefixes = np.zeros(len(texts))
        rows = torch.arange(len(texts), device=self.device)
        for position in range(texts.gaps[0]):
            signs = self._on_device(texts.codes[texts.offsets[:-1] + position])
            log_prefixes += to_host(self.model.weigh(state, rows, signs))
            state = self.model.advance(state, signs)
        return state, log_prefixes

    def _step(self, state: State, parents: Ints, signs: Ints, symbols: Ints) -> tuple[State, Floats]:
        """Let some rows of a state each read a sign. Return their states, and the log probabilities of `symbols`."""

        def step_chunk(rows: slice) -> tuple[State, Tensor]:
            advanced = self.model.advance(take(state, self._on_device(parents[rows])), self._on_device(signs[rows]))
            every_row = torch.arange(rows.stop - rows.start, device=self.device)
            return advanced, self.model.weigh(advanced, every_row, self._on_device(symbols[rows]))

        advanced, log_probs = joined(in_chunks(len(signs), bytes_per_row(self.signs), self.budget, step_chunk))
        return advanced, to_host(log_probs)

    def _on_device(self, numbers: Ints) -> Tensor:
        return to_device(numbers, self.device)


def _unlikely(log_joints: Floats, owners: Ints, signs: Ints, share: float, beam: int) -> Bools:
    """Mark the least likely of these rows, up to a share of each text's posterior, and never its `beam` likeliest."""
    posteriors = np.zeros_like(log_joints)
    posteriors[owners, signs] = np.exp(log_joints[owners, signs] - _log_totals(log_joints)[owners])
    rising = np.sort(posteriors, 1)
    droppable = np.minimum((rising.cumsum(1) <= share).sum(1), rising.shape[1] - beam)
    least_kept = rising[np.arange(len(rising)), droppable]
    return posteriors[owners, signs] < least_kept[owners]


def _add_step(log_joints: Floats, dropped: Bools, owners: Ints, signs: Ints, log_probs: Floats) -> None:
    """Add each row's log probability of its next symbol. A text's dropped signs take the mean of its rows'."""
    if not dropped.any():
        log_joints[owners, signs] += log_probs
        return
    before = _log_totals(np.where(dropped, -np.inf, log_joints))
    log_joints[owners, signs] += log_probs
    after = _log_totals(np.where(dropped, -np.inf, log_joints))
    log_joints += dropped * (after - before)[:, None]


def _log_totals(log_joints: Floats) -> Floats:
    from scipy.special import logsumexp  # slow to import, and every command loads this module

    return logsumexp(log_joints, 1).clip(min=_SMALLEST_LOG)
