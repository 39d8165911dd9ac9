"""A learnt grammar, cut down to the rules that a person would read."""

from collections.abc import Sequence

import numpy as np

from indus_prob.arrays import Floats
from indus_prob.distributions.notation import Rule, is_terminal, productive_symbols, terminal
from indus_prob.errors import InputError

_START = "S"


def pruned_rules(root: Floats, pairs: Floats, emissions: Floats, signs: Sequence[str], least_uses: float) -> list[Rule]:
    """Keep the rules that are used so often, among the symbols that are then still reached and still derive texts.

    The arrays are one restart's expected counts, in the shapes of `DenseRules`. Nonterminals are named `P1`, `P2`, ...
    and preterminals `C1`, `C2`, ..., each from the most used.
    """
    rules = _frequent_rules(root[0], pairs, emissions, signs, least_uses)
    productive = productive_symbols(rules)
    if _START not in productive:
        raise InputError(f"No text can be derived by rules that are used {least_uses:g} times or more. Ask for fewer.")
    rules = [rule for rule in rules if all(is_terminal(item) or item in productive for item in rule.right)]
    names = _names(pairs, emissions, _reachable(rules))

    pruned = []
    for symbol, name in names.items():
        choices = [rule for rule in rules if rule.left == symbol]
        total = sum(rule.probability for rule in choices)
        for rule in sorted(choices, key=lambda rule: -rule.probability):
            right = tuple(names.get(item, item) for item in rule.right)
            pruned.append(Rule(name, right, float(rule.probability / total)))
    return pruned


def _frequent_rules(root: Floats, pairs: Floats, emissions: Floats, signs: Sequence[str], least: float) -> list[Rule]:
    """List rules with their counts in the place of probabilities, and with each symbol named by its index."""
    rules = [Rule(_START, (str(symbol),), root[symbol]) for symbol in np.flatnonzero(root >= least)]
    for parent, left, right in np.argwhere(pairs >= least):
        rules.append(Rule(str(parent), (str(left), str(right)), pairs[parent, left, right]))
    for preterminal, sign in np.argwhere(emissions >= least):
        rules.append(Rule(str(len(pairs) + preterminal), (terminal(signs[sign]),), emissions[preterminal, sign]))
    return rules


def _reachable(rules: Sequence[Rule]) -> set[str]:
    """Return all that the start symbol leads to."""
    reached = {_START}
    while True:
        children = {item for rule in rules if rule.left in reached for item in rule.right}
        if children <= reached:
            return reached
        reached |= children


def _names(pairs: Floats, emissions: Floats, reachable: set[str]) -> dict[str, str]:
    """Name the reachable symbols by their rank in use."""
    names = {_START: _START}
    for letter, first_index, uses in (("P", 0, pairs.sum((1, 2))), ("C", len(pairs), emissions.sum(1))):
        by_use = [str(first_index + index) for index in np.argsort(-uses, kind="stable")]
        survivors = [symbol for symbol in by_use if symbol in reachable]
        names |= {symbol: f"{letter}{rank}" for rank, symbol in enumerate(survivors, 1)}
    return names
