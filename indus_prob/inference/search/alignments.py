"""Readings that several ways of filling the gaps spell alike, as `... 8 ...` spells `8 8 8 8` twice.

Such a reading is listed once, with the probabilities of all its alignments added up.
"""

from collections.abc import Callable

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints, batches, group_rows, offsets_of, partition
from indus_prob.inference.lattice import EXACT, SEARCHED, Lattice, Posterior

Infer = Callable[[Lattice, int, int], Posterior]
MOST_PATHS = 4096
_MOST_WORK = 2**17
"""Paths times a text's tokens and slots. A longer text has too many alignments for a proof anyway."""
_GROWTH = 8
_CELLS_AT_ONCE = 2**22


def infer_readings(lattice: Lattice, top: int, candidates: int, infer: Infer) -> Posterior:
    """As `infer`, which gives the best alignments, but with the best readings."""
    several = np.flatnonzero(lattice.open_gaps() > 1)
    if not top or not len(several):
        return infer(lattice, top, candidates)
    result, others = Posterior.blank(lattice, top, candidates), np.delete(np.arange(len(lattice)), several)
    if len(others):
        result.put(lattice, others, infer(lattice.select(others), top, candidates))
    result.put(lattice, several, _proved(lattice.select(several), top, candidates, infer))
    return result


def _proved(lattice: Lattice, top: int, candidates: int, infer: Infer) -> Posterior:
    """Ask for more alignments until no reading that has not been shown could enter the list.

    A text for which the most paths cannot prove that is marked `SEARCHED`.
    """
    result, pending, count = Posterior.blank(lattice, top, candidates), np.arange(len(lattice)), top
    sizes = lattice.lengths + np.diff(lattice.text_slots)
    most = np.maximum(np.minimum(2 ** np.log2(_MOST_WORK / sizes.clip(1)).astype(int).clip(0), MOST_PATHS), 2 * top)
    while len(pending):
        first_round, count = count == top, count * _GROWTH
        counts, unproved = np.minimum(most, count), np.zeros(len(lattice), bool)
        for alike in (pending[own] for own in partition(counts[pending])):
            for first, last in batches(offsets_of(counts[alike] * sizes[alike]), _CELLS_AT_ONCE):
                some = lattice.select(texts := alike[first:last])
                found = infer(some, int(counts[texts[0]]), candidates if first_round else 0)
                if first_round:
                    listed = found._replace(
                        reading_log_probs=found.reading_log_probs[:, :top], fills=found.fills[:, :top]
                    )
                    result.put(lattice, texts, listed)
                if len(possible := np.flatnonzero(found.log_prob > -np.inf)):
                    texts, found = texts[possible], found.select(some, possible)
                    scores, fills, proved = _merge(some.select(possible), found, top)
                    result.reading_log_probs[texts], result.fills[lattice.slots_of(texts)] = scores, fills
                    unproved[texts] = ~proved & (found.approximate == EXACT)
        result.approximate[unproved & (most <= count)] = SEARCHED
        pending = np.flatnonzero(unproved & (most > count))
    return result


def _merge(lattice: Lattice, found: Posterior, top: int) -> tuple[Floats, Ints, Bools]:
    """The best readings' merged scores, one alignment of each, and whether no other reading can beat them."""
    scores = found.reading_log_probs
    texts, columns = np.nonzero(scores > -np.inf)
    spelt = lattice.spelt(found.fills, texts, columns)
    _, firsts = np.unique(spelt.distinct()[1].astype(np.int64) * len(lattice) + texts, return_index=True)
    texts, columns, patterns = texts[firsts], columns[firsts], lattice.select(texts[firsts])
    counts = np.diff(patterns.text_slots)
    fills = found.fills[lattice.slots_of(texts), np.repeat(columns, counts)]
    own = np.add.reduceat(lattice.weights_at(patterns.slot_codes, fills), patterns.text_slots[:-1])
    merged = np.full(scores.shape, -np.inf)
    merged[texts, columns] = scores[texts, columns] - own + _alignments(patterns, spelt.select(firsts))
    best = np.argsort(-merged, axis=1, kind="stable")[:, :top]
    values = np.minimum(np.take_along_axis(merged, best, 1), 0)
    unseen = _alignments(lattice, None) + scores[:, -1]
    kept = np.take_along_axis(found.fills, np.repeat(best, np.diff(lattice.text_slots), 0), 1)
    return values, kept, unseen <= values[:, -1]


def _alignments(patterns: Lattice, readings: Lattice | None) -> Floats:
    """The log of the summed weight of all the ways in which each pattern spells its reading.

    With no readings, it is the log of the most ways in which it could spell one. `ways` is `[patterns, spare + 1]`,
    by how many signs more than their fewest the tokens so far have spelt. For a token that takes `n` signs:

        ways'[d + n - shortest] += ways[d] · (its weights for the `n` signs from `fewest + d`)
    """
    shortest, longest = patterns.extents(patterns.codes)
    spare = np.add.reduceat(longest - shortest, patterns.offsets[:-1])
    ways = np.zeros((len(patterns), spare.max() + 1))
    ways[:, 0] = 1
    fewest, scales, used = np.zeros(len(patterns), np.int64), np.zeros(len(patterns)), 1
    for place in range(patterns.lengths.max()):
        rows = np.flatnonzero(patterns.lengths > place)
        tokens = patterns.offsets[rows] + place
        width = used
        for alike in partition(group_rows(np.column_stack([shortest[tokens], longest[tokens]]))[1]):
            own, codes = rows[alike], patterns.codes[tokens[alike], None]
            low, high = shortest[tokens[alike[0]]], longest[tokens[alike[0]]]
            weights = np.ones((len(own), width + high - 1))
            if readings is not None:
                places = (readings.offsets[own] + fewest[own])[:, None] + np.arange(width + high - 1)
                signs = np.append(readings.codes, patterns.boundary).take(places, mode="clip")
                weights = np.exp(patterns.weights_at(codes, signs)) * (places < readings.offsets[own + 1, None])
            run, onward = ways[own, :width], np.zeros((len(own), width + high - low))
            for length in range(high + 1):
                run = run * weights[:, length - 1 : length - 1 + width] if length else run
                if length >= low:
                    onward[:, length - low : length - low + width] += run
            peaks, reach = onward.max(1).clip(1e-300), min(onward.shape[1], ways.shape[1])
            ways[own, :reach] = onward[:, :reach] / peaks[:, None]
            scales[own] += np.log(peaks)
            fewest[own] += low
            used = max(used, reach)
    if readings is None:
        return scales
    return scales + np.log(ways[np.arange(len(ways)), readings.lengths - fewest].clip(1e-300))
