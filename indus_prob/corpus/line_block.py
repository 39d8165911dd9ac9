"""Many lines in one string, so that a large file goes from bytes to tokens with no Python object for each text."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import overload


class LineBlock(Sequence[str]):
    """One or more lines, with a line feed between neighbours. They are split only if one of them is asked for."""

    def __init__(self, text: str, count: int | None = None) -> None:
        self.text = text
        self._count = text.count("\n") + 1 if count is None else count

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __contains__(self, line: object) -> bool:
        if not isinstance(line, str) or "\n" in line or line[:1] not in self.text:
            return False
        return f"\n{line}\n" in f"\n{self.text}\n"

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        is_whole = isinstance(index, slice) and index.indices(len(self)) == (0, len(self), 1)
        return self if is_whole else self._lines[index]


def as_lines(texts: Sequence[str]) -> str:
    """Join texts with line feeds, which a `LineBlock` has done already."""
    return texts.text if isinstance(texts, LineBlock) else "\n".join(texts)


def packed(texts: Sequence[str]) -> Sequence[str]:
    """Return the texts as a `LineBlock` if each is one line, and otherwise as they are."""
    if isinstance(texts, LineBlock):
        return texts
    block = LineBlock("\n".join(texts))
    return block if len(block) == len(texts) else texts


def chained(parts: Iterable[Sequence[str]]) -> Sequence[str]:
    """Put sequences of texts end to end, as a `LineBlock` if they can be one."""
    filled = [packed(part) for part in parts if part]
    if filled and all(isinstance(part, LineBlock) for part in filled):
        return LineBlock("\n".join(map(as_lines, filled)), sum(map(len, filled)))
    return list(chain.from_iterable(filled))
