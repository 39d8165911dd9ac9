"""From the lines of an ARPA file to arrays."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.arrays import Floats, Ints
from indus_prob.columns.building import characters_in, counts_of, strings
from indus_prob.corpus.readers.source import Source
from indus_prob.limits import MAX_ORDER

START, END = "<s>", "</s>"
LOG_ZERO = -99
COMMENT = "# indus-prob "
_BLOCKS_AT_ONCE = 8


class Section(NamedTuple):
    """The n-grams of one order, as indices into the unigrams."""

    grams: Ints
    weights: Floats
    backoffs: Floats

    @classmethod
    def joined(cls, parts: list["Section"]) -> "Section":
        """One after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Lines(NamedTuple):
    """Consecutive lines, without white space at their ends."""

    first_place: int
    texts: pa.Array


def parse(blocks: Iterator[list[str]], source: Source) -> tuple[dict[str, Any], dict[str, int], list[Section]]:
    """What our comment says, if there is one; each unigram's index; and the sections."""
    runs = _runs(blocks)
    about, promised = _comment(runs, source), list[int]()
    words: dict[str, int] = {}
    parts: list[list[Section]] = []
    unigrams = strings([])
    for lines in runs:
        opening = lines.texts[0].as_py()
        if opening == "\\end\\":
            break
        if opening == f"\\{len(parts) + 1}-grams:":
            parts.append([Section(np.zeros((0, len(parts) + 1), np.int32), np.zeros(0), np.zeros(0))])
        elif not parts:
            _promises(lines, promised, source)
        else:
            if len(parts) == 1:
                for word in (fields[1] for fields in _split(lines.texts).to_pylist() if len(fields) > 1):
                    words.setdefault(word, len(words))
                unigrams = strings(list(words))
            parts[-1].append(_entries(lines, len(parts), unigrams, source))
    else:
        raise source.error("the file is cut short: it has no \\end\\. Copy it again")
    sections = list(map(Section.joined, parts))
    found = [len(section.weights) for section in sections]
    if not found or found != promised:
        raise source.error(f"its header promises {promised} n-grams, but it holds {found}. Copy it again")
    return about, words, sections


def _runs(blocks: Iterator[list[str]]) -> Iterator[Lines]:
    """A line that begins with a backslash comes alone."""
    place = 1
    while gathered := list(islice(blocks, _BLOCKS_AT_ONCE)):
        texts = pc.ascii_trim(pa.concat_arrays(list(map(strings, gathered))), " \t")
        marks = pc.indices_nonzero(pc.starts_with(texts, "\\")).to_pylist()
        for first, last in pairwise(sorted({0, *marks, *(mark + 1 for mark in marks), len(texts)})):
            yield Lines(place + first, texts[first:last])
        place += len(texts)


def _comment(runs: Iterator[Lines], source: Source) -> dict[str, Any]:
    """Read up to the data."""
    about: dict[str, Any] = {}
    for lines in runs:
        if lines.texts[0].as_py() == "\\data\\":
            return about
        for line in lines.texts.filter(pc.starts_with(lines.texts, COMMENT)).to_pylist():
            with suppress(ValueError, TypeError):
                about = dict(json.loads(line.removeprefix(COMMENT)))
    raise source.error("this is neither a safetensors model nor ARPA. Make a model with `indus-prob train`")


def _promises(lines: Lines, promised: list[int], source: Source) -> None:
    for place, line in enumerate(lines.texts.to_pylist(), lines.first_place):
        if count := re.fullmatch(rf"ngram{len(promised) + 1}=(\d{{1,12}})", "".join(line.split())):
            promised.append(int(count[1]))
            if len(promised) > MAX_ORDER:
                raise source.error(f"the order is over the limit of {MAX_ORDER}. Train a lower one", place)
        elif line:
            raise source.error(f"expected `ngram {len(promised) + 1}=COUNT` or `\\1-grams:`. Mend the file", place)


def _split(texts: pa.Array) -> pa.Array:
    """Fields part at spaces and tabs only, as in KenLM."""
    return pc.split_pattern_regex(texts, "[ \t]+") if characters_in(texts, "\v\f") else pc.ascii_split_whitespace(texts)


def _entries(lines: Lines, order: int, unigrams: pa.Array, source: Source) -> Section:
    split = _split(lines.texts)
    filled = np.flatnonzero(pc.binary_length(lines.texts).to_numpy())
    fields, firsts, counts = split.flatten(), split.offsets.to_numpy()[filled], counts_of(split)[filled]
    weights, backoffs = _numbers(fields.take(firsts)), np.zeros(len(filled))
    backoffs[counts == order + 2] = _numbers(fields.take(firsts[counts == order + 2] + order + 1))
    words = fields.take((firsts[:, None] + np.arange(1, order + 1)).ravel().clip(max=len(fields) - 1))
    grams = pc.index_in(words, unigrams).fill_null(-1).to_numpy().reshape(-1, order)
    sound = (order < counts) & (counts <= order + 2) & (weights < 1e-4) & (backoffs < -LOG_ZERO)
    if not sound.all() or grams.min(initial=0) < 0:
        row = int(np.argmin(sound & (grams >= 0).all(1)))
        place = lines.first_place + int(filled[row])
        if sound[row]:
            word = words[row * order + int(grams[row].argmin())].as_py()
            raise source.error(f"{word!r} is not among the unigrams. Add it there", place)
        if re.match(r"-?\d+,\d", lines.texts[int(filled[row])].as_py()):
            raise source.error("its numbers have decimal commas. Write points, or export it under LC_ALL=C", place)
        expected = f"a log10 probability, a {order}-gram and perhaps a backoff weight"
        raise source.error(f"expected {expected}. Mend this line", place)
    return Section(grams, _natural(weights), _natural(backoffs))


def _numbers(fields: pa.Array) -> Floats:
    """NaN for what is no number."""
    with suppress(pa.ArrowInvalid):
        return np.asarray(fields.cast(pa.float64()))
    numbers = np.full(len(fields), np.nan)
    for index, field in enumerate(fields.to_pylist()):
        with suppress(ValueError):
            numbers[index] = float(field)
    return numbers


def _natural(log10: Floats) -> Floats:
    return np.where(log10 <= LOG_ZERO, -np.inf, log10 * math.log(10))
