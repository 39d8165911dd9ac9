"""The notation of the Interactive Corpus of Indus Texts: `+740-390-590+`, in Wells numbers, last sign first."""

import re
from collections.abc import Sequence

from indus_prob.corpus.gaps import BLANK, BREAK, LOST_SIGN, Gap, Piece
from indus_prob.corpus.notations.marks import STAND_INS, add_meaning
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import NUMBERINGS
from indus_prob.errors import InputError

NOTE = "Read as ICIT: texts are turned into reading order, 000 is a lost sign, and a broken edge is a gap."
BLANK_SPACE = "999"
_TEXT = re.compile(rf"([+\]\[]?)((?:(?:\d{{3}}|[{STAND_INS}])[-/ ]?)++)([+\]\[]?)")


def is_clear(texts: Sequence[str], signs: str | None = None) -> bool:
    """Say whether most texts have ICIT's shape, with some intact edge, or else two broken ones and Wells's numbers."""
    shaped = [text for text in texts if (parts := _TEXT.fullmatch(text)) and (parts[1] or parts[3])]
    if 2 * len(shaped) <= len(texts):
        return False
    if any("+" in text for text in shaped):
        return True
    numbers = [int(number) for text in shaped for number in re.findall(r"\d{3}", text)]
    wells = signs == "wells" or (signs is None and max(numbers) > NUMBERINGS["mahadevan"].size)
    return wells and all(re.fullmatch(r"\][\d/-]+\[", text) for text in shaped)


def read(text: str, style: Style) -> list[Piece]:
    """Read a text in the order written. An edge with no mark is not known to be intact, so it counts as broken."""
    parts = _TEXT.fullmatch(text.strip())
    if not parts:
        raise InputError("the text is not written as +740-390-590+. Mend it")
    marks: dict[str, Piece] = {"000": LOST_SIGN, "/": BREAK, BLANK_SPACE: BLANK}
    first, last = ([] if edge == "+" else [style.broken_edge] for edge in (parts[1], parts[3]))
    pieces: list[Piece] = []
    for token in re.findall(r"\d{3}|[^ -]", parts[2]):
        if token.isdecimal() or token in marks:
            pieces.append(marks.get(token, token))
        else:
            add_meaning(token, style, pieces, pieces.append)
    return [*first, *pieces, *last]


def split_lines(text: str) -> list[str]:
    """Return the lines in the order written. The edges between them are intact."""
    return [line for line in text.strip().replace("/", "+/+").split("/") if line.strip("+[]") or "/" not in text]


def write(pieces: Sequence[Piece], style: Style) -> str:
    """Write a text. ICIT has no mark for a restored sign, which is put in square brackets."""
    broken_start, broken_end = (bool(pieces) and pieces[edge] == style.broken_edge for edge in (0, -1))
    tokens = []
    for piece in pieces[broken_start : len(pieces) - broken_end]:
        if isinstance(piece, Gap):
            tokens.append(f"[{piece.named}]" if piece.named else "000")
        elif isinstance(piece, str):
            tokens.append(piece)
        else:
            tokens.append(BLANK_SPACE if piece is BLANK else "/")
    body = re.sub("-?/-?", "/", "-".join(tokens))
    return ("]" if broken_start else "+") + body + ("[" if broken_end else "+")
