"""One reader for each format, and the choice between them. Content decides the format before the file's name does."""

import io
import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO

from indus_prob.corpus.line_block import LineBlock
from indus_prob.corpus.notations import refuse_unsupported
from indus_prob.corpus.readers import atf, brent, cisi, decoding, delimited, folders, records, sproat
from indus_prob.corpus.readers.cells import CellTable
from indus_prob.corpus.readers.decoding import Warn
from indus_prob.corpus.readers.plain import read_plain
from indus_prob.corpus.readers.source import Contents, Row, Rows, Source, batched
from indus_prob.corpus.readers.table import read_table
from indus_prob.corpus.readers.workbook import read_workbook
from indus_prob.errors import InputError
from indus_prob.progress import task

STANDARD_INPUT = Path("-")
_MOST_ARTEFACT_BYTES = 2**20
_ZIP_MAGIC = b"PK\x03\x04"
_PARQUET_MAGIC = b"PAR1\x15"
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_JSON_OPENING = re.compile(
    r'[{\[]\s*(?:"|{\s*"|\[\s*"|[{\[]\s*$'
    r"|\[\s*\d[^\]]*\]\s*,\s*\[|\[\s*\d+\s*,[^\]]*\]\s*\]\s*\Z)"  # lists of numbers, but not Leiden's `[[48]]`
)


def read_file(path: Path, source: Source) -> Contents:
    """Start to read a file, a folder, a pattern or standard input. A file stays open until its last batch is taken."""
    if path != STANDARD_INPUT and (not path.exists() or (path.is_dir() and not _is_cisi(path, source))):
        return folders.read_files(path, source, read_file)
    if path.suffix == ".safetensors":
        raise source.error("this is a model, and not a corpus. Give it as --model, or open it with `ip.load_model`")
    encoding_cautions: list[str] = []
    with _naming_os_errors(source), ExitStack() as stack:
        if path.is_dir():
            contents = _read_cisi(path, source)
        else:
            handle = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
            size = 0 if path == STANDARD_INPUT else path.stat().st_size
            decoding.check_size(size, source)
            advance = stack.enter_context(task(Path(source.name).name, size or None))
            blocks = decoding.blocks(handle, source, advance)
            contents = _read_bytes(blocks, folders.ending(path), source, handle, encoding_cautions.append)
        open_files = stack.pop_all()

    def batches() -> Iterator[Rows]:
        with _naming_os_errors(source), open_files:
            for rows in contents.batches:  # the first byte that is not UTF-8 may come anywhere
                yield replace(rows, notes=[*encoding_cautions, *rows.notes])

    return Contents(contents.findings.after_notes(encoding_cautions), batches())


@contextmanager
def _naming_os_errors(source: Source) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise source.error(f"cannot read it ({error.strerror}). Check the path") from error


def _read_bytes(blocks: Iterator[bytes], suffix: str, source: Source, handle: IO[bytes], warn: Warn) -> Contents:
    """Choose a reader by the file's first bytes."""
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if head.startswith(_ZIP_MAGIC):
        return _read_zip(decoding.whole(blocks, source), source)
    if head.startswith(_PARQUET_MAGIC):
        return _read_parquet(blocks, handle, source)
    if head.startswith(_OLD_OFFICE_MAGIC):
        raise source.error("this is an old or locked Office file. Save it as xlsx without a password, or as CSV")

    opening = decoding.opening(head)
    if source.options.notation is None:
        try:
            refuse_unsupported(opening)
        except InputError as error:
            raise source.error(str(error)) from None
    if suffix == ".xml" or opening.startswith(("<?xml", "<collection")):
        return sproat.read_xml(decoding.whole(blocks, source), source)
    if opening and (_JSON_OPENING.match(opening) or suffix in (".json", ".jsonl", ".ndjson")):
        return _read_json(blocks, opening, suffix, source, warn)

    line_blocks = decoding.line_blocks(blocks, source, warn=warn)
    if source.dataset == "brent":  # nothing in the file says what its spaces mean
        return brent.read_lines(chain.from_iterable(line_blocks))
    if source.options.notation in (None, "atf") and (suffix == ".atf" or atf.is_atf(opening)):
        return atf.read_objects(chain.from_iterable(line_blocks), source)
    first_lines = list(next(line_blocks, ()))
    if len(head) < 2**17:  # a short file's last line comes apart from the rest
        first_lines += next(line_blocks, ())
    line_blocks = chain([LineBlock("\n".join(first_lines))], line_blocks)
    tabular = suffix in (".csv", ".tsv", ".tab") or bool(source.options.column or source.options.id_column)
    if delimiter := delimited.find_delimiter(first_lines, source.options, tabular):
        return read_table(CellTable(delimited.read_cells(line_blocks, delimiter, source)), source)
    return read_plain(line_blocks, source.options)


def _read_zip(data: bytes, source: Source) -> Contents:
    archive = decoding.open_archive(data, source)
    if "[Content_Types].xml" in archive.namelist():
        return read_table(read_workbook(data, source), source)
    return sproat.read_archive(archive, source)


def _read_parquet(blocks: Iterator[bytes], handle: IO[bytes], source: Source) -> Contents:
    """Read Parquet, whose index is at its end, so that it is streamed only from an unpacked file that can seek."""
    from indus_prob.corpus.readers.parquet import read_parquet  # which is slow to import

    if not (handle.seekable() and _starts_with(handle, _PARQUET_MAGIC)):
        handle = io.BytesIO(decoding.whole(blocks, source))
    return read_table(read_parquet(handle, source), source)


def _starts_with(handle: IO[bytes], magic: bytes) -> bool:
    position = handle.tell()
    handle.seek(0)
    start = handle.read(len(magic))
    handle.seek(position)
    return start == magic


def _read_json(blocks: Iterator[bytes], opening: str, suffix: str, source: Source, warn: Warn) -> Contents:
    named_as_lines = suffix in (".jsonl", ".ndjson") and opening.splitlines()[0].strip() not in ("[", "{")
    if named_as_lines or records.looks_like_lines(opening):
        return records.read_lines(chain.from_iterable(decoding.line_blocks(blocks, source, warn=warn)), source)
    return records.read_document(decoding.decode(decoding.whole(blocks, source), source, warn), source)


def _is_cisi(folder: Path, source: Source) -> bool:
    """Say whether a folder is the digitised CISI or a part of it, going by its first JSON file."""
    if source.dataset == "cisi":
        return True
    first = min((folder / "corpus" if (folder / "corpus").is_dir() else folder).rglob("*.json"), default=None)
    with suppress(OSError, ValueError, RecursionError):
        if first and first.stat().st_size < _MOST_ARTEFACT_BYTES:
            return cisi.is_artefact(json.loads(first.read_bytes()))
    return False


def _read_cisi(folder: Path, source: Source) -> Contents:
    if (folder / "corpus").is_dir():
        folder /= "corpus"
    paths = sorted(folder.rglob("*.json"))
    if not paths:
        raise source.error("this is a folder with no CISI files in it. Name a file")
    return Contents(replace(cisi.FINDINGS, unit="file"), batched(_read_artefacts(paths, source)))


def _read_artefacts(paths: Iterable[Path], folder: Source) -> Iterator[Row]:
    for place, path in enumerate(paths, 1):
        source = Source(str(path), folder.options)
        decoding.check_document_size(path.stat().st_size, source)
        document = records.parse_document(decoding.decode(path.read_bytes(), source), source)
        if not cisi.is_artefact(document):
            raise source.error("this is not a CISI artefact. Move it, or name one file and not a folder")
        yield from cisi.read_artefact(document, place)
