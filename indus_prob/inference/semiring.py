"""The semirings over which the dynamic programs are written (Goodman 1999, "Semiring parsing").

semiring   a ⊕ b            a ⊗ b   zero   computes
REAL       a + b            a · b   0      total probability
LOG        log(e^a + e^b)   a + b   -inf   total log probability
MAX        max(a, b)        a + b   -inf   the log probability of the best path (Viterbi)
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints, offsets_of


def finite_or_zero(values: Tensor) -> Tensor:
    """Replace `-inf` by 0, to give a shift that is safe to subtract: `-inf - -inf` would be NaN."""
    return values.nan_to_num(neginf=0.0)


def scatter_logsumexp(values: Tensor, bins: Tensor, size: int) -> Tensor:
    """Add up `[n, m]` log weights into `[n, size]`, by `bins` of the same shape."""
    peaks = values.new_full((len(values), size), -torch.inf).scatter_reduce_(1, bins, values, "amax")
    shift = finite_or_zero(peaks)
    scaled = (values - shift.gather(1, bins)).exp_()
    return torch.zeros_like(shift).scatter_add_(1, bins, scaled).log_().add_(shift)


class IncidenceMatrix(nn.Module):
    """A sparse matrix of `height` rows, with the semiring's one at each `(rows[i], columns[i])` and zero elsewhere.

    Each method multiplies it, in one semiring, by dense values `[columns, n]`, and returns `[height, n]`.
    """

    rows: Tensor
    columns: Tensor
    row_offsets: Tensor
    is_empty: Tensor

    def __init__(self, rows: Ints, columns: Ints, height: int) -> None:
        super().__init__()
        by_row = np.argsort(rows, kind="stable")
        row_sizes = np.bincount(rows, minlength=height)
        indices = {"rows": rows[by_row], "columns": columns[by_row], "row_offsets": offsets_of(row_sizes)[:-1]}
        for name, array in indices.items():
            self.register_buffer(name, torch.from_numpy(array).long(), persistent=False)
        self.register_buffer("is_empty", torch.from_numpy(row_sizes == 0), persistent=False)

    def sum(self, values: Tensor) -> Tensor:
        """Add up the values in each row's columns."""
        return nn.functional.embedding_bag(self.columns, values, self.row_offsets, mode="sum")

    def max(self, values: Tensor) -> Tensor:
        """Take the greatest value in each row's columns, or `-inf` for an empty row."""
        maxima = nn.functional.embedding_bag(self.columns, values, self.row_offsets, mode="max")
        return maxima.masked_fill_(self.is_empty[:, None], -torch.inf)

    def logsumexp(self, values: Tensor) -> Tensor:
        """Add up log values, shifting each row by its maximum so that none underflows."""
        shift = finite_or_zero(self.max(values))
        scaled = values.index_select(0, self.columns).sub_(shift.index_select(0, self.rows)).exp_()
        return _log(torch.zeros_like(shift).index_add_(0, self.rows, scaled)).add_(shift)


class Semiring(NamedTuple):
    """A semiring's operations on tensors, and the way from log weights to its elements and back."""

    plus: Callable[[Tensor, Tensor], Tensor]
    times_: Callable[[Tensor, Tensor], Tensor]
    """The product, which overwrites its first argument."""
    matmul: Callable[[IncidenceMatrix, Tensor], Tensor]
    zero: float
    from_log: Callable[[Tensor], Tensor]
    to_log: Callable[[Tensor], Tensor]


def _log(values: Tensor) -> Tensor:
    """Take logarithms, but not of zeros, at which the CPU's logarithm is many times slower."""
    is_zero = values == 0
    return values.masked_fill(is_zero, 1.0).log_().masked_fill_(is_zero, -torch.inf)


def _unchanged(values: Tensor) -> Tensor:
    return values


MAX = Semiring(torch.maximum, Tensor.add_, IncidenceMatrix.max, -torch.inf, _unchanged, _unchanged)
LOG = Semiring(torch.logaddexp, Tensor.add_, IncidenceMatrix.logsumexp, -torch.inf, _unchanged, _unchanged)
REAL = Semiring(torch.add, Tensor.mul_, IncidenceMatrix.sum, 0.0, torch.exp, _log)
"""This gives the results of `LOG` several times as fast, but only for weights that cannot underflow."""
