"""Grammars written in NLTK's PCFG notation, and their tensors."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.corpus.readers import decoding
from indus_prob.corpus.readers.source import ReadOptions, Source
from indus_prob.corpus.signs import UNKNOWN, SignList, canonical
from indus_prob.errors import InputError
from indus_prob.inference.latent.inside import Grammar

ANY_SIGN = "ANY_SIGN"
"""The symbol that the terminal `'?'` stands for."""
HELPER = "@"
"""Starts the names of symbols that only serve to make rules binary."""
_MOST_SYMBOLS = 4096


class Rule(NamedTuple):
    """`right` holds symbols, and signs with a quotation mark in front."""

    left: str
    right: tuple[str, ...]
    probability: float

    def __str__(self) -> str:
        quoted = [item if item[0] != "'" else f'"{item[1:]}"' if "'" in item[1:] else f"{item}'" for item in self.right]
        probability = np.format_float_positional(self.probability, 6, fractional=False, trim="0")
        return f"{self.left} -> {' '.join(quoted)} [{probability}]"


class Compiled(NamedTuple):
    """A grammar, its symbols' names, and the table, row and column that holds each rule's probability."""

    grammar: Grammar
    names: list[str]
    cells: list[tuple[str, int, int]]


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
            tuple(f"'{item}" if isinstance(item, str) else str(item) for item in rule.rhs()),
            rule.prob(),
        )
        for rule in productions
    ]
    _check(rules, str(start), source)
    return sorted(rules, key=lambda rule: rule.left != str(start))


def _check(rules: Sequence[Rule], start: str, source: Source) -> None:
    totals: dict[str, float] = defaultdict(float)
    for rule in rules:
        totals[rule.left] += rule.probability
        if not rule.right:
            raise source.error(f"a rule of {rule.left} is empty. Write its parent's rule with and without it")
    for symbol in [start, *(item for rule in rules for item in rule.right)]:
        if symbol[0] != "'" and symbol not in totals:
            raise source.error(f"{symbol} has no rule. Add one, or if it is a sign write '{symbol}'")
    for symbol, total in totals.items():
        if abs(total - 1) > 0.01:
            raise source.error(f"the rules of {symbol} add up to {total:g}. Give each a [probability], to a total of 1")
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


def compile_rules(rules: Sequence[Rule], signs: SignList) -> Compiled:
    """Make every rule binary, unary or a single sign. The first rule's symbol is the start."""
    symbols = {name: index for index, name in enumerate(dict.fromkeys(rule.left for rule in rules))}
    forks: dict[tuple[int, int], int] = {}
    weights: dict[tuple[str, int, int], float] = {}

    def symbol_for(items: tuple[str, ...]) -> int:
        name = items[0] if len(items) == 1 and items[0][0] != "'" else HELPER + " ".join(items)
        if name not in symbols:
            symbols[name] = len(symbols)
            weights[cell(symbols[name], items)] = 1.0
        return symbols[name]

    def cell(row: int, items: tuple[str, ...]) -> tuple[str, int, int]:
        if len(items) > 1:
            children = (symbol_for(items[:1]), symbol_for(items[1:]))
            return "branch", row, forks.setdefault(children, len(forks))
        return ("emit", row, signs.ids[items[0][1:]]) if items[0][0] == "'" else ("unary", row, symbols[items[0]])

    cells = [cell(symbols[rule.left], rule.right) for rule in rules]
    weights |= {place: rule.probability for place, rule in zip(cells, rules, strict=True)}
    if max(len(symbols), len(forks)) > _MOST_SYMBOLS:
        raise InputError(f"The grammar needs over {_MOST_SYMBOLS:,} symbols or pairs of them. Use fewer rules.")
    children = torch.tensor(list(forks) or [(0, 0)])
    columns = {"emit": len(signs), "unary": len(symbols), "branch": len(children)}
    tables = {name: torch.zeros(1, len(symbols), size) for name, size in columns.items()}
    for (name, row, column), weight in weights.items():
        tables[name][0, row, column] = weight
    certain = torch.eye(len(symbols))[None]
    grammar = Grammar(certain[:, :1], **tables, left=certain[:, children[:, 0]], right=certain[:, children[:, 1]])
    return Compiled(grammar, list(symbols), cells)
