"""Many files as one corpus: a folder, or a pattern such as `tablets/*.atf`."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from indus_prob.corpus.readers.decoding import PACKED_ENDING
from indus_prob.corpus.readers.source import Contents, Findings, Rows, Source
from indus_prob.notes import Caution, attributed, cited

_ENDINGS = (".atf", ".csv", ".tsv", ".tab", ".xlsx", ".parquet", ".json", ".jsonl", ".ndjson", ".txt", ".xml")
_ABOUT_THE_CORPUS = re.compile(r"readme|licen[cs]e|copying|notice|citation", re.IGNORECASE)


def ending(path: Path) -> str:
    """Return a file's ending in lower case, without that of its packing."""
    return Path(re.sub(PACKED_ENDING, "", path.name.lower())).suffix


def files_of(path: Path) -> list[Path]:
    """Return the files in a folder, at any depth, or those that a pattern matches. Hidden ones do not count."""
    if path.is_file():
        return [path]
    pattern = os.path.join(glob.escape(str(path)), "**") if path.is_dir() else str(path)  # noqa: PTH118
    matches = map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    return sorted((file for file in matches if file.is_file() and not file.name.startswith("~$")), key=_natural_order)


def _natural_order(path: Path) -> list[str]:
    """Sort `2.atf` before `10.atf`."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


def read_files(path: Path, source: Source, read_file: Callable[[Path, Source], Contents]) -> Contents:
    """Read the files that a pattern matches, or those of a folder's commonest kind, one after another."""
    files = files_of(path)
    root = path if path.is_dir() else Path(os.path.commonpath([file.parent for file in files]))
    chosen = _commonest_kind(files, source) if path.is_dir() else files
    names = {file: file.relative_to(root).as_posix() for file in files}
    notes = [f"Files read as one corpus, each named in the column file: {len(chosen):,}."]
    if others := [names[file] for file in sorted(set(files) - set(chosen)) if not _ABOUT_THE_CORPUS.match(file.name)]:
        notes.append(Caution(f"files of other kinds were left out: {cited(others)}. A quoted pattern chooses files."))

    def opened(file: Path) -> Contents:
        return read_file(file, replace(source, name=str(file)))

    first = opened(chosen[0])

    def batches() -> Iterator[Rows]:
        for file in chosen:
            findings, parts = first if file == chosen[0] else opened(file)
            if _kind(findings) != _kind(first.findings):
                raise source.error(
                    f"{names[file]} is not in the format of {names[chosen[0]]}. Choose files of one kind with a "
                    "quoted pattern, or name their --notation"
                )
            yield from _from_file(names[file], findings, parts)

    return Contents(replace(first.findings, notes=tuple(notes)), batches())


def _commonest_kind(files: Sequence[Path], source: Source) -> list[Path]:
    readable = [file for file in files if ending(file) in _ENDINGS and not _ABOUT_THE_CORPUS.match(file.name)]
    if not readable:
        raise source.error(
            f"this folder has no file that ends in {', '.join(_ENDINGS)}. Name a file, or a quoted pattern such as "
            "'tablets/*'"
        )
    counts = Counter(map(ending, readable))
    commonest = max(_ENDINGS, key=counts.__getitem__)
    return [file for file in readable if ending(file) == commonest]


def _kind(findings: Findings) -> Findings:
    return replace(findings, notes=())


def _from_file(name: str, findings: Findings, parts: Iterable[Rows]) -> Iterator[Rows]:
    """Put the file's name on its rows and on its notes. What it says of its layout is said once for all files."""
    layout_notes = [attributed(name, note) if isinstance(note, Caution) else note for note in findings.notes]
    is_empty = True
    for rows in parts:
        names = [name] * len(rows.texts)
        notes = [*layout_notes, *(attributed(name, note) for note in rows.notes)]
        column = "source_file" if "file" in rows.metadata else "file"
        is_empty = is_empty and not names
        yield replace(rows, metadata={**rows.metadata, column: names}, files=names, notes=notes)
    if is_empty:
        yield Rows(np.zeros(0, np.int64), [], notes=[Caution(f"{name} holds no text.")])
