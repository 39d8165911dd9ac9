"""Working out which rows and columns of a table hold the texts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from indus_prob.corpus.notations import icit
from indus_prob.corpus.notations.native import without_ranges
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import is_numbered_text
from indus_prob.corpus.readers.source import Source

TEXT_NAMES = (
    "text", "texts", "signs", "sign_sequence", "sequence", "inscription", "transcription",
    "transliteration", "reading", "symbols", "glyphs", "graphemes", "tokens",
)  # fmt: skip
ID_NAMES = (
    "id", "text_id", "inscription_id", "text_no", "text_number", "identifier", "object_id", "number",
    "no", "nr", "ref", "reference", "name",
)  # fmt: skip
_OTHER_NAMES = ("site", "object_type", "side", "notes")
_SIGN_CELL = re.compile(r"(sign|symbol|glyph|position|pos|slot)_?\d+")
_SHORT_SIGN_CELL = re.compile(r"[sp]?\d+")
_HEADER_DEPTH = 20

Cells = Sequence[str]


@dataclass(frozen=True)
class Layout:
    """Where things are in a table."""

    first_row: int
    """The index of the first text among the rows that hold anything."""
    header: Cells
    text: list[int]
    """The columns that hold the text, in the order of its signs."""
    runs_on: bool
    """Whether cells to the right of the header hold further signs."""
    id: int | None
    """The column of ids."""


def field_name(cell: str) -> str:
    """Level a heading's case, spacing and punctuation, so that `Text ID` and `textId` are `text_id`."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])", "_", cell).casefold()).strip("_")


def named_header(rows: Sequence[Cells], options: ReadOptions) -> int | None:
    """Return the row with the most headings that we know or that the user gave, if any has one."""
    given = [options.column, options.id_column]
    asked = {field_name(str(name)) for name in given if name and not re.fullmatch(r"[\d-]+|none", str(name))}
    known = {*TEXT_NAMES, *ID_NAMES, *_OTHER_NAMES, *asked}
    scores = [
        sum(name in known or bool(_SIGN_CELL.fullmatch(name)) for name in map(field_name, row))
        for row in rows[:_HEADER_DEPTH]
    ]
    return scores.index(max(scores)) if any(scores) else None


def find_layout(rows: Sequence[Cells], header_row: int | None, source: Source) -> Layout:
    """Find a table's layout from its first rows, or raise an error that names the flag which settles it.

    `header_row` is the row of headings, if it is known by their names or by the format.
    """
    if header_row is None:
        header_row = _header_above_numbers(rows)
    header: Cells = () if header_row is None else rows[header_row]
    first_row = 0 if header_row is None else header_row + 1
    body = rows[first_row:]
    names = [field_name(cell) for cell in header]
    width = max(map(len, rows[header_row or 0 :]))
    used = [column for column in range(width) if _column(body, column) or (column < len(names) and names[column])]

    id_column = _named_id(header, width, source)
    candidates = [column for column in used if column != id_column]
    if source.options.column is not None:
        text = _pick(str(source.options.column), header, width, source)
    else:
        text = (
            _icit_text(candidates, names, body)
            or _named_text(names, body, source)
            or _unnamed_text(candidates, header, body, source)
        )
    if source.options.id_column is None and id_column is None and candidates:
        id_column = _leading_id(candidates[0], text, header, body, source)
    text = [column for column in text if column != id_column or len(text) == 1]

    ends_the_row = max(text) == text[-1] >= len(header) - 1
    is_closed_by_user = bool(re.search(r"\d$", str(source.options.column)))
    open_ended = not _holds_whole_texts(body, text[0], source) if header else text == candidates
    runs_on = ends_the_row and not is_closed_by_user and (open_ended or len(text) > 1)
    return Layout(first_row, header, text, runs_on, id_column)


def _named_id(header: Cells, width: int, source: Source) -> int | None:
    """Return the column of ids that the user named, or that has a usual heading."""
    choice = source.options.id_column
    if choice is None:
        names = [field_name(cell) for cell in header]
        return next((names.index(name) for name in ID_NAMES if name in names), None)
    return None if choice == "none" else _pick(str(choice), header, width, source)[0]


def _column(body: Sequence[Cells], column: int) -> list[str]:
    """Return the filled cells of a column."""
    return [row[column] for row in body if column < len(row) and row[column]]


def _mostly(flags: list[bool]) -> bool:
    return bool(flags) and sum(flags) >= 0.6 * len(flags)


def _holds_sequences(cells: list[str]) -> bool:
    return any(re.search(r"[^\s,-][\s,-]+[^\s,-]", without_ranges(cell)) for cell in cells)


def _holds_whole_texts(body: Sequence[Cells], column: int, source: Source) -> bool:
    """Say whether a column's cells are whole texts, so that the cells beside them are not further signs."""
    return source.options.separator == "characters" or _holds_sequences(_column(body, column))


def _holds_numbers(cells: list[str]) -> bool:
    return _mostly([is_numbered_text(cell) for cell in cells[:30]])


def _header_above_numbers(rows: Sequence[Cells]) -> int | None:
    """Find headings in any language, which show as a row of words above rows of sign numbers."""
    numbered = [any(map(is_numbered_text, row)) for row in rows[: 2 * _HEADER_DEPTH]]
    if True not in numbered[:_HEADER_DEPTH] or numbered[0]:
        return None
    first = numbered.index(True)
    return first - 1 if _mostly(numbered[first:]) else None


def _pick(choice: str, header: Cells, width: int, source: Source) -> list[int]:
    """Return the columns that a user's heading, number or range such as `2-9` means."""
    names = [field_name(cell) for cell in header]
    if span := re.fullmatch(r"(\d+)(-(\d*))?", choice):
        last = int(span[3] or width) if span[2] else int(span[1])
        if 1 <= int(span[1]) <= last <= width:
            return list(range(int(span[1]) - 1, last))
    elif names.count(field_name(choice)) == 1:
        return [names.index(field_name(choice))]
    headings = f"one of {', '.join(map(repr, header))} or " if header else ""
    raise source.error(f"no single column is {choice!r}. Give {headings}a number from 1 to {width}")


def _icit_text(columns: list[int], names: list[str], body: Sequence[Cells]) -> list[int]:
    """Return the one column in ICIT's notation, unless one is called `text`. ICIT has a count called `signs`."""
    shaped = [column for column in columns if icit.is_clear(_column(body, column))]
    return shaped if len(shaped) == 1 and "text" not in names else []


def _named_text(names: list[str], body: Sequence[Cells], source: Source) -> list[int]:
    """Return the columns whose headings say that they hold a text, or one sign each."""
    named = [column for column, name in enumerate(names) if name in TEXT_NAMES]
    if len(named) > 1:
        named = [column for column in named if _holds_sequences(_column(body, column))] or named
    cells = [column for column, name in enumerate(names) if _SIGN_CELL.fullmatch(name)]
    if not cells and not named:
        cells = [column for column, name in enumerate(names) if _SHORT_SIGN_CELL.fullmatch(name)]
    if cells and not (named and _holds_sequences(_column(body, named[0]))):
        # The headings give the order, which may run from right to left as the signs do.
        return sorted(cells, key=lambda column: int(re.sub(r"\D", "", names[column])))
    if len(named) > 1:
        raise _which_column(named, names, source)
    if named and not _holds_whole_texts(body, named[0], source):
        # One heading may stand over several cells, as when they are merged.
        while named[-1] + 1 < len(names) and not names[named[-1] + 1]:
            named.append(named[-1] + 1)
    return named


def _unnamed_text(columns: list[int], header: Cells, body: Sequence[Cells], source: Source) -> list[int]:
    """Return the columns that hold the texts, going by their cells alone."""
    if len(columns) == 1:
        return columns
    sequences = [column for column in columns if _holds_sequences(_column(body, column))]
    numbered = [column for column in sequences if _holds_numbers(_column(body, column))]
    if len(numbered) == 1:
        return numbered
    if columns and not header and not sequences:
        return columns
    if not header and sequences == columns[1:2] == columns[-1:]:
        return sequences
    raise _which_column(numbered or columns, header, source)


def _which_column(columns: list[int], header: Cells, source: Source) -> Exception:
    labels = [
        repr(header[column]) if column < len(header) and header[column] else f"column {column + 1}"
        for column in columns
    ]
    return source.error(
        f"it is not clear which column holds the texts ({', '.join(labels) or 'none is filled'}). "
        "Say so with --column NAME or --column NUMBER, or --column 2-9 for one sign in each cell"
    )


def _leading_id(column: int, text: list[int], header: Cells, body: Sequence[Cells], source: Source) -> int | None:
    """Take an unnamed first column for the ids if it names each row, and cannot be the first sign."""
    values = _column(body, column)
    if len(set(values)) < len(body) or (header and field_name("".join(header[column : column + 1])) in _OTHER_NAMES):
        return None
    if column not in text:
        return column
    if header or len(text) == 1 or any(len(row) <= text[1] for row in body):
        return None
    if not _holds_numbers(values) and _holds_numbers(_column(body, text[1])):
        return column
    numbers = [int(value) for value in values if value.isdecimal()]
    rising = len(numbers) == len(body) and all(a < b for a, b in pairwise(numbers))
    consecutive = rising and len(body) > 1 and numbers[-1] - numbers[0] < len(body)
    if consecutive or (rising and len(body) >= 4):
        raise source.error(
            "the first column could hold ids or each text's first sign. "
            f"Say which with --id-column {column + 1} or --id-column none"
        )
    return None
