"""From written texts to a corpus. Every file, command and Python call goes through `parse`."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from indus_prob.arrays import offsets_of
from indus_prob.corpus import notations
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, Gap, escape
from indus_prob.corpus.lines import Division, divide
from indus_prob.corpus.misreadings import mark_cautions
from indus_prob.corpus.notations import atf, native
from indus_prob.corpus.notations.marks import checked, outlined
from indus_prob.corpus.notations.native import parse_token, written_signs
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.separators import infer_separator
from indus_prob.corpus.signs import OPEN, SignList, check_same_list, infer_list, read_number, sign_list, sign_number
from indus_prob.corpus.tokens import Tokens, tokenize
from indus_prob.corpus.transcribing import Locator, assumption_cautions, transcribe
from indus_prob.errors import CorpusWarning, InputError
from indus_prob.limits import MAX_TEXT_SIGNS
from indus_prob.notes import cautions

_QUOTED_CHARACTERS = 60
_NO_TEXT = 'Each text must be a string of signs, such as "267 99 ? 342", or a list of them.'


class Fault(NamedTuple):
    """Why a text cannot be read, and the token at fault, if it is known."""

    message: str
    token: str = ""
    line: int | None = None
    """The line of the text that it is on, from 0, in a notation that is read by the line."""

    def quote(self, text: str) -> str:
        """Quote the part of the text that holds the token."""
        if self.line is not None:
            text = text.split("\n")[self.line]
        whole_token = self.token and re.search(rf"(?<![^\s,-]){re.escape(self.token)}(?![^\s,-])", text)
        place = whole_token.start() if whole_token else max(text.find(self.token), 0)
        if place < _QUOTED_CHARACTERS - 10:
            return repr(text[:_QUOTED_CHARACTERS])
        start = place - _QUOTED_CHARACTERS // 2
        return repr("…" + text[start : start + _QUOTED_CHARACTERS])


class Parsed(NamedTuple):
    """Texts in reading order, with what went wrong and how they were written."""

    corpus: Corpus
    """A text that could not be read is empty. One that spans lines has the metadata `lines` and `multi_line`."""
    faults: dict[int, Fault]
    """The reason for each text that could not be read, by index."""
    style: Style
    division: Division | None = None
    """The lines that the texts were divided into, if that was asked for. The corpus and the faults then go by line."""


def parse_texts(
    texts: Sequence[str | Sequence[str]],
    signs: str | SignList | None = None,
    separator: str = "auto",
    notation: str | None = None,
    max_gap: int = DEFAULT_MAX_GAP,
    marks: Mapping[str, str] | None = None,
    lines: bool = False,
) -> Corpus:
    """Make a corpus from strings or lists of tokens, read as the rows of a file would be.

    What is not named is inferred, and the corpus's `notes` say how. A likely misreading raises a `CorpusWarning`.

    Args:
        texts: Strings, or lists in which each token is one sign or one native mark, and None is a lost sign.
        signs: The sign list: `mahadevan`, `wells`, `parpola` or `open`. With a corpus's or a model's `SignList`,
            the texts are read as its own were and its signs keep their ids. Any new sign comes after them.
        separator: What divides the signs of a string: `auto`, `space`, `comma`, `hyphen` or `characters`.
        notation: How damage is written: `native`, `leiden`, `edcs`, `edh`, `phi`, `atf`, `icit` or `none`.
        max_gap: The most signs that may be lost at a broken edge.
        marks: An edition's own marks, each with its meaning in native notation. One that means `""` is dropped.
        lines: Whether each line of a text is a text of its own.

    Returns:
        The texts in reading order, numbered from 1.

    Example:
        >>> import indus_prob as ip
        >>> list(ip.parse_texts(["267-99-[.]-342", "] 99 342?"], max_gap=2))
        ['267 99 ? 342', '?{0,2} 99 *342']
        >>> list(ip.parse_texts(["ka lacuna mi\\nru"], marks={"lacuna": "..."}, lines=True))
        ['ka ... mi', 'ru']
    """
    options = ReadOptions(separator=separator, notation=notation, max_gap=max_gap, marks=checked(marks), lines=lines)
    options = options.for_model(signs) if isinstance(signs, SignList) else replace(options, signs=signs)
    corpus = parse_strictly(texts, options)
    if isinstance(signs, SignList):
        corpus = corpus.in_list(signs)
    marks_are_confirmed = notation or _are_token_lists(texts)
    suspect_marks = [] if marks_are_confirmed else list(mark_cautions(corpus))
    for caution in [*suspect_marks, *cautions(corpus.notes)]:
        warnings.warn(caution.text, CorpusWarning, stacklevel=2)
    return corpus.noted(*suspect_marks)


def parse_strictly(texts: Sequence[Any], options: ReadOptions) -> Corpus:
    """Parse strings or lists of tokens, and refuse the first that cannot be read."""
    if _are_token_lists(texts):
        texts = [_join_tokens(tokens, options.notation) for tokens in texts]
        options = replace(options, separator="space", notation="native")
    corpus, faults, _, division = parse(texts, options)
    if faults:
        index = min(faults)
        number, text = (division.owners[index], division.lines[index].text) if division else (index, texts[index])
        raise InputError(f"Text {number + 1} ({faults[index].quote(text)}): {faults[index].message}.")
    return division.identify(corpus, list(map(str, range(1, len(texts) + 1))), {}) if division else corpus


def parse(texts: Sequence[str], options: ReadOptions, locate: Locator = lambda index, _: f"text {index + 1}") -> Parsed:
    """Read the texts that can be read, and say what is wrong with the rest.

    The notation, the separator and the sign list are settled in that order. Every text becomes native tokens, and then
    each distinct token is interpreted once. `locate` names the places in warnings.
    """
    try:
        style, notes = _settle_style(texts, options)
        division = divide(texts, style) if options.lines else None
        tokens, errors, line_counts, cases = transcribe(
            [line.text for line in division.lines] if division else texts, style
        )
    except TypeError as error:
        raise InputError(_NO_TEXT) from error
    if division:
        notes += division.notes
        cases = [(division.owners[index], case._replace(line=division.lines[index].place)) for index, case in cases]
    list_name, list_notes = _settle_sign_list(tokens, options.signs, style)
    corpus, faults = _interpret(tokens, list_name, style.separator)
    for index, refusal in errors.items():
        faults[index] = Fault(str(refusal), refusal.token, refusal.line)
    corpus = replace(
        corpus,
        signs=replace(corpus.signs, marks=style.marks) if style.marks else corpus.signs,
        notes=(*notes, *assumption_cautions(cases, locate), *list_notes),
        metadata=_line_metadata(line_counts, len(corpus)),
    )
    return Parsed(corpus.flipped() if style.backwards else corpus, faults, style, division)


def is_numbered_text(text: str) -> bool:
    """Say whether a cell or line holds nothing but sign numbers and marks of damage."""
    with suppress(InputError):
        notation = notations.recognise([text], "hyphen")
        if notation in notations.DIALECTS:
            return False
        if notation != "native":
            text = native.write(notations.read(text, Style(notation)))
        spellings = tokenize([text], "hyphen").spellings
        for spelling in spellings:
            parse_token(spelling, OPEN)
        return bool(spellings) and all(read_number(name) for token in spellings for name in written_signs(token))
    return False


def _are_token_lists(texts: Sequence[Any]) -> bool:
    return len(texts) > 0 and not isinstance(texts[0], str)


def _join_tokens(tokens: object, notation: str | None) -> str:
    """Write a list of tokens as a native text. None is a lost sign, and a token that is no whole mark is a sign."""
    if isinstance(tokens, str | bytes) or not isinstance(tokens, Iterable):
        raise InputError(_NO_TEXT)
    spellings = []
    for token in tokens:
        if token is None:
            spellings.append("?")
            continue
        if not isinstance(token, str | Integral) or not str(token).strip():
            raise InputError(f'{token!r} is not a sign. In a list of tokens, write "?" or None for a lost one.')
        name = "_".join(str(token).split())
        spellings.append(name if notation != "none" and _is_mark(name) else escape(name))
    return " ".join(spellings)


def _is_mark(token: str) -> bool:
    with suppress(InputError):
        return isinstance(parse_token(token, OPEN), Gap)
    return False


def _settle_style(texts: Sequence[str], options: ReadOptions) -> tuple[Style, list[str]]:
    """Return how the texts are written, with notes on what was inferred."""
    if options.marks:
        declaring = Style(separator=options.separator, marks=options.marks)
        texts = list(texts)
        for index in notations.marked_texts(texts, declaring):
            texts[index] = outlined(texts[index], declaring)
    notation = options.notation or notations.recognise(texts, options.separator, options.signs)
    notes = [notations.NOTES[notation]] if notation in notations.NOTES else []
    separator = options.separator
    if separator == "auto":
        separator, separator_notes = infer_separator(texts, notation, options.signs)
        notes += separator_notes
    backwards = options.direction == "reversed" if options.direction else notation == "icit"
    return Style(notation, separator, backwards, options.max_gap, options.marks), notes


def _line_metadata(line_counts: dict[int, int], text_count: int) -> dict[str, Any]:
    if not line_counts:
        return {}
    lines = np.full(text_count, "", object)
    lines[list(line_counts)] = list(map(str, line_counts.values()))
    multi_line = np.full(text_count, "no", object)
    multi_line[list(line_counts)] = "yes"
    return {"lines": lines, "multi_line": multi_line}


def _settle_sign_list(tokens: Tokens, named: str | None, style: Style) -> tuple[str, list[str]]:
    """Return the name of the sign list, with a note if it was inferred."""
    if style.notation == "icit" and named != OPEN:
        check_same_list("wells", named or "wells", "A text in ICIT's notation")
        return "wells", []
    if named is not None:
        return named, []
    if (
        style.separator == "characters"
        or style.notation == "atf"
        or atf.ARCHAIC_NUMERAL.search(" ".join(tokens.spellings))
    ):
        return OPEN, ["Sign list: open."]
    sign_counts: Counter[str] = Counter()
    for spelling, count in zip(tokens.spellings, np.bincount(tokens.codes).tolist(), strict=True):
        for sign in written_signs(spelling):
            sign_counts[sign] += count
    name, note = infer_list(sign_counts)
    if style.notation == "none" and name != OPEN and any(sign_number(token, name) == 0 for token in tokens.spellings):
        return OPEN, ["Sign list: open, since 0 is a sign."]
    return name, [note]


def _interpret(tokens: Tokens, list_name: str, separator: str) -> tuple[Corpus, dict[int, Fault]]:
    """Read each distinct token as a sign or a gap, and return the corpus and each faulty text's first fault."""
    meanings: dict[int, str | Gap] = {}
    token_faults: dict[int, Fault] = {}
    for index, spelling in enumerate(tokens.spellings):
        try:
            meanings[index] = parse_token(spelling, list_name)
        except InputError as error:
            token_faults[index] = Fault(str(error), spelling)

    distinct_gaps = {meaning for meaning in meanings.values() if isinstance(meaning, Gap)}
    gaps = tuple(sorted(distinct_gaps, key=lambda gap: (str(gap), gap.supplied)))
    names = [meaning for meaning in meanings.values() if isinstance(meaning, str)]
    names += [choice for gap in gaps for choice in gap.choices]
    signs = sign_list(list_name, names, separator)

    gap_codes = {gap: ~index for index, gap in enumerate(gaps)}
    code_of_token = np.zeros(len(tokens.spellings), np.int32)
    code_of_token[list(meanings)] = [
        signs.ids[meaning] if isinstance(meaning, str) else gap_codes[meaning] for meaning in meanings.values()
    ]
    codes = code_of_token.take(tokens.codes)
    lengths = tokens.lengths

    faults = _text_faults(tokens, token_faults)
    if faults:
        readable = np.ones(len(lengths), bool)
        readable[list(faults)] = False
        codes = codes[np.repeat(readable, lengths)]
        lengths = lengths * readable
    return Corpus(signs, codes, offsets_of(lengths), gaps), faults


def _text_faults(tokens: Tokens, token_faults: dict[int, Fault]) -> dict[int, Fault]:
    """Return the first fault of each text that is too long or holds a faulty token."""
    faults = {
        index: Fault(
            f"the text has {tokens.lengths[index]:,} signs, over the limit of {MAX_TEXT_SIGNS:,}. "
            "Put each text on a line of its own"
        )
        for index in np.flatnonzero(tokens.lengths > MAX_TEXT_SIGNS).tolist()
    }
    if token_faults:
        text_of_token = np.repeat(np.arange(len(tokens.lengths)), tokens.lengths)
        for position in np.flatnonzero(np.isin(tokens.codes, list(token_faults))).tolist():
            faults.setdefault(int(text_of_token[position]), token_faults[tokens.codes[position]])
    return faults
