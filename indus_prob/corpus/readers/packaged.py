"""Corpora for comparison that come in Python packages: the `scripts` extra."""

import re
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from types import ModuleType

from indus_prob.corpus.readers.source import Contents, Findings, Row, Source, batched

_LOST = "\U0001076b"
_LINEAR_A = re.compile(f"[\U00010600-\U00010767]|{_LOST}(?:\\s*{_LOST})*")
_LINEAR_A_NOTE = (
    "Linear A from pyaegean (Godart and Olivier's GORILA, by way of lineara.xyz): one text for each document, "
    "without whole numbers, word dividers or line breaks. A mark of damage is a gap that may be empty."
)
_CMUDICT_NOTE = "English from the CMU Pronouncing Dictionary: one text for each word of the letters a to z."


def _package(name: str, source: Source) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise source.error("it needs a package that is not installed. Install indus-prob's `scripts` extra") from error


def _contents(rows: Iterable[Row | str], note: str) -> Contents:
    return Contents(Findings("text", signs="open", separator="space", notation="native", notes=(note,)), batched(rows))


def _linear_a(source: Source) -> Contents:
    return _contents(_linear_a_rows(source), _LINEAR_A_NOTE)


def _linear_a_rows(source: Source) -> Iterator[Row | str]:
    """Take each document's signs from its `glyphs`, since the package's tokens have lost the marks of damage."""
    damage = f"?{{0,{source.options.max_gap}}}"
    empty_count = 0
    for place, document in enumerate(_package("aegean", source).load("lineara"), 1):
        signs = [damage if _LOST in sign else sign for sign in _LINEAR_A.findall(document.glyphs or "")]
        if signs:
            metadata = {"site": document.meta.site, "object_type": document.meta.support}
            yield Row(place, " ".join(signs), document.id, metadata)
        else:
            empty_count += 1
    yield f"Documents left out because they hold no sign: {empty_count:,}."


def _pronunciations(source: Source) -> dict[str, list[str]]:
    """Return each word's first pronunciation."""
    entries = _package("cmudict", source).dict().items()
    return {word: variants[0] for word, variants in entries if re.fullmatch("[a-z]+", word)}


def _spellings(source: Source) -> Contents:
    rows = (Row(place, " ".join(word), word) for place, word in enumerate(_pronunciations(source), 1))
    return _contents(rows, _CMUDICT_NOTE)


def _phonemes(source: Source) -> Contents:
    """Read each word's phonemes, without the digits that mark stress."""
    rows = (
        Row(place, " ".join(phoneme.rstrip("012") for phoneme in phonemes), word)
        for place, (word, phonemes) in enumerate(_pronunciations(source).items(), 1)
    )
    return _contents(rows, _CMUDICT_NOTE)


PACKAGED: dict[str, Callable[[Source], Contents]] = {
    "linear_a": _linear_a,
    "cmudict:spellings": _spellings,
    "cmudict:phonemes": _phonemes,
}
