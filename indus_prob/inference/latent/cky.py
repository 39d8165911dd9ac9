"""The likeliest derivation of a text, by the Viterbi form of the CKY algorithm. It runs on the CPU."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats
from indus_prob.inference.latent.derivations import RuleArrays
from indus_prob.inference.latent.inside import EmptySlots
from indus_prob.inference.latent.rules import Rules
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice


class Leaf(NamedTuple):
    """A sign, and the slot of its text that it stands in."""

    slot: int
    sign: int


class Derivation(NamedTuple):
    """A symbol, and the sign or the derivations below it."""

    symbol: int
    children: "Leaf | list[Derivation]"


class BestDerivation(NamedTuple):
    """The winner among all components, all ways to fill a text's gaps, and all derivations of those."""

    log_prob: float
    """The log joint probability, with the component's weight and the weights of the signs in gaps."""
    component: int
    derivation: Derivation


def best_derivations(rules: Rules, weights: Floats, lattice: Lattice) -> list[BestDerivation | None]:
    """Return the likeliest derivation of each text under a mixture of grammars, or None where there is none."""
    distinct, copy_of = lattice.distinct()
    with np.errstate(divide="ignore"):
        log_rules = RuleArrays(*map(np.log, RuleArrays.of(rules)))
        log_weights = np.log(weights)
        best = [
            _ViterbiChart(log_rules, Slots.of(distinct.part(text, text + 1))).best(log_weights)
            for text in range(len(distinct))
        ]
    return [best[text] for text in copy_of]


def _max_product(table: Floats, values: Floats) -> Floats:
    """Multiply `[components, rows, columns]` by `[components, columns]` in the max-plus semiring."""
    return (table + values[:, None]).max(2)


class _ViterbiChart:
    """The best log weight of each span of one text's slots, as `[components, symbols or factors]`.

        direct[i, j][A] = max over factors f and splits k of branch[A, f] · as_left[i, k][f] · as_right[k, j][f]

    or A's emission of slot i, if that is higher and the other slots can be empty. `inside` is `direct` after any unary
    rules, and `as_left` and `as_right` are `inside` as each factor's children.
    """

    def __init__(self, log_rules: RuleArrays, slots: Slots) -> None:
        self.rules = log_rules
        self.slots = slots
        self.length = len(slots.labels)
        self.empty = EmptySlots(slots)
        self.emitted = [self._emit(label) for label in slots.labels.tolist()]
        self.leaves: set[tuple[int, int]] = set()
        self.direct: dict[tuple[int, int], Floats] = {}
        self.inside: dict[tuple[int, int], Floats] = {}
        self.as_left: dict[tuple[int, int], Floats] = {}
        self.as_right: dict[tuple[int, int], Floats] = {}
        for width in range(1, self.length + 1):
            starts = np.arange(self.length - width + 1)
            self.leaves |= {(start, start + width) for start in starts[self.empty.can_be_leaf(starts, width)].tolist()}
            for start in starts.tolist():
                self._fill(start, start + width)

    def _sign_scores(self, label: int) -> Floats:
        """Return the log weight of each symbol's emitting each sign in a lost slot."""
        return self.rules.emit + np.log(self.slots.weights[label - self.rules.emit.shape[2]])

    def _emit(self, label: int) -> Floats:
        is_written = label < self.rules.emit.shape[2]
        return self.rules.emit[..., label] if is_written else self._sign_scores(label).max(2)

    def _splits(self, start: int, end: int) -> Floats:
        """Return the best children of each factor at each split, `[splits, components, factors]`."""
        return np.stack([self.as_left[start, middle] + self.as_right[middle, end] for middle in range(start + 1, end)])

    def _fill(self, start: int, end: int) -> None:
        scores = self.emitted[start]
        if end - start > 1:
            branched = _max_product(self.rules.branch, self._splits(start, end).max(0))
            scores = np.maximum(scores, branched) if (start, end) in self.leaves else branched
        self.direct[start, end] = scores
        while True:
            raised = _max_product(self.rules.unary, scores)
            if not (raised > scores).any():
                break
            scores = np.maximum(scores, raised)
        self.inside[start, end] = scores
        self.as_left[start, end] = _max_product(self.rules.left, scores)
        self.as_right[start, end] = _max_product(self.rules.right, scores)

    def best(self, log_weights: Floats) -> BestDerivation | None:
        """Return the best derivation of the whole text, if it has one."""
        starts = np.flatnonzero(self.empty.can_open()).tolist()
        if not starts:
            return None
        whole = np.stack([self.inside[start, self.length] for start in starts])
        scores = self.rules.root[:, 0] + whole + log_weights[:, None]
        if scores.max() == -np.inf:
            return None
        opening, component, symbol = map(int, np.unravel_index(scores.argmax(), scores.shape))
        derivation = self._trace(component, symbol, starts[opening], self.length)
        return BestDerivation(float(scores.max()), component, derivation)

    def _trace(self, component: int, symbol: int, start: int, end: int) -> Derivation:
        """Follow the choices that gave a symbol its best weight over a span."""

        def best_column(table: Floats, row: int, values: Floats) -> int:
            return int((table[component, row] + values[component]).argmax())

        direct = self.direct[start, end][component, symbol]
        if self.inside[start, end][component, symbol] > direct:
            child = best_column(self.rules.unary, symbol, self.inside[start, end])
            return Derivation(symbol, [self._trace(component, child, start, end)])
        if (start, end) in self.leaves and self.emitted[start][component, symbol] == direct:
            sign = int(self.slots.labels[start])
            if sign >= self.rules.emit.shape[2]:
                sign = int(self._sign_scores(sign)[component, symbol].argmax())
            return Derivation(symbol, Leaf(start, sign))
        splits = self._splits(start, end)
        factor = best_column(self.rules.branch, symbol, splits.max(0))
        middle = start + 1 + int(splits[:, component, factor].argmax())
        left = best_column(self.rules.left, factor, self.inside[start, middle])
        right = best_column(self.rules.right, factor, self.inside[middle, end])
        children = [self._trace(component, left, start, middle), self._trace(component, right, middle, end)]
        return Derivation(symbol, children)
