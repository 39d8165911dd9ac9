"""Putting a reading into an editor's own ATF, so that its words, determinatives, logograms and flags all stay."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from indus_prob.corpus.gaps import Gap, LineBreak, Piece
from indus_prob.corpus.notations import atf, marks
from indus_prob.corpus.notations.atf_grammar import LineScanner
from indus_prob.corpus.notations.scanning import Token
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.errors import InputError

_HAS_WORDS = re.compile(r"[-{_]")
_EMPTY_BRACKETS = re.compile(r"\[\(\)\]|\[\]|\(\)")


class _Stretch(NamedTuple):
    """One token of a line, and what was read from it."""

    written: str
    piece_count: int
    in_break: bool
    """Whether square brackets are open around it."""


class _StretchScanner(LineScanner):
    """Reads a line, and remembers which token each piece came from."""

    def __init__(self, text: str, style: Style) -> None:
        super().__init__(text, style)
        self.stretches: list[_Stretch] = []

    def take(self, token: Token) -> None:
        before, in_break = len(self.pieces), self.depths["["] > 0
        super().take(token)
        self.stretches.append(_Stretch(token[0], len(self.pieces) - before, in_break))


class EditedText:
    """A text in ATF, into which readings can be put. Its labels and comments are left out."""

    def __init__(self, source: str, style: Style) -> None:
        self.style = style
        self.lines: list[_StretchScanner | None] = []
        """None stands for a `$` line that tells of a loss."""
        for line in map(str.strip, marks.hidden(source, style).split("\n")):
            if atf.tells_of_loss(line):
                self.lines.append(None)
            elif atf.is_text_line(line):
                self.lines.append(scanner := _StretchScanner(atf.without_label(line), style))
                scanner.scan()

    @staticmethod
    def suits(source: str, style: Style) -> bool:
        """Say whether a text is ATF with words, which a list of its signs would lose."""
        return style.notation == "atf" and bool(_HAS_WORDS.search(source))

    def filled(self, fillings: Sequence[list[Piece]]) -> str:
        """Write the text with what a reading has in the place of each of its pieces.

        If that would not read back as the same signs, as when a bracket opens inside a changed sign, they are listed.
        """
        remaining = (filling for filling in fillings if not any(isinstance(piece, LineBreak) for piece in filling))
        lines = [_bracketed(next(remaining)) if line is None else _filled_line(line, remaining) for line in self.lines]
        text = "\n".join(filter(None, lines))
        pieces = list(chain(*fillings))
        try:
            is_true = _names(atf.read(text, self.style).pieces) == _names(pieces)
        except InputError:
            is_true = False
        return marks.revealed(text, self.style) if is_true else atf.write(pieces, self.style)


def _filled_line(line: _StretchScanner, fillings: Iterator[list[Piece]]) -> str:
    pieces = iter(line.pieces)
    parts = []
    for written, count, in_break in line.stretches:
        read, filling = list(islice(pieces, count)), list(chain(*islice(fillings, count)))
        is_kept = filling == read and _names(filling) == _names(read)  # equal gaps may name different signs
        parts.append(written if is_kept else _bracketed(filling, in_break))
    return " ".join(_EMPTY_BRACKETS.sub("", "".join(parts)).split())


def _bracketed(filling: Sequence[Piece], in_break: bool = False) -> str:
    signs = " ".join(map(atf.spelt, _names(filling)))
    return signs if in_break or not signs else f"[{signs}]"


def _names(pieces: Sequence[Piece]) -> list[str]:
    """Name the sign that each piece stands for. A gap that names none is the unknown sign, which is written `x`."""
    signs = (piece for piece in pieces if not isinstance(piece, LineBreak))
    return [(piece.named or UNKNOWN) if isinstance(piece, Gap) else piece for piece in signs]
