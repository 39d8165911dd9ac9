"""The bundled bigram counts, and random corpora that keep a table of bigram counts exactly."""

from functools import cache
from importlib.resources import files

import numpy as np

from indus_prob.arrays import Ints, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList, numbered_list
from indus_prob.errors import InputError

SURROGATE = "surrogate"
BOUNDARY = "#"
_NOTE = (
    "The surrogate is synthetic: it has exactly the sign, pair, beginner and ender counts of EBUDS, but not "
    "its texts. `indus-prob data fetch ebuds` gets the real corpus."
)


@cache
def surrogate_corpus(seed: int = 0) -> Corpus:
    """Draw a random corpus with the bigram counts of EBUDS."""
    signs = numbered_list("mahadevan")
    ids = {**signs.ids, BOUNDARY: len(signs)}
    table = files("indus_prob.corpus").joinpath("ebuds_bigrams.tsv").read_text(encoding="utf-8")
    rows = [line.split("\t") for line in table.splitlines() if not line.startswith("//")]
    distinct_pairs = [[ids[first], ids[second]] for first, second, _ in rows]
    pairs = np.repeat(distinct_pairs, [int(count) for _, _, count in rows], 0)
    codes, offsets = _euler_tour(pairs, signs, np.random.default_rng(seed))
    return Corpus(signs, codes, offsets, name=SURROGATE, notes=(_NOTE,), synthetic=True)


def bounded_pairs(corpus: Corpus) -> Ints:
    """Return every pair of neighbours, `[pairs, 2]`, with the id `len(corpus.signs)` for a text's edge."""
    stream = np.insert(corpus.codes, corpus.offsets, len(corpus.signs))
    return np.stack([stream[:-1], stream[1:]], axis=1)


def has_ebuds_pairs(corpus: Corpus) -> bool:
    """Say whether a corpus has exactly the bundled bigram counts."""
    return corpus.signs.name == "mahadevan" and np.array_equal(_pair_keys(corpus), _pair_keys(surrogate_corpus()))


def _pair_keys(corpus: Corpus) -> Ints:
    """Return each pair as one integer, sorted."""
    return np.sort(bounded_pairs(corpus) @ [2**32, 1])


def shuffle_keeping_pairs(corpus: Corpus, rng: np.random.Generator) -> Corpus:
    """Draw uniformly from the corpora that have the same pair, beginner and ender counts."""
    if (corpus.codes < 0).any():
        raise InputError(f"{corpus.name} has gaps, so its pairs cannot be kept. Clean it first.")
    codes, offsets = _euler_tour(bounded_pairs(corpus), corpus.signs, rng)
    return Corpus(corpus.signs, codes, offsets, name=f"{corpus.name} (pairs kept)", synthetic=True)


def _euler_tour(pairs: Ints, signs: SignList, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw an Eulerian circuit of the pairs, cut it at the boundary, and return the texts' codes and offsets.

    A walk uses every edge exactly when the edges by which it last leaves each sign form a tree
    towards the boundary (the BEST theorem). Each sign's other edges are taken in random order.
    """
    boundary = len(signs)
    exits: dict[int, list[int]] = {}
    for first, second in pairs[rng.permutation(len(pairs))].tolist():
        exits.setdefault(first, []).append(second)
    for sign, index in _last_exits(exits, boundary, rng).items():
        last_exit = exits[sign].pop(index)
        rng.shuffle(exits[sign])
        exits[sign].insert(0, last_exit)  # exits are taken from the end
    visited = []
    sign = boundary
    for _ in range(len(pairs)):
        sign = exits[sign].pop()
        visited.append(sign)
    walk = np.array(visited, np.int32)
    ends = np.flatnonzero(walk == boundary)
    return walk[walk != boundary], offsets_of(np.diff(ends, prepend=-1) - 1)


def _last_exits(exits: dict[int, list[int]], root: int, rng: np.random.Generator) -> dict[int, int]:
    """Draw a uniform spanning tree towards `root` by Wilson's algorithm, as an index into each sign's exits."""
    chosen: dict[int, int] = {}
    in_tree = {root}
    for start in exits:
        sign = start
        while sign not in in_tree:  # choosing again at a sign erases the loop that led back to it
            chosen[sign] = int(rng.integers(len(exits[sign])))
            sign = exits[sign][chosen[sign]]
        sign = start
        while sign not in in_tree:
            in_tree.add(sign)
            sign = exits[sign][chosen[sign]]
    return chosen
