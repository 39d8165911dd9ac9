"""Stochastic context-free grammars."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.inference.latent import derivations
from indus_prob.inference.latent.engine import TINY, Engine
from indus_prob.inference.latent.inside import SpanPlan, inside, plan_spans
from indus_prob.inference.latent.rules import Rules
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice


class Prefixes(NamedTuple):
    """Beginnings of `t` signs, scaled so that each has probability 1."""

    lefts: Tensor
    """`[n, members, t, t, ...]`: the span from sign `i` to sign `k`, as a left child."""
    expected: Tensor
    """`[n, members, t + 1, symbols]`: the weight of each symbol's starting at sign `i`, given all before it."""
    complete: Tensor
    """`[n]`: the weight of the beginning as a whole text."""
    shares: Tensor
    """`[n, members]`, as they were at the start."""


class GrammarEngine(Engine):
    """Whole texts go by the inside pass, and the next sign by Jelinek and Lafferty's prefix probabilities."""

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules.root, rules.emit.shape[2])
        self.rules = rules

    def plan(self, slots: Slots) -> SpanPlan:
        return plan_spans(slots, self.device)

    def cells(self, written: Ints, lost: Ints) -> Ints:
        slots, size = written + lost, self.rules.leaves.shape[2]
        joining = self.rules.join_cells if lost.any() else self.rules.rigid_join_cells
        return size + slots**2 * (joining + size * (4 + slots)) // 2

    def log_probs(self, plan: SpanPlan, weights: Tensor) -> Tensor:
        return inside(self.rules, plan, weights)

    def draw(self, members: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        return derivations.draw_texts(self.rules.as_forks(), members, rng, longest)

    def ending_masses(self) -> Floats:
        return derivations.ending_masses(self.rules.as_forks())

    def start(self, shares: Tensor) -> Prefixes:
        rules = self.rules
        lefts = rules.as_left(rules.leaves[None, :, :0, None])[:, :, :, :0]
        expected = (shares[:, None, None] * rules.root @ rules.left_corners)[None]
        return Prefixes(lefts, expected, shares.new_zeros(1), shares[None])

    def advance(self, state: Prefixes, signs: Tensor) -> Prefixes:
        """Add the spans that end at the new sign, from the shortest, and then what they lead one to expect.

        expected[t + 1] = (Σ over i of awaited(expected[i], span[i, t])) @ left_corners
        """
        rules, before = self.rules, Prefixes(*state)
        lefts, expected = before.lefts.transpose(0, 1), before.expected.transpose(0, 1)
        chance = (expected[:, :, -1] * rules.emit.mT.index_select(1, signs)).sum((0, 2))
        column = (rules.leaves.index_select(1, signs) / chance.clamp(min=TINY)[:, None])[:, :, None]
        for first in reversed(range(lefts.shape[2])):
            span = rules.join(lefts[:, :, first, first:], rules.as_right(column))
            column = torch.cat([span[:, :, None], column], 2)
        following = rules.awaited(expected, rules.as_left(column)) @ rules.left_corners
        lefts = torch.cat([lefts, lefts.new_zeros(*lefts.shape[:2], 1, *lefts.shape[3:])], 2)
        lefts = torch.cat([lefts, rules.as_left(column)[:, :, :, None]], 3)
        return Prefixes(
            lefts=lefts.transpose(0, 1),
            expected=torch.cat([expected, following[:, :, None]], 2).transpose(0, 1),
            complete=(rules.as_root(column[:, :, 0]).T * before.shares).sum(1),
            shares=before.shares,
        )

    def predict(self, state: Prefixes) -> Tensor:
        prefixes = Prefixes(*state)
        signs = prefixes.expected[:, :, -1].flatten(1) @ self.rules.emit.flatten(0, 1)
        return torch.cat([signs, prefixes.complete[:, None]], 1).log()
