"""The two ways to hold a grammar's rules, factored and dense. The algorithms see only what `Rules` declares.

Each tensor's first dimension is the component. A span is a vector that holds the inside weights of a stretch of text.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad


def _closure(steps: Tensor) -> Tensor:
    """Return the weight of any number of steps, `(I - steps)⁻¹`."""
    identity = torch.eye(steps.shape[-1], dtype=steps.dtype, device=steps.device)
    return torch.linalg.inv_ex(identity - steps).inverse.clamp(min=0)


class Rules(ABC):
    """What the inside algorithm and the prefix probabilities need of a grammar."""

    root: Tensor
    """`[components, 1, symbols]`: the probability that each symbol is a whole text."""
    emit: Tensor
    """`[components, symbols, signs]`: the probability of each rule `A -> sign`."""

    @property
    @abstractmethod
    def leaves(self) -> Tensor:
        """The span of each sign, `[components, signs, size]`."""

    @property
    @abstractmethod
    def left_corners(self) -> Tensor:
        """`[components, symbols, symbols]`: how often the second symbol stands at the left edge of the first."""

    @abstractmethod
    def join_cells(self, rigid: bool) -> int:
        """Return how many numbers `join`, or `join_rigid`, holds for each span."""

    @abstractmethod
    def as_left(self, spans: Tensor) -> Tensor:
        """Return what `join` needs of spans that are left children."""

    @abstractmethod
    def as_right(self, spans: Tensor) -> Tensor:
        """Return what `join` needs of spans that are right children."""

    @abstractmethod
    def as_root(self, spans: Tensor) -> Tensor:
        """Return the weight of each of `[components, n, size]` as a whole text."""

    @abstractmethod
    def join(self, lefts: Tensor, rights: Tensor) -> Tensor:
        """Return the spans over children `[components, n, splits, ...]`, summed over the splits."""

    def join_rigid(self, lefts: Tensor, rights: Tensor) -> Tensor:
        """Return what `join` does, for texts in which no slot can be empty."""
        return self.join(lefts, rights)

    @abstractmethod
    def expected_right(self, parents: Tensor, lefts: Tensor) -> Tensor:
        """Return each symbol's weight as the right child, given parents `[components, n, splits, symbols]`."""

    @abstractmethod
    def factored(self) -> "FactoredRules":
        """Return the same grammar with factored rules."""


@dataclass(frozen=True, eq=False)
class FactoredRules(Rules):
    """A symbol emits a sign, becomes another symbol, or picks a factor, which draws two children independently.

        P(A -> B C) = Σ over factors f of branch[A, f] · left[f, B] · right[f, C]

    This is a CP decomposition of the rules. Any one binary rule is a factor whose children are certain, so it suits a
    written grammar, which has few. A span holds its weight as each factor's left child, as each factor's right child,
    and as the root.
    """

    root: Tensor
    emit: Tensor
    unary: Tensor
    """`[components, symbols, symbols]`."""
    branch: Tensor
    """`[components, symbols, factors]`."""
    left: Tensor
    """`[components, factors, symbols]`."""
    right: Tensor
    """`[components, factors, symbols]`."""

    @property
    def _factors(self) -> int:
        return self.left.shape[1]

    @cached_property
    def _roles(self) -> Tensor:
        """`[components, size, symbols]`: what each symbol adds to a span, through any chain of unary rules."""
        return torch.cat([self.left, self.right, self.root], 1) @ _closure(self.unary)

    @cached_property
    def _factor_spans(self) -> Tensor:
        return (self._roles @ self.branch).mT

    @cached_property
    def leaves(self) -> Tensor:
        return (self._roles @ self.emit).mT

    @cached_property
    def left_corners(self) -> Tensor:
        return _closure(self.unary + self.branch @ self.left)

    def join_cells(self, rigid: bool) -> int:
        return self._factors

    def as_left(self, spans: Tensor) -> Tensor:
        return spans[..., : self._factors]

    def as_right(self, spans: Tensor) -> Tensor:
        return spans[..., self._factors : -1]

    def as_root(self, spans: Tensor) -> Tensor:
        return spans[..., -1]

    def join(self, lefts: Tensor, rights: Tensor) -> Tensor:
        return (lefts * rights).sum(2) @ self._factor_spans

    def expected_right(self, parents: Tensor, lefts: Tensor) -> Tensor:
        factors = (parents.flatten(1, 2) @ self.branch).view(lefts.shape)
        return (factors * lefts).sum(2) @ self.right

    def factored(self) -> "FactoredRules":
        return self


class _RuleBlocks(NamedTuple):
    """Dense rules by which children are preterminals.

    The first three are `[components, preterminals, nonterminals · the other child]`.
    """

    both: Tensor
    left_only: Tensor
    right_only: Tensor
    neither: Tensor
    """`[components, nonterminals², nonterminals]`."""


@dataclass(frozen=True, eq=False)
class DenseRules(Rules):
    """A table of every rule `A -> B C`. The symbols are nonterminals, which branch, and then preterminals, which emit.

    A span holds its weight as each symbol.
    """

    root: Tensor
    pairs: Tensor
    """`[components, nonterminals, symbols, symbols]`: the probability of each pair of children."""
    emissions: Tensor
    """`[components, preterminals, signs]`."""

    @property
    def nonterminals(self) -> int:
        return self.pairs.shape[1]

    @property
    def preterminals(self) -> int:
        return self.emissions.shape[1]

    @cached_property
    def emit(self) -> Tensor:  # type: ignore[override]
        return pad(self.emissions, (0, 0, self.nonterminals, 0))

    @cached_property
    def leaves(self) -> Tensor:
        return self.emit.mT

    @cached_property
    def left_corners(self) -> Tensor:
        return _closure(pad(self.pairs.sum(3), (0, 0, 0, self.preterminals)))

    def join_cells(self, rigid: bool) -> int:
        symbols = self.pairs.shape[2]
        return symbols * (self.nonterminals if rigid else symbols)

    def as_left(self, spans: Tensor) -> Tensor:
        return spans

    def as_right(self, spans: Tensor) -> Tensor:
        return spans

    def as_root(self, spans: Tensor) -> Tensor:
        return (spans * self.root).sum(2)

    def join(self, lefts: Tensor, rights: Tensor) -> Tensor:
        children = (lefts.mT @ rights).flatten(2)
        return pad(children @ self.pairs.flatten(2).mT, (0, self.preterminals))

    def join_rigid(self, lefts: Tensor, rights: Tensor) -> Tensor:
        """Only a span of one slot can be a preterminal here, so most blocks of the table have nothing to multiply."""
        nonterminals = self.nonterminals
        blocks = self._blocks

        def contract(one_sign: Tensor, block: Tensor, sibling: Tensor) -> Tensor:
            return ((one_sign @ block).unflatten(2, (nonterminals, -1)) * sibling[:, :, None]).sum(3)

        first_sign = lefts[:, :, 0, nonterminals:]
        last_sign = rights[:, :, -1, nonterminals:]
        if lefts.shape[2] == 1:
            return pad(contract(first_sign, blocks.both, last_sign), (0, self.preterminals))
        lefts, rights = lefts[..., :nonterminals], rights[..., :nonterminals]
        spans = contract(first_sign, blocks.left_only, rights[:, :, 0])
        spans = spans + contract(last_sign, blocks.right_only, lefts[:, :, -1])
        spans = spans + (lefts.mT @ rights).flatten(2) @ blocks.neither
        return pad(spans, (0, self.preterminals))

    @cached_property
    def _blocks(self) -> _RuleBlocks:
        split = self.nonterminals
        by_left = self.pairs.permute(0, 2, 1, 3)
        by_right = self.pairs.permute(0, 3, 1, 2)
        return _RuleBlocks(
            both=by_left[:, split:, :, split:].flatten(2),
            left_only=by_left[:, split:, :, :split].flatten(2),
            right_only=by_right[:, split:, :, :split].flatten(2),
            neither=self.pairs[:, :, :split, :split].flatten(2).mT,
        )

    def expected_right(self, parents: Tensor, lefts: Tensor) -> Tensor:
        parent_and_left = (parents[..., : self.nonterminals].mT @ lefts).flatten(2)
        return parent_and_left @ self.pairs.flatten(1, 2)

    def factored(self) -> FactoredRules:
        """Make a factor of each nonterminal and left child, which draws the right child given both."""
        components, nonterminals, symbols, _ = self.pairs.shape
        identity = torch.eye(symbols, dtype=self.pairs.dtype, device=self.pairs.device)
        left_probs = self.pairs.sum(3, keepdim=True)
        return FactoredRules(
            root=self.root,
            emit=self.emit,
            unary=identity.new_zeros(components, symbols, symbols),
            branch=identity[:, :nonterminals].repeat_interleave(symbols, 1) * left_probs.flatten(1)[:, None],
            left=identity.repeat(components, nonterminals, 1),
            right=torch.where(left_probs > 0, self.pairs / left_probs, 1 / symbols).flatten(1, 2),
        )
