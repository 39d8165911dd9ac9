"""From written texts to native tokens. Only a text with a mark goes through its notation's grammar."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from indus_prob.corpus import notations
from indus_prob.corpus.gaps import LineBreak
from indus_prob.corpus.line_block import LineBlock
from indus_prob.corpus.notations import marks, native
from indus_prob.corpus.notations.scanning import Assumption, Case, NotationError
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.tokens import Tokens, tokenize, with_texts
from indus_prob.errors import InputError
from indus_prob.notes import Caution

Locator = Callable[[int, int], str]
"""Names a place, such as `line 12`, from a text's index and a line of that text."""
_SHOWN = 3


class Transcribed(NamedTuple):
    """The texts' tokens, and what was found on the way, by each text's index."""

    tokens: Tokens
    errors: dict[int, NotationError]
    line_counts: dict[int, int]
    """For the texts that have more than one line."""
    cases: list[tuple[int, Case]]


def transcribe(texts: Sequence[str], style: Style) -> Transcribed:
    """Cut texts into native tokens. A text that its grammar refuses has none."""
    spelt = cache(native.spelt)
    marked_tokens: dict[int, list[str]] = {}
    errors = {}
    line_counts = _native_line_counts(texts) if style.notation == "native" else {}
    cases = []
    for index in notations.marked_texts(texts, style):
        marked_tokens[index] = []
        if texts[index] == native.EMPTY_TEXT:
            continue
        try:
            pieces, found = notations.transcribe(texts[index], style)
        except InputError as error:
            errors[index] = _as_written(error, style)
            continue
        marked_tokens[index] = [spelt(piece) for piece in pieces if not isinstance(piece, LineBreak)]
        if breaks := len(pieces) - len(marked_tokens[index]):
            line_counts[index] = breaks + 1
        cases += [(index, case) for case in found]
    return Transcribed(_tokens(texts, marked_tokens, style), errors, line_counts, cases)


def _as_written(error: InputError, style: Style) -> NotationError:
    """Make an error quote the user's marks, and not their stand-ins."""
    message = re.sub(r"\\U(0010f[0-9a-f]{3})", lambda quoted: chr(int(quoted[1], 16)), str(error))
    token, line = (error.token, error.line) if isinstance(error, NotationError) else ("", None)
    return NotationError(marks.revealed(message, style), marks.revealed(token, style), line)


def _tokens(texts: Sequence[str], marked_tokens: dict[int, list[str]], style: Style) -> Tokens:
    if marked_tokens:
        texts = ["" if index in marked_tokens else text for index, text in enumerate(texts)]
    tokens = tokenize(texts, style.separator)
    if native.EMPTY_TEXT in tokens.spellings:
        tokens = tokenize(["" if text == native.EMPTY_TEXT else text for text in texts], style.separator)
    return with_texts(tokens, marked_tokens) if marked_tokens else tokens


def _native_line_counts(texts: Sequence[str]) -> dict[int, int]:
    if isinstance(texts, LineBlock) or "\n" not in "".join(texts):
        return {}
    return {index: text.count("\n") + 1 for index, text in enumerate(map(str.strip, texts)) if "\n" in text}


def assumption_cautions(cases: Sequence[tuple[int, Case]], locate: Locator) -> Iterator[Caution]:
    """Warn once of each assumption, with its count, its commonest tokens and the place of its first case."""
    counts: dict[Assumption, Counter[str]] = {}
    first_places = {}
    for index, (assumption, token, line) in cases:
        if assumption not in counts:
            counts[assumption] = Counter()
            first_places[assumption] = locate(index, line)
        counts[assumption][token] += 1
    for assumption, tokens in counts.items():
        examples = ", ".join(repr(token[:40]) for token, _ in tokens.most_common(_SHOWN))
        yield Caution(
            f"{assumption.what}: {tokens.total():,}, such as {examples}, first in {first_places[assumption]}. "
            f"{assumption.remedy}."
        )
