"""Reading a corpus by name or path: whole, or as a stream of batches."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from indus_prob.corpus import registry
from indus_prob.corpus.assembling import joined_rows, parse_rows
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.doubts import doubt_marks, doubts_about
from indus_prob.corpus.notations import marks_are_names
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse_leniently
from indus_prob.corpus.readers import STANDARD_INPUT, read_rows
from indus_prob.corpus.readers.packaged import PACKAGED
from indus_prob.corpus.readers.source import Rows, Source, batched
from indus_prob.corpus.signs import OPEN, SignList, check_same_list
from indus_prob.corpus.surrogate import SURROGATE, surrogate_corpus
from indus_prob.errors import CorpusWarning, InputError
from indus_prob.notes import Caution, cautions

_BATCH_CHARACTERS, _ROW_CHARACTERS = 2**21, 32
"""Of a stream's batch, and what a row counts for beside its text."""
_LIST_SAMPLE = 20_000
_EXPLAINED = 20
"""Of the rows that are skipped. The others are only named."""


class Batch(NamedTuple):
    """Consecutive rows of a stream. A row with an error is an empty text in `corpus`."""

    corpus: Corpus
    written: list[str]
    errors: dict[int, str]
    style: Style = Style()
    cells: Mapping[int, Mapping[str, str]] = {}
    """As in `Row`, by index."""


def read_corpus(name: str | Path, **options: Any) -> Corpus:
    """Read a registered corpus, a file, or standard input (`-`).

    `options` are the fields of `ReadOptions`. What was inferred is in the result's `notes`, and
    anything that looks like a misreading also raises a `CorpusWarning`.
    """
    source, batches = _open(name, ReadOptions.of(options), streamed=False)
    rows = joined_rows(list(batches))
    corpus, errors, _ = parse_rows(rows, source, source.signs or source.options.signs, source.options.separator, 0)
    corpus = _sound_rows(corpus, errors, rows, source)
    _check_divided(corpus, source)
    _note_marks(corpus, source)
    notes = (*source.notes, *corpus.notes, *doubts_about(corpus, _direction(source)))
    corpus = replace(corpus, notes=notes, reading=source.options.given())
    for caution in cautions(corpus.notes):
        warnings.warn(f"{source.name}: {caution.text}", CorpusWarning, stacklevel=2)
    return corpus


def _sound_rows(corpus: Corpus, errors: dict[int, str], rows: Rows, source: Source) -> Corpus:
    """Every row that is left out is named."""
    if errors and (not source.options.skip_bad_rows or not len(corpus.codes)):
        more = f" (rows with errors: {len(errors):,})" if len(errors) > 1 else ""
        remedy = ". --skip-bad-rows passes over such rows" if len(corpus.codes) else ""
        raise source.error(errors[min(errors)] + more + remedy, rows.places[min(errors)])
    if not len(corpus.codes):
        raise source.error("there are no texts in it. Write one text a line, such as 267 99 48 342")
    bad, kept = sorted(errors), np.ones(len(corpus), bool)
    source.notes += [Caution(f"skipped {source.unit} {rows.places[row]}: {errors[row]}.") for row in bad[:_EXPLAINED]]
    if len(bad) > _EXPLAINED:
        places = ", ".join(map(str, rows.places[bad[_EXPLAINED:]]))
        source.notes.append(Caution(f"skipped {len(bad):,} rows in all. The others: {source.unit} {places}."))
    kept[bad] = False
    if empty := np.flatnonzero(kept & (corpus.lengths == 0)).tolist():
        places = ", ".join(str(rows.places[index]) for index in empty[:10]) + (", ..." if len(empty) > 10 else "")
        counted = f"{len(empty):,} ({source.unit} {places})"
        kept[empty] = source.keeps_empty
        source.notes.append(
            f"Texts with no sign, which are kept: {counted}."
            if source.keeps_empty
            else Caution(f"rows left out because they hold no text: {counted}.")
        )
    return corpus if kept.all() else corpus.select(kept)


def default_corpus(seed: int = 0) -> Corpus:
    """EBUDS if the user has it, and otherwise its surrogate."""
    return read_corpus("ebuds") if registry.DATASETS["ebuds"].path.exists() else surrogate_corpus(seed)


def stream_corpus(name: str | Path, options: ReadOptions, signs: SignList, keep_cells: bool = False) -> Iterator[Batch]:
    """Read a file of any length in batches, for a model with these signs. Bad rows stay in place."""
    source, batches = _open(name, options, streamed=True)
    source.keeps_cells = keep_cells
    return _stream(source, _gathered(batches), signs)


def batch_of(texts: Sequence[str], options: ReadOptions, signs: SignList) -> Batch:
    """Texts that were typed in, read as the rows of a file would be."""
    source = Source("The command line", options, streamed=True, unit="text")
    return next(_stream(source, iter([Rows(np.arange(1, len(texts) + 1), list(texts))]), signs))


def _stream(source: Source, batches: Iterator[Rows], signs: SignList) -> Iterator[Batch]:
    separator = signs.separator if source.options.separator == "auto" else source.options.separator
    done = told = 0
    for rows in batches:
        if not source.notation and not source.options.notation and marks_are_names(signs.signs):
            source.notation = "native"
        if not done:
            check_same_list(_evident_list(rows, source, signs.name), signs.name, source.name)
            if signs.name != OPEN and source.unit != "text" and not (source.signs or source.options.signs):
                source.notes.append(f"Sign list: {signs.name}, as in the model. --signs says if the file has another.")
        corpus, errors, style = parse_rows(rows, source, signs.name, separator, done)
        for note in corpus.notes:
            source.note_once(note)
        for index in np.flatnonzero((corpus.lengths == 0) & (not source.keeps_empty)).tolist():
            errors.setdefault(index, "the row holds no text. Write its signs, or ... if all are lost")
        messages = {index: str(source.error(error, rows.places[index])) for index, error in errors.items()}
        _note_marks(corpus, source)
        doubts = () if done else doubts_about(corpus, _direction(source))
        yield Batch(replace(corpus, notes=(*source.notes[told:], *doubts)), rows.texts, messages, style, rows.cells)
        done, told = done + len(corpus), len(source.notes)
    if not done:
        raise source.error("there are no texts in it. Write one text a line, such as 267 99 ? 342")
    if source.notes[told:]:
        yield Batch(replace(corpus[:0], notes=tuple(source.notes[told:])), [], {})


def _open(name: str | Path, options: ReadOptions, streamed: bool) -> tuple[Source, Iterator[Rows]]:
    if name == SURROGATE:
        corpus = surrogate_corpus()
        source = Source(SURROGATE, options, notes=list(corpus.notes), signs=corpus.signs.name)
        return source, iter([Rows(np.arange(1, len(corpus) + 1), list(corpus))])
    if isinstance(name, str) and name in PACKAGED:
        source = Source(name, options, streamed, unit="text", signs=OPEN, separator="space", notation="native")
        return source, batched(PACKAGED[name](source))
    key, _, part = name.partition(":") if isinstance(name, str) else ("", "", "")
    if key in registry.DATASETS:
        dataset = registry.DATASETS[key]
        if dataset.signs is None:
            raise InputError(f"{key} is not a corpus. `indus-prob data list` says what each name is.")
        source = Source(
            str(name), replace(options, sheet=part or options.sheet), streamed, signs=dataset.signs, dataset=key
        )
        return source, read_rows(dataset.require(), source)
    path = Path(name).expanduser()
    source = Source("standard input" if path == STANDARD_INPUT else str(name), options, streamed)
    if not str(name) or (path != STANDARD_INPUT and not path.exists()):
        names = ", ".join([*(key for key, known in registry.DATASETS.items() if known.signs), SURROGATE, *PACKAGED])
        raise source.error(f"there is no such file. Give a path, - for standard input, or one of {names}")
    return source, read_rows(path, source)


def _gathered(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Large enough that what a batch costs by itself does not count."""
    held: list[Rows] = []
    size = 0
    for rows in batches:
        held.append(rows)
        size += sum(map(len, rows.texts)) + _ROW_CHARACTERS * len(rows.texts)
        if size >= _BATCH_CHARACTERS:
            yield joined_rows(held)
            held, size = [], 0
    if held:
        yield joined_rows(held)


def _direction(source: Source) -> str | None:
    return "reading" if source.ordered else source.options.direction


def _evident_list(rows: Rows, source: Source, expected: str) -> str:
    """The list that a stream is in. Small bare numbers fit every list, so they are no evidence."""
    if declared := source.signs or source.options.signs:
        return declared
    try:
        parsed = parse_leniently(rows.texts[:_LIST_SAMPLE], notation=source.notation or source.options.notation)
    except InputError as error:
        raise source.error(str(error).removesuffix(".")) from error
    inferred = parsed.corpus.signs.name
    if parsed.style.notation == "icit" and expected != OPEN:
        return inferred
    return expected if OPEN in (expected, inferred) or inferred == "mahadevan" or len(rows.texts) < 20 else inferred


def _note_marks(corpus: Corpus, source: Source) -> None:
    """Once, and only where the format leaves the signs' names to the user."""
    if source.signs is None and source.options.notation not in ("native", "none") and not source.marks_noted:
        source.notes += (doubts := list(doubt_marks(corpus)))
        source.marks_noted = bool(doubts)


def _check_divided(corpus: Corpus, source: Source) -> None:
    undivided = corpus.signs.name == OPEN and len(corpus) > 1 and corpus.lengths.max() == 1
    words = any(len(sign) > 1 for sign in corpus.signs.signs)
    if undivided and words and source.options.separator == "auto" and source.separator is None:
        raise source.error(
            f"no text is divided into signs (the first is {corpus[0][:40]!r}). Give --separator characters "
            "if each character is a sign, or --separator space if each text is one sign"
        )
