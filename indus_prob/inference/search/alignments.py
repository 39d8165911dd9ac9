"""Readings that several ways of filling the gaps spell alike, as `... 8 ...` spells `8 8 8 8` twice.

Such a reading is listed once, with the probabilities of all its alignments added up.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import reduce

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.inference.lattice import NO_SIGN, SEARCHED, GapKind, Lattice, Posterior

MOST_PATHS = 4096
_GROWTH = 8


def merge_alignments(lattice: Lattice, result: Posterior, paths: Callable[[Lattice, int], Posterior]) -> None:
    """Rewrite the readings of texts with two or more gaps of unknown length.

    `paths(lattice, k)` gives the k best alignments. It is asked for more until no reading that it has
    not shown could enter the list; a text for which `MOST_PATHS` cannot prove that is marked `SEARCHED`.
    """
    top = count = result.reading_log_probs.shape[1]
    shortest, longest = lattice.extents(lattice.codes[lattice.gaps])
    elastic = np.bincount(lattice.gap_texts[shortest < longest], minlength=len(lattice))
    pending = np.flatnonzero((elastic > 1) & (result.log_prob > -np.inf) & (top > 0))
    while len(pending):
        count = min(count * _GROWTH, max(MOST_PATHS, 2 * top))
        unproved = []
        for texts in np.array_split(pending, math.ceil(len(pending) * count / 2**19)):
            some = lattice.select(texts)
            found = paths(some, count)
            for index, text in enumerate(texts.tolist()):
                fills = found.fills[some.text_slots[index] : some.text_slots[index + 1]]
                columns, scores, proved = _merge(some, index, fills, found.reading_log_probs[index], top)
                slots = slice(lattice.text_slots[text], lattice.text_slots[text + 1])
                result.reading_log_probs[text] = np.pad(scores, (0, top - len(scores)), constant_values=-np.inf)
                result.fills[slots, : len(columns)] = fills[:, columns]
                if not proved and not found.approximate[index]:
                    unproved.append(text)
        pending = np.array(unproved, np.int64)
        if count >= max(MOST_PATHS, 2 * top):
            result.approximate[pending] = SEARCHED
            return


def _merge(lattice: Lattice, text: int, fills: Ints, scores: Floats, top: int) -> tuple[Ints, Floats, bool]:
    """One alignment of each of the best readings, their merged scores, and whether no other can beat them."""
    codes = lattice.codes[lattice.offsets[text] : lattice.offsets[text + 1]].tolist()
    tokens = [lattice.kinds[~code] if code < 0 else GapKind(1, 1, (code,), 0.0, -math.inf) for code in codes]
    most = reduce(np.convolve, [np.ones(token.longest - token.shortest + 1) for token in tokens]).max()
    shares = np.exp(scores - scores[0])
    spelt = lattice.filled(text, fills[:, shares > 0])
    signs, offsets = spelt.codes.tolist(), spelt.offsets.tolist()
    columns = defaultdict(list)
    for column in range(len(spelt)):
        columns[tuple(signs[offsets[column] : offsets[column + 1]])].append(column)
    found = {reading: sum(shares[column] for column in own) for reading, own in columns.items()}
    bar = sorted(found.values())[-top] if len(found) >= top else 0.0
    merged = {}
    for reading, own in columns.items():
        if found[reading] + (most - len(own)) * shares[-1] >= bar:
            one = _alignment_weight(tokens, codes, fills[:, own[0]].tolist())
            merged[own[0]] = scores[own[0]] - one + math.log(_reading_weight(tokens, reading))
    best = sorted(merged, key=lambda column: -merged[column])[:top]
    values = np.minimum([merged[column] for column in best], 0)
    unseen = most * shares[-1]
    return (
        np.array(best, np.int64),
        values,
        not unseen or (len(best) == top and unseen <= np.exp(values[-1] - scores[0])),
    )


def _weight(token: GapKind, sign: int) -> float:
    return token.listed_weight if sign in token.listed else token.other_weight


def _alignment_weight(tokens: list[GapKind], codes: list[int], fills: list[int]) -> float:
    slots = [token for token, code in zip(tokens, codes, strict=True) if code < 0 for _ in range(token.longest)]
    return sum(_weight(token, sign) for token, sign in zip(slots, fills, strict=True) if sign != NO_SIGN)


def _reading_weight(tokens: list[GapKind], reading: tuple[int, ...]) -> float:
    """The summed weight of all the ways in which the tokens spell the reading."""
    ways = {0: 1.0}
    for token in tokens:
        onward: dict[int, float] = defaultdict(float)
        for start, weight in ways.items():
            for end in range(start, min(start + token.longest, len(reading)) + 1):
                weight *= math.exp(_weight(token, reading[end - 1])) if end > start else 1
                if weight and end - start >= token.shortest:
                    onward[end] += weight
        ways = onward
    return ways[len(reading)]
