"""Writing a text in Leiden's brackets, which is also how a reading is written in the native notation."""

import re
from collections.abc import Sequence
from itertools import groupby

from indus_prob.corpus.gaps import BLANK, LOST_PASSAGE, LOST_SIGN, Gap, LineBreak, Piece
from indus_prob.corpus.notations.joints import joined
from indus_prob.corpus.notations.leiden_rules import DOT_BELOW, name_pattern
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.corpus.tokens import SYMBOL


def write(pieces: Sequence[Piece], style: Style, joints: Sequence[str] | None = None) -> str:
    """Write a text with one of `joints` before each piece. Neighbouring restorations share their brackets."""
    space = "" if style.by_letter else " "
    joints = joints if joints and not style.by_letter else [space] * len(pieces)
    edge_brackets = {len(pieces) - 1: "[", 0: "]"}
    tokens, token_joints = [], []
    for restored, run in groupby(range(len(pieces)), lambda place: _is_restored(pieces[place])):
        places = list(run)
        spelt = [_spelt(pieces[place], style, edge_brackets.get(place)) for place in places]
        tokens += [f"[{space.join(spelt)}]"] if restored else spelt
        token_joints += [joints[place] for place in (places[:1] if restored else places)]
    return joined(tokens, token_joints, apart=() if style.by_letter else ("/", "vacat"))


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
