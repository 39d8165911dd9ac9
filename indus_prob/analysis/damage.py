"""Damaging whole texts as real objects are damaged. Every test of restoration damages its texts here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints, offsets_of, spans
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, LOST_PASSAGE, LOST_SIGN, Gap
from indus_prob.models.damage_kinds import LONGEST_CUT

_TRIES_FOR_TWO_CUTS = 10


class Cut(NamedTuple):
    """A run of signs to take from a text. It is written as `...` if it is a passage, and otherwise as `?`."""

    first: int
    length: int
    passage: bool


DamagePlan = list[tuple[int, Sequence[Cut]]]
"""For each damaged copy, the index of its text and its cuts, which stand in order and do not overlap."""


class Damaged(NamedTuple):
    """Damaged copies of whole texts, with the truth about them."""

    corpus: Corpus
    sources: Ints
    """`[copies]`: the text that each copy was made from."""
    adjacent: Ints
    """`[gaps]`: the code of the lost sign next to the legible text."""


def damage(whole: Corpus, plan: Sequence[tuple[int, Sequence[Cut]]]) -> Damaged:
    """Make a damaged copy of a text for each entry of a `DamagePlan`."""
    sources = np.array([text for text, _ in plan], np.int64)
    rows = [(copy, *cut) for copy, (_, cuts) in enumerate(plan) for cut in cuts]
    copies, firsts, lengths, is_passage = np.array(rows, np.int64).reshape(-1, 4).T
    return _cut(whole, sources, copies, firsts, lengths, is_passage, (LOST_SIGN, LOST_PASSAGE))


def damage_runs(whole: Corpus, starts: Ints, lengths: Ints, gap: Gap) -> Damaged:
    """Make a damaged copy for each run of signs, with `gap` in the run's place. `starts` index `whole.codes`."""
    sources = whole.owners[starts]
    copies = np.arange(len(starts))
    return _cut(whole, sources, copies, starts - whole.offsets[sources], lengths, np.zeros_like(copies), (gap,))


def damage_each_sign(whole: Corpus) -> Damaged:
    """Make a damaged copy for each sign of the corpus, with `?` in its place."""
    starts = np.arange(len(whole.codes))
    return damage_runs(whole, starts, np.ones_like(starts), LOST_SIGN)


def _cut(
    whole: Corpus, sources: Ints, copies: Ints, firsts: Ints, lengths: Ints, kinds: Ints, gaps: tuple[Gap, ...]
) -> Damaged:
    """Copy the texts `sources`. In copy `copies[i]`, write `gaps[kinds[i]]` for `lengths[i]` signs from `firsts[i]`."""
    texts = whole.select(sources)
    starts = texts.offsets[copies] + firsts
    # At a broken start the legible text follows the cut. Everywhere else it comes before, or there is none.
    is_broken_start = (firsts == 0) & (lengths < texts.lengths[copies])
    adjacent = texts.codes[np.where(is_broken_start, starts + lengths - 1, starts)].astype(np.int64)

    codes = texts.codes.copy()
    codes[starts] = ~kinds
    codes = np.delete(codes, spans(starts + 1, lengths - 1))
    removed = np.bincount(copies, lengths - 1, len(texts)).astype(np.int64)
    damaged = replace(texts, codes=codes, offsets=offsets_of(texts.lengths - removed), gaps=gaps)
    return Damaged(damaged, sources, adjacent)


def lone_signs(whole: Corpus, most: int, rng: np.random.Generator) -> DamagePlan:
    """Plan to delete every sign in turn, or `most` of them at random if there are more."""
    tokens = np.sort(rng.permutation(len(whole.codes))[:most])
    texts = whole.owners[tokens]
    positions = tokens - whole.offsets[texts]
    return [
        (text, [Cut(position, 1, passage=False)])
        for text, position in zip(texts.tolist(), positions.tolist(), strict=True)
    ]


def other_damage(whole: Corpus, rng: np.random.Generator) -> DamagePlan:
    """Plan every kind of damage but a lone sign, for each text that can spare it.

    A text loses in turn its start, its end, a passage inside, two things at once (twice), all but one sign, and all.
    """
    plan: DamagePlan = []
    for text, length in enumerate(whole.lengths.tolist()):
        if length >= 3:
            plan += [(text, [edge_cut(length, at_start, rng)]) for at_start in (True, False)]
            plan.append((text, [_inner_cut(length, rng)]))
            plan += [(text, cuts) for cuts in (_two_cuts(length, rng), _two_cuts(length, rng)) if cuts]
        if 2 <= length <= LONGEST_CUT + 1:
            plan.append((text, [Cut(int(rng.integers(2)), length - 1, passage=True)]))
        if 1 <= length <= DEFAULT_MAX_GAP:
            plan.append((text, [Cut(0, length, passage=True)]))
    return plan


def edge_cut(length: int, at_start: bool, rng: np.random.Generator) -> Cut:
    """Draw a passage at one edge of a text of `length` signs, which must be three or more."""
    lost = _passage_length(length, rng)
    return Cut(0 if at_start else length - lost, lost, passage=True)


def _inner_cut(length: int, rng: np.random.Generator) -> Cut:
    lost = _passage_length(length, rng)
    return Cut(int(rng.integers(1, length - lost)), lost, passage=True)


def _passage_length(text_length: int, rng: np.random.Generator) -> int:
    """Draw a length of one to three signs that leaves the text at least two."""
    return int(rng.integers(1, min(LONGEST_CUT, text_length - 2) + 1))


def _two_cuts(length: int, rng: np.random.Generator) -> list[Cut]:
    """Draw two cuts, each a broken start, a broken end, a passage inside or one sign. Return none if no two fit."""
    for _ in range(_TRIES_FOR_TWO_CUTS):
        left, right = sorted(_one_of_six_cuts(choice, length, rng) for choice in rng.permutation(6)[:2].tolist())
        signs_between = right.first - (left.first + left.length)
        # Only two single signs may touch.
        if signs_between >= (1 if left.passage or right.passage else 0):
            return [left, right]
    return []


def _one_of_six_cuts(choice: int, length: int, rng: np.random.Generator) -> Cut:
    """Draw a broken start, a broken end or a passage inside for the first three choices, and one sign for the rest."""
    if choice < 2:
        return edge_cut(length, choice == 0, rng)
    return _inner_cut(length, rng) if choice == 2 else Cut(int(rng.integers(length)), 1, passage=False)
