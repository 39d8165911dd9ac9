"""A grammar of named rules, whose probabilities are parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions import notation
from indus_prob.distributions.base import as_table
from indus_prob.distributions.binarising import BinarisedRules, RuleCell
from indus_prob.distributions.grammar import Grammar
from indus_prob.distributions.notation import Rule
from indus_prob.errors import InputError, check_choice


class WrittenGrammar:
    """A context-free grammar that a user wrote, which gives a `Grammar` for any probabilities of its rules.

    Args:
        rules: Rules of any length but 0. The first one's symbol is the start. `read` takes them from a file.
        signs: The list that holds their terminals.

    Example:
        >>> import indus_prob as ip
        >>> rules = [Rule("S", ("'a", "S"), 0.5), Rule("S", ("'b",), 0.5)]
        >>> written = WrittenGrammar(rules, ip.parse_texts(["a b"]).signs)
        >>> round(written.distribution({"S": torch.tensor([0.2, 0.8])}).log_prob("a b").exp().item(), 3)
        0.16
    """

    def __init__(self, rules: Sequence[Rule], signs: SignList) -> None:
        self.rules = list(rules)
        self.signs = signs
        self._binarised = BinarisedRules(rules, signs)
        self._bytes = self._binarised.to_bytes()
        self._rules_of: dict[str, list[int]] = defaultdict(list)
        for index, rule in enumerate(rules):
            self._rules_of[rule.left].append(index)

    @classmethod
    def read(cls, path: str | Path, signs: SignList) -> "WrittenGrammar":
        """Read a grammar from a file.

        Args:
            path: A file in NLTK's PCFG notation. The terminal `'?'` is any sign.
            signs: The list that holds its terminals.

        Returns:
            The grammar, with the start symbol's rules first.
        """
        return cls(notation.standardise(notation.read_rules(Path(path)), signs, Path(path)), signs)

    @property
    def probs(self) -> dict[str, Tensor]:
        """For each symbol that has a choice, the written probabilities of its rules, in their order."""
        choices = [symbol for symbol, rules in self._rules_of.items() if len(rules) > 1]
        return {symbol: torch.tensor(self._written_probs(symbol)) for symbol in choices}

    def distribution(self, probs: Mapping[str, Tensor] | None = None) -> Grammar:
        """Give the rules probabilities.

        Args:
            probs: For some symbols, the probabilities of their rules in their order, `[..., rules]`. The other
                symbols keep the written ones.

        Returns:
            A `Grammar`, whose batch is the leading axes of `probs`.
        """
        given = {symbol: self._checked(symbol, table) for symbol, table in (probs or {}).items()}
        like = next(iter(given.values()), torch.zeros(()))
        batch = torch.broadcast_shapes(*(table.shape[:-1] for table in given.values()))

        cells = list(self._binarised.helper_cells)
        values = [like.new_ones(*batch, len(cells))]
        for symbol, rules in self._rules_of.items():
            rule_probs = given[symbol] if symbol in given else like.new_tensor(self._written_probs(symbol))
            values.append(rule_probs.expand(*batch, -1))
            cells += [self._binarised.cells[index] for index in rules]

        grammar = Grammar.factored(self._tables(cells, torch.cat(values, -1)), self._bytes, self.signs)
        for symbol, table in given.items():
            grammar.check_probabilities(symbol, table)
        return grammar

    def _written_probs(self, symbol: str) -> list[float]:
        return [self.rules[index].probability for index in self._rules_of[symbol]]

    def _checked(self, symbol: str, probs: Tensor) -> Tensor:
        table = as_table(symbol, probs, 1)
        check_choice("symbol of the grammar", symbol, self._rules_of)
        count = len(self._rules_of[symbol])
        if table.shape[-1] != count:
            raise InputError(f"{symbol} has {count} rules, but its probabilities have the shape {tuple(table.shape)}.")
        return table

    def _tables(self, cells: Sequence[RuleCell], values: Tensor) -> dict[str, Tensor]:
        """Return the fields of `FactoredRules`, with `values`, `[..., cells]`, in these cells."""
        signs = len(self.signs)
        symbols = len(self._binarised.symbols)
        children = torch.tensor(list(self._binarised.factors) or [(0, 0)], device=values.device)

        # The three tables of rules are filled side by side, as one.
        first_column = {"emit": 0, "unary": signs, "branch": signs + symbols}
        width = signs + symbols + len(children)
        indices = [cell.row * width + first_column[cell.table] + cell.column for cell in cells]
        places = torch.tensor(indices, device=values.device).expand_as(values)
        filled = values.new_zeros(*values.shape[:-1], symbols * width).scatter(-1, places, values)
        emit, unary, branch = filled.unflatten(-1, (symbols, width)).split([signs, symbols, len(children)], -1)

        one_hot = torch.eye(symbols, dtype=values.dtype, device=values.device)
        return {
            "root": one_hot[:1],
            "emit": emit,
            "unary": unary,
            "branch": branch,
            "left": one_hot[children[:, 0]],
            "right": one_hot[children[:, 1]],
        }
