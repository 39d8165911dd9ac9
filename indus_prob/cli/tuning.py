"""Settings of the whole process, which a command may choose and a library must leave alone."""

import atexit
import ctypes
import gc
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder

import pyarrow

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_KEPT_BYTES = 2**28
_LARGEST_REUSED_BYTES = 2**25
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _NoPandas(MetaPathFinder):
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def spare_pandas() -> None:
    """Save half a second: PyArrow imports pandas with its first array if it can, and tries only once."""
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)


def collect_garbage_seldom() -> None:
    """Save a third of a short command, in which Python would search torch's objects for cycles again and again."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the searches at exit take longest, and every file is closed by then


def reuse_freed_memory() -> None:
    """Have glibc keep the memory of one chunk for the next. Getting it anew can take as long as the chunk's work."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


@contextmanager
def leaving_a_core() -> Iterator[None]:
    """Keep torch off one core, for reading and writing. Its threads wait for each other, so one held up stalls all."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(max(threads - 1, 1))
    try:
        yield
    finally:
        torch.set_num_threads(threads)
