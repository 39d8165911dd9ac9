"""Parsing the lines of an ARPA file into arrays, many lines at a time."""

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
from indus_prob.corpus.line_block import LineBlock
from indus_prob.corpus.readers.source import Source
from indus_prob.limits import MAX_ORDER

START = "<s>"
END = "</s>"
LOG_ZERO = -99
"""The log10 probability that stands for zero."""
COMMENT = "# indus-prob "
"""The start of a line above the data, in which we keep as JSON what ARPA has no place for."""
_BLOCKS_AT_ONCE = 8
_MOST_LOG_PROB = 1e-4
"""A log10 probability may pass 0 by this much, through rounding."""


class ArpaSection(NamedTuple):
    """The n-grams of one order, with their weights in natural logarithms."""

    grams: Ints
    """`[n-grams, order]`."""
    weights: Floats
    backoffs: Floats

    @classmethod
    def empty(cls, order: int) -> "ArpaSection":
        return cls(np.zeros((0, order), np.int32), np.zeros(0), np.zeros(0))

    @classmethod
    def concatenate(cls, parts: list["ArpaSection"]) -> "ArpaSection":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class ArpaFile(NamedTuple):
    """What an ARPA file holds."""

    metadata: dict[str, Any]
    """The JSON of our comment, or nothing."""
    words: dict[str, int]
    """The number of each word among the unigrams. The sections' n-grams are in these numbers."""
    sections: list[ArpaSection]


class _Lines(NamedTuple):
    """Consecutive lines, without white space at their ends."""

    first_number: int
    texts: pa.Array


def parse(blocks: Iterator[LineBlock], source: Source) -> ArpaFile:
    """Parse blocks of lines, and refuse a file that is malformed or cut short."""
    runs = _split_at_headings(blocks)
    metadata = _read_preamble(runs, source)
    declared_sizes: list[int] = []
    words: dict[str, int] = {}
    vocabulary = strings([])
    section_parts: list[list[ArpaSection]] = []
    for lines in runs:
        order = len(section_parts)
        first_line = lines.texts[0].as_py()
        if first_line == "\\end\\":
            break
        if first_line == f"\\{order + 1}-grams:":
            section_parts.append([ArpaSection.empty(order + 1)])
        elif order == 0:
            _read_header(lines, declared_sizes, source)
        else:
            if order == 1:
                _add_words(lines, words)
                vocabulary = strings(list(words))
            section_parts[-1].append(_parse_ngrams(lines, order, vocabulary, source))
    else:
        raise source.error("the file is cut short: it has no \\end\\. Copy it again")

    sections = list(map(ArpaSection.concatenate, section_parts))
    sizes = [len(section.weights) for section in sections]
    if not sizes or sizes != declared_sizes:
        raise source.error(f"its header promises {declared_sizes} n-grams, but it holds {sizes}. Copy it again")
    return ArpaFile(metadata, words, sections)


def _split_at_headings(blocks: Iterator[LineBlock]) -> Iterator[_Lines]:
    """Yield runs of lines. A heading, which begins with a backslash, is a run by itself."""
    line_number = 1
    while next_blocks := list(islice(blocks, _BLOCKS_AT_ONCE)):
        lines = pc.split_pattern(strings([block.text for block in next_blocks]), "\n").flatten()
        texts = pc.ascii_trim(lines, " \t")
        headings = pc.indices_nonzero(pc.starts_with(texts, "\\")).to_pylist()
        cuts = {0, *headings, *(heading + 1 for heading in headings), len(texts)}
        for first, last in pairwise(sorted(cuts)):
            yield _Lines(line_number + first, texts[first:last])
        line_number += len(texts)


def _read_preamble(runs: Iterator[_Lines], source: Source) -> dict[str, Any]:
    """Consume the lines up to the data, and return the metadata of our comment if it is among them."""
    metadata: dict[str, Any] = {}
    for lines in runs:
        if lines.texts[0].as_py() == "\\data\\":
            return metadata
        for line in lines.texts.filter(pc.starts_with(lines.texts, COMMENT)).to_pylist():
            with suppress(ValueError, TypeError):
                metadata = dict(json.loads(line.removeprefix(COMMENT)))
    raise source.error("this is neither a safetensors model nor ARPA. Make a model with `indus-prob train`")


def _read_header(lines: _Lines, sizes: list[int], source: Source) -> None:
    """Append to `sizes` the number of n-grams that each line declares."""
    for line_number, line in enumerate(lines.texts.to_pylist(), lines.first_number):
        if not line:
            continue
        order = len(sizes) + 1
        declaration = re.fullmatch(rf"ngram{order}=(\d{{1,12}})", "".join(line.split()))
        if not declaration:
            raise source.error(f"expected `ngram {order}=COUNT` or `\\1-grams:`. Mend the file", line_number)
        if order > MAX_ORDER:
            raise source.error(f"the order is over the limit of {MAX_ORDER}. Train a lower one", line_number)
        sizes.append(int(declaration[1]))


def _add_words(unigram_lines: _Lines, words: dict[str, int]) -> None:
    for fields in _split_fields(unigram_lines.texts).to_pylist():
        if len(fields) > 1:
            words.setdefault(fields[1], len(words))


def _split_fields(texts: pa.Array) -> pa.Array:
    """Split lines at spaces and tabs only, as KenLM does."""
    if characters_in(texts, "\v\f"):  # the faster kernel would split at these too
        return pc.split_pattern_regex(texts, "[ \t]+")
    return pc.ascii_split_whitespace(texts)


def _parse_ngrams(lines: _Lines, order: int, vocabulary: pa.Array, source: Source) -> ArpaSection:
    """Parse some lines of one order's section, and refuse the first that is malformed."""
    fields_by_line = _split_fields(lines.texts)
    filled_lines = np.flatnonzero(pc.binary_length(lines.texts).to_numpy())
    fields = fields_by_line.flatten()
    first_fields = fields_by_line.offsets.to_numpy()[filled_lines]
    field_counts = counts_of(fields_by_line)[filled_lines]

    weights = _parse_numbers(fields.take(first_fields))
    has_backoff = field_counts == order + 2
    backoffs = np.zeros(len(filled_lines))
    backoffs[has_backoff] = _parse_numbers(fields.take(first_fields[has_backoff] + order + 1))
    word_fields = (first_fields[:, None] + np.arange(1, order + 1)).ravel()
    words = fields.take(word_fields.clip(max=len(fields) - 1))
    grams = pc.index_in(words, vocabulary).fill_null(-1).to_numpy().reshape(-1, order)

    has_its_fields = has_backoff | (field_counts == order + 1)
    well_formed = has_its_fields & (weights < _MOST_LOG_PROB) & (backoffs < -LOG_ZERO)
    if well_formed.all() and grams.min(initial=0) >= 0:
        return ArpaSection(grams, _to_natural_log(weights), _to_natural_log(backoffs))

    row = int(np.argmin(well_formed & (grams >= 0).all(1)))
    line = int(filled_lines[row])
    if well_formed[row]:
        word = words[row * order + int(grams[row].argmin())].as_py()
        problem = f"{word!r} is not among the unigrams. Add it there"
    elif re.match(r"-?\d+,\d", lines.texts[line].as_py()):
        problem = "its numbers have decimal commas. Write points, or export it under LC_ALL=C"
    else:
        problem = f"expected a log10 probability, a {order}-gram and perhaps a backoff weight. Mend this line"
    raise source.error(problem, lines.first_number + line)


def _parse_numbers(fields: pa.Array) -> Floats:
    """Parse each field as a float, with NaN for one that is no number."""
    with suppress(pa.ArrowInvalid):
        return np.asarray(fields.cast(pa.float64()))
    numbers = np.full(len(fields), np.nan)
    for index, field in enumerate(fields.to_pylist()):
        with suppress(ValueError):
            numbers[index] = float(field)
    return numbers


def _to_natural_log(log10: Floats) -> Floats:
    return np.where(log10 <= LOG_ZERO, -np.inf, log10 * math.log(10))
