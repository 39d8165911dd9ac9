"""The Leiden conventions: knowing them and their dialects, and reading a text. Our own marks may stand among them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from indus_prob.corpus.gaps import Gap, Piece
from indus_prob.corpus.notations.leiden_grammar import Cut, TextScanner, lone_squares
from indus_prob.corpus.notations.leiden_rules import DOT_BELOW
from indus_prob.corpus.notations.scanning import Transcript
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import NUMBERINGS, read_number
from indus_prob.corpus.tokens import DASHES, normalised

_NOT_TRAINED_ON = "signs that an editor has supplied count as gaps. --notation names another."
NOTES = {
    "leiden": f"Read in Leiden notation: {_NOT_TRAINED_ON}",
    "edcs": f"Read in the Leiden notation of EDCS, where [3] is a lost passage and [6] a lost line: {_NOT_TRAINED_ON}",
    "edh": f"Read in the Leiden notation of EDH, where a word in round brackets is a symbol: {_NOT_TRAINED_ON}",
    "phi": f"Read in the Leiden notation of PHI, where each dot is one lost letter: {_NOT_TRAINED_ON}",
}

_LETTER = r"[^\W_\u1e00-\u1effʼʹ\u0374]"
_TOKEN = rf"(?:(?!(?:x|vacat|vestigia|lacuna|traces|deest|mutila)\b)\*?{_LETTER}++|\?|\.\.\.)"
_UNMARKED_SIGNS = re.compile(rf"(?:{_TOKEN}(?:(?: ++|-|, ?)(?=.)|$))*+")
_UNMARKED_LETTERS = re.compile(rf"(?:(?!vacat|v++\b)(?:(?!\d){_LETTER})++ *+)*+")

_TAGS = 0xE0000
"""While a text is read, an escaped character hides as its twin in Unicode's block of tags, where no mark matches it."""
_UNTAGGED = {_TAGS + code: chr(code) for code in range(128)}
_ESCAPED = {tag: f"\\{character}" for tag, character in _UNTAGGED.items()}

_FILLER = rf" .․•…+{DASHES}"
_LOSS = re.compile(
    rf"(?<!\\)\[(?:[{_FILLER}]++\??|[.․+{DASHES}]++ ?\d\d? ?[.․+{DASHES}]++|\d\d?[{DASHES}]\d\d?"
    rf"|[{_FILLER}]*+(?:(?:circa|ca?)\.?|±|/-|~) *+[\d?][\d{_FILLER}]*+)\]"
)
_CLEAR = re.compile(rf"{_LOSS.pattern}|[⸢⟦〚]|[^A-Za-z\u0300-\u036f][\u0300-\u0322]?{DOT_BELOW}")
_EDGE = re.compile(r"^\s*\][^\[\]]|[^\[\]\\]\[\s*$|\w-[\[\]]\w|\w\[ |\]-\w")
_AMONG_LETTERS = re.compile(r"[^\W\d][\](]?\([^\W\d]++\)|(?<!\\)\[[^\W\d][\w ]*+\??\]")
_AMONG_NUMBERS = re.compile(
    r"[\[\]/]|\d ?\(?\?\)?(?<! \?)|\(\d++\)|<\d++>|(?<!\?)\{\d++\}|\(sic\)|(?<!\w)(?:x|vacat)(?!\w)"
    r"|(?<![^\s,-])\++(?![^\s,-])"
)
_EDCS_LOSS = re.compile(r"(?<!\\)\[[36]\]")
_EDCS_IN_WORD = re.compile(r"[^\W\d]\[3\]|\[3\][^\W\d]")
_CORRECTION = re.compile(r"<[^\W\d]{1,9}=[^\W\d]{1,9}>")
_EXPANSION = re.compile(r"[^\W\d]\([^\W\d]++\)")
_EDH_EDGE = re.compile(r"\$\]|\[&")

_SPAN = re.compile(
    r"\?\{[\d, ]*+\}|(?P<aside>\((?:sic!?|!|\?)\))|\[\[[^\[\]]*+\]\]|\[(?![\s/|]*?[/|\n][\s/|]*+\])[^\[\]]*+\]"
    r"|\([^()]*+\)|<[^<>]*+>|\{[^{}]*+\}|⟦[^⟦⟧]*+⟧|⟨[^⟨⟩]*+⟩|⸢[^⸢⸣]*+⸣|(?P<edge>[\[\]])"
    r"|(?P<line>/++|(?<!\S)\|++(?!\S)|(?<!\w)vac(?:at|\.))"
    rf"|\.(?: ?\.){{2,}}+|…|[{DASHES}](?: ?[{DASHES}])++|(?<![^\s,])[{DASHES}](?![^\s,])|(?<![^\s,-])\++(?![^\s,-])"
)
_OPEN_START = re.compile(r"(?:\A|(?<=//))\s*+((?:(?!//)[^\[\]])++)\]")
_OPEN_END = re.compile(r"\[((?:(?!//)[^\[\]])++)(?=//|\Z)")
_LOSS_MARKS = tuple("$&.․…-–—")


def dialect_of(texts: Sequence[str], separator: str, signs: str | None = None) -> str | None:
    """Return `leiden` or a dialect, if some text has a mark that can hardly be anything else."""
    lines = unicodedata.normalize("NFD", "\n".join(texts))
    by_letter = separator == "characters"
    if by_letter or (separator == "auto" and signs not in NUMBERINGS and _EXPANSION.search(normalised(lines))):
        if (_EDCS_LOSS if by_letter else _EDCS_IN_WORD).search(lines):
            return "edcs"
        if _EDH_EDGE.search(lines):
            return "edh"
    if _CLEAR.search(lines):
        return "leiden"
    if by_letter:
        composed = normalised(lines)
        return "leiden" if _AMONG_LETTERS.search(composed) or _CORRECTION.search(composed) else None
    words = set(re.findall(r"\w+", lines)) - {"x", "c", "ca", "circa", "sic", "vac", "vacat"}
    are_numbered = signs in NUMBERINGS or (bool(words) and all(map(read_number, words)))
    is_clear = any(map(_EDGE.search, texts)) or (are_numbered and any(map(_AMONG_NUMBERS.search, texts)))
    return "leiden" if is_clear else None


def unmarked(by_letter: bool) -> re.Pattern[str]:
    """Return the pattern of a whole text that means the same in the native notation."""
    return _UNMARKED_LETTERS if by_letter else _UNMARKED_SIGNS


def outline(text: str) -> str:
    """Reduce a text to what shows how its signs are divided: its lines, with `?` for each gap and no other mark."""
    if _UNMARKED_SIGNS.fullmatch(text):
        return text
    bare = unicodedata.normalize("NFD", normalised(text)).replace(DOT_BELOW, "")
    bare = re.sub(" ?\0", "", _SPAN.sub(_outline_of_mark, bare))
    return "\n".join(line.strip(" ,") for line in bare.split("\n"))


def _outline_of_mark(span: re.Match[str]) -> str:
    if span.lastgroup == "line":
        return "\n"
    if span.lastgroup in ("aside", "edge"):
        return "\0"  # it goes, with the space before it
    hyphenated_word = re.search(r"\b\w++(?:-\w++)++", _LOSS.sub("", span[0]))
    return hyphenated_word[0] if hyphenated_word else "?"


def read(text: str, style: Style) -> Transcript:
    """Read a text into pieces."""
    pieces, cases = TextScanner(_prepared(text, style), style).scan()
    return Transcript(list(map(_untagged, pieces)) if "\\" in text else pieces, cases)


def split_lines(text: str, style: Style) -> Iterator[str]:
    """Yield each line of a text. A bracket that runs on is closed at the end of one line and opened in the next."""
    scanner = TextScanner(_prepared(text, style), style)
    scanner.scan()
    previous = Cut(0, 0, [])
    for cut in [*scanner.cuts, Cut(len(scanner.text), 0, [])]:
        line = scanner.text[previous.start : cut.end].strip()
        if style.by_letter:
            line = re.sub(rf"(?<=[^\s\[{DASHES}])[-=]$", "", line)
        elif style.separator == "hyphen":
            line = re.sub(r"^-(?![\s-])|(?<![\s-])-$", "", line)
        for opener, closer in reversed(previous.brackets):
            line = line.removeprefix(closer).lstrip() if line.startswith(closer) else opener + line
        for opener, closer in reversed(cut.brackets):
            line = line.removesuffix(opener).rstrip() if line.endswith(opener) else line + closer
        previous = cut
        yield line.translate(_ESCAPED)


def _prepared(text: str, style: Style) -> str:
    """Hide the escapes, and add the bracket that editors leave out where a text opens or ends in a loss."""
    text = re.sub(r"\\([!-~])", lambda escaped: chr(_TAGS + ord(escaped[1])), text.strip())
    loss_marks = (*_LOSS_MARKS, "3", "6") if style.notation == "edcs" else _LOSS_MARKS
    restores_to_edge = style.notation in ("edcs", "edh")

    def opened(part: re.Match[str]) -> str:
        if part.end() - 1 not in lone or not part[1].strip(" /|\n"):
            return part[0]
        if part[1].startswith(loss_marks) and not re.match(r"\.\w", part[1]):
            return f"[{part[1]}]"
        return f"[… {part[1]}]" if restores_to_edge and part[1][-1] not in " /" else part[0]

    def closed(part: re.Match[str]) -> str:
        inside = part[1].rstrip()
        if part.start() not in lone or not inside.strip(" /|\n"):
            return part[0]
        if inside.endswith(loss_marks):
            return f"[{inside}]"
        return f"[{inside} …]" if restores_to_edge and inside[0] not in " /" else part[0]

    if lone := lone_squares(text, style):
        text = _OPEN_START.sub(opened, text)
        lone = lone_squares(text, style)
        text = _OPEN_END.sub(closed, text)
    return text


def _untagged(piece: Piece) -> Piece:
    if isinstance(piece, Gap):
        choices = tuple(choice.translate(_UNTAGGED) for choice in piece.choices)
        return replace(piece, choices=choices, supplied=piece.supplied.translate(_UNTAGGED))
    return piece.translate(_UNTAGGED) if isinstance(piece, str) else piece
