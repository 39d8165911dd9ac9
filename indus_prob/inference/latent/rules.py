"""The two ways to hold a grammar's rules. The algorithms see only the methods that both have.

Each tensor's first dimension is the member. A span is a vector that holds the inside weights of a stretch of text.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad


def _closure(steps: Tensor) -> Tensor:
    """The weight of any number of steps."""
    identity = torch.eye(steps.shape[-1], dtype=steps.dtype, device=steps.device)
    return torch.linalg.inv_ex(identity - steps).inverse.clamp(min=0)


@dataclass(frozen=True)
class Forks:
    """A symbol emits a sign, becomes another symbol, or takes a fork, which draws its two children independently.

    Any binary rule is a fork whose children are certain, so this suits a written grammar, which has few rules. A span
    holds its weight as each fork's left child, as each fork's right child, and as the root.
    """

    root: Tensor
    """`[members, 1, symbols]`."""
    emit: Tensor
    """`[members, symbols, signs]`."""
    unary: Tensor
    """`[members, symbols, symbols]`."""
    branch: Tensor
    """`[members, symbols, forks]`."""
    left: Tensor
    """`[members, forks, symbols]`, as is `right`."""
    right: Tensor

    @cached_property
    def _roles(self) -> Tensor:
        return torch.cat([self.left, self.right, self.root], 1) @ _closure(self.unary)

    @cached_property
    def _parents(self) -> Tensor:
        return (self._roles @ self.branch).mT

    @cached_property
    def leaves(self) -> Tensor:
        """The span of each sign, `[members, signs, size]`."""
        return (self._roles @ self.emit).mT

    @cached_property
    def left_corners(self) -> Tensor:
        """`[members, symbols, symbols]`: how often the second stands at the left edge of the first."""
        return _closure(self.unary + self.branch @ self.left)

    @property
    def join_cells(self) -> int:
        """How many numbers `join` holds for each span."""
        return self.left.shape[1]

    @property
    def rigid_join_cells(self) -> int:
        """And `join_rigid`."""
        return self.join_cells

    def as_left(self, spans: Tensor) -> Tensor:
        """What `join` needs of a left child."""
        return spans[..., : self.left.shape[1]]

    def as_right(self, spans: Tensor) -> Tensor:
        """And of a right child."""
        return spans[..., self.left.shape[1] : -1]

    def as_root(self, spans: Tensor) -> Tensor:
        """From `[members, n, size]`, the weight of each as a whole text."""
        return spans[..., -1]

    def join(self, lefts: Tensor, rights: Tensor) -> Tensor:
        """The spans over children `[members, n, splits, ...]`, summed over the splits."""
        return (lefts * rights).sum(2) @ self._parents

    def join_rigid(self, lefts: Tensor, rights: Tensor) -> Tensor:
        """The same, where no slot can be empty."""
        return self.join(lefts, rights)

    def awaited(self, parents: Tensor, lefts: Tensor) -> Tensor:
        """The weight of each symbol as the right child, from parents `[members, n, splits, symbols]` and left ones."""
        begun = (parents.flatten(1, 2) @ self.branch).view(lefts.shape)
        return (begun * lefts).sum(2) @ self.right

    def as_forks(self) -> "Forks":
        """Itself."""
        return self


@dataclass(frozen=True)
class WholeRules:
    """A table of every rule `A -> B C`. The symbols are phrases, which branch, and then classes, which emit.

    A span holds its weight as each symbol. The methods are those of `Forks`.
    """

    root: Tensor
    """`[members, 1, symbols]`."""
    pairs: Tensor
    """`[members, phrases, symbols, symbols]`."""
    emissions: Tensor
    """`[members, classes, signs]`."""

    @property
    def _classes(self) -> int:
        return self.emissions.shape[1]

    @cached_property
    def emit(self) -> Tensor:
        return pad(self.emissions, (0, 0, self.pairs.shape[1], 0))

    @cached_property
    def leaves(self) -> Tensor:
        return self.emit.mT

    @cached_property
    def left_corners(self) -> Tensor:
        return _closure(pad(self.pairs.sum(3), (0, 0, 0, self._classes)))

    @property
    def join_cells(self) -> int:
        return self.pairs.shape[2] ** 2

    @property
    def rigid_join_cells(self) -> int:
        return self.pairs.shape[1] * self.pairs.shape[2]

    def as_left(self, spans: Tensor) -> Tensor:
        return spans

    def as_right(self, spans: Tensor) -> Tensor:
        return spans

    def as_root(self, spans: Tensor) -> Tensor:
        return (spans * self.root).sum(2)

    def join(self, lefts: Tensor, rights: Tensor) -> Tensor:
        children = (lefts.mT @ rights).flatten(2)
        return pad(children @ self.pairs.flatten(2).mT, (0, self._classes))

    def join_rigid(self, lefts: Tensor, rights: Tensor) -> Tensor:
        """Only a single sign is then a class, so most blocks of the table have nothing to multiply."""
        phrases, (both_classes, class_first, class_last, both_phrases) = self.pairs.shape[1], self._blocks

        def through(single: Tensor, block: Tensor, other: Tensor) -> Tensor:
            return ((single @ block).unflatten(2, (phrases, -1)) * other[:, :, None]).sum(3)

        first, last = lefts[:, :, 0, phrases:], rights[:, :, -1, phrases:]
        if lefts.shape[2] == 1:
            return pad(through(first, both_classes, last), (0, self._classes))
        lefts, rights = lefts[..., :phrases], rights[..., :phrases]
        spans = through(first, class_first, rights[:, :, 0]) + through(last, class_last, lefts[:, :, -1])
        return pad(spans + (lefts.mT @ rights).flatten(2) @ both_phrases, (0, self._classes))

    @cached_property
    def _blocks(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Three `[members, classes, phrases · the other child]`, and `[members, phrases², phrases]`."""
        split, by_left, by_right = self.pairs.shape[1], self.pairs.permute(0, 2, 1, 3), self.pairs.permute(0, 3, 1, 2)
        return (
            by_left[:, split:, :, split:].flatten(2),
            by_left[:, split:, :, :split].flatten(2),
            by_right[:, split:, :, :split].flatten(2),
            self.pairs[:, :, :split, :split].flatten(2).mT,
        )

    def awaited(self, parents: Tensor, lefts: Tensor) -> Tensor:
        children = (parents[..., : self.pairs.shape[1]].mT @ lefts).flatten(2)
        return children @ self.pairs.flatten(1, 2)

    def as_forks(self) -> Forks:
        """A fork for each phrase and left child, which draws the right child given both."""
        members, phrases, symbols, _ = self.pairs.shape
        eye = torch.eye(symbols, dtype=self.pairs.dtype, device=self.pairs.device)
        begun = self.pairs.sum(3, keepdim=True)
        return Forks(
            root=self.root,
            emit=self.emit,
            unary=eye.new_zeros(members, symbols, symbols),
            branch=eye[:, :phrases].repeat_interleave(symbols, 1) * begun.flatten(1)[:, None],
            left=eye.repeat(members, phrases, 1),
            right=torch.where(begun > 0, self.pairs / begun, 1 / symbols).flatten(1, 2),
        )


Rules = Forks | WholeRules
