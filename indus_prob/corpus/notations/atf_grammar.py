"""The grammar of one line of ATF, after ORACC's "ATF Inline Tutorial" and "ATF Advanced Conventions"."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from indus_prob.corpus.gaps import LOST_PASSAGE, LOST_SIGN, Gap, Piece, doubted, restored
from indus_prob.corpus.notations.scanning import SHARED_RULES, Assumption, NotationError, Scanner, Token, compile_rules
from indus_prob.corpus.notations.style import Style

LOSS = re.compile(
    r"\b(?:broken|breaks?|missing|gone|illegible|traces?|effaced|lost|destroyed|damaged|not given|lacunae?|gap)\b",
    re.IGNORECASE,
)
"""The words by which a remark tells of a loss."""
NO_LOSS = re.compile(
    r"blank|ruling|seal|image|inscribed|design|space|anepigraphic|eras|empty|vacat|linguistic|drawing", re.IGNORECASE
)
UNKNOWN_REMARK = Assumption("remarks after $ were taken to tell of no loss", "Where one does, use the word broken")

# In ASCII, `s,`, `t,` and `h,` are letters. Any other comma divides fields, as does one after the variant `~t`.
_LETTER = r"(?:(?<![\w)][~@])(?:[stST],|[hH],(?=\w))|[^\W_øØ]|['’\u0300-\u036f])"
_BREAKAGE = r"[\[\]⸢⸣⌈⌉⌜⌝˹˺]"
_MODIFIERS = r"(?:[@~\\][^\W_]++)*+"
_FLAGS = r"[#?!*]*+"
_SIMPLE = rf"(?:\d++/\d++(?![^\W\d_])|(?=['’]?[^\W_]){_LETTER}++(?:{_BREAKAGE}{{1,2}}{_LETTER}++)*+)"
_IN_COMPOUND = rf"(?:{_LETTER}|{_BREAKAGE}|[.+×%&@~:/#?!*])"
_COMPOUND = rf"\|(?=[(\[⸢]*+\w)(?:{_IN_COMPOUND}|[()]){{1,200}}+\|"
_QUALIFIER = rf"\((?:{_COMPOUND}|(?=[\[⸢]?\w)(?:{_IN_COMPOUND}|\({_IN_COMPOUND}{{1,40}}+\)){{1,80}}+){_FLAGS}\)"
_GRAPHEME = rf"(?:{_SIMPLE}|{_COMPOUND}){_MODIFIERS}(?:{_FLAGS}{_QUALIFIER}{_MODIFIERS}){{0,2}}+{_FLAGS}"
_STARTS_WORD = r"(?<![^\s\[⸢<{(_])"
_ENDS_WORD = r"(?![^\s\]⸣>})_])"

_RULES = {
    **SHARED_RULES,
    "remark": r"\(\$(?:[^$(]|\((?!\$)|\$(?!\))){0,400}+\$\)|\(#[^#]{0,400}+#\)",
    "aramaic": r"%arc\b[^%]*+",
    "surrogate": r"(?<=[^\s\-.{\[(<_])<\((?:[^<>]){0,400}?\)>",
    "passage": rf"(?:\.{{3,}}+|…){_FLAGS}",
    "native_lost": r"(?<![^\s-])\?(?![^\s,-])",
    "native_named": rf"(?<![^\s-])(?:\*|\?=){_GRAPHEME}",
    "punctuation": rf"{_STARTS_WORD}(?:[*/](?:{_QUALIFIER})?|:['\".:]?){_FLAGS}{_ENDS_WORD}",
    "zone": r"(?<=[\w)|#?!*])\$\d++",
    "graphemes": rf"[$~]?{_GRAPHEME}(?:/{_GRAPHEME})*+",
    "opening": r"<<|<\(|<\$|\{\(|\{\+?|[\[⸢⌈⌜˹<(]",
    "closing": r">>|\)>|\$>|\)\}|[\]⸣⌉⌝˺>)}]",
    "late_flags": r"(?<=[\]⸣⌉⌝˺>)}])[#?!*]++",
    # Fields, cells and the columns of lexical lists; a language; a note; a sign that is not there.
    "nothing": r"(?<!\S)(?:[=~\"|^#@]|&\d*+|,![a-z]++)(?!\S)|%[\w/-]++|\^[\w,*]{1,12}\^|[øØ°]",
    "divider": r"\s++|//|[-–—_,;+]|[.:](?![.:])",
}
_CLOSERS = {"<<": ">>", "<(": ")>", "<$": "$>", "{(": ")}", "{": "}", "[": "]", "⸢": "⸣", "<": ">", "(": ")"}
_OPENERS = {closer: opener for opener, closer in _CLOSERS.items()}
_HALF_BRACKETS = str.maketrans("⌈⌜˹⌉⌝˺", "⸢⸢⸢⸣⸣⸣")
_PUNCTUATION = {"*": "DIŠ", "/": "P1", ":": "P2", "::": "P2", ':"': "P3", ":.": "P4", ":'": "MZL592~b"}
"""The names that ORACC gives to the signs of punctuation."""
_NO_SIGN = "o"
_UNREAD = re.compile(r"[xXnN]|MXXX|[nN]\(.*\).*|\d+\([nx]\)")
_ONE_GRAPHEME = re.compile(_GRAPHEME)
_CORRECTED = re.compile(r"![#?!*]*+\(")
_NOT_IN_NAME = re.compile(rf"{_BREAKAGE}|[|#?!*]|\\[^\W_]+")
_ARAMAIC = Assumption("stretches in the Aramaic alphabet were left out", "Only cuneiform is read from ATF")


class _Grapheme(NamedTuple):
    """One sign as it is written."""

    name: str
    is_flagged: bool
    """Whether it is damaged, uncertain or corrected. A collation raises no doubt."""
    brackets: list[str]
    """The brackets that stand inside it, as older editions allow."""


@lru_cache(maxsize=2**14)
def _grapheme(written: str) -> _Grapheme:
    brackets = re.findall(_BREAKAGE, written.translate(_HALF_BRACKETS))
    value, *actual = _CORRECTED.split(written, maxsplit=1)
    is_numeral = value.isdecimal() and bool(actual) and actual[0][0].isalpha()
    # `A!(B)` is the editor's A for the scribe's B, whereas `2!(disz)` is one numeral.
    name = _NOT_IN_NAME.sub("", written if is_numeral else value)
    return _Grapheme(name, bool(re.search("[#?!]", written)), brackets)


def is_simple(name: str) -> bool:
    """Say whether a name is read as one sign without bars around it."""
    return bool(_ONE_GRAPHEME.fullmatch(name))


class LineScanner(Scanner):
    """Reads the signs of one line, without its label. Brackets of different kinds may overlap, as ATF allows."""

    title = "ATF"
    rules = compile_rules(_RULES)

    def __init__(self, text: str, style: Style) -> None:
        super().__init__(text, style)
        self.depths: Counter[str] = Counter()
        """How many brackets of each kind are open."""
        self.touches_sign = False
        """Whether nothing that divides signs has come since the last one."""

    def add(self, piece: Piece) -> None:
        depths = self.depths
        if depths["("] and piece in (LOST_SIGN, LOST_PASSAGE):
            piece = Gap(0, 1) if piece == LOST_SIGN else self.style.broken_edge
        elif depths["["] or depths["<"] or depths["<("]:
            piece = restored(piece)
        elif depths["⸢"] or depths["("]:
            piece = doubted(piece)
        self.pieces.append(piece)

    def finish(self) -> None:
        for opener in +self.depths:
            if opener == "<" and (valued := re.search(r"\w{1,20}<\w{1,20}", self.text)):
                raise NotationError(
                    f"{valued[0]!r} gives a value before its sign, which is not ATF, or else the bracket < is not "
                    "closed. Write the sign alone, or value(SIGN)",
                    valued[0],
                )
            raise NotationError(f"the bracket {opener} is not closed. Close it on the same line", opener)

    def on_graphemes(self, token: Token) -> None:
        if self.touches_sign:
            raise NotationError(f"nothing divides {token[0][:40]!r} from the sign before it. Add a hyphen", token[0])
        self.touches_sign = True
        written = token[0].lstrip("$~")
        first, *others = map(_grapheme, _ONE_GRAPHEME.findall(written) if "/" in written else [written])
        names = tuple(dict.fromkeys(grapheme.name for grapheme in (first, *others)))
        brackets = [bracket for grapheme in (first, *others) for bracket in grapheme.brackets]
        for bracket in brackets:
            self._count(bracket)
        if any(map(_UNREAD.fullmatch, names)):
            self.add(LOST_SIGN)
        elif len(names) > 1:
            self.add(Gap(choices=names))
        elif not first.name.strip("x"):
            for _ in first.name:
                self.add(LOST_SIGN)
        elif brackets:  # part of it can be seen
            self.pieces.append(doubted(first.name))
        elif first.name != _NO_SIGN:
            self.add(doubted(first.name) if first.is_flagged else first.name)

    def on_punctuation(self, token: Token) -> None:
        mark, _, qualifier = token[0].partition("(")
        if qualifier:
            grapheme = _grapheme(qualifier.rpartition(")")[0])
            name = grapheme.name
            for bracket in grapheme.brackets:
                self._count(bracket)
        else:
            name = _PUNCTUATION[mark[0] + mark[1:].rstrip("#?!*")]
        self.add(doubted(name) if re.search("[#?!]", token[0]) else name)

    def on_passage(self, token: Token) -> None:
        self.touches_sign = False
        self.add(LOST_PASSAGE)

    def on_native_lost(self, token: Token) -> None:
        self.add(LOST_SIGN)

    def on_native_named(self, token: Token) -> None:
        name = _grapheme(token[0].lstrip("*?=")).name
        self.add(doubted(name) if token[0].startswith("*") else restored(name))

    def on_declared(self, token: Token) -> None:
        self.touches_sign = False
        super().on_declared(token)

    def on_opening(self, token: Token) -> None:
        self._count(token[0].rstrip("+").translate(_HALF_BRACKETS))

    def on_closing(self, token: Token) -> None:
        closer = token[0].translate(_HALF_BRACKETS)
        # `)>` closes two brackets in `<a (b)>`.
        for bracket in [closer] if self.depths[_OPENERS[closer]] or closer == "$>" else closer:
            self._count(bracket)

    def _count(self, bracket: str) -> None:
        """Open or close a bracket."""
        if bracket not in "[]⸢⸣)":
            self.touches_sign = False
        if bracket in _CLOSERS:
            self.depths[bracket] += 1
        elif self.depths[_OPENERS[bracket]]:
            self.depths[_OPENERS[bracket]] -= 1
        else:
            raise NotationError(f"the bracket {bracket} closes nothing. Open it on the same line", bracket)

    def on_late_flags(self, token: Token) -> None:
        if self.pieces and token[0].strip("*"):
            self.pieces[-1] = doubted(self.pieces[-1])

    def on_surrogate(self, token: Token) -> None:
        """Pass over what a ditto sign stands for, as in `MIN<(a-na)>`, once it is known to be well formed."""
        LineScanner(token[0][2:-2], self.style).scan()
        self.touches_sign = False

    def on_remark(self, token: Token) -> None:
        self.touches_sign = False
        if LOSS.search(token[0]):
            self.add(LOST_PASSAGE)
        elif token[0].startswith("($") and re.search(r"[^\W_o]", token[0]) and not NO_LOSS.search(token[0]):
            self.assume(UNKNOWN_REMARK, token[0])

    def on_aramaic(self, token: Token) -> None:
        self.assume(_ARAMAIC, "%arc")

    def on_nothing(self, token: Token) -> None:
        pass

    on_zone = on_nothing

    def on_divider(self, token: Token) -> None:
        self.touches_sign = False
