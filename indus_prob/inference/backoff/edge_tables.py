"""Solving every possible broken edge of one extent at once.

All broken ends share one backward pass, and all broken starts one forward pass. For every state, a table keeps the
total weight, the k best fillings, and the weight with each sign in each slot. An edge is then read off. The passes have
a row for each sign where the kernels have one for each island, so a table pays once a batch has more distinct edges
than the model has signs. The notation is that of `kernels.py`, but sums are in the `REAL` semiring.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints, offsets_of, spans
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.islands import Bucket
from indus_prob.inference.backoff.solutions import Solution, rank_marginals
from indus_prob.inference.backoff.transitions import TransitionOperator
from indus_prob.inference.devices import pick, to_device, to_host
from indus_prob.inference.lattice import NO_SIGN, GapKind
from indus_prob.inference.ranking import best
from indus_prob.inference.semiring import REAL

_SIGNS_AT_ONCE = 64
"""A step for this many signs stays in the processor's cache."""


def can_tabulate(automaton: Automaton, operator: TransitionOperator, kind: GapKind, top: int, budget: int) -> bool:
    """Tell whether a table can serve this kind of gap within a budget of bytes.

    A table holds no logarithms, so a gap that must be long could underflow.
    """
    takes_any_sign = kind == GapKind(kind.shortest, kind.longest)
    cannot_underflow = operator.sum_semiring is REAL and kind.shortest <= 1
    marginal_cells = kind.longest * automaton.width
    k_best_cells = 4 * top * (top + kind.longest)
    fits = 4 * automaton.states * max(marginal_cells, k_best_cells) <= budget
    return takes_any_sign and cannot_underflow and fits and automaton.weight_table is not None


class KBest(NamedTuple):
    """The `top` best fillings of a gap for each row, best first. A row is a state or an island."""

    scores: Tensor
    """`[rows, top]`, log weights."""
    fills: Tensor
    """`[rows, top, slots]`."""

    @classmethod
    def unfilled(cls, scores: Tensor, top: int, slots: int) -> "KBest":
        """Give each row one filling, of this score, with no sign in it."""
        fills = torch.full((len(scores), top, slots), NO_SIGN, dtype=torch.int32, device=scores.device)
        return cls(nn.functional.pad(scores[:, None], (0, top - 1), value=-torch.inf), fills)

    def extend(self, sources: Tensor, weights: Tensor) -> tuple["KBest", Tensor]:
        """Take one step of the k-best Viterbi recurrence.

        Args:
            sources: `[new rows, top]`, the rows that offer each new row its best fillings, best first.
            weights: `[new rows, top]`, the log weight of the step from each of those.

        Returns:
            The new rows, and the column of `sources` that each of their fillings came from.
        """
        top = self.scores.shape[1]
        # The filling of rank r from the c-th source is beaten by at least c + r others.
        pairs = np.nonzero(np.add.outer(np.arange(top), np.arange(top)) < top)
        columns, ranks = (to_device(array, self.scores.device) for array in pairs)
        offered = sources[:, columns] * top + ranks
        scores, winners = best(pick(self.scores, offered) + weights[:, columns], top)
        fills = self.fills.flatten(0, 1)[offered.gather(1, winners)]
        return KBest(scores, fills), columns[winners]

    def merge(self, other: "KBest") -> "KBest":
        """Keep the best fillings of both, row by row."""
        scores, winners = best(torch.cat([self.scores, other.scores], 1), self.scores.shape[1])
        return KBest(scores, torch.cat([self.fills, other.fills], 1).take_along_dim(winners[..., None], 1))


class Predecessors:
    """A list of source states for each of `count` targets, from pairs that are sorted by target."""

    def __init__(self, targets: Ints, sources: Ints, count: int, device: torch.device) -> None:
        self.targets = to_device(targets, device)
        self.sources = to_device(sources, device)
        self.offsets = to_device(offsets_of(np.bincount(targets, minlength=count)), device)

    def sum(self, values: Tensor, weights: Tensor) -> Tensor:
        """Add up the rows of `values`, `[states, columns]`, at each target's sources, each times its pair's weight."""
        offsets = self.offsets[:-1]
        return nn.functional.embedding_bag(self.sources, values, offsets, mode="sum", per_sample_weights=weights)

    def best(self, scores: Tensor, log_weights: Tensor, top: int) -> tuple[Tensor, Tensor]:
        """Return each target's `top` sources of highest score plus log weight, and their log weights."""
        by_score = (scores[self.sources] + log_weights).sort(descending=True, stable=True).indices
        ranked = by_score[self.targets[by_score].sort(stable=True).indices]
        # A target with too few sources is padded with one more pair, of no weight.
        padding = len(ranked)
        places = self.offsets[:-1, None] + torch.arange(top, device=ranked.device)
        places.masked_fill_(places >= self.offsets[1:, None], padding)
        pad = nn.functional.pad
        pairs = pad(ranked, (0, 1), value=padding)[places]
        return pad(self.sources, (0, 1))[pairs], pad(log_weights, (0, 1), value=-torch.inf)[pairs]


class EdgeTable(ABC):
    """The solutions, by state, of a gap of `shortest` to `longest` signs of any kind at one edge of a text."""

    totals: Tensor
    """The summed weight of all fillings, for each state."""

    def __init__(
        self, automaton: Automaton, operator: TransitionOperator, extent: tuple[int, int], top: int, candidates: int
    ) -> None:
        self.automaton = automaton
        self.operator = operator
        self.shortest, self.longest = extent
        self.top = top
        self.candidates = candidates
        self.any_sign = nn.functional.pad(automaton.weights.new_ones(automaton.boundary), (0, 1))[:, None]
        """`[width, 1]`: the weights of a slot, which are 1 for each sign and 0 for the boundary."""
        self.k_best: KBest | None = None
        self.joints: list[Tensor] = []
        """For each slot `[states, width]`: the weight of the fillings with each sign there, and in the last column of
        those that close there. One more table has the weight of the fillings that end with each sign."""
        self._fill(torch.arange(automaton.states, device=automaton.device))

    @abstractmethod
    def _fill(self, states: Tensor) -> None:
        """Compute `totals`, and `k_best` and `joints` if readings and candidates are asked for."""

    @abstractmethod
    def read(self, edges: Bucket) -> Solution:
        """Read off the solutions of some edges."""

    def _solution(self, totals: Tensor, k_best: KBest | None, joints: list[Tensor]) -> Solution:
        """Make a solution from the table's fields, once they have a row for each edge. This overwrites `joints`."""
        totals = totals[:, None]
        log_probs = totals.log()
        solution = Solution(log_probs)
        if k_best is not None:
            solution = Solution(log_probs, torch.zeros_like(totals), k_best.scores, k_best.fills.transpose(1, 2))
        if self.candidates:
            *slot_probs, last_probs = (joint.div_(totals) for joint in joints)
            sign_probs = [probs[:, :-1] for probs in slot_probs]
            stop_probs = [probs[:, -1] for probs in slot_probs]
            marginals = rank_marginals(sign_probs, stop_probs, last_probs[:, :-1], self.candidates)
            solution = solution._replace(marginals=marginals)
        return solution


class EndTable(EdgeTable):
    """A gap and then the end of the text, from each state.

        beta[slot][s] = Σ over x of P(x | s) · beta[slot + 1][next(s, x)],  plus P(end | s) if the gap may close there

    The term of one `x`, stepped back through the slots before it, is the weight of all fillings that have `x` there.
    """

    def read(self, edges: Bucket) -> Solution:
        states = to_device(edges.states, self.automaton.device)
        k_best = None if self.k_best is None else KBest(self.k_best.scores[states], self.k_best.fills[states])
        return self._solution(self.totals[states], k_best, [joint[states] for joint in self.joints])

    def _fill(self, states: Tensor) -> None:
        log_probs = self.automaton.weigh(states)
        targets = self.automaton.advance(states)
        probs = log_probs.exp()
        beta = probs[:, -1]
        for slot in reversed(range(self.longest)):
            terms = probs * pick(beta, targets)
            terms[:, -1] = probs[:, -1] * (slot >= self.shortest)
            beta = terms.sum(1)
            if self.candidates:
                self.joints.insert(0, self._step_back(terms, slot))
        self.totals = beta
        if self.candidates:
            self.joints.append(torch.zeros_like(probs))  # only a broken start needs its last sign
        if self.top:
            self.k_best = self._k_best_viterbi(log_probs[:, :-1], targets[:, :-1], log_probs[:, -1])

    def _step_back(self, terms: Tensor, steps: int) -> Tensor:
        """Take each column of `[states, width]` back over some filled slots."""
        parts = []
        for beta in terms.split(_SIGNS_AT_ONCE, 1):
            for _ in range(steps):
                beta = self.operator.multiply(REAL, beta.contiguous(), self.any_sign)
            parts.append(beta)
        return torch.cat(parts, 1)

    def _k_best_viterbi(self, log_probs: Tensor, targets: Tensor, end_log_probs: Tensor) -> KBest:
        """Find the best fillings from each state, from the last slot to the first."""
        closed = KBest.unfilled(end_log_probs, self.top, self.longest)
        k_best = closed
        for slot in reversed(range(self.longest)):
            completions, signs = best(log_probs + pick(k_best.scores[:, 0], targets), self.top)
            weights = log_probs.gather(1, signs).masked_fill_(completions == -torch.inf, -torch.inf)
            k_best, columns = k_best.extend(targets.gather(1, signs), weights)
            k_best.fills[..., slot] = signs.gather(1, columns)
            if slot >= self.shortest:
                k_best = k_best.merge(closed)
        return k_best


class StartTable(EdgeTable):
    """The start of a text, a gap and one written sign, into each state.

        alpha[n + 1][t] = Σ over s and x with next(s, x) = t of alpha[n][s] · P(x | s)

    A state knows the sign that led to it. So the part of `alpha[slot + 1]` in the states of one sign, stepped on, is
    the weight of all fillings that have that sign there. An edge reads only the states of its first written sign.
    """

    last_symbols: Ints
    """`[states]`: the symbol that leads to each state."""

    def read(self, edges: Bucket) -> Solution:
        automaton = self.automaton
        written = edges.codes[:, 1:]
        rows, first_states = self._states_of_signs(written[:, 0])
        predecessors = Predecessors(rows, first_states, edges.size, automaton.device)

        # From each state that the first written sign can lead to, weigh the rest of the edge.
        states = predecessors.sources
        log_weights = self.totals.new_zeros(len(rows))
        for symbols in to_device(written[rows, 1:].T, automaton.device):
            log_weights += automaton.weigh(states, symbols)
            states = automaton.advance(states, symbols)
        if edges.backs_off:
            log_weights += pick(automaton.backoff_weights_to(written.shape[1]), states)

        k_best = None
        if self.k_best is not None:
            k_best, _ = self.k_best.extend(*predecessors.best(self.k_best.scores[:, 0], log_weights, self.top))
        weights = log_weights.exp()
        totals = predecessors.sum(self.totals, weights)[:, 0]
        return self._solution(totals, k_best, [predecessors.sum(joint, weights) for joint in self.joints])

    def _states_of_signs(self, signs: Ints) -> tuple[Ints, Ints]:
        """Pair each index into `signs` with every state that its sign leads to."""
        by_symbol = np.argsort(self.last_symbols, kind="stable")
        offsets = offsets_of(np.bincount(self.last_symbols, minlength=self.automaton.width))
        counts = np.diff(offsets)[signs]
        return np.repeat(np.arange(len(signs)), counts), by_symbol[spans(offsets[signs], counts)]

    def _fill(self, states: Tensor) -> None:
        automaton = self.automaton
        self.last_symbols = np.append(automaton.boundary, to_host(self.operator.symbols[: automaton.states - 1]))
        alphas = [(states == automaton.initial).to(self.any_sign.dtype)[:, None]]
        for _ in range(self.longest + 1):
            alphas.append(self.operator.multiply_transposed(REAL, alphas[-1], self.any_sign))
        self.totals = torch.stack(alphas[self.shortest + 1 :]).sum(0)
        if self.candidates:
            self.joints = [self._step_on(alphas[slot + 1], slot) for slot in range(self.longest)]
            # The last sign of a gap of any length is one step before the written sign, as the last slot is.
            after_last_sign = torch.stack(alphas[1:-1]).sum(0)
            self.joints.append(self._step_on(after_last_sign, self.longest - 1))
        if self.top:
            self.k_best = self._k_best_viterbi(states, alphas[0][:, 0].log())

    def _step_on(self, alpha: Tensor, slot: int) -> Tensor:
        """Split `alpha` after a slot by that slot's sign, and step each part to wherever the written sign may stand."""
        last_symbols = to_device(self.last_symbols[:, None], alpha.device)
        parts = []
        for signs in torch.arange(self.automaton.boundary, device=alpha.device).split(_SIGNS_AT_ONCE):
            by_sign = alpha * (last_symbols == signs)
            joint = torch.zeros_like(by_sign)
            for _ in range(slot, self.longest):
                by_sign = self.operator.multiply_transposed(REAL, by_sign, self.any_sign)
                joint += by_sign
            parts.append(joint)
        closed_here = alpha * (slot >= self.shortest)  # the sign in this slot's place is then the written one
        return torch.cat([*parts, closed_here], 1)

    def _k_best_viterbi(self, states: Tensor, start_scores: Tensor) -> KBest:
        """Find the best fillings into each state, from the first slot to the written sign.

        Most steps lead to the unigram state of their sign, and are ranked as a dense table. The others are listed.
        """
        automaton, top, device = self.automaton, self.top, states.device
        log_probs = automaton.weigh(states)[:, :-1].T
        targets = automaton.advance(states)[:, :-1].T
        to_unigram = targets <= automaton.width
        unigram_states = slice(1, automaton.width)
        dense_weights = log_probs.masked_fill(~to_unigram, -torch.inf).contiguous()
        listed_signs, listed_sources = np.nonzero(~to_host(to_unigram))
        listed = Predecessors(to_host(targets)[listed_signs, listed_sources], listed_sources, automaton.states, device)
        listed_weights = log_probs[to_device(listed_signs, device), listed.sources]
        last_symbols = to_device(self.last_symbols, device)[:, None]

        k_best = KBest.unfilled(start_scores, top, self.longest)
        of_any_length = KBest.unfilled(torch.full_like(start_scores, -torch.inf), top, self.longest)
        for length in range(self.longest + 1):
            sources, weights = listed.best(k_best.scores[:, 0], listed_weights, top)
            dense_scores, dense_sources = best(dense_weights + k_best.scores[:, 0], top)
            sources[unigram_states] = dense_sources
            weights[unigram_states] = dense_weights.gather(1, dense_sources)
            weights[unigram_states].masked_fill_(dense_scores == -torch.inf, -torch.inf)
            k_best, _ = k_best.extend(sources, weights)
            # The sign just taken is either the written one, after a gap of this length, or the gap's next.
            if length >= self.shortest:
                of_any_length = of_any_length.merge(k_best)
            if length < self.longest:
                k_best.fills[..., length] = last_symbols
        return of_any_length
