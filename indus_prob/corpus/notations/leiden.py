"""Reading the Leiden conventions. Our own marks may stand among them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from indus_prob.corpus.gaps import BLANK, BREAK, LOST_PASSAGE, LOST_SIGN, Gap, Piece
from indus_prob.corpus.notations.native import gap_of, parse_token
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import NUMBERINGS, OPEN, read_number
from indus_prob.corpus.tokens import DASHES, normalised, tokenize
from indus_prob.errors import InputError
from indus_prob.limits import MAX_GAP_SIGNS
from indus_prob.notes import Caution

NOTE = (
    "Read in Leiden notation: what an editor has put in square, round or angle brackets is lost, and is not trained "
    "on. --notation names another."
)
DOT_BELOW = "\u0323"
_WIDEST_RANGE = 10
_TAGS = 0xE0000
"""While a text is read, an escaped character hides as its twin in Unicode's block of tags, where no mark matches it."""
_UNTAGGED = {_TAGS + code: code for code in range(128)}
_ABOUT = r"(?:(?:circa|ca?)\.? *|±|\+/-|~)"
_LENGTH = re.compile(
    rf"[ .{DASHES}]*?(?:({_ABOUT}) *(\d{{1,3}})|{_ABOUT}? *(\d{{1,2}})[{DASHES}](\d{{1,2}}))[ .{DASHES}]*"
)
_CLEAR = re.compile(
    rf"(?<!\\)\[(?:[ .…{DASHES}]+\??|[.{DASHES}] ?\d\d? ?[.{DASHES}]|[ {DASHES}]*{_ABOUT} *\d[\d {DASHES}]*"
    rf"|\d\d?[{DASHES}]\d\d?)\]|⸢|⟦"
)
_EDGE = re.compile(r"^\s*\][^\[\]]|[^\[\]\\]\[\s*$")
_AMONG_NUMBERS = re.compile(
    r"[\[\]/]|\d ?\(?\?\)?(?<! \?)|\(\d+\)|<\d+>|(?<!\?)\{\d+\}|\(sic\)|(?<!\w)(?:x|vacat)(?!\w)"
    r"|(?<![^\s,-])\++(?![^\s,-])"
)
_SPAN = re.compile(
    r"\?\{[\d, ]*\}|(?P<remark>\((?:sic!?|!)\))|(?P<doubt> ?\(\?\))|(?P<erased>\[\[.*?\]\]|⟦.*?⟧|\{.*?\})|"
    r"(?P<restored>\[(?!\s*[/|\n]+\s*\])[^\[\]]*\])"
    r"|(?P<added>\([^()]*\)|<[^<>]*>|⟨.*?⟩)|(?P<worn>⸢.*?⸣)|(?P<line>/+|(?<!\S)\|+(?!\S)|\n|(?<!\w)vac(?:at|\.))"
    r"|(?P<stray>[\[\]⸢⸣⟦⟧⟨⟩])"
)
_PASSAGE = re.compile(rf"(?:\. ?){{2,}}\.|…|[{DASHES}](?: ?[{DASHES}])+|(?<![^\s,])[{DASHES}](?![^\s,])")


def is_clear(texts: Sequence[str], separator: str, signs: str | None = None) -> bool:
    """Say whether some text has a mark that can hardly be anything else. Among sign numbers, more marks are so."""
    lines = unicodedata.normalize("NFD", "\n".join(texts))
    if _CLEAR.search(lines) or re.search(f"[^A-Za-z\u0300-\u036f]{DOT_BELOW}", lines):
        return True
    if separator == "characters":
        return False
    if any(map(_EDGE.search, texts)):
        return True
    words = set(re.findall(r"\w+", lines)) - {"x", "c", "ca", "circa", "sic", "vac", "vacat"}
    numbered = signs in NUMBERINGS or (bool(words) and all(map(read_number, words)))
    return numbered and any(map(_AMONG_NUMBERS.search, texts))


def ambiguity_cautions(texts: Sequence[str]) -> Iterator[Caution]:
    """Warn of marks that editors also use for something else."""
    lines = unicodedata.normalize("NFC", "\n".join(texts))
    if slashes := re.findall(r"\d+/\d+", lines):
        yield Caution(
            f"a slash with no spaces, as in {slashes[0]}, was read as a line break: {len(slashes):,}. For a choice of "
            f"signs write {slashes[0].replace('/', '|')}."
        )
    if letters := re.findall("[ḍḥḳḷṃṇṛṣṭẓ]", lines, re.IGNORECASE):
        yield Caution(
            f"letters such as {letters[0]} were read as doubtful: {len(letters):,}. If the dot is part of the letter, "
            "write the damage as ? and ..., and give --notation native."
        )


def outline(text: str) -> str:
    """Reduce a text to what shows how its signs are divided: its lines, with `?` for each gap and no other mark.

    It finds the marks with the patterns that `read` uses, so that their own spaces and hyphens are never evidence.
    """
    bare = unicodedata.normalize("NFD", normalised(text)).replace(DOT_BELOW, "")
    bare = re.sub(" *\0", "", _SPAN.sub(_outline_of_mark, bare))
    bare = re.sub(r"(?<![^\s,-])\++(?![^\s,-])", "?", _PASSAGE.sub("?", bare))
    return "\n".join(line.strip(" ,") for line in bare.split("\n"))


def _outline_of_mark(span: re.Match[str]) -> str:
    if span.lastgroup == "line":
        return "\n"
    if span.lastgroup in ("remark", "doubt", "stray"):
        return "\0"  # it goes, with the spaces before it
    hyphenated_word = re.search(r"\w+(?:-\w+)+", _CLEAR.sub("", span[0]))
    return hyphenated_word[0] if hyphenated_word else "?"


def read(text: str, style: Style) -> list[Piece]:
    """Read a text into pieces. A bracket that opens or closes a line, with no partner, is a broken edge."""
    hidden = re.sub(r"\\([!-~])", lambda escaped: chr(_TAGS + ord(escaped[1])), normalised(text).strip())
    return list(map(_revealed, _read(hidden, style)))


def _revealed(piece: Piece) -> Piece:
    if isinstance(piece, Gap):
        choices = tuple(choice.translate(_UNTAGGED) for choice in piece.choices)
        return replace(piece, choices=choices, supplied=piece.supplied.translate(_UNTAGGED))
    return piece.translate(_UNTAGGED) if isinstance(piece, str) else piece


def _read(text: str, style: Style) -> list[Piece]:
    position = 0
    pieces: list[Piece] = []
    for span in _SPAN.finditer(text):
        if span.lastgroup is None:
            continue
        before, after = text[: span.start()], text[span.end() :]
        pieces += _plain(text[position : span.start()], style, after_mark=position > 0, before_mark=True)
        position = span.end()
        expanded = span[0][0] == "(" and style.separator == "characters" and before[-1:].isalpha()
        if span.lastgroup == "remark" or (expanded and span.lastgroup == "added"):
            continue
        if span.lastgroup == "doubt":
            pieces.append(_doubted(pieces.pop() if pieces else LOST_SIGN))
        elif span.lastgroup == "line":
            pieces.append(BLANK if span[0].startswith("vac") else BREAK)
        elif span.lastgroup == "stray":
            pieces.append(_broken_edge(span[0], before, after, style))
        else:
            _check_between_signs(span[0], before, after, style)
            _check_clear(span[0], is_hyphenated(f"{before}?{after}"), style)
            pieces += _bracketed(span.lastgroup, span[0], style)
    return [*pieces, *_plain(text[position:], style, after_mark=position > 0, before_mark=False)]


def _broken_edge(bracket: str, before: str, after: str, style: Style) -> Gap:
    if bracket == "]" and re.search(r"(^|[/|\n])\s*$", before):
        return style.broken_edge
    if bracket == "[" and re.match(r"\s*($|[/|\n])", after):
        return style.broken_edge
    raise InputError(f"the bracket {bracket} has no partner. Add one, or if it is part of a sign give --notation none")


def _check_between_signs(span: str, before: str, after: str, style: Style) -> None:
    inside = span.strip("[]")
    if style.separator == "characters" or (span[0] == "[" and _CLEAR.fullmatch(span) and not re.search(r"\d", inside)):
        return
    joining = r"\w" if style.separator == "hyphen" else r"\w-"
    if re.search(f"[{joining}]$", before) or re.match(f"[{joining}]", after):
        raise InputError(
            f"{span[:40]!r} stands inside a sign. Give --separator hyphen or characters if those divide the signs, "
            "or --notation native if it is part of the sign's name"
        )


def is_hyphenated(text: str) -> bool:
    """Say whether hyphens join a text's signs and marks."""
    return bool(re.search(r"[\w?)}]-[\w?*({]", re.sub(r"\[[^\[\]]*\]", "?", text)))


def _check_clear(span: str, hyphenated: bool, style: Style) -> None:
    if (pair := re.fullmatch(r"\[(\d\d?)-(\d\d?)\]", span)) and style.separator == "hyphen":
        low, high = int(pair[1]), int(pair[2])
        if low <= high <= MAX_GAP_SIGNS and (hyphenated or high - low > _WIDEST_RANGE):
            raise InputError(f"{span!r} could be two signs or a length. Write [{low} {high}] or [{low}–{high}]")
    if re.fullmatch(r"\[\d+\]", span) and style.separator == "characters":
        raise InputError(f"{span!r} could be a length, a lost line or a digit. Write [...], or [-3-] for three signs")
    if re.search(r"\d/\d", span) or (span[0] == "<" and "=" in span):
        raise InputError(f"{span[:40]!r} holds a choice of signs. Write one sign, or [.]")


def _bracketed(kind: str, span: str, style: Style) -> list[Piece]:
    inside = span[2:-2] if span.startswith("[[") else span[1:-1]
    if kind == "erased":  # it stood on the object all the same
        return _read(inside, style)
    if kind == "worn":
        return list(map(_doubted, _read(inside, style)))
    if not inside.strip() or (re.fullmatch(r"\.+", inside) and len(inside) == 3):
        return [LOST_PASSAGE]
    if re.fullmatch(r"\.+|\. \.", inside):
        return [LOST_SIGN] * inside.count(".")
    if re.fullmatch(rf"[ .…{DASHES}]{{2,}}\?[ .{DASHES}]*", inside):
        return [style.broken_edge]
    if count := re.fullmatch(rf"(?:[.{DASHES}] ?)+(\d{{1,3}})(?: ?[.{DASHES}])+", inside):
        return [gap_of(int(count[1]), int(count[1]), span)]
    if length := _LENGTH.fullmatch(inside):
        if length[1]:
            return [gap_of(max(int(length[2]) - 1, 1), int(length[2]) + 1, span)]
        if int(length[3]) <= int(length[4]) <= MAX_GAP_SIGNS:
            return [gap_of(int(length[3]), int(length[4]), span)]
    return [_restored(piece, span) for piece in _read(_PASSAGE.sub(" ... ", inside), style)]


def _restored(piece: Piece, span: str) -> Piece:
    if isinstance(piece, Gap) and len(piece.choices) > 1:
        raise InputError(f"{span[:40]!r} restores a choice of signs. Write one sign, or [.]")
    if isinstance(piece, Gap) and piece.doubtful:
        return Gap(supplied=piece.named)
    if isinstance(piece, str):
        return LOST_SIGN if piece == "." else Gap(supplied=piece)
    return piece


def _doubted(piece: Piece) -> Piece:
    return Gap(choices=(piece,), doubtful=True) if isinstance(piece, str) else piece


def _plain(text: str, style: Style, after_mark: bool, before_mark: bool) -> Iterator[Piece]:
    """Read the text between two marks. A hyphen beside a mark only joins it to a sign."""
    if style.separator == "hyphen":
        if re.search(r"\w", text) and not re.search(r"\w[\s,]+\w", text):
            text = re.sub(rf"(?<=\w) [{DASHES}] (?=\w)", "-", text)
        text = re.sub(rf"^[{DASHES}](?![{DASHES}])", "", text) if after_mark else text
        text = re.sub(rf"(?<![\s{DASHES}])[{DASHES}]$", "", text) if before_mark else text
    if style.separator == "characters":  # a word that runs on into the next line
        text = re.sub(r"(?<=\w)-\s*$", "", text)
    text = re.sub(r"\.{4,}", lambda dots: " ?" * len(dots[0]) + " ", text)
    text = _PASSAGE.sub(" ... ", text)
    if style.separator == "characters":
        text = re.sub(f"[{DASHES}]", "...", text).replace("+", "?")
    tokens = tokenize([text], style.separator)
    for token in (tokens.spellings[code] for code in tokens.codes):
        yield from _token(token, style)


def _token(token: str, style: Style) -> list[Piece]:
    if re.fullmatch(r"x\??|\++", token) and style.separator != "characters":
        return [LOST_SIGN] * len(token.removesuffix("?"))
    apart = unicodedata.normalize("NFD", token)
    bare = unicodedata.normalize("NFC", re.sub(r"(?<=[^?])\?$", "", apart.replace(DOT_BELOW, "")))
    return [parse_token(token, OPEN) if bare == token else _doubted(parse_token(bare, OPEN))]
