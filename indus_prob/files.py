"""Writing files so that nothing is lost and users' text stays text."""

import hashlib
import json
import math
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any

import numpy as np

from indus_prob.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LARGE_BLOCK_BYTES = 2**20
_ENDING_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


class _CleanUpAndEnd:
    """A signal's handler, which stands in for its default action or for an outer handler of this kind."""

    def __init__(self, clean_up: Callable[[], object], outer: Any) -> None:
        self.clean_up, self.outer = clean_up, outer

    def __call__(self, number: int, frame: object) -> None:
        self.clean_up()
        signal.signal(number, self.outer)
        signal.raise_signal(number)


@contextmanager
def cleaning_up(clean_up: Callable[[], object]) -> Iterator[None]:
    """Call this after the block, even if the process is told to end inside it. A caller's own handler is kept."""
    replaced = {}
    if threading.current_thread() is threading.main_thread():
        for number in _ENDING_SIGNALS:
            outer = signal.getsignal(number)
            if outer == signal.SIG_DFL or isinstance(outer, _CleanUpAndEnd):
                replaced[number] = signal.signal(number, _CleanUpAndEnd(clean_up, outer))
    try:
        yield
    finally:
        clean_up()
        for number, outer in replaced.items():
            signal.signal(number, outer)


@contextmanager
def atomic_write(path: str | Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    target = Path(path).expanduser()
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    try:
        if target.exists() and not target.is_file():  # a pipe or a device has no old contents to keep
            with target.open(mode, **text) as handle:
                yield handle
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
        with cleaning_up(lambda: partial.unlink(missing_ok=True)):
            with partial.open(mode, **text) as handle:
                if target.exists():
                    partial.chmod(target.stat().st_mode)
                yield handle
                handle.flush()
                os.fsync(handle.fileno())
            partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error


def write_through(handle: IO[bytes] | BufferedIOBase, data: Any) -> None:
    """Write a block of a long file, and start it on its way to the disk, so that the last `fsync` has little to do."""
    handle.write(data)
    if len(data) >= _LARGE_BLOCK_BYTES and hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # a pipe takes no advice
            os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def digest(path: Path) -> str:
    """Return the SHA-256 of a file, or of a folder's JSON and text files' names and their SHA-256s."""
    if path.is_file():
        with path.open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    files = [*path.rglob("*.json"), *path.rglob("*.txt")]
    names = sorted(file.relative_to(path).as_posix() for file in files)
    return hashlib.sha256("".join(f"{name} {digest(path / name)}\n" for name in names).encode()).hexdigest()


def spreadsheet_row(cells: Iterable[object]) -> list[object]:
    """Put an apostrophe before each string that a spreadsheet would run as a formula."""
    return [
        f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell for cell in cells
    ]


def json_ready(value: Any) -> Any:
    """Spell infinities as strings and NaN as null, since JSON has no numbers for them."""
    if isinstance(value, Mapping):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return json_ready(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return {math.inf: "Infinity", -math.inf: "-Infinity"}.get(value)
    return value


def write_json(path: Path, value: Any) -> None:
    """Write strictly valid JSON."""
    with atomic_write(path) as handle:
        json.dump(json_ready(value), handle, indent=2, ensure_ascii=False, allow_nan=False)
        handle.write("\n")
