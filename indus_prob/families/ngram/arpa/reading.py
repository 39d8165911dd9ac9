"""Turning an ARPA file into a sign list and an automaton.

A word of the file becomes a symbol of the model. `<s>` and `</s>` both become the boundary, which takes the backoff
weight of the first and the probability of the second.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.arrays import Floats, Ints, group_rows
from indus_prob.corpus.notations.marks import checked
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.source import Source
from indus_prob.corpus.signs import OPEN, UNKNOWN, SignList, canonical, infer_list, numbered_list, sign_list
from indus_prob.errors import InputError
from indus_prob.families.ngram.arpa.parsing import END, START, ArpaFile, ArpaSection, parse
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.smoothing.counts import Trie

_UNKNOWN_WORDS = (UNKNOWN, "<UNK>")
_SRILM_PAUSE = "-pau-"


class ArpaModel(NamedTuple):
    """The parts of a model that an ARPA file gives."""

    automaton: Automaton
    signs: SignList
    seen: list[bool]
    """Whether each sign was seen in training."""
    notes: list[str]


class _MissingNGram(Exception):
    """An n-gram's prefix or suffix is not in the file, as happens when a model is pruned."""


def read_arpa(path: Path, signs: str | None = None) -> ArpaModel:
    """Load a backoff model as it stands, without renormalising it. `signs` names its sign list, if the user has."""
    source = Source(str(path), ReadOptions(signs=signs))
    with path.open("rb") as handle:
        blocks = decoding.line_blocks(decoding.blocks(handle, source, lambda size: None), source, re.compile("\r\n?"))
        arpa = parse(blocks, source)
    if END not in arpa.words or START not in arpa.words:
        raise source.error(f"the unigrams lack {START} or {END}. Train the model with sentence boundaries")

    vocabulary, symbols, notes = _choose_signs(arpa, signs, source)
    automaton, dropped = _build_automaton(arpa, symbols, vocabulary, source)
    if dropped:
        notes.append(f"N-grams left out because no text can hold them: {dropped:,}.")
    listed_unseen = arpa.metadata.get("unseen")
    unseen = {UNKNOWN, *map(str, listed_unseen if isinstance(listed_unseen, list) else ())}
    return ArpaModel(automaton, vocabulary, [sign not in unseen for sign in vocabulary.signs], notes)


def _choose_signs(arpa: ArpaFile, list_name: str | None, source: Source) -> tuple[SignList, Ints, list[str]]:
    """Return the model's signs, each word's symbol or -1, and a note if the sign list had to be guessed.

    Signs of the list that the file lacks are the unknown sign.
    """
    unigrams = arpa.sections[0]
    by_number = dict(zip(unigrams.grams[:, 0].tolist(), unigrams.weights.tolist(), strict=True))
    log_probs = {word: by_number[number] for word, number in arpa.words.items()}
    special_words = {START, END, *_UNKNOWN_WORDS}
    if log_probs.get(_SRILM_PAUSE) == -math.inf:
        special_words.add(_SRILM_PAUSE)
    words = [word for word in arpa.words if word not in special_words]

    notes = []
    name = list_name or arpa.metadata.get("signs")
    if name is None:
        counts_per_million = {word: math.ceil(1e6 * math.exp(log_probs[word])) for word in words}
        name, reason = infer_list(counts_per_million)
        notes.append(reason)
    try:
        sign_of_word = {word: canonical(unicodedata.normalize("NFC", word), name) for word in words}
    except (InputError, KeyError, TypeError) as error:
        raise source.error(str(error)) from error

    in_file = set(sign_of_word.values())
    signs = tuple(sign for sign in sign_list(name, in_file).signs if sign in in_file)
    has_whole_list = name != OPEN and len(signs) == len(numbered_list(name))
    predicts_unknown = any(log_probs.get(word, -math.inf) > -math.inf for word in _UNKNOWN_WORDS)
    if predicts_unknown or not has_whole_list:
        signs = (*signs, UNKNOWN)
    vocabulary = SignList(name, signs, _choose_separator(arpa, words), checked(arpa.metadata.get("marks")))

    sign_of_word |= dict.fromkeys(_UNKNOWN_WORDS, UNKNOWN)
    symbols = np.array([vocabulary.ids.get(sign_of_word.get(word, ""), -1) for word in arpa.words])
    symbols[[arpa.words[START], arpa.words[END]]] = len(vocabulary)
    return vocabulary, symbols, notes


def _choose_separator(arpa: ArpaFile, words: Collection[str]) -> str:
    """Choose what may part the signs of this model's texts. It must not be a character that its words hold."""
    has_commas = any("," in word for word in words)
    has_hyphens = any("-" in word for word in words)
    separator: str = arpa.metadata.get("separator", "space" if has_commas or has_hyphens else "hyphen")
    return "comma" if separator == "space" and not has_commas else separator


def _build_automaton(arpa: ArpaFile, symbols: Ints, signs: SignList, source: Source) -> tuple[Automaton, int]:
    """Return the file's automaton, and how many n-grams were left out because no text can hold them."""
    width = len(signs) + 1
    unigrams = _unigrams_by_symbol(arpa, symbols, width, source)
    longer = [_drop_unreachable(section, symbols, arpa.words) for section in arpa.sections[1:]]
    dropped = sum(len(section.grams) for section in arpa.sections[1:]) - sum(len(section.grams) for section in longer)
    try:
        trie, weights, backoffs = _build_trie(unigrams, longer, source)
    except _MissingNGram:
        trie, weights, backoffs = _build_trie(unigrams, _add_prefixes_and_suffixes(longer), source)

    # The longest n-grams are no states, except in a unigram model, which never backs off.
    state_backoffs = backoffs[: 1 + sum(trie.sizes[:-1])] if longer else np.zeros(1 + width)
    skipped = np.zeros(width, bool)
    if UNKNOWN in signs.ids and arpa.metadata.get("skips", True):
        skipped[signs.ids[UNKNOWN]] = weights[signs.ids[UNKNOWN]] == -np.inf
    automaton = Automaton(
        trie.sizes,
        torch.from_numpy(trie.keys),
        torch.from_numpy(trie.suffixes.astype(np.int32)),
        torch.from_numpy(weights.astype(np.float32)),
        torch.from_numpy(state_backoffs.astype(np.float32)),
        torch.from_numpy(skipped),
    )
    return automaton, dropped


def _unigrams_by_symbol(arpa: ArpaFile, symbols: Ints, width: int, source: Source) -> ArpaSection:
    """Return a unigram for each symbol, in order. One that the file lacks is impossible."""
    section = arpa.sections[0]
    numbers = section.grams[:, 0]
    line_symbols = symbols[numbers]
    gives_weight = (line_symbols >= 0) & (numbers != arpa.words[START])
    gives_backoff = (line_symbols >= 0) & (numbers != arpa.words[END])
    _check_distinct(np.sort(line_symbols[gives_weight]), 1, source)
    weights = np.full(width, -np.inf)
    weights[line_symbols[gives_weight]] = section.weights[gives_weight]
    backoffs = np.zeros(width)
    backoffs[line_symbols[gives_backoff]] = section.backoffs[gives_backoff]
    return ArpaSection(np.arange(width)[:, None], weights, backoffs)


def _drop_unreachable(section: ArpaSection, symbols: Ints, words: dict[str, int]) -> ArpaSection:
    """Return, in the model's symbols, the n-grams that a text can hold: `<s>` only first, and `</s>` only last."""
    order = section.grams.shape[1]
    reachable = np.ones(len(section.grams), bool)
    for position, column in enumerate(section.grams.T):
        allowed = symbols >= 0
        allowed[words[START]] = position == 0
        allowed[words[END]] = position == order - 1
        reachable &= allowed.take(column)
    rows = slice(None) if reachable.all() else reachable  # a slice copies nothing
    return ArpaSection(
        symbols.astype(np.int32).take(section.grams[rows]), section.weights[rows], section.backoffs[rows]
    )


def _build_trie(unigrams: ArpaSection, longer: list[ArpaSection], source: Source) -> tuple[Trie, Floats, Floats]:
    """Return the trie of the n-grams, each arc's weight, and each node's backoff weight.

    An n-gram whose weight is NaN gets the weight that backing off would give it.
    """
    trie = Trie.of_unigrams(len(unigrams.grams))
    weights = unigrams.weights
    backoffs = np.append(0.0, unigrams.backoffs)
    for order, section in enumerate(longer, 2):
        contexts: Ints = section.grams[:, 0].astype(np.int64) + 1
        for column in section.grams.T[1:-1]:
            contexts = _children(trie, contexts, column)
        keys = contexts * trie.width + section.grams[:, -1]
        by_key = np.argsort(keys)
        keys, contexts = keys[by_key], contexts[by_key]
        _check_distinct(keys, order, source)
        suffixes = _children(trie, trie.suffixes[contexts - 1], keys % trie.width)

        stated = section.weights[by_key]
        backed_off = backoffs[contexts] + weights[suffixes - 1]
        weights = np.append(weights, np.where(np.isnan(stated), backed_off, stated))
        backoffs = np.append(backoffs, section.backoffs[by_key])
        trie = trie.with_next_order(keys, suffixes)
    return trie, weights, backoffs


def _children(trie: Trie, nodes: Ints, symbols: Ints) -> Ints:
    children = trie.children(nodes, symbols)
    if children.min(initial=0) < 0:
        raise _MissingNGram
    return children


def _add_prefixes_and_suffixes(sections: list[ArpaSection]) -> list[ArpaSection]:
    """Add the prefixes and suffixes that the sections lack, with a weight of NaN, from the highest order down."""
    completed = sections[-1:]
    for section in reversed(sections[:-1]):
        longer_grams = completed[0].grams
        grams = np.concatenate([section.grams, longer_grams[:, :-1], longer_grams[:, 1:]])
        examples, places = group_rows(grams)
        missing = np.delete(examples, places[: len(section.grams)])
        added = ArpaSection(grams[missing], np.full(len(missing), np.nan), np.zeros(len(missing)))
        completed.insert(0, ArpaSection.concatenate([section, added]))
    return completed


def _check_distinct(sorted_keys: Ints, order: int, source: Source) -> None:
    if not np.diff(sorted_keys).all():
        raise source.error(f"a {order}-gram stands twice, perhaps in two spellings. Remove one, or give --signs open")
