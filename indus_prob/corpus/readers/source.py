"""What every reader takes and gives: an open source in, batches of rows out."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints
from indus_prob.corpus.options import ReadOptions
from indus_prob.errors import InputError

BATCH_ROWS = 8_192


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
