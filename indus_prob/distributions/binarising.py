"""Written rules of any length, laid out as the cells of factored rules."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.notation import Rule, is_terminal, sign_of
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_host

HELPER = "@"
"""Starts the names of symbols that only serve to make rules binary."""
_MOST_SYMBOLS = 4096


class RuleCell(NamedTuple):
    """Where a rule's probability stands in `FactoredRules`."""

    table: str
    """`emit`, `unary` or `branch`."""
    row: int
    column: int


class BinarisedRules:
    """Rules made binary, unary or a single sign, with helper symbols. The first rule's symbol is the start."""

    def __init__(self, rules: Sequence[Rule], signs: SignList) -> None:
        self.rules = list(rules)
        self.signs = signs
        self.symbols = {name: index for index, name in enumerate(dict.fromkeys(rule.left for rule in rules))}
        """The index of each symbol, with the helpers last."""
        self.factors: dict[tuple[int, int], int] = {}
        """The index of each pair of children."""
        self.helper_cells: list[RuleCell] = []
        """The one rule of each helper, whose probability is 1."""
        self.cells = [self._cell(self.symbols[rule.left], rule.right) for rule in rules]
        """The cell of each of `rules`."""
        if max(len(self.symbols), len(self.factors)) > _MOST_SYMBOLS:
            raise InputError(f"The grammar needs over {_MOST_SYMBOLS:,} symbols or pairs of them. Use fewer rules.")

    def to_bytes(self) -> Tensor:
        """Return the rules as bytes of JSON, which a model file can hold."""
        return torch.frombuffer(bytearray(json.dumps(self.rules).encode()), dtype=torch.uint8)

    @classmethod
    def from_bytes(cls, written: Tensor, signs: SignList) -> "BinarisedRules":
        """Read what `to_bytes` gave."""
        stored = json.loads(to_host(written).tobytes())
        return cls([Rule(left, tuple(right), probability) for left, right, probability in stored], signs)

    def _symbol_for(self, items: tuple[str, ...]) -> int:
        """Return a symbol that stands for just these items, which is a helper unless they are one symbol."""
        is_one_symbol = len(items) == 1 and not is_terminal(items[0])
        name = items[0] if is_one_symbol else HELPER + " ".join(items)
        if name not in self.symbols:
            self.symbols[name] = len(self.symbols)
            self.helper_cells.append(self._cell(self.symbols[name], items))
        return self.symbols[name]

    def _cell(self, row: int, items: tuple[str, ...]) -> RuleCell:
        if len(items) > 1:
            children = (self._symbol_for(items[:1]), self._symbol_for(items[1:]))
            return RuleCell("branch", row, self.factors.setdefault(children, len(self.factors)))
        if is_terminal(items[0]):
            return RuleCell("emit", row, self.signs.ids[sign_of(items[0])])
        return RuleCell("unary", row, self.symbols[items[0]])
