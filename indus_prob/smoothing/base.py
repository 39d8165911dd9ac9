"""What a smoothing method is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

SMOOTHING: dict[str, type["Smoothing"]] = {}
"""Every method that has been imported."""


@dataclass(frozen=True)
class Level:
    """The n-grams of one order."""

    order: int
    counts: Tensor
    """`[n-grams]`. Only a unigram's can be 0."""
    contexts: Tensor
    """`[n-grams]`, each below `size`."""
    size: int
    symbols: int
    """How many symbols can be predicted, the end included."""

    def total(self, values: Tensor) -> Tensor:
        """Add up `[n-grams]` by context."""
        return values.new_zeros(self.size).scatter_add_(0, self.contexts, values)

    @cached_property
    def tokens(self) -> Tensor:
        """How often each context is followed by anything."""
        return self.total(self.counts)

    @cached_property
    def types(self) -> Tensor:
        """How many different symbols follow each context."""
        return self.total(self.counts.sign())

    def counts_of_counts(self, highest: int) -> list[int]:
        """Item `r` is the number of n-grams seen exactly `r` times."""
        return self.counts.clamp(max=highest + 1).long().bincount(minlength=highest + 2)[:-1].tolist()


class Discounted(NamedTuple):
    """An n-gram's own probability is its retained count over its context's denominator."""

    retained: Tensor
    denominators: Tensor
    note: str | None = None


class Smoothing(nn.Module):
    """Subclass as `class Mine(Smoothing, name="mine")`, and write `forward`."""

    interpolated: ClassVar[bool] = False
    """Whether seen n-grams also get a share of the lower order."""
    continuation: ClassVar[bool] = False
    """Whether lower orders count different predecessors, and not occurrences."""
    reserves_mass: ClassVar[bool] = True
    """Whether a context must leave something for unseen signs."""

    def __init_subclass__(cls, name: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if name is not None:
            SMOOTHING[name] = cls

    def forward(self, level: Level) -> Discounted:
        """Discount one order."""
        raise NotImplementedError
