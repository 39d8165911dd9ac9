"""Results go to standard output or a file, and everything else to standard error."""

import errno
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from indus_prob.columns.writing import FORMATS
from indus_prob.corpus.readers.folders import files_of
from indus_prob.corpus.registry import DATASETS
from indus_prob.errors import InputError, check_choice
from indus_prob.files import atomic_write
from indus_prob.notes import printable
from indus_prob.progress import hide_progress

_FAILED_WRITES = (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)
_BY_ENDING = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".parquet": "parquet",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".xlsx": "xlsx",
    ".html": "html",
    ".htm": "html",
}
_NEVER_WRITTEN = (".xls", ".ods", ".gz", ".bz2", ".xz", ".zip", ".doc", ".docx", ".pdf", ".html", ".htm")


def tell(*notes: str) -> None:
    """Print notes on standard error."""
    for note in notes:
        print(printable(note), file=sys.stderr)


@contextmanager
def checked_output() -> Iterator[None]:
    """Turn a failed write to standard output into one message. Writes to files fail in `atomic_write` instead."""
    if sys.stdout is None:
        raise InputError("Standard output is closed. Send it to a file, or to /dev/null.")
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in _FAILED_WRITES or error.filename is not None:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        if error.errno == errno.EPIPE:  # as under `| head`
            sys.exit(1)
        raise InputError(
            f"Cannot write to standard output: {error.strerror}. What it holds is cut short. Send it elsewhere."
        ) from error


def choose_format(asked: str | None, output: Path | None, otherwise: str = "table", more: Sequence[str] = ()) -> str:
    """Return the format that was asked for, or that the file's name stands for, or `otherwise`.

    `more` are the formats that this command has beside the common ones.
    """
    formats = (*FORMATS, *more)
    ending = output.suffix.lower() if output else ""
    endings = {known: form for known, form in _BY_ENDING.items() if form in formats}
    endings |= {".txt": otherwise, "": otherwise}
    if ending not in endings and (not asked or ending in _NEVER_WRITTEN):
        raise InputError(
            f"{output}: these results cannot be written as {ending}. Name a file that ends in "
            f"{', '.join(filter(None, endings))}, or give --format."
        )
    chosen = asked or endings[ending]
    check_choice("format", chosen, formats)
    return chosen


def check_not_input(output: Path | None, *inputs: str | None) -> None:
    """Refuse to write over what is being read."""
    for name in filter(None, inputs):
        path = DATASETS[name].path if name in DATASETS else Path(name)
        if output and output.is_file() and any(map(output.samefile, files_of(path))):
            raise InputError(f"{output} is also an input, and would be lost. Name another file with --output.")


@contextmanager
def destination(output: Path | None) -> Iterator[IO[str]]:
    """Open a file that appears only when it is whole, or else standard output."""
    if output is None or str(output) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
        if sys.stdout.isatty():
            hide_progress()
        yield sys.stdout
        sys.stdout.flush()
        return
    with atomic_write(output) as handle:
        yield handle
