"""What chains, HMMs and grammars share: exact totals and marginals for an average of members.

A text's probability is linear in the weights of each lost slot. So a gap needs no enumeration, and the posterior of
a sign in a slot is its weight times the gradient of the log total.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, offsets_of
from indus_prob.inference.devices import in_runs, to_host
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice

TINY = 1e-30


class Engine(ABC):
    """The dynamic programs of several models of one size, its members, with their weights bound."""

    def __init__(self, like: Tensor, signs: int) -> None:
        self.members, self.signs, self.dtype, self.device = len(like), signs, like.dtype, like.device

    @property
    def plan_key(self) -> Hashable:
        """Engines with equal keys can share a plan."""
        return type(self), self.device

    @abstractmethod
    def plan(self, slots: Slots) -> Any:
        """All the work that does not depend on the weights, as indices on the device."""

    @abstractmethod
    def log_probs(self, plan: Any, weights: Tensor) -> Tensor:
        """`[members, texts]`, given `Slots.weights` as a tensor. Gradients pass through."""

    @abstractmethod
    def cells(self, written: Ints, lost: Ints) -> Ints:
        """About how many numbers one member needs for texts with so many slots of each kind."""

    @abstractmethod
    def draw(self, members: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        """One text from each of these members, cut off after `longest` signs."""

    @abstractmethod
    def start(self, shares: Tensor) -> Any:
        """As `Model.start`, for a text that comes from one member, picked by `shares`."""

    @abstractmethod
    def advance(self, state: Any, signs: Tensor) -> Any:
        """As `Model.advance`."""

    @abstractmethod
    def predict(self, state: Any) -> Tensor:
        """As `Model.predict`."""

    def weigh(self, state: Any, rows: Tensor, symbols: Tensor) -> Tensor:
        """As `Model.weigh`."""
        return self.predict(state)[rows, symbols]

    def pick_members(self, shares: Tensor, count: int, rng: np.random.Generator) -> Ints:
        """Those that texts of the average come from."""
        weights = to_host(shares).astype(np.float64) * self.ending_masses()
        return rng.choice(self.members, count, p=weights / weights.sum())

    def ending_masses(self) -> Floats:
        """The probability that each member gives to texts at all."""
        return np.ones(self.members)

    def weights_of(self, slots: Slots) -> Tensor:
        """What `log_probs` takes."""
        return torch.as_tensor(slots.weights, dtype=self.dtype, device=self.device)

    def score(self, lattice: Lattice) -> Tensor:
        """`log_probs` with a plan that is used once."""
        slots = Slots.of(lattice)
        return self.log_probs(self.plan(slots), self.weights_of(slots))

    def costs(self, lattice: Lattice) -> Ints:
        """The bytes that the texts before each one need, and then those that all need."""
        lost = np.diff(lattice.text_slots)
        written = lattice.lengths - np.diff(lattice.gap_offsets)
        return offsets_of(4 * (self.members * self.cells(written, lost) + 4 * lost * self.signs))


def safe_log(values: Tensor) -> Tensor:
    """A logarithm whose gradient at 0 is 0, so that an impossible text spoils no other."""
    return torch.where(values <= 0, 1.0, values).log().masked_fill(values <= 0, -torch.inf)


def averaged(log_probs: Tensor, shares: Tensor) -> Tensor:
    """The log of the members' weighted mean probability, from `[members, texts]` and `[members]`."""
    shift = log_probs.detach().amax(0).nan_to_num(neginf=0.0)
    return safe_log(shares @ (log_probs - shift).exp()) + shift


def member_totals(engine: Engine, lattice: Lattice, budget: int) -> Floats:
    """Each text's log total under each member, `[members, texts]`, within a memory budget."""

    def work(texts: slice) -> Floats:
        with torch.no_grad():
            return to_host(engine.score(lattice.part(texts.start, texts.stop)))

    return np.concatenate([np.zeros((engine.members, 0)), *in_runs(engine.costs(lattice), budget, work)], 1)


def totals_and_marginals(engine: Engine, shares: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """Under the average: each text's log total, and each sign's posterior in each lost slot, `[slots, signs]`."""
    slots = Slots.of(lattice, shared=False)
    with torch.inference_mode(False), torch.enable_grad():
        weights = engine.weights_of(slots).requires_grad_()
        totals = averaged(engine.log_probs(engine.plan(slots), weights), shares)
        if not totals.requires_grad:
            return totals, torch.zeros_like(weights)
        (gradient,) = torch.autograd.grad(totals.sum(), weights, materialize_grads=True)
    return totals.detach(), gradient * weights.detach()
