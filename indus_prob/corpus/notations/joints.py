"""Whether a hyphen or a space stands between two signs. Both divide signs, but to an editor a space divides words."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from indus_prob.corpus.gaps import LineBreak, Piece
from indus_prob.corpus.notations.leiden_grammar import is_hyphenated
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.tokens import normalised

_SEPARATOR = re.compile(r"[\s-]")
_NAMELESS_BRACKETS = re.compile(r"\[[\s\d.–-]*\]")
"""A gap such as `[- - -]`, whose hyphens and spaces divide nothing."""
_END = "\0"
_FURTHEST = 200
"""How many characters past one sign the next is looked for, so that the time stays linear in a text's length."""


def joints_of(pieces: Sequence[Piece], source: str, style: Style) -> list[str]:
    """Return what stands before each of the pieces that were read from `source`: a hyphen, or else a space.

    The signs are looked up in the source, one after another. Where one is spelt otherwise there, as `048` is for 48,
    the source's commoner separator stands in.
    """
    if style.separator != "hyphen" or not is_hyphenated(source):
        return [" "] * len(pieces)
    text = _NAMELESS_BRACKETS.sub("?", normalised(source)) + _END
    usual = max("- ", key=text.count)
    joints = [usual] * (len(pieces) + 1)  # the last is before the text's end
    previous, position = -1, 0
    for place, name in enumerate([*map(_name, pieces), _END]):
        start = text.find(name, position, position + _FURTHEST) if name else -1
        if start < 0:
            continue
        if separators := _SEPARATOR.findall(text, position, start):
            joints[previous + 1] = "-" if separators[0] == "-" else " "
            joints[place] = "-" if separators[-1] == "-" else " "
        previous, position = place, start + len(name)
    return joints[:-1]


def _name(piece: Piece) -> str:
    return piece if isinstance(piece, str) else "" if isinstance(piece, LineBreak) else piece.named


def joined(tokens: Sequence[str], joints: Sequence[str], apart: Collection[str]) -> str:
    """Put each token but the first after its joint. The tokens `apart`, such as a line's end, stand between spaces."""
    parts = list(tokens[:1])
    for (before, token), joint in zip(pairwise(tokens), joints[1:], strict=True):
        parts += [" " if before in apart or token in apart else joint, token]
    return "".join(parts)
