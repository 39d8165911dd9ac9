"""From the best fillings of a text to its best readings.

With two gaps of unknown length, several fillings can spell one reading: `... 8 ...` spells `8 8 8 8` in two ways. We
call them its alignments. The reading is listed once, with the sum of their probabilities.

An engine only ranks fillings. A reading that none of its best `k` fillings spells weighs at most the `k`-th filling
times the most alignments that a reading can have. So `k` is raised until that bound proves the list.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints, batches, group_rows, offsets_of, partition
from indus_prob.inference.lattice import EXACT, SEARCHED, Lattice, Posterior

Infer = Callable[[Lattice, int, int], Posterior]
"""An engine: from a lattice, `top` and `candidates` to the posterior with the `top` best fillings."""

MOST_PATHS = 4096
_MOST_WORK = 2**17
"""Fillings times a text's tokens and slots. A longer text has too many alignments for a proof anyway."""
_GROWTH = 8
_CELLS_AT_ONCE = 2**22


class _Readings(NamedTuple):
    """The best readings of some texts."""

    log_probs: Floats
    """`[texts, top]`, each summed over its alignments."""
    fills: Ints
    """`[slots, top]`: one alignment of each."""
    proved: Bools
    """`[texts]`: whether no other reading can enter the list."""


def infer_readings(lattice: Lattice, top: int, candidates: int, infer: Infer) -> Posterior:
    """Return what `infer` does, but with the best readings in the place of the best fillings."""
    is_ambiguous = lattice.open_gaps() > 1
    if not top or not is_ambiguous.any():
        return infer(lattice, top, candidates)
    result = Posterior.blank(lattice, top, candidates)
    plain, ambiguous = np.flatnonzero(~is_ambiguous), np.flatnonzero(is_ambiguous)
    if len(plain):
        result.put(lattice, plain, infer(lattice.select(plain), top, candidates))
    result.put(lattice, ambiguous, _search_readings(lattice.select(ambiguous), top, candidates, infer))
    return result


def _search_readings(lattice: Lattice, top: int, candidates: int, infer: Infer) -> Posterior:
    """Ask for ever more fillings. A text whose list the most fillings cannot prove is marked `SEARCHED`."""
    result = Posterior.blank(lattice, top, candidates)
    sizes = lattice.lengths + np.diff(lattice.text_slots)
    limits = _most_fillings(sizes, top)
    pending = np.arange(len(lattice))
    wanted = top
    while len(pending):
        is_first_round = wanted == top
        wanted *= _GROWTH
        counts = np.minimum(limits, wanted)
        unproved = np.zeros(len(lattice), bool)
        for texts in _chunks(pending, counts, sizes):
            chunk = lattice.select(texts)
            posterior = infer(chunk, int(counts[texts[0]]), candidates if is_first_round else 0)
            if is_first_round:
                log_probs, fills = posterior.reading_log_probs[:, :top], posterior.fills[:, :top]
                result.put(lattice, texts, posterior._replace(reading_log_probs=log_probs, fills=fills))
            possible = np.flatnonzero(posterior.log_prob > -np.inf)
            if not len(possible):
                continue
            texts, posterior = texts[possible], posterior.select(chunk, possible)
            readings = _merge_alignments(chunk.select(possible), posterior, top)
            result.reading_log_probs[texts] = readings.log_probs
            result.fills[lattice.slots_of(texts)] = readings.fills
            unproved[texts] = ~readings.proved & (posterior.approximate == EXACT)
        result.approximate[unproved & (limits <= wanted)] = SEARCHED
        pending = np.flatnonzero(unproved & (limits > wanted))
    return result


def _most_fillings(sizes: Ints, top: int) -> Ints:
    """Return the most fillings to ask for, for texts of these sizes. Powers of two let many texts share a batch."""
    affordable = _MOST_WORK / sizes.clip(1)
    power_of_two = 2 ** np.log2(affordable).astype(int).clip(0)
    return np.maximum(np.minimum(power_of_two, MOST_PATHS), 2 * top)


def _chunks(texts: Ints, counts: Ints, sizes: Ints) -> list[Ints]:
    """Divide texts into chunks that fit in memory, and in which all ask for the same count of fillings."""
    chunks = []
    for places in partition(counts[texts]):
        alike = texts[places]
        cells = offsets_of(counts[alike] * sizes[alike])
        chunks += [alike[first:last] for first, last in batches(cells, _CELLS_AT_ONCE)]
    return chunks


def _merge_alignments(lattice: Lattice, posterior: Posterior, top: int) -> _Readings:
    """Score each reading that the posterior's fillings spell, over all its alignments, and keep the best."""
    log_probs = posterior.reading_log_probs
    texts, ranks = np.nonzero(log_probs > -np.inf)
    spelt = lattice.spelt(posterior.fills, texts, ranks)
    _, spellings = spelt.distinct()
    _, firsts = np.unique(spellings.astype(np.int64) * len(lattice) + texts, return_index=True)
    texts, ranks = texts[firsts], ranks[firsts]

    # The model's probability is the same for all alignments of a reading. Only the gaps' weights differ.
    patterns = lattice.select(texts)
    fills = posterior.fills[lattice.slots_of(texts), np.repeat(ranks, np.diff(patterns.text_slots))]
    one_alignment = np.add.reduceat(patterns.fill_weights(np.arange(len(fills)), fills), patterns.text_slots[:-1])
    all_alignments = _log_alignments(patterns, spelt.select(firsts))
    merged = np.full(log_probs.shape, -np.inf)
    merged[texts, ranks] = log_probs[texts, ranks] - one_alignment + all_alignments

    best = np.argsort(-merged, axis=1, kind="stable")[:, :top]
    best_log_probs = np.minimum(np.take_along_axis(merged, best, 1), 0)
    best_fills = np.take_along_axis(posterior.fills, np.repeat(best, np.diff(lattice.text_slots), 0), 1)
    bound_on_others = _log_alignments(lattice, None) + log_probs[:, -1]
    return _Readings(best_log_probs, best_fills, proved=bound_on_others <= best_log_probs[:, -1])


def _log_alignments(patterns: Lattice, readings: Lattice | None) -> Floats:
    """Return the log of the summed weight of the alignments of each pattern with its reading.

    With no readings, return the log of the most alignments that any reading can have. This is a forward pass over the
    tokens. `forward[pattern, d]` sums the ways in which the tokens so far spell `d` signs more than their `fewest`.
    For a token that takes `n` signs:

        forward'[d + n - shortest] += forward[d] · (its weights for the `n` signs from `fewest + d`)
    """
    shortest, longest = patterns.extents(patterns.codes)
    slack = np.add.reduceat(longest - shortest, patterns.offsets[:-1])
    forward = np.zeros((len(patterns), slack.max() + 1))
    forward[:, 0] = 1
    log_scales = np.zeros(len(patterns))
    fewest = np.zeros(len(patterns), np.int64)
    columns_in_use = 1
    for place in range(patterns.lengths.max()):
        long_enough = np.flatnonzero(patterns.lengths > place)
        tokens = patterns.offsets[long_enough] + place
        width = columns_in_use
        _, extent_numbers = group_rows(np.column_stack([shortest[tokens], longest[tokens]]))
        for alike in partition(extent_numbers):
            rows, example = long_enough[alike], tokens[alike[0]]
            low, high = int(shortest[example]), int(longest[example])
            if readings is None:
                weights, loss_odds = np.ones((len(rows), width + high - 1)), np.ones((len(rows), 1))
            else:
                places = (readings.offsets[rows] + fewest[rows])[:, None] + np.arange(width + high - 1)
                signs = np.append(readings.codes, patterns.boundary).take(places, mode="clip")
                inside = places < readings.offsets[rows + 1, None]
                weights = np.exp(patterns.weights_at(patterns.codes[tokens[alike], None], signs)) * inside
                loss_odds = np.exp(patterns.loss_weights(patterns.codes[tokens[alike], None]))
            stepped = _step(forward[rows, :width], weights, loss_odds, low, high)
            peaks = stepped.max(1).clip(1e-300)
            reach = min(stepped.shape[1], forward.shape[1])
            forward[rows, :reach] = stepped[:, :reach] / peaks[:, None]
            log_scales[rows] += np.log(peaks)
            fewest[rows] += low
            columns_in_use = max(columns_in_use, reach)
    if readings is None:
        return log_scales
    return log_scales + np.log(forward[np.arange(len(forward)), readings.lengths - fewest].clip(1e-300))


def _step(forward: Floats, weights: Floats, loss_odds: Floats, shortest: int, longest: int) -> Floats:
    """Take one token that spells `shortest` to `longest` signs, whose weights from `fewest` on are `weights`."""
    width = forward.shape[1]
    stepped = np.zeros((len(forward), width + longest - shortest))
    for length in range(longest + 1):
        if length:
            forward = forward * weights[:, length - 1 : length - 1 + width] * (loss_odds if length == 1 else 1)
        if length >= shortest:
            stepped[:, length - shortest : length - shortest + width] += forward
    return stepped
