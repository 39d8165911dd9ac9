"""From an ARPA file to a chain."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, group_rows
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.source import Source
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
        blocks = decoding.line_blocks(decoding.blocks(handle, source, lambda size: None), source, re.compile("\r\n?"))
        about, words, sections = parse(blocks, source)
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
        spelt = {word: canonical(unicodedata.normalize("NFC", word), name) for word in shares} | dict.fromkeys(
            (UNKNOWN, "<UNK>"), UNKNOWN
        )
    except (InputError, KeyError, TypeError) as error:
        raise source.error(str(error)) from error
    listed = {spelt[word] for word in shares}
    separator = about.get("separator", "space" if any("-" in word or "," in word for word in shares) else "hyphen")
    if separator == "space" and not any("," in word for word in shares):
        separator = "comma"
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
    """The automaton, and how many n-grams no text can reach."""
    width = len(signs) + 1
    weights, backoffs = np.full(width, -np.inf), np.zeros(width + 1)
    unigrams, ids = sections[0], sections[0].grams[:, 0]
    _check_distinct(np.sort(symbols[ids][(symbols[ids] >= 0) & (ids != words[START])]), 1, source)
    for into, values, other in ((weights, unigrams.weights, START), (backoffs[1:], unigrams.backoffs, END)):
        used = (symbols[ids] >= 0) & (ids != words[other])
        into[symbols[ids][used]] = values[used]
    usable = [_reachable(section, symbols, words) for section in sections[1:]]
    dropped = sum(len(own.grams) for own in sections[1:]) - sum(len(own.grams) for own in usable)
    unigram_trie = Trie(np.arange(width), np.zeros(width, np.int64), weights, backoffs, (width,))
    try:
        trie = _grown(unigram_trie, usable, source)
    except _MissingPart:
        trie = _grown(unigram_trie, _closed(usable), source)
    skipped = np.zeros(width, bool)
    if UNKNOWN in signs.ids:
        skipped[signs.ids[UNKNOWN]] = skips and weights[signs.ids[UNKNOWN]] == -np.inf
    kept = trie.backoffs[: 1 + sum(trie.sizes[:-1])] if usable else np.zeros(width + 1)
    arrays = (trie.keys, trie.suffixes.astype(np.int32), trie.weights.astype(np.float32), kept.astype(np.float32))
    return Automaton(trie.sizes, *map(torch.from_numpy, (*arrays, skipped))), dropped


def _reachable(section: Section, symbols: Ints, words: dict[str, int]) -> Section:
    """The n-grams that a text can hold, in the model's symbols."""
    grams, fit = section.grams, np.ones(len(section.grams), bool)
    for place, column in enumerate(grams.T):
        allowed = symbols >= 0
        allowed[words[START]], allowed[words[END]] = place == 0, place == grams.shape[1] - 1
        fit &= allowed.take(column)
    kept = slice(None) if fit.all() else fit
    return Section(symbols.astype(np.int32).take(grams[kept]), section.weights[kept], section.backoffs[kept])


class Trie(NamedTuple):
    """The arrays of an `Automaton`, with a backoff weight for every node."""

    keys: Ints
    suffixes: Ints
    weights: Floats
    backoffs: Floats
    sizes: tuple[int, ...]

    def after(self, nodes: Ints, symbols: Ints) -> Ints:
        """Each node with a symbol added."""
        keys = nodes * self.sizes[0] + symbols
        arcs = np.searchsorted(self.keys, keys)
        if not np.array_equal(self.keys.take(arcs, mode="clip"), keys):
            raise _MissingPart
        return arcs + 1


class _MissingPart(Exception):
    """An n-gram's prefix or suffix is not in the file, as happens when a model is pruned."""


def _grown(trie: Trie, sections: list[Section], source: Source) -> Trie:
    """With the longer n-grams. One whose weight is NaN gets its backed-off weight."""
    for section in sections:
        contexts: Ints = section.grams[:, 0].astype(np.int64) + 1
        for column in section.grams.T[1:-1]:
            contexts = trie.after(contexts, column)
        keys = contexts * trie.sizes[0] + section.grams[:, -1]
        order = np.argsort(keys)
        keys, contexts, stated = keys[order], contexts[order], section.weights[order]
        _check_distinct(keys, len(trie.sizes) + 1, source)
        shorter = trie.after(trie.suffixes[contexts - 1], keys % trie.sizes[0])
        weights = np.where(np.isnan(stated), trie.backoffs[contexts] + trie.weights[shorter - 1], stated)
        trie = Trie(
            keys=np.append(trie.keys, keys),
            suffixes=np.append(trie.suffixes, shorter),
            weights=np.append(trie.weights, weights),
            backoffs=np.append(trie.backoffs, section.backoffs[order]),
            sizes=(*trie.sizes, len(keys)),
        )
    return trie


def _closed(sections: list[Section]) -> list[Section]:
    """With every prefix and suffix."""
    closed = sections[-1:]
    for section in reversed(sections[:-1]):
        grams = np.concatenate([section.grams, closed[0].grams[:, :-1], closed[0].grams[:, 1:]])
        examples, places = group_rows(grams)
        missing = np.delete(examples, places[: len(section.grams)])
        added = Section(grams[missing], np.full(len(missing), np.nan), np.zeros(len(missing)))
        closed.insert(0, Section.joined([section, added]))
    return closed


def _check_distinct(sorted_keys: Ints, order: int, source: Source) -> None:
    if not np.diff(sorted_keys).all():
        raise source.error(f"a {order}-gram stands twice, perhaps in two spellings. Remove one, or give --signs open")
