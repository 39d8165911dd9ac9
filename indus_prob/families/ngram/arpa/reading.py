"""From an ARPA file to a chain."""

import math
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Ints, group_rows
from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.source import ReadOptions, Source
from indus_prob.corpus.signs import OPEN, UNKNOWN, SignList, canonical, infer_list, numbered_list, sign_list
from indus_prob.errors import InputError
from indus_prob.families.ngram.arpa.parsing import END, START, Section, parse
from indus_prob.inference.backoff.automaton import Automaton

_SRILM_PAUSE = "-pau-"


class Arpa(NamedTuple):
    """What a file holds."""

    automaton: Automaton
    signs: SignList
    seen: list[bool]
    notes: list[str]


def read_arpa(path: Path, signs: str | None = None) -> Arpa:
    """Load a backoff model as it stands, without renormalising it."""
    source = Source(str(path), ReadOptions(signs=signs))
    with path.open("rb") as handle:
        lines = chain.from_iterable(decoding.line_blocks(decoding.blocks(handle, source, lambda size: None), source))
        about, words, sections = parse(enumerate(lines, 1), source)
    if END not in words or START not in words:
        raise source.error(f"the unigrams lack {START} or {END}. Train the model with sentence boundaries")
    vocabulary, symbols, notes = _vocabulary(words, sections[0], about, source)
    automaton, dropped = _compile(sections, symbols, words, vocabulary, bool(about.get("skips", True)), source)
    listed = about.get("unseen")
    absent = {UNKNOWN, *map(str, listed if isinstance(listed, list) else ())}
    if dropped:
        notes.append(f"N-grams left out because no text can hold them: {dropped:,}.")
    return Arpa(automaton, vocabulary, [sign not in absent for sign in vocabulary.signs], notes)


def _vocabulary(
    words: dict[str, int], unigrams: Section, about: dict[str, Any], source: Source
) -> tuple[SignList, Ints, list[str]]:
    """The model's signs, and each word's symbol, or -1. Signs of the list that the file lacks are the unknown sign."""
    weights = dict(zip(unigrams.grams[:, 0].tolist(), unigrams.weights.tolist(), strict=True))
    special = {START, END, UNKNOWN, "<UNK>"}
    special |= {_SRILM_PAUSE} if _SRILM_PAUSE in words and weights[words[_SRILM_PAUSE]] == -math.inf else set()
    shares = {word: math.ceil(1e6 * math.exp(weights[index])) for word, index in words.items() if word not in special}
    name, notes = source.options.signs or about.get("signs"), []
    if name is None:
        name, why = infer_list(shares)
        notes.append(why)
    try:
        spelt = {word: canonical(word, name) for word in shares} | dict.fromkeys((UNKNOWN, "<UNK>"), UNKNOWN)
    except (InputError, KeyError, TypeError) as error:
        raise source.error(str(error)) from error
    listed = {spelt[word] for word in shares}
    separator = about.get("separator", "space" if any("-" in word for word in shares) else "hyphen")
    signs = tuple(sign for sign in sign_list(name, listed).signs if sign in listed)
    unknown = any(weights[words[word]] > -math.inf for word in (UNKNOWN, "<UNK>") if word in words)
    whole = name != OPEN and len(signs) == len(numbered_list(name)) and not unknown
    vocabulary = SignList(name, signs if whole else (*signs, UNKNOWN), separator)
    ids = {word: vocabulary.ids.get(spelt.get(word, ""), -1) for word in words} | dict.fromkeys(
        (START, END), len(vocabulary)
    )
    return vocabulary, np.array([ids[word] for word in words]), notes


def _compile(
    sections: list[Section], symbols: Ints, words: dict[str, int], signs: SignList, skips: bool, source: Source
) -> tuple[Automaton, int]:
    """The automaton, and how many n-grams no text can reach. A missing prefix or suffix gets its backed-off weight."""
    width = len(signs) + 1
    weights, backoffs = np.full(width, -np.inf), np.zeros(width + 1)
    unigrams, ids = sections[0], sections[0].grams[:, 0]
    _check_distinct(symbols[ids][(symbols[ids] >= 0) & (ids != words[START])][:, None], source)
    for into, values, other in ((weights, unigrams.weights, START), (backoffs[1:], unigrams.backoffs, END)):
        used = (symbols[ids] >= 0) & (ids != words[other])
        into[symbols[ids][used]] = values[used]
    usable, dropped = [], 0
    for section in sections[1:]:
        grams = section.grams
        fit = (
            (symbols[grams] >= 0).all(1) & (grams[:, 1:] != words[START]).all(1) & (grams[:, :-1] != words[END]).all(1)
        )
        usable.append(Section(symbols[grams[fit]], section.weights[fit], section.backoffs[fit]))
        _check_distinct(usable[-1].grams, source)
        dropped += int((~fit).sum())
    closed = [section.grams for section in usable]
    for index in range(len(closed) - 2, -1, -1):
        rows = np.concatenate([closed[index], closed[index + 1][:, :-1], closed[index + 1][:, 1:]])
        closed[index] = rows[group_rows(rows)[0]]

    keys, suffixes, sizes = np.arange(width), np.zeros(width, np.int64), [width]

    def nodes_of(grams: Ints) -> Ints:
        nodes = np.zeros(len(grams), np.int64)
        for column in grams.T:
            nodes = np.searchsorted(keys, nodes * width + column) + 1
        return nodes

    for section, grams in zip(usable, closed, strict=True):
        contexts, shorter = nodes_of(grams[:, :-1]), nodes_of(grams[:, 1:])
        order = np.argsort(contexts * width + grams[:, -1])
        keys = np.append(keys, (contexts * width + grams[:, -1])[order])
        suffixes = np.append(suffixes, shorter[order])
        weights = np.append(weights, (backoffs[contexts] + weights[shorter - 1])[order])
        backoffs = np.append(backoffs, np.zeros(len(grams)))
        stated = nodes_of(section.grams)
        weights[stated - 1], backoffs[stated] = section.weights, section.backoffs
        sizes.append(len(grams))
    skipped = np.zeros(width, bool)
    if UNKNOWN in signs.ids:
        skipped[signs.ids[UNKNOWN]] = skips and weights[signs.ids[UNKNOWN]] == -np.inf
    backoffs = backoffs[: 1 + sum(sizes[:-1])] if len(sizes) > 1 else np.zeros(width + 1)
    arrays = (keys, suffixes.astype(np.int32), weights.astype(np.float32), backoffs.astype(np.float32), skipped)
    return Automaton(sizes, *map(torch.from_numpy, arrays)), dropped


def _check_distinct(grams: Ints, source: Source) -> None:
    if len(group_rows(grams)[0]) < len(grams):
        raise source.error(
            f"a {grams.shape[1]}-gram stands twice, perhaps in two spellings. Remove one, or give --signs open"
        )
