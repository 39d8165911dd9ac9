"""Notations: the stage between a file's format and its signs. Each module reads a text into pieces, and writes one."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from indus_prob.corpus.gaps import BREAK, Piece
from indus_prob.corpus.notations import atf, brackets, icit, leiden, native, none
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import OPEN
from indus_prob.corpus.tokens import tokenize
from indus_prob.errors import InputError

NOTATIONS = ("native", "leiden", "atf", "icit", "none")
NOTES = {"leiden": leiden.NOTE, "atf": atf.NOTE, "icit": icit.NOTE, "none": none.NOTE}
EPIDOC = "this is EpiDoc (TEI XML), which we do not read. Export its texts in Leiden notation, as CSV or plain text"
IVTFF = "this is IVTFF, the format of the Voynich transliterations, which we do not read. Export its bare lines"
_REFUSED = {
    EPIDOC: re.compile(r"<(TEI|gap|supplied|unclear|lb)[ />]"),
    IVTFF: re.compile(r"^#=IVTFF|^<f\w+\.\d+[,;>]", re.MULTILINE),
}
_TELLING_MARKS = (*"[]+x/#()|<⸢⟦", "vacat")
_MOST_SAMPLED = 2_000
_READERS: dict[str, Callable[[str, Style], list[Piece]]] = {
    "leiden": leiden.read,
    "atf": atf.read,
    "icit": icit.read,
    "none": none.read,
}


def refuse_unsupported(opening: str) -> None:
    """Refuse by name a notation that we know and do not read."""
    for message, mark in _REFUSED.items():
        if mark.search(opening):
            raise InputError(message)


def recognise(texts: Sequence[str], separator: str, signs: str | None = None) -> str:
    """Return the notation that some texts are clearly in, or else `native`."""
    suspects = _foreign_marks("\n".join(texts))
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
    return "leiden" if leiden.is_clear(sample + rare, separator, signs) else "native"


def _foreign_marks(lines: str) -> list[str]:
    """Return what may be marks of another notation. Most corpora have none, and need no closer look."""
    marks = [mark for mark in _TELLING_MARKS if mark in lines]
    if lines.count("{") > lines.count("?{"):
        marks.append("{")
    if "?" in lines:
        opening_a_token = lines.count(" ?") + lines.count("\n?") + lines.startswith("?")
        if lines.count("?") > opening_a_token:
            marks.append("?")
    if not lines.isascii() and leiden.DOT_BELOW in unicodedata.normalize("NFD", lines):
        marks.append(leiden.DOT_BELOW)
    return marks


def marks_are_names(signs: Iterable[str]) -> bool:
    """Say whether some signs have brackets, `#` or a dot below in their names, where those are then no marks."""
    names = unicodedata.normalize("NFD", " ".join(signs))
    return any(mark in names for mark in ("[", "]", "#", leiden.DOT_BELOW))


def read(text: str, style: Style) -> list[Piece]:
    """Return the pieces of a text, in the order written."""
    return _READERS.get(style.notation, _read_native)(text, style)


def _read_native(text: str, style: Style) -> list[Piece]:
    pieces: list[Piece] = []
    for tokens in (tokenize([line], style.separator) for line in text.split("\n")):
        pieces += [BREAK, *(native.parse_token(tokens.spellings[code], OPEN) for code in tokens.codes)]
    return pieces[1:]


def write(pieces: Sequence[Piece], style: Style, like: str = "") -> str:
    """Write a text with its restored signs in brackets, which the native notation takes from Leiden's.

    Signs are joined by hyphens if they are in the text that it is `like`.
    """
    if style.notation == "atf":
        return atf.write(pieces, style)
    if style.notation == "icit":
        return icit.write(pieces, style)
    hyphens = style.separator == "hyphen" and leiden.is_hyphenated(like)
    return brackets.write(pieces, style, "-" if hyphens else " ")
