"""What each of Leiden's tokens means, given the brackets that are open."""

import re
import unicodedata
from functools import cached_property
from typing import NamedTuple

from indus_prob.corpus.gaps import BLANK, BREAK, LOST_PASSAGE, LOST_SIGN, Gap, Piece, doubted, restored
from indus_prob.corpus.notations.leiden_rules import ADDED, CLOSERS, DIALECTS, DOT_BELOW, DOUBTED, ERASED, rules
from indus_prob.corpus.notations.native import gap_of, parse_token
from indus_prob.corpus.notations.scanning import Assumption, NotationError, Scanner, Token
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import OPEN
from indus_prob.corpus.tokens import DASHES, LOOSE_HYPHEN, characters, split_tokens
from indus_prob.limits import MAX_GAP_SIGNS

_WIDEST_RANGE = 10
_LOSING = {"[", *ADDED}
_EDITORS_ACCENTS = dict.fromkeys(map(ord, f"{DOT_BELOW}\u0305\u0332\u035c\u0361"))
"""A dot below, and the lines that mark a numeral, a letter that was once seen, and a ligature."""
_EDCS_LOSSES = {"1": [LOST_SIGN], "2": [LOST_SIGN] * 2, "3": [LOST_PASSAGE], "6": [LOST_PASSAGE]}
_SQUARE = re.compile(r"\[\[|\]\]|[\[\]]")

_SLASH = Assumption("a slash between numbers was read as a line break", "For a choice of signs write 59|65")
_DOTTED = Assumption(
    "letters with a dot below were read as doubtful",
    "If the dot is part of the letter, write the damage as ? and ..., and give --notation native",
)
_DASH_RUN = Assumption(
    "dashes that touch a letter were read as one lost passage, or at the end as a hyphen",
    "If each is one lost letter, give --mark=-=?",
)
_LONE_DOT = Assumption("a dot before a letter was read as a lost letter", "If it is punctuation, give --mark .=")
_PUNCTUATION = Assumption("punctuation was read as no sign", "To keep one as a sign, declare it, as in --mark ·=·")
_SYMBOL = Assumption(
    "a word in round brackets was read as one symbol",
    "Give --notation edh to confirm, or edcs or phi if such words are not on the object",
)
_NUMBERING = Assumption("numbers were read as the editor's, and as no sign", "If they are signs give --notation leiden")


class _Open(NamedTuple):
    """A bracket that is open."""

    written: str
    start: int
    pieces_before: int


class Cut(NamedTuple):
    """Where a line ends and the next begins, and the brackets that are open there, each with its closer."""

    end: int
    start: int
    brackets: list[tuple[str, str]]


def lone_squares(text: str, style: Style) -> set[int]:
    """Return the places of the square brackets that have no partner."""
    lone = set()
    opener = None
    for square in _SQUARE.finditer(text):
        if square[0] == "[":
            if opener is not None:
                lone.add(opener)
            opener = square.start()
        elif square[0] == "]":
            if opener is None or _are_two_edges(text, opener, square.start(), style):
                lone.update([square.start()] if opener is None else [opener, square.start()])
            opener = None
    return lone if opener is None else lone | {opener}


def _are_two_edges(text: str, opener: int, closer: int, style: Style) -> bool:
    """Say whether two brackets face away from the text between them, as in `99[ / ]48` and `to[ VIR ]mi`."""
    inside = text[opener + 1 : closer]
    if not inside.strip(" /|\n"):
        return bool(inside.strip(" "))
    if style.by_letter or not (inside[0].isspace() and inside[-1].isspace()):
        return False
    return bool(re.search(r"\w", inside)) and (text[opener - 1 : opener].isalnum() or bool(re.search("[/\n]", inside)))


class TextScanner(Scanner):
    """Reads one text. Brackets of different kinds may nest or overlap, and may run on over a line break."""

    title = "Leiden notation"

    def __init__(self, text: str, style: Style) -> None:
        super().__init__(text, style)
        self.open: dict[str, _Open] = {}
        """The brackets that are open, by their closers."""
        self.cuts: list[Cut] = []
        self.lone_squares = lone_squares(text, style)
        self.last_name: Token | None = None
        """The last sign, if nothing that divides signs has come since."""
        self.dashes_divide = style.separator == "hyphen" and not re.search(r"\w[\s,]++\w", text)
        self._follow_brackets()

    def _follow_brackets(self) -> None:
        openers = {bracket.written for bracket in self.open.values()}
        self.is_lost = not openers.isdisjoint(_LOSING)
        self.is_doubted = not openers.isdisjoint(DOUBTED)
        self.in_brackets = self.is_lost or not openers.isdisjoint(ERASED)
        self.rules = rules(self.style.notation, self.style.separator, self.in_brackets)

    def add(self, piece: Piece) -> None:
        self.last_name = None
        self.pieces.append(restored(piece) if self.is_lost else doubted(piece) if self.is_doubted else piece)

    def _add_lost_signs(self, count: int) -> None:
        self.last_name = None
        self.pieces += [LOST_SIGN] * count

    def finish(self) -> None:
        for bracket in self.open.values():
            raise self._no_partner(bracket.written, bracket.start)

    # Brackets

    def on_opening(self, token: Token) -> None:
        if token.start() in self.lone_squares:
            self._add_edge(token, self.text[token.end() : token.end() + 1])
        elif token[0] == "(" and self.style.by_letter:
            message = "the bracket ( is not closed on its line, or holds more than letters. Mend it"
            raise NotationError(message, self.around(token.start()))
        else:
            self._open(token, CLOSERS[token[0]])

    def on_correction(self, token: Token) -> None:
        """Pass over the editor's letters in `<v=B>`. Those on the object follow."""
        self._open(token, ">")

    def _open(self, token: Token, closer: str) -> None:
        if closer in self.open:
            raise self._no_partner(self.open[closer].written, self.open[closer].start)
        self.open[closer] = _Open(token[0], token.end(), len(self.pieces))
        self._follow_brackets()

    def on_closing(self, token: Token) -> None:
        if token.start() in self.lone_squares:
            self._add_edge(token, self.text[token.start() - 1 : token.start()])
            return
        if token[0] not in self.open:
            raise self._no_partner(token[0], token.end())
        bracket = self.open.pop(token[0])
        if len(self.pieces) == bracket.pieces_before and bracket.written in (*_LOSING, *ERASED):
            # In `T[(iberius)]` the stone is broken, but no letter need be lost.
            self.add(self.style.broken_edge if self.text[bracket.start : token.start()].strip() else LOST_PASSAGE)
        self._follow_brackets()

    def _add_edge(self, token: Token, inner_neighbour: str) -> None:
        """Read a square bracket with no partner as a broken edge, unless it faces a sign that it may have restored."""
        if inner_neighbour.strip(" \t\n/|,-"):
            raise self._no_partner(token[0], token.end())
        self.add(self.style.broken_edge)

    def _no_partner(self, bracket: str, end: int) -> NotationError:
        # The excerpt runs on to the edge of a sign, since 391 cut down to 1 would look like another sign.
        before = re.findall(r"(?s)\w{0,10}.{0,10}\Z", self.text[max(end - 20, 0) : end])[0]
        after = re.findall(r"(?s)\A.{0,10}\w{0,10}", self.text[end : end + 20])[0]
        nearby = before + after
        message = f"the bracket {bracket} has no partner in {nearby!r}. Add one, or for a sign give --notation none"
        return NotationError(message, self.around(end - len(bracket)))

    # Losses

    def on_some(self, token: Token) -> None:
        self.add(LOST_PASSAGE)

    on_passage = on_loss_word = on_some

    def on_perhaps(self, token: Token) -> None:
        self.add(self.style.broken_edge)

    def on_about(self, token: Token) -> None:
        estimate = int(token["estimate"])
        least, most = (estimate, int(token["upper"])) if token["upper"] else (max(estimate - 1, 1), estimate + 1)
        self.add(gap_of(least, most, f"[{token[0]}]"))

    def on_exactly(self, token: Token) -> None:
        self.add(gap_of(int(token["count"]), int(token["count"]), f"[{token[0]}]"))

    def on_between(self, token: Token) -> None:
        least, most = int(token["least"]), int(token["most"])
        could_be_signs = not self.style.by_letter and re.fullmatch(r"\d+-\d+", token[0])
        if could_be_signs and not least <= most <= MAX_GAP_SIGNS:
            for name in split_tokens(token[0], self.style.separator):
                self.add(name)
            return
        divides = could_be_signs and self.style.separator == "hyphen"
        if divides and (most - least > _WIDEST_RANGE or self._is_hyphenated):
            raise NotationError(
                f"'[{token[0]}]' could be two signs or a length. Write [{least} {most}] or [{least}–{most}]", token[0]
            )
        self.add(gap_of(least, most, f"[{token[0]}]"))

    @cached_property
    def _is_hyphenated(self) -> bool:
        return is_hyphenated(self.text)

    def on_traces(self, token: Token) -> None:
        self._add_lost_signs(len(token[0]))

    def on_crosses(self, token: Token) -> None:
        self._add_lost_signs(token[0].count("+") or 1)

    def on_dots(self, token: Token) -> None:
        count = token[0].count(".")
        is_ellipsis = count == 3 or (count > 3 and " " in token[0])
        if is_ellipsis and self.style.notation != "phi":
            self.add(LOST_PASSAGE)
            return
        if count == 1 and not self.in_brackets:
            if self.last_name or (not self.style.by_letter and self.text[token.end() : token.end() + 1].isalnum()):
                raise self.unknown(token.start())
            if self.style.by_letter:
                self.assume(_LONE_DOT, ".")
        self._add_lost_signs(count)

    def on_dashes(self, token: Token) -> None:
        before, after = self.text[max(token.start() - 2, 0) : token.start()], self.text[token.end() : token.end() + 2]
        if self.dashes_divide and re.fullmatch(rf"\w [{DASHES}] \w", before + token[0] + after):
            return
        if self.style.by_letter and not self.in_brackets and (before[-1:].isalpha() or after[:1].isalpha()):
            self.assume(_DASH_RUN, token[0])
            if token[0] == "-" and not after:  # the word runs on into the next text
                return
        if self.in_brackets and self.style.notation in ("edcs", "edh") and token[0] in ("-", "--"):
            self._add_lost_signs(len(token[0]))
        else:
            self.add(LOST_PASSAGE)

    def on_number(self, token: Token) -> None:
        """Read digits in a text of letters, where they are never restored signs."""
        before, after = self.text[token.start() - 1 : token.start()], self.text[token.end() : token.end() + 1]
        if self.in_brackets and self.style.notation == "edcs" and set(token[0]) <= set(_EDCS_LOSSES):
            self.pieces += [piece for digit in token[0] for piece in _EDCS_LOSSES[digit]]
        elif self.in_brackets:
            raise NotationError(
                f"{token[0][:40]!r} in brackets could be a length, a lost line or a digit. Write [...], or [-3-] for "
                "three letters. In --notation edcs, 1 and 2 are letters, 3 is a passage and 6 a line",
                self.around(token.start()),
            )
        elif before.isalpha() or after.isalpha():
            raise NotationError(
                f"the number {token[0][:40]!r} stands in a word, outside any bracket. Mend it",
                self.around(token.start()),
            )
        else:
            self.assume(_NUMBERING, token[0])

    def on_query(self, token: Token) -> None:
        """Read `?` as the editor's doubt where it follows what it can doubt, and otherwise as a lost sign."""
        if self.last_name:
            raise self.unknown(token.start())
        innermost = next(reversed(self.open.values()), None)
        doubts_restoration = self.is_lost and innermost and len(self.pieces) > innermost.pieces_before
        doubts_word = self.style.notation in DIALECTS and self.text[token.start() - 1 : token.start()].strip(" /?")
        if self.style.by_letter and (doubts_restoration or doubts_word):
            self.on_doubt(token)
        else:
            self.add(LOST_SIGN)

    def on_doubt(self, token: Token) -> None:
        if not self.pieces or self.pieces[-1] is BREAK:
            self.add(LOST_SIGN)
        elif not self.is_lost:
            self.pieces[-1] = doubted(self.pieces[-1])

    # Signs

    def on_name(self, token: Token) -> None:
        if self.last_name and self.last_name.end() == token.start():
            parse_token(self.last_name[0] + token[0], OPEN)  # which says how native marks are written
        if self.last_name:
            raise _inside_sign(self.text[self.last_name.start() : token.end()])
        piece = self._sign(token[0].removesuffix("?"))
        if self.is_lost and isinstance(piece, Gap) and len(piece.choices) > 1:
            raise NotationError(f"{token[0][:40]!r} restores a choice of signs. Write one sign, or [.]", token[0])
        self.add(doubted(piece) if token[0].endswith("?") else piece)
        self.last_name = token

    def on_letters(self, token: Token) -> None:
        if unicodedata.category(token[0][0]).startswith("M"):
            raise self.unknown(token.start())
        for letter in characters(token[0]):
            self.add(letter if letter.isascii() else self._sign(letter))

    def on_native_letter(self, token: Token) -> None:
        self.add(self._sign(token[0]))

    def _sign(self, written: str) -> Piece:
        """Read a name or a native token, in which a dot below is doubt."""
        if written.isascii():
            return parse_token(written, OPEN)
        apart = unicodedata.normalize("NFD", written)
        piece = parse_token(unicodedata.normalize("NFC", apart.translate(_EDITORS_ACCENTS)), OPEN)
        if letter := re.search("[ḍḥḳḷṃṇṛṣṭẓ]", written, re.IGNORECASE):
            self.assume(_DOTTED, letter[0])
        return doubted(piece) if DOT_BELOW in apart else piece

    def on_symbol(self, token: Token) -> None:
        word = "_".join(re.findall(r"\w+", token[0])) or "symbol"
        self.add(doubted(f"(({word}))") if "?" in token[0] else f"(({word}))")

    def on_round(self, token: Token) -> None:
        """Pass over the expansion of an abbreviation. A word that stands alone in round brackets may be a symbol."""
        before = self.text[max(token.start() - 4, 0) : token.start()].rstrip("[]⟦⟧〚〛<>{}⸢⸣«»")
        after = self.text[token.end() : token.end() + 4].lstrip("[]⟦⟧〚〛<>{}⸢⸣«»")
        stands_alone = not before[-1:].strip(" \n/|") and not after[:1].isalpha()
        if stands_alone and self.style.notation in ("leiden", "edh") and re.search(r"\w", token[0]):
            self.on_symbol(token)
            if self.style.notation == "leiden":
                self.assume(_SYMBOL, token[0])

    # What is no sign

    def on_line(self, token: Token) -> None:
        around = self.text[max(token.start() - 1, 0) : token.end() + 1]
        if re.fullmatch(r"\d/\d", around) and not self.style.by_letter:
            if self.is_lost:
                raise NotationError(f"{around!r} in brackets is a choice of signs. Write one sign, or [.]", around)
            self.assume(_SLASH, f"{self.last_name[0] if self.last_name else ''}/{_digits_at(self.text, token.end())}")
        self.cuts.append(Cut(token.start(), token.end(), [(one.written, end) for end, one in self.open.items()]))
        self.last_name = None
        self.pieces.append(BREAK)

    def on_label(self, token: Token) -> None:
        """Read the number of a line, as in Linear B's `.2`."""
        if self.pieces and self.pieces[-1] is not BREAK:
            self.on_line(token)

    def on_blank(self, token: Token) -> None:
        self.last_name = None
        self.pieces.append(BLANK)

    def on_hyphen(self, token: Token) -> None:
        before, after = self.text[token.start() - 1 : token.start()], self.text[token.end() : token.end() + 1]
        if self.style.separator != "hyphen":
            raise _inside_sign(self.text[max(token.start() - 8, 0) : token.end() + 8])
        if not (before.strip() and after.strip()):
            parse_token(LOOSE_HYPHEN, OPEN)  # which refuses it
        self.last_name = None

    def on_punctuation(self, token: Token) -> None:
        self.assume(_PUNCTUATION, token[0])

    on_full_stop = on_punctuation

    def on_divider(self, token: Token) -> None:
        self.last_name = None

    on_remark = on_runs_on = on_divider


def is_hyphenated(text: str) -> bool:
    """Say whether hyphens join a text's signs and marks."""
    return bool(re.search(r"[^\s-]-[^\s-]", re.sub(r"\[[^\[\]]*+\]", "?", text)))


def _digits_at(text: str, position: int) -> str:
    return re.split(r"\D", text[position : position + 9])[0]


def _inside_sign(written: str) -> NotationError:
    return NotationError(
        f"in {written[:40]!r} a mark stands inside a sign. Give --separator hyphen or characters if those divide the "
        "signs, or --notation native if it is part of the sign's name",
        written,
    )
