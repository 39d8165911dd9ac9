"""Writing a text in Leiden's brackets, which is also how a reading is written in our own notation."""

import re
from collections.abc import Sequence
from itertools import groupby

from indus_prob.corpus.gaps import BLANK, LOST_PASSAGE, LOST_SIGN, Gap, LineBreak, Piece
from indus_prob.corpus.notations.leiden import DOT_BELOW
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN


def write(pieces: Sequence[Piece], style: Style, between: str = " ") -> str:
    """Neighbouring restorations share their brackets."""
    between = "" if style.separator == "characters" else between
    tokens, edges = [], (0, len(pieces) - 1)
    for restored, run in groupby(enumerate(pieces), lambda item: isinstance(item[1], Gap) and bool(item[1].supplied)):
        spelt = [_spelt(piece, style, edges.index(place) if place in edges else None) for place, piece in run]
        tokens += [f"[{(between and ' ').join(spelt)}]"] if restored else spelt
    return between.join(tokens).replace("-/-", " / ").replace("-vacat-", " vacat ")


def _spelt(piece: Piece, style: Style, edge: int | None) -> str:
    if isinstance(piece, LineBreak):
        return "vacat" if piece is BLANK else "/"
    if isinstance(piece, str):
        return _name(piece, style)
    if piece.supplied:
        return _name(piece.supplied, style)
    if piece.doubtful:
        return _name(piece.named, style) + (DOT_BELOW if style.separator == "characters" else "?")
    if piece.choices:
        return "|".join(_name(choice, style) for choice in piece.choices)
    if piece == style.broken_edge and edge is not None:
        return "]["[edge]
    return {LOST_SIGN: "[.]", LOST_PASSAGE: "[...]"}.get(piece, f"[{piece.min_length}–{piece.max_length}]")


def _name(sign: str, style: Style) -> str:
    """Escaped, so that it is not taken for a mark."""
    if sign == UNKNOWN:
        return "."
    if style.separator == "characters":
        return re.sub(r"[\[\](){}<>/\\|?*+.-]", r"\\\g<0>", sign)
    return re.sub(r"[\[\](){}<>/\\|?*,]|^x$|^[-+.]|-$|(?<=[-.])[-.]", r"\\\g<0>", sign)
