"""The two ways to combine log weights: add their probabilities, or keep the best."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Semiring(NamedTuple):
    """An addition over log weights, in two shapes. Multiplication is `+` and zero is `-inf`."""

    plus: Callable[[Tensor, Tensor], Tensor]
    total: Callable[[Tensor], Tensor]
    """Over the last dimension."""


def finite_or_zero(values: Tensor) -> Tensor:
    """A shift that is safe to subtract: `-inf - -inf` would be NaN."""
    return values.nan_to_num(neginf=0.0)


def collect_sums(values: Tensor, bins: Tensor, size: int) -> Tensor:
    """Add up `[n, m]` log weights into `[n, size]`, by `bins` of the same shape."""
    peaks = values.new_full((len(values), size), -torch.inf).scatter_reduce_(1, bins, values, "amax")
    shift = finite_or_zero(peaks)
    scaled = (values - shift.gather(1, bins)).exp_()
    return torch.zeros_like(shift).scatter_add_(1, bins, scaled).log_().add_(shift)


SUM = Semiring(torch.logaddexp, lambda values: values.logsumexp(-1))
BEST = Semiring(torch.maximum, lambda values: values.amax(-1))
