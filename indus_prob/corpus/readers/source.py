"""What every reader takes and gives: an open source in, batches of rows out."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from indus_prob.arrays import Ints
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP
from indus_prob.corpus.notations import NOTATIONS
from indus_prob.corpus.signs import SIGN_LISTS
from indus_prob.corpus.tokens import SEPARATORS
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.limits import MAX_GAP_SIGNS

BATCH_ROWS = 8_192
DIRECTIONS = ("reading", "reversed")


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say about a file. Whatever is left as None is inferred, and reported."""

    signs: str | None = None
    separator: str = "auto"
    direction: str | None = None
    column: str | None = None
    id_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    max_gap: int = DEFAULT_MAX_GAP
    notation: str | None = None
    skip_bad_rows: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """From keywords, of which a misspelt one gets a message."""
        for name in options:
            check_choice("reading option", name, [option.name for option in fields(cls)])
        return cls(**options)

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {option.name: own for option in fields(self) if (own := getattr(self, option.name)) != option.default}

    def __post_init__(self) -> None:
        check_choice("separator", self.separator, SEPARATORS)
        check_whole("--skip-rows", self.skip_rows, 0)
        check_whole("--max-gap", self.max_gap, 1, MAX_GAP_SIGNS)
        if self.signs is not None:
            check_choice("sign list", self.signs, SIGN_LISTS)
        if self.notation is not None:
            check_choice("notation", self.notation, NOTATIONS)
        if not isinstance(self.skip_bad_rows, bool):
            raise InputError(f"skip_bad_rows must be true or false, not {self.skip_bad_rows!r}.")
        if self.direction is not None:
            check_choice("direction", self.direction, DIRECTIONS)


@dataclass
class Source:
    """A file being read, and what its reader has learnt about it."""

    name: str
    options: ReadOptions
    streamed: bool = False
    notes: list[str] = field(default_factory=list)
    unit: str = "line"
    """What a row's place counts, for messages."""
    signs: str | None = None
    """The sign list, if the format fixes it."""
    separator: str | None = None
    notation: str | None = None
    """Likewise, or once it has been recognised."""
    ordered: bool = False
    """Whether the format fixes the direction."""
    keeps_empty: bool = False
    """Whether a text may rightly have no sign, as a blank tablet's does."""
    keeps_cells: bool = False
    """Whether rows are to carry their `cells`."""
    marks_noted: bool = False
    packed: bool = False
    headed: bool = False
    """Whether the format says that the first row is the headings."""
    dataset: str | None = None
    """The registered name, if it is read by one."""

    def note_once(self, note: str) -> None:
        """Add a note, unless it has been made."""
        if note not in self.notes:
            self.notes.append(note)

    def error(self, message: str, place: int | None = None) -> InputError:
        """An error that names this file, and the place in it."""
        where = self.name if place is None else f"{self.name}, {self.unit} {place}"
        return InputError(f"{where}: {message}.")


class Row(NamedTuple):
    """One text in the notation, or the reason why there is none."""

    place: int
    text: str
    id: str | None = None
    metadata: Mapping[str, str] = {}
    error: str | None = None
    cells: Mapping[str, str] | None = None
    """The whole row under the source's own headings, for writing it back."""


@dataclass
class Rows:
    """A batch of rows, held by column."""

    places: Ints
    texts: list[str]
    ids: list[str | None] | None = None
    metadata: dict[str, list[str]] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    cells: dict[int, Mapping[str, str]] = field(default_factory=dict)


def batched(rows: Iterable[Row]) -> Iterator[Rows]:
    """Gather rows into batches."""
    remaining = iter(rows)
    while batch := list(islice(remaining, BATCH_ROWS)):
        ids = [row.id for row in batch]
        keys = dict.fromkeys(key for row in batch for key in row.metadata)
        yield Rows(
            np.array([row.place for row in batch]),
            [row.text for row in batch],
            ids if any(ids) else None,
            {key: [row.metadata.get(key, "") for row in batch] for key in keys},
            {index: row.error for index, row in enumerate(batch) if row.error},
            {index: row.cells for index, row in enumerate(batch) if row.cells is not None},
        )


def flag(value: object) -> str:
    """A yes-or-no fact as a metadata value."""
    return "yes" if value else "no"
