"""The corpus: texts as one ragged array of sign ids."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from indus_prob.arrays import Bools, Ints, offsets_of, spans
from indus_prob.corpus import display
from indus_prob.corpus.gaps import Gap, escape
from indus_prob.corpus.signs import OPEN, SignList


@dataclass(frozen=True, eq=False, repr=False)
class Corpus(Sequence[str]):
    """Texts in reading order. Indexing and iteration give each text in the notation.

    Text `i` is `codes[offsets[i]:offsets[i + 1]]`. A code of 0 or more is a sign's id in
    `signs`; a negative code `c` is the gap `gaps[~c]`.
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
    reading: Mapping[str, Any] = field(default_factory=dict)
    """The options that it was read with, and `steps` are those that cleaned it, so that both can be repeated."""
    steps: tuple[str, ...] = ()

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
        first, names = self[: display.ROWS], [name for name in ("site", "object_type") if name in self.metadata]
        rows = list(zip(first.ids, map(display.Signs, first), *(first.metadata[name] for name in names), strict=True))
        caption = f"{self.title}: {len(self):,} texts of {len(self.codes):,} tokens, in the {self.signs.name} sign list"
        return display.table(caption, ("id", "text", *names), rows, len(self) - len(rows), self.signs.name)

    def to_pandas(self) -> Any:
        """A row for each text: its `id`, its `text` and its metadata, all as strings."""
        metadata = {name: column for name, column in self.metadata.items() if name not in ("id", "text")}
        return display.frame({"id": self.ids, "text": list(self), **metadata})

    @property
    def title(self) -> str:
        """The name, marked if the texts are not real."""
        return f"{self.name} (synthetic)" if self.synthetic else self.name

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """Where others keep what they have worked out from these texts."""
        return {}

    @cached_property
    def spellings(self) -> list[str]:
        """Of each code, in the notation."""
        spelt = [*map(escape, self.signs.signs), *map(str, reversed(self.gaps))]
        if self.signs.separator != "hyphen":
            return spelt
        return [re.sub(r"(\\.)|-", lambda found: found[1] or r"\-", own) if "-" in own else own for own in spelt]

    @cached_property
    def ids(self) -> list[str]:
        """Each text's id."""
        return list(map(str, range(1, len(self) + 1) if self.labels is None else self.labels.tolist()))

    def shares_ids(self, name: str | None) -> bool:
        """Whether an id here can mean the same line in the corpus of that name. A number by place means little."""
        named = self.labels is not None and self.labels.dtype == object
        return named or self.is_from(name)

    def is_from(self, name: str | None) -> bool:
        """Whether it was read from the file or the dataset of that name."""
        return name not in (None, "texts", "standard input") and Path(self.name).resolve() == Path(str(name)).resolve()

    def unnamed(self) -> "Corpus":
        """For a test: a held-out text is no training line, even if a careless corpus gives both one id."""
        return replace(self, labels=None, name="texts")

    def with_own_signs(self) -> "Corpus":
        """With an open list cut down to the signs that these texts name."""
        named = {sign for code in np.unique(self.codes[self.codes < 0]) for sign in self.gaps[~code].choices}
        used = (self.sign_counts() > 0) | [sign in named for sign in self.signs.signs]
        if self.signs.name != OPEN or used.all():
            return self
        signs = replace(self.signs, signs=tuple(compress(self.signs.signs, used)))
        codes = np.where(self.codes < 0, self.codes, (used.cumsum() - 1)[self.codes.clip(0)])
        return replace(self, signs=signs, codes=codes.astype(self.codes.dtype))

    @property
    def lengths(self) -> Ints:
        """The number of tokens in each text. A gap is one token."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The index of the text that each token is in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def text_codes(self, index: int) -> list[int]:
        """The codes of one text."""
        index = range(len(self))[index]
        return list(self.codes[self.offsets[index] : self.offsets[index + 1]].tolist())

    def holding(self, tokens: Bools) -> Bools:
        """Which texts hold at least one of the marked tokens."""
        return np.bincount(self.owners[tokens], minlength=len(self)) > 0

    @property
    def with_gaps(self) -> Bools:
        """Which texts have a gap of any kind, a doubtful sign included."""
        return self.holding(self.codes < 0)

    def select(self, which: ArrayLike) -> "Corpus":
        """The texts picked by a mask or by indices, with their ids and metadata."""
        picked = np.asarray(which)
        picked = np.arange(len(self))[picked if picked.size else slice(0)]
        lengths = self.offsets[picked + 1] - self.offsets[picked]
        return replace(
            self,
            codes=self.codes[spans(self.offsets[picked], lengths)],
            offsets=offsets_of(lengths),
            labels=picked + 1 if self.labels is None else self.labels[picked],
            metadata={key: column[picked] for key, column in self.metadata.items()},
        )

    def flipped(self) -> "Corpus":
        """Every text back to front."""
        mirror = np.repeat(self.offsets[:-1] + self.offsets[1:] - 1, self.lengths)
        return replace(self, codes=self.codes[mirror - np.arange(len(self.codes))])

    def noted(self, *notes: str) -> "Corpus":
        """The same corpus with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def sign_counts(self) -> Ints:
        """How often each sign of the list is read for certain."""
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.signs))

    def fingerprint(self) -> str:
        """A SHA-256 of the sign list and the texts in order, whatever file format they came from."""
        used = np.flatnonzero(np.bincount(self.codes + len(self.gaps))) - len(self.gaps)
        spellings = {own: rank for rank, own in enumerate(sorted({self.spellings[code] for code in used}))}
        ranks = np.zeros(len(self.spellings), "<i4")
        ranks[used] = [spellings[self.spellings[code]] for code in used]
        digest = hashlib.sha256(" ".join([self.signs.name, *spellings]).encode())
        digest.update(ranks[self.codes].tobytes())
        digest.update(self.lengths.astype("<i4").tobytes())
        return digest.hexdigest()
