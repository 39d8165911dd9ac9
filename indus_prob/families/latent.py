"""Learning an average of random restarts by expectation maximisation."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, batches
from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions.tables import engine_for
from indus_prob.distributions.texts import Table
from indus_prob.encoding import encode
from indus_prob.families.averaged import Averaged
from indus_prob.inference.devices import to_host
from indus_prob.models.training import hold_out
from indus_prob.progress import track

_HELD_OUT = 0.15


class Latent(Averaged):
    """A subclass says how its weights follow from expected counts."""

    def maximise(self, counts: dict[str, Tensor]) -> None:
        """Adopt the weights that follow from their expected counts."""
        raise NotImplementedError

    def held_out_perplexity(self, whole: Corpus, learn: Callable[[Corpus], object]) -> float:
        """On some training texts, after learning from the others."""
        fitted, held = hold_out(whole, _HELD_OUT, self.options.seed)
        learn(fitted)
        return math.exp(-self.log_prob(held).sum().item() / (len(held.codes) + len(held)))

    def choose_size(self, sizes: Sequence[int], unit: str, trial: Callable[[int], float], margin: float = 0.0) -> int:
        """The first size whose trial's perplexity is within `margin` of the lowest."""
        if len(sizes) == 1:
            return sizes[0]
        perplexities = {size: trial(size) for size in sizes}
        chosen = next(size for size in sizes if perplexities[size] <= (1 + margin) * min(perplexities.values()))
        tried = ", ".join(f"{value:.2f} with {size}" for size, value in perplexities.items())
        self.notes.append(f"Chose {chosen} {unit} by perplexity on held-out training texts: {tried}.")
        return chosen

    def learn_damaged(self, corpus: Corpus) -> None:
        """Go on with the damaged texts as well, summed over the ways to fill them, if a sign of them is legible.

        A gap costs as much as its longest filling, which is why they join only at the end.
        """
        damaged, added = corpus.with_gaps, 0
        if not damaged.any():
            return
        if iterations := self.options.damaged_iterations:
            used = corpus.holding(corpus.codes >= 0) & to_host(self.log_prob(corpus).isfinite())
            if added := int((damaged & used).sum()):
                self.iterate(corpus.select(used), iterations, f"{self.family}, with damaged texts")
        self.notes.append(f"Learnt from {added:,} of the {damaged.sum():,} texts with gaps.")

    def iterate(self, corpus: Corpus, iterations: int, description: str) -> None:
        """Each member on its own."""
        table = Table(encode(corpus, self.signs))
        for _ in track(range(iterations), description):
            self.maximise(expected_counts(self.tables, table, np.arange(len(corpus)), self.budget))


def expected_counts(tables: Mapping[str, Tensor], table: Table, texts: Ints, budget: int) -> dict[str, Tensor]:
    """How often each weight is used in some texts of a table: the weight times the log likelihood's gradient."""
    weights = {name: own.detach().requires_grad_() for name, own in tables.items()}
    for part in _parts(weights, table, texts, budget):
        table.log_probs(engine_for(weights), part).sum().backward()
    return {name: (own.detach() * (0 if own.grad is None else own.grad)).clamp(min=0) for name, own in weights.items()}


def _parts(tables: Mapping[str, Tensor], table: Table, texts: Ints, budget: int) -> Iterator[Ints]:
    for first, last in batches(engine_for(tables).costs(table.lattice.select(texts)), budget):
        yield texts[first:last]


def discounted(counts: Tensor, discount: float) -> Tensor:
    """Kneser-Ney for expected counts, `[members, rows, outcomes]`.

    A count `c` stands for an event seen with probability `1 - exp(-c)`. Each seen event gives up `discount`,
    and that is shared among outcomes by how many rows have seen them.
    """
    seen = -torch.expm1(-counts)
    base = normalised(seen.sum(1, keepdim=True) + 0.3)
    return normalised((counts - discount * seen).clamp(min=0) + (discount * seen.sum(2, keepdim=True) + 0.01) * base)


def normalised(weights: Tensor) -> Tensor:
    """Rows that sum to 1."""
    return weights / weights.sum(-1, keepdim=True)
