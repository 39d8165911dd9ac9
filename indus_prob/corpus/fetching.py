"""Putting a dataset into the data folder. Nothing else in the package touches the network."""

import re
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import requests

from indus_prob.corpus.cleaning import clean
from indus_prob.corpus.loading import read_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers.decoding import check_document_size, open_archive
from indus_prob.corpus.readers.source import Source
from indus_prob.corpus.registry import Dataset
from indus_prob.corpus.surrogate import has_ebuds_pairs
from indus_prob.errors import InputError
from indus_prob.files import cleaning_up, digest
from indus_prob.progress import task

_TIMEOUT_SECONDS = 30
# Plain names only, so that no member of an archive can be written outside the folder.
_CISI_FILE = re.compile(r"((?:corpus|features)/(?:\w+/)?\w+\.json)$")


def fetch(dataset: Dataset, url: str | None = None) -> Path:
    """Download a dataset from its pinned source or a mirror, check it, and only then install it."""
    source = Source(url or dataset.url, ReadOptions())
    with _staging(dataset) as folder:
        download = folder / f"download-{dataset.path.name}"
        if dataset.members:
            download.mkdir()
            for member in dataset.members:
                member_source = Source(f"{source.name.rstrip('/')}/{member}", ReadOptions())
                _download(dataset, member_source, download / Path(member).name)
        else:
            _download(dataset, source, download)
        return _install(dataset, download, folder, source)


def _download(dataset: Dataset, source: Source, target: Path) -> None:
    try:
        with requests.get(source.name, stream=True, timeout=_TIMEOUT_SECONDS) as response:
            response.raise_for_status()
            length = response.headers.get("content-length", "")
            total = int(length) if length.isdecimal() and "content-encoding" not in response.headers else None
            check_document_size(total or 0, source)
            with target.open("wb") as handle, task(f"Fetching {dataset.name}", total) as advance:
                for block in response.iter_content(2**16):
                    advance(handle.write(block))
                    check_document_size(handle.tell(), source)
    except requests.RequestException as error:
        reason = "the connection failed or was cut off"
        if error.response is not None:
            reason = f"the server answered {error.response.status_code}"
        raise source.error(
            f"{reason}. Try again, or get the file yourself and run `indus-prob data add {dataset.name} PATH`"
        ) from error


def add(dataset: Dataset, path: Path) -> Path:
    """Check a copy that the user has, and install it."""
    source = Source(str(path), ReadOptions())
    if not path.exists():
        raise source.error("there is no such file. Check the path")
    if dataset.remote and (path / dataset.path.name).is_file():
        path /= dataset.path.name
    with _staging(dataset) as folder:
        return _install(dataset, path, folder, source)


@contextmanager
def _staging(dataset: Dataset) -> Iterator[Path]:
    """Give a scratch folder beside the target, so that the last step is a rename."""
    try:
        dataset.path.parent.mkdir(parents=True, exist_ok=True)
        folder = TemporaryDirectory(prefix=".partial-", dir=dataset.path.parent)
        with cleaning_up(folder.cleanup):
            yield Path(folder.name)
    except OSError as error:
        raise InputError(
            f"Cannot put {dataset.name} in {dataset.path.parent}: {error.strerror}. "
            "Set INDUS_PROB_DATA to a folder that you can write to."
        ) from error


def _install(dataset: Dataset, origin: Path, folder: Path, source: Source) -> Path:
    """Copy a dataset into the scratch folder, check it there, and move it into place."""
    staged = folder / dataset.path.name
    check_document_size(origin.stat().st_size, source)
    if dataset.remote is None:
        staged.mkdir()
        for name, data in _cisi_files(origin, source):
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_bytes(data)
    elif dataset.members:
        _copy_members(dataset, origin, staged, source)
    elif origin.is_file():
        shutil.copyfile(origin, staged)
    if not staged.exists() or not _matches(dataset, staged):
        raise source.error(
            f"this is not the pinned copy of {dataset.name}, so nothing was installed. Get it from "
            f"{dataset.url}, or give other data to any command by its path"
        )
    if dataset.path.is_dir():
        dataset.path.rename(folder / "replaced")
    return staged.replace(dataset.path)


def _copy_members(dataset: Dataset, origin: Path, target: Path, source: Source) -> None:
    """Copy a dataset's files from a clone of its repository, or from a folder that holds them side by side."""
    target.mkdir()
    for member in map(Path, dataset.members):
        copies = [path for path in (origin / member, origin / member.name) if path.is_file()]
        if not copies:
            raise source.error(f"{member.name} is not there. Give a clone of {dataset.repository}, or a folder with it")
        check_document_size(copies[0].stat().st_size, source)
        shutil.copyfile(copies[0], target / member.name)


def _cisi_files(origin: Path, source: Source) -> Iterator[tuple[str, bytes]]:
    """Yield the name and bytes of each text and feature file, from a folder or a zip archive."""
    if origin.is_dir():
        for path in origin.rglob("*.json"):
            if match := _CISI_FILE.match(path.relative_to(origin).as_posix()):
                yield match[1], path.read_bytes()
        return
    archive = open_archive(origin.read_bytes(), source)
    try:
        for member in archive.namelist():
            if match := _CISI_FILE.match(member.partition("/")[2]) or _CISI_FILE.match(member):
                yield match[1], archive.read(member)
    except (zipfile.BadZipFile, zlib.error) as error:
        raise source.error("the archive is damaged. Get a new copy") from error


def _matches(dataset: Dataset, path: Path) -> bool:
    """Say whether a copy has the dataset's SHA-256, or else its counts and the pairs of EBUDS."""
    if dataset.sha256:
        return digest(path) == dataset.sha256
    try:
        with warnings.catch_warnings(action="ignore"):
            corpus = read_corpus(path, signs=dataset.signs)
        has_pairs = has_ebuds_pairs(corpus) or has_ebuds_pairs(clean(corpus).corpus)
    except InputError:
        return False
    counts = (len(corpus), len(corpus.codes), int(np.count_nonzero(corpus.sign_counts())))
    return has_pairs and counts == dataset.counts
