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
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse
from indus_prob.errors import InputError
from indus_prob.limits import MAX_MATCHES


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
    """The gap's place among the pattern's tokens, from 0."""
    signs: str
    matches: int
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class Concordance(Sequence[Match]):
    """Matches, in the order of the corpus."""

    corpus: Corpus
    texts: Ints
    """`[matches]`: the index of the text that each match is in."""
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
            return [self[match] for match in range(len(self))[index]]
        text = self.texts[index]
        edges = self.edges[index]
        first, last = self.corpus.offsets[text : text + 2]
        parts = (self._spelt(first, edges[0]), self._spelt(edges[0], edges[-1]), self._spelt(edges[-1], last))
        return Match(self.corpus.ids[text], *parts, [self._spelt(*edges[gap : gap + 2]) for gap in self.gaps])

    def _spelt(self, first: int, last: int) -> str:
        return " ".join(self.corpus.spellings[code] for code in self.corpus.codes[first:last])

    def fillings(self) -> Iterator[Filling]:
        """Count what fills each gap of the pattern, commonest first."""
        for gap in self.gaps:
            counts = Counter(self._spelt(first, last) for first, last in self.edges[:, gap : gap + 2].tolist())
            yield from (Filling(gap, signs, count, count / len(self)) for signs, count in counts.most_common())

    def columns(self) -> dict[str, list[str]]:
        """Return each match's id, context, fills and metadata, by column."""
        matches = list(self)
        columns = {name: [getattr(match, name) for match in matches] for name in ("id", "left", "match", "right")}
        columns |= {f"gap_{gap}": [match.fills[place] for match in matches] for place, gap in enumerate(self.gaps)}
        return columns | {
            name: column[self.texts].tolist() for name, column in self.corpus.metadata.items() if name not in columns
        }

    def to_pandas(self) -> Any:
        """Return a data frame with a row for each match."""
        return display.frame(self.columns())

    def _repr_html_(self) -> str:
        rows = [
            (match.id, *map(display.Signs, (match.left, match.match, match.right))) for match in self[: display.ROWS]
        ]
        return display.table(
            repr(self), ("id", "left", "match", "right"), rows, len(self) - len(rows), self.corpus.signs.name
        )


def search(corpus: Corpus | str | Path, pattern: str, *, max_gap: int = DEFAULT_MAX_GAP) -> Concordance:
    """Find every place where a pattern stands in a corpus, as a keyword-in-context concordance.

    A sign matches itself, even where it is doubtful. A gap matches signs that can be read, and never a lost one.

    Args:
        corpus: A corpus, or a name or path to read one from.
        pattern: Signs and gaps in any notation. `^` before them ties them to a text's start, and `$` after to its end.
        max_gap: The most signs that `...` or a broken edge matches.

    Returns:
        A sequence of matches, each with `id`, `left`, `match`, `right` and `fills`. `fillings()` counts the fills.

    Example:
        >>> import indus_prob as ip
        >>> corpus = ip.parse_texts(["267 99 48 342", "391 99 65 342", "99 342"])
        >>> [(match.id, match.fills) for match in ip.search(corpus, "99 ? 342 $")]
        [('1', ['48']), ('2', ['65'])]
    """
    options = ReadOptions(max_gap=max_gap)
    corpus = corpus if isinstance(corpus, Corpus) else read_corpus(corpus, max_gap=max_gap)
    tokens, at_start, at_end = _parse_pattern(pattern, options.for_model(corpus.signs))
    texts = np.arange(len(corpus)) if at_start else corpus.owners
    starts = corpus.offsets[:-1] if at_start else np.arange(len(corpus.codes))
    edges = starts[:, None]
    for token in tokens:
        texts, edges = _extend_matches(texts, edges, token, corpus, max_gap)
    is_match = edges[:, -1] > edges[:, 0]
    if at_end:
        is_match &= edges[:, -1] == corpus.offsets[texts + 1]
    gaps = [place for place, token in enumerate(tokens) if isinstance(token, Gap)]
    return Concordance(corpus, texts[is_match], edges[is_match], gaps)


def _parse_pattern(pattern: str, options: ReadOptions) -> tuple[list[str | Gap], bool, bool]:
    """Return the pattern's tokens in reading order, and whether it is tied to a text's start and to its end."""
    body = pattern.strip()
    at_start = body.startswith("^")
    at_end = body.endswith("$") and not body.endswith("\\$")
    body = body[at_start : len(body) - at_end]
    parsed, faults, style, _ = parse([body], options)
    if faults or not len(parsed.codes):
        reason = faults[0].message if faults else 'it is empty. Write signs and gaps, such as "267 99 ?"'
        raise InputError(f"In the pattern {body[:60]!r}, {reason}.")
    tokens = [parsed.signs.signs[code] if code >= 0 else parsed.gaps[~code] for code in parsed.codes.tolist()]
    is_whole_text = style.notation == "icit"  # which marks both edges
    return tokens, at_start or is_whole_text, at_end or is_whole_text


def _extend_matches(texts: Ints, edges: Ints, token: str | Gap, corpus: Corpus, max_gap: int) -> tuple[Ints, Ints]:
    """Extend each partial match by one token of the pattern, once for every length that the token can take there."""
    shortest, longest = (1, 1) if isinstance(token, str) else (token.min_length, token.max_length or max_gap)
    misfits = np.append(np.flatnonzero(~_fitting(token, corpus)[corpus.codes]), len(corpus.codes))
    places = edges[:, -1]
    next_misfit = misfits[np.searchsorted(misfits, places)]
    room = np.minimum(next_misfit, corpus.offsets[texts + 1]) - places
    counts = (np.minimum(room, longest) - shortest + 1).clip(0)
    if counts.sum() > max(MAX_MATCHES, len(corpus.codes)):
        raise InputError(f"The pattern fits in over {MAX_MATCHES:,} ways. Write more signs, or lower --max-gap.")
    lengths = spans(np.full_like(counts, shortest), counts)
    edges = np.repeat(edges, counts, 0)
    return np.repeat(texts, counts), np.column_stack([edges, edges[:, -1] + lengths])


def _fitting(token: str | Gap, corpus: Corpus) -> Bools:
    """Mark the corpus's codes that a token matches. A doubtful sign matches only where it is doubtful."""
    wanted = {token} if isinstance(token, str) else set(token.choices)
    doubtful = isinstance(token, Gap) and token.doubtful
    signs = [not doubtful and (not wanted or sign in wanted) for sign in corpus.signs.signs]
    gaps = [bool(gap.choices) and (not wanted or not wanted.isdisjoint(gap.choices)) for gap in reversed(corpus.gaps)]
    return np.array(signs + gaps, bool)
