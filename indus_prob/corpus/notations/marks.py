"""Marks that a user declares with `--mark FROM=TO`, and which any notation then reads.

Before a text is read, each declared mark is replaced by a stand-in: one private character that no grammar takes for
part of a sign.
"""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from indus_prob.corpus.gaps import Piece, doubted
from indus_prob.corpus.notations.native import parse_token
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import OPEN, Marks
from indus_prob.corpus.tokens import normalised
from indus_prob.errors import InputError

STAND_INS = "\U0010f000-\U0010fffc"
"""The range of the stand-ins, for use in a character class."""
DOUBT = "*"
"""The meaning of a mark that makes the sign before it doubtful."""

_FIRST_STAND_IN = 0x10F000
_DROPPED = "\U0010fffd"
_MOST_MARKS = 1_000
_DECLARATION = re.compile(r"(.+?)=((?:[^=]|(?<![^= ]\?)(?<=\?)=)*)", re.DOTALL)
"""It is divided at the last equals sign, unless that belongs to a restoration such as `?=48`."""
_EDITORS_MARK = re.compile(r"(?<!\\)[\[\]⸢⸣⟦⟧]")
_DROPPED_WITH_SEPARATOR = re.compile(rf"(?<![^\s,-]){_DROPPED}+[,-]|[,-]{_DROPPED}+(?!\S)|{_DROPPED}")


def checked(marks: object) -> Marks:
    """Return marks as pairs, whether they come as a mapping, as pairs or as `FROM=TO`, and refuse a faulty one."""
    if isinstance(marks, Mapping):
        marks = list(marks.items())
    listed = marks if isinstance(marks, Iterable) and not isinstance(marks, str) else [marks]
    pairs = dict(_checked_pair(declared) for declared in listed if declared is not None)
    if len(pairs) > _MOST_MARKS:
        raise InputError(f"Over {_MOST_MARKS:,} marks are declared, which is the limit. Rewrite the file instead.")
    return tuple(pairs.items())


def _checked_pair(declared: object) -> tuple[str, str]:
    match declared:
        case str() if parts := _DECLARATION.fullmatch(declared):
            mark, meaning = parts.groups()
        case (str() as mark, str() as meaning) if mark:
            pass
        case _:
            raise InputError(f"{declared!r} does not declare a mark. Write FROM=TO, as in --mark 'lacuna=...'.")
    if not mark.strip():
        raise InputError("White space cannot be a mark. Write FROM=TO, as in --mark 'lacuna=...'.")
    if _EDITORS_MARK.search(meaning):
        raise InputError(
            f"In {flag(mark, meaning)}, the meaning is not in the native notation. Write ? for a lost sign, ... for a "
            "lost passage, or a backslash before a bracket in a sign's name."
        )
    try:
        _pieces(meaning)
    except InputError as error:
        raise InputError(f"In {flag(mark, meaning)}, {error}.") from None
    return normalised(mark.strip()), normalised(meaning)


def flag(mark: str, meaning: str) -> str:
    """Write the flag that declares a mark, quoted for a shell."""
    return f"--mark {shlex.quote(f'{mark}={meaning}')}"


def _pieces(meaning: str) -> list[Piece]:
    return [] if meaning == DOUBT else [parse_token(token, OPEN) for token in meaning.split()]


@lru_cache(maxsize=16)
def finder(marks: Marks, by_letter: bool) -> re.Pattern[str]:
    """Compile a pattern for the marks, the longest first. A mark's letters or digits never match inside a longer name.

    It also matches an escape, a range and `...`, so that no shorter mark is found inside those.
    """
    patterns = {"?{0,0}": r"\?\{[\d, ]{1,24}\}", "...": r"\.\.\.", r"\x": r"\\."}
    for mark, _ in marks:
        before = r"(?<![^\W_])" if mark[0].isalnum() and not by_letter else ""
        after = r"(?![^\W_])" if mark[-1].isalnum() and not by_letter else ""
        patterns[mark] = before + re.escape(mark) + after
    return re.compile("|".join(patterns[mark] for mark in sorted(patterns, key=len, reverse=True)))


def hidden(text: str, style: Style) -> str:
    """Put a stand-in for each declared mark. One that means nothing is taken out, and one that means a space is one."""
    return _replaced(text, style, lambda number, meaning: chr(_FIRST_STAND_IN + number) if meaning.strip() else meaning)


def outlined(text: str, style: Style) -> str:
    """Put `?` for each declared mark that stands for something, so that none is taken for another notation's."""
    return _replaced(text, style, lambda _, meaning: "?" if meaning.strip() not in ("", DOUBT) else "")


def _replaced(text: str, style: Style, replacement: Callable[[int, str], str]) -> str:
    text = normalised(text)
    if not style.marks:
        return text
    by_mark = {mark: replacement(number, meaning) or _DROPPED for number, (mark, meaning) in enumerate(style.marks)}
    text = finder(style.marks, style.by_letter).sub(lambda found: by_mark.get(found[0], found[0]), text)
    return text.replace(_DROPPED, "") if style.by_letter else _DROPPED_WITH_SEPARATOR.sub("", text)


def revealed(text: str, style: Style) -> str:
    """Put the marks back in the place of their stand-ins."""
    return text.translate({_FIRST_STAND_IN + number: mark for number, (mark, _) in enumerate(style.marks)})


def add_meaning(stand_in: str, style: Style, pieces: list[Piece], add: Callable[[Piece], None]) -> None:
    """Add what a stand-in means to the pieces that have been read so far."""
    number = ord(stand_in) - _FIRST_STAND_IN
    if number >= len(style.marks):
        raise InputError(f"the private character U+{ord(stand_in):X} cannot be a sign. Write another")
    mark, meaning = style.marks[number]
    if meaning == DOUBT:
        if not pieces:
            raise InputError(f"the mark {mark!r} follows no sign. Join it to one")
        pieces[-1] = doubted(pieces[-1])
    for piece in _pieces(meaning):
        add(piece)


def read_around(text: str, style: Style, read: Callable[[str, Style], list[Piece]]) -> list[Piece]:
    """Read a text with stand-ins, in a notation with no brackets, a stretch at a time."""
    if not style.marks:
        return read(text, style)
    separator = {"hyphen": "[,-]?", "comma": ",?"}.get(style.separator, "")
    pieces: list[Piece] = []
    for place, part in enumerate(re.split(f"{separator}([{STAND_INS}]){separator}", text)):
        if place % 2:
            add_meaning(part, style, pieces, pieces.append)
        else:
            pieces += read(part, style)
    return pieces
