"""One reader for each format, and the choice between them."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO

from indus_prob.corpus.notations import refuse_others
from indus_prob.corpus.readers import atf, brent, cisi, decoding, delimited, records, sproat, table
from indus_prob.corpus.readers.plain import read_plain
from indus_prob.corpus.readers.source import Row, Rows, Source, batched
from indus_prob.corpus.readers.workbook import read_workbook
from indus_prob.errors import InputError
from indus_prob.progress import task

STANDARD_INPUT = Path("-")


def read_rows(path: Path, source: Source) -> Iterator[Rows]:
    """The rows of a file, a CISI folder or standard input. Content decides the format before the name does."""
    try:
        if path.is_dir():
            yield from batched(_read_folder(path, source))
            return
        with ExitStack() as stack:
            if path == STANDARD_INPUT:
                handle, size = sys.stdin.buffer, 0
            else:
                handle, size = stack.enter_context(path.open("rb")), path.stat().st_size
            decoding.check_size(size, source)
            advance = stack.enter_context(task(Path(source.name).name, size or None))
            suffix = Path(re.sub(decoding.PACKED_ENDING, "", path.name.lower())).suffix
            yield from _read_bytes(decoding.blocks(handle, source, advance), suffix, source, handle)
    except OSError as error:
        raise source.error(f"cannot read it ({error.strerror}). Check the path") from error


def _read_bytes(blocks: Iterator[bytes], suffix: str, source: Source, handle: IO[bytes]) -> Iterator[Rows]:
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    opening = decoding.opening(head)
    if head.startswith(b"PK\x03\x04"):
        data = decoding.whole(blocks, source)
        archive = decoding.open_archive(data, source)
        if "[Content_Types].xml" in archive.namelist():
            return table.read_table(read_workbook(data, source), source)
        return batched(sproat.read_archive(archive, source))
    if head.startswith(b"PAR1\x15"):
        from indus_prob.corpus.readers.parquet import read_parquet  # which is slow to import

        # Its index is at its end, so it is streamed only from a file in which we can seek.
        in_place = handle.seekable() and not source.packed
        return table.read_table(
            read_parquet(handle if in_place else io.BytesIO(decoding.whole(blocks, source)), source), source
        )
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("this is an old or locked Office file. Save it as xlsx without a password, or as CSV")
    if source.options.notation is None:
        try:
            refuse_others(opening)
        except InputError as error:
            raise source.error(str(error)) from None
    if suffix == ".xml" or opening.startswith(("<?xml", "<collection")):
        return batched(sproat.read_xml(decoding.whole(blocks, source), source))
    braced = re.match(r'[{\[]\s*("|{\s*"|\[\s*["\d][^\]]*\]\s*[,\]]|[{\[]\s*$)', opening)
    if opening and (braced or suffix in (".json", ".jsonl", ".ndjson")):
        by_name = suffix in (".jsonl", ".ndjson") and opening.splitlines()[0].strip() not in ("[", "{")
        if by_name or records.looks_like_lines(opening):
            return batched(records.read_lines(chain.from_iterable(decoding.line_blocks(blocks, source)), source))
        return batched(records.read_document(decoding.decode(decoding.whole(blocks, source), source), source))

    lines = decoding.line_blocks(blocks, source)
    if source.dataset == "brent":  # nothing in the file says what its spaces mean
        return batched(brent.read_lines(chain.from_iterable(lines), source))
    if source.options.notation in (None, "atf") and (suffix == ".atf" or atf.is_atf(opening)):
        return batched(atf.read_objects(chain.from_iterable(lines), source))
    first = next(lines, [])
    if len(head) < 2**17:  # a short file's last line comes apart from the rest
        first += next(lines, [])
    lines = chain([first], lines)
    tabular = suffix in (".csv", ".tsv", ".tab") or bool(source.options.column or source.options.id_column)
    if mark := delimited.find_delimiter(first, source, tabular):
        return table.read_table(delimited.read_cells(lines, mark, source), source)
    return read_plain(lines, source)


def _read_folder(folder: Path, source: Source) -> Iterator[Row]:
    paths = sorted((folder / "corpus" if (folder / "corpus").is_dir() else folder).rglob("*.json"))
    if not paths:
        raise source.error("this is a folder with no CISI files in it. Name a file")
    source.unit = "file"
    for place, path in enumerate(paths, 1):
        part = Source(str(path), source.options)
        decoding.check_document_size(path.stat().st_size, part)
        document = records.parse_document(decoding.decode(path.read_bytes(), part), part)
        if not cisi.is_artefact(document):
            raise part.error("this is not a CISI artefact. Move it, or name one file and not a folder")
        yield from cisi.read_artefact(document, source, place)
