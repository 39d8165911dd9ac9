"""Texts from a lexicon, word by word, which is far quicker than sign by sign."""

import random
from bisect import bisect
from collections import defaultdict
from itertools import accumulate

import numpy as np

from indus_prob.arrays import offsets_of
from indus_prob.families.lexicon.tables import Tables
from indus_prob.families.lexicon.words import EDGE, FIRST_WORD, UNKNOWN
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_TEXT_SIGNS


def draw_texts(tables: Tables, longest: int, count: int, rng: np.random.Generator) -> Lattice:
    """A text that passes the limit on length comes back empty."""
    source = random.Random(int(rng.integers(2**62)))
    spellings = [tuple(tables.spelling(word)) for word in range(len(tables.shares))]
    numbers = {spelling: word for word, spelling in enumerate(spellings) if word >= FIRST_WORD}
    following: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for before, word, share in zip(*tables.pairs.tolist(), tables.pair_shares.tolist(), strict=True):
        following[before].append((word, share))
    marks = {before: list(accumulate(share for _, share in own)) for before, own in following.items()}
    alone, chain, edge = tables.shares.cumsum().tolist(), tables.chain.cumsum(1), len(tables.chain) - 1

    def after(before: int) -> tuple[int, ...]:
        if (place := bisect(marks.get(before, ()), source.random())) < len(following[before]):
            return spellings[following[before][place][0]]
        if (word := bisect(alone, source.random())) < len(alone):
            return spellings[word]
        spelt = [edge]
        while len(spelt) <= longest and (sign := bisect(chain[spelt[-1]], source.random())) < edge:
            spelt.append(sign)
        return tuple(spelt[1:])

    texts = []
    for _ in range(count):
        text: list[int] = []
        before = EDGE
        while len(text) < MAX_TEXT_SIGNS and (spelling := after(before)):
            text += spelling
            before = numbers.get(spelling, UNKNOWN)
        texts.append(text if len(text) < MAX_TEXT_SIGNS else [])
    codes = np.array([sign for text in texts for sign in text], np.int64)
    return Lattice(codes, offsets_of(np.array(list(map(len, texts)), np.int64)), edge)
