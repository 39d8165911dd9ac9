"""From a chain to an ARPA file."""

import gzip
import json
import math
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np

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
            for text in _arpa_text(automaton, signs, seen):
                stream.write(text.encode())


def _arpa_text(automaton: Automaton, signs: SignList, seen: list[bool]) -> Iterator[str]:
    keys, skipped = to_host(automaton.keys), to_host(automaton.skipped)
    weights, backoffs = (
        np.maximum(to_host(tensor).astype(np.float64) / math.log(10), LOG_ZERO).tolist()
        for tensor in (automaton.weights, automaton.backoffs)
    )
    last_words = [*signs.signs, END]
    # KenLM insists on <unk> and on a section of bigrams.
    extra = [f"{LOG_ZERO}\t{START}\t{backoffs[automaton.initial]:.8g}\n"]
    if UNKNOWN not in signs.ids or skipped[signs.ids[UNKNOWN]]:
        extra.append(f"{LOG_ZERO}\t{UNKNOWN}\n")
    sizes = np.diff(automaton.starts[1:]).tolist()
    if automaton.order == 1:
        sizes.append(0)
    about: dict[str, object] = {"signs": signs.name, "separator": signs.separator, "skips": automaton.skips}
    if signs.name != OPEN:  # whose unseen signs could make a line too long for other programs
        about["unseen"] = [sign for sign, known in zip(signs.signs, seen, strict=True) if not known]
    yield f"{COMMENT}{json.dumps(about)}\n\n\\data\\\nngram 1={sizes[0] - skipped.sum() + len(extra)}\n"
    yield "".join(f"ngram {order}={size}\n" for order, size in enumerate(sizes[1:], 2))
    names, first = [""], 0
    for order, size in enumerate(sizes, 1):
        yield f"\n\\{order}-grams:\n" + "".join(extra if order == 1 else [])
        contexts, symbols = (part.tolist() for part in np.divmod(keys[first : first + size], automaton.width))
        below = automaton.starts[order - 1]
        names = [f"{names[c - below]} {last_words[s]}".lstrip() for c, s in zip(contexts, symbols, strict=True)]
        lines = (
            f"{weights[arc]:.8g}\t{name}"
            + (f"\t{backoffs[arc + 1]:.8g}\n" if order < automaton.order and symbol != automaton.boundary else "\n")
            for arc, (name, symbol) in enumerate(zip(names, symbols, strict=True), first)
            if not skipped[symbol]
        )
        yield "".join(lines)
        names, first = [*names[:-1], START] if order == 1 else names, first + size
    yield "\n\\end\\\n"
