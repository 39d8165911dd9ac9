"""What a text is made of: signs, and gaps where the reading is not certain."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

DEFAULT_MAX_GAP = 5
DEFAULT_DOUBT_WEIGHT = 0.5

_SPECIAL = re.compile(r"[\\|?,]|^[*#…]|^\.(?=\.\.)|^-|-$")


@dataclass(frozen=True)
class Gap:
    """A place in a text where the reading is not certain."""

    min_length: int = 1
    max_length: int | None = 1
    """None for a lost passage, whose greatest length the user chooses when restoring."""
    choices: tuple[str, ...] = ()
    """The signs that were written: alternatives, or the one doubtful sign."""
    doubtful: bool = False
    supplied: str = ""
    """The sign that an editor has restored in the place of one that is lost. No model is told of it."""

    @property
    def named(self) -> str:
        """Return the one sign that is doubtful or supplied, or else an empty string."""
        return self.choices[0] if self.doubtful else self.supplied

    def __str__(self) -> str:
        if self.doubtful:
            return f"*{escape(self.choices[0])}"
        if self.choices:
            return "|".join(map(escape, self.choices))
        if self.max_length is None:
            return "..."
        return "?" if self.min_length == self.max_length == 1 else f"?{{{self.min_length},{self.max_length}}}"


LOST_SIGN = Gap()
LOST_PASSAGE = Gap(1, None)


class LineBreak:
    """A place where a text goes on in another line, or after a blank space."""


BREAK, BLANK = LineBreak(), LineBreak()
Piece: TypeAlias = str | Gap | LineBreak
"""One element of a text that has been read in some notation. A string is a sign as it was written."""


def doubted(piece: Piece) -> Piece:
    """Make a sign doubtful, and leave anything else as it is."""
    return Gap(choices=(piece,), doubtful=True) if isinstance(piece, str) else piece


def restored(piece: Piece) -> Piece:
    """Make a sign, certain or doubtful, an editor's restoration. A choice of signs becomes a lost sign."""
    if isinstance(piece, str):
        return Gap(supplied=piece)
    return Gap(supplied=piece.named) if isinstance(piece, Gap) and piece.choices else piece


@lru_cache(2**14)  # each batch of a stream spells the whole sign list
def escape(sign: str) -> str:
    """Write a sign's name so that it is not taken for notation."""
    return _SPECIAL.sub(r"\\\g<0>", sign)
