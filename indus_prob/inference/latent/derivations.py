"""Whether a grammar's derivations end, and sampling among those that do. Both run on the CPU."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from indus_prob.arrays import Floats, Ints, RowSampler
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.forward import concatenate_ints, gather_texts
from indus_prob.inference.latent.rules import Rules
from indus_prob.inference.lattice import Lattice

_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-14


class RuleArrays(NamedTuple):
    """The fields of `FactoredRules`, as arrays in double precision."""

    root: Floats
    emit: Floats
    unary: Floats
    branch: Floats
    left: Floats
    right: Floats

    @classmethod
    def of(cls, rules: Rules) -> "RuleArrays":
        """Copy rules and normalise them again, since a grammar on the edge of ending magnifies any rounding."""

        def double(table: Tensor) -> Floats:
            return to_host(table).astype(np.float64)

        def row_sums(table: Floats) -> Floats:
            return table.sum(2, keepdims=True)

        factored = rules.factored()
        root, left, right = map(double, (factored.root, factored.left, factored.right))
        emit, unary, branch = map(double, (factored.emit, factored.unary, factored.branch))
        totals = row_sums(emit) + row_sums(unary) + row_sums(branch)
        return cls(
            root=root / row_sums(root),
            emit=emit / totals,
            unary=unary / totals,
            branch=branch / totals,
            left=left / row_sums(left),
            right=right / row_sums(right),
        )


def ending_probabilities(rules: RuleArrays) -> Floats:
    """Return the probability that a derivation from each symbol is finite, `[components, symbols, 1]`.

    It is the least fixed point of `z = emit + unary @ z + branch @ ((left @ z) · (right @ z))`, by Newton's method.
    """
    components, symbols, _ = rules.emit.shape
    emitting = rules.emit.sum(2, keepdims=True)
    ends = np.zeros((components, symbols, 1))
    for _ in range(_NEWTON_STEPS):
        left_ends = rules.left @ ends
        right_ends = rules.right @ ends
        residual = emitting + rules.unary @ ends + rules.branch @ (left_ends * right_ends) - ends
        if np.abs(residual).max() < _NEWTON_TOLERANCE:
            break
        jacobian = rules.unary + rules.branch @ (right_ends * rules.left + left_ends * rules.right)
        ends = np.minimum(ends + np.linalg.solve(np.eye(symbols) - jacobian, residual), 1)
    return ends


def ending_masses(rules: RuleArrays) -> Floats:
    """Return the probability that each component gives to derivations which end, and so to texts."""
    return (rules.root @ ending_probabilities(rules))[:, 0, 0]


class _DerivationSampler:
    """Samples derivations from the top down, given that they end: each choice is weighted by its chance of ending.

    An item is a symbol, numbered through all the components, or a sign, written as the complement of its id.
    """

    def __init__(self, rules: RuleArrays, rng: np.random.Generator) -> None:
        _, self.symbols, self.signs = rules.emit.shape
        self.factors = rules.left.shape[1]
        ends = ending_probabilities(rules)
        symbol_ends = ends.transpose(0, 2, 1)
        factor_ends = ((rules.left @ ends) * (rules.right @ ends)).transpose(0, 2, 1)
        choices = np.concatenate([rules.emit, rules.unary * symbol_ends, rules.branch * factor_ends], 2)
        self._draw_root = RowSampler(rules.root * symbol_ends, rng)
        self._draw_rule = RowSampler(choices, rng)
        self._draw_left = RowSampler(rules.left * symbol_ends, rng)
        self._draw_right = RowSampler(rules.right * symbol_ends, rng)

    def roots(self, components: Ints) -> Ints:
        return components * self.symbols + self._draw_root(components)

    def rewrite(self, items: Ints, owners: Ints) -> tuple[Ints, Ints]:
        """Apply one rule to every symbol. Return the new items, and the text that each is in."""
        places = np.flatnonzero(items >= 0)
        components = items[places] // self.symbols
        rules = self._draw_rule(items[places])
        items[places] = np.where(rules < self.signs, ~rules, components * self.symbols + rules - self.signs)

        binary = rules >= self.signs + self.symbols
        components, places = components[binary], places[binary]
        factors = components * self.factors + rules[binary] - self.signs - self.symbols
        items[places] = components * self.symbols + self._draw_right(factors)
        left_children = components * self.symbols + self._draw_left(factors)
        return np.insert(items, places, left_children), np.insert(owners, places, owners[places])


def draw_texts(rules: RuleArrays, components: Ints, rng: np.random.Generator, longest: int) -> Lattice:
    """Sample a text from each of these components, among the derivations that end, cut off after `longest` signs."""
    sampler = _DerivationSampler(rules, rng)
    count = len(components)
    items = sampler.roots(components)
    owners: Ints = np.arange(count)
    finished_owners: list[Ints] = []
    finished_signs: list[Ints] = []
    while len(items):
        items, owners = sampler.rewrite(items, owners)
        # Each item gives at least one sign, so those past the limit can be dropped at once.
        within_limit = np.arange(len(owners)) - np.searchsorted(owners, owners) < longest
        items, owners = items[within_limit], owners[within_limit]
        symbols_left = np.bincount(owners[items >= 0], minlength=count)
        finished = symbols_left[owners] == 0
        finished_owners.append(owners[finished])
        finished_signs.append(~items[finished])
        items, owners = items[~finished], owners[~finished]
    return gather_texts(concatenate_ints(finished_owners), concatenate_ints(finished_signs), count, sampler.signs)
