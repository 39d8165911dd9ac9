"""Hints that a corpus has been misread, although every row could be parsed."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indus_prob.arrays import Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN
from indus_prob.corpus.notations.marks import flag
from indus_prob.corpus.signs import NUMBERINGS, OPEN, UNKNOWN
from indus_prob.corpus.tokens import DASHES, SYMBOL
from indus_prob.notes import Caution

_SHOWN = 4
_AS_LEIDEN = "give --notation leiden"


class _Suspect(NamedTuple):
    """A kind of token that is probably no sign."""

    what: str
    pattern: str
    meaning: str | None
    """What the match probably means, as `--mark` takes it. None if no one mark can say so."""
    remedy: str = ""
    """What to do other than declaring it."""


_SUSPECTS = (
    _Suspect("square brackets", r"[\[\]⸢⸣⸤⸥⌈⌉⌊⌋⟦⟧〚〛⌜⌝]", None, _AS_LEIDEN),
    _Suspect("other brackets", r"[<>⟨⟩\u3008\u3009{}]|^\(|^[^(]*\)", None, _AS_LEIDEN),
    _Suspect("dashes", rf"^[{DASHES}_]+$|[{DASHES}]{{2,}}", "...", _AS_LEIDEN),
    _Suspect("dots", r"\.{2,}|…|^\.$", "..."),
    _Suspect("marks such as x or +", r"^(?:[xX]|x+|\++)$", "?", _AS_LEIDEN),
    _Suspect("slashes and other marks of lines", r"^(?:/+|\|+)$|\w/\w|^\+\d|\d\+$", None, _AS_LEIDEN),
    _Suspect("labels", r"^[@&$%]\w|^=[A-Z]+[\d(]|^\w{0,3}\d\S{0,4}[.:]$", None, "put them in a column of their own"),
    _Suspect("zeros", r"^0{2,}[!?]?$", "?"),
    _Suspect("editorial marks", r"[#!*°†‡]$|^[!†‡#]", "", "give --notation atf"),
    _Suspect(
        "words for a loss",
        r"(?i)^\W*(?:vac|vacat|lacuna|illegible|unknown|unclear|missing|broken|damaged|lost|n/a|nan|null)\W*$",
        "...",
    ),
    _Suspect("dots below", "\u0323", None, _AS_LEIDEN),
    _Suspect("Unicode's marks of loss", "[\ufffd\u2588\u2591-\u2593■□▯▨◌◦〓⸮\U0001076b\U00013441-\U00013455]", "?"),
)


def reading_notes(corpus: Corpus, direction: str | None) -> Iterator[str]:
    """Yield notes on the direction, on letter case and on repeated ids. `direction` is None if nobody said."""
    if direction == "reversed":
        yield "Each text was turned round, as --direction reversed asks."
    elif direction is None:
        yield from _direction_cautions(corpus)
    if corpus.signs.name == OPEN:
        folded = Counter(sign.casefold() for sign in corpus.signs.signs)
        if twins := [sign for sign in corpus.signs.signs if folded[sign.casefold()] > 1]:
            pair = [sign for sign in twins if sign.casefold() == twins[0].casefold()]
            yield f"Signs that differ only in letter case, such as {pair[0]} and {pair[1]}, are kept apart."
    if corpus.labels is not None and corpus.labels.dtype == object and _has_repeats(corpus.labels):
        label = Counter(corpus.ids).most_common(1)[0][0]
        yield Caution(f"some ids, such as {label!r}, stand more than once. Each row is a text of its own.")


def _has_repeats(labels: NDArray[np.object_]) -> bool:
    """Say whether two labels are equal. Sorting their hashes is several times as fast as making a large set."""
    hashes = np.sort(np.fromiter(map(hash, labels), np.int64, len(labels)))
    return bool((hashes[1:] == hashes[:-1]).any()) and len(set(labels)) < len(labels)


def mark_cautions(corpus: Corpus) -> Iterator[Caution]:
    """Warn of what an open list has taken for signs and is probably something else, with the flag to give."""
    if corpus.signs.name != OPEN:
        return
    counts = corpus.sign_counts()
    commonest_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    names = [unicodedata.normalize("NFD", sign) for sign in corpus.signs.signs]
    by_character = corpus.signs.separator == "characters"
    never_marks = re.compile(f"{UNKNOWN}|{SYMBOL}" + (r"|[^\W_\u1e00-\u1eff]" if by_character else ""))
    candidates = [sign for sign in commonest_first.tolist() if not never_marks.fullmatch(corpus.signs.signs[sign])]
    for suspect in _SUSPECTS:
        search = re.compile(suspect.pattern).search
        if found := {sign: match[0] for sign in candidates if (match := search(names[sign]))}:
            shown = list(found)[:_SHOWN]
            examples = ", ".join(f"{corpus.signs.signs[sign][:20]!r} ({counts[sign]:,})" for sign in shown)
            more = f" and {len(found) - _SHOWN:,} more" if len(found) > _SHOWN else ""
            yield Caution(
                f"{suspect.what} were read as signs, or as part of them: {examples}{more}. If they are marks, "
                f"{_remedies(suspect, [found[sign] for sign in shown])}. If they are signs, give --notation native "
                "or none."
            )
    yield from _native_mark_cautions(corpus, counts)


def _remedies(suspect: _Suspect, marks: list[str]) -> str:
    if suspect.meaning is None:
        return suspect.remedy
    declarations = " ".join(flag(mark, suspect.meaning) for mark in dict.fromkeys(marks))
    return (
        f"declare them with {declarations} or {suspect.remedy}"
        if suspect.remedy
        else f"give {declarations} or the like"
    )


def _native_mark_cautions(corpus: Corpus, counts: Ints) -> Iterator[Caution]:
    """Warn of a star or a question mark that was read as damage, and may belong to the script."""
    by_character = corpus.signs.separator == "characters"
    starred = [gap.choices[0] for gap in corpus.gaps if gap.doubtful and gap.choices[0][0].isdecimal()]
    lettered = not by_character and any(sign.isalpha() for sign in corpus.signs.signs)
    if any(lettered or not counts[corpus.signs.ids[sign]] for sign in starred if sign.isdecimal()):
        yield Caution(
            "a number that is written with a star was read as a doubtful sign. If the star is "
            "part of its name, as in Linear A's *301, write \\*301."
        )
    if by_character and LOST_SIGN in corpus.gaps:
        lost = corpus.codes == ~corpus.gaps.index(LOST_SIGN)
        last_tokens = corpus.offsets[1:][corpus.lengths > 0] - 1
        ending = int(lost[last_tokens].sum())
        if ending > lost.sum() / 2:
            yield Caution(
                f"? was read as a lost sign, and ends {ending:,} texts. If it is a question mark give --notation none, "
                "or --notation native to confirm."
            )


def _direction_cautions(corpus: Corpus) -> Iterator[str]:
    """Warn if the jar sign begins the texts, or if it cannot tell and a column speaks of direction."""
    if numbering := NUMBERINGS.get(corpus.signs.name):
        jar = corpus.signs.ids[numbering.jar]
        long = corpus.lengths > 1
        begins = int((corpus.codes[corpus.offsets[:-1][long]] == jar).sum())
        ends = int((corpus.codes[corpus.offsets[1:][long] - 1] == jar).sum())
        if begins >= 3 and begins > 2 * ends:
            yield Caution(
                f"the texts look reversed. Sign {numbering.jar} usually ends a text, but here it "
                f"begins {begins:,} and ends {ends:,}. Give --direction reversed to turn them round, "
                "or --direction reading to confirm."
            )
        if begins + ends >= 3:
            return
    for column in ("direction", "dir", "reading_direction"):
        if column in corpus.metadata:
            yield Caution(
                f"the column {column!r} does not say how the signs were typed in, so they were taken "
                "to be in reading order. Give --direction reading or --direction reversed."
            )
