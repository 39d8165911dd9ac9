"""Writing an automaton as an ARPA file."""

import gzip
import json
import math
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pyarrow as pa

from indus_prob.arrays import Floats
from indus_prob.columns.building import TEXT, concatenated, data_of, optional, picked, strings
from indus_prob.corpus.signs import OPEN, UNKNOWN, SignList
from indus_prob.errors import InputError
from indus_prob.families.ngram.arpa.parsing import COMMENT, END, LOG_ZERO, START
from indus_prob.files import atomic_write
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import to_host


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
            stream.write(data)


def _arpa_bytes(automaton: Automaton, signs: SignList, seen: list[bool]) -> Iterator[bytes | pa.Buffer]:
    extra_unigrams = _extra_unigrams(automaton, signs)
    sizes = automaton.sizes
    sizes[0] += len(extra_unigrams) - int(automaton.skipped.sum())
    header = "".join(f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
    if automaton.order == 1:  # KenLM insists on a section of bigrams
        header += "ngram 2=0\n"
    yield f"{_comment(automaton, signs, seen)}\n\n\\data\\\n{header}".encode()

    for order, lines in enumerate(_section_lines(automaton, signs), 1):
        yield f"\n\\{order}-grams:\n".encode()
        if order == 1:
            yield "".join(extra_unigrams).encode()
        yield data_of(lines)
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
    start_backoff = _format_log10(to_host(automaton.backoffs)[[automaton.initial]])[0].as_py()
    lines = [f"{LOG_ZERO}\t{START}\t{start_backoff}\n"]
    if UNKNOWN not in signs.ids or automaton.skipped[signs.ids[UNKNOWN]]:
        lines.append(f"{LOG_ZERO}\t{UNKNOWN}\n")
    return lines


def _section_lines(automaton: Automaton, signs: SignList) -> Iterator[pa.Array]:
    """Yield the lines of each order's n-grams. Those that end with a skipped sign are left out."""
    keys, weights, backoffs, skipped = map(
        to_host, (automaton.keys, automaton.weights, automaton.backoffs, automaton.skipped)
    )
    # The boundary is `</s>` as a last word, and `<s>` as a context.
    last_words = strings([*signs.signs, END])
    context_names = strings([*signs.signs, START])
    for order in range(1, automaton.order + 1):
        first_context, first_node, last_node = automaton.node_offsets[order - 1 : order + 2]
        arcs = slice(first_node - 1, last_node - 1)
        contexts, symbols = np.divmod(keys[arcs], automaton.width)
        names = last_words.take(symbols)
        if order > 1:
            names = concatenated(context_names.take(contexts - first_context), " ", names)
            context_names = names
        fields = [_format_log10(weights[arcs]), "\t", names]
        if order < automaton.order:
            backoff_texts = _format_log10(backoffs[first_node:last_node])
            ends_text = symbols == automaton.boundary
            fields.append(optional("\t", picked(backoff_texts, np.arange(len(symbols)), absent=ends_text)))
        lines = concatenated(*fields, "\n")
        yield lines.filter(~skipped[symbols]) if automaton.skips else lines


def _format_log10(natural_logs: Floats) -> pa.Array:
    """Write natural logarithms in base 10, to the precision of the 32 bits in which every reader holds them."""
    values = np.maximum(natural_logs.astype(np.float64) / math.log(10), LOG_ZERO).astype(np.float32)
    coded = pa.array(values).dictionary_encode()  # most n-grams share their weight with many others
    return coded.dictionary.cast(TEXT).take(coded.indices)
