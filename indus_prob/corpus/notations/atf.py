"""The lines of ATF, the notation of the Cuneiform Digital Library Initiative."""

import re
from collections.abc import Iterator, Sequence

from indus_prob.corpus.gaps import BREAK, LOST_PASSAGE, LOST_SIGN, Gap, LineBreak, Piece
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.corpus.tokens import normalised
from indus_prob.errors import InputError

NOTE = (
    "Read as ATF: a sign with #, ? or ! is doubtful, one that an editor has supplied is lost, and a numeral or a "
    "compound is one sign. --notation names another."
)
LABEL = re.compile(r"\s*[a-z]?\d[^\s()]*\.(?:\s+|$)")
_CLEAR = re.compile(
    r"[A-Za-z]\d+(~\w+)?#|\d\(N\d\d|\|\w[\w~@]*[+.]\w[^\s|]*\||\{[a-z]+\d?\}\w|\w\{[a-z]+\d?\}"
    r"|\w-\w+#|(?<!\\)#-\w"
)
_UNREAD = re.compile(r"[xXnN]|MXXX|n\(.*\)|\d+\(n\)")
_REMARK = re.compile(r"\(\$.*?\$\)|(?<!\S)%\w+|_")
_TOKEN = re.compile(r"(?:\|[^|\s]*\||\([^()\s]*\)|(?<![~@])[stST],|[^\s,{}-])+")
"""`s,` and `t,` are letters: the emphatic s and t."""
_LOSS = re.compile(r"broken|missing|gone|illegible|traces|effaced|lost|destroyed|damaged|not given")


def is_clear(texts: Sequence[str]) -> bool:
    """Say whether a tenth of the texts have marks that only ATF has."""
    return 10 * sum(bool(_CLEAR.search(text)) for text in texts) >= max(len(texts), 1)


def read(text: str, style: Style) -> list[Piece]:
    """Read one or more lines, with or without their labels. A `$` line that tells of a loss is a gap."""
    pieces: list[Piece] = []
    numbered = 0
    for line in normalised(text).split("\n"):
        if line.lstrip().startswith("$"):
            if _LOSS.search(line) and "seal" not in line:
                pieces.append(style.broken_edge if "?" in line else LOST_PASSAGE)
        elif not line.lstrip().startswith(("@", "#", "&")):
            if numbered:
                pieces.append(BREAK)
            pieces += _line(LABEL.sub("", line, 1) if LABEL.match(line) else line)
            numbered += 1
    return pieces


def _line(line: str) -> Iterator[Piece]:
    depth = 0
    for token in _TOKEN.findall(_REMARK.sub(" ", line.replace("<<", "").replace(">>", ""))):
        depth += len(token) - len(token.lstrip("[<"))
        supplied, inner = depth > 0, token.lstrip("[<")
        depth += sum(map(inner.count, "[<")) - sum(map(inner.count, "]>"))
        if depth < 0:
            raise InputError(f"the bracket in {token[:40]!r} closes nothing. Open it on the same line")
        # `A!(B)` is the editor's A for the scribe's B.
        name = re.sub(r"[\[\]<>|#?!*⸢⸣]", "", re.sub(r"!\([^()]*\)", "!", token))
        if name in ("...", "…"):
            yield LOST_PASSAGE
        elif _UNREAD.fullmatch(name):
            yield LOST_SIGN
        elif not name:
            if token.strip("[]<>"):
                raise InputError(f"the mark {token[:40]!r} follows no sign. Join it to one, or write x")
        elif supplied:
            yield Gap(supplied=name)
        else:
            yield Gap(choices=(name,), doubtful=True) if re.search(r"[\[#?!⸢⸣]", token) else name
    if depth:
        raise InputError("a bracket is not closed. Close it on the same line")


def write(pieces: Sequence[Piece], style: Style) -> str:
    """Write a text without labels, or the commas before numerals."""
    return " ".join(map(_spelt, pieces)).replace(" \n ", "\n")


def _spelt(piece: Piece) -> str:
    if isinstance(piece, LineBreak):
        return "\n"
    if isinstance(piece, str):
        return "x" if piece == UNKNOWN else f"|{piece}|" if re.search(r"\w\)?[+.]\w", piece) else piece
    if piece.named:
        return f"{_spelt(piece.named)}#" if piece.doubtful else f"[{_spelt(piece.named)}]"
    return "x" if piece.max_length == 1 else "[...]"
