"""The arithmetic of a circuit's step. Values are `[cells, rows]`, so that a cell of every row is one vector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints, offsets_of
from indus_prob.inference.devices import to_device
from indus_prob.inference.semiring import finite_or_zero


class Bags(nn.Module):
    """Which cells go into each of `count` results."""

    cells: Tensor
    owners: Tensor
    firsts: Tensor
    empty: Tensor

    def __init__(self, cells: Ints, owners: Ints, count: int, device: torch.device) -> None:
        super().__init__()
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count)
        plan = {"cells": cells[order], "owners": owners[order], "firsts": offsets_of(sizes)[:-1], "empty": sizes == 0}
        for name, array in plan.items():
            self.register_buffer(name, to_device(array, device), persistent=False)

    def sums(self, values: Tensor) -> Tensor:
        """Of plain numbers."""
        return nn.functional.embedding_bag(self.cells, values, self.firsts, mode="sum")

    def maxima(self, values: Tensor) -> Tensor:
        """Minus infinity for an empty bag."""
        found = nn.functional.embedding_bag(self.cells, values, self.firsts, mode="max")
        return found.masked_fill_(self.empty[:, None], -torch.inf)

    def log_sums(self, values: Tensor) -> Tensor:
        """Each on a scale of its own."""
        shift = finite_or_zero(self.maxima(values))
        scaled = values.index_select(0, self.cells).sub_(shift.index_select(0, self.owners)).exp_()
        return _log(torch.zeros_like(shift).index_add_(0, self.owners, scaled)).add_(shift)


def _log(values: Tensor) -> Tensor:
    """The CPU's logarithm is many times slower at zero."""
    zero = values == 0
    return values.masked_fill(zero, 1.0).log_().masked_fill_(zero, -torch.inf)


class Algebra(NamedTuple):
    """Weights come in and go out as logarithms. `lift` and `lower` change them to and from the form that is used."""

    plus: Callable[[Tensor, Tensor], Tensor]
    times: Callable[[Tensor, Tensor], Tensor]
    """In the place of its first argument."""
    collect: Callable[[Bags, Tensor], Tensor]
    zero: float
    lift: Callable[[Tensor], Tensor] = lambda values: values
    lower: Callable[[Tensor], Tensor] = lambda values: values


MAXIMA = Algebra(torch.maximum, Tensor.add_, Bags.maxima, -torch.inf)
LOG_SUMS = Algebra(torch.logaddexp, Tensor.add_, Bags.log_sums, -torch.inf)
SUMS = Algebra(torch.add, Tensor.mul_, Bags.sums, 0.0, torch.exp, _log)
"""Several times as fast as `LOG_SUMS`, but only for weights that cannot underflow."""
