"""Notations: the stage between a file's format and its signs. Each reads a text into pieces, and writes one."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from indus_prob.corpus.gaps import Piece
from indus_prob.corpus.line_block import as_lines
from indus_prob.corpus.notations import atf, brackets, icit, leiden, marks, native, none
from indus_prob.corpus.notations.leiden_rules import DIALECTS, DOT_BELOW
from indus_prob.corpus.notations.scanning import Line, Transcript
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.tokens import normalised
from indus_prob.errors import InputError

LEIDEN = ("leiden", *DIALECTS)
NOTATIONS = ("native", *LEIDEN, "atf", "icit", "none")
NOTES = {**leiden.NOTES, "atf": atf.NOTE, "icit": icit.NOTE, "none": none.NOTE}
EPIDOC = "this is EpiDoc (TEI XML), which we do not read. Export its texts in Leiden notation, as CSV or plain text"
IVTFF = "this is IVTFF, the format of the Voynich transliterations, which we do not read. Export its bare lines"
_REFUSED = {
    EPIDOC: re.compile(r"<(TEI|gap|supplied|unclear|lb)[ />]"),
    IVTFF: re.compile(r"^#=IVTFF|^<f\w+\.\d+[,;>]", re.MULTILINE),
}
_TELLING_MARKS = (*"[]+x/#()|<⸢⟦〚", "vacat")
_INNER_QUESTION_MARK = re.compile(r"\?(?<=[^ \n]\?)")
_MOST_SAMPLED = 2_000


def refuse_unsupported(opening: str) -> None:
    """Refuse by name a notation that we know and do not read."""
    for message, mark in _REFUSED.items():
        if mark.search(opening):
            raise InputError(message)


def recognise(texts: Sequence[str], separator: str, signs: str | None = None) -> str:
    """Return the notation that some texts are clearly in, or else `native`."""
    suspects = _foreign_marks(as_lines(texts))
    if not suspects:
        return "native"
    sample = [text.strip() for text in texts[:: len(texts) // _MOST_SAMPLED + 1] if text]
    refuse_unsupported("\n".join(sample))
    if icit.is_clear(sample, signs):
        return "icit"
    if separator != "characters" and atf.is_clear(sample):
        return "atf"
    # One marked text is enough for Leiden, and a sample of a long corpus could miss it.
    marked = re.compile("|".join(map(re.escape, suspects))).search
    rare = [text for text in texts if marked(text)][:_MOST_SAMPLED] if len(texts) > _MOST_SAMPLED else []
    return leiden.dialect_of(sample + rare, separator, signs) or "native"


def _foreign_marks(lines: str) -> list[str]:
    """Return what may be marks of another notation. Most corpora have none, and need no closer look."""
    found = [mark for mark in _TELLING_MARKS if mark[0] in lines and mark in lines]  # one character is found fast
    if "{" in lines and lines.count("{") > lines.count("?{"):
        found.append("{")
    if "?" in lines and _INNER_QUESTION_MARK.search(lines):
        found.append("?")
    if not lines.isascii() and DOT_BELOW in unicodedata.normalize("NFD", lines):
        found.append(DOT_BELOW)
    return found


def marks_are_names(signs: Iterable[str]) -> bool:
    """Say whether some signs have brackets, `#` or a dot below in their names, where those are then no marks."""
    names = unicodedata.normalize("NFD", " ".join(signs))
    return any(mark in names for mark in ("[", "]", "#", DOT_BELOW))


def marked_texts(texts: Sequence[str], style: Style) -> list[int]:
    """Return the indices of the texts that need their notation's grammar. The others read as native, in bulk."""
    marked: set[int] = set()
    if style.notation != "native":
        unmarked = leiden.unmarked(style.by_letter) if style.notation in LEIDEN else re.compile("")
        is_unmarked = (atf.UNMARKED if style.notation == "atf" and not style.by_letter else unmarked).fullmatch
        marked.update(index for index, text in enumerate(texts) if not is_unmarked(text))
    if style.marks:
        holds_mark = re.compile("|".join(re.escape(mark) for mark, _ in style.marks)).search
        marked.update(index for index, text in enumerate(texts) if holds_mark(normalised(text)))
    return sorted(marked)


def transcribe(text: str, style: Style) -> Transcript:
    """Return the pieces of a text, in the order written, and the assumptions that reading it took."""
    text = marks.hidden(text, style)
    if style.notation in LEIDEN:
        return leiden.read(text, style)
    if style.notation == "atf":
        return atf.read(text, style)
    if style.notation == "icit":
        return Transcript(icit.read(text, style), [])
    return Transcript(marks.read_around(text, style, none.read if style.notation == "none" else native.read), [])


def read(text: str, style: Style) -> list[Piece]:
    """Return the pieces of a text, in the order written."""
    return transcribe(text, style).pieces


def split_lines(text: str, style: Style) -> list[Line]:
    """Return the lines of a text in reading order, each in the text's own notation."""
    if style.notation == "atf":
        return list(atf.split_lines(text))
    if style.notation in LEIDEN:
        lines = [marks.revealed(line, style) for line in leiden.split_lines(marks.hidden(text, style), style)]
    else:
        lines = icit.split_lines(text) if style.notation == "icit" else text.split("\n")
    in_reading_order = filter(None, map(str.strip, reversed(lines) if style.backwards else lines))
    return [Line(str(number), line) for number, line in enumerate(in_reading_order, 1)]


def write(pieces: Sequence[Piece], style: Style, joints: Sequence[str] | None = None) -> str:
    """Write a text with its restored signs in brackets, which the native notation takes from Leiden's.

    `joints` has what stands before each piece in Leiden's, which by default is a space.
    """
    if style.notation == "atf":
        return atf.write(pieces, style)
    if style.notation == "icit":
        return icit.write(pieces, style)
    return brackets.write(pieces, style, joints)
