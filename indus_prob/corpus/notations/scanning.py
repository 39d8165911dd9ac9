"""The lexer that the grammars share. A grammar is a table of rules, and a character that no rule matches is refused."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from indus_prob.corpus.gaps import Piece
from indus_prob.corpus.notations import marks
from indus_prob.corpus.notations.native import parse_token
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import OPEN
from indus_prob.errors import InputError

Token = re.Match[str]
SHARED_RULES = {"declared": f"[{marks.STAND_INS}]", "native_range": r"\?\{[\d, ]{1,24}\}"}
"""The rules that come first in every grammar."""


class NotationError(InputError):
    """A text cannot be read. It knows the token at fault and, in ATF, which line of the text holds it, from 0."""

    def __init__(self, message: str, token: str = "", line: int | None = None) -> None:
        super().__init__(message)
        self.token = token
        self.line = line


class Assumption(NamedTuple):
    """A way of reading something that an editor may have meant otherwise. A warning counts its cases."""

    what: str
    remedy: str


class Case(NamedTuple):
    """One place where an assumption was made."""

    assumption: Assumption
    token: str
    line: int = 0


class Transcript(NamedTuple):
    """What was read from one text."""

    pieces: list[Piece]
    cases: list[Case]


class Line(NamedTuple):
    """One line of a text, written so that it can be read by itself."""

    label: str
    text: str
    place: int = 0
    """Which line of the written text it is on, from 0."""


def compile_rules(rules: Mapping[str, str]) -> re.Pattern[str]:
    """Join named rules into one pattern, in which the first that matches wins. No rule may match an empty string."""
    return re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in rules.items()))


class Scanner:
    """Reads one text from left to right. A token of the rule `name` goes to the method `on_name`."""

    title: str
    """The notation's name in messages."""
    rules: re.Pattern[str]
    """The rules in force, which a bracket may change."""

    def __init__(self, text: str, style: Style) -> None:
        self.text = text
        self.style = style
        self.pieces: list[Piece] = []
        self.cases: list[Case] = []

    def scan(self) -> Transcript:
        """Read the whole text."""
        position = 0
        while position < len(self.text):
            token = self.rules.match(self.text, position)
            if token is None:
                raise self.unknown(position)
            self.take(token)
            position = token.end()
        self.finish()
        return Transcript(self.pieces, self.cases)

    def take(self, token: Token) -> None:
        """Hand a token to the method of its rule."""
        getattr(self, f"on_{token.lastgroup}")(token)

    def add(self, piece: Piece) -> None:
        """Add a sign or a gap, as the brackets that are open make it."""
        raise NotImplementedError

    def finish(self) -> None:
        """Refuse what is left open at the end."""
        raise NotImplementedError

    def assume(self, assumption: Assumption, token: str) -> None:
        """Record one case for a warning."""
        self.cases.append(Case(assumption, token))

    def around(self, position: int) -> str:
        """Return enough of the text at a position for a message to find the place again."""
        return self.text[max(position - 6, 0) : position + 6]

    def unknown(self, position: int) -> NotationError:
        """Make the error for a character that has no meaning where it stands."""
        character = self.text[position]
        code = "" if character.isascii() else f" (U+{ord(character):04X} {unicodedata.name(character, 'unnamed')})"
        return NotationError(
            f"{character!r}{code} has no meaning here in {self.title}. Correct it, or say what it means: "
            f"{marks.flag(character, '?')} for a lost sign, or {marks.flag(character, '')} to drop it",
            self.around(position),
        )

    def on_declared(self, token: Token) -> None:
        marks.add_meaning(token[0], self.style, self.pieces, self.add)

    def on_native_range(self, token: Token) -> None:
        self.add(parse_token(token[0].replace(" ", ""), OPEN))
