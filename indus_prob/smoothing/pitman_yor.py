"""Pitman-Yor smoothing, whose parameters can be learnt."""

import torch
from torch import Tensor, nn

from indus_prob.errors import InputError
from indus_prob.smoothing.base import Discounted, Level, Smoothing


class PitmanYor(Smoothing):
    """Interpolated Kneser-Ney smoothing with a strength: a Pitman-Yor n-gram with one table for each dish (Teh 2006).

    For a context `h` that `T` different symbols have followed, `N` times in all:

        P(w | h) = (c(h, w) - d) / (N + θ) + (θ + d T) / (N + θ) · P(w | suffix of h)

    Gradients pass to both parameters, so they can be sampled in a Pyro program, or come from a network.

    Args:
        discount: `d`. It is one value, or `[order]` from the unigrams up, or `[order, k]` with a discount for the
            counts 1, 2, ... and `k` or more. A discount lies between 0 and its count.
        strength: `θ`, which is at least 0. It is one value, or `[order]`.

    Example:
        >>> import torch
        >>> level = Level(1, torch.tensor([3.0, 1.0]), torch.tensor([0, 0]), size=1, symbols=3)
        >>> retained, denominators, _ = PitmanYor(discount=0.5, strength=1.0)(level)
        >>> retained.tolist(), denominators.tolist()
        ([2.5, 0.5], [5.0])
    """

    interpolated = continuation = local = True
    reserves_mass = False
    discount: Tensor
    strength: Tensor

    def __init__(self, discount: Tensor | float, strength: Tensor | float = 0.0) -> None:
        super().__init__()
        like = next((value for value in (discount, strength) if isinstance(value, Tensor)), None)
        for name, value, most_axes in (("discount", discount, 2), ("strength", strength, 1)):
            tensor = torch.as_tensor(value, device=None if like is None else like.device)
            if tensor.dim() > most_axes:
                shapes = "one value, [order] or [order, counts]" if most_axes == 2 else "one value or [order]"
                raise InputError(f"`{name}` of PitmanYor must be {shapes}, not of the shape {tuple(tensor.shape)}.")
            if isinstance(tensor, nn.Parameter):
                self.register_parameter(name, tensor)
            else:
                self.register_buffer(name, tensor if tensor.is_floating_point() else tensor.float())

    def forward(self, level: Level) -> Discounted:
        by_count = self._of_order("discount", level.order).reshape(-1)
        columns = level.counts.clamp(1, len(by_count)).long() - 1
        retained = level.counts - by_count.index_select(0, columns)
        return Discounted(retained, level.tokens + self._of_order("strength", level.order))

    def _of_order(self, name: str, order: int) -> Tensor:
        values: Tensor = getattr(self, name)
        if not values.dim():
            return values
        if order > len(values):
            raise InputError(
                f"`{name}` of PitmanYor has values for {len(values)} orders, but the chain has more. Give one for each."
            )
        return values[order - 1]
