"""ATF files: a text for each object, with its lines run together. CDLI's downloads put a catalogue entry above each."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from indus_prob.corpus.notations.atf import LABEL, NOT_A_LINE, is_heading
from indus_prob.corpus.readers.layout import field_name
from indus_prob.corpus.readers.source import Contents, Findings, Row, Source, batched, flag
from indus_prob.notes import Caution

_OBJECT = re.compile(r"&(?=\S|\s+[A-Z]\d|[^=]*=)\s*([^\s=]*)\s*=?\s*(.*)")
_OPENING = re.compile(r"(?:#.*+\s++)*+&\s*+\w.*+\s++(?:[#$].*+\s++)*+(?:@\w|\w\S*\.\s|\Z)")
_FIELD = re.compile(r"([A-Z][A-Za-z .()/-]{1,40}):(?:\s+(.*))?")
_FIRST_FIELD = "Primary publication:"
_CATALOGUE = re.compile(rf"{_FIRST_FIELD}.*\s+[A-Z][^:\n]{{1,40}}:|^Transliteration:\s*\n&", re.MULTILINE)
_PASSED_OVER = {
    "==": "Lines of an interlinear translation (==), which are left out",
    "={": "Glosses under a line (={), which are left out",
    "@include": "Texts that are only named by @include, which are left out",
}
_NO_TRANSLITERATION = "Catalogue entries with no transliteration, which are left out"


def is_atf(opening: str) -> bool:
    """Say whether a file opens with CDLI's catalogue, or with an object that has a surface or a numbered line."""
    return bool(_OPENING.match(opening) or _CATALOGUE.search(opening.replace("\r", "\n")))


def read_objects(lines: Iterable[str], source: Source) -> Contents:
    """Read a text for each object. One with nothing written on it is a text of no signs."""
    findings = Findings(signs="open", notation="atf", keeps_empty=True)
    return Contents(findings, batched(_FileReader().rows(lines, source.options.skip_rows)))


@dataclass
class _Object:
    """An object's headings, `$` lines and lines of text, each with its place in the file."""

    place: int
    id: str | None
    metadata: dict[str, str]
    lines: list[list[str]] = field(default_factory=list)
    """Each with its continuations."""
    places: list[int] = field(default_factory=list)

    def row(self) -> Row:
        lines = [" ".join(parts) for parts in self.lines]
        written = [(place, line) for place, line in zip(self.places, lines, strict=True) if line[0] not in "$@"]
        metadata = {**self.metadata, "lines": str(len(written)), "multi_line": flag(len(written) > 1)}
        row = Row(self.place, "\n".join(lines), self.id, metadata, line_places=self.places)
        for place, line in written:
            if not LABEL.match(line):
                error = f"{line[:40]!r} has no label. Begin it with one, such as 1. or 2'. and a space"
                return row._replace(place=place, error=error)
        return row


class _FileReader:
    """Sorts a file's lines into objects. It is always in a catalogue entry, a translation or a transliteration."""

    def __init__(self) -> None:
        self.object: _Object | None = None
        self.entry: dict[str, str] | None = None
        """The catalogue entry that is being read."""
        self.in_translation = False
        self.continued: list[str] = []
        """The line that an indented one would continue."""
        self.left_out: Counter[str] = Counter()
        self.stray_ampersands: list[int] = []

    def rows(self, lines: Iterable[str], skip_rows: int) -> Iterator[Row | str]:
        """Yield each object as it ends, and then the notes."""
        for place, line in enumerate(lines, 1):
            if place > skip_rows and line.strip():
                previous = self.object
                self._take(place, line.strip(), line[0].isspace())
                if previous and previous is not self.object:
                    yield previous.row()
        if self.object:
            yield self.object.row()
        self._drop_entry()
        yield from (f"{what}: {count:,}." for what, count in self.left_out.items())
        if self.stray_ampersands:
            yield Caution(
                f"lines that begin with & but name no object were read as $ lines: {len(self.stray_ampersands):,}, "
                f"first in line {self.stray_ampersands[0]}. An object opens as &P123456 = Name."
            )

    def _take(self, place: int, line: str, is_indented: bool) -> None:
        if named := _OBJECT.fullmatch(line):
            self._open_object(place, named[1], named[2])
        elif line.startswith(_FIRST_FIELD):
            self._drop_entry()
            self.object, self.entry = None, {}
            self._add_field(line)
        elif self.entry is not None and not ("transliteration" in self.entry and not _FIELD.fullmatch(line)):
            self._add_field(line)
        elif self.in_translation or line.startswith("@translation"):
            self.in_translation = not re.match(r"@end\s+translation", line)
        elif self.entry is None and self._opens_entry(line):
            self.object, self.entry = None, {}
            self._add_field(line)
        elif is_indented and self.continued and not (LABEL.match(line) or line[0] in "$@#"):
            self.continued.append(line)
        else:
            self._add_line(place, line)

    def _opens_entry(self, line: str) -> bool:
        """Say whether a line is a field of the catalogue, in a file that has one or has held nothing so far."""
        has_catalogue = self.object is None or len(self.object.metadata) > 1
        return has_catalogue and bool(_FIELD.fullmatch(line)) and not LABEL.match(line)

    def _open_object(self, place: int, name: str | None, designation: str) -> None:
        entry = {key: value for key, value in (self.entry or {}).items() if key != "transliteration"}
        self.object = _Object(place, name or entry.get("cdli_no"), {"designation": designation, **entry})
        self.entry = None
        self.in_translation = False
        self.continued = []

    def _add_field(self, line: str) -> None:
        entry = self.entry if self.entry is not None else {}
        if named := _FIELD.fullmatch(line):
            entry[field_name(named[1].replace("(s)", "s"))] = named[2] or ""
        else:  # a long remark runs on
            entry[next(reversed(entry))] += f" {line}"

    def _drop_entry(self) -> None:
        if self.entry:
            self.left_out[_NO_TRANSLITERATION] += 1
        self.in_translation = False

    def _add_line(self, place: int, line: str) -> None:
        if line.startswith("&"):
            self.stray_ampersands.append(place)
        if line.startswith(("&", "$")):
            line = f"$ {line[1:].strip()}"
        self.continued = [line]
        self.left_out.update(what for start, what in _PASSED_OVER.items() if line.startswith(start))
        if NOT_A_LINE.match(line) and not is_heading(line):
            return
        if self.object is None:
            self._open_object(place, None, "")
            self.continued = [line]
        if self.object:
            self.object.lines.append(self.continued)
            self.object.places.append(place)
