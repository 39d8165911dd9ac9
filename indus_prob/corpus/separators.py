"""Inferring what divides the signs of some texts, when neither the user nor a model has said."""

import re
from collections.abc import Sequence

from indus_prob.corpus.line_block import as_lines
from indus_prob.corpus.notations import DIALECTS, leiden
from indus_prob.corpus.notations.native import without_ranges, written_signs
from indus_prob.corpus.signs import OPEN, read_number
from indus_prob.corpus.tokens import SEPARATING

_SAMPLE_TEXTS = 2_000
_SPACED = re.compile(r"\S(?:[^\S\n]|,)+\S")
_BRACKET_IN_WORD = re.compile(r"(?:[^\W\d]|\?)-[\[\]]|[\[\]]-[^\W\d]")
_HYPHENS_IN_NAMES = "Hyphens are read as part of signs' names; --separator hyphen splits at them."
_NUMBERS_DIVIDED = "Hyphens and commas are read as dividing sign numbers; --separator space keeps them in the signs."


def infer_separator(texts: Sequence[str], notation: str, signs: str | None) -> tuple[str, list[str]]:
    """Return the separator, with a note where the other choice is plausible.

    No sign number holds a hyphen or a comma, so both divide numbered signs, just as they do for a model of them.
    Hyphens divide named signs too, unless the texts are spaced and their hyphens join words. Only signs count as
    evidence: the spaces and hyphens that belong to a mark of damage do not.
    """
    if notation == "atf":
        return "space", []
    if notation in DIALECTS:
        return "characters", []
    if notation == "icit" or signs not in (None, OPEN):
        return "hyphen", []
    if notation == "none":
        return ("hyphen", [_NUMBERS_DIVIDED]) if signs is None and _are_joined_numbers(texts) else ("space", [])
    if notation == "leiden":
        if _BRACKET_IN_WORD.search(as_lines(texts)):
            return "hyphen", []
        texts = list(map(leiden.outline, texts))
    if "-" in as_lines(texts) and _are_spaced(texts) and _hyphens_join_words(texts):
        return "comma", [_HYPHENS_IN_NAMES]
    return "hyphen", []


def _are_joined_numbers(texts: Sequence[str]) -> bool:
    """Say whether the texts are nothing but sign numbers, of which some have a hyphen or a comma between them."""
    lines = as_lines(texts)
    if not re.search(r"\d[,-] ?\w", lines):
        return False
    return all(map(read_number, set(SEPARATING["hyphen"].split(lines.strip()))))


def _are_spaced(texts: Sequence[str]) -> bool:
    """Say whether white space or a comma stands between two tokens of one line."""
    sample = texts[:: max(1, len(texts) // _SAMPLE_TEXTS)]
    return any(_SPACED.search(without_ranges(text)) for text in sample)


def _hyphens_join_words(texts: Sequence[str]) -> bool:
    """Say whether a hyphen touches anything but sign numbers and marks of damage."""
    hyphenated = {
        token for text in texts if "-" in text for token in re.split(r"[\s,]+", without_ranges(text)) if "-" in token
    }
    parts = (part for token in hyphenated for part in re.split(r"-|\?(?!=)", token))
    return not all(read_number(name) or name == "x" for part in parts for name in written_signs(part))
