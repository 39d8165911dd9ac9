"""From written texts to a corpus."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from indus_prob.arrays import offsets_of
from indus_prob.corpus import notations
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.doubts import doubt_marks
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, Gap, LineBreak, escape
from indus_prob.corpus.notations import leiden, native
from indus_prob.corpus.notations.native import parse_token, without_ranges, written_signs
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import OPEN, SIGN_LISTS, check_same_list, infer_list, read_number, sign_list, sign_number
from indus_prob.corpus.tokens import SEPARATORS, Tokens, tokenize
from indus_prob.errors import CorpusWarning, InputError, check_choice
from indus_prob.limits import MAX_TEXT_SIGNS
from indus_prob.notes import cautions

_SAMPLE_TEXTS = 2_000
_QUOTED = 60
_NO_TEXT = 'Each text must be a string of signs, such as "267 99 ? 342", or a list of them.'


class Fault(NamedTuple):
    """Why a text cannot be read, and the token at fault, if it is known."""

    message: str
    token: str = ""

    def quote(self, text: str) -> str:
        """The part of the text that holds the token."""
        found = re.search(rf"(?<![^\s,-]){re.escape(self.token)}(?![^\s,-])", text) if self.token else None
        place = found.start() if found else max(text.find(self.token), 0)
        first = 0 if place < _QUOTED - 10 else place - _QUOTED // 2
        return repr(("…" if first else "") + text[first : first + _QUOTED])


class Parsed(NamedTuple):
    """A corpus in the order written, in which each text that could not be read is empty, and why, by index."""

    corpus: Corpus
    errors: dict[int, Fault]
    style: Style
    lines: dict[int, int]
    """How many lines each text has, if it has several."""


def parse_texts(
    texts: Sequence[str | Sequence[str]], signs: str | None = None, separator: str = "auto", notation: str | None = None
) -> Corpus:
    """Read strings, or lists of tokens. The sign list and the notation are inferred unless they are named."""
    corpus = parse_strictly(texts, signs, separator, notation)
    doubts = [] if notation or not all(isinstance(text, str) for text in texts[:1]) else list(doubt_marks(corpus))
    for doubt in [*doubts, *cautions(corpus.notes)]:
        warnings.warn(doubt.text, CorpusWarning, stacklevel=2)
    return corpus.noted(*doubts)


def parse_strictly(
    texts: Sequence[Any], signs: str | None, separator: str, notation: str | None, max_gap: int = DEFAULT_MAX_GAP
) -> Corpus:
    """As `parse_texts`, without a look at what the signs are."""
    if len(texts) and not isinstance(texts[0], str):
        texts, separator, notation = [_joined(text, notation) for text in texts], "space", "native"
    corpus, errors, style, _ = parse_leniently(texts, signs, separator, notation, max_gap)
    if errors:
        fault = errors[index := min(errors)]
        raise InputError(f"Text {index + 1} ({fault.quote(texts[index])}): {fault.message}.")
    return corpus.flipped() if style.backwards else corpus


def _joined(tokens: object, notation: str | None) -> str:
    """A list of tokens as a text. None is a lost sign, and a token that is no whole mark is a sign."""
    if isinstance(tokens, str | bytes) or not isinstance(tokens, Iterable):
        raise InputError(_NO_TEXT)
    spelt = []
    for token in tokens:
        if token is not None and (not isinstance(token, str | Integral) or not str(token).strip()):
            raise InputError(f'{token!r} is not a sign. In a list of tokens, write "?" or None for a lost one.')
        name = "?" if token is None else "_".join(str(token).split())
        spelt.append(name if token is None or (notation != "none" and _is_mark(name)) else escape(name))
    return " ".join(spelt)


def _is_mark(token: str) -> bool:
    with suppress(InputError):
        return isinstance(parse_token(token, OPEN), Gap)
    return False


def parse_leniently(
    texts: Sequence[str],
    signs: str | None = None,
    separator: str = "auto",
    notation: str | None = None,
    max_gap: int = DEFAULT_MAX_GAP,
) -> Parsed:
    """Read what can be read, and say what is wrong with the rest."""
    check_choice("separator", separator, SEPARATORS)
    try:
        notation = notation or notations.recognise(texts, separator, signs)
        check_choice("notation", notation, notations.NOTATIONS)
        notes = [notations.NOTES[notation]] if notation in notations.NOTES else []
        if notation == "leiden":
            notes += leiden.doubts(texts)
        if separator == "auto":
            separator = _separator(texts, signs, notation)
            if separator == "comma":
                notes.append("Hyphens are read as part of signs' names; --separator hyphen splits at them.")
        style = Style(notation, separator, notation == "icit", max_gap)
        texts, faults, lines = _rewritten(texts, style)
        tokens = tokenize(texts, separator if notation == "native" else "space")
    except TypeError as error:
        raise InputError(_NO_TEXT) from error
    if notation == "icit" and signs != OPEN:
        check_same_list("wells", signs or "wells", "A text in ICIT's notation")
        signs = "wells"
    if signs is None:
        unnumbered = separator == "characters" or notation == "atf"
        signs, why = (OPEN, "Sign list: open.") if unnumbered else _infer_list(tokens)
        if notation == "none" and signs != OPEN and any(sign_number(token, signs) == 0 for token in tokens.spellings):
            signs, why = OPEN, "Sign list: open, since 0 is a sign."
        notes.append(why)
    check_choice("sign list", signs, SIGN_LISTS)
    corpus, errors = _interpret(tokens, signs, separator)
    return Parsed(corpus.noted(*notes), errors | faults, style, lines)


def _rewritten(texts: Sequence[str], style: Style) -> tuple[Sequence[str], dict[int, Fault], dict[int, int]]:
    """The texts in our own notation, the faults of those that cannot be, and the counts of lines."""
    if style.notation == "native":
        broken = enumerate(texts) if "\n" in "".join(texts) else ()
        return texts, {}, {index: text.strip().count("\n") + 1 for index, text in broken if "\n" in text.strip()}
    rewritten, faults, lines = [], {}, {}
    for index, text in enumerate(texts):
        try:
            pieces = notations.read(text, style) if text else []
        except InputError as error:
            named = re.search(r"'(.+?)'", str(error))
            pieces, faults[index] = [], Fault(str(error), named[1] if named else "")
        rewritten.append(native.write(pieces))
        if breaks := sum(isinstance(piece, LineBreak) for piece in pieces):
            lines[index] = breaks + 1
    return rewritten, faults, lines


def _separator(texts: Sequence[str], signs: str | None, notation: str) -> str:
    if notation in ("none", "atf"):
        return "space"
    if signs not in (None, OPEN) or notation == "icit":
        return "hyphen"
    return infer_separator(list(map(leiden.without_marks, texts)) if notation == "leiden" else texts)


def infer_separator(texts: Sequence[str]) -> str:
    """Hyphens separate signs, unless texts are spaced and their hyphens join words."""
    sample = texts[:: max(1, len(texts) // _SAMPLE_TEXTS)]
    if not any(re.search(r"\S[\s,]+\S", without_ranges(text)) for text in sample):
        return "hyphen"
    hyphenated = {
        token for text in texts if "-" in text for token in re.split(r"[\s,]+", without_ranges(text)) if "-" in token
    }
    parts = (name for token in hyphenated for part in token.split("-") for name in written_signs(part.rstrip("?")))
    return "hyphen" if all(read_number(part) or part == "x" for part in parts) else "comma"


def _infer_list(tokens: Tokens) -> tuple[str, str]:
    written: Counter[str] = Counter()
    for spelling, count in zip(tokens.spellings, np.bincount(tokens.codes).tolist(), strict=True):
        for name in written_signs(spelling):
            written[name] += count
    return infer_list(written)


def _interpret(tokens: Tokens, name: str, separator: str) -> tuple[Corpus, dict[int, Fault]]:
    meanings: dict[int, str | Gap] = {}
    faults: dict[int, Fault] = {}
    for index, spelling in enumerate(tokens.spellings):
        try:
            meanings[index] = parse_token(spelling, name)
        except InputError as error:
            faults[index] = Fault(str(error), spelling)
    gaps = tuple(
        sorted(
            {meaning for meaning in meanings.values() if isinstance(meaning, Gap)},
            key=lambda gap: (str(gap), gap.supplied),
        )
    )
    named = [meaning for meaning in meanings.values() if isinstance(meaning, str)]
    signs = sign_list(name, [*named, *(choice for gap in gaps for choice in gap.choices)], separator)
    gap_codes = {gap: ~index for index, gap in enumerate(gaps)}
    table = np.zeros(len(tokens.spellings), np.int32)
    table[list(meanings)] = [signs.ids[m] if isinstance(m, str) else gap_codes[m] for m in meanings.values()]

    codes, lengths = table.take(tokens.codes), tokens.lengths
    errors = {
        index: Fault(
            f"the text has {lengths[index]:,} signs, over the limit of {MAX_TEXT_SIGNS:,}. "
            "Put each text on a line of its own"
        )
        for index in np.flatnonzero(lengths > MAX_TEXT_SIGNS).tolist()
    }
    if faults or errors:
        owners = np.repeat(np.arange(len(lengths)), lengths)
        for position in np.flatnonzero(np.isin(tokens.codes, list(faults))).tolist():
            errors.setdefault(int(owners[position]), faults[tokens.codes[position]])
        sound = np.ones(len(lengths), bool)
        sound[list(errors)] = False
        codes, lengths = codes[sound[owners]], lengths * sound
    return Corpus(signs, codes, offsets_of(lengths), gaps), errors


def is_numbered_text(text: str) -> bool:
    """Whether a cell or line holds nothing but sign numbers and marks of damage."""
    with suppress(InputError):
        if (notation := notations.recognise([text], "hyphen")) != "native":
            text = native.write(notations.read(text, Style(notation)))
        spellings = tokenize([text], "hyphen").spellings
        for spelling in spellings:
            parse_token(spelling, OPEN)
        return bool(spellings) and all(read_number(n) for token in spellings for n in written_signs(token))
    return False
