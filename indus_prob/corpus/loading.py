"""Reading a corpus by name or path: whole, or as a stream of batches for a model.

Both take the same steps: a reader gives rows and its `Findings`, those settle the options, and `assemble` parses the
rows. A whole file is the stream's rows, joined. They differ over a bad row, which a stream keeps in its place.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from indus_prob.corpus.assembling import Assembled, assemble
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.line_block import as_lines
from indus_prob.corpus.locating import numbered_rows, open_corpus, source_of
from indus_prob.corpus.misreadings import mark_cautions, reading_notes
from indus_prob.corpus.notations.native import EMPTY_TEXT
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers.source import Contents, Findings, Rows, Source, joined_rows
from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import OPEN, SignList, check_same_list
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.errors import CorpusWarning
from indus_prob.notes import Caution, cautions

_BATCH_CHARACTERS = 2**21
_ROW_CHARACTERS = 31
"""What a row counts for in the size of a batch, beside its text."""
_LIST_SAMPLE_ROWS = 20_000
_LEAST_ROWS_FOR_LIST = 20
_EXPLAINED_ROWS = 20
"""How many skipped rows get their reason. The others are only named."""


class Batch(NamedTuple):
    """Consecutive rows of a stream. A row with an error is an empty text in `corpus`."""

    corpus: Corpus
    written: Sequence[str]
    """Each text as the source wrote it."""
    errors: dict[int, str]
    style: Style = Style()
    cells: Mapping[int, Mapping[str, str]] = {}
    """Each whole row under the source's headings, by index, if they were asked for."""


def read_corpus(name: str | Path, **options: Any) -> Corpus:
    """Read a registered corpus, a file, a folder, or standard input.

    The format, notation, separator and sign list are inferred unless they are named, and the corpus's `notes` say how.
    Anything that looks like a misreading also raises a `CorpusWarning`.

    Args:
        name: A registered name such as `m77`, a path, a pattern such as `tablets/*.atf`, or `-` for standard input.
        **options: The commands' reading flags: `signs`, `separator`, `notation`, `direction`, `max_gap`, `column`,
            `id_column`, `sheet`, `encoding`, `skip_rows`, `skip_bad_rows`, `lines` and `marks`, which maps an
            edition's own marks to their meanings.

    Returns:
        The texts in reading order, with their ids and metadata.

    Example:
        >>> import indus_prob as ip
        >>> ip.read_corpus("surrogate")
        Corpus('surrogate', 1,548 texts, 7,000 tokens, mahadevan)
    """
    source = source_of(name, ReadOptions.of(options))
    findings, batches = open_corpus(name, source)
    rows = joined_rows(list(batches))
    _check_declared_list(source, findings)
    assembled = assemble(rows, findings.applied_to(source.options), source, findings.unit)
    _refuse_bad_rows(assembled, source, findings)
    corpus, row_notes = _drop_unusable_rows(assembled, findings)
    _check_divided(corpus, source, findings)
    notes = (
        *dict.fromkeys([*findings.notes, *rows.notes]),
        *_direction_notes(source, findings),
        *row_notes,
        *_suspect_marks(corpus, source, findings),
        *corpus.notes,
        *reading_notes(corpus, _known_direction(source, findings)),
    )
    for caution in cautions(notes):
        warnings.warn(f"{source.name}: {caution.text}", CorpusWarning, stacklevel=2)
    return replace(corpus, notes=notes, reading=source.options.given())


def default_corpus(seed: int = 0) -> Corpus:
    """Return EBUDS if the user has it, and otherwise its surrogate."""
    return read_corpus("ebuds") if DATASETS["ebuds"].path.exists() else surrogate_corpus(seed)


def stream_corpus(name: str | Path, options: ReadOptions, signs: SignList, keep_cells: bool = False) -> Iterator[Batch]:
    """Read a file of any length in batches, for a model with these signs. Bad rows stay in place."""
    # A reader needs the model's separator to tell a text from a row of cells. The file's sign list and notation are
    # left for the reader to find, since they may not be the model's.
    options = replace(options, separator=options.for_model(signs).separator)
    source = replace(source_of(name, options), streamed=True, keeps_cells=keep_cells)
    findings, batches = open_corpus(name, source)
    return _stream(source, Contents(findings, _gather(batches)), signs)


def batch_of(texts: Sequence[str], options: ReadOptions, signs: SignList) -> Batch:
    """Read texts that were typed in, as the rows of a file would be read."""
    contents = Contents(Findings(unit="text"), [numbered_rows(list(texts))])
    return next(_stream(Source("The command line", options, streamed=True), contents, signs))


def _stream(source: Source, contents: Contents, signs: SignList) -> Iterator[Batch]:
    """Parse each batch of rows. A note comes with the first batch that gives rise to it, and only with that one."""
    findings = contents.findings
    options = findings.applied_to(source.options).for_model(signs)
    rows_before = 0
    told: set[str] = set()
    marks: list[Caution] = []
    for rows in contents.batches:
        notes = [*findings.notes, *rows.notes]
        if not rows_before:
            if not rows.texts:
                break
            notes += _check_model_list(rows, options, source, findings, signs)
        assembled = assemble(rows, options, source, findings.unit, rows_before)
        corpus, style = assembled.corpus, assembled.style
        if style.notation != "native":  # it holds for later rows too, though they may have no mark
            options = replace(options, notation=style.notation)
        marks = marks or _suspect_marks(corpus, source, findings)
        notes += [*_direction_notes(source, findings), *corpus.notes, *marks]
        if not rows_before:
            notes += reading_notes(corpus, _known_direction(source, findings))
        new_notes = tuple(note for note in dict.fromkeys(notes) if note not in told)
        told.update(new_notes)
        messages = _row_messages(assembled, source, findings)
        yield Batch(replace(corpus, notes=new_notes), assembled.written, messages, style, assembled.cells)
        rows_before += len(rows.texts)
    if not rows_before:
        raise source.error("there are no texts in it. Write one text a line, such as 267 99 ? 342")


def _gather(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Join batches until they are so large that what a batch costs by itself does not count."""
    waiting: list[Rows] = []
    size = 0
    for rows in batches:
        waiting.append(rows)
        size += len(as_lines(rows.texts)) + _ROW_CHARACTERS * len(rows.texts)
        if size >= _BATCH_CHARACTERS:
            yield joined_rows(waiting)
            waiting = []
            size = 0
    if waiting:
        yield joined_rows(waiting)


def _empty_rows(assembled: Assembled, findings: Findings) -> tuple[list[int], list[int]]:
    """Return the rows that rightly hold no sign, and those that should hold one. Neither has an error."""
    empty = [row for row in np.flatnonzero(assembled.corpus.lengths == 0).tolist() if row not in assembled.errors]
    if findings.keeps_empty:
        return empty, []
    blank = [row for row in empty if assembled.written[row] == EMPTY_TEXT]
    return blank, sorted(set(empty) - set(blank))


def _row_messages(assembled: Assembled, source: Source, findings: Findings) -> dict[int, str]:
    """Return a message that names its place for each row that is bad or empty."""
    _, unfilled = _empty_rows(assembled, findings)
    errors = assembled.errors | dict.fromkeys(
        unfilled, "the row holds no text. Write its signs, or ... if all are lost"
    )
    return {index: str(source.error(error, assembled.place(index), findings.unit)) for index, error in errors.items()}


def _refuse_bad_rows(assembled: Assembled, source: Source, findings: Findings) -> None:
    """Refuse a file with no text, and one with bad rows unless they are to be passed over."""
    errors = assembled.errors
    has_texts = len(assembled.corpus.codes) > 0
    if errors and not (source.options.skip_bad_rows and has_texts):
        first = min(errors)
        count = f" (rows with errors: {len(errors):,})" if len(errors) > 1 else ""
        remedy = ". --skip-bad-rows passes over such rows" if has_texts else ""
        raise source.error(errors[first] + count + remedy, assembled.place(first), findings.unit)
    if not has_texts:
        raise source.error("there are no texts in it. Write one text a line, such as 267 99 48 342")


def _drop_unusable_rows(assembled: Assembled, findings: Findings) -> tuple[Corpus, list[str]]:
    """Leave out bad and empty rows, and return notes that name them."""
    corpus, errors, place, unit = assembled.corpus, assembled.errors, assembled.place, findings.unit

    def counted(rows: list[int]) -> str:
        return f"{len(rows):,} ({unit} {', '.join(map(place, rows[:10]))}{', ...' if len(rows) > 10 else ''})"

    bad = sorted(errors)
    notes: list[str] = [Caution(f"skipped {unit} {place(row)}: {errors[row]}.") for row in bad[:_EXPLAINED_ROWS]]
    if len(bad) > _EXPLAINED_ROWS:
        others = ", ".join(map(place, bad[_EXPLAINED_ROWS:]))
        notes.append(Caution(f"skipped {len(bad):,} rows in all. The others: {unit} {others}."))
    blank, unfilled = _empty_rows(assembled, findings)
    if blank:
        notes.append(f"Texts with no sign, which are kept: {counted(blank)}.")
    if unfilled:
        notes.append(Caution(f"rows left out because they hold no text: {counted(unfilled)}."))
    usable = np.ones(len(corpus), bool)
    usable[bad + unfilled] = False
    return corpus if usable.all() else corpus.select(usable), notes


def _check_declared_list(source: Source, findings: Findings) -> None:
    if findings.signs and source.options.signs not in (None, findings.signs):
        raise source.error(f"it is in the {findings.signs} sign list. Leave --signs out; --convert changes list")


def _check_model_list(
    rows: Rows, options: ReadOptions, source: Source, findings: Findings, signs: SignList
) -> list[str]:
    """Refuse a stream in another sign list than the model's, and return a note if the model's is only assumed."""
    declared = findings.signs or source.options.signs
    check_same_list(declared or _evident_list(rows, options, source, signs.name), signs.name, source.name)
    _check_declared_list(source, findings)
    is_typed_in = findings.unit == "text"
    if declared or is_typed_in or signs.name == OPEN:
        return []
    return [f"Sign list: {signs.name}, as in the model. --signs says if the file has another."]


def _evident_list(rows: Rows, options: ReadOptions, source: Source, expected: str) -> str:
    """Return the list that the first rows show. Small bare numbers fit every list, so they are no evidence."""
    if expected == OPEN:
        return expected
    sample = numbered_rows(list(rows.texts[:_LIST_SAMPLE_ROWS]))
    corpus, _, style, *_ = assemble(sample, replace(options, signs=None), source, "row")
    inferred = corpus.signs.name
    is_telling = inferred not in (OPEN, "mahadevan") and len(rows.texts) >= _LEAST_ROWS_FOR_LIST
    return inferred if is_telling or style.notation == "icit" else expected


def _check_divided(corpus: Corpus, source: Source, findings: Findings) -> None:
    """Refuse a corpus whose every text was inferred to be one long sign."""
    is_inferred = source.options.separator == "auto" and findings.separator is None
    is_undivided = corpus.signs.name == OPEN and len(corpus) > 1 and corpus.lengths.max() == 1
    if is_inferred and is_undivided and any(len(sign) > 1 for sign in corpus.signs.signs):
        raise source.error(
            f"no text is divided into signs (the first is {corpus[0][:40]!r}). Give --separator characters "
            "if each character is a sign, or --separator space if each text is one sign"
        )


def _known_direction(source: Source, findings: Findings) -> str | None:
    return "reading" if findings.fixes_direction else source.options.direction


def _direction_notes(source: Source, findings: Findings) -> list[str]:
    if source.options.direction and findings.fixes_direction:
        return ["The format says which way its texts run, so --direction changes nothing."]
    return []


def _suspect_marks(corpus: Corpus, source: Source, findings: Findings) -> list[Caution]:
    """Warn of signs that look like marks, unless the format or the user has confirmed that they are signs."""
    if findings.signs or source.options.notation in ("native", "none"):
        return []
    return list(mark_cautions(corpus))
