"""What a reader, a model or a report has to say beside its results. A plain string is a note."""

import re
from collections.abc import Iterable, Sequence

CONTROL_CHARACTERS = r"[\x00-\x1f\x7f-\x9f]"
MOST_CITED = 5
_LABEL = "Warning: "


class Caution(str):
    """A note that a user must not miss, because a result may be wrong. It prints with `Warning:` before its text."""

    def __new__(cls, text: str) -> "Caution":
        return super().__new__(cls, _LABEL + text)

    def __getnewargs__(self) -> tuple[str]:
        return (self.text,)

    @property
    def text(self) -> str:
        """The note without its label."""
        return self.removeprefix(_LABEL)


def cautions(notes: Iterable[str]) -> list[Caution]:
    """Pick out the notes that are cautions."""
    return [note for note in notes if isinstance(note, Caution)]


def plain_notes(notes: Iterable[str]) -> list[str]:
    """Pick out the notes that are not cautions."""
    return [note for note in notes if not isinstance(note, Caution)]


def attributed(source: str, note: str) -> str:
    """Put before a note what it is about. A caution stays a caution."""
    if isinstance(note, Caution):
        return Caution(f"{source}: {note.text}")
    return f"{source}: {note}"


def read_notes(printed: Iterable[str]) -> list[str]:
    """Read notes from their printed form, which is how files hold them."""
    return [Caution(note.removeprefix(_LABEL)) if note.startswith(_LABEL) else note for note in printed]


def printable(text: str) -> str:
    """Replace control characters, so that a user's text cannot steer a terminal."""
    return re.sub(CONTROL_CHARACTERS, " ", text)


def cited(ids: Sequence[str], count: int | None = None) -> str:
    """List the first few ids of a text that may have hundreds. `count` says how many, if `ids` are not all."""
    first = ", ".join(ids[:MOST_CITED])
    more = (count or len(ids)) - MOST_CITED
    return f"{first} and {more:,} more" if more > 0 else first


def percent(share: float) -> str:
    """Spell a probability as a percentage, which is never rounded to certainty or to nothing."""
    if share < 0.001:
        return "< 0.1%"
    return "> 99.9%" if share > 0.999 else f"{share:.1%}"
