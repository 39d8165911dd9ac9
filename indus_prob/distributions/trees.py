"""Parse trees and their brackets."""

from collections.abc import Mapping
from typing import NamedTuple

Span = tuple[int, int]
"""The place of the first sign, from 0, and the place after the last."""


class Tree(NamedTuple):
    """A symbol over its children, each a tree or a sign. `str` gives the bracketed form that NLTK reads."""

    label: str
    children: "list[Tree | str]"

    def __str__(self) -> str:
        return f"({self.label} {' '.join(map(str, self.children))})"

    @property
    def signs(self) -> list[str]:
        """The signs below the tree, in order."""
        return [sign for child in self.children for sign in ([child] if isinstance(child, str) else child.signs)]

    def spans(self, first: int = 0) -> set[Span]:
        """Return the tree's brackets around two or more signs, with the outermost, if it starts at `first`."""
        spans = set()
        place = first
        for child in self.children:
            if isinstance(child, Tree):
                spans |= child.spans(place)
                place += len(child.signs)
            else:
                place += 1
        if place - first > 1:
            spans.add((first, place))
        return spans


class Parse(NamedTuple):
    """The likeliest derivation of a text. For a damaged text, that is the likeliest of any of its readings."""

    id: str
    text: str
    tree: Tree | None
    """None if the grammar cannot derive the text."""
    probability: float
    """The posterior of this derivation, among all derivations of all the text's readings."""


class _Bracketing(NamedTuple):
    score: float
    spans: set[Span]


def surest_brackets(spans: Mapping[Span, float]) -> set[Span]:
    """Return the binary tree whose spans' posteriors have the highest sum (Goodman 1996), from one text's `spans`.

    best[i, j] = spans[i, j] + max over k of (best[i, k] + best[k, j])
    """
    length = max((last for _, last in spans), default=1)
    best = {(first, first + 1): _Bracketing(0.0, set()) for first in range(length)}
    for first, last in sorted(spans, key=lambda span: span[1] - span[0]):
        halves = [(best[first, middle], best[middle, last]) for middle in range(first + 1, last)]
        left, right = max(halves, key=lambda pair: pair[0].score + pair[1].score)
        score = spans[first, last] + left.score + right.score
        best[first, last] = _Bracketing(score, left.spans | right.spans | {(first, last)})
    return best[0, length].spans
