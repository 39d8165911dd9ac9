"""Picking from scores: the best few, or one at random."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, partition
from indus_prob.inference.semiring import finite_or_zero


def best(scores: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the `count` highest scores of each row, padded with `-inf`, and their columns.

    Ties go by column, as in a stable sort, so the result is the same on every device and for any larger `count`.
    """
    if count == 1:
        return scores.max(1, keepdim=True)  # which takes the first of a tie
    values, columns = scores.topk(min(count, scores.shape[1]))
    # `topk` takes any of the columns that tie with its last value, so the first such columns replace them.
    last_value = values[:, -1:]
    is_tied = values == last_value
    ties_so_far = (scores == last_value).cumsum(1, dtype=torch.int32)
    first_tied_columns = torch.searchsorted(ties_so_far, is_tied.cumsum(1, dtype=torch.int32))
    columns = torch.where(is_tied, first_tied_columns, columns).sort().values

    values, order = scores.gather(1, columns).sort(descending=True, stable=True)
    padding = (0, count - values.shape[1])
    pad = torch.nn.functional.pad
    return pad(values, padding, value=-torch.inf), pad(columns.gather(1, order), padding)


def draw(scores: Tensor, uniform: Tensor) -> Tensor:
    """Draw a column from each row of log weights, given a number in `[0, 1)` for each row."""
    weights = (scores - finite_or_zero(scores.amax(-1, keepdim=True))).exp_()
    return inverse_cdf(weights.cumsum(-1), uniform[..., None]).squeeze(-1)


def inverse_cdf(cumulative: Tensor, uniform: Tensor) -> Tensor:
    """Turn numbers in `[0, 1)`, `[..., draws]`, into columns drawn by unnormalised cumulative weights."""
    # A threshold is above 0 and at most the total, so it never falls on a column of no weight.
    thresholds = (1 - uniform).clamp_(min=1e-9) * cumulative[..., -1:]
    return torch.searchsorted(cumulative, thresholds)


def best_combinations(scores: Floats, owners: Ints, count: int) -> tuple[Floats, Ints]:
    """Find the `top` best ways to take one column from each of an owner's rows, by the sum of their scores.

    This is a k-best Viterbi pass along each owner's rows, for all owners at once.

    Args:
        scores: `[rows, top]`, each row in falling order.
        owners: `[rows]`, in rising order.
        count: The number of owners. One with no rows has one combination, of score 0.

    Returns:
        The sums, `[count, top]`, and the column that each takes from each row, `[rows, top]`.
    """
    top = scores.shape[1]
    totals = np.full((count, top), -np.inf)
    totals[:, :1] = 0
    columns = np.tile(np.arange(top), (len(scores), 1))
    if not len(owners):
        return totals, columns

    places_within_owner = np.arange(len(owners)) - np.searchsorted(owners, owners)
    first_rows, *later_rows = partition(places_within_owner)
    totals[owners[first_rows]] = scores[first_rows]
    total_ranks, row_ranks = _promising_pairs(top)
    back_pointers = []
    for rows in later_rows:
        sums = totals[owners[rows]][:, total_ranks] + scores[rows][:, row_ranks]
        best_pairs = np.argsort(-sums, axis=1, kind="stable")[:, :top]
        totals[owners[rows]] = np.take_along_axis(sums, best_pairs, 1)
        back_pointers.append((rows, best_pairs))

    # Until its turn comes, a row's `columns` hold ranks among the combinations that end with that row.
    for rows, best_pairs in reversed(back_pointers):
        pairs = np.take_along_axis(best_pairs, columns[rows], 1)
        columns[rows] = row_ranks[pairs]
        columns[rows - 1] = total_ranks[pairs]
    return totals, columns


@cache
def _promising_pairs(top: int) -> tuple[Ints, Ints]:
    """List the pairs of ranks in two sorted lists whose sum can be among the `top` best.

    The i-th of one list with the j-th of the other, counting from 1, is beaten by i·j - 1 other pairs.
    """
    pairs = np.array([(i, j) for i in range(top) for j in range(top // (i + 1))], np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]
