"""Trees, and how sure each of their brackets is."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.distributions import Grammar
from indus_prob.distributions.written import HELPER
from indus_prob.inference.devices import in_runs, to_host
from indus_prob.inference.latent.context_free import GrammarEngine
from indus_prob.inference.latent.derivations import Derivation
from indus_prob.inference.latent.engine import averaged
from indus_prob.inference.latent.inside import inside, plan_spans
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice

Span = tuple[int, int]
"""The place of the first sign, from 0, and the place after the last."""


class Tree(NamedTuple):
    """A symbol over its children, each a tree or a sign. `str` gives the bracketed form that NLTK reads."""

    label: str
    children: "list[Tree | str]"

    def __str__(self) -> str:
        return f"({self.label} {' '.join(map(str, self.children))})"

    @property
    def signs(self) -> list[str]:
        """Those below it, in order."""
        return [sign for child in self.children for sign in ([child] if isinstance(child, str) else child.signs)]

    def spans(self, first: int = 0) -> set[Span]:
        """Of its brackets around two or more signs, its own included."""
        spans, place = set(), first
        for child in self.children:
            if isinstance(child, Tree):
                spans |= child.spans(place)
            place += 1 if isinstance(child, str) else len(child.signs)
        return spans | {(first, place)} if place - first > 1 else spans


class Parse(NamedTuple):
    """The likeliest derivation of a text, or of its best reading if it is damaged."""

    id: str
    text: str
    tree: Tree | None
    probability: float
    """Of this derivation, among all derivations of all the text's readings."""


def trees_of(derivation: Derivation, names: Sequence[str], signs: Iterator[str]) -> list[Tree | str]:
    """The tree of a derivation, or for a helper symbol the trees below it."""
    if isinstance(derivation.children, int):
        children: list[Tree | str] = [next(signs)]
    else:
        children = [tree for child in derivation.children for tree in trees_of(child, names, signs)]
    name = names[derivation.symbol]
    return children if name.startswith(HELPER) else [Tree(name, children)]


def span_posteriors(engine: GrammarEngine, shares: Tensor, lattice: Lattice, budget: int) -> list[dict[Span, float]]:
    """For each intact text, the chance that one symbol derives each run of two or more signs."""

    def work(texts: slice) -> list[dict[Span, float]]:
        slots = Slots.of(lattice.part(texts.start, texts.stop))
        plan, owners = plan_spans(slots, engine.device, shared=False), slots.owners
        tables = np.zeros((len(slots.lengths), len(plan.widths) + 1, len(plan.widths) + 1))
        if plan.widths:
            marks = [shares.new_ones(engine.members, len(width.firsts)).requires_grad_() for width in plan.widths]
            with torch.enable_grad():
                total = averaged(inside(engine.rules, plan, engine.weights_of(slots), marks), shares).sum()
            for length, gradient in enumerate(torch.autograd.grad(total, marks, materialize_grads=True), 1):
                own = plan.widths[length - 1].firsts
                firsts = own - slots.offsets[owners[own]]
                tables[owners[own], firsts, firsts + length] = to_host(gradient.sum(0)).clip(0, 1)
        return [
            {(i, j): float(table[i, j]) for i in range(length) for j in range(i + 2, length + 1)}
            for table, length in zip(tables, slots.lengths.tolist(), strict=True)
        ]

    return [spans for part in in_runs(engine.costs(lattice), budget, work) for spans in part]


def surest_brackets(spans: Mapping[Span, float]) -> set[Span]:
    """The binary tree whose spans' posteriors have the highest sum (Goodman 1996), from one text's `spans`.

    best[i, j] = spans[i, j] + max over k of (best[i, k] + best[k, j])
    """
    length = max((last for _, last in spans), default=1)
    best: dict[Span, tuple[float, set[Span]]] = {(first, first + 1): (0.0, set()) for first in range(length)}
    for first, last in sorted(spans, key=lambda span: span[1] - span[0]):
        halves = [(best[first, middle], best[middle, last]) for middle in range(first + 1, last)]
        (left_sum, left), (right_sum, right) = max(halves, key=lambda pair: pair[0][0] + pair[1][0])
        best[first, last] = spans[first, last] + left_sum + right_sum, left | right | {(first, last)}
    return best[0, length][1]


def bracket_agreement(tables: Mapping[str, Tensor], lattice: Lattice, budget: int) -> float:
    """The percentage of their surest brackets that two members share, on average, leaving out those of whole texts."""
    members = []
    for member in range(len(tables["root"])):
        engine = Grammar.engine_for({name: own[member, None] for name, own in tables.items()})
        found = span_posteriors(engine, tables["root"].new_ones(1), lattice, budget)
        members.append([surest_brackets(spans) for spans in found])
    inner = int((lattice.lengths - 2).clip(0).sum())
    shared = [sum(max(len(a & b) - 1, 0) for a, b in zip(*pair, strict=True)) for pair in combinations(members, 2)]
    return 100 * float(np.mean(shared)) / inner if shared and inner else math.nan
