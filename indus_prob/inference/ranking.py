"""Picking from scores: the best few, or one at random."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, partition
from indus_prob.inference.semiring import finite_or_zero


def best(scores: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The `count` highest scores of each row and their columns, padded with `-inf`. Ties go by column.

    `topk` takes any of the columns that tie at the cut, so those are found again: the first, the second, and so on.
    """
    values, columns = scores.topk(min(count, scores.shape[1]))
    cut = values[:, -1:]
    ties_so_far, at_cut = (scores == cut).cumsum(1, dtype=torch.int32), values == cut
    columns = torch.where(at_cut, torch.searchsorted(ties_so_far, at_cut.cumsum(1, dtype=torch.int32)), columns)
    columns = columns.sort().values
    values, order = scores.gather(1, columns).sort(descending=True, stable=True)
    missing = (0, count - values.shape[1])
    pad = torch.nn.functional.pad
    return pad(values, missing, value=-torch.inf), pad(columns.gather(1, order), missing)


def draw(scores: Tensor, uniform: Tensor) -> Tensor:
    """A column of each row of log weights, by inverting its distribution at `uniform`, in `[0, 1)`."""
    cumulative = (scores - finite_or_zero(scores.amax(-1, keepdim=True))).exp_().cumsum(-1)
    return invert(cumulative, uniform[..., None]).squeeze(-1)


def invert(cumulative: Tensor, uniform: Tensor) -> Tensor:
    """The columns at which each row of cumulative weights passes these shares of its total."""
    # The mark is above 0 and at most the total, so it never falls on a column of no weight.
    return torch.searchsorted(cumulative, (1 - uniform).clamp_(min=1e-9) * cumulative[..., -1:])


def best_combinations(scores: Floats, owners: Ints, count: int) -> tuple[Floats, Ints]:
    """The best ways to take one column from each of an owner's rows.

    Args:
        scores: `[rows, top]`, each row in falling order.
        owners: `[rows]`, in rising order and below `count`.

    Returns:
        The totals, `[count, top]`, and the column that each takes from each row, `[rows, top]`.
    """
    top = scores.shape[1]
    totals = np.full((count, top), -np.inf)
    totals[:, :1] = 0
    picks = np.tile(np.arange(top), (len(scores), 1))
    firsts, *later = partition(np.arange(len(owners)) - np.searchsorted(owners, owners)) or [owners]
    totals[owners[firsts]] = scores[firsts]
    earlier, added = _promising_pairs(top)
    trail = []
    for rows in later:
        sums = totals[owners[rows]][:, earlier] + scores[rows][:, added]
        kept = np.argsort(-sums, axis=1, kind="stable")[:, :top]
        totals[owners[rows]] = np.take_along_axis(sums, kept, 1)
        trail.append((rows, kept))
    for rows, kept in reversed(trail):
        pairs = np.take_along_axis(kept, picks[rows], 1)
        picks[rows], picks[rows - 1] = added[pairs], earlier[pairs]
    return totals, picks


@cache
def _promising_pairs(top: int) -> tuple[Ints, Ints]:
    """The i-th of one sorted list with the j-th of another is beaten by i·j - 1 other pairs."""
    pairs = np.array([(i, j) for i in range(top) for j in range(top // (i + 1))], np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]
