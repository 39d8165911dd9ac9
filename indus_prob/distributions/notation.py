"""Grammars written in NLTK's PCFG notation."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.source import Source
from indus_prob.corpus.signs import UNKNOWN, SignList, canonical
from indus_prob.errors import InputError

ANY_SIGN = "ANY_SIGN"
"""The symbol that the terminal `'?'` stands for."""
_ROUNDING = 0.01
"""How far from 1 the written probabilities of a symbol may add up."""


class Rule(NamedTuple):
    """`right` holds symbols, and signs with a quotation mark in front."""

    left: str
    right: tuple[str, ...]
    probability: float

    def __str__(self) -> str:
        quoted = [item if item[0] != "'" else f'"{item[1:]}"' if "'" in item[1:] else f"{item}'" for item in self.right]
        probability = np.format_float_positional(self.probability, 6, fractional=False, trim="0")
        return f"{self.left} -> {' '.join(quoted)} [{probability}]"


def read_rules(path: Path) -> list[Rule]:
    """The rules of a file, with those of the start symbol first."""
    from nltk.grammar import read_grammar, standard_nonterm_parser

    source = Source(str(path), ReadOptions())
    try:
        decoding.check_document_size(path.stat().st_size, source)
        start, productions = read_grammar(decoding.decode(path.read_bytes(), source), standard_nonterm_parser, True)
    except OSError as error:
        raise source.error(f"cannot read the grammar ({error.strerror}). Check the path") from error
    except InputError:
        raise
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        reason = str(error).splitlines()[-1].rstrip("!")
        raise source.error(f"{reason}. Write rules as S -> A '342' [0.4] | A [0.6]", line and int(line[1])) from error
    rules = [
        Rule(
            str(rule.lhs()),
            tuple(
                f"'{unicodedata.normalize('NFC', item)}" if isinstance(item, str) else str(item) for item in rule.rhs()
            ),
            rule.prob(),
        )
        for rule in productions
    ]
    rules = _with_equal_shares(rules)
    _check(rules, str(start), source)
    return sorted(rules, key=lambda rule: rule.left != str(start))


def _with_equal_shares(rules: Sequence[Rule]) -> list[Rule]:
    """A symbol's rules with no probability share what its others leave. NLTK reads none as 0."""
    stated: dict[str, float] = defaultdict(float)
    blanks: dict[str, int] = defaultdict(int)
    for rule in rules:
        stated[rule.left] += rule.probability
        blanks[rule.left] += not rule.probability
    left_over = {symbol: 1 - total if total < 1 - _ROUNDING else 0.0 for symbol, total in stated.items()}
    return [
        rule if rule.probability else rule._replace(probability=left_over[rule.left] / blanks[rule.left])
        for rule in rules
    ]


def _check(rules: Sequence[Rule], start: str, source: Source) -> None:
    totals: dict[str, float] = defaultdict(float)
    for rule in rules:
        totals[rule.left] += rule.probability
        if not rule.right:
            raise source.error(f"a rule of {rule.left} is empty. Write its parent's rule with and without it")
        if any(item[0] == "'" and len(item[1:].split()) != 1 for item in rule.right):
            raise source.error(
                f"a rule of {rule.left} has a terminal that is empty or has a space, "
                "and so is no sign. For no sign, write its parent's rule with and without it"
            )
    for symbol in [start, *(item for rule in rules for item in rule.right)]:
        if symbol[0] != "'" and symbol not in totals:
            raise source.error(f"{symbol} has no rule. Add one, or if it is a sign write '{symbol}'")
    for symbol, total in totals.items():
        if abs(total - 1) > _ROUNDING:
            raise source.error(
                f"the rules of {symbol} add up to {total:g}. Make their total 1, or leave some without a [probability]"
            )
    ending: set[str] = set()
    while (
        more := {r.left for r in rules if r.probability and all(i[0] == "'" or i in ending for i in r.right)} - ending
    ):
        ending |= more
    if endless := [symbol for symbol in totals if symbol not in ending]:
        raise source.error(f"no derivation from {endless[0]} ever ends. Give it a rule that leads to signs")


def terminals(rules: Sequence[Rule]) -> list[str]:
    """The signs that rules name."""
    return [item[1:] for rule in rules for item in rule.right if item[0] == "'" and item != "'?"]


def standardise(rules: Sequence[Rule], signs: SignList, path: Path) -> list[Rule]:
    """Spell signs as the list does, write out `'?'`, merge equal rules, and make each symbol's total exactly 1."""

    def spell(item: str) -> str:
        if item[0] != "'" or item == "'?":
            return ANY_SIGN if item == "'?" else item
        try:
            sign = canonical(item[1:], signs.name)
        except InputError as error:
            raise InputError(f"{path}: {error}.") from error
        if sign not in signs.ids:
            raise InputError(f"{path}: the corpus has no sign {sign!r}. Correct it, or write '{UNKNOWN}' or '?'.")
        return f"'{sign}"

    merged: dict[str, dict[tuple[str, ...], float]] = defaultdict(lambda: defaultdict(float))
    for rule in rules:
        merged[rule.left][tuple(map(spell, rule.right))] += rule.probability
    if ANY_SIGN not in merged and any("'?" in rule.right for rule in rules):
        merged[ANY_SIGN] = {(f"'{sign}",): 1.0 for sign in signs.signs}
    totals = {left: sum(own.values()) for left, own in merged.items()}
    return [Rule(left, right, weight / totals[left]) for left, own in merged.items() for right, weight in own.items()]
