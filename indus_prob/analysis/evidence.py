"""What a corpus attests of a proposed reading."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from indus_prob.corpus.cleaning import damaged, doubtful
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.surrogate import BOUNDARY, bounded_pairs
from indus_prob.errors import InputError
from indus_prob.models.readings import Reading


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
        parallels = []
        for codes, distance, _ in process.extract(
            self._codes(signs), self._texts, scorer=Levenshtein.distance, limit=count + 1
        ):
            copies = self._copies[tuple(codes)]
            ids = [self.corpus.ids[copy] for copy in copies if self.corpus.ids[copy] != besides]
            if ids and distance < max(len(codes), len(signs)):
                parallels.append(Parallel(self.corpus[copies[0]], ids, int(distance)))
        return parallels[:count]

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
