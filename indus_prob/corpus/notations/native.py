"""The native notation: `?`, `?{0,3}`, `...`, `*342`, `59|65`, and `?=48` for an editor's restoration.

It is read a token at a time, and what any other notation has read is spelt in its tokens.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from indus_prob.corpus.gaps import BREAK, LOST_PASSAGE, LOST_SIGN, Gap, LineBreak, Piece, escape
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import OPEN, canonical, sign_number
from indus_prob.corpus.tokens import EMPTY_FIELD, LONE_BAR, LONE_DASH, LOOSE_HYPHEN, split_tokens
from indus_prob.errors import InputError
from indus_prob.limits import MAX_GAP_SIGNS

EMPTY_TEXT = "?{0}"
"""A whole text with no sign, such as a blank tablet. An empty cell would be taken for a mistake."""
_STRAYS = {
    LOOSE_HYPHEN: "a hyphen has no sign on one side. Write ? or ... if something is lost there, or take it out",
    LONE_DASH: "a dash stands alone among the signs. Write ? or ... if something is lost there, or give "
    "--notation leiden",
    LONE_BAR: "' | ' could be a line break or a choice of signs. Give --notation leiden for a line break, or write "
    "59|65 with no spaces",
    EMPTY_FIELD: "a field between two signs is empty. Write ? if a sign is lost there, or close the space",
}
_RANGE = re.compile(r"\?\{(\d{1,9})(?:,(\d{1,9}))?\}")
_BAR = re.compile(r"((?:\\.|[^\\|])*)(\||$)")
_NAME = re.compile(r"(?:\\.|[^\\|?*])(?:\\.|[^\\|?])*")


def read(text: str, style: Style) -> list[Piece]:
    """Read one text. A corpus is read in bulk, by `tokenize` and `parse_token`."""
    pieces: list[Piece] = []
    for line in text.split("\n"):
        pieces += [BREAK, *(parse_token(token, OPEN) for token in split_tokens(line, style.separator))]
    return pieces[1:]


def write(pieces: Iterable[Piece]) -> str:
    """Write a text with spaces between its tokens."""
    return " ".join(map(spelt, pieces)).replace(" \n ", "\n")


def spelt(piece: Piece) -> str:
    """Return the token for a piece."""
    if isinstance(piece, LineBreak):
        return "\n"
    if isinstance(piece, str):
        return escape(piece)
    return f"?={escape(piece.supplied)}" if piece.supplied else str(piece)


@lru_cache(2**14)  # the batches of a stream have much the same tokens
def parse_token(token: str, signs: str) -> str | Gap:
    """Return the sign, in its standard spelling, or the gap that `token` stands for in the list `signs`."""
    if token == "?":
        return LOST_SIGN
    if token in ("...", "…"):
        return LOST_PASSAGE
    if token in _STRAYS:
        raise InputError(_STRAYS[token])
    if token.startswith("?="):
        return Gap(supplied=_parse_sign(token[2:], token, signs))
    if token.startswith("?"):
        return _parse_range(token)
    if signs != OPEN and sign_number(token, signs) == 0:
        return LOST_SIGN if signs == "wells" else LOST_PASSAGE
    if token.startswith("*"):
        return Gap(choices=(_parse_sign(token[1:], token, signs),), doubtful=True)
    choices = tuple(dict.fromkeys(_parse_sign(part, token, signs) for part in _alternatives(token)))
    return choices[0] if len(choices) == 1 else Gap(choices=choices)


def written_signs(token: str) -> list[str]:
    """Return the names in a token, before any sign list is known."""
    if token.startswith("?="):
        return [token[2:]]
    if token.startswith("?") or token in ("...", "…"):
        return []
    return [part for part in _alternatives(token.removeprefix("*")) if part]


def without_ranges(text: str) -> str:
    """Replace each `?{0,3}` with `?`, so that its comma is not taken for a separator."""
    return re.sub(r"\?\{[\d, ]*\}", "?", text) if "{" in text else text


def _alternatives(token: str) -> list[str]:
    """Split a token at each bar that is not escaped."""
    parts = []
    position = 0
    while "|" in token and (match := _BAR.match(token, position)):
        parts.append(match[1])
        if not match[2]:
            return parts
        position = match.end()
    return [token]


def _parse_sign(name: str, token: str, signs: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"cannot read {token[:40]!r}. Write *342 for a doubtful sign and 59|65 for alternatives, "
            "and put a backslash before a ?, * or | that is part of a sign's name, or give --notation none"
        )
    return canonical(re.sub(r"\\(.)", r"\1", name), signs)


def _parse_range(token: str) -> Gap:
    match = _RANGE.fullmatch(token)
    if not match:
        raise InputError(f"cannot read the gap {token[:40]!r}. Write ?, ?{{0,3}} or ... with a space on each side")
    return gap_of(int(match[1]), int(match[2] or match[1]), token)


def gap_of(low: int, high: int, token: str) -> Gap:
    """Make a gap of `low` to `high` signs, or refuse it by the `token` that it was written as."""
    if low > high or high == 0:
        raise InputError(f"the gap {token} can hold no sign. Write its least length first, as in ?{{0,3}}")
    if high > MAX_GAP_SIGNS:
        raise InputError(f"the gap {token} is longer than the limit of {MAX_GAP_SIGNS} signs. Shorten it")
    return Gap(low, high)
