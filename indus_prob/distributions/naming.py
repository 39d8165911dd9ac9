"""A grammar's tensors and derivations, as rules and trees that a person can read."""

from collections.abc import Callable, Sequence

import numpy as np

from indus_prob.arrays import Bools, Floats
from indus_prob.corpus.signs import SignList
from indus_prob.distributions.binarising import HELPER, BinarisedRules
from indus_prob.distributions.notation import Rule, terminal
from indus_prob.distributions.parameters import DenseGrammarParameters, FactoredGrammarParameters
from indus_prob.distributions.trees import Tree
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.cky import Derivation, Leaf

GrammarParameters = DenseGrammarParameters | FactoredGrammarParameters
_LEAST_LISTED = 1e-30


class GrammarNames:
    """Names the symbols of grammars. A written grammar has its own names.

    Otherwise `P3_7` is nonterminal (phrase) 7 of component 3, and `C3_7` is its preterminal (class) 7, all from 1.
    """

    def __init__(self, parameters: GrammarParameters, signs: SignList) -> None:
        self.parameters = parameters
        self.signs = signs
        self.written = None
        if isinstance(parameters, FactoredGrammarParameters) and len(parameters.written):
            self.written = BinarisedRules.from_bytes(parameters.written, signs)

    def symbols(self, component: int) -> list[str]:
        """Return the name of each symbol of a component."""
        if self.written is not None:
            return list(self.written.symbols)
        is_nonterminal = self._nonterminals(component)
        numbers = np.where(is_nonterminal, is_nonterminal.cumsum(), (~is_nonterminal).cumsum())
        letters = np.where(is_nonterminal, "P", "C")
        return [f"{letter}{component + 1}_{number}" for letter, number in zip(letters, numbers, strict=True)]

    def _nonterminals(self, component: int) -> Bools:
        parameters = self.parameters
        if isinstance(parameters, DenseGrammarParameters):
            return np.arange(parameters.pairs.shape[2]) < parameters.pairs.shape[1]
        return to_host(parameters.branch[component].sum(1) + parameters.unary[component].sum(1)) > 0

    def rules(self, components: Sequence[int], weights: Floats, least: float) -> list[Rule]:
        """List the components' rules of at least this probability, under a start symbol `S` that picks a component.

        The components of a written grammar share their names, so all the rules of the heaviest are listed instead.
        """
        if self.written is not None:
            return self._written_rules(self.written, components[int(weights.argmax())])
        least = max(least, _LEAST_LISTED)
        starts, others = [], []
        for component, weight in zip(components, weights, strict=True):
            names = self.symbols(component)
            root = to_host(self.parameters.root[component, 0])
            starts += [Rule("S", (names[top],), float(root[top] * weight)) for top in np.flatnonzero(root >= least)]
            for symbol in range(len(names)):
                others += self._rules_of(component, symbol, names, least)
        return starts + others

    def _written_rules(self, written: BinarisedRules, component: int) -> list[Rule]:
        tables = {name: to_host(tensor[component]) for name, tensor in self.parameters.tensors.items()}
        return [
            rule._replace(probability=float(tables[cell.table][cell.row, cell.column]))
            for rule, cell in zip(written.rules, written.cells, strict=True)
        ]

    def _rules_of(self, component: int, symbol: int, names: Sequence[str], least: float) -> list[Rule]:
        """List one symbol's rules, from the likeliest."""
        pairs, unary, emit = self._probabilities(component, symbol)
        rules = []
        for left, right in np.argwhere(pairs >= least):
            rules.append(Rule(names[symbol], (names[left], names[right]), float(pairs[left, right])))
        for child in np.flatnonzero(unary >= least).tolist():
            rules.append(Rule(names[symbol], (names[child],), float(unary[child])))
        for sign in np.flatnonzero(emit >= least):
            rules.append(Rule(names[symbol], (terminal(self.signs.signs[sign]),), float(emit[sign])))
        return sorted(rules, key=lambda rule: -rule.probability)

    def _probabilities(self, component: int, symbol: int) -> tuple[Floats, Floats, Floats]:
        """Return the probabilities of a symbol's binary rules, unary rules and signs. Any may be empty."""
        parameters = self.parameters
        if isinstance(parameters, FactoredGrammarParameters):
            weighted_left = parameters.left[component].T * parameters.branch[component, symbol]
            pairs = weighted_left @ parameters.right[component]
            unary, emit = parameters.unary[component, symbol], parameters.emit[component, symbol]
            return to_host(pairs), to_host(unary), to_host(emit)
        nonterminals = parameters.pairs.shape[1]
        if symbol < nonterminals:
            return to_host(parameters.pairs[component, symbol]), np.zeros(0), np.zeros(0)
        return np.zeros((0, 0)), np.zeros(0), to_host(parameters.emissions[component, symbol - nonterminals])


def trees_of(derivation: Derivation, names: Sequence[str], spell: Callable[[Leaf], str]) -> list[Tree | str]:
    """Return the tree of a derivation, or for a helper symbol the trees below it."""
    if isinstance(derivation.children, Leaf):
        children: list[Tree | str] = [spell(derivation.children)]
    else:
        children = [tree for child in derivation.children for tree in trees_of(child, names, spell)]
    name = names[derivation.symbol]
    return children if name.startswith(HELPER) else [Tree(name, children)]
