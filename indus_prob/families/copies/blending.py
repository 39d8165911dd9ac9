"""One posterior from two: a base model's, and that of the remembered texts which fit. It is as exact as the base's."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, group_rows
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.rescoring import add_candidates, last_fills, likeliest, slot_marginals


class CopyFillings(NamedTuple):
    """The fillings that turn some damaged texts into remembered ones. The texts have the same number of slots."""

    lattice: Lattice
    owners: Ints
    """`[fillings]`, rising: each filling's text."""
    fills: Ints
    """`[fillings, slots]`."""
    as_copy: Floats
    """`[fillings]`: the log probability of the filled text, and that it is a copy."""
    as_fresh: Floats
    """`[fillings]`: the log probability of the filled text, and that it is a fresh draw from the base."""


class _Masses(NamedTuple):
    log_totals: Floats
    """`[texts]`."""
    fresh: Floats
    """`[texts]`: the posterior probability that the text is fresh."""
    copies: Floats
    """`[fillings]`: the posterior probability that the text is a copy, with this filling."""


def blend(copies: CopyFillings, base: Posterior, candidates: int) -> Posterior:
    """Return the posterior of the whole model.

    `base.log_prob` includes the chance of a fresh text. If any `candidates` are wanted, `base` ranks every sign.
    """
    masses = _masses(copies, base)
    result = Posterior.blank(copies.lattice, base.fills.shape[1], candidates)
    result.log_prob[:] = masses.log_totals
    result.approximate[:] = base.approximate
    result.noise[:] = base.noise * masses.fresh
    if base.fills.shape[1]:
        _record_best(copies, base, result)
    if candidates and copies.fills.shape[1]:
        _record_marginals(copies, base, masses, result)
    return result


def blend_draws(copies: CopyFillings, base: Posterior, rng: np.random.Generator) -> Posterior:
    """Keep each draw of the base with the chance that the text is fresh, and otherwise draw a copy in its place."""
    texts, draws = base.reading_log_probs.shape
    masses = _masses(copies, base)
    log_joints, fills = _pooled_fillings(copies, base)
    base_picks = len(copies.owners) + np.arange(texts * draws).reshape(texts, draws)

    cumulative = np.append(0, masses.copies.cumsum())
    edges = np.searchsorted(copies.owners, np.arange(texts + 1))
    firsts, lasts = edges[:-1, None], edges[1:, None] - 1
    points = rng.random((texts, draws))
    copy_picks = (np.searchsorted(cumulative, cumulative[firsts] + points, "right") - 1).clip(firsts, lasts)

    picks = np.where(points < 1 - masses.fresh[:, None], copy_picks, base_picks)
    return base._replace(
        log_prob=masses.log_totals,
        reading_log_probs=(log_joints[picks] - masses.log_totals[:, None]).clip(max=0),
        fills=fills[picks].transpose(0, 2, 1).reshape(-1, draws),
        noise=base.noise * masses.fresh,
    )


def _masses(copies: CopyFillings, base: Posterior) -> _Masses:
    firsts = np.searchsorted(copies.owners, np.arange(len(copies.lattice)))
    log_totals = np.logaddexp(base.log_prob, np.logaddexp.reduceat(copies.as_copy, firsts))
    return _Masses(log_totals, np.exp(base.log_prob - log_totals), np.exp(copies.as_copy - log_totals[copies.owners]))


def _record_marginals(copies: CopyFillings, base: Posterior, masses: _Masses, result: Posterior) -> None:
    lattice, owners, fills, _, _ = copies
    count = result.candidates.shape[1]

    fresh_by_slot = np.repeat(masses.fresh, fills.shape[1])
    marginals = slot_marginals(owners, fills, masses.copies, len(lattice), lattice.boundary)
    result.reached[:] = marginals.sum(1) + fresh_by_slot * base.reached
    result.derive_stopped(lattice)
    add_candidates(marginals, base.candidates, fresh_by_slot[:, None] * base.candidate_probs)
    result.candidates[:], result.candidate_probs[:] = likeliest(marginals, count)

    last_signs = last_fills(lattice, owners, fills)[:, None]
    marginals = slot_marginals(owners, last_signs, masses.copies, len(lattice), lattice.boundary)
    add_candidates(marginals, base.last_candidates, masses.fresh[:, None] * base.last_probs)
    result.last_candidates[:], result.last_probs[:] = likeliest(marginals, count)


def _pooled_owners(copies: CopyFillings, base: Posterior) -> Ints:
    texts, top = base.reading_log_probs.shape
    return np.append(copies.owners, np.repeat(np.arange(texts), top))


def _pooled_fillings(copies: CopyFillings, base: Posterior) -> tuple[Floats, Ints]:
    """List the copies' fillings and then the base's, by their log probabilities under the whole model, and signs."""
    texts, top = base.reading_log_probs.shape
    count, slots = copies.fills.shape
    base_fills = base.fills.reshape(texts, slots, top).swapaxes(1, 2).reshape(texts * top, slots)
    fills = np.concatenate([copies.fills, base_fills])
    _, numbers = group_rows(np.column_stack([_pooled_owners(copies, base), fills]))

    of_copies = np.logaddexp(copies.as_copy, copies.as_fresh)
    by_number = np.full(len(fills), -np.inf)
    by_number[numbers[:count]] = of_copies
    if_also_a_copy = by_number[numbers[count:]]
    if_only_fresh = (base.reading_log_probs + base.log_prob[:, None]).ravel()
    is_also_a_copy = (if_also_a_copy > -np.inf) & (if_only_fresh > -np.inf)
    return np.append(of_copies, np.where(is_also_a_copy, if_also_a_copy, if_only_fresh)), fills


def _record_best(copies: CopyFillings, base: Posterior, result: Posterior) -> None:
    """Rank the pooled fillings. That is exact: one of the best that is no copy is among the base's best too."""
    log_joints, fills = _pooled_fillings(copies, base)
    owners = _pooled_owners(copies, base)
    possible = np.flatnonzero(log_joints > -np.inf)
    _, numbers = group_rows(np.column_stack([owners, fills])[possible])
    _, firsts = np.unique(numbers, return_index=True)
    distinct = np.sort(possible[firsts])

    best_first = distinct[np.lexsort((-log_joints[distinct], owners[distinct]))]
    ranks = np.arange(len(best_first)) - np.searchsorted(owners[best_first], owners[best_first])
    is_listed = ranks < result.fills.shape[1]
    listed, ranks = best_first[is_listed], ranks[is_listed]
    texts = owners[listed]
    slots = copies.lattice.text_slots[texts, None] + np.arange(fills.shape[1])
    result.reading_log_probs[texts, ranks] = (log_joints[listed] - result.log_prob[texts]).clip(max=0)
    result.fills[slots, ranks[:, None]] = fills[listed]
