"""ATF files: a text for each object, with its numbered lines run together."""

import re
from collections.abc import Iterable, Iterator

from indus_prob.corpus.notations.atf import LABEL
from indus_prob.corpus.readers.source import Contents, Findings, Row, Source, batched, flag

_OBJECT = re.compile(r"&\s*([^\s=]*)\s*=?\s*(.*)")
_NOT_TEXT = ("#", "@", ">>", "<<", "||", "=:", "==")
"""Comments, surfaces, links and the lines that give a line again in another form."""


def is_atf(opening: str) -> bool:
    """Say whether a file opens an object, and goes on with a surface or a numbered line."""
    return bool(re.match(r"(?:#.*\s+)*&\s*\w.*\s+(?:[#$].*\s+)*(?:@\w|\d\S*\.\s)", opening))


def read_objects(lines: Iterable[str], source: Source) -> Contents:
    """Read a text for each object. One with nothing written on it is a text of no signs."""
    findings = Findings(signs="open", notation="atf", keeps_empty=True)
    return Contents(findings, batched(_object_rows(lines, source.options.skip_rows)))


def _object_rows(lines: Iterable[str], skip_rows: int) -> Iterator[Row]:
    first_place = 0
    heading = ""
    body: list[tuple[int, str]] = []
    in_translation = False
    for place, line in enumerate(map(str.strip, lines), 1):
        if line.startswith("&"):
            if first_place:
                yield _object_row(first_place, heading, body)
            first_place = place
            heading = line
            body = []
            in_translation = False
        elif line.startswith("@translation"):
            in_translation = True
        elif line and place > skip_rows and not in_translation and not line.startswith(_NOT_TEXT):
            first_place = first_place or place
            body.append((place, line))
    if first_place:
        yield _object_row(first_place, heading, body)


def _object_row(first_place: int, heading: str, body: list[tuple[int, str]]) -> Row:
    """Make one row of an object's `&` line and its other lines, each of which comes with its place."""
    named = _OBJECT.fullmatch(heading)
    label, designation = named.groups() if named else (None, "")
    text = "\n".join(line for _, line in body)
    numbered = [(place, line) for place, line in body if not line.startswith("$")]
    metadata = {"designation": designation, "lines": str(len(numbered)), "multi_line": flag(len(numbered) > 1)}
    for place, line in numbered:
        if not LABEL.match(line):
            error = f"{line[:40]!r} has no label. Begin it with one, such as 1. or 2'. and a space"
            return Row(place, text, label, metadata, error)
    return Row(first_place, text, label, metadata)
