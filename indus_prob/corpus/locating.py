"""From what a user calls a corpus, a registered name or a path, to its rows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers import STANDARD_INPUT, babylonian, read_file
from indus_prob.corpus.readers.folders import files_of
from indus_prob.corpus.readers.packaged import PACKAGED
from indus_prob.corpus.readers.source import Contents, Findings, Rows, Source
from indus_prob.corpus.registry import DATASETS, Dataset
from indus_prob.corpus.surrogate import SURROGATE, surrogate_corpus
from indus_prob.errors import InputError


def source_of(name: str | Path, options: ReadOptions) -> Source:
    """Describe what a name stands for. In `sproat:vinca`, the dataset's part is the sheet."""
    key, _, part = name.partition(":") if isinstance(name, str) else ("", "", "")
    if key in DATASETS:
        return Source(str(name), replace(options, sheet=part or options.sheet), dataset=key)
    return Source("standard input" if Path(name) == STANDARD_INPUT else str(name), options)


def open_corpus(name: str | Path, source: Source) -> Contents:
    """Start to read a registered corpus, files or standard input. A `Path` is never a registered name."""
    if source.dataset:
        return _open_dataset(DATASETS[source.dataset], source)
    if isinstance(name, str):
        if name == SURROGATE:
            corpus = surrogate_corpus()
            return Contents(Findings(signs=corpus.signs.name, notes=corpus.notes), [numbered_rows(list(corpus))])
        if name in PACKAGED:
            return PACKAGED[name](source)
    path = Path(name).expanduser()
    if not str(name) or (path != STANDARD_INPUT and not path.exists() and not files_of(path)):
        corpora = [key for key, dataset in DATASETS.items() if dataset.signs]
        names = ", ".join([*corpora, SURROGATE, *PACKAGED])
        raise source.error(f"there is no such file. Give a path, - for standard input, or one of {names}")
    return read_file(path, source)


def numbered_rows(texts: list[str]) -> Rows:
    """Make rows of texts that come from no file."""
    return Rows(np.arange(1, len(texts) + 1), texts)


def _open_dataset(dataset: Dataset, source: Source) -> Contents:
    if dataset.signs is None:
        raise InputError(f"{dataset.name} is not a corpus. `indus-prob data list` says what each name is.")
    if dataset.name == "babylonian":
        as_written = replace(source, options=babylonian.FINDINGS.applied_to(source.options))
        _, batches = read_file(babylonian.part_path(dataset.require(), source), as_written)
        return Contents(babylonian.FINDINGS, batches)
    findings, batches = read_file(dataset.require(), source)
    return Contents(replace(findings, signs=findings.signs or dataset.signs), batches)
