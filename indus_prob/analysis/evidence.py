"""What a corpus attests of a proposed reading."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from indus_prob.corpus.cleaning import damaged, doubtful
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.surrogate import BOUNDARY, bounded_pairs
from indus_prob.errors import InputError
from indus_prob.models.readings import Reading

_DISTANCES_AT_ONCE = 2**23


class Parallel(NamedTuple):
    """An intact text, every id under which it stands, and how many signs must be added, dropped or changed."""

    text: str
    ids: list[str]
    distance: int


class Pair(NamedTuple):
    """Two neighbours, of which `#` is a text's edge, and how often the corpus has them."""

    first: str
    second: str
    attested: int


class Evidence:
    """A corpus, indexed to say what it attests of a reading: similar texts, and pairs of neighbours.

    Args:
        corpus: Real texts. Parallels come from the intact ones. Pairs are counted wherever both signs are legible.

    Example:
        >>> import indus_prob as ip
        >>> evidence = Evidence(ip.parse_texts(["a b c", "a b c", "d e"]))
        >>> evidence.parallels(["a", "d", "c"], count=1)
        [Parallel(text='a b c', ids=['1', '2'], distance=1)]
    """

    def __init__(self, corpus: Corpus) -> None:
        if corpus.synthetic:
            raise InputError(f"{corpus.name} is synthetic and attests nothing. Use a real corpus as evidence.")
        self.corpus = corpus
        pairs = bounded_pairs(corpus)
        self._pairs = Counter(map(tuple, pairs[(pairs >= 0).all(1)].tolist()))
        self._copies: dict[tuple[int, ...], list[int]] = defaultdict(list)
        is_uncertain = doubtful(corpus) | damaged(corpus)
        for text in range(len(corpus)):
            if not is_uncertain[text]:
                self._copies[tuple(corpus.text_codes(text))].append(text)
        # Among equally close texts, the more often attested comes first.
        self._texts = sorted(self._copies, key=lambda codes: -len(self._copies[codes]))
        # RapidFuzz compares many strings at once, and fastest in the first 256 characters, so common signs get those.
        frequency_ranks = np.argsort(-corpus.sign_counts(), kind="stable").argsort().tolist()
        self._letters = [chr(rank) for rank in (*frequency_ranks, len(corpus.signs), len(corpus.signs) + 1)]
        self._strings = [self._as_string(codes) for codes in self._texts]

    def _as_string(self, codes: Sequence[int]) -> str:
        return "".join([self._letters[code] for code in codes])

    def _codes(self, signs: Sequence[str]) -> list[int]:
        return [self.corpus.signs.ids.get(sign, len(self.corpus.signs) + 1) for sign in signs]

    def own_ids(self, texts: Corpus) -> Sequence[str | None]:
        """Return the id that each text with a gap may have in the corpus, where it is no evidence for itself."""
        may_be_in_corpus = texts.with_gaps & texts.shares_ids(self.corpus.name)
        return [label if named else None for label, named in zip(texts.ids, may_be_in_corpus, strict=True)]

    def parallels(self, signs: Sequence[str], count: int = 3, besides: str | None = None) -> list[Parallel]:
        """Find the intact texts closest to a reading by edit distance, that share something with it.

        Args:
            signs: The reading's signs.
            count: The most parallels to give.
            besides: The id of a line to leave out.

        Returns:
            The closest first, and among equally close texts the more often attested.
        """
        return self.parallels_of([signs], [besides], count)[0]

    def parallels_of(
        self, readings: Sequence[Sequence[str]], besides: Sequence[str | None], count: int = 3
    ) -> list[list[Parallel]]:
        """Find the `parallels` of many readings at once, which is far faster than one at a time.

        Args:
            readings: The signs of each reading.
            besides: For each reading, the id of a line to leave out, or None.
            count: The most parallels to give for each.

        Example:
            >>> import indus_prob as ip
            >>> evidence = Evidence(ip.parse_texts(["a b", "a b"]))
            >>> [parallels[0].ids for parallels in evidence.parallels_of([["a"], ["b"]], [None, "1"])]
            [['1', '2'], ['2']]
        """
        strings = [self._as_string(self._codes(signs)) for signs in readings]
        distinct = sorted(set(strings), key=len)
        nearest = dict(zip(distinct, self._nearest(distinct, count + 1), strict=True))
        attested = cache(self._attested)
        found = []
        for string, left_out in zip(strings, besides, strict=True):
            parallels = []
            for text, distance in nearest[string]:
                written, all_ids = attested(text)
                ids = all_ids.copy() if left_out is None else [label for label in all_ids if label != left_out]
                if ids and distance < max(len(self._strings[text]), len(string)):
                    parallels.append(Parallel(written, ids, distance))
            found.append(parallels[:count])
        return found

    def _attested(self, text: int) -> tuple[str, list[str]]:
        """Return one of the distinct texts as it is written, and the ids of its copies."""
        copies = self._copies[self._texts[text]]
        return self.corpus[copies[0]], [self.corpus.ids[copy] for copy in copies]

    def _nearest(self, strings: list[str], count: int) -> Iterator[list[list[int]]]:
        """For each string, yield the `count` closest distinct texts, each with its edit distance."""
        too_far = max(map(len, [*strings, *self._strings]), default=0) + 1
        rows_at_once = max(_DISTANCES_AT_ONCE // max(len(self._strings), 1), 1)
        for first in range(0, len(strings), rows_at_once):
            queries = strings[first : first + rows_at_once]
            distances = process.cdist(
                queries, self._strings, scorer=Levenshtein.distance, dtype=np.min_scalar_type(too_far)
            )
            rows = np.arange(len(queries))
            nearest = np.zeros((len(queries), min(count, len(self._strings)), 2), np.int64)
            for rank in range(nearest.shape[1]):
                texts = distances.argmin(1)
                nearest[:, rank] = np.column_stack([texts, distances[rows, texts]])
                distances[rows, texts] = too_far
            yield from nearest.tolist()

    def pairs(self, reading: Reading) -> list[Pair]:
        """Count in the corpus each pair of neighbours that a reading proposes.

        Args:
            reading: One of the readings that `restore` gives.

        Returns:
            The pairs that hold a restored sign, in the order of the text.
        """
        edge = len(self.corpus.signs)
        names = [BOUNDARY, *reading.signs, BOUNDARY]
        codes = [edge, *self._codes(reading.signs), edge]
        restored = set(reading.restored)
        return [
            Pair(names[place], names[place + 1], self._pairs[pair])
            for place, pair in enumerate(pairwise(codes))
            if restored & {place - 1, place}
        ]
