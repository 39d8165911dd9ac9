"""Writing an automaton as an ARPA file."""

import gzip
import json
import math
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.arrays import Floats, Ints
from indus_prob.columns.building import TEXT, concatenated, data_of, shortest_decimals, strings
from indus_prob.corpus.signs import OPEN, UNKNOWN, SignList
from indus_prob.errors import InputError
from indus_prob.families.ngram.arpa.parsing import COMMENT, END, LOG_ZERO, START
from indus_prob.files import atomic_write, write_through
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import to_host
from indus_prob.threads import map_in_threads

_LINES_AT_ONCE = 2**16
_THREADS = 2


def write_arpa(automaton: Automaton, signs: SignList, seen: list[bool], path: Path) -> None:
    """Write log10 probabilities, with -99 for zero. A comment above the data names the sign list."""
    if START in signs.ids or END in signs.ids:
        raise InputError(f"{path}: ARPA keeps the names {START} and {END} for itself. Save as .safetensors.")
    is_gzip = path.name.lower().endswith(".gz")
    with (
        atomic_write(path, "wb") as handle,
        gzip.GzipFile("", "wb", 6, handle, mtime=0) if is_gzip else nullcontext(handle) as stream,
    ):
        for data in _arpa_bytes(automaton, signs, seen):
            write_through(stream, data)


def _arpa_bytes(automaton: Automaton, signs: SignList, seen: list[bool]) -> Iterator[bytes | pa.Buffer]:
    extra_unigrams = _extra_unigrams(automaton, signs)
    sizes = automaton.sizes
    sizes[0] += len(extra_unigrams) - int(automaton.skipped.sum())
    header = "".join(f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
    if automaton.order == 1:  # KenLM insists on a section of bigrams
        header += "ngram 2=0\n"
    yield f"{_comment(automaton, signs, seen)}\n\n\\data\\\n{header}".encode()

    sections = _Sections(automaton, signs)
    for order in range(1, automaton.order + 1):
        yield f"\n\\{order}-grams:\n".encode()
        if order == 1:
            yield "".join(extra_unigrams).encode()
        yield from map(data_of, sections.lines(order))
    if automaton.order == 1:
        yield b"\n\\2-grams:\n"
    yield b"\n\\end\\\n"


def _comment(automaton: Automaton, signs: SignList, seen: list[bool]) -> str:
    metadata: dict[str, object] = {"signs": signs.name, "separator": signs.separator, "skips": automaton.skips}
    if signs.marks:
        metadata["marks"] = signs.marks
    if signs.name != OPEN:  # an open list's unseen signs could make the line too long for other programs
        metadata["unseen"] = [sign for sign, is_seen in zip(signs.signs, seen, strict=True) if not is_seen]
    return COMMENT + json.dumps(metadata)


def _extra_unigrams(automaton: Automaton, signs: SignList) -> list[str]:
    """Return the lines of the words that are never predicted: `<s>`, and `<unk>`, on which KenLM insists."""
    start_backoff = shortest_decimals(_log10(to_host(automaton.backoffs)[[automaton.initial]]))[0].as_py()
    lines = [f"{LOG_ZERO}\t{START}\t{start_backoff}\n"]
    if UNKNOWN not in signs.ids or automaton.skipped[signs.ids[UNKNOWN]]:
        lines.append(f"{LOG_ZERO}\t{UNKNOWN}\n")
    return lines


class _Sections:
    """Spells the n-grams order by order, from the unigrams up. Those that end with a skipped sign are left out."""

    def __init__(self, automaton: Automaton, signs: SignList) -> None:
        self.automaton = automaton
        self.keys, self.weights, self.backoffs, self.skipped = map(
            to_host, (automaton.keys, automaton.weights, automaton.backoffs, automaton.skipped)
        )
        # The boundary is `</s>` as a last word, and `<s>` as a context.
        self.last_words = strings([*signs.signs, END])
        self.first_words = strings([*signs.signs, START])
        self.context_names = strings([""])
        """The words of each n-gram of the order below."""

    def lines(self, order: int) -> Iterator[pa.Array]:
        """Yield the lines of one order, a block at a time."""
        first_node, last_node = self.automaton.node_offsets[order : order + 2]
        blocks = (
            slice(node - 1, min(node + _LINES_AT_ONCE, last_node) - 1)
            for node in range(first_node, last_node, _LINES_AT_ONCE)
        )
        words = self.last_words if order == 1 else concatenated(" ", self.last_words)
        if order == self.automaton.order:
            yield from map_in_threads(partial(self._last_lines, order, concatenated(words, "\n")), blocks, _THREADS)
            return
        all_names = [strings([])]
        for lines, names in map_in_threads(partial(self._inner_lines, order, words), blocks, _THREADS):
            all_names.append(names)
            yield lines
        self.context_names = self.first_words if order == 1 else pa.concat_arrays(all_names)

    def _inner_lines(self, order: int, words: pa.Array, arcs: slice) -> tuple[pa.Array, pa.Array]:
        """Return lines with a backoff weight, and their n-grams' words, which are the contexts of the next order."""
        contexts, symbols = self._split(order, arcs)
        names = concatenated(contexts, words.take(symbols))
        backoffs = shortest_decimals(_log10(self.backoffs[1:][arcs]), before="\t", after="\n")
        endings = pc.if_else(symbols == self.automaton.boundary, pa.scalar("\n", TEXT), backoffs)
        return self._lines(arcs, symbols, names, endings), names

    def _last_lines(self, order: int, words: pa.Array, arcs: slice) -> pa.Array:
        contexts, symbols = self._split(order, arcs)
        return self._lines(arcs, symbols, contexts, words.take(symbols))

    def _split(self, order: int, arcs: slice) -> tuple[pa.Array, Ints]:
        """Return the words of each arc's context, and its last symbol."""
        contexts = self.keys[arcs] // self.automaton.width
        symbols = self.keys[arcs] - contexts * self.automaton.width
        return self.context_names.take(contexts - self.automaton.node_offsets[order - 1]), symbols

    def _lines(self, arcs: slice, symbols: Ints, *after_weight: pa.Array) -> pa.Array:
        lines = concatenated(shortest_decimals(_log10(self.weights[arcs]), after="\t"), *after_weight)
        return lines.filter(~self.skipped[symbols]) if self.automaton.skips else lines


def _log10(natural_logs: Floats) -> Floats:
    """Turn natural logarithms to base 10, in the 32 bits in which every reader holds them."""
    return np.maximum(natural_logs.astype(np.float64) / math.log(10), LOG_ZERO).astype(np.float32)
