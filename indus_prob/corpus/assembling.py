"""From a reader's rows to a corpus with their ids and metadata."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse
from indus_prob.corpus.readers.source import Rows, Source
from indus_prob.corpus.surrogate import SURROGATE
from indus_prob.errors import InputError


class Assembled(NamedTuple):
    """A text for each row, why some are empty, by index, and how they were written."""

    corpus: Corpus
    errors: dict[int, str]
    style: Style


def assemble(rows: Rows, options: ReadOptions, source: Source, unit: str, rows_before: int = 0) -> Assembled:
    """Parse the rows' texts, and give them the rows' ids and metadata. `unit` is what a row's place counts."""
    texts = rows.texts
    if rows.errors:
        texts = ["" if index in rows.errors else text for index, text in enumerate(texts)]
    try:
        corpus, faults, style = parse(texts, options)
    except InputError as error:
        raise source.error(str(error).removesuffix(".")) from error
    corpus = replace(
        corpus,
        labels=_labels(rows, unit, rows_before),
        metadata=_metadata(rows, corpus),
        name=source.name,
        synthetic=source.name == SURROGATE,
    )
    errors = {index: f"in {fault.quote(rows.texts[index])}, {fault.message}" for index, fault in faults.items()}
    return Assembled(corpus, errors | rows.errors, style)


def _labels(rows: Rows, unit: str, rows_before: int) -> NDArray[Any]:
    """Return the rows' ids, or their numbers if none has one."""
    if not rows.ids:
        return np.arange(rows_before + 1, rows_before + len(rows.texts) + 1)
    labels = np.array(rows.ids, object)
    if not all(rows.ids):
        # A row with no id goes by its place, which no other row's id can be mistaken for.
        for index in np.flatnonzero(~labels.astype(bool)):
            labels[index] = f"{unit} {rows.places[index]}"
    return labels


def _metadata(rows: Rows, parsed: Corpus) -> dict[str, NDArray[Any]]:
    """Return the rows' columns, in which a text that spans lines says so. The file's own count of lines stands."""
    metadata = {name: np.array(column, object) for name, column in rows.metadata.items()}
    if parsed.metadata:
        spans_lines = parsed.metadata["lines"] != ""
        lines = metadata.get("lines", parsed.metadata["lines"])
        metadata["lines"] = np.where(lines == "", parsed.metadata["lines"], lines)
        metadata.setdefault("multi_line", parsed.metadata["multi_line"])[spans_lines] = "yes"
    return metadata
