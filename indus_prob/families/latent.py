"""Learning a mixture of random restarts by expectation maximisation (EM)."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, batches
from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions.parameters import Parameters
from indus_prob.distributions.store import TextStore
from indus_prob.encoding import encode
from indus_prob.families.averaged import Averaged
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.models.training import hold_out
from indus_prob.progress import track

P = TypeVar("P", bound=Parameters)
EStep = Callable[[Any], Any]
"""Gives the expected counts under some parameters."""
MStep = Callable[[Any], None]
"""Adopts the parameters that follow from expected counts. The counts have the type and the shapes of the parameters."""

_HELD_OUT_SHARE = 0.15
_UNSEEN_COUNT = 0.3
"""Keeps a sign that was never seen possible."""
_LEAST_BACKOFF_COUNT = 0.01
"""Gives a distribution to a row that has no counts."""


class Latent(Averaged):
    """The steps that the families trained by EM share. Their options have a `seed` and `damaged_iterations`."""

    def held_out_perplexity(self, whole: Corpus, learn: Callable[[Corpus], object]) -> float:
        """Learn from most of the training texts, and return the perplexity of the others."""
        training, held_out = hold_out(whole, _HELD_OUT_SHARE, self.options.seed)
        learn(training)
        return perplexity(self.log_prob(held_out).sum().item(), held_out)

    def choose_size(self, sizes: Sequence[int], unit: str, trial: Callable[[int], float], margin: float = 0.0) -> int:
        """Return the first size whose trial's perplexity is within the share `margin` of the lowest, and note it."""
        if len(sizes) == 1:
            return sizes[0]
        perplexities = {size: trial(size) for size in sizes}
        good_enough = (1 + margin) * min(perplexities.values())
        chosen = next(size for size in sizes if perplexities[size] <= good_enough)
        tried = ", ".join(f"{value:.2f} with {size}" for size, value in perplexities.items())
        self.notes.append(f"Chose {chosen} {unit} by perplexity on held-out training texts: {tried}.")
        return chosen

    def run_em(self, corpus: Corpus, iterations: int, maximise: MStep, description: str) -> None:
        """Run EM on each component apart from the others."""
        expect = self.e_step(encode(corpus, self.signs))
        for _ in track(range(iterations), description):
            maximise(expect(self.component_parameters))

    def e_step(self, texts: Lattice) -> EStep:
        """Plan the E step on some texts, for parameters of the size that the model now has."""
        return partial(expected_counts, store=TextStore(texts), rows=np.arange(len(texts)), budget=self.budget)

    def learn_damaged(self, corpus: Corpus, maximise: MStep) -> None:
        """Go on with EM on the damaged texts as well, summed over the ways to fill them, if a sign of them is legible.

        A gap costs as much as its longest filling, which is why they join only at the end.
        """
        damaged = corpus.with_gaps
        if not damaged.any():
            return
        added = 0
        if self.options.damaged_iterations:
            usable = corpus.holding(corpus.codes >= 0) & to_host(self.log_prob(corpus).isfinite())
            added = int((damaged & usable).sum())
            if added:
                description = f"{self.family}, with damaged texts"
                self.run_em(corpus.select(usable), self.options.damaged_iterations, maximise, description)
        self.notes.append(f"Learnt from {added:,} of the {damaged.sum():,} texts with gaps.")


def expected_counts(parameters: P, store: TextStore, rows: Ints, budget: int) -> P:
    """Take the E step on some rows of a store. A parameter's count is itself times the log likelihood's gradient."""

    def count(tensor: Tensor) -> Tensor:
        gradient = 0 if tensor.grad is None else tensor.grad
        return (tensor.detach() * gradient).clamp(min=0)

    leaves = parameters.map(lambda tensor: tensor.detach().requires_grad_())
    costs = leaves.engine().costs(store.lattice.select(rows))
    for first, last in batches(costs, budget):
        store.log_probs(leaves.engine(), rows[first:last]).sum().backward()
    return leaves.map(count)


def chance_seen(counts: Tensor) -> Tensor:
    """Return the probability that an event with each expected count was seen at all, `1 - exp(-count)`."""
    return -torch.expm1(-counts)


def discounted(counts: Tensor, discount: float) -> Tensor:
    """Smooth expected counts, `[components, rows, outcomes]`, by Kneser-Ney.

    Each event that was seen gives up `discount`, and that is shared among outcomes by how many rows have seen them.
    """
    seen = chance_seen(counts)
    base = normalised(seen.sum(1, keepdim=True) + _UNSEEN_COUNT)
    given_up = discount * seen.sum(2, keepdim=True) + _LEAST_BACKOFF_COUNT
    return normalised((counts - discount * seen).clamp(min=0) + given_up * base)


def normalised(weights: Tensor) -> Tensor:
    """Scale the last axis to sum to 1."""
    return weights / weights.sum(-1, keepdim=True)


def sign_frequencies(corpus: Corpus) -> Tensor:
    """Return each sign's count, a little raised, around which the first emissions are drawn."""
    return torch.from_numpy(corpus.sign_counts() + _UNSEEN_COUNT).float()


def perplexity(log_likelihood: float, intact: Corpus) -> float:
    """Return the perplexity of intact texts, for each sign and each end."""
    return math.exp(-log_likelihood / (len(intact.codes) + len(intact)))
