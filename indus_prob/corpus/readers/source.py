"""What every reader takes and returns: a `Source` in, and `Contents` out, which are its `Findings` and its `Rows`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints
from indus_prob.corpus.line_block import chained
from indus_prob.corpus.options import ReadOptions
from indus_prob.errors import InputError

BATCH_ROWS = 8_192


@dataclass(frozen=True)
class Source:
    """A file that is to be read, and what the caller asks of its reader."""

    name: str
    options: ReadOptions
    streamed: bool = False
    """Whether its rows are used as they come, so that it may be of any size."""
    keeps_cells: bool = False
    """Whether rows are to carry their `cells`."""
    dataset: str | None = None
    """The registered name, if it is read by one."""

    def error(self, message: str, place: int | str | None = None, unit: str = "line") -> InputError:
        """Make an error that names this file, and the place in it."""
        where = self.name if place is None else f"{self.name}, {unit} {place}"
        return InputError(f"{where}: {message}.")


@dataclass(frozen=True)
class Findings:
    """What a reader knows of a file's texts from its format. None leaves an option open."""

    unit: str = "line"
    """What a row's place counts, for messages."""
    signs: str | None = None
    separator: str | None = None
    notation: str | None = None
    fixes_direction: bool = False
    """Whether the reader or the notation turns the texts into reading order, whatever the user says."""
    keeps_empty: bool = False
    """Whether a text may rightly have no sign, as a blank tablet's does."""
    notes: tuple[str, ...] = ()

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        """Return the options with whatever the format fixes."""
        return replace(
            options,
            signs=self.signs or options.signs,
            separator=self.separator or options.separator,
            notation=self.notation or options.notation,
            direction=None if self.fixes_direction else options.direction,
        )

    def after_notes(self, notes: Iterable[str]) -> "Findings":
        """Return the findings with the notes of an earlier stage before their own."""
        return replace(self, notes=(*notes, *self.notes))


class Row(NamedTuple):
    """One text as it is written, or the reason why there is none."""

    place: int
    text: str
    id: str | None = None
    metadata: Mapping[str, str] = {}
    error: str | None = None
    cells: Mapping[str, str] | None = None
    """The whole row under the source's own headings, for writing it back."""
    line_places: Sequence[int] = ()
    """The place of each line of the text, where that is not the row's."""


@dataclass
class Rows:
    """A batch of rows, held by column. `errors`, `cells` and `line_places` go by a row's index in the batch."""

    places: Ints
    texts: Sequence[str]
    ids: Sequence[str | None] | None = None
    metadata: dict[str, list[str]] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    cells: dict[int, Mapping[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What the reader noticed only on reaching these rows. A batch may hold notes and no row."""
    line_places: dict[int, Sequence[int]] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    """The file that each row is from, if there are several."""

    def place(self, index: int, line: int | None = None) -> str:
        """Say where a row is, or one line of its text, as `12` or `12 of a.atf`."""
        of_lines = self.line_places.get(index)
        place = self.places[index] if line is None or not of_lines else of_lines[line]
        return f"{place} of {self.files[index]}" if self.files else str(place)


class Contents(NamedTuple):
    """What a reader returns. The batches are read as they are asked for, and only once."""

    findings: Findings
    batches: Iterable[Rows]


def batched(rows_and_notes: Iterable[Row | str]) -> Iterator[Rows]:
    """Gather rows into batches. A string among them is a note."""
    remaining = iter(rows_and_notes)
    while items := list(islice(remaining, BATCH_ROWS)):
        rows = [item for item in items if isinstance(item, Row)]
        ids = [row.id for row in rows]
        column_names = dict.fromkeys(name for row in rows for name in row.metadata)
        yield Rows(
            places=np.array([row.place for row in rows], np.int64),
            texts=[row.text for row in rows],
            ids=ids if any(ids) else None,
            metadata={name: [row.metadata.get(name, "") for row in rows] for name in column_names},
            errors={index: row.error for index, row in enumerate(rows) if row.error},
            cells={index: row.cells for index, row in enumerate(rows) if row.cells is not None},
            notes=list(dict.fromkeys(item for item in items if isinstance(item, str))),
            line_places={index: row.line_places for index, row in enumerate(rows) if row.line_places},
        )


def joined_rows(batches: Sequence[Rows]) -> Rows:
    """Join batches end to end. A column that some lack is empty in their rows."""
    places = np.concatenate([np.zeros(0, np.int64), *(rows.places for rows in batches)])
    joined = Rows(places, chained(rows.texts for rows in batches))
    offset = 0
    for rows in batches:
        joined.errors.update({offset + index: error for index, error in rows.errors.items()})
        joined.cells.update({offset + index: cells for index, cells in rows.cells.items()})
        joined.line_places.update({offset + index: places for index, places in rows.line_places.items()})
        joined.files += rows.files
        joined.notes += rows.notes
        offset += len(rows.texts)
    if any(rows.ids for rows in batches):
        joined.ids = list(chain.from_iterable(rows.ids or [None] * len(rows.texts) for rows in batches))
    for name in dict.fromkeys(name for rows in batches for name in rows.metadata):
        columns = (rows.metadata.get(name, [""] * len(rows.texts)) for rows in batches)
        joined.metadata[name] = list(chain.from_iterable(columns))
    return joined


def flag(value: object) -> str:
    """Write a yes-or-no fact as a value of metadata."""
    return "yes" if value else "no"
