"""From a reader's rows to a corpus in reading order."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.parsing import parse_leniently
from indus_prob.corpus.readers.source import Rows, Source, flag
from indus_prob.corpus.surrogate import SURROGATE
from indus_prob.errors import InputError


def joined_rows(batches: Sequence[Rows]) -> Rows:
    """One after another."""
    places = np.concatenate([np.zeros(0, np.int64), *(rows.places for rows in batches)])
    joined = Rows(places, [])
    for rows in batches:
        joined.errors.update({len(joined.texts) + index: error for index, error in rows.errors.items()})
        joined.cells.update({len(joined.texts) + index: cells for index, cells in rows.cells.items()})
        joined.texts += rows.texts
    if any(rows.ids for rows in batches):
        joined.ids = list(chain.from_iterable(rows.ids or [None] * len(rows.texts) for rows in batches))
    for key in dict.fromkeys(key for rows in batches for key in rows.metadata):
        columns = (rows.metadata.get(key, [""] * len(rows.texts)) for rows in batches)
        joined.metadata[key] = list(chain.from_iterable(columns))
    return joined


def parse_rows(
    rows: Rows, source: Source, signs: str | None, separator: str, done: int
) -> tuple[Corpus, dict[int, str], Style]:
    """The texts, why some could not be read, and how they were written. `done` rows came before."""
    if source.signs and source.options.signs not in (None, source.signs):
        raise source.error(f"it is in the {source.signs} sign list. Leave --signs out; --convert changes list")
    texts = rows.texts
    if rows.errors:
        texts = ["" if index in rows.errors else text for index, text in enumerate(texts)]
    try:
        notation = source.notation or source.options.notation
        corpus, faults, style, lines = parse_leniently(
            texts, signs, source.separator or separator, notation, source.options.max_gap
        )
    except InputError as error:
        raise source.error(str(error).removesuffix(".")) from error
    if style.notation != "native":
        source.notation = style.notation
    if source.options.direction and not source.ordered:
        style = style._replace(backwards=source.options.direction == "reversed")
    elif source.options.direction:
        source.note_once("The format says which way its texts run, so --direction changes nothing.")
    labels = np.arange(done + 1, done + len(texts) + 1)
    if rows.ids:  # a row with no id goes by its place, which no other row's id can be mistaken for
        labels = np.array(rows.ids, object)
        for index in () if all(rows.ids) else np.flatnonzero(~labels.astype(bool)):
            labels[index] = f"{source.unit} {rows.places[index]}"
    corpus = replace(
        corpus.flipped() if style.backwards else corpus,
        labels=labels,
        metadata=_with_lines(
            {key: np.array(column, object) for key, column in rows.metadata.items()}, lines, len(texts)
        ),
        name=source.name,
        synthetic=source.name == SURROGATE,
    )
    located = {index: f"in {fault.quote(rows.texts[index])}, {fault.message}" for index, fault in faults.items()}
    return corpus, located | rows.errors, style


def _with_lines(metadata: dict[str, NDArray[Any]], lines: dict[int, int], count: int) -> dict[str, NDArray[Any]]:
    """A text that spans lines says so, whatever its format."""
    if lines:
        counts = metadata.setdefault("lines", np.full(count, "", object))
        metadata.setdefault("multi_line", np.full(count, flag(False), object))[list(lines)] = flag(True)
        counts[list(lines)] = [counts[index] or str(own) for index, own in lines.items()]
    return metadata
