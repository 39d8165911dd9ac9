"""Markov chains that are written out as dense tables.

A text's log likelihood is a sum over its legible n-grams and its islands. An island runs from a lost slot until
`order - 1` written symbols, or the end, have fixed the context again. Only islands need the forward algorithm.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Ints, RowSampler, offsets_of, spans
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.latent.engine import Engine, safe_log
from indus_prob.inference.latent.forward import PackedSlots, draw_rows, forward
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.semiring import finite_or_zero


class SingleLosses(NamedTuple):
    """The islands that have one lost slot, which is not optional."""

    rows: Tensor
    """`[islands]`: the lost slot's row of `Slots.weights`."""
    ngrams: Tensor
    """`[order, islands]`: each n-gram that holds the lost sign, with 0 in its place."""
    in_text: Tensor
    """`[order, islands, 1]`: whether that n-gram ends inside the text."""


class ChainPlan(NamedTuple):
    """Texts divided into legible n-grams and islands. An n-gram is its index in the flattened table."""

    texts: int
    legible_ngrams: Tensor
    single_losses: SingleLosses
    islands: PackedSlots
    """The islands that are no single losses."""
    contexts: Tensor
    """The context before each of `islands`."""
    owners: Tensor
    """The text of each legible n-gram, then of each single loss, and then of each of `islands`."""


class ChainEngine(Engine):
    """`log_table` is `[components] + [signs + 1] * order`. The last symbol is the start in a context, or the end."""

    def __init__(self, log_table: Tensor) -> None:
        super().__init__(log_table, log_table.shape[1] - 1)
        self.order = log_table.dim() - 1
        self.width = log_table.shape[1]
        self.contexts = self.width ** (self.order - 1)
        self.log_table = log_table.flatten(1)

    @property
    def plan_key(self) -> Hashable:
        return super().plan_key, self.order

    def cells(self, written: Ints, lost: Ints) -> Ints:
        single_loss = self.order * self.width
        island = (lost + self.order) * max(self.contexts, self.width) * (lost > 0)
        return 2 * written + 2 + 4 * np.where(lost == 1, single_loss, island)

    def plan(self, slots: Slots) -> ChainPlan:
        slots = self.with_ends(slots)
        owners = slots.owners
        lost = slots.labels >= self.width
        ngrams, lost_in_context = self._ngrams(slots, lost)

        in_island = lost | lost_in_context
        opens_island = lost & ~lost_in_context
        if self.order == 1:  # a unigram forgets at once, but a gap's slots belong together
            opens_island &= np.roll(slots.closes, 1)
        firsts = np.flatnonzero(opens_island)
        island_of = np.cumsum(opens_island) - 1
        lengths = np.bincount(island_of[in_island], minlength=len(firsts))
        losses = np.bincount(island_of[lost], minlength=len(firsts))
        single = (losses == 1) & ~slots.optional[firsts]

        term_owners = np.concatenate([owners[~in_island], owners[firsts[single]], owners[firsts[~single]]])
        return ChainPlan(
            texts=len(slots.lengths),
            legible_ngrams=to_device(ngrams[~in_island], self.device),
            single_losses=self._plan_single_losses(slots, ngrams, firsts[single], lengths[single]),
            islands=self._plan_islands(slots, firsts[~single], lengths[~single]),
            contexts=to_device(ngrams[firsts[~single]] // self.width, self.device),
            owners=to_device(term_owners, self.device),
        )

    def with_ends(self, slots: Slots) -> Slots:
        """Append the end to each text, as a written symbol. The labels of lost slots move up by one to make room."""
        ends = slots.offsets[1:]
        return Slots(
            labels=np.insert(slots.labels + (slots.labels >= self.signs), ends, self.signs),
            optional=np.insert(slots.optional, ends, False),
            closes=np.insert(slots.closes, ends, True),
            offsets=offsets_of(slots.lengths + 1),
            weights=slots.weights,
        )

    def _ngrams(self, slots: Slots, lost: Bools) -> tuple[Ints, Bools]:
        """Return the n-gram that ends at each slot, with 0 for a lost sign, and whether its context has one."""
        place_in_text = spans(np.zeros_like(slots.lengths), slots.lengths)
        symbols = np.where(lost, 0, slots.labels)
        ngrams = symbols.copy()
        lost_in_context = np.zeros(len(lost), bool)
        for back in range(1, self.order):
            in_text = place_in_text >= back
            ngrams += np.where(in_text, np.roll(symbols, back), self.signs) * self.width**back
            lost_in_context |= in_text & np.roll(lost, back)
        return ngrams, lost_in_context

    def _plan_single_losses(self, slots: Slots, ngrams: Ints, firsts: Ints, lengths: Ints) -> SingleLosses:
        steps = np.arange(self.order)[:, None]
        in_text = steps < lengths
        return SingleLosses(
            rows=to_device(slots.labels[firsts] - self.width, self.device),
            ngrams=to_device(np.where(in_text, ngrams.take(firsts + steps, mode="clip"), 0), self.device),
            in_text=to_device(in_text[..., None], self.device),
        )

    def _plan_islands(self, slots: Slots, firsts: Ints, lengths: Ints) -> PackedSlots:
        picked = spans(firsts, lengths)
        islands = Slots(
            slots.labels[picked], slots.optional[picked], slots.closes[picked], offsets_of(lengths), slots.weights
        )
        return PackedSlots.of(islands, self.device)

    def log_probs(self, plan: ChainPlan, slot_weights: Tensor) -> Tensor:
        terms = [self.log_table.index_select(1, plan.legible_ngrams)]
        if len(plan.single_losses.rows):
            terms.append(self._score_single_losses(plan.single_losses, slot_weights))
        if len(plan.contexts):
            terms.append(self._score_islands(plan, slot_weights))
        totals = self.log_table.new_zeros(self.components, plan.texts)
        return totals.scatter_add(1, plan.owners.expand(self.components, -1), torch.cat(terms, 1))

    def _score_single_losses(self, losses: SingleLosses, slot_weights: Tensor) -> Tensor:
        """Return the log of Σ over signs x of slot_weights[x] · ∏ over the n-grams that hold x of their probability."""
        signs = torch.arange(self.signs, device=self.device)
        scores = self.log_table.new_zeros(())
        for back, (ngrams, in_text) in enumerate(zip(losses.ngrams, losses.in_text, strict=True)):
            filled = ngrams[:, None] + signs * self.width**back
            log_probs = self.log_table.index_select(1, filled.flatten()).unflatten(1, (len(ngrams), self.signs))
            scores = scores + log_probs.masked_fill(~in_text, 0.0)
        weights = slot_weights.index_select(0, losses.rows)
        scores = scores.masked_fill(weights == 0, -torch.inf)
        shift = finite_or_zero(scores.detach().amax(2))
        return safe_log(((scores - shift[..., None]).exp() * weights).sum(2)) + shift

    @cached_property
    def _probs(self) -> Tensor:
        """The probabilities, as `[components, a context's oldest symbol, its other symbols, width]`."""
        oldest = min(self.width, self.contexts)
        return self.log_table.exp().view(self.components, oldest, self.contexts // oldest, self.width)

    def _score_islands(self, plan: ChainPlan, slot_weights: Tensor) -> Tensor:
        """Run the forward algorithm over contexts. With `o` a context's oldest symbol and `k` its others:

        alpha'[k, x] = evidence[x] · Σ over o of alpha[o, k] · P(x | o, k)
        """

        def step(alpha: Tensor, slot_evidence: Tensor) -> Tensor:
            moved = torch.einsum("mrok,mokx->mrkx", alpha.unflatten(2, self._probs.shape[1:3]), self._probs)
            moved = moved * slot_evidence[:, None]
            return moved.sum(3) if self.order == 1 else moved.flatten(2)

        islands = plan.islands
        written = torch.eye(self.width, dtype=self.dtype, device=self.device)
        lost = torch.nn.functional.pad(slot_weights, (0, 1))
        evidence = torch.cat([written, lost]).index_select(0, islands.labels)
        is_context = plan.contexts[islands.order, None] == torch.arange(self.contexts, device=self.device)
        alpha = is_context.to(self.dtype).expand(self.components, -1, -1)
        return forward(alpha, islands, evidence.split(islands.counts), step, lambda alpha: alpha.sum(2))

    def draw(self, components: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        used, place_in_used = np.unique(components, return_inverse=True)
        probs = self.log_table.index_select(0, to_device(used, self.device)).exp()
        draw_symbol = RowSampler(to_host(probs).reshape(-1, self.width), rng)

        def step(states: Ints) -> tuple[Ints, Ints]:
            # Contexts are numbered through all the components that are used.
            symbols = draw_symbol(states)
            component_starts = states - states % self.contexts
            return symbols, component_starts + (states * self.width + symbols) % self.contexts

        return draw_rows(place_in_used * self.contexts + self.contexts - 1, step, self.signs, longest)

    def start(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The state is each row's context, and the log posterior of each component, `[rows, components]`."""
        return torch.full((1,), self.contexts - 1, device=self.device), weights.log()[None]

    def _log_joint(self, log_weights: Tensor, ngrams: Tensor) -> Tensor:
        return log_weights + self.log_table.index_select(1, ngrams).T

    def advance(self, state: tuple[Tensor, Tensor], signs: Tensor) -> tuple[Tensor, Tensor]:
        contexts, log_weights = state
        ngrams = contexts * self.width + signs
        log_joint = self._log_joint(log_weights, ngrams)
        return ngrams % self.contexts, log_joint - finite_or_zero(log_joint.logsumexp(1, keepdim=True))

    def predict(self, state: tuple[Tensor, Tensor]) -> Tensor:
        contexts, log_weights = state
        rows = self.log_table.view(self.components, self.contexts, self.width).index_select(1, contexts)
        return rows.add_(log_weights.T[..., None]).logsumexp(0)

    def weigh(self, state: tuple[Tensor, Tensor], rows: Tensor, symbols: Tensor) -> Tensor:
        contexts, log_weights = state
        return self._log_joint(log_weights[rows], contexts[rows] * self.width + symbols).logsumexp(1)
