"""Damaging whole texts as real objects are damaged, and sorting any damage into groups that behave alike."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, LOST_PASSAGE, LOST_SIGN
from indus_prob.inference.lattice import Lattice

LONGEST_CUT = 3
PLACES = ("start", "end", "inside", "short")
"""A short text has at most one legible sign."""


class Group(NamedTuple):
    """A kind of gap."""

    several: bool
    """Whether its text has another."""
    passage: bool
    """Whether it may hold other than one sign."""
    place: str

    @property
    def is_lone_sign(self) -> bool:
        """Whether it is one sign, and its text's only damage."""
        return not self.several and not self.passage

    @property
    def key(self) -> str:
        """For the names of metrics."""
        return f"{'several_' if self.several else ''}{'passage' if self.passage else 'sign'}_{self.place}"

    def __str__(self) -> str:
        where = {"inside": "inside", "short": "in a short text", "bare": "in a text with no legible sign"}.get(
            self.place, f"at the {self.place}"
        )
        return f"{'a passage' if self.passage else 'one sign'} {where}{', among other gaps' if self.several else ''}"


GROUPS = [Group(*kind) for kind in product((False, True), (False, True), PLACES)] + [Group(False, True, "bare")]


def groups_of(lattice: Lattice) -> Ints:
    """Each gap's place in `GROUPS`."""
    texts, (shortest, longest) = lattice.gap_texts, lattice.extents(lattice.codes[lattice.gaps])
    gaps, lengths = np.diff(lattice.gap_offsets)[texts], lattice.lengths[texts]
    positions = lattice.gaps - lattice.offsets[texts]
    places = np.select([lengths - gaps <= 1, positions == 0, positions == lengths - 1], [3, 0, 1], 2)
    passages = (shortest != 1) | (longest != 1)
    return np.where(passages & (lengths == gaps), len(GROUPS) - 1, (2 * (gaps > 1) + passages) * len(PLACES) + places)


class Cut(NamedTuple):
    """Signs that are taken from a text, and written as `...` if a passage, or else as `?`."""

    first: int
    length: int
    passage: bool


class Damaged(NamedTuple):
    """Damaged copies of whole texts."""

    corpus: Corpus
    sources: Ints
    """`[copies]`: the text that each was made from."""
    adjacent: Ints
    """`[gaps]`: the code of the lost sign next to the legible text."""


def damage(whole: Corpus, plan: Sequence[tuple[int, Sequence[Cut]]]) -> Damaged:
    """A copy for each text's number and its cuts, which stand in order and do not overlap."""
    codes: list[int] = []
    lengths, adjacent = [], []
    for text, cuts in plan:
        signs = whole.text_codes(text)
        adjacent += [signs[cut.length - 1 if cut.first == 0 and cut.length < len(signs) else cut.first] for cut in cuts]
        for cut in reversed(cuts):
            signs[cut.first : cut.first + cut.length] = [~int(cut.passage)]
        codes += signs
        lengths.append(len(signs))
    sources = np.array([text for text, _ in plan], np.int64)
    offsets = offsets_of(np.array(lengths, np.int64))
    copies = replace(whole.select(sources), codes=np.array(codes, np.int32), offsets=offsets)
    return Damaged(replace(copies, gaps=(LOST_SIGN, LOST_PASSAGE)), sources, np.array(adjacent, np.int64))


def edge_cut(length: int, at_start: bool, rng: np.random.Generator) -> Cut:
    """One to three signs from an edge of a text of three or more, which keeps at least two."""
    lost = int(rng.integers(1, min(LONGEST_CUT, length - 2) + 1))
    return Cut(0 if at_start else length - lost, lost, passage=True)


def lone_signs(whole: Corpus, most: int, rng: np.random.Generator) -> list[tuple[int, Sequence[Cut]]]:
    """Every sign in turn, or so many at random."""
    tokens = np.sort(rng.permutation(len(whole.codes))[:most])
    texts = whole.owners[tokens]
    return [
        (int(text), [Cut(int(place), 1, False)])
        for text, place in zip(texts, tokens - whole.offsets[texts], strict=True)
    ]


def other_damage(whole: Corpus, rng: np.random.Generator) -> list[tuple[int, Sequence[Cut]]]:
    """From each text that can spare them, in turn: its start, its end, a passage inside, twice some two things,
    all but one sign, and all of it."""
    plan: list[tuple[int, Sequence[Cut]]] = []
    for text, length in enumerate(whole.lengths.tolist()):
        if length >= 3:
            plan += [(text, [edge_cut(length, at_start, rng)]) for at_start in (True, False)]
            plan.append((text, [_inside(length, rng)]))
            plan += [(text, cuts) for cuts in (_two_cuts(length, rng), _two_cuts(length, rng)) if cuts]
        if 2 <= length <= LONGEST_CUT + 1:
            plan.append((text, [Cut(int(rng.integers(2)), length - 1, passage=True)]))
        if 1 <= length <= DEFAULT_MAX_GAP:
            plan.append((text, [Cut(0, length, passage=True)]))
    return plan


def _inside(length: int, rng: np.random.Generator) -> Cut:
    lost = int(rng.integers(1, min(LONGEST_CUT, length - 2) + 1))
    return Cut(int(rng.integers(1, length - lost)), lost, passage=True)


def _two_cuts(length: int, rng: np.random.Generator) -> list[Cut]:
    """Each is a broken start, a broken end, a passage inside or one sign. Only two single signs may touch."""
    for _ in range(10):
        kinds = [edge_cut(length, True, rng), edge_cut(length, False, rng), _inside(length, rng)]
        kinds += [Cut(int(place), 1, passage=False) for place in rng.integers(length, size=3)]
        cuts = sorted(kinds[kind] for kind in rng.choice(len(kinds), 2, replace=False))
        if all(one.first + one.length + (one.passage or other.passage) <= other.first for one, other in pairwise(cuts)):
            return cuts
    return []
