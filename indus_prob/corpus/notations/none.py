"""No notation: every token is a sign."""

from collections.abc import Sequence

from indus_prob.corpus.gaps import BREAK, Piece
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.tokens import SEPARATING, characters, normalised

NOTE = "Every token is read as a sign, as --notation none asks."


def read(text: str, style: Style) -> list[Piece]:
    """Read a text in which everything but the separator and a line break is a sign."""
    pieces: list[Piece] = []
    for line in normalised(text).split("\n"):
        signs = characters(line) if style.separator == "characters" else SEPARATING[style.separator].split(line)
        pieces += [BREAK, *filter(None, signs)]
    return pieces[1:]


def write(pieces: Sequence[Piece], style: Style) -> str:
    """Write a text of signs and line breaks."""
    between = "" if style.separator == "characters" else " "
    return between.join(piece if isinstance(piece, str) else "\n" for piece in pieces)
