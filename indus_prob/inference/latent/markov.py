"""Markov chains that are written out as whole tables."""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, RowSampler, offsets_of, spans
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.latent.engine import Engine, safe_log
from indus_prob.inference.latent.forward import Packed, draw_rows, forward
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.semiring import finite_or_zero


class LoneGaps(NamedTuple):
    """Islands with one slot, which is not optional."""

    rows: Tensor
    """`[islands]`: of `Slots.weights`."""
    cells: Tensor
    """`[order, islands]`: each n-gram that holds the lost sign, with 0 in its place."""
    inside: Tensor
    """`[order, islands, 1]`: whether that n-gram ends inside the text."""


class ChainPlan(NamedTuple):
    """A text's log total is the sum of its legible n-grams and of its islands."""

    texts: int
    cells: Tensor
    """Of the legible n-grams, in the flat table."""
    lone: LoneGaps
    islands: Packed
    contexts: Tensor
    """Before each of the other islands."""
    owners: Tensor
    """The text of each legible n-gram, then of each lone gap, and then of each other island."""


class ChainEngine(Engine):
    """`log_table` is `[members] + [width] * order`. The last symbol is the start in a context, or the end."""

    def __init__(self, log_table: Tensor) -> None:
        super().__init__(log_table, log_table.shape[1] - 1)
        self.order, self.width = log_table.dim() - 1, log_table.shape[1]
        self.contexts = self.width ** (self.order - 1)
        self.log_table = log_table.flatten(1)

    @property
    def plan_key(self) -> Hashable:
        return super().plan_key, self.order

    def cells(self, written: Ints, lost: Ints) -> Ints:
        each = max(self.contexts, self.width)
        return (
            2 * written + 2 + 4 * np.where(lost == 1, self.order * self.width, (lost + self.order) * each * (lost > 0))
        )

    def plan(self, slots: Slots) -> ChainPlan:
        """An island runs from a lost slot until `order - 1` written symbols, or the end, have fixed the context."""
        ends = slots.offsets[1:]
        lost = np.insert(slots.labels >= self.signs, ends, False)
        labels = np.insert(slots.labels + (slots.labels >= self.signs), ends, self.signs)
        optional, closes = np.insert(slots.optional, ends, False), np.insert(slots.closes, ends, True)
        owners = np.repeat(np.arange(len(ends)), slots.lengths + 1)
        places = spans(np.zeros_like(ends), slots.lengths + 1)

        symbols = np.where(lost, 0, labels)
        cells, after_lost = symbols.copy(), np.zeros(len(lost), bool)
        for back in range(1, self.order):
            cells += np.where(places >= back, np.roll(symbols, back), self.signs) * self.width**back
            after_lost |= (places >= back) & np.roll(lost, back)
        in_island, opens = lost | after_lost, lost & ~after_lost
        if self.order == 1:  # which forgets at once, but a gap's slots belong together
            opens &= np.roll(closes, 1)
        firsts, island_of = np.flatnonzero(opens), np.cumsum(opens) - 1
        lengths = np.bincount(island_of[in_island], minlength=len(firsts))
        lone = (np.bincount(island_of[lost], minlength=len(firsts)) == 1) & ~optional[firsts]

        onward = np.arange(self.order)[:, None]
        lone_gaps = LoneGaps(
            rows=to_device(labels[firsts[lone]] - self.width, self.device),
            cells=to_device(
                np.where(onward < lengths[lone], cells.take(firsts[lone] + onward, mode="clip"), 0), self.device
            ),
            inside=to_device((onward < lengths[lone])[..., None], self.device),
        )
        own = spans(firsts[~lone], lengths[~lone])
        others = Slots(labels[own], optional[own], closes[own], offsets_of(lengths[~lone]), slots.weights)
        return ChainPlan(
            texts=len(ends),
            cells=to_device(cells[~in_island], self.device),
            lone=lone_gaps,
            islands=Packed.of(others, self.device),
            contexts=to_device(cells[firsts[~lone]] // self.width, self.device),
            owners=to_device(
                np.concatenate([owners[~in_island], owners[firsts[lone]], owners[firsts[~lone]]]), self.device
            ),
        )

    def log_probs(self, plan: ChainPlan, weights: Tensor) -> Tensor:
        terms = [self.log_table.index_select(1, plan.cells)]
        if len(plan.lone.rows):
            terms.append(self._lone_gaps(plan.lone, weights))
        if len(plan.contexts):
            terms.append(self._islands(plan, weights))
        totals = self.log_table.new_zeros(self.members, plan.texts)
        return totals.scatter_add(1, plan.owners.expand(self.members, -1), torch.cat(terms, 1))

    def _lone_gaps(self, lone: LoneGaps, weights: Tensor) -> Tensor:
        """`total = Σ over signs x of weights[x] · ∏ over the n-grams that hold x of their probabilities`."""
        signs = torch.arange(self.signs, device=self.device)
        scores = self.log_table.new_zeros(())
        for back, (cells, inside) in enumerate(zip(lone.cells, lone.inside, strict=True)):
            own = self.log_table.index_select(1, (cells[:, None] + signs * self.width**back).flatten())
            scores = scores + own.unflatten(1, (len(cells), self.signs)).masked_fill(~inside, 0.0)
        weights = weights.index_select(0, lone.rows)
        scores = scores.masked_fill(weights == 0, -torch.inf)
        shift = finite_or_zero(scores.detach().amax(2))
        return safe_log(((scores - shift[..., None]).exp() * weights).sum(2)) + shift

    @cached_property
    def _table(self) -> Tensor:
        """Probabilities, `[members, a context's oldest symbol, its others, width]`."""
        oldest = min(self.width, self.contexts)
        return self.log_table.exp().view(self.members, oldest, self.contexts // oldest, self.width)

    def _islands(self, plan: ChainPlan, weights: Tensor) -> Tensor:
        """`alpha` is the weight of each context. With `o` its oldest symbol and `k` the others:

        alpha'[k, x] = leaf[x] · Σ over o of alpha[o, k] · P(x | o, k)
        """

        def step(alpha: Tensor, leaf: Tensor) -> Tensor:
            moved = torch.einsum("mrok,mokx->mrkx", alpha.unflatten(2, self._table.shape[1:3]), self._table)
            moved = moved * leaf[:, None]
            return moved.sum(3) if self.order == 1 else moved.flatten(2)

        written = torch.eye(self.width, dtype=self.dtype, device=self.device)
        leaves = torch.cat([written, torch.nn.functional.pad(weights, (0, 1))]).index_select(0, plan.islands.labels)
        alpha = plan.contexts[plan.islands.order, None] == torch.arange(self.contexts, device=self.device)
        alpha = alpha.to(self.dtype).expand(self.members, -1, -1)
        return forward(alpha, plan.islands, leaves.split(plan.islands.counts), step, lambda alpha: alpha.sum(2))

    def draw(self, members: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        used, members = np.unique(members, return_inverse=True)
        table = self.log_table.index_select(0, to_device(used, self.device)).exp()
        follow = RowSampler(to_host(table).reshape(-1, self.width), rng)

        def step(states: Ints) -> tuple[Ints, Ints]:
            symbols = follow(states)
            return symbols, states - states % self.contexts + (states * self.width + symbols) % self.contexts

        return draw_rows(members * self.contexts + self.contexts - 1, step, self.signs, longest)

    def start(self, shares: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's context, and the log of each member's share given the signs so far, `[rows, members]`."""
        return torch.full((1,), self.contexts - 1, device=self.device), shares.log()[None]

    def _joint(self, log_shares: Tensor, cells: Tensor) -> Tensor:
        return log_shares + self.log_table.index_select(1, cells).T

    def advance(self, state: tuple[Tensor, Tensor], signs: Tensor) -> tuple[Tensor, Tensor]:
        contexts, log_shares = state
        cells = contexts * self.width + signs
        joint = self._joint(log_shares, cells)
        return cells % self.contexts, joint - finite_or_zero(joint.logsumexp(1, keepdim=True))

    def predict(self, state: tuple[Tensor, Tensor]) -> Tensor:
        contexts, log_shares = state
        rows = self.log_table.view(self.members, self.contexts, self.width).index_select(1, contexts)
        return rows.add_(log_shares.T[..., None]).logsumexp(0)

    def weigh(self, state: tuple[Tensor, Tensor], rows: Tensor, symbols: Tensor) -> Tensor:
        contexts, log_shares = state
        return self._joint(log_shares[rows], contexts[rows] * self.width + symbols).logsumexp(1)
