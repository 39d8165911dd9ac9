"""Solving islands: stretches of text that start in a known state and hold gaps.

In the recurrences, `s` is a state, `x` a symbol, `next(s, x)` the state after it, and `w[x]` the weight that a slot
gives it. `⊕` is the semiring's addition. The code holds logarithms, so their products are its sums.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.circuit import Circuit
from indus_prob.inference.devices import pick
from indus_prob.inference.lattice import NO_SIGN
from indus_prob.inference.ranking import best, invert
from indus_prob.inference.semiring import BEST, SUM, Semiring, collect_sums, finite_or_zero

Extent = tuple[int, int] | None
"""A gap's fewest and most signs, or None for a written symbol."""


class Groups(NamedTuple):
    """Islands that are equal in some respect, and so share a row."""

    examples: Tensor
    """`[groups]`: one island of each."""
    places: Tensor
    """`[n]`: each island's group."""


class Islands(NamedTuple):
    """`n` islands of one shape."""

    shape: list[Extent]
    starts: Tensor
    """`[n]`, the state before the first token."""
    labels: Tensor
    """`[tokens, n]`: a written symbol, or a gap's row of `weights`."""
    weights: Tensor
    """`[kinds, width]`."""
    prefixes: list[Groups]
    """For each `t` from 0 to `tokens`, by what comes before token `t`. A lone gap needs none."""
    suffixes: list[Groups]
    """Likewise, by token `t` and what comes after it."""
    backs_off: bool
    """Whether the next symbol has no arc from any state that remembers more than the island's last written symbols."""


class Readings(NamedTuple):
    """Ways to fill each island. The log weight of one is its score plus the sum of its island's `base_terms`."""

    base_terms: Tensor
    """`[n, terms]`."""
    scores: Tensor
    """`[n, readings]`."""
    fills: Tensor
    """`[n, slots, readings]`."""


class Marginals(NamedTuple):
    """The fields of `Posterior` with these names. Four start `[n, slots]`, and two are of an island's first gap."""

    candidates: Tensor
    candidate_probs: Tensor
    reached: Tensor
    stopped: Tensor
    last_candidates: Tensor
    last_probs: Tensor

    @classmethod
    def of(cls, signs: list[Tensor], stopped: list[Tensor], last: Tensor, candidates: int) -> "Marginals":
        """From the posterior of every sign in each slot, and as the last of the first gap, each `[n, signs]`."""
        probabilities, likeliest = zip(*(best(own, candidates) for own in [*signs, last]), strict=True)
        return cls(
            candidates=torch.stack(likeliest[:-1], 1),
            candidate_probs=torch.stack(probabilities[:-1], 1).clamp_(0, 1),
            reached=torch.stack([own.sum(1) for own in signs], 1),
            stopped=torch.stack(stopped, 1),
            last_candidates=likeliest[-1],
            last_probs=probabilities[-1].clamp_(0, 1),
        )


class Solved(NamedTuple):
    """What was asked for about islands, on the device."""

    log_terms: Tensor
    """`[n, terms]`, whose sum is the log total. They are added in double precision off the device."""
    readings: Readings | None
    marginals: Marginals | None


class Backward(NamedTuple):
    """The weight of all that follows, from each state."""

    gaps: dict[int, list[Tensor]]
    """For each token that is a gap, `[suffix groups, states]` before each slot and after the last, on one scale."""
    log_terms: Tensor
    """`[n, terms]`, as in `Solved`."""


def solve_lone_gaps(automaton: Automaton, islands: Islands, top: int, candidates: int) -> Solved:
    """Islands whose only gap comes first and holds exactly one sign.

    `scores[x] = w[x] · P(x | start) · P(the written symbols | next(start, x))`, which is `[n, width]`. For a bigram
    that is a row times a column.
    """
    scores = automaton.weigh(islands.starts).add_(islands.weights.index_select(0, islands.labels[0]))
    states = automaton.advance(islands.starts)
    for token in range(1, len(islands.shape)):
        if token > 1:
            states = automaton.advance(states, islands.labels[token - 1, :, None])
        scores += automaton.weigh(states, islands.labels[token, :, None])
    totals = scores.logsumexp(1, keepdim=True)
    if not top and not candidates:
        return Solved(totals, None, None)
    best_scores, signs = best(scores, max(top, candidates))
    readings = Readings(torch.zeros_like(totals), best_scores[:, :top], signs[:, None, :top])
    probabilities = (best_scores[:, :candidates] - finite_or_zero(totals)).exp_()
    marginals = Marginals(
        candidates=signs[:, None, :candidates],
        candidate_probs=probabilities[:, None],
        reached=totals.isfinite().to(scores.dtype),
        stopped=torch.zeros_like(totals),
        last_candidates=signs[:, :candidates],
        last_probs=probabilities,
    )
    return Solved(totals, readings, marginals)


def solve(automaton: Automaton, circuit: Circuit, islands: Islands, top: int, candidates: int) -> Solved:
    """Islands of any shape."""
    sums, readings, marginals = backward(SUM, automaton, circuit, islands), None, None
    if top:
        readings = walk(automaton, islands, backward(BEST, automaton, circuit, islands), top)
    if candidates:
        marginals = forward(automaton, circuit, islands, sums, candidates)
    return Solved(sums.log_terms, readings, marginals)


def sample(automaton: Automaton, circuit: Circuit, islands: Islands, uniform: Tensor) -> Solved:
    """Draw readings from the posterior, one for each column of `uniform`, `[n, slots, draws]`.

        P(x | s, all that follows) = w[x] · P(x | s) · beta'[next(s, x)] / beta[s]

    The boundary's column stands for closing the gap. Until the first slot all draws share one state.
    """
    sums, closing = backward(SUM, automaton, circuit, islands), automaton.boundary
    states, scores, fills = islands.starts[:, None], torch.zeros_like(uniform[:, 0]), list[Tensor]()
    for token, extent in enumerate(islands.shape[: max(sums.gaps) + 1]):
        labels = islands.labels[token, :, None]
        if extent is None:
            states = automaton.advance(states, labels)
            continue
        betas, rows = sums.gaps[token], islands.suffixes[token].places[:, None] * automaton.states
        closed = torch.zeros_like(scores, dtype=torch.bool)
        for slot in range(extent[1]):
            outlook = automaton.weigh(states).add_(islands.weights[labels])
            outlook += pick(betas[slot + 1], automaton.advance(states).add_(rows[..., None]))
            outlook[..., closing] = pick(betas[-1], rows + states) if slot >= extent[0] else -torch.inf
            shares = outlook.sub_(finite_or_zero(pick(betas[slot], rows + states))[..., None]).exp_()
            marks, shape = uniform[:, len(fills)].reshape(*states.shape, -1), scores.shape
            columns = invert(shares.cumsum(2), marks)
            scores += shares.gather(2, columns).log_().view(shape).masked_fill_(closed, 0.0)
            closed |= columns.view(shape) == closing
            states = torch.where(closed, states, automaton.advance(states, columns.view(shape)))
            fills.append(columns.view(shape).masked_fill(closed, NO_SIGN))
    return Solved(sums.log_terms, Readings(sums.log_terms, scores, torch.stack(fills, 1)), None)


def _from_every_state(automaton: Automaton, symbols: Tensor) -> tuple[Tensor, Tensor]:
    """`log P(x | s)` and `next(s, x)`, each `[symbols, states]`."""
    states = torch.arange(automaton.states, device=symbols.device)
    return automaton.weigh(states, symbols[:, None]), automaton.advance(states, symbols[:, None])


def _rescaled(values: Tensor) -> tuple[Tensor, Tensor]:
    shift = finite_or_zero(values.amax(1))
    return values - shift[:, None], shift


def backward(semiring: Semiring, automaton: Automaton, circuit: Circuit, islands: Islands) -> Backward:
    """The backward pass, or Viterbi's. `beta` is `[suffix groups, states]`, and is 1 after the last token,
    or the cost of backing off if the islands do so.

        before a written x:  beta[s] = P(x | s) · beta'[next(s, x)]
        before a slot:       beta[s] = ⊕ over x of w[x] · P(x | s) · beta'[next(s, x)]

    Before a slot that may stay empty, `beta` after the whole gap is added too. It is rescaled after each token, so
    that no length of text underflows.
    """
    beta = automaton.backed_off(len(islands.shape) - 1 if islands.backs_off else automaton.memory)[None]
    gaps, log_terms = {}, []
    for token, extent in reversed(list(enumerate(islands.shape))):
        groups = islands.suffixes[token]
        labels = islands.labels[token, groups.examples]
        beta = beta[islands.suffixes[token + 1].places[groups.examples]]
        if extent is None:
            log_probs, targets = _from_every_state(automaton, labels)
            beta = log_probs.add_(beta.gather(1, targets))
        else:
            shortest, longest = extent
            after_gap = beta
            gaps[token] = [after_gap]
            for slot in reversed(range(longest)):
                beta = circuit.pull(semiring, beta, islands.weights[labels])
                if slot >= shortest:
                    beta = semiring.plus(beta, after_gap)
                gaps[token].insert(0, beta)
        beta, shift = _rescaled(beta)
        log_terms.append(shift[groups.places])
    log_terms.append(beta[islands.suffixes[0].places, islands.starts])
    return Backward(gaps, torch.stack(log_terms, 1))


def forward(automaton: Automaton, circuit: Circuit, islands: Islands, sums: Backward, candidates: int) -> Marginals:
    """The forward pass, met with the backward one at each slot. `alpha` is `[prefix groups, states]`.

        after a slot:  alpha'[t] = Σ over s and x with next(s, x) = t of alpha[s] · w[x] · P(x | s)

    Every state is reached by one symbol only, so a sign's posterior is `alpha' · beta' / total`, summed over its
    states.
    """
    starts = islands.starts[islands.prefixes[0].examples, None]
    alpha = islands.weights.new_full((len(starts), automaton.states), -torch.inf).scatter_(1, starts, 0.0)
    signs, stops, lasts = [], [], []
    for token, extent in enumerate(islands.shape[: max(sums.gaps) + 1]):
        groups = islands.prefixes[token + 1]
        labels = islands.labels[token, groups.examples]
        alpha = alpha[islands.prefixes[token].places[groups.examples]]
        if extent is None:
            log_probs, targets = _from_every_state(automaton, labels)
            alpha, _ = _rescaled(collect_sums(log_probs.add_(alpha), targets, automaton.states))
            continue
        shortest, longest = extent
        betas, suffixes = sums.gaps[token], islands.suffixes[token].places
        total = finite_or_zero(SUM.total(alpha[groups.places] + betas[0][suffixes]))[:, None]
        left_early = torch.full_like(alpha, -torch.inf)
        for slot in range(longest):
            stopped = torch.zeros_like(total[:, 0])
            if slot >= shortest:
                stopped = (alpha[groups.places] + betas[-1][suffixes] - total).exp_().sum(1)
                left_early = SUM.plus(left_early, alpha)
            alpha = circuit.push(alpha, islands.weights[labels])
            signs.append(circuit.by_symbol((alpha[groups.places] + betas[slot + 1][suffixes] - total).exp_()))
            stops.append(stopped)
        alpha = SUM.plus(left_early, alpha)
        if not token:  # at a text's start, a gap that stays empty is in the boundary's state, which is cut off
            lasts.append(circuit.by_symbol((alpha[groups.places] + betas[-1][suffixes] - total).exp_())[:, :-1])
        alpha, _ = _rescaled(alpha)
    return Marginals.of(signs, stops, lasts[0], candidates)


class Choice(NamedTuple):
    """The paths that go on from a slot, each `[n, paths]`."""

    parents: Tensor
    columns: Tensor
    """A symbol, or `width` to leave the slot empty and close the gap."""


def walk(automaton: Automaton, islands: Islands, ahead: Backward, top: int) -> Readings:
    """Extend the best paths from left to right, each judged by exactly what lies ahead. `score` is `[n, paths]`.

        outlook[x] = w[x] · P(x | s) · beta'[next(s, x)]
        score'[x]  = score · outlook[x] / (max over y of outlook[y])

    A score is the weight of the path's best completion over that of the best reading. No child then beats its parent,
    even by rounding, so the k best paths lead to the k best readings, and to the same ones for any larger k.
    """
    count, empty = len(islands.starts), automaton.width
    states, scores = islands.starts[:, None], islands.weights.new_zeros(count, 1)
    choices: list[Choice] = []
    for token, extent in enumerate(islands.shape[: max(ahead.gaps) + 1]):
        labels = islands.labels[token, :, None]
        if extent is None:
            states = automaton.advance(states, labels)
            continue
        shortest, longest = extent
        betas, rows = ahead.gaps[token], islands.suffixes[token].places[:, None, None] * automaton.states
        closed = torch.zeros_like(states, dtype=torch.bool)
        for slot in range(longest):
            targets = automaton.advance(states)
            filling = automaton.weigh(states).add_(islands.weights[labels]).add_(pick(betas[slot + 1], rows + targets))
            closing = pick(betas[-1], rows + states[..., None])
            if slot < shortest:
                closing.fill_(-torch.inf)
            outlook = torch.cat([filling.masked_fill_(closed[..., None], -torch.inf), closing], 2)
            extended = outlook.sub_(finite_or_zero(BEST.total(outlook))[..., None]).add_(scores[..., None])
            scores, cells = best(extended.flatten(1), min(top, extended.shape[1] * (empty + 1)))
            choices.append(Choice(parents=cells // (empty + 1), columns=cells % (empty + 1)))
            closed = choices[-1].columns == empty
            states = torch.cat([targets, states[..., None]], 2).flatten(1).gather(1, cells)
    return Readings(ahead.log_terms, scores, _trace_back(choices, empty))


def _trace_back(choices: list[Choice], empty: int) -> Tensor:
    """What the last paths put in each slot, `[n, slots, paths]`."""
    last = choices[-1].parents
    paths, columns = torch.arange(last.shape[1], device=last.device).expand_as(last), []
    for choice in reversed(choices):
        columns.append(choice.columns.gather(1, paths))
        paths = choice.parents.gather(1, paths)
    fills = torch.stack(columns[::-1], 1)
    return fills.masked_fill_(fills == empty, NO_SIGN)
