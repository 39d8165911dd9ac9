"""Every broken edge of one extent at once, by passes whose rows are signs and not islands.

All broken ends share one backward pass, and all broken starts one forward pass. Each keeps the k best fillings for
every state, and one row for each sign of each slot. An edge is then read off, which pays once a batch has more
distinct edges than the model has signs. The notation is that of `kernels.py`.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints, offsets_of, spans
from indus_prob.inference.backoff.algebra import SUMS
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.circuit import Circuit
from indus_prob.inference.backoff.kernels import Marginals, Readings, Solved
from indus_prob.inference.devices import pick, to_device, to_host
from indus_prob.inference.lattice import NO_SIGN, GapKind
from indus_prob.inference.ranking import best

_ROWS_AT_ONCE = 64
"""Of a circuit's step, which then stays in the processor's cache."""


def tables_fit(automaton: Automaton, circuit: Circuit, kind: GapKind, top: int, budget: int) -> bool:
    """Whether the tables can be held. They are in plain numbers, which a gap that must be long could underflow."""
    plain = circuit.sums is SUMS and kind.shortest <= 1 and kind == GapKind(kind.shortest, kind.longest)
    cells = automaton.states * max(kind.longest * automaton.width, 4 * top * (top + kind.longest))
    return plain and automaton.weight_table is not None and 4 * cells <= budget


class Lists(NamedTuple):
    """The best fillings for each row, best first."""

    scores: Tensor
    """`[rows, top]`."""
    fills: Tensor
    """`[rows, top, slots]`."""

    @classmethod
    def unfilled(cls, scores: Tensor, top: int, slots: int) -> "Lists":
        """One filling for each row, with no sign in it."""
        fills = torch.full((len(scores), top, slots), NO_SIGN, dtype=torch.int32, device=scores.device)
        return cls(nn.functional.pad(scores[:, None], (0, top - 1), value=-torch.inf), fills)

    def extended(self, sources: Tensor, weights: Tensor) -> tuple["Lists", Tensor]:
        """New rows, each from its `top` best `sources` at a further weight, and the source that each filling took."""
        top, device = self.scores.shape[1], self.scores.device
        # The filling of rank r from the c-th source is beaten by at least c + r others.
        pairs = np.nonzero(np.add.outer(np.arange(top), np.arange(top)) < top)
        columns, ranks = (to_device(array, device) for array in pairs)
        cells = sources[:, columns] * top + ranks
        scores, kept = best(pick(self.scores, cells) + weights[:, columns], top)
        return Lists(scores, self.fills.flatten(0, 1)[cells.gather(1, kept)]), columns[kept]

    def merged(self, other: "Lists") -> "Lists":
        """The best of both, row by row."""
        scores, kept = best(torch.cat([self.scores, other.scores], 1), self.scores.shape[1])
        return Lists(scores, torch.cat([self.fills, other.fills], 1).take_along_dim(kept[..., None], 1))


def _solved(totals: Tensor, lists: Lists | None, terms: list[Tensor], candidates: int) -> Solved:
    """From the rows of a table that `n` islands have read."""
    readings = marginals = None
    if lists is not None:
        readings = Readings(torch.zeros_like(totals[:, None]), lists.scores, lists.fills.transpose(1, 2))
    if candidates:
        *slots, last = (own.div_(totals[:, None]) for own in terms)
        signs, stopped = [own[:, :-1] for own in slots], [own[:, -1] for own in slots]
        marginals = Marginals.of(signs, stopped, last[:, :-1], candidates)
    return Solved(totals[:, None].log(), readings, marginals)


def _any_sign(automaton: Automaton) -> Tensor:
    """`[width, 1]`: the weights of a slot."""
    return nn.functional.pad(automaton.weights.new_ones(automaton.boundary), (0, 1))[:, None]


class Table:
    """For gaps of `shortest` to `longest` signs, any signs."""

    def __init__(
        self, automaton: Automaton, circuit: Circuit, extent: tuple[int, int], top: int, candidates: int
    ) -> None:
        self.automaton, self.circuit, self.top, self.candidates = automaton, circuit, top, candidates
        self.shortest, self.longest = extent
        self.terms: list[Tensor] = []
        """For each slot `[states, width]`: the weight with each sign there, and then with the gap ending there.
        One more table has the weight with each sign last."""
        self._fill(torch.arange(automaton.states, device=automaton.keys.device))

    def _fill(self, states: Tensor) -> None:
        raise NotImplementedError

    def read(self, rows: Ints, backs_off: bool) -> Solved:
        """Islands of one shape, as the rows of a `Bucket`."""
        raise NotImplementedError


class Ends(Table):
    """A gap and then the end of the text, from each state.

        beta[slot][s] = Σ over x of P(x | s) · beta[slot + 1][next(s, x)],  plus P(end | s) if the slot may stay empty

    The term of one `x`, pulled back through the slots before it, is the weight of all fillings that have `x` there.
    """

    def _fill(self, states: Tensor) -> None:
        log_probs, targets = self.automaton.weigh(states), self.automaton.advance(states)
        probabilities = log_probs.exp()
        beta = probabilities[:, -1]
        for slot in reversed(range(self.longest)):
            terms = probabilities * pick(beta, targets)
            terms[:, -1] = probabilities[:, -1] * (slot >= self.shortest)
            beta = terms.sum(1)
            if self.candidates:
                self.terms.insert(0, self._pulled(terms, slot))
        self.totals = beta
        if self.candidates:  # only a broken start needs its last sign
            self.terms.append(torch.zeros_like(probabilities))
        self.lists = self._best(log_probs[:, :-1], targets[:, :-1], log_probs[:, -1]) if self.top else None

    def _pulled(self, terms: Tensor, steps: int) -> Tensor:
        parts, slot = [], _any_sign(self.automaton)
        for rows in terms.split(_ROWS_AT_ONCE, 1):
            for _ in range(steps):
                rows = self.circuit.pull_lifted(SUMS, rows.contiguous(), slot)
            parts.append(rows)
        return torch.cat(parts, 1)

    def _best(self, log_probs: Tensor, targets: Tensor, ending: Tensor) -> Lists:
        lists = closed = Lists.unfilled(ending, self.top, self.longest)
        for slot in reversed(range(self.longest)):
            outlook, signs = best(log_probs + pick(lists.scores[:, 0], targets), self.top)
            weights = log_probs.gather(1, signs).masked_fill_(outlook == -torch.inf, -torch.inf)
            lists, taken = lists.extended(targets.gather(1, signs), weights)
            lists.fills[..., slot] = signs.gather(1, taken)
            if slot >= self.shortest:
                lists = lists.merged(closed)
        return lists

    def read(self, rows: Ints, backs_off: bool) -> Solved:
        states = to_device(rows[:, 0], self.totals.device)
        lists = self.lists and Lists(self.lists.scores[states], self.lists.fills[states])
        return _solved(self.totals[states], lists, [own[states] for own in self.terms], self.candidates)


class Starts(Table):
    """The start of a text, a gap and one written sign, into each state.

        alpha[n + 1][t] = Σ over s and x with next(s, x) = t of alpha[n][s] · P(x | s)

    A state knows the sign that led to it. So the part of `alpha[slot + 1]` with one such sign, pushed on, is the
    weight of all fillings that have it there, and an island reads only the states of its first written sign.
    """

    def _fill(self, states: Tensor) -> None:
        automaton, slot = self.automaton, _any_sign(self.automaton)
        self.arrivals = np.append(automaton.boundary, to_host(self.circuit.symbols[: automaton.states - 1]))
        alphas = [(states == automaton.initial).to(slot.dtype)[:, None]]
        for _ in range(self.longest + 1):
            alphas.append(self.circuit.push_lifted(SUMS, alphas[-1], slot))
        self.totals = torch.stack(alphas[self.shortest + 1 :]).sum(0)
        if self.candidates:
            self.terms = [self._pushed(alphas[slot + 1], slot) for slot in range(self.longest)]
            self.terms.append(self._pushed(torch.stack(alphas[1:-1]).sum(0), self.longest - 1))
        self.lists = self._best(states, alphas[0][:, 0].log()) if self.top else None

    def _pushed(self, alpha: Tensor, slot: int) -> Tensor:
        weights, arrivals, parts = _any_sign(self.automaton), to_device(self.arrivals[:, None], alpha.device), []
        for signs in torch.arange(self.automaton.boundary, device=alpha.device).split(_ROWS_AT_ONCE):
            rows = alpha * (arrivals == signs)
            parts.append(torch.zeros_like(rows))
            for _ in range(slot, self.longest):
                rows = self.circuit.push_lifted(SUMS, rows, weights)
                parts[-1] += rows
        return torch.cat([*parts, alpha * (slot >= self.shortest)], 1)

    def _best(self, states: Tensor, start: Tensor) -> Lists:
        """Most steps lead to the state of their sign alone, and are ranked as a table. The others go in bags."""
        automaton, top, device = self.automaton, self.top, states.device
        log_probs, targets = (table[:, :-1].T for table in (automaton.weigh(states), automaton.advance(states)))
        alone = targets <= automaton.width
        table = log_probs.masked_fill(~alone, -torch.inf).contiguous()
        signs, sources = np.nonzero(~to_host(alone))
        bags = Ranked(to_host(targets)[signs, sources], sources, automaton.states, device)
        bag_weights = log_probs[to_device(signs, device), bags.sources]
        arrivals = to_device(self.arrivals, device)[:, None]
        lists = Lists.unfilled(start, top, self.longest)
        pooled = Lists.unfilled(torch.full_like(start, -torch.inf), top, self.longest)
        for length in range(self.longest + 1):
            chosen, weights = bags.best(lists.scores[:, 0], bag_weights, top)
            outlook, own = best(table + lists.scores[:, 0], top)
            chosen[1 : automaton.width] = own
            weights[1 : automaton.width] = table.gather(1, own).masked_fill_(outlook == -torch.inf, -torch.inf)
            lists, _ = lists.extended(chosen, weights)
            if length >= self.shortest:
                pooled = pooled.merged(lists)
            if length < self.longest:
                lists.fills[..., length] = arrivals
        return pooled

    def read(self, rows: Ints, backs_off: bool) -> Solved:
        automaton, device, written = self.automaton, self.totals.device, rows[:, 2:]
        by_arrival = np.argsort(self.arrivals, kind="stable")
        firsts = offsets_of(np.bincount(self.arrivals, minlength=automaton.width))
        counts = np.diff(firsts)[written[:, 0]]
        islands = np.repeat(np.arange(len(rows)), counts)
        bags = Ranked(islands, by_arrival[spans(firsts[written[:, 0]], counts)], len(rows), device)
        states, weights = bags.sources, self.totals.new_zeros(len(islands))
        for symbols in to_device(written[islands, 1:].T, device):
            weights += automaton.weigh(states, symbols)
            states = automaton.advance(states, symbols)
        if backs_off:
            weights += pick(automaton.backed_off(written.shape[1]), states)

        def sums(table: Tensor) -> Tensor:
            return nn.functional.embedding_bag(
                bags.sources, table, bags.firsts, mode="sum", per_sample_weights=weights.exp()
            )

        lists = self.lists and self.lists.extended(*bags.best(self.lists.scores[:, 0], weights, self.top))[0]
        return _solved(sums(self.totals)[:, 0], lists, list(map(sums, self.terms)), self.candidates)


class Ranked:
    """Bags of unlike sizes, each of which holds some states as its sources."""

    def __init__(self, owners: Ints, sources: Ints, count: int, device: torch.device) -> None:
        offsets = offsets_of(np.bincount(owners, minlength=count))
        self.owners, self.sources = to_device(owners, device), to_device(sources, device)
        self.firsts, self.ends = to_device(offsets[:-1], device), to_device(offsets[1:], device)

    def best(self, scores: Tensor, weights: Tensor, top: int) -> tuple[Tensor, Tensor]:
        """For each bag the `top` sources with the highest score plus weight, and their weights."""
        order = (scores[self.sources] + weights).sort(descending=True, stable=True).indices
        order = nn.functional.pad(order[self.owners[order].sort(stable=True).indices], (0, 1), value=len(order))
        places = self.firsts[:, None] + torch.arange(top, device=order.device)
        kept = order[places.masked_fill_(places >= self.ends[:, None], len(order) - 1)]
        return nn.functional.pad(self.sources, (0, 1))[kept], nn.functional.pad(weights, (0, 1), value=-torch.inf)[kept]
