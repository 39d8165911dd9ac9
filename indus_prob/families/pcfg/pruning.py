"""A learnt grammar, cut down to the rules that a person would read."""

from collections.abc import Mapping, Sequence

import numpy as np

from indus_prob.arrays import Floats
from indus_prob.distributions.notation import Rule
from indus_prob.errors import InputError

_START = -1


def pruned_rules(counts: Mapping[str, Floats], signs: Sequence[str], least_uses: float) -> list[Rule]:
    """From one restart's expected counts, the rules that are used so often, among the symbols that still derive texts.

    Phrases are `P1`, `P2`, ... and classes `C1`, `C2`, ..., each from the most used.
    """
    root, rules, emissions = counts["root"][0], counts["pairs"], counts["emissions"]
    phrases = len(rules)
    kept: dict[int, list[tuple[tuple[int, ...], float]]] = {}
    kept[_START] = [((symbol,), root[symbol]) for symbol in np.flatnonzero(root >= least_uses).tolist()]
    for phrase, table in enumerate(rules):
        kept[phrase] = [((b, c), table[b, c]) for b, c in np.argwhere(table >= least_uses).tolist()]
    ending = {phrases + number for number in np.flatnonzero((emissions >= least_uses).any(1)).tolist()}
    while more := {left for left, own in kept.items() if any(ending >= set(right) for right, _ in own)} - ending:
        ending |= more
    if _START not in ending:
        raise InputError(f"No text can be derived by rules that are used {least_uses:g} times or more. Ask for fewer.")
    kept = {left: [rule for rule in own if ending >= set(rule[0])] for left, own in kept.items()}
    reached = {_START}
    while more := {symbol for left in reached for right, _ in kept.get(left, ()) for symbol in right} - reached:
        reached |= more

    uses = np.concatenate([rules.sum((1, 2)), emissions.sum(1)])
    by_use = [symbol for symbol in np.argsort(-uses, kind="stable").tolist() if symbol in reached]
    names = {_START: "S"}
    names |= {symbol: f"P{rank}" for rank, symbol in enumerate((s for s in by_use if s < phrases), 1)}
    names |= {symbol: f"C{rank}" for rank, symbol in enumerate((s for s in by_use if s >= phrases), 1)}
    result = []
    for symbol, name in names.items():
        if symbol < phrases:
            own = [(tuple(names[child] for child in right), count) for right, count in kept[symbol]]
        else:
            row = emissions[symbol - phrases]
            own = [((f"'{signs[sign]}",), row[sign]) for sign in np.flatnonzero(row >= least_uses).tolist()]
        total = sum(count for _, count in own)
        result += [Rule(name, right, float(count / total)) for right, count in sorted(own, key=lambda rule: -rule[1])]
    return result
