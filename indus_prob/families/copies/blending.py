"""A base model's posterior, and the remembered texts that fit, as one posterior. It is as exact as the base's."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, group_rows
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.rescoring import last_fills, likeliest, sign_totals


class Known(NamedTuple):
    """The ways to fill some texts with remembered ones. The texts all have the same number of slots."""

    lattice: Lattice
    owners: Ints
    """`[ways]`, rising."""
    fills: Ints
    """`[ways, slots]`."""
    copied: Floats
    """The log weight of each way as a copy, and `drawn` is that as a fresh text of the base."""
    drawn: Floats


def blend(known: Known, base: Posterior, candidates: int) -> Posterior:
    """`base` has its own weight in `log_prob`, and ranks every sign if any candidates are wanted."""
    lattice, top = known.lattice, base.fills.shape[1]
    result, (totals, fresh, shares) = Posterior.blank(lattice, top, candidates), _shares(known, base)
    result.log_prob[:], result.approximate[:], result.noise[:] = totals, base.approximate, base.noise * fresh
    if top:
        _rank(known, base, result)
    if candidates and known.fills.shape[1]:
        by_slot = np.repeat(fresh, known.fills.shape[1])
        signs = sign_totals(known.owners, known.fills, shares, len(lattice), lattice.boundary)
        result.reached[:] = signs.sum(1) + by_slot * base.reached
        result.derive_stopped(lattice)
        signs = _added(signs, base.candidates, by_slot[:, None] * base.candidate_probs)
        result.candidates[:], result.candidate_probs[:] = likeliest(signs, candidates)
        last = last_fills(lattice, known.owners, known.fills)[:, None]
        signs = sign_totals(known.owners, last, shares, len(lattice), lattice.boundary)
        signs = _added(signs, base.last_candidates, fresh[:, None] * base.last_probs)
        result.last_candidates[:], result.last_probs[:] = likeliest(signs, candidates)
    return result


def blend_draws(known: Known, base: Posterior, rng: np.random.Generator) -> Posterior:
    """Each draw of the base stays with the chance that the text is fresh, and otherwise gives way to a copy."""
    count, draws = base.reading_log_probs.shape
    totals, fresh, shares = _shares(known, base)
    scores, fills = _with_base(known, base)
    columns = len(known.owners) + np.arange(count * draws).reshape(count, draws)
    marks, edges = np.append(0, shares.cumsum()), np.searchsorted(known.owners, np.arange(count + 1))
    points = rng.random((count, draws))
    copies = np.searchsorted(marks, marks[edges[:-1], None] + points, "right") - 1
    picks = np.where(points < 1 - fresh[:, None], copies.clip(edges[:-1, None], edges[1:, None] - 1), columns)
    return base._replace(
        log_prob=totals,
        reading_log_probs=(scores[picks] - totals[:, None]).clip(max=0),
        fills=fills[picks].transpose(0, 2, 1).reshape(-1, draws),
        noise=base.noise * fresh,
    )


def _shares(known: Known, base: Posterior) -> tuple[Floats, Floats, Floats]:
    """Each text's log total, the base's share of it, and each known way's share as a copy."""
    firsts = np.searchsorted(known.owners, np.arange(len(known.lattice)))
    totals = np.logaddexp(base.log_prob, np.logaddexp.reduceat(known.copied, firsts))
    return totals, np.exp(base.log_prob - totals), np.exp(known.copied - totals[known.owners])


def _added(signs: Floats, columns: Ints, amounts: Floats) -> Floats:
    rows, ranks = np.nonzero(amounts)
    signs[rows, columns[rows, ranks]] += amounts[rows, ranks]
    return signs


def _base_owners(base: Posterior) -> Ints:
    return np.repeat(np.arange(len(base.log_prob)), base.fills.shape[1])


def _with_base(known: Known, base: Posterior) -> tuple[Floats, Ints]:
    """The log weights and the fills of the known ways and then of the base's. A way that is in both has one weight."""
    (count, top), slots = base.reading_log_probs.shape, known.fills.shape[1]
    fills = np.concatenate(
        [known.fills, base.fills.reshape(count, slots, top).swapaxes(1, 2).reshape(count * top, slots)]
    )
    _, places = group_rows(np.column_stack([np.append(known.owners, _base_owners(base)), fills]))
    weights, own = np.full(len(fills), -np.inf), (base.reading_log_probs + base.log_prob[:, None]).ravel()
    weights[places[: len(known.owners)]] = np.logaddexp(known.copied, known.drawn)
    scores = weights[places]
    theirs = scores[len(known.owners) :]
    theirs[:] = np.where((theirs > -np.inf) & (own > -np.inf), theirs, own)
    return scores, fills


def _rank(known: Known, base: Posterior, into: Posterior) -> None:
    """A reading that is no copy and is among the best is among the base's best too."""
    scores, fills = _with_base(known, base)
    owners, possible = np.append(known.owners, _base_owners(base)), np.flatnonzero(scores > -np.inf)
    _, places = group_rows(np.column_stack([owners, fills])[possible])
    ways = np.sort(possible[np.unique(places, return_index=True)[1]])
    ways = ways[np.lexsort((-scores[ways], owners[ways]))]
    ranks = np.arange(len(ways)) - np.searchsorted(owners[ways], owners[ways])
    ways, ranks = ways[ranks < into.fills.shape[1]], ranks[ranks < into.fills.shape[1]]
    into.reading_log_probs[owners[ways], ranks] = (scores[ways] - into.log_prob[owners[ways]]).clip(max=0)
    into.fills[known.lattice.text_slots[owners[ways], None] + np.arange(fills.shape[1]), ranks[:, None]] = fills[ways]
