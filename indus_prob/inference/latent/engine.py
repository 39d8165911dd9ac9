"""What chains, HMMs and grammars share: exact likelihoods and marginals for a mixture of components.

A text's probability is linear in the weights of each lost slot. So a gap needs no enumeration, and the posterior of
a sign in a slot is its weight times the gradient of the log likelihood.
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
"""The least scale that a pass divides by."""
FLOAT_BYTES = 4


class Engine(ABC):
    """The dynamic programs of several models of one size, its components, with their parameters bound.

    An engine caches tensors that it derives from the parameters, with their autograd graph. Make one for each use.
    """

    def __init__(self, like: Tensor, signs: int) -> None:
        """Take the number of components, the precision and the device from the parameter `like`."""
        self.components = len(like)
        self.signs = signs
        self.dtype = like.dtype
        self.device = like.device

    @property
    def plan_key(self) -> Hashable:
        """Engines with equal keys can share a plan."""
        return type(self), self.device

    @abstractmethod
    def plan(self, slots: Slots) -> Any:
        """Do all the work that does not depend on the parameters, and return it as indices on the device."""

    @abstractmethod
    def log_probs(self, plan: Any, slot_weights: Tensor) -> Tensor:
        """Return the log likelihoods, `[components, texts]`. Gradients reach the parameters and `slot_weights`."""

    @abstractmethod
    def cells(self, written: Ints, lost: Ints) -> Ints:
        """Estimate how many numbers one component needs for texts with so many written and lost slots."""

    @abstractmethod
    def draw(self, components: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        """Sample one text from each of these components, cut off after `longest` signs."""

    @abstractmethod
    def start(self, weights: Tensor) -> Any:
        """Return the state before a text's first sign, for the mixture with these weights. See `Model.start`."""

    @abstractmethod
    def advance(self, state: Any, signs: Tensor) -> Any:
        """Return each row's state after its sign."""

    @abstractmethod
    def predict(self, state: Any) -> Tensor:
        """Return the log probability of each sign coming next, and then of the end, `[rows, signs + 1]`."""

    def weigh(self, state: Any, rows: Tensor, symbols: Tensor) -> Tensor:
        """Return the cells `[rows, symbols]` of `predict`."""
        return self.predict(state)[rows, symbols]

    def ending_masses(self) -> Floats:
        """Return the probability that each component gives to finite texts."""
        return np.ones(self.components)

    def pick_components(self, weights: Tensor, count: int, rng: np.random.Generator) -> Ints:
        """Sample the component of each of `count` texts of the mixture, given that the texts end."""
        masses = to_host(weights).astype(np.float64) * self.ending_masses()
        return rng.choice(self.components, count, p=masses / masses.sum())

    def slot_weights(self, slots: Slots) -> Tensor:
        """Return `slots.weights` on the engine's device and in its precision."""
        return torch.as_tensor(slots.weights, dtype=self.dtype, device=self.device)

    def score(self, lattice: Lattice) -> Tensor:
        """Return `log_probs` for texts that are scored only once, so that their plan is not worth keeping."""
        slots = Slots.of(lattice)
        return self.log_probs(self.plan(slots), self.slot_weights(slots))

    def costs(self, lattice: Lattice) -> Ints:
        """Return the running total of the bytes that the texts need, from 0, as `in_runs` takes it."""
        lost = np.diff(lattice.text_slots)
        written = lattice.lengths - np.diff(lattice.gap_offsets)
        cells = self.components * self.cells(written, lost) + 4 * lost * self.signs
        return offsets_of(FLOAT_BYTES * cells)


def safe_log(values: Tensor) -> Tensor:
    """Take a logarithm whose gradient at 0 is 0, so that an impossible text spoils no other."""
    return torch.where(values <= 0, 1.0, values).log().masked_fill(values <= 0, -torch.inf)


def log_mixture(log_probs: Tensor, weights: Tensor) -> Tensor:
    """Return each text's log likelihood under a mixture, from `[components, texts]` and `[components]`."""
    shift = log_probs.detach().amax(0).nan_to_num(neginf=0.0)
    return safe_log(weights @ (log_probs - shift).exp()) + shift


def component_log_probs(engine: Engine, lattice: Lattice, budget: int) -> Floats:
    """Return each text's log likelihood under each component, `[components, texts]`, within a memory budget."""

    def score_chunk(texts: slice) -> Floats:
        with torch.no_grad():
            return to_host(engine.score(lattice.part(texts.start, texts.stop)))

    chunks = in_runs(engine.costs(lattice), budget, score_chunk)
    return np.concatenate([np.zeros((engine.components, 0)), *chunks], 1)


def slot_posteriors(engine: Engine, weights: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """Return a mixture's log likelihoods, and the posterior of each sign in each lost slot, `[slots, signs]`."""
    slots = Slots.of(lattice, shared=False)
    with torch.inference_mode(False), torch.enable_grad():
        slot_weights = engine.slot_weights(slots).requires_grad_()
        log_probs = log_mixture(engine.log_probs(engine.plan(slots), slot_weights), weights)
        if not log_probs.requires_grad:
            return log_probs, torch.zeros_like(slot_weights)
        (gradient,) = torch.autograd.grad(log_probs.sum(), slot_weights, materialize_grads=True)
    return log_probs.detach(), gradient * slot_weights.detach()
