"""ATF, the notation of CDLI and ORACC: the kinds of line, after ORACC's "ATF Structure Tutorial"."""

import re
from collections.abc import Iterator, Sequence

from indus_prob.corpus.gaps import BREAK, LOST_PASSAGE, LineBreak, Piece
from indus_prob.corpus.notations.atf_grammar import LOSS, NO_LOSS, UNKNOWN_REMARK, LineScanner, is_simple
from indus_prob.corpus.notations.scanning import Case, Line, NotationError, Transcript
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.errors import InputError

NOTE = (
    "Read as ATF: a sign with #, ? or ! is doubtful, one that an editor has supplied is lost, and a numeral or a "
    "compound is one sign. --notation names another."
)
LABEL = re.compile(r"(\w[\w'’′″´\"+?!*.,/–-]{0,40}(?<!\.\.))\.(?:\s+|$)")
ARCHAIC_NUMERAL = re.compile(r"\d\(N\d\d")
NOT_A_LINE = re.compile(r"[#&@]|>>|\|\||<<\s|=[:.{=]")
"""Comments, headings, links, and the lines that give another line again in some other form."""
UNMARKED = re.compile(r"(?:[A-Za-z]{1,40}+\d++(?: |$))*+")
"""A text that means the same in the native notation."""

_CLEAR = re.compile(
    r"[A-Za-z]\d{1,9}(~\w{1,9})?#|\|\w[\w~@]{0,40}[+.×]\w[^\s|]{0,80}\||\{[a-z]{1,9}\d?\}\w|\w\{[a-z]{1,9}\d?\}"
    r"|\w-\w{1,40}#|(?<!\\)#-\w"
)
_NEVER_NATIVE = re.compile(r"[\[<]|(?<![^\s,-])[xXn](?![^\s,(-])|[\w)][#?!-]|(?<!\\),(?!\d+\})|^\S{1,40}\.\s")
"""What we never write. Beside an archaic numeral, which we do write, it shows that a text is ATF."""
_INLINE_REMARK = re.compile(r"\(\$[^$]{0,400}+\$\)")
_OBJECTS = ("tablet", "envelope", "prism", "bulla", "fragment", "object")
_SURFACES = ("obverse", "reverse", "left", "right", "top", "bottom", "face", "surface", "edge", "seal")
_LEVELS = {**dict.fromkeys(_OBJECTS, 0), **dict.fromkeys(_SURFACES, 1), "column": 2}


def is_clear(texts: Sequence[str]) -> bool:
    """Say whether a tenth of the texts have marks that only ATF has."""
    numerals_count = any(map(_NEVER_NATIVE.search, texts))
    marked = sum(bool(_CLEAR.search(text) or (numerals_count and ARCHAIC_NUMERAL.search(text))) for text in texts)
    return 10 * marked >= max(len(texts), 1)


def read(text: str, style: Style) -> Transcript:
    """Read one or more lines, with or without their labels. A `$` line that tells of a loss is a gap."""
    pieces: list[Piece] = []
    cases: list[Case] = []
    is_first = True
    for place, line in enumerate(map(str.strip, text.split("\n"))):
        if _is_state(line):
            if tells_of_loss(line):
                pieces.append(style.broken_edge if "?" in line else LOST_PASSAGE)
            elif not NO_LOSS.search(line):
                cases.append(Case(UNKNOWN_REMARK, line, place))
        elif is_text_line(line):
            transcript = _read_line(line, place, style)
            pieces += transcript.pieces if is_first else [BREAK, *transcript.pieces]
            cases += [case._replace(line=place) for case in transcript.cases]
            is_first = False
    return Transcript(pieces, cases)


def _read_line(line: str, place: int, style: Style) -> Transcript:
    try:
        return LineScanner(without_label(line), style).scan()
    except InputError as error:
        raise NotationError(str(error), getattr(error, "token", ""), place) from None


def without_label(line: str) -> str:
    """Take the number, such as `3'.`, off the start of a line."""
    label = LABEL.match(line)
    return line[label.end() :] if label else line


def is_text_line(line: str) -> bool:
    """Say whether a line holds some of the text's own signs."""
    return bool(line) and not _is_state(line) and not NOT_A_LINE.match(line)


def _is_state(line: str) -> bool:
    """Say whether a line describes the object. In one with no label, `$AN` is a sign of uncertain reading."""
    if not line.startswith("$"):
        return False
    return not line[1:2].isalnum() or bool(LOSS.search(_INLINE_REMARK.sub("", line)))


def tells_of_loss(line: str) -> bool:
    """Say whether a line is a `$` line by which some of the text is lost. A seal's damage is not the text's."""
    return _is_state(line) and bool(LOSS.search(line)) and not re.match(r"\W*(?:\w+ )?seal", line)


def is_heading(line: str) -> bool:
    """Say whether a line names an object, a surface or a column."""
    return _level(line) is not None


def _level(line: str) -> int | None:
    tag = re.match(r"@([a-z]+)", line)
    return _LEVELS.get(tag[1]) if tag else None


def split_lines(text: str) -> Iterator[Line]:
    """Yield each line of text, labelled with its object, surface and column, as in `reverse column 2 3'`."""
    headings = ["", "", ""]
    count = 0
    for place, line in enumerate(map(str.strip, text.split("\n"))):
        if (level := _level(line)) is not None:
            headings[level:] = ["" if line == "@tablet" else " ".join(line[1:].split()), "", ""][: 3 - level]
        elif is_text_line(line):
            count += 1
            label = LABEL.match(line)
            yield Line(" ".join([*filter(None, headings), label[1] if label else str(count)]), line, place)


def write(pieces: Sequence[Piece], style: Style) -> str:
    """Write a text without labels, or the commas before numerals."""
    return " ".join(map(spelt, pieces)).replace(" \n ", "\n")


def spelt(piece: Piece) -> str:
    """Return the token for a piece."""
    if isinstance(piece, LineBreak):
        return "\n"
    if isinstance(piece, str):
        return "x" if piece == UNKNOWN else piece if is_simple(piece) else f"|{piece}|"
    if piece.named:
        return f"{spelt(piece.named)}#" if piece.doubtful else f"[{spelt(piece.named)}]"
    if piece.choices:
        return "/".join(map(spelt, piece.choices))
    if piece.max_length == 1:
        return "x" if piece.min_length else "(x)"
    return "[...]" if piece.min_length else "[(...)]"
