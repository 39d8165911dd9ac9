"""Tables, from any container: a text in one cell, or one sign in each cell."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, groupby, pairwise, zip_longest
from types import ModuleType

import numpy as np

from indus_prob.corpus.parsing import is_numbered_text
from indus_prob.corpus.readers import icit, m77
from indus_prob.corpus.readers.cells import SAMPLE_ROWS, UNCALCULATED, Cells, DateCell, Grid, NumberedCells, filled_rows
from indus_prob.corpus.readers.layout import Layout, field_name, find_layout, named_header
from indus_prob.corpus.readers.source import Row, Rows, Source, batched
from indus_prob.notes import Caution

_SPREADSHEET_ERRORS = frozenset(("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", UNCALCULATED))
_SPACE_IN_NAME = re.compile(r"(?<=[^\s|,?}.…])\s+(?=[^\s|?*.…])")
_RUNS_ON = Caution("cells to the right of the last heading were read as further signs. If they are not, give them one.")


def read_table(table: Iterable[Cells], source: Source) -> Iterator[Rows]:
    """The texts of a table, whatever its layout."""
    parts = iter(table)
    head: list[NumberedCells] = []
    while len(head) < SAMPLE_ROWS and (part := next(parts, None)):
        head += filled_rows([part], source)
    if not head:
        return
    sample = [cells for _, cells in head[:SAMPLE_ROWS]]
    top = named_header(sample, source)
    if top is not None and field_name(str(source.options.column or "text")) in ("text", "sign_sequence"):
        for known in (m77, icit):
            if set(known.COLUMNS) <= set(map(field_name, sample[top])) and _is_as_published(
                known, sample[top:], source
            ):
                known.begin(source)
                yield from batched(_known_rows(known, sample[top], chain(head[top + 1 :], parts), source))
                return
    layout = find_layout(sample, source)
    source.notes.extend(_describe(layout, sample))
    body = chain(head[layout.first_row :], parts)
    for whole, run in groupby(
        body, lambda part: isinstance(part, Grid) and len(layout.text) == 1 and not source.keeps_cells
    ):
        if whole:
            yield from chain.from_iterable(_read_grid(grid, layout, source) for grid in run if isinstance(grid, Grid))
        else:
            yield from _read_rows(run, layout, source)


def _is_as_published(known: ModuleType, sample: list[list[str]], source: Source) -> bool:
    """A copy of ICIT whose texts have been rewritten is an ordinary table."""
    if known is not icit:
        return source.options.notation in (None, "native")
    column = [field_name(cell) for cell in sample[0]].index("text")
    texts = [row[column] for row in sample[1:] if column < len(row)]
    return source.options.notation in (None, "icit") and any(text[:1] in "+][" for text in texts)


def _known_rows(known: ModuleType, header: list[str], table: Iterable[Cells], source: Source) -> Iterator[Row]:
    names = [field_name(cell) for cell in header]
    for place, cells in filled_rows(table, source):
        row = known.read_row(place, dict(zip(names, chain(cells, [""] * len(names)), strict=False)))
        yield row._replace(cells=_under_headings(header, cells) if source.keeps_cells else None)


def _under_headings(header: Sequence[str], cells: list[str]) -> dict[str, str]:
    """A column with no heading, or with another's, goes by its number."""
    row: dict[str, str] = {}
    for number, (heading, cell) in enumerate(zip_longest(header, cells, fillvalue=""), 1):
        row[heading if heading and heading not in row else f"{heading or 'column'} {number}"] = cell
    return row


def _read_rows(table: Iterable[Cells], layout: Layout, source: Source) -> Iterator[Rows]:
    def rows() -> Iterator[Row]:
        for place, cells in filled_rows(table, source):
            if cells == layout.header:
                source.notes.append(f"The headings stand again in {source.unit} {place}.")
            else:
                yield _read_row(place, cells, layout, names, source)

    names = _metadata_names(layout)
    return batched(rows())


def _read_grid(grid: Grid, layout: Layout, source: Source) -> Iterator[Rows]:
    """Where a text has one cell, most rows need no look of their own. The others are read one by one."""
    (text,), count, names = layout.text, len(grid.columns[0]), _metadata_names(layout)
    width = max(len(layout.header), text + 1, (layout.id or 0) + 1)
    columns = grid.columns + [[""] * count] * (width - len(grid.columns))
    suspect = {"", *_SPREADSHEET_ERRORS, *layout.header[text : text + 1]}
    odd: set[int] = set()
    if not suspect.isdisjoint(columns[text]):
        odd.update(index for index, cell in enumerate(columns[text]) if cell in suspect)
    for further in columns[text + 1 if layout.runs_on else max(len(layout.header), text + 1) :]:
        odd.update(compress(range(count), further) if layout.header or layout.runs_on else ())
    if len(odd) > count / 8:
        yield from _read_rows([grid], layout, source)
        return
    for before, last in pairwise([-1, *sorted(odd), count]):
        if (first := before + 1) < last:
            ids: list[str | None] = [] if layout.id is None else [*columns[layout.id][first:last]]
            places = np.arange(grid.first_place + first, grid.first_place + last)
            metadata = {name: columns[column][first:last] for column, name in names.items()}
            yield Rows(places, columns[text][first:last], ids if any(ids) else None, metadata)
        if last < count:
            yield from _read_rows([grid.row(last)], layout, source)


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
    elif UNCALCULATED in signs:
        error = "a cell holds a formula that was never calculated. Open the workbook in a spreadsheet, and save it"
    elif failed := _SPREADSHEET_ERRORS.intersection(signs):
        error = f"a cell holds the spreadsheet's error {min(failed)}. Mend its formula, or write ? for a lost sign"
    elif (
        len(filled) > 1
        and not source.options.notation
        and any(re.fullmatch(r"[-\u2010-\u2015]+", sign) for sign in signs)
    ):
        error = "a cell holds only a dash. Write ? for a lost sign, or empty the cell if the text has ended"
    elif filled and filled[-1] - filled[0] >= len(filled):
        error = "a cell between two signs is empty. Write ? for a lost sign, or close the space"
    elif layout.header and not layout.runs_on and len(cells) > max(len(layout.header), layout.text[-1] + 1):
        error = "the row has more cells than there are headings. Add one, or put the text in quotation marks"
    text = " ".join(signs).strip()
    metadata = {name: cell(column) for column, name in names.items()}
    if source.keeps_cells:  # an id or a sign that was typed as a number is text all the same
        cells = [str(own) if column in (layout.id, *layout.text) else own for column, own in enumerate(cells)]
    kept = _under_headings(layout.header, cells) if source.keeps_cells else None
    return Row(place, text, None if layout.id is None else str(cell(layout.id)), metadata, error, kept)


def _as_one_sign(cell: str, source: Source) -> str:
    """Where each sign has a cell, a name such as `big fish` is not two signs."""
    if " | " in cell:
        cell = cell.replace(" | ", "|")
    if not _SPACE_IN_NAME.search(cell) or isinstance(cell, DateCell) or is_numbered_text(cell):
        return cell
    source.note_once(Caution("each cell was read as one sign, with _ for the spaces in its name."))
    return _SPACE_IN_NAME.sub("_", cell)
