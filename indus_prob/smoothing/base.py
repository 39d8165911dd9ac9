"""What a smoothing method is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

SMOOTHING: dict[str, type["Smoothing"]] = {}
"""Every named method that has been imported."""


@dataclass(frozen=True)
class Level:
    """The counts of the n-grams of one order, which a smoothing method discounts.

    They are on the device and in the precision of the method's own tensors, or else doubles on the CPU.

    Attributes:
        order: The n-grams' length, from 1.
        counts: `[n-grams]`. One may be 0, and then whatever the method gives it is ignored.
        contexts: `[n-grams]`: the number of each n-gram's context, which is below `size`.
        size: The number of contexts. Some may have no count.
        symbols: How many symbols can be predicted, the end of a text included.

    Example:
        >>> import torch
        >>> level = Level(2, torch.tensor([3.0, 1.0, 2.0]), torch.tensor([0, 0, 1]), size=2, symbols=5)
        >>> level.tokens.tolist(), level.types.tolist()
        ([4.0, 2.0], [2.0, 1.0])
    """

    order: int
    counts: Tensor
    contexts: Tensor
    size: int
    symbols: int

    def total(self, values: Tensor) -> Tensor:
        """Add up `values` by context, from `[n-grams]` to `[size]`."""
        totals = values.new_zeros((*values.shape[:-1], self.size))
        return totals.scatter_add_(-1, self.contexts.expand_as(values), values)

    @cached_property
    def tokens(self) -> Tensor:
        """`[size]`: how often each context is followed by anything."""
        return self.total(self.counts)

    @cached_property
    def types(self) -> Tensor:
        """`[size]`: how many different symbols follow each context."""
        return self.total(self.counts.sign())

    def counts_of_counts(self, highest: int) -> list[int]:
        """Return a list whose item `r`, up to `highest`, is the number of n-grams seen exactly `r` times."""
        return self.counts.clamp(max=highest + 1).long().bincount(minlength=highest + 2)[:-1].tolist()


class Discounted(NamedTuple):
    """What a smoothing method gives back. An n-gram's own probability is `retained / denominators[context]`.

    Attributes:
        retained: `[n-grams]`: what is left of each count.
        denominators: `[contexts]`.
        note: Anything that the user should know, such as that there were too few counts.
    """

    retained: Tensor
    denominators: Tensor
    note: str | None = None


class Smoothing(nn.Module):
    """A smoothing method: a deterministic module from one order's counts to discounted counts.

    Write `forward`. Backing off, normalising and exact inference follow. With `name=`, the method becomes a choice of
    `smoothing` for the family `ngram`.

    Example:
        >>> import indus_prob as ip
        >>> class Halving(ip.Smoothing, name="halving"):
        ...     def forward(self, level):
        ...         return ip.Discounted(level.counts / 2, level.tokens)
        >>> model = ip.fit(["a b", "a b"], smoothing="halving")
        >>> round(model.transitions(["a"])[0, model.signs.ids["b"]].item(), 3)
        0.5
    """

    interpolated: ClassVar[bool] = False
    """Whether seen n-grams also get a share of the lower order."""
    continuation: ClassVar[bool] = False
    """Whether lower orders count different predecessors, and not occurrences, as Kneser-Ney's do."""
    reserves_mass: ClassVar[bool] = True
    """Whether a context that leaves nothing for unseen signs is made to leave something, as in SRILM."""
    local: ClassVar[bool] = False
    """Whether a context's result follows from its own counts, by `Level.tokens`, `types` and `total` alone.

    If such a method interpolates and reserves no mass, `Backoff` learns it many times as fast.
    """

    def __init_subclass__(cls, name: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if name is not None:
            SMOOTHING[name] = cls

    def forward(self, level: Level) -> Discounted:
        """Discount `level`, the counts of one order."""
        raise NotImplementedError
