"""Forward-backward, k-best Viterbi and posterior sampling, for a batch of islands.

In the recurrences, `s` is a state, `x` a symbol, `next(s, x)` the state after it, and `w[x]` the weight that a slot
gives it. `⊕` is the semiring's addition, and a prime marks the value one step later in the text. The code holds
logarithms, so the recurrences' products are its sums. A gap fills its slots from the first, and may close at any slot
once it has its fewest signs.

Islands that end alike share a row of `beta`, and islands that begin alike share a row of `alpha`.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.by_symbol import TablesBySymbol
from indus_prob.inference.backoff.islands import Extent, IslandBatch
from indus_prob.inference.backoff.paths import Paths, Slot, extend
from indus_prob.inference.backoff.solutions import Solution, rank_marginals
from indus_prob.inference.backoff.transitions import TransitionOperator
from indus_prob.inference.devices import pick
from indus_prob.inference.lattice import NO_SIGN
from indus_prob.inference.ranking import best, inverse_cdf
from indus_prob.inference.semiring import LOG, MAX, Semiring, finite_or_zero, scatter_logsumexp


class BackwardPass(NamedTuple):
    """The backward variables that the passes from left to right need."""

    betas: dict[int, list[Tensor]]
    """For each token that is a gap, `[suffix groups, states]` before each slot and after the last, on one scale."""
    log_terms: Tensor
    """`[n, terms]`, whose sum is the log weight of all paths, or of the best one."""


def solve(
    automaton: Automaton, operator: TransitionOperator, batch: IslandBatch, top: int, candidates: int
) -> Solution:
    """Find each island's probability, its `top` best readings, and each slot's `candidates` likeliest signs."""
    sums = backward(LOG, automaton, operator, batch)
    solution = Solution(sums.log_terms)
    if top:
        maxima = backward(MAX, automaton, operator, batch)
        scores, fills = k_best_viterbi(automaton, batch, maxima, top)
        solution = Solution(sums.log_terms, maxima.log_terms, scores, fills)
    if candidates:
        solution = solution._replace(marginals=forward(automaton, operator, batch, sums, candidates))
    return solution


def solve_lone_gaps(
    automaton: Automaton, batch: IslandBatch, top: int, candidates: int, tables: TablesBySymbol | None = None
) -> Solution:
    """Solve islands whose only gap holds exactly one sign, by trying every sign.

        scores[x] = w[x] · P(x | s) · P(the written symbols | next(s, x))

    For a bigram that is a row of the transition matrix times a column. With `tables` it is faster, and the same.
    """
    scores = automaton.weigh(batch.states).add_(batch.slot_weights.index_select(0, batch.labels[0]))
    if tables is not None:
        tables.add_written(scores, batch.states, batch.labels[1:])
    else:
        states = automaton.advance(batch.states)
        for token in range(1, len(batch.extents)):
            if token > 1:
                states = automaton.advance(states, batch.labels[token - 1, :, None])
            scores += automaton.weigh(states, batch.labels[token, :, None])
    log_probs = scores.logsumexp(1, keepdim=True)
    if not top and not candidates:
        return Solution(log_probs)

    best_scores, best_signs = best(scores, max(top, candidates))
    best_probs = (best_scores[:, :candidates] - finite_or_zero(log_probs)).exp_()
    return Solution(
        log_terms=log_probs,
        reading_terms=torch.zeros_like(log_probs),
        reading_scores=best_scores[:, :top],
        fills=best_signs[:, None, :top],
        marginals={
            "candidates": best_signs[:, None, :candidates],
            "candidate_probs": best_probs[:, None],
            "reached": log_probs.isfinite().to(scores.dtype),
            "stopped": torch.zeros_like(log_probs),
            "last_candidates": best_signs[:, :candidates],
            "last_probs": best_probs,
        },
    )


def backward(
    semiring: Semiring, automaton: Automaton, operator: TransitionOperator, batch: IslandBatch
) -> BackwardPass:
    """Run the backward algorithm in `LOG`, or Viterbi's from right to left in `MAX`.

        before a written x:  beta[s] = P(x | s) · beta'[next(s, x)]
        before a slot:       beta[s] = ⊕ over x of w[x] · P(x | s) · beta'[next(s, x)]

    Before a slot at which the gap may close, `beta` after the whole gap is added too. After the last token `beta` is 1,
    or the weight of the failure arcs if the batch `backs_off`. It is rescaled after each token, so that no length of
    text underflows.
    """
    final_context = len(batch.extents) - 1 if batch.backs_off else automaton.context_length
    beta = automaton.backoff_weights_to(final_context)[None]
    betas: dict[int, list[Tensor]] = {}
    log_terms = []
    for token, extent in reversed(list(enumerate(batch.extents))):
        groups = batch.suffixes[token]
        labels = batch.labels[token, groups.examples]
        beta = beta[batch.suffixes[token + 1].of_island[groups.examples]]
        if extent is None:
            log_probs, targets = _from_every_state(automaton, labels)
            beta = log_probs.add_(beta.gather(1, targets))
        else:
            shortest, longest = extent
            after_gap = beta
            betas[token] = [after_gap]
            for slot in reversed(range(longest)):
                beta = operator.backward_step(semiring, beta, batch.weights_in(slot)[labels])
                if slot >= shortest:
                    beta = semiring.plus(beta, after_gap)
                betas[token].insert(0, beta)
        beta, log_scale = _rescale(beta)
        log_terms.append(log_scale[groups.of_island])
    log_terms.append(beta[batch.suffixes[0].of_island, batch.states])
    return BackwardPass(betas, torch.stack(log_terms, 1))


def forward(
    automaton: Automaton, operator: TransitionOperator, batch: IslandBatch, sums: BackwardPass, candidates: int
) -> dict[str, Tensor]:
    """Run the forward algorithm, and combine it with the backward one into the `marginals` of a `Solution`.

        after a slot:  alpha'[t] = Σ over s and x with next(s, x) = t of alpha[s] · w[x] · P(x | s)

    Every state is entered by one symbol only, so a sign's posterior is `alpha' · beta' / total`, summed over the states
    that it enters.
    """
    first_states = batch.states[batch.prefixes[0].examples, None]
    alpha = batch.slot_weights.new_full((len(first_states), automaton.states), -torch.inf)
    alpha.scatter_(1, first_states, 0.0)
    sign_probs, stop_probs = [], []
    for token, extent in _tokens_to_last_gap(batch):
        groups = batch.prefixes[token + 1]
        labels = batch.labels[token, groups.examples]
        alpha = alpha[batch.prefixes[token].of_island[groups.examples]]
        if extent is None:
            log_probs, targets = _from_every_state(automaton, labels)
            alpha, _ = _rescale(scatter_logsumexp(log_probs.add_(alpha), targets, automaton.states))
            continue

        shortest, longest = extent
        betas = sums.betas[token]
        log_total = finite_or_zero(_joint(batch, token, alpha, betas[0]).logsumexp(1, keepdim=True))
        closed_early = torch.full_like(alpha, -torch.inf)
        for slot in range(longest):
            if slot >= shortest:
                stop_probs.append(_joint(batch, token, alpha, betas[-1]).sub_(log_total).exp_().sum(1))
                closed_early = LOG.plus(closed_early, alpha)
            else:
                stop_probs.append(torch.zeros_like(log_total[:, 0]))
            alpha = operator.forward_step(alpha, batch.weights_in(slot)[labels])
            state_probs = _joint(batch, token, alpha, betas[slot + 1]).sub_(log_total).exp_()
            sign_probs.append(operator.sum_by_last_symbol(state_probs))
        alpha = LOG.plus(closed_early, alpha)
        if token == 0:
            # At a text's start, a gap that stays empty is still in the boundary's state, whose column is dropped.
            state_probs = _joint(batch, token, alpha, betas[-1]).sub_(log_total).exp_()
            last_sign_probs = operator.sum_by_last_symbol(state_probs)[:, :-1]
        alpha, _ = _rescale(alpha)
    return rank_marginals(sign_probs, stop_probs, last_sign_probs, candidates)


def k_best_viterbi(automaton: Automaton, batch: IslandBatch, maxima: BackwardPass, top: int) -> tuple[Tensor, Tensor]:
    """Find the `top` best readings, by extending that many paths from left to right.

    The backward Viterbi pass gives each path's best completion exactly, as a perfect A* heuristic would:

        completion[x] = w[x] · P(x | s) · beta'[next(s, x)]
        score'[x]     = score · completion[x] / (max over y of completion[y])

    So a score is the weight of the path's best completion over that of the best reading. No child then beats its
    parent, even by rounding, so the k best paths lead to the k best readings, and to the same ones for any larger k.

    Returns:
        The readings' scores, `[n, paths]`, and their fills, `[n, slots, paths]`.
    """
    states = batch.states[:, None]
    scores = batch.slot_weights.new_zeros(len(states), 1)
    parents, choices = [], []
    for token, extent in _tokens_to_last_gap(batch):
        labels = batch.labels[token]
        if extent is None:
            states = automaton.advance(states, labels[:, None])
            continue

        shortest, longest = extent
        betas, beta_rows = maxima.betas[token], batch.suffixes[token].of_island
        paths = Paths(scores, states, is_closed=torch.zeros_like(states, dtype=torch.bool))
        for place in range(longest):
            slot = Slot(batch.weights_in(place)[labels], betas[place + 1], betas[-1], beta_rows, place >= shortest)
            paths, slot_parents, slot_choices = extend(automaton, slot, paths, top)
            parents.append(slot_parents)
            choices.append(slot_choices)
        scores, states, _ = paths
    fills = _backtrack(parents, choices)
    return scores, fills.masked_fill_(fills == automaton.width, NO_SIGN)


def sample(automaton: Automaton, operator: TransitionOperator, batch: IslandBatch, uniform: Tensor) -> Solution:
    """Draw readings from the posterior, by backward filtering and forward sampling.

        P(x | s, all that follows) = w[x] · P(x | s) · beta'[next(s, x)] / beta[s]

    `uniform`, `[n, slots, draws]`, has the number in `[0, 1)` that decides each slot of each draw.
    """
    sums = backward(LOG, automaton, operator, batch)
    close = automaton.boundary  # no slot holds the boundary, so its column stands for closing the gap
    states = batch.states[:, None]  # until the first slot, all of an island's draws share one state
    scores = torch.zeros_like(uniform[:, 0])
    fills: list[Tensor] = []
    for token, extent in _tokens_to_last_gap(batch):
        labels = batch.labels[token, :, None]
        if extent is None:
            states = automaton.advance(states, labels)
            continue

        shortest, longest = extent
        betas = sums.betas[token]
        beta_rows = batch.suffixes[token].of_island[:, None] * automaton.states
        is_closed = torch.zeros_like(scores, dtype=torch.bool)
        for slot in range(longest):
            completions = automaton.weigh(states).add_(batch.weights_in(slot)[labels])
            completions += pick(betas[slot + 1], automaton.advance(states).add_(beta_rows[..., None]))
            completions[..., close] = pick(betas[-1], beta_rows + states) if slot >= shortest else -torch.inf
            log_total = finite_or_zero(pick(betas[slot], beta_rows + states))
            probs = completions.sub_(log_total[..., None]).exp_()

            drawn = inverse_cdf(probs.cumsum(2), uniform[:, len(fills)].reshape(*states.shape, -1))
            scores += probs.gather(2, drawn).log_().view_as(scores).masked_fill_(is_closed, 0.0)
            symbols = drawn.view_as(scores)
            is_closed |= symbols == close
            states = torch.where(is_closed, states, automaton.advance(states, symbols))
            fills.append(symbols.masked_fill(is_closed, NO_SIGN))
    return Solution(sums.log_terms, sums.log_terms, scores, torch.stack(fills, 1))


def _tokens_to_last_gap(batch: IslandBatch) -> list[tuple[int, Extent]]:
    """List the tokens that a pass from left to right must visit. `beta` accounts for the rest."""
    last_gap = max(token for token, extent in enumerate(batch.extents) if extent)
    return list(enumerate(batch.extents[: last_gap + 1]))


def _from_every_state(automaton: Automaton, symbols: Tensor) -> tuple[Tensor, Tensor]:
    """Return `log P(x | s)` and `next(s, x)`, each `[symbols, states]`."""
    states = torch.arange(automaton.states, device=symbols.device)
    return automaton.weigh(states, symbols[:, None]), automaton.advance(states, symbols[:, None])


def _rescale(log_weights: Tensor) -> tuple[Tensor, Tensor]:
    """Scale each row so that its greatest weight is 1. Also return the log of what was divided out."""
    log_scale = finite_or_zero(log_weights.amax(1))
    return log_weights - log_scale[:, None], log_scale


def _joint(batch: IslandBatch, token: int, alpha: Tensor, beta: Tensor) -> Tensor:
    """Return `alpha · beta` for each island, `[n, states]`, from the groups' rows at some point within a gap."""
    return alpha[batch.prefixes[token + 1].of_island] + beta[batch.suffixes[token].of_island]


def _backtrack(parents: list[Tensor], choices: list[Tensor]) -> Tensor:
    """Follow each slot's back pointers, `[n, paths]`, to the choices of the final paths, `[n, slots, paths]`."""
    paths = torch.arange(parents[-1].shape[1], device=parents[-1].device).expand_as(parents[-1])
    chosen = []
    for slot in reversed(range(len(choices))):
        chosen.append(choices[slot].gather(1, paths))
        paths = parents[slot].gather(1, paths)
    return torch.stack(chosen[::-1], 1)
