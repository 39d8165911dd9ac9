"""The corpus: texts as one ragged array of sign ids."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from indus_prob.arrays import Bools, Ints, offsets_of, spans
from indus_prob.corpus import display
from indus_prob.corpus.gaps import Gap, escape
from indus_prob.corpus.signs import OPEN, SignList

_TENSOR_OF_TEXTS = "indus_prob.distributions.texts:Texts"
"""What a corpus is to torch. It is named and not imported, since reading a corpus must not load torch."""
_ESCAPE_OR_HYPHEN = re.compile(r"(\\.)|-")


@dataclass(frozen=True, eq=False, repr=False)
class Corpus(Sequence[str]):
    """Texts in reading order. Indexing and iteration give each text in the notation.

    Text `i` is `codes[offsets[i]:offsets[i + 1]]`. A code of 0 or more is a sign's id in
    `signs`; a negative code `c` is the gap `gaps[~c]`. A corpus can be observed in Pyro, as `obs=corpus`.

    Attributes:
        signs: The `SignList`. An id is a place in it, from 0, so Mahadevan's 267 has the id 266.
        metadata (Mapping): Columns of strings, such as `site`, with one value for each text.
        notes: What the reader understood, assumed or left out.
        synthetic: Whether the texts were generated, and are not real.

    Example:
        >>> import indus_prob as ip
        >>> corpus = ip.parse_texts(["a b a", "b ? a"])
        >>> len(corpus), corpus[1], corpus.lengths.tolist()
        (2, 'b ? a', [3, 3])
    """

    signs: SignList
    codes: Ints
    offsets: Ints
    gaps: tuple[Gap, ...] = ()
    labels: NDArray[Any] | None = None
    """The texts' ids, as strings or numbers. None numbers them from 1."""
    metadata: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    """Columns of strings, such as `site`, with one value for each text."""
    name: str = "texts"
    notes: tuple[str, ...] = ()
    """What the reader understood, assumed or left out."""
    synthetic: bool = False
    """Whether the texts were generated, and are not real."""
    reading: Mapping[str, Any] = field(default_factory=dict)
    """The options that it was read with, so that the reading can be repeated."""
    steps: tuple[str, ...] = ()
    """The steps that cleaned it, so that the cleaning can be repeated."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> "Corpus": ...
    def __getitem__(self, index: int | slice) -> "str | Corpus":
        if isinstance(index, slice):
            return self.select(np.arange(*index.indices(len(self))))
        return " ".join(self.spellings[code] for code in self.text_codes(index))

    def __iter__(self) -> Iterator[str]:
        return (self[index] for index in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Corpus) and self.signs.name == other.signs.name and list(self) == list(other)

    def __hash__(self) -> int:
        return hash((self.signs.name, len(self), len(self.codes)))

    def __repr__(self) -> str:
        return f"Corpus({self.name!r}, {len(self):,} texts, {len(self.codes):,} tokens, {self.signs.name})"

    def _repr_html_(self) -> str:
        shown = self[: display.ROWS]
        names = [name for name in ("site", "object_type") if name in self.metadata]
        rows = list(zip(shown.ids, map(display.Signs, shown), *(shown.metadata[name] for name in names), strict=True))
        caption = f"{self.title}: {len(self):,} texts of {len(self.codes):,} tokens, in the {self.signs.name} sign list"
        return display.table(caption, ("id", "text", *names), rows, len(self) - len(rows), self.signs.name)

    # Pyro asks an observed value for `shape`, `dim()` and `data.shape`, and `Predictive` stacks it.

    @property
    def shape(self) -> tuple[int]:
        """The shape of the corpus as a tensor with a text in each cell."""
        return (len(self),)

    def dim(self) -> int:
        return 1

    @property
    def data(self) -> "Corpus":
        return self

    @classmethod
    def __torch_function__(cls, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        """Let a function of torch take a corpus as the `Texts` that it encodes to."""
        return resolve_name(_TENSOR_OF_TEXTS).__torch_function__(function, types, args, kwargs)

    def to_pandas(self) -> Any:
        """Convert the corpus to a table. This needs the `notebooks` extra.

        Returns:
            A `DataFrame` with a row for each text: its `id`, its `text` and its metadata, all as strings.
        """
        metadata = {name: column for name, column in self.metadata.items() if name not in ("id", "text")}
        return display.frame({"id": self.ids, "text": list(self), **metadata})

    @property
    def title(self) -> str:
        """The name, marked if the texts are not real."""
        return f"{self.name} (synthetic)" if self.synthetic else self.name

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """A cache of what other modules have worked out from these texts, which lives as long as the corpus."""
        return {}

    @cached_property
    def spellings(self) -> list[str]:
        """How each code is written in the notation. The gaps are last and reversed, so a negative code indexes it."""
        tokens = [*map(escape, self.signs.signs), *map(str, reversed(self.gaps))]
        if self.signs.separator != "hyphen":
            return tokens
        return [_escape_hyphens(token) if "-" in token else token for token in tokens]

    @cached_property
    def ids(self) -> list[str]:
        """Each text's id."""
        labels = range(1, len(self) + 1) if self.labels is None else self.labels.tolist()
        return list(map(str, labels))

    def shares_ids(self, name: str | None) -> bool:
        """Say whether an id here can mean the same line in the corpus of that name. A number by place means little."""
        named = self.labels is not None and self.labels.dtype == object
        return named or self.is_from(name)

    def is_from(self, name: str | None) -> bool:
        """Say whether the corpus was read from the file or the dataset of that name."""
        return name not in (None, "texts", "standard input") and Path(self.name).resolve() == Path(str(name)).resolve()

    def unnamed(self) -> "Corpus":
        """Drop the ids and the name, so that a held-out text is never taken for a training line with the same id."""
        return replace(self, labels=None, name="texts")

    def with_own_signs(self) -> "Corpus":
        """Cut an open sign list down to the signs that these texts name."""
        named = {sign for code in np.unique(self.codes[self.codes < 0]) for sign in self.gaps[~code].choices}
        used = (self.sign_counts() > 0) | [sign in named for sign in self.signs.signs]
        if self.signs.name != OPEN or used.all():
            return self
        signs = replace(self.signs, signs=tuple(compress(self.signs.signs, used)))
        new_ids = used.cumsum() - 1
        codes = np.where(self.codes < 0, self.codes, new_ids[self.codes.clip(0)])
        return replace(self, signs=signs, codes=codes.astype(self.codes.dtype))

    def in_list(self, signs: SignList) -> "Corpus":
        """Renumber the signs by another list of the same name, at whose end go those that it lacks."""
        extended = replace(signs, signs=tuple(dict.fromkeys([*signs.signs, *self.signs.signs])))
        # A negative code indexes this table from its end, and so stays as it is.
        new_codes = np.array([*map(extended.ids.get, self.signs.signs), *range(-len(self.gaps), 0)], self.codes.dtype)
        return replace(self, signs=extended, codes=new_codes[self.codes])

    @property
    def lengths(self) -> Ints:
        """The number of tokens in each text. A gap is one token."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The index of the text that each token is in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def text_codes(self, index: int) -> list[int]:
        """Look up one text as numbers.

        Args:
            index: The text's place in the corpus.

        Returns:
            Each sign's id, which is its place in `signs`, and a negative code for each gap.

        Example:
            >>> import indus_prob as ip
            >>> ip.parse_texts(["b ? a"]).text_codes(0)
            [1, -1, 0]
        """
        index = range(len(self))[index]
        return list(self.codes[self.offsets[index] : self.offsets[index + 1]].tolist())

    def holding(self, tokens: Bools) -> Bools:
        """Mark the texts that hold at least one of the marked tokens."""
        return np.diff(np.searchsorted(np.flatnonzero(tokens), self.offsets)) > 0

    @property
    def with_gaps(self) -> Bools:
        """Which texts have a gap of any kind, a doubtful sign included."""
        return self.holding(self.codes < 0)

    def select(self, which: ArrayLike) -> "Corpus":
        """Pick some of the texts.

        Args:
            which: A mask over the texts, or their indices.

        Returns:
            A corpus of those texts, with their ids and metadata.

        Example:
            >>> import indus_prob as ip
            >>> corpus = ip.parse_texts(["a b", "b", "b a a"])
            >>> corpus.select(corpus.lengths > 1).ids
            ['1', '3']
        """
        which = np.asarray(which)
        picked = np.arange(len(self))[which if which.size else slice(0)]  # an empty list is an array of floats
        lengths = self.offsets[picked + 1] - self.offsets[picked]
        return replace(
            self,
            codes=self.codes[spans(self.offsets[picked], lengths)],
            offsets=offsets_of(lengths),
            labels=picked + 1 if self.labels is None else self.labels[picked],
            metadata={key: column[picked] for key, column in self.metadata.items()},
        )

    def part(self, first: int, last: int) -> "Corpus":
        """Return the texts from `first` up to `last`, without a copy."""
        offsets = self.offsets[first : last + 1]
        return replace(
            self,
            codes=self.codes[offsets[0] : offsets[-1]],
            offsets=offsets - offsets[0],
            labels=np.arange(first, last) + 1 if self.labels is None else self.labels[first:last],
            metadata={key: column[first:last] for key, column in self.metadata.items()},
        )

    def flipped(self) -> "Corpus":
        """Reverse every text."""
        mirror = np.repeat(self.offsets[:-1] + self.offsets[1:] - 1, self.lengths)
        return replace(self, codes=self.codes[mirror - np.arange(len(self.codes))])

    def noted(self, *notes: str) -> "Corpus":
        """Return the same corpus with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def sign_counts(self) -> Ints:
        """Count how often each sign is read for certain.

        Returns:
            A count for each id of `signs`.

        Example:
            >>> import indus_prob as ip
            >>> ip.parse_texts(["a b a", "*b ?"]).sign_counts().tolist()
            [2, 1]
        """
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.signs))

    def fingerprint(self) -> str:
        """Hash the sign list's name and the texts in order, whatever file format they came from.

        Returns:
            A SHA-256 in hexadecimal.

        Example:
            >>> import indus_prob as ip
            >>> ip.parse_texts(["a b"]).fingerprint() == ip.parse_texts([["a", "b"]]).fingerprint()
            True
        """
        # Codes are replaced by the alphabetical ranks of their spellings, so that the order of ids does not matter.
        used = np.flatnonzero(np.bincount(self.codes + len(self.gaps))) - len(self.gaps)
        tokens = sorted({self.spellings[code] for code in used})
        rank_of = {token: rank for rank, token in enumerate(tokens)}
        ranks = np.zeros(len(self.spellings), "<i4")
        ranks[used] = [rank_of[self.spellings[code]] for code in used]
        digest = hashlib.sha256(" ".join([self.signs.name, *tokens]).encode())
        digest.update(ranks.take(self.codes).data)
        digest.update(self.lengths.astype("<i4").tobytes())
        return digest.hexdigest()


def _escape_hyphens(token: str) -> str:
    """Put a backslash before each hyphen that has none."""
    return _ESCAPE_OR_HYPHEN.sub(lambda match: match[1] or r"\-", token)
