"""From a reader's rows to a corpus with their ids and metadata."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.lines import Division
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import Fault, Parsed, parse
from indus_prob.corpus.readers.source import Rows, Source
from indus_prob.corpus.surrogate import SURROGATE
from indus_prob.errors import InputError


class Assembled(NamedTuple):
    """The texts of some rows: one for each row, or with `--lines` one for each of its lines."""

    corpus: Corpus
    errors: dict[int, str]
    """Why some texts are empty, by index."""
    style: Style
    written: Sequence[str]
    cells: Mapping[int, Mapping[str, str]]
    place: Callable[[int], str]
    """Says where the text of an index is, or where its error is if it has one."""


def assemble(rows: Rows, options: ReadOptions, source: Source, unit: str, rows_before: int = 0) -> Assembled:
    """Parse the rows' texts, and give them the rows' ids and metadata. `unit` is what a row's place counts."""
    texts = rows.texts
    if rows.errors:
        texts = ["" if index in rows.errors else text for index, text in enumerate(texts)]
    try:
        parsed = parse(texts, options, lambda index, line: f"{unit} {rows.place(index, line)}")
    except InputError as error:
        raise source.error(str(error).removesuffix(".")) from error
    corpus = replace(parsed.corpus, name=source.name, synthetic=source.name == SURROGATE)
    labels = _labels(rows, unit, rows_before)
    if parsed.division:
        corpus = parsed.division.identify(corpus, list(map(str, labels)), _columns(rows))
        return _by_line(rows, parsed._replace(corpus=corpus), parsed.division)

    def place(index: int) -> str:
        return rows.place(index, parsed.faults[index].line if index in parsed.faults else None)

    corpus = replace(corpus, labels=labels, metadata=_metadata(rows, corpus))
    errors = _explained(parsed.faults, rows.texts) | rows.errors
    return Assembled(corpus, errors, parsed.style, rows.texts, rows.cells, place)


def _by_line(rows: Rows, parsed: Parsed, division: Division) -> Assembled:
    """Give each line what belongs to its row. A row with an error has stayed whole."""
    lines, owners, _ = division
    written = [rows.texts[row] if row in rows.errors else line.text for row, line in zip(owners, lines, strict=True)]
    row_errors = {index: rows.errors[row] for index, row in enumerate(owners) if row in rows.errors}
    cells = {index: rows.cells[row] for index, row in enumerate(owners) if row in rows.cells}

    def place(index: int) -> str:
        return rows.place(owners[index], lines[index].place if lines[index].label else None)

    errors = _explained(parsed.faults, written) | row_errors
    return Assembled(parsed.corpus, errors, parsed.style, written, cells, place)


def _explained(faults: dict[int, Fault], texts: Sequence[str]) -> dict[int, str]:
    return {index: f"in {fault.quote(texts[index])}, {fault.message}" for index, fault in faults.items()}


def _labels(rows: Rows, unit: str, rows_before: int) -> NDArray[Any]:
    """Return the rows' ids, or their numbers if none has one."""
    if not rows.ids:
        return np.arange(rows_before + 1, rows_before + len(rows.texts) + 1)
    labels = np.fromiter(rows.ids, object, len(rows.ids))
    if not all(rows.ids):
        # A row with no id goes by its place, which no other row's id can be mistaken for.
        for index in np.flatnonzero(~labels.astype(bool)).tolist():
            labels[index] = f"{unit} {rows.place(index)}"
    return labels


def _columns(rows: Rows) -> dict[str, NDArray[Any]]:
    return {name: np.fromiter(column, object, len(column)) for name, column in rows.metadata.items()}


def _metadata(rows: Rows, parsed: Corpus) -> dict[str, NDArray[Any]]:
    """Return the rows' columns, in which a text that spans lines says so. The file's own count of lines stands."""
    metadata = _columns(rows)
    if parsed.metadata:
        spans_lines = parsed.metadata["lines"] != ""
        lines = metadata.get("lines", parsed.metadata["lines"])
        metadata["lines"] = np.where(lines == "", parsed.metadata["lines"], lines)
        metadata.setdefault("multi_line", parsed.metadata["multi_line"])[spans_lines] = "yes"
    return metadata
