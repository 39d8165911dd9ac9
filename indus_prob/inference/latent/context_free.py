"""Probabilistic context-free grammars.

Whole texts are scored by the inside algorithm, and the next sign by prefix probabilities (Jelinek and Lafferty 1991).
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.inference.latent import derivations
from indus_prob.inference.latent.derivations import RuleArrays
from indus_prob.inference.latent.engine import TINY, Engine
from indus_prob.inference.latent.inside import ChartPlan, inside, plan_chart
from indus_prob.inference.latent.rules import Rules
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice


class PrefixChart(NamedTuple):
    """The state of `n` prefixes of `t` signs, scaled so that each prefix has probability 1."""

    lefts: Tensor
    """`[n, components, t, t, ...]`: the span from sign `i` to sign `k`, as a left child."""
    expected: Tensor
    """`[n, components, t + 1, symbols]`: the weight of each symbol's starting at sign `i`, given all before it."""
    complete: Tensor
    """`[n]`: the weight of the prefix as a whole text."""
    weights: Tensor
    """`[n, components]`: the mixture's weights, as they were at the start."""


class GrammarEngine(Engine):
    """The engine of grammars with either kind of rules."""

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules.root, rules.emit.shape[2])
        self.rules = rules

    def plan(self, slots: Slots) -> ChartPlan:
        return plan_chart(slots, self.device)

    def cells(self, written: Ints, lost: Ints) -> Ints:
        slots = written + lost
        span_size = self.rules.leaves.shape[2]
        per_span = self.rules.join_cells(rigid=not lost.any()) + span_size * (4 + slots)
        return span_size + slots**2 * per_span // 2

    def log_probs(self, plan: ChartPlan, slot_weights: Tensor) -> Tensor:
        return inside(self.rules, plan, slot_weights)

    def draw(self, components: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        return derivations.draw_texts(RuleArrays.of(self.rules), components, rng, longest)

    def ending_masses(self) -> Floats:
        return derivations.ending_masses(RuleArrays.of(self.rules))

    def start(self, weights: Tensor) -> PrefixChart:
        rules = self.rules
        no_spans = rules.as_left(rules.leaves[None, :, :0, None])[:, :, :, :0]
        expected = (weights[:, None, None] * rules.root @ rules.left_corners)[None]
        return PrefixChart(no_spans, expected, weights.new_zeros(1), weights[None])

    def advance(self, state: PrefixChart, signs: Tensor) -> PrefixChart:
        """Add the spans that end at the new sign, from the shortest, and then the symbols that they lead one to expect.

        expected[t + 1] = (Σ over i of expected_right(expected[i], span[i, t])) @ left_corners
        """
        rules = self.rules
        before = PrefixChart(*state)
        lefts = before.lefts.transpose(0, 1)
        expected = before.expected.transpose(0, 1)

        sign_probs = (expected[:, :, -1] * rules.emit.mT.index_select(1, signs)).sum((0, 2))
        new_spans = (rules.leaves.index_select(1, signs) / sign_probs.clamp(min=TINY)[:, None])[:, :, None]
        for first in reversed(range(lefts.shape[2])):
            span = rules.join(lefts[:, :, first, first:], rules.as_right(new_spans))
            new_spans = torch.cat([span[:, :, None], new_spans], 2)
        expected_next = rules.expected_right(expected, rules.as_left(new_spans)) @ rules.left_corners

        new_row = lefts.new_zeros(*lefts.shape[:2], 1, *lefts.shape[3:])
        new_column = rules.as_left(new_spans)[:, :, :, None]
        lefts = torch.cat([torch.cat([lefts, new_row], 2), new_column], 3)
        return PrefixChart(
            lefts=lefts.transpose(0, 1),
            expected=torch.cat([expected, expected_next[:, :, None]], 2).transpose(0, 1),
            complete=(rules.as_root(new_spans[:, :, 0]).T * before.weights).sum(1),
            weights=before.weights,
        )

    def predict(self, state: PrefixChart) -> Tensor:
        chart = PrefixChart(*state)
        sign_probs = chart.expected[:, :, -1].flatten(1) @ self.rules.emit.flatten(0, 1)
        return torch.cat([sign_probs, chart.complete[:, None]], 1).log()
