"""Models with hidden structure: an average of random restarts, each learnt by expectation maximisation."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, batches, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent import passes
from indus_prob.inference.latent.passes import DynamicProgram
from indus_prob.inference.lattice import EXACT, NO_SIGN, SEARCHED, Lattice, Posterior
from indus_prob.models.base import Model
from indus_prob.models.encoding import encode
from indus_prob.models.training import hold_out, seeded, whole_texts
from indus_prob.progress import track

_HELD_OUT = 0.15
_PASS_SLOTS = 20_000


class Latent(Model):
    """Totals and gaps' posteriors are exact. The likeliest whole reading is NP-hard to find, and is searched for."""

    tables: ClassVar[tuple[str, ...]]
    """The buffers that are learnt."""

    def program(self) -> DynamicProgram:
        """The dynamic program under the present weights."""
        raise NotImplementedError

    def initialise(self, size: int, frequencies: Tensor) -> None:
        """Draw random weights."""
        raise NotImplementedError

    def maximise(self, counts: dict[str, Tensor]) -> None:
        """Set the weights from their expected counts."""
        raise NotImplementedError

    def learn_best_size(self, corpus: Corpus, sizes: Sequence[int], unit: str) -> None:
        """Choose a size on held-out intact texts, and then learn from all."""
        whole, size = whole_texts(corpus, self.family), sizes[0]
        if len(sizes) > 1:
            fitted, held = hold_out(whole, _HELD_OUT, self.options.seed)
            perplexities = {}
            for size in sizes:
                self._learn_size(fitted, size, unit)
                perplexities[size] = math.exp(-self.log_prob(held).sum().item() / (len(held.codes) + len(held)))
            size = min(perplexities, key=perplexities.__getitem__)
            tried = ", ".join(f"{value:.2f} with {size}" for size, value in perplexities.items())
            self.notes.append(f"Chose {size} {unit} by perplexity on {len(held):,} held-out training texts: {tried}.")
        self._learn_size(whole, size, unit)
        self.learn_damaged(corpus)

    def learn_damaged(self, corpus: Corpus) -> None:
        """Go on with the damaged texts as well, summed over the ways to fill them, if a sign of them is legible.

        Each shape of damage takes a pass of its own, which is why they join only at the end.
        """
        damaged, added = corpus.with_gaps, 0
        if not damaged.any():
            return
        if iterations := self.options.damaged_iterations:
            used = corpus.holding(corpus.codes >= 0) & to_host(self.log_prob(corpus).isfinite())
            if added := int((damaged & used).sum()):
                self.iterate(corpus.select(used), iterations, f"{self.family}, with damaged texts")
        self.notes.append(f"Learnt from {added:,} of the {damaged.sum():,} texts with gaps.")

    def _learn_size(self, corpus: Corpus, size: int, unit: str) -> None:
        with seeded(self.options.seed, torch.device("cpu")):
            self.initialise(size, torch.from_numpy(corpus.sign_counts() + 0.3).float())
        self.to(self.device).iterate(corpus, self.options.iterations, f"{self.family}, {size} {unit}")

    def iterate(self, corpus: Corpus, iterations: int, description: str) -> None:
        """Each member on its own. A weight's expected count is the weight times the log likelihood's gradient."""
        lattice = encode(corpus, self.signs)
        widths = lattice.lengths - np.diff(lattice.gap_offsets) + np.diff(lattice.text_slots)
        lattice = lattice.select(order := np.argsort(widths, kind="stable"))
        parts = [
            [passes.Slots.of(lattice, b.shape, b.codes, self.device) for b in passes.buckets(lattice.part(*edges))]
            for edges in batches(offsets_of(widths[order]), _PASS_SLOTS)
        ]
        for _ in track(range(iterations), description):
            tables = {name: getattr(self, name).requires_grad_() for name in self.tables}
            for some in parts:
                program = self.program()
                torch.stack([passes.member_log_probs(program, slots).sum() for slots in some]).sum().backward()
            counts = {}
            for name, table in tables.items():
                setattr(self, name, table.detach())
                counts[name] = (table.detach() * (0 if table.grad is None else table.grad)).clamp(min=0)
            self.maximise(counts)

    def score_intact(self, lattice: Lattice) -> Floats:
        return passes.totals(self.program(), lattice, self.budget)

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        result = Posterior.blank(lattice, top, candidates)
        unread = np.ones(len(lattice), bool)

        def record(text: int, signs: Floats) -> None:
            result.record_marginals(lattice, text, signs)
            if len(signs) == 1:  # then its marginals are its readings
                empty = lattice.extents(lattice.codes[lattice.gaps[lattice.gap_offsets[text], None]])[0] == 0
                shares = np.append(signs[0], empty * max(1 - signs.sum(), 0))
                best = np.argsort(-shares, kind="stable")[: min(top, np.count_nonzero(shares))]
                result.reading_log_probs[text, : len(best)] = np.log(shares[best]).clip(max=0)
                result.fills[lattice.text_slots[text], : len(best)] = np.where(best < lattice.boundary, best, NO_SIGN)
                unread[text] = False

        with torch.inference_mode(False), torch.no_grad():
            program = self.program()
        result.log_prob[:] = passes.totals(program, lattice, self.budget, record if top or candidates else None)
        if top and len(texts := np.flatnonzero(unread & (result.log_prob > -np.inf))):
            found = super().infer(lattice.select(texts), top, 0)
            scores = (found.reading_log_probs + (found.log_prob - result.log_prob[texts])[:, None]).clip(max=0)
            result.reading_log_probs[texts], result.fills[lattice.slots_of(texts)] = scores, found.fills
            # The list is proved if all that it leaves out could not make one reading as likely as its last.
            proved = (found.approximate == EXACT) | (1 - np.exp(scores).sum(1) < np.exp(scores[:, -1]))
            result.approximate[texts] = np.where(proved, EXACT, SEARCHED)
        return result


def discounted(counts: Tensor, discount: float, allowed: Tensor | None = None) -> Tensor:
    """Kneser-Ney for expected counts, `[members, rows, outcomes]`.

    A count `c` stands for an event seen with probability `1 - exp(-c)`. Each seen event gives up `discount`,
    and that is shared among outcomes by how many rows have seen them.
    """
    seen = -torch.expm1(-counts)
    base = normalised((seen.sum(1, keepdim=True) + 0.3) * (1 if allowed is None else allowed))
    return normalised((counts - discount * seen).clamp(min=0) + (discount * seen.sum(2, keepdim=True) + 0.01) * base)


def normalised(weights: Tensor) -> Tensor:
    """Rows that sum to 1."""
    return weights / weights.sum(-1, keepdim=True)
