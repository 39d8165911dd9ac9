"""From a chain to an ARPA file."""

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
    with atomic_write(path, "wb") as handle:
        packed = path.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 6, handle, mtime=0) if packed else nullcontext(handle) as stream:
            for data in _arpa_bytes(automaton, signs, seen):
                stream.write(data)


def _arpa_bytes(automaton: Automaton, signs: SignList, seen: list[bool]) -> Iterator[bytes | pa.Buffer]:
    keys, skipped = to_host(automaton.keys), to_host(automaton.skipped)
    weights, backoffs = (to_host(tensor) for tensor in (automaton.weights, automaton.backoffs))
    # KenLM insists on <unk> and on a section of bigrams.
    extra = [f"{LOG_ZERO}\t{START}\t{_log10(backoffs[[automaton.initial]])[0].as_py()}\n"]
    if UNKNOWN not in signs.ids or skipped[signs.ids[UNKNOWN]]:
        extra.append(f"{LOG_ZERO}\t{UNKNOWN}\n")
    sizes = np.diff(automaton.starts[1:]).tolist()
    if automaton.order == 1:
        sizes.append(0)
    about: dict[str, object] = {"signs": signs.name, "separator": signs.separator, "skips": automaton.skips}
    if signs.name != OPEN:  # whose unseen signs could make a line too long for other programs
        about["unseen"] = [sign for sign, known in zip(signs.signs, seen, strict=True) if not known]
    yield f"{COMMENT}{json.dumps(about)}\n\n\\data\\\nngram 1={sizes[0] - skipped.sum() + len(extra)}\n".encode()
    yield "".join(f"ngram {order}={size}\n" for order, size in enumerate(sizes[1:], 2)).encode()
    last_words, shorter, first = strings([*signs.signs, END]), strings([*signs.signs, START]), 0
    for order, size in enumerate(sizes, 1):
        yield (f"\n\\{order}-grams:\n" + "".join(extra if order == 1 else [])).encode()
        contexts, symbols = np.divmod(keys[first : first + size], automaton.width)
        names = last_words.take(symbols)
        if order > 1:
            names = shorter = concatenated(shorter.take(contexts - automaton.starts[order - 1]), " ", names)
        pieces = [_log10(weights[first : first + size]), "\t", names]
        if order < automaton.order:
            own = _log10(backoffs[first + 1 : first + 1 + size])
            pieces.append(optional("\t", picked(own, np.arange(size), absent=symbols == automaton.boundary)))
        lines = concatenated(*pieces, "\n")
        yield data_of(lines.filter(~skipped[symbols]) if automaton.skips else lines)
        first += size
    yield b"\n\\end\\\n"


def _log10(natural: Floats) -> pa.Array:
    """To the precision of the 32 bits in which every reader holds it."""
    values = np.maximum(natural.astype(np.float64) / math.log(10), LOG_ZERO).astype(np.float32)
    coded = pa.array(values).dictionary_encode()  # most n-grams share their weight with many others
    return coded.dictionary.cast(TEXT).take(coded.indices)
