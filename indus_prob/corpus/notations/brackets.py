"""Writing a text in Leiden's brackets, which is also how a reading is written in the native notation."""

import re
from collections.abc import Sequence
from itertools import groupby

from indus_prob.corpus.gaps import BLANK, LOST_PASSAGE, LOST_SIGN, Gap, LineBreak, Piece
from indus_prob.corpus.notations.leiden_rules import DOT_BELOW, name_pattern
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.corpus.tokens import SYMBOL


def write(pieces: Sequence[Piece], style: Style, between: str = " ") -> str:
    """Write a text with `between` dividing its signs. Neighbouring restorations share their brackets."""
    between = "" if style.by_letter else between
    inside_brackets = " " if between else ""
    edge_brackets = {len(pieces) - 1: "[", 0: "]"}
    tokens = []
    for restored, run in groupby(enumerate(pieces), lambda item: _is_restored(item[1])):
        spelt = [_spelt(piece, style, edge_brackets.get(place)) for place, piece in run]
        tokens += [f"[{inside_brackets.join(spelt)}]"] if restored else spelt
    return between.join(tokens).replace("-/-", " / ").replace("-vacat-", " vacat ")


def _is_restored(piece: Piece) -> bool:
    return isinstance(piece, Gap) and bool(piece.supplied)


def _spelt(piece: Piece, style: Style, edge_bracket: str | None) -> str:
    if isinstance(piece, LineBreak):
        return "vacat" if piece is BLANK else "/"
    if isinstance(piece, str):
        return _name(piece, style)
    if piece.supplied:
        return _name(piece.supplied, style)
    if piece.doubtful:
        return _name(piece.named, style) + (DOT_BELOW if style.by_letter else "?")
    if piece.choices:
        return "|".join(_name(choice, style) for choice in piece.choices)
    if piece == style.broken_edge and edge_bracket:
        return edge_bracket
    passage = "[---]" if style.notation == "phi" else "[...]"
    return {LOST_SIGN: "[.]", LOST_PASSAGE: passage}.get(piece, f"[{piece.min_length}–{piece.max_length}]")


def _name(sign: str, style: Style) -> str:
    """Escape a sign's name, so that it is not taken for a mark."""
    if sign == UNKNOWN:
        return "."
    if style.by_letter:
        return sign if re.fullmatch(SYMBOL, sign) else re.sub(r"[!-@\[-`{-~]", r"\\\g<0>", sign)
    if sign != "x" and re.fullmatch(name_pattern(style.separator), sign):
        return sign
    return re.sub(r"[!-/:-@\[-`{-~]|^x$", r"\\\g<0>", sign)
