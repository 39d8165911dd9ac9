"""Grammars written in NLTK's PCFG notation."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.source import Source
from indus_prob.corpus.signs import UNKNOWN, SignList, canonical
from indus_prob.errors import InputError

ANY_SIGN = "ANY_SIGN"
"""The symbol that the terminal `'?'` stands for."""
_WILDCARD = "'?"
_ROUNDING = 0.01
"""How far from 1 the written probabilities of a symbol may add up."""
_TERMINAL_OR_PROBABILITY = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\[[\d.]+\]""")


class Rule(NamedTuple):
    """A production, of which `str` gives NLTK's notation."""

    left: str
    right: tuple[str, ...]
    """Symbols, and terminals, which are signs with one quotation mark in front."""
    probability: float

    def __str__(self) -> str:
        probability = np.format_float_positional(self.probability, 6, fractional=False, trim="0")
        return f"{self.left} -> {' '.join(map(_in_notation, self.right))} [{probability}]"


def terminal(sign: str) -> str:
    """Return a sign as an item of `Rule.right`."""
    return f"'{sign}"


def is_terminal(item: str) -> bool:
    return item.startswith("'")


def sign_of(item: str) -> str:
    """Return the sign of a terminal."""
    return item[1:]


def _in_notation(item: str) -> str:
    if not is_terminal(item):
        return item
    sign = sign_of(item)
    return f'"{sign}"' if "'" in sign else f"'{sign}'"


def read_rules(path: Path) -> list[Rule]:
    """Read and check the rules of a file. Those of the start symbol come first."""
    source = Source(str(path), ReadOptions())
    try:
        decoding.check_document_size(path.stat().st_size, source)
        text = decoding.decode(path.read_bytes(), source)
    except OSError as error:
        raise source.error(f"cannot read the grammar ({error.strerror}). Check the path") from error
    start, rules = _parse(text, source)
    if not all(rule.probability for rule in rules):
        # NLTK reads a missing probability as 0. With every stated one set to 1, only the missing ones are still 0.
        _, marked = _parse(_TERMINAL_OR_PROBABILITY.sub(lambda match: match[1] or "[1]", text), source)
        rules = _share_what_is_left(rules, missing=[not rule.probability for rule in marked])
    _check_items(rules, start, source)
    _check_totals(rules, source)
    _check_ending(rules, source)
    return sorted(rules, key=lambda rule: rule.left != start)


def _parse(text: str, source: Source) -> tuple[str, list[Rule]]:
    """Return the start symbol and the rules, as NLTK reads them."""
    from nltk.grammar import read_grammar, standard_nonterm_parser  # NLTK is slow to import

    def as_item(written: Any) -> str:
        return terminal(unicodedata.normalize("NFC", written)) if isinstance(written, str) else str(written)

    try:
        start, productions = read_grammar(text, standard_nonterm_parser, probabilistic=True)
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        reason = str(error).splitlines()[-1].rstrip("!")
        raise source.error(f"{reason}. Write rules as S -> A '342' [0.4] | A [0.6]", line and int(line[1])) from error
    return str(start), [Rule(str(rule.lhs()), tuple(map(as_item, rule.rhs())), rule.prob()) for rule in productions]


def _totals(rules: Sequence[Rule]) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for rule in rules:
        totals[rule.left] += rule.probability
    return totals


def _share_what_is_left(rules: Sequence[Rule], missing: Sequence[bool]) -> list[Rule]:
    """Let a symbol's rules with no probability share equally what its others leave."""
    left_over = {symbol: 1 - total if total < 1 - _ROUNDING else 0.0 for symbol, total in _totals(rules).items()}
    sharers = Counter(rule.left for rule, is_missing in zip(rules, missing, strict=True) if is_missing)
    return [
        rule._replace(probability=left_over[rule.left] / sharers[rule.left]) if is_missing else rule
        for rule, is_missing in zip(rules, missing, strict=True)
    ]


def _check_items(rules: Sequence[Rule], start: str, source: Source) -> None:
    for rule in rules:
        if not rule.right:
            raise source.error(f"a rule of {rule.left} is empty. Write its parent's rule with and without it")
        if any(is_terminal(item) and len(sign_of(item).split()) != 1 for item in rule.right):
            raise source.error(
                f"a rule of {rule.left} has a terminal that is empty or has a space, "
                "and so is no sign. For no sign, write its parent's rule with and without it"
            )
    defined = {rule.left for rule in rules}
    for symbol in [start, *(item for rule in rules for item in rule.right)]:
        if not is_terminal(symbol) and symbol not in defined:
            raise source.error(f"{symbol} has no rule. Add one, or if it is a sign write '{symbol}'")


def _check_totals(rules: Sequence[Rule], source: Source) -> None:
    for symbol, total in _totals(rules).items():
        if abs(total - 1) > _ROUNDING:
            raise source.error(
                f"the rules of {symbol} add up to {total:g}. Make their total 1, or leave some without a [probability]"
            )


def _check_ending(rules: Sequence[Rule], source: Source) -> None:
    ending = productive_symbols([rule for rule in rules if rule.probability])
    for rule in rules:
        if rule.left not in ending:
            raise source.error(f"no derivation from {rule.left} ever ends. Give it a rule that leads to signs")


def productive_symbols(rules: Sequence[Rule]) -> set[str]:
    """Return the symbols from which these rules derive some text."""
    productive: set[str] = set()
    while True:
        ready = {rule.left for rule in rules if all(is_terminal(item) or item in productive for item in rule.right)}
        if ready == productive:
            return productive
        productive = ready


def terminals(rules: Sequence[Rule]) -> list[str]:
    """List the signs that rules name, once for each use."""
    return [sign_of(item) for rule in rules for item in rule.right if is_terminal(item) and item != _WILDCARD]


def standardise(rules: Sequence[Rule], signs: SignList, path: Path) -> list[Rule]:
    """Spell signs as the list does, write out `'?'`, merge equal rules, and make each symbol's total exactly 1."""

    def spell(item: str) -> str:
        if item == _WILDCARD:
            return ANY_SIGN
        if not is_terminal(item):
            return item
        try:
            sign = canonical(sign_of(item), signs.name)
        except InputError as error:
            raise InputError(f"{path}: {error}.") from error
        if sign not in signs.ids:
            raise InputError(f"{path}: the corpus has no sign {sign!r}. Correct it, or write '{UNKNOWN}' or '?'.")
        return terminal(sign)

    merged: dict[str, dict[tuple[str, ...], float]] = defaultdict(lambda: defaultdict(float))
    for rule in rules:
        merged[rule.left][tuple(map(spell, rule.right))] += rule.probability
    if ANY_SIGN not in merged and any(_WILDCARD in rule.right for rule in rules):
        merged[ANY_SIGN] = {(terminal(sign),): 1.0 for sign in signs.signs}

    standard = []
    for left, weights in merged.items():
        total = sum(weights.values())
        standard += [Rule(left, right, weight / total) for right, weight in weights.items()]
    return standard
