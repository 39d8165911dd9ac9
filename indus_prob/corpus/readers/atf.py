"""ATF files: a text for each object, with its numbered lines run together."""

import re
from collections.abc import Iterable, Iterator

from indus_prob.corpus.notations.atf import LABEL
from indus_prob.corpus.readers.source import Row, Source, flag

_OBJECT = re.compile(r"&\s*([^\s=]*)\s*=?\s*(.*)")
_NOT_TEXT = ("#", "@", ">>", "<<", "||", "=:", "==")
"""Comments, surfaces, links and the lines that give a line again in another form."""


def is_atf(opening: str) -> bool:
    """Whether a file opens an object, and goes on with a surface or a numbered line."""
    return bool(re.match(r"(?:#.*\s+)*&\s*\w.*\s+(?:[#$].*\s+)*(?:@\w|\d\S*\.\s)", opening))


def read_objects(lines: Iterable[str], source: Source) -> Iterator[Row]:
    """An object with nothing written on it is a text of no signs."""
    source.signs, source.notation, source.keeps_empty = "open", "atf", True
    first, heading = 0, ""
    body: list[tuple[int, str]] = []
    translating = False
    for place, line in enumerate(map(str.strip, lines), 1):
        translating = (translating and not line.startswith("&")) or line.startswith("@translation")
        if line.startswith("&"):
            if first:
                yield _row(first, heading, body)
            first, heading, body = place, line, []
        elif line and place > source.options.skip_rows and not translating and not line.startswith(_NOT_TEXT):
            first = first or place
            body.append((place, line))
    if first:
        yield _row(first, heading, body)


def _row(place: int, heading: str, body: list[tuple[int, str]]) -> Row:
    named, text = _OBJECT.fullmatch(heading), "\n".join(line for _, line in body)
    label, designation = named.groups() if named else (None, "")
    numbered = [(own, line) for own, line in body if not line.startswith("$")]
    metadata = {"designation": designation, "lines": str(len(numbered)), "multi_line": flag(len(numbered) > 1)}
    for own, line in numbered:
        if not LABEL.match(line):
            return Row(
                own,
                text,
                label,
                metadata,
                f"{line[:40]!r} has no label. Begin it with one, such as 1. or 2'. and a space",
            )
    return Row(place, text, label, metadata)
