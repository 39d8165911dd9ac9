"""The notation for damage: what one written token means."""

import re
from dataclasses import dataclass

from indus_prob.corpus.signs import OPEN, canonical, sign_number
from indus_prob.errors import InputError
from indus_prob.limits import MAX_GAP_SIGNS

DEFAULT_MAX_GAP = 5
DEFAULT_DOUBT_WEIGHT = 0.5
LOOSE_HYPHEN = "?hyphen"
"""What the tokeniser makes of a hyphen that joins nothing, which often marks damage."""

_RANGE = re.compile(r"\?\{(\d{1,9})(?:,(\d{1,9}))?\}")
_BAR = re.compile(r"((?:\\.|[^\\|])*)(\||$)")
_NAME = re.compile(r"(?:\\.|[^\\|?*])(?:\\.|[^\\|?])*")
_SPECIAL = re.compile(r"[\\|?,]|^[*#…]|^\.(?=\.\.)|^-|-$")


@dataclass(frozen=True)
class Gap:
    """A place in a text where the reading is not certain."""

    min_length: int = 1
    max_length: int | None = 1
    """None for a lost passage, whose greatest length the user chooses when restoring."""
    choices: tuple[str, ...] = ()
    """The signs that were written: alternatives, or the one doubtful sign."""
    doubtful: bool = False
    supplied: str = ""
    """The sign that an editor has restored in the place of one that is lost. No model is told of it."""

    @property
    def named(self) -> str:
        """The one sign that is doubtful or supplied, if there is one."""
        return self.choices[0] if self.doubtful else self.supplied

    def __str__(self) -> str:
        if self.doubtful:
            return f"*{escape(self.choices[0])}"
        if self.choices:
            return "|".join(map(escape, self.choices))
        if self.max_length is None:
            return "..."
        return "?" if self == LOST_SIGN else f"?{{{self.min_length},{self.max_length}}}"


LOST_SIGN = Gap()
LOST_PASSAGE = Gap(1, None)


def escape(sign: str) -> str:
    """Write a sign's name so that it is not taken for notation."""
    return _SPECIAL.sub(r"\\\g<0>", sign)


def parse_token(token: str, signs: str) -> str | Gap:
    """The sign, in its standard spelling, or the gap that `token` stands for in the list `signs`."""
    if token == "?":
        return LOST_SIGN
    if token in ("...", "…"):
        return LOST_PASSAGE
    if token == LOOSE_HYPHEN:
        raise InputError("a hyphen has no sign on one side. Write ? or ... if something is lost there, or take it out")
    if token.startswith("?"):
        return _parse_range(token)
    if signs != OPEN and sign_number(token, signs) == 0:
        return LOST_SIGN if signs == "wells" else LOST_PASSAGE
    if token.startswith("*"):
        return Gap(choices=(_parse_sign(token[1:], token, signs),), doubtful=True)
    choices = tuple(dict.fromkeys(_parse_sign(part, token, signs) for part in _alternatives(token)))
    return choices[0] if len(choices) == 1 else Gap(choices=choices)


def written_signs(token: str) -> list[str]:
    """The names in a token, before any sign list is known."""
    if token.startswith("?") or token in ("...", "…"):
        return []
    return [part for part in _alternatives(token.removeprefix("*")) if part]


def without_ranges(text: str) -> str:
    """A text with each `?{0,3}` as `?`, so that its comma is not taken for a separator."""
    return re.sub(r"\?\{[\d, ]*\}", "?", text) if "{" in text else text


def _alternatives(token: str) -> list[str]:
    parts, position = [], 0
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
            "and put a backslash before a ?, * or | that is part of a sign's name"
        )
    return canonical(re.sub(r"\\(.)", r"\1", name), signs)


def _parse_range(token: str) -> Gap:
    match = _RANGE.fullmatch(token)
    if not match:
        raise InputError(f"cannot read the gap {token[:40]!r}. Write ?, ?{{0,3}} or ... with a space on each side")
    low, high = int(match[1]), int(match[2] or match[1])
    if low > high or high == 0:
        raise InputError(f"the gap {token} can hold no sign. Write its least length first, as in ?{{0,3}}")
    if high > MAX_GAP_SIGNS:
        raise InputError(f"the gap {token} is longer than the limit of {MAX_GAP_SIGNS} signs. Shorten it")
    return Gap(low, high)
