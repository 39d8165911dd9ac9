"""Tables, from any container: a text in one cell, or one sign in each cell."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, groupby, pairwise, zip_longest
from types import ModuleType

import numpy as np

from indus_prob.corpus.line_block import packed
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import is_numbered_text
from indus_prob.corpus.readers import icit, m77
from indus_prob.corpus.readers.cells import (
    SAMPLE_ROWS,
    UNCALCULATED,
    CellTable,
    DateCell,
    Grid,
    MarkedCell,
    NumberCell,
    NumberedCells,
    SheetRow,
    TablePart,
    filled_rows,
)
from indus_prob.corpus.readers.layout import Layout, field_name, find_layout, named_header
from indus_prob.corpus.readers.source import Contents, Findings, Row, Rows, Source, batched
from indus_prob.notes import Caution

_SPREADSHEET_ERRORS = frozenset(("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", UNCALCULATED))
_SPACE_IN_NAME = re.compile(r"(?<=[^\s|,?}.…])\s+(?=[^\s|?*.…])")
_ONLY_DASHES = re.compile(r"[-\u2010-\u2015]+")
_RUNS_ON = Caution("cells to the right of the last heading were read as further signs. If they are not, give them one.")
_ONE_SIGN_A_CELL = Caution("each cell was read as one sign, with _ for the spaces in its name.")
_REMARK = Caution("cells to the right of the last heading were not read. To read them, give their column a heading.")
_MARKED = (
    "{unit} {place} has characters that are raised, lowered or struck out. They were read like any others, as "
    "{text!r}. If they are a footnote or a deletion, move them to another column."
)
_MOST_MARKED = 10


def read_table(table: CellTable, source: Source) -> Contents:
    """Find a table's layout from its first rows, and read its texts."""
    parts = iter(table.parts)
    head: list[NumberedCells] = []
    while len(head) < SAMPLE_ROWS and (part := next(parts, None)):
        head += filled_rows([part], source.options.skip_rows)
    if not head:
        return Contents(Findings(table.unit, notes=table.notes), [])
    sample = [cells for _, cells in head[:SAMPLE_ROWS]]
    header_row = 0 if table.has_header else named_header(sample, source.options)

    if header_row is not None and (publication := _published_table(sample[header_row:], source.options)):
        rows = _read_published(publication, sample[header_row], chain(head[header_row + 1 :], parts), source)
        findings = replace(publication.FINDINGS, unit=table.unit)
        return Contents(findings.after_notes(table.notes), _placed(batched(rows), table, head[header_row][0]))

    layout = find_layout(sample, header_row, source)
    findings = Findings(table.unit, notes=(*table.notes, *_describe(layout, sample)))
    batches = _BodyReader(layout, source, table).read(chain(head[layout.first_row :], parts))
    return Contents(findings, _placed(batches, table, head[layout.first_row - 1][0] if layout.header else None))


def _placed(batches: Iterable[Rows], table: CellTable, heading_row: int | None) -> Iterator[Rows]:
    """Let the cells that are kept from a workbook say where in it they stand."""
    worksheet = table.worksheet and table.worksheet._replace(heading_row=heading_row)
    for rows in batches:
        if worksheet:
            rows.cells = {row: SheetRow(cells, worksheet, int(rows.places[row])) for row, cells in rows.cells.items()}
        yield rows


def _published_table(sample: list[list[str]], options: ReadOptions) -> ModuleType | None:
    """Return the module that reads this table, if it is M77 or ICIT as published. The sample begins at the headings."""
    if field_name(str(options.column or "text")) not in ("text", "sign_sequence"):
        return None
    names = [field_name(cell) for cell in sample[0]]
    if set(m77.COLUMNS) <= set(names) and options.notation in (None, "native"):
        return m77
    if set(icit.COLUMNS) <= set(names) and options.notation in (None, "icit"):
        # A copy of ICIT whose texts have been rewritten is an ordinary table.
        column = names.index("text")
        if any(row[column][:1] in "+][" for row in sample[1:] if column < len(row)):
            return icit
    return None


def _read_published(
    publication: ModuleType, header: list[str], parts: Iterable[TablePart], source: Source
) -> Iterator[Row]:
    names = [field_name(cell) for cell in header]
    for place, cells in filled_rows(parts, source.options.skip_rows):
        padded = chain(cells, [""] * len(names))
        row = publication.read_row(place, dict(zip(names, padded, strict=False)))
        yield row._replace(cells=_under_headings(header, cells)) if source.keeps_cells else row


class _BodyReader:
    """Reads the rows under a table's headings: by column where it can, and otherwise one by one."""

    def __init__(self, layout: Layout, source: Source, table: CellTable) -> None:
        self.layout = layout
        self.options = source.options
        self.keeps_cells = source.keeps_cells
        self.unit = table.unit
        self.is_workbook = table.worksheet is not None
        self.marked_rows = 0
        self.metadata_names = _metadata_names(layout)

    def read(self, parts: Iterable[TablePart]) -> Iterator[Rows]:
        reads_grids = len(self.layout.text) == 1 and not self.keeps_cells
        for is_grid, run in groupby(parts, lambda part: reads_grids and isinstance(part, Grid)):
            if is_grid:
                yield from chain.from_iterable(self._read_grid(grid) for grid in run if isinstance(grid, Grid))
            else:
                yield from batched(self._read_rows(run))

    def _read_grid(self, grid: Grid) -> Iterator[Rows]:
        """Slice the columns between the unusual rows, each of which gets a look of its own."""
        layout = self.layout
        (text_column,) = layout.text
        row_count = len(grid.columns[0])
        width = max(len(layout.header), text_column + 1, (layout.id or 0) + 1)
        columns = [*grid.columns, *[[""] * row_count] * (width - len(grid.columns))]
        unusual = self._unusual_rows(columns)
        if len(unusual) > row_count / 8:
            yield from batched(self._read_rows([grid]))
            return
        for previous, stop in pairwise([-1, *sorted(unusual), row_count]):
            start = previous + 1
            if start < stop:
                ids = [] if layout.id is None else list(columns[layout.id][start:stop])
                places = np.arange(grid.first_place + start, grid.first_place + stop)
                metadata = {name: _shared(columns[column][start:stop]) for column, name in self.metadata_names.items()}
                yield Rows(places, columns[text_column][start:stop], ids if any(ids) else None, metadata)
            if stop < row_count:
                yield from batched(self._read_rows([grid.row(stop)]))

    def _unusual_rows(self, columns: list[Sequence[str]]) -> set[int]:
        """Return the rows whose text is empty, an error or a heading, or which have cells beyond the headings."""
        layout = self.layout
        (text_column,) = layout.text
        texts = packed(columns[text_column])
        suspect = {"", *_SPREADSHEET_ERRORS, *layout.header[text_column : text_column + 1]}
        unusual: set[int] = set()
        if any(cell in texts for cell in suspect):
            unusual.update(index for index, cell in enumerate(texts) if cell in suspect)
        if layout.header or layout.runs_on:
            first_extra = text_column + 1 if layout.runs_on else max(len(layout.header), text_column + 1)
            for extra_column in columns[first_extra:]:
                unusual.update(compress(range(len(texts)), extra_column))
        return unusual

    def _read_rows(self, parts: Iterable[TablePart]) -> Iterator[Row | str]:
        layout = self.layout
        has_sign_cells = len(layout.text) > 1 and self.options.separator != "characters"
        for place, cells in filled_rows(parts, self.options.skip_rows):
            if cells == layout.header:
                yield f"The headings stand again in {self.unit} {place}."
                continue
            signs = [_cell(cells, column) for column in layout.text]
            if layout.runs_on and (further_signs := cells[layout.text[-1] + 1 :]):
                signs += further_signs
                if layout.header:
                    yield _RUNS_ON
            has_remark = self._has_remark(cells)
            if has_remark:
                yield _REMARK
            if self.is_workbook:
                yield from self._marked_cautions(place, ["" if layout.id is None else _cell(cells, layout.id), *signs])
            if has_sign_cells:
                signs = [sign.replace(" | ", "|") if " | " in sign else sign for sign in signs]
                if any(map(_is_spaced_name, signs)):
                    signs = [_SPACE_IN_NAME.sub("_", sign) if _is_spaced_name(sign) else sign for sign in signs]
                    yield _ONE_SIGN_A_CELL
            yield Row(
                place,
                " ".join(signs).strip(),
                None if layout.id is None else str(_cell(cells, layout.id)),
                {name: _cell(cells, column) for column, name in self.metadata_names.items()},
                self._row_error(signs, len(layout.header) if has_remark else len(cells)),
                self._whole_row(cells) if self.keeps_cells else None,
            )

    def _has_remark(self, cells: list[str]) -> bool:
        """Say whether a workbook's row has cells beyond the headings, which do not look like more of its signs."""
        layout = self.layout
        if not self.is_workbook or not layout.header or layout.runs_on:
            return False
        after_text = layout.text[-1] + 1
        goes_on = after_text >= len(layout.header) and is_numbered_text(_cell(cells, after_text))
        return len(cells) > max(len(layout.header), after_text) and not goes_on

    def _marked_cautions(self, place: int, cells: list[str]) -> Iterator[Caution]:
        marked = next((cell for cell in cells if isinstance(cell, MarkedCell) and cell), None)
        if marked is None:
            return
        self.marked_rows += 1
        if self.marked_rows <= _MOST_MARKED:
            yield Caution(_MARKED.format(unit=self.unit, place=place, text=marked[:60]))
        else:
            yield Caution("further rows have characters that are raised, lowered or struck out.")

    def _row_error(self, signs: list[str], cell_count: int) -> str | None:
        layout = self.layout
        filled = [index for index, sign in enumerate(signs) if sign]
        if any(isinstance(sign, DateCell) for sign in signs):
            return "the spreadsheet has turned this text into a date. Format the column as text and type it again"
        if any(isinstance(sign, NumberCell) and sign.startswith("-") for sign in signs):
            return "the spreadsheet has made this a negative number, as it does to (48). Format the column as text"
        if UNCALCULATED in signs:
            return "a cell holds a formula that was never calculated. Open the workbook in a spreadsheet, and save it"
        if failed := _SPREADSHEET_ERRORS.intersection(signs):
            return f"a cell holds the spreadsheet's error {min(failed)}. Mend its formula, or write ? for a lost sign"
        if len(filled) > 1 and not self.options.notation and any(map(_ONLY_DASHES.fullmatch, signs)):
            return "a cell holds only a dash. Write ? for a lost sign, or empty the cell if the text has ended"
        if filled and filled[-1] - filled[0] >= len(filled):
            return "a cell between two signs is empty. Write ? for a lost sign, or close the space"
        if layout.header and not layout.runs_on and cell_count > max(len(layout.header), layout.text[-1] + 1):
            return "the row has more cells than there are headings. Add a heading, or put the text in quotation marks"
        return None

    def _whole_row(self, cells: list[str]) -> dict[str, str]:
        """Return the cells by heading. An id or a sign that was typed as a number is text all the same."""
        textual = (self.layout.id, *self.layout.text)
        cells = [str(cell) if column in textual else cell for column, cell in enumerate(cells)]
        return _under_headings(self.layout.header, cells)


def _shared(cells: Sequence[str]) -> list[str]:
    """List cells with one string for all that are equal, since a column of metadata has few values."""
    firsts: dict[str, str] = {}
    return list(map(firsts.setdefault, cells, cells))


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _is_spaced_name(cell: str) -> bool:
    """Say whether a cell for one sign holds a name such as `big fish`, which is not two signs."""
    return bool(_SPACE_IN_NAME.search(cell)) and not isinstance(cell, DateCell) and not is_numbered_text(cell)


def _under_headings(header: Sequence[str], cells: list[str]) -> dict[str, str]:
    """Return the cells by heading. A column with no heading, or with another's, goes by its number."""
    row: dict[str, str] = {}
    for number, (heading, cell) in enumerate(zip_longest(header, cells, fillvalue=""), 1):
        is_unique = heading and heading not in row
        row[heading if is_unique else f"{heading or 'column'} {number}"] = cell
    return row


def _metadata_names(layout: Layout) -> dict[int, str]:
    """Name each column that is neither text nor id. A repeated heading gets a number."""
    names = {}
    uses: Counter[str] = Counter()
    for column, heading in enumerate(layout.header):
        name = field_name(heading)
        if name and column != layout.id and column not in layout.text:
            uses[name] += 1
            names[column] = name if uses[name] == 1 else f"{name}_{uses[name]}"
    return names


def _describe(layout: Layout, sample: list[list[str]]) -> Iterator[str]:
    def label(column: int) -> str:
        heading = column < len(layout.header) and layout.header[column]
        return repr(heading) if heading else str(column + 1)

    for title in sample[: max(layout.first_row - 1, 0)]:
        yield f"Read as a title, not a text: {' '.join(title).strip()[:60]!r}."
    first, last = label(layout.text[0]), label(layout.text[-1])
    texts = f"column {first}" if len(layout.text) == 1 else f"columns {first} to {last}"
    ids = "numbered from 1" if layout.id is None else f"with ids from column {label(layout.id)}"
    yield f"Texts are from {texts}, {ids}{'' if layout.header else '; no row is a heading'}."
