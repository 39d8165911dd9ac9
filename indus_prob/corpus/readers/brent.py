"""The Brent corpus: one character for each phoneme, and spaces at the true boundaries of words."""

from collections.abc import Iterable, Iterator

from indus_prob.corpus.gaps import escape
from indus_prob.corpus.readers.source import Contents, Findings, Row, batched

WORD_LENGTHS = "word_lengths"
"""The column of metadata in which any corpus can give its true words, as `2 4 2`."""


def read_lines(lines: Iterable[str]) -> Contents:
    """Read a text from each line. The spaces are taken out, so that no model sees them."""
    note = f"Read as Brent's phonemes. The true words are only in the column {WORD_LENGTHS}."
    return Contents(Findings(separator="space", notation="native", notes=(note,)), batched(_utterances(lines)))


def _utterances(lines: Iterable[str]) -> Iterator[Row]:
    for place, line in enumerate(lines, 1):
        if words := line.split():
            lengths = " ".join(str(len(word)) for word in words)
            yield Row(place, " ".join(map(escape, "".join(words))), metadata={WORD_LENGTHS: lengths})
