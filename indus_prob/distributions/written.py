"""A grammar of named rules, whose probabilities are parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions import notation
from indus_prob.distributions.base import as_table
from indus_prob.distributions.grammar import Grammar
from indus_prob.distributions.notation import Rule
from indus_prob.errors import InputError, check_choice

HELPER = "@"
"""Starts the names of symbols that only serve to make rules binary."""
_MOST_SYMBOLS = 4096

Cell = tuple[str, int, int]
"""A field of `Forks`, a row and a column."""


class WrittenGrammar:
    """Rules made binary, unary or a single sign. The first rule's symbol is the start."""

    def __init__(self, rules: Sequence[Rule], signs: SignList) -> None:
        self.rules, self.signs = list(rules), signs
        self._symbols = {name: index for index, name in enumerate(dict.fromkeys(rule.left for rule in rules))}
        self._forks: dict[tuple[int, int], int] = {}
        self._certain: list[Cell] = []
        self.cells = [self._cell(self._symbols[rule.left], rule.right) for rule in rules]
        """Where each rule's probability stands."""
        if max(len(self._symbols), len(self._forks)) > _MOST_SYMBOLS:
            raise InputError(f"The grammar needs over {_MOST_SYMBOLS:,} symbols or pairs of them. Use fewer rules.")
        self._choices: dict[str, list[int]] = defaultdict(list)
        for index, rule in enumerate(rules):
            self._choices[rule.left].append(index)

    @classmethod
    def read(cls, path: str | Path, signs: SignList) -> "WrittenGrammar":
        """From a file in NLTK's notation."""
        return cls(notation.standardise(notation.read_rules(Path(path)), signs, Path(path)), signs)

    @property
    def names(self) -> list[str]:
        """Of all symbols, helpers included."""
        return list(self._symbols)

    @property
    def probs(self) -> dict[str, Tensor]:
        """For each symbol that has a choice, the written probabilities of its rules, in their order."""
        return {
            symbol: torch.tensor([self.rules[index].probability for index in own])
            for symbol, own in self._choices.items()
            if len(own) > 1
        }

    def distribution(self, probs: Mapping[str, Tensor] | None = None) -> Grammar:
        """With these probabilities for the rules of some symbols, `[..., rules]`, and the written ones for the rest."""
        given = {symbol: as_table(symbol, own, 1) for symbol, own in (probs or {}).items()}
        for symbol, own in given.items():
            check_choice("symbol of the grammar", symbol, self._choices)
            if own.shape[-1] != len(self._choices[symbol]):
                raise InputError(
                    f"{symbol} has {len(self._choices[symbol])} rules, but its probabilities have the shape "
                    f"{tuple(own.shape)}."
                )
        like = next(iter(given.values()), torch.zeros(()))
        batch = torch.broadcast_shapes(*(own.shape[:-1] for own in given.values()))
        values, cells = [like.new_ones(*batch, len(self._certain))], list(self._certain)
        for symbol, rules in self._choices.items():
            weights = given[symbol] if symbol in given else like.new_tensor([self.rules[i].probability for i in rules])
            values.append(weights.expand(*batch, -1))
            cells += [self.cells[index] for index in rules]

        symbols, children = len(self._symbols), torch.tensor(list(self._forks) or [(0, 0)], device=like.device)
        firsts = {"emit": 0, "unary": len(self.signs), "branch": len(self.signs) + symbols}
        width = firsts["branch"] + len(children)
        places = torch.tensor([row * width + firsts[name] + column for name, row, column in cells], device=like.device)
        table = like.new_zeros(*batch, symbols * width).scatter(-1, places.expand(*batch, -1), torch.cat(values, -1))
        emit, unary, branch = table.unflatten(-1, (symbols, width)).split([len(self.signs), symbols, len(children)], -1)
        certain = torch.eye(symbols, dtype=like.dtype, device=like.device)
        left, right = certain[children[:, 0]], certain[children[:, 1]]
        tables = {"root": certain[:1], "emit": emit, "unary": unary, "branch": branch, "left": left, "right": right}
        grammar = Grammar.of_forks(tables, self.signs)
        for symbol, own in given.items():
            grammar.check_rows(symbol, own)
        return grammar

    def _symbol_for(self, items: tuple[str, ...]) -> int:
        name = items[0] if len(items) == 1 and items[0][0] != "'" else HELPER + " ".join(items)
        if name not in self._symbols:
            self._symbols[name] = len(self._symbols)
            self._certain.append(self._cell(self._symbols[name], items))
        return self._symbols[name]

    def _cell(self, row: int, items: tuple[str, ...]) -> Cell:
        if len(items) > 1:
            children = (self._symbol_for(items[:1]), self._symbol_for(items[1:]))
            return "branch", row, self._forks.setdefault(children, len(self._forks))
        if items[0][0] == "'":
            return "emit", row, self.signs.ids[items[0][1:]]
        return "unary", row, self._symbols[items[0]]
