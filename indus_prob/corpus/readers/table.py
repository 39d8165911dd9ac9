"""Tables, from CSV, TSV or a workbook: a text in one cell, or one sign in each cell."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from indus_prob.corpus.parsing import is_numbered_text
from indus_prob.corpus.readers import icit, m77
from indus_prob.corpus.readers.layout import Layout, field_name, find_layout, named_header
from indus_prob.corpus.readers.source import Row, Source, flag
from indus_prob.limits import MAX_LINE_CHARACTERS
from indus_prob.notes import Caution

NumberedCells = tuple[int, list[str]]
_SAMPLE_ROWS = 200
_SPREADSHEET_ERRORS = frozenset(("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"))
_GUARD = re.compile(r"^'(?=[=+@-])")
"""What our own CSV files put before a cell that a spreadsheet would run as a formula."""
_SPACE_IN_NAME = re.compile(r"(?<=[^\s|,?}.…])\s+(?=[^\s|?*.…])")
_RUNS_ON = Caution("cells to the right of the last heading were read as further signs. If they are not, give them one.")


class DateCell(str):
    """A cell that a spreadsheet holds as a date, as it does when `1-2-3` is typed in."""


def find_delimiter(lines: list[str], source: Source, tabular: bool) -> str | None:
    """The character between cells, or None if the lines are not a table.

    `tabular` says that the file's name or the user's options promise one.
    """
    lines = [line for line in lines[source.options.skip_rows :][:_SAMPLE_ROWS] if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    tables = {mark: _split(lines, mark) for mark in "\t;,|"}
    headed = {mark: rows[top] for mark, rows in tables.items() if (top := named_header(rows, source)) is not None}
    wide = [mark for mark in headed if len(headed[mark]) > 1]
    if wide:
        return max(wide, key=lambda mark: len(headed[mark]))
    if tabular:
        spread = {mark: sum(len(row) > 1 for row in tables[mark]) for mark in "\t;,"}
        return next((mark for mark in "\t;" if spread[mark] > len(lines) / 2), max(spread, key=spread.__getitem__))
    for mark in "\t;":
        rows = tables[mark]
        spaced = any(re.search(r"\w[ ,-]+\w", cell) for row in rows for cell in row)
        if spaced and all(len(row) > 1 for row in rows):
            return mark
    return None


def _split(lines: list[str], mark: str) -> list[list[str]]:
    try:
        return [_trimmed(row) for row in _reader(lines, mark, strict=False)]
    except csv.Error:
        return []


def _reader(lines: Iterable[str], mark: str, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    return csv.reader((f"{line}\n" for line in lines), delimiter=mark, skipinitialspace=True, strict=strict)


def read_cells(lines: Iterable[str], mark: str, source: Source) -> Iterator[NumberedCells]:
    """Each row of a delimited file, with the line on which it starts."""
    spaced_quote = re.compile(rf'(?<=[^\s"{mark}]") +(?={re.escape(mark)}|$)')
    tidy = (spaced_quote.sub("", line) if '" ' in line else line for line in lines)
    reader, place = _reader(tidy, mark, strict=True), 1
    try:
        for cells in reader:
            if not (place == 1 and cells and cells[0].lower().startswith("sep=")):
                cells = [_GUARD.sub("", cell) if cell[:1] == "'" else cell for cell in cells]
                yield place, _with_ranges_whole(cells) if mark == "," else cells
            place = reader.line_num + 1
    except csv.Error as error:
        raise source.error("a quotation mark is not closed or not doubled. Mend this row", place) from error


def _with_ranges_whole(cells: list[str]) -> list[str]:
    """An unquoted `?{0,3}` falls into two cells."""
    joined = "\0".join(cells)
    return re.sub(r"(\?\{\d+)\0(\d+\})", r"\1,\2", joined).split("\0") if "?{" in joined else cells


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell if isinstance(cell, DateCell) else cell.strip().strip("\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def filled_rows(table: Iterable[NumberedCells], source: Source) -> Iterator[NumberedCells]:
    """The rows that hold anything, without their empty last cells."""
    for place, cells in table:
        if place > source.options.skip_rows and (cells := _trimmed(cells)):
            yield place, cells


def read_table(table: Iterable[NumberedCells], source: Source) -> Iterator[Row]:
    """The texts of a table, whatever its layout."""
    rows = filled_rows(table, source)
    head = list(islice(rows, _SAMPLE_ROWS))
    if not head:
        return
    sample = [cells for _, cells in head]
    top = named_header(sample, source)
    if top is not None and source.options.column is None:
        names = [field_name(cell) for cell in sample[top]]
        for known in (m77, icit):
            if set(known.COLUMNS) <= set(names):
                source.signs = known.SIGNS
                source.notes.append(known.NOTE)
                for place, cells in chain(head[top + 1 :], rows):
                    yield known.read_row(place, dict(zip(names, chain(cells, [""] * len(names)), strict=False)), source)
                return
    layout = find_layout(sample, source)
    source.notes.extend(_describe(layout, sample))
    columns = _metadata_names(layout)
    for place, cells in chain(head[layout.first_row :], rows):
        if cells == layout.header:
            source.notes.append(f"The headings stand again in {source.unit} {place}.")
        else:
            yield _read_row(place, cells, layout, columns, source)


def _metadata_names(layout: Layout) -> dict[int, str]:
    names, seen = {}, Counter[str]()
    for column, cell in enumerate(layout.header):
        if (name := field_name(cell)) and column != layout.id and column not in layout.text:
            seen[name] += 1
            names[column] = name if seen[name] == 1 else f"{name}_{seen[name]}"
    return names


def _describe(layout: Layout, sample: list[list[str]]) -> Iterator[str]:
    def label(column: int) -> str:
        named = column < len(layout.header) and layout.header[column]
        return repr(named) if named else str(column + 1)

    for title in sample[: max(layout.first_row - 1, 0)]:
        yield f"Read as a title, not a text: {' '.join(title).strip()[:60]!r}."
    first, last = label(layout.text[0]), label(layout.text[-1])
    texts = f"column {first}" if len(layout.text) == 1 else f"columns {first} to {last}"
    ids = "numbered from 1" if layout.id is None else f"with ids from column {label(layout.id)}"
    yield f"Texts are from {texts}, {ids}{'' if layout.header else '; no row is a heading'}."


def _read_row(place: int, cells: list[str], layout: Layout, names: dict[int, str], source: Source) -> Row:
    def cell(column: int) -> str:
        return cells[column] if column < len(cells) else ""

    signs = [cell(column) for column in layout.text] + (cells[layout.text[-1] + 1 :] if layout.runs_on else [])
    if layout.header and len(signs) > len(layout.text):
        source.note_once(_RUNS_ON)
    if len(layout.text) > 1 and source.options.separator != "characters":
        signs = [_as_one_sign(sign, source) for sign in signs]
    filled = [index for index, sign in enumerate(signs) if sign]
    error = None
    if any(isinstance(sign, DateCell) for sign in signs):
        error = "the spreadsheet has turned this text into a date. Format the column as text and type it again"
    elif failed := _SPREADSHEET_ERRORS.intersection(signs):
        error = f"a cell holds the spreadsheet's error {min(failed)}. Mend its formula, or write ? for a lost sign"
    elif len(filled) > 1 and any(re.fullmatch(r"[-\u2010-\u2015]+", sign) for sign in signs):
        error = "a cell holds only a dash. Write ? for a lost sign, or empty the cell if the text has ended"
    elif filled and filled[-1] - filled[0] >= len(filled):
        error = "a cell between two signs is empty. Write ? for a lost sign, or close the space"
    elif layout.header and not layout.runs_on and len(cells) > max(len(layout.header), layout.text[-1] + 1):
        error = "the row has more cells than there are headings. Add one, or put the text in quotation marks"
    text = " ".join(signs).strip()
    metadata = {name: cell(column) for column, name in names.items()}
    if "\n" in text:
        metadata.setdefault("multi_line", flag(True))
    return Row(place, text, None if layout.id is None else cell(layout.id), metadata, error)


def _as_one_sign(cell: str, source: Source) -> str:
    """Where each sign has a cell, a name such as `big fish` is not two signs."""
    if not _SPACE_IN_NAME.search(cell) or isinstance(cell, DateCell) or is_numbered_text(cell):
        return cell
    source.note_once(Caution("each cell was read as one sign, with _ for the spaces in its name."))
    return _SPACE_IN_NAME.sub("_", cell)
