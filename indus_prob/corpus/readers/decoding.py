"""From bytes to lines: unpacking, encodings, line ends and size limits, in one place."""

import codecs
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import chain
from typing import IO, Any

from indus_prob import limits
from indus_prob.corpus.line_block import LineBlock
from indus_prob.corpus.readers.source import Source
from indus_prob.errors import InputError
from indus_prob.notes import Caution

PACKED_ENDING = r"\.(gz|bz2|xz)$"
Warn = Callable[[str], None]
"""Takes the caution that an encoding was guessed."""
_BLOCK_BYTES = 2**17
_PACKINGS = {
    "gzip": re.compile(b"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh\d(1AY&SY|\x17rE8P)"),
    "xz": re.compile(b"\xfd7zXZ\0"),
}
_UNPACKING_MODULES = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LINE_END = re.compile("\r\n?|[\x85\u2028\u2029]")


def blocks(handle: IO[bytes], source: Source, advance: Callable[[float], None]) -> Iterator[bytes]:
    """Yield the file's bytes a block at a time, unpacked if it is gzip, bzip2 or xz."""
    counted = _Counted(handle, advance)
    stream: Any = io.BufferedReader(counted, _BLOCK_BYTES)
    head = stream.peek(10)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        raise source.error("it is packed with Zstandard, which we do not read. Unpack it first")
    packing = next((name for name, mark in _PACKINGS.items() if mark.match(head)), None)
    if packing:
        stream = import_module(_UNPACKING_MODULES[packing]).open(stream)
    size = 0
    try:
        while block := stream.read(_BLOCK_BYTES):
            size += len(block)
            if size > max(limits.FREELY_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * counted.size):
                raise source.error(
                    f"it unpacks to over {limits.MAX_PACKING_RATIO} times its size, which is the limit. "
                    "If it really is a corpus, unpack it first"
                )
            check_size(size, source)
            yield block
    except InputError:
        raise
    except Exception as error:  # each module has errors of its own, and a Python may lack a module
        if not packing:
            raise
        raise source.error(f"the {packing} file is damaged or cut short. Get a new copy") from error


def check_size(size: int, source: Source) -> None:
    """Refuse a file that is too large to read whole."""
    if size > limits.MAX_FILE_BYTES and not source.streamed:
        raise source.error(f"it is over the limit of {limits.MAX_FILE_BYTES >> 20:,} MiB. Split it")


def whole(parts: Iterable[bytes], source: Source) -> bytes:
    """Join the blocks of a document that has to be parsed in one piece."""
    data = bytearray()
    for part in parts:
        data += part
        check_document_size(len(data), source)
    return bytes(data)


def check_document_size(size: int, source: Source) -> None:
    """Refuse a workbook, archive or document that is too large to parse."""
    if size > limits.MAX_DOCUMENT_BYTES:
        raise source.error(
            f"unpacked, it is over the limit of {limits.MAX_DOCUMENT_BYTES >> 20:,} MiB for this format. "
            "Save it as CSV, JSON Lines or plain text"
        )


def open_archive(data: bytes, source: Source) -> zipfile.ZipFile:
    """Open a zip archive, unless its unpacked size is over the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile as error:
        raise source.error("the workbook or archive is damaged or cut short. Save it again") from error
    check_document_size(sum(member.file_size for member in archive.infolist()), source)
    return archive


def line_blocks(
    parts: Iterator[bytes], source: Source, ends: re.Pattern[str] = _LINE_END, warn: Warn | None = None
) -> Iterator[LineBlock]:
    """Decode a file, and yield its whole lines a block at a time. `ends` matches the line ends other than `\\n`."""
    head = next(parts, b"")
    decoder = _BlockDecoder(head, source, warn)
    unfinished = ""
    lines_before = 0
    for part in chain([head], parts, [b""]):
        is_last = not part
        text = unfinished + decoder.decode(part, lines_before)
        held_return = "\r" if not is_last and text.endswith("\r") else ""  # its line feed may open the next block
        text = text.removesuffix(held_return)
        if not decoder.only_ascii or "\r" in text:
            text = ends.sub("\n", text)
        # A block is far shorter than the limit, so only a line that began in an earlier one can be over it.
        if len(text.partition("\n")[0]) > limits.MAX_LINE_CHARACTERS:
            raise source.error(
                f"the line is over the limit of {limits.MAX_LINE_CHARACTERS:,} characters. "
                "Put each text on a line of its own",
                lines_before + 1,
            )
        if is_last:
            first, line_end, rest = text.partition("\n")
            yield LineBlock(first.rstrip("\x1a") + line_end + rest)  # less the end-of-file mark of DOS
            return
        finished, line_end, unfinished = text.rpartition("\n")
        unfinished += held_return
        if line_end:
            lines = LineBlock(finished)
            lines_before += len(lines)
            yield lines


class _BlockDecoder:
    """Decodes consecutive blocks. A file taken for UTF-8 may prove to be in a code page, if all so far was ASCII."""

    def __init__(self, head: bytes, source: Source, warn: Warn | None) -> None:
        self._source = source
        self._warn = warn
        self._encoding = source.options.encoding or _marked_encoding(head)
        self._decoder = _decoder(self._encoding or "utf-8", source)
        self.only_ascii = True

    def decode(self, block: bytes, lines_before: int) -> str:
        """Decode the next block, without byte order marks. An empty block ends the file."""
        try:
            text = self._decode_or_guess(block)
        except UnicodeError as error:
            line = lines_before + block[: getattr(error, "start", 0)].count(b"\n") + 1
            message = f"this is not {self._encoding or 'utf-8'} text. Save it as UTF-8, or name its --encoding"
            raise self._source.error(message, line) from error
        if "\0" in text:
            raise _nul_error(text, lines_before, self._source)
        self.only_ascii = self.only_ascii and text.isascii()
        return text if self.only_ascii else text.replace("\ufeff", "")

    def _decode_or_guess(self, block: bytes) -> str:
        pending = self._decoder.getstate()[0]
        try:
            return self._decoder.decode(block, final=not block)
        except UnicodeDecodeError:
            if self._encoding or not self.only_ascii:
                raise
        self._encoding = _guess_code_page(pending + block, self._source, self._warn)
        self._decoder = _decoder(self._encoding, self._source)
        return self._decoder.decode(pending + block, final=not block)


def _nul_error(text: str, lines_before: int, source: Source) -> InputError:
    """Tell a stray NUL in a text file from a binary file."""
    if text.count("\0") <= max(len(text) / 100, 2) and not re.search("[\x01-\x08]", text):
        line = lines_before + text[: text.index("\0")].count("\n") + 1
        return source.error("it holds a NUL character (U+0000), which no text can. Take it out", line)
    return source.error("this is not a text file. Save it as xlsx, CSV, JSON or plain text")


def decode(data: bytes, source: Source, warn: Warn | None = None) -> str:
    """Decode a whole document."""
    encoding = source.options.encoding or _marked_encoding(data)
    try:
        return _decoder(encoding or "utf-8", source).decode(data, final=True).lstrip("\ufeff")
    except UnicodeError as error:
        if encoding:
            raise source.error(f"this is not {encoding} text. Name its --encoding") from error
        return data.decode(_guess_code_page(data, source, warn))


def opening(head: bytes) -> str:
    """Return the first characters of a file, decoded leniently, to tell its format by."""
    return head[:4096].decode(_marked_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff \t\r\n")


def _marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > max(len(head[:2000]) / 5, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoder(encoding: str, source: Source) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)
        return codecs.getincrementaldecoder(encoding)()
    except LookupError as error:
        raise source.error(f"{encoding!r} is not an encoding. Try --encoding utf-8 or cp1252") from error


def _guess_code_page(data: bytes, source: Source, warn: Warn | None) -> str:
    from charset_normalizer import from_bytes

    # On a few accented letters the detector is no better than chance, so the commonest code page goes first.
    best = from_bytes(data, cp_isolation=["cp1252"]).best() or from_bytes(data).best()
    if best is None or b"\0" in data:
        raise source.error("this is not text in a known encoding. Save it as UTF-8, or name its --encoding")
    if warn:
        remedy = "If letters look wrong, name its --encoding."
        warn(Caution(f"the file is not UTF-8 and was read as {best.encoding}. {remedy}"))
    return best.encoding


class _Counted(io.RawIOBase):
    """Counts the bytes taken from a file, packed as they are."""

    def __init__(self, handle: IO[bytes], advance: Callable[[float], None]) -> None:
        self._handle = handle
        self._advance = advance
        self.size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._handle.read(len(buffer))
        buffer[: len(data)] = data
        self.size += len(data)
        self._advance(len(data))
        return len(data)
