"""Sign lists: which signs exist, and how each may be spelled."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

from indus_prob.errors import InputError, check_choice
from indus_prob.notes import Caution

OPEN = "open"
UNKNOWN = "<unk>"
Marks: TypeAlias = tuple[tuple[str, str], ...]
"""An edition's own marks, each with its meaning in native notation."""
_NUMBERED = re.compile(r"(msg|m|w|p)?(\d{1,9})(?:\.0+)?", re.IGNORECASE)


class Numbering(NamedTuple):
    """A published list of the Indus signs, numbered from 1."""

    size: int
    prefixes: tuple[str, ...]
    spelling: str
    """The format of a sign's standard spelling, which takes its number."""
    jar: str
    """The commonest sign, which usually ends a text."""


NUMBERINGS = {
    "mahadevan": Numbering(417, ("m", "msg"), "{}", "342"),
    "wells": Numbering(958, ("w",), "{:03}", "740"),
    "parpola": Numbering(396, ("p",), "P{:03}", "P324"),
}
SIGN_LISTS = (*NUMBERINGS, OPEN)


@dataclass(frozen=True)
class SignList:
    """The vocabulary of a corpus or a model. A sign's id is its place in `signs`, from 0, and is not its number.

    Args:
        name: `mahadevan`, `wells` or `parpola` for a published list, or `open` for one in which any token is a sign.
        signs: Each sign's standard spelling, in the order of the ids.
        separator: How the texts were divided into signs, so that a model reads new texts in the same way.
        marks: The marks that were declared for the texts, each with its meaning, which a model also keeps.

    Example:
        >>> import indus_prob as ip
        >>> signs = ip.parse_texts(["267 99 342"]).signs
        >>> signs, signs.ids["267"], signs.signs[266]
        (SignList('mahadevan', 417 signs), 266, '267')
    """

    name: str
    signs: tuple[str, ...]
    separator: str = field(default="hyphen", compare=False)
    marks: Marks = field(default=(), compare=False)

    def __len__(self) -> int:
        return len(self.signs)

    def __repr__(self) -> str:
        return f"SignList({self.name!r}, {len(self)} signs)"

    @cached_property
    def ids(self) -> dict[str, int]:
        """Map each sign to its id."""
        return {sign: index for index, sign in enumerate(self.signs)}

    def describe_size(self) -> str:
        """Say how many signs there are, for a message. The unknown sign surprises whoever counts them."""
        return f"{len(self):,} signs" + (
            f" (the corpus's, and {UNKNOWN} for all others)" if UNKNOWN in self.ids else ""
        )

    def with_unknown(self) -> "SignList":
        """Return the list that a model needs, in which an open list has gained the unknown sign."""
        if self.name != OPEN or UNKNOWN in self.ids:
            return self
        return replace(self, signs=(*self.signs, UNKNOWN))


@cache
def numbered_list(name: str) -> SignList:
    """Return the whole of a published list."""
    check_choice("sign list", name, NUMBERINGS)
    numbering = NUMBERINGS[name]
    return SignList(name, tuple(numbering.spelling.format(n) for n in range(1, numbering.size + 1)))


def sign_list(name: str, signs: Iterable[str], separator: str = "hyphen") -> SignList:
    """Return the published list of that name, or an open list of `signs`, with numbers first and in their order."""
    if name != OPEN:
        return numbered_list(name)
    ordered = sorted(set(signs), key=lambda sign: (len(sign) if sign.isdecimal() else 99, sign))
    return SignList(OPEN, tuple(ordered), separator)


def read_number(written: str) -> tuple[str, int] | None:
    """Return the prefix and the number of a spelling such as `MSg086`, or None if it is no sign number."""
    match = _NUMBERED.fullmatch(unicodedata.normalize("NFKC", written))
    return ((match[1] or "").lower(), int(match[2])) if match else None


def sign_number(written: str, name: str) -> int | None:
    """Return the number that a spelling has in the published list `name`, or None. Zero marks damage."""
    numbered = read_number(written)
    if numbered is None:
        return None
    prefix, number = numbered
    numbering = NUMBERINGS[name]
    return number if prefix in ("", *numbering.prefixes) and number <= numbering.size else None


def canonical(written: str, name: str) -> str:
    """Return the standard spelling of a sign in the list `name`, or refuse one that is not in it."""
    if name == OPEN:
        return written
    number = sign_number(written, name)
    if not number:
        raise InputError(
            f"{written[:40]!r} is not in the {name} sign list (1 to {NUMBERINGS[name].size}). Correct it, "
            "write ? for a lost sign or 59|65 for alternatives, or give a --model or --signs of another list"
        )
    return NUMBERINGS[name].spelling.format(number)


def infer_list(written: Mapping[str, int]) -> tuple[str, str]:
    """Return the sign list that tokens with these counts belong to, and a note that says why."""
    numbers = {token: numbered for token in written if (numbered := read_number(token))}
    total = sum(written.values())
    if numbers and len(numbers) == len(written):
        prefixes = {prefix for prefix, _ in numbers.values()} - {""}
        for name, numbering in NUMBERINGS.items():
            if prefixes and prefixes <= set(numbering.prefixes):
                return name, f"Sign list: {name}, inferred from the signs' prefix."
        if not prefixes:
            highest = max(number for _, number in numbers.values())
            if highest <= NUMBERINGS["mahadevan"].size:
                why = "every sign is a number up to 417; if these are not Mahadevan's, give --signs"
                return "mahadevan", f"Sign list: mahadevan, inferred because {why}."
            if highest <= NUMBERINGS["wells"].size and "740" in dict(Counter(written).most_common(3)):
                return "wells", "Sign list: wells, inferred from numbers above 417 and a frequent 740."
    for name in NUMBERINGS:
        strays = [token for token in written if sign_number(token, name) is None]
        if strays and sum(written[token] for token in strays) < total / 5:
            return OPEN, Caution(
                f"read with an open sign list, in which 0 is a sign like any other, because "
                f"{', '.join(repr(stray[:40]) for stray in strays[:3])} cannot be in the {name} list. "
                f"Give --signs {name} to find such mistakes, or --signs open to confirm."
            )
    return OPEN, "Sign list: open, inferred because the signs fit no published list."


def check_same_list(texts: str, model: str, name: str) -> None:
    """Refuse to mix sign lists, in which one number means different signs."""
    if texts != model:
        convert = "" if OPEN in (texts, model) else f"convert it with `indus-prob corpus --convert {model}`, or "
        raise InputError(
            f"{name} is in the {texts} sign list, and the model in the {model} list. "
            f"Either {convert}use a model trained with --signs {texts}, or read it with --signs {model}."
        )
