"""A concordance: every place where a pattern stands in a corpus."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from indus_prob.arrays import Bools, Ints, spans
from indus_prob.corpus import display
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, Gap
from indus_prob.corpus.loading import read_corpus
from indus_prob.corpus.notations import marks_are_names
from indus_prob.corpus.parsing import parse_leniently
from indus_prob.errors import InputError, check_whole
from indus_prob.limits import MAX_GAP_SIGNS, MAX_MATCHES


class Match(NamedTuple):
    """One way in which the pattern stands in a text. The texts are in the notation."""

    id: str
    left: str
    match: str
    right: str
    fills: list[str]
    """What stands in each gap of the pattern."""


class Filling(NamedTuple):
    """How often some signs fill a gap."""

    position: int
    """Of the gap among the pattern's tokens, from 0."""
    signs: str
    matches: int
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class Concordance(Sequence[Match]):
    """Matches, in the order of the corpus."""

    corpus: Corpus
    texts: Ints
    """`[matches]`."""
    edges: Ints
    """`[matches, tokens + 1]`: where in the corpus's codes each token of the pattern begins, and the last ends."""
    gaps: list[int]
    """Which of the pattern's tokens are gaps."""

    def __len__(self) -> int:
        return len(self.texts)

    def __repr__(self) -> str:
        return f"Concordance({len(self):,} matches in {len(set(self.texts)):,} texts of {self.corpus.name})"

    @overload
    def __getitem__(self, index: int) -> Match: ...
    @overload
    def __getitem__(self, index: slice) -> list[Match]: ...
    def __getitem__(self, index: int | slice) -> Match | list[Match]:
        if isinstance(index, slice):
            return [self[own] for own in range(len(self))[index]]
        text, edges = self.texts[index], self.edges[index]
        first, last = self.corpus.offsets[text : text + 2]
        parts = (self._spelt(first, edges[0]), self._spelt(edges[0], edges[-1]), self._spelt(edges[-1], last))
        return Match(self.corpus.ids[text], *parts, [self._spelt(*edges[gap : gap + 2]) for gap in self.gaps])

    def _spelt(self, first: int, last: int) -> str:
        return " ".join(self.corpus.spellings[code] for code in self.corpus.codes[first:last])

    def fillings(self) -> Iterator[Filling]:
        """For each gap, commonest first."""
        for gap in self.gaps:
            counts = Counter(self._spelt(first, last) for first, last in self.edges[:, gap : gap + 2].tolist())
            yield from (Filling(gap, signs, count, count / len(self)) for signs, count in counts.most_common())

    def columns(self) -> dict[str, list[str]]:
        """Each match's id, context and metadata."""
        matches = list(self)
        columns = {name: [getattr(match, name) for match in matches] for name in ("id", "left", "match", "right")}
        columns |= {f"gap_{gap}": [match.fills[place] for match in matches] for place, gap in enumerate(self.gaps)}
        return columns | {
            name: own[self.texts].tolist() for name, own in self.corpus.metadata.items() if name not in columns
        }

    def to_pandas(self) -> Any:
        """A row for each match."""
        return display.frame(self.columns())

    def _repr_html_(self) -> str:
        rows = [(own.id, *map(display.Signs, own[1:4])) for own in self[: display.ROWS]]
        return display.table(
            repr(self), ("id", "left", "match", "right"), rows, len(self) - len(rows), self.corpus.signs.name
        )


def search(corpus: Corpus | str | Path, pattern: str, *, max_gap: int = DEFAULT_MAX_GAP) -> Concordance:
    """`^` before the pattern ties it to a text's start, and `$` after it to the end.

    A sign matches itself, even where it is doubtful. A gap matches signs that can be read, and never a lost one.
    """
    check_whole("max_gap (--max-gap)", max_gap, 1, MAX_GAP_SIGNS)
    corpus = corpus if isinstance(corpus, Corpus) else read_corpus(corpus)
    body = pattern.strip()
    at_start, at_end = body.startswith("^"), body.endswith("$") and not body.endswith("\\$")
    tokens, whole = _parsed(body[at_start : len(body) - at_end], corpus)
    at_start, at_end = at_start or whole, at_end or whole
    places = corpus.offsets[:-1] if at_start else np.arange(len(corpus.codes))
    texts, edges = np.arange(len(corpus)) if at_start else corpus.owners, places[:, None]
    for token in tokens:
        shortest, longest = (1, 1) if isinstance(token, str) else (token.min_length, token.max_length or max_gap)
        misses = np.append(np.flatnonzero(~_fitting(token, corpus)[corpus.codes]), len(corpus.codes))
        places = edges[:, -1]
        room = np.minimum(misses[np.searchsorted(misses, places)], corpus.offsets[texts + 1]) - places
        counts = (np.minimum(room, longest) - shortest + 1).clip(0)
        if counts.sum() > max(MAX_MATCHES, len(corpus.codes)):
            raise InputError(f"The pattern fits in over {MAX_MATCHES:,} ways. Write more signs, or lower --max-gap.")
        texts, edges = np.repeat(texts, counts), np.repeat(edges, counts, 0)
        edges = np.column_stack([edges, edges[:, -1] + spans(np.full_like(counts, shortest), counts)])
    kept = (edges[:, -1] > edges[:, 0]) & ((edges[:, -1] == corpus.offsets[texts + 1]) | (not at_end))
    gaps = [place for place, token in enumerate(tokens) if isinstance(token, Gap)]
    return Concordance(corpus, texts[kept], edges[kept], gaps)


def _parsed(pattern: str, corpus: Corpus) -> tuple[list[str | Gap], bool]:
    """Its tokens in reading order, and whether it is a whole text, as any in ICIT's notation is."""
    notation = "native" if marks_are_names(corpus.signs.signs) else None
    parsed, errors, style, _ = parse_leniently([pattern], corpus.signs.name, corpus.signs.separator, notation)
    if errors or not len(parsed.codes):
        fault = errors[0].message if errors else 'it is empty. Write signs and gaps, such as "267 99 ?"'
        raise InputError(f"In the pattern {pattern[:60]!r}, {fault}.")
    tokens = [parsed.signs.signs[code] if code >= 0 else parsed.gaps[~code] for code in parsed.codes.tolist()]
    return (tokens[::-1], True) if style.backwards else (tokens, False)


def _fitting(token: str | Gap, corpus: Corpus) -> Bools:
    """For each code of the corpus. A doubtful sign in the pattern finds only that sign where it is doubtful."""
    wanted = {token} if isinstance(token, str) else set(token.choices)
    doubtful = isinstance(token, Gap) and token.doubtful
    signs = [not doubtful and (not wanted or sign in wanted) for sign in corpus.signs.signs]
    gaps = [bool(gap.choices) and (not wanted or not wanted.isdisjoint(gap.choices)) for gap in reversed(corpus.gaps)]
    return np.array(signs + gaps, bool)
