"""Learning whole rules from texts alone: stepwise EM (Liang and Klein 2009) under a sparse Dirichlet prior."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor

from indus_prob.arrays import Floats
from indus_prob.distributions.tables import engine_for
from indus_prob.distributions.texts import Table
from indus_prob.families.latent import discounted, expected_counts, normalised
from indus_prob.inference.latent.engine import member_totals
from indus_prob.models.training import mixing_weights
from indus_prob.progress import track

Tables = dict[str, Tensor]

_SPREAD = 3.0
"""The deviation of the first log weights. Nearly flat ones mostly end as a chain, which leans to one side."""
_BATCH_TEXTS, _MOST_BATCHES = 100, 12
_STEP = 0.5
_PLAIN_SHARE, _SETTLING_SHARE = 0.4, 0.2
"""The prior joins after the first of these shares of the iterations, and the last takes small steps."""
_LEAST = 1e-12
_COSTING_CONCENTRATION = 0.03
_FORGOTTEN = (0.3, 0.3, 0.6, 1.0)
"""The share of its phrases that each variant of a grammar forgets."""
_IN_USE = 5
_WORTHWHILE_NATS = 0.005
"""For each symbol: what a further grammar must add to the average."""


class Candidate(NamedTuple):
    """One grammar. Its tensors have a first dimension of 1."""

    counts: Tables
    scores: Floats
    """The log probability of each training text."""
    bound: float
    """About the log of the evidence: the texts' log probability, less what the weights cost."""


class Induction(NamedTuple):
    """What stays the same while grammars are learnt from some texts."""

    texts: Table
    frequencies: Tensor
    concentration: float
    discount: float
    device: torch.device
    budget: int
    rng: np.random.Generator

    def learn(self, tables: Tables, iterations: int) -> list[Candidate]:
        """From each member of these weights, best first."""
        counts = self._expected_counts({name: own.to(self.device) for name, own in tables.items()}, iterations)
        scores = member_totals(engine_for(smoothed(counts, self.discount)), self.texts.lattice, self.budget)
        found = [
            Candidate({name: own[member, None] for name, own in counts.items()}, scores[member], bound)
            for member, bound in enumerate((scores.sum(1) - _log_costs(counts).numpy()).tolist())
        ]
        return sorted(found, key=lambda candidate: -candidate.bound)

    def improved(self, best: Candidate, rounds: int, iterations: int) -> Candidate:
        """Forget some of a grammar's phrases and learn them again, for as many rounds, and keep the best.

        Grammars with unlike trees can fit equally well, and EM cannot pass from one to another. The one that needs
        the fewest rules has the highest bound.
        """
        for _ in range(rounds):
            counts = {name: own.cpu() for name, own in best.counts.items()}
            old, (_, phrases, _, _) = smoothed(counts, self.discount), counts["pairs"].shape
            new = random_rules(len(_FORGOTTEN), phrases, counts["emissions"].shape[1], self.frequencies)
            kept = (counts["pairs"].sum((2, 3)) > _IN_USE) & (
                torch.rand(len(_FORGOTTEN), phrases) > torch.tensor(_FORGOTTEN)[:, None]
            )
            variants = {
                "root": (old["root"] + new["root"]) / 2,
                "pairs": new["pairs"].lerp(old["pairs"], 0.9 * kept[..., None, None]),
                "emissions": torch.where(
                    counts["emissions"].sum(2, keepdim=True) > _IN_USE, old["emissions"], new["emissions"]
                ),
            }
            best = max(best, self.learn(variants, iterations)[0], key=lambda candidate: candidate.bound)
        return best

    def _expected_counts(self, tables: Tables, iterations: int) -> Tables:
        """The expected counts in all the texts, after so many iterations from these weights.

        An iteration moves the running counts part of the way to those of one batch. The weights that follow are at
        first the counts' shares, and then `exp(ψ(count + concentration) - ψ(total))`, which starves the rules that are
        little used (Kurihara and Sato 2006).
        """
        count = len(self.texts.lattice)
        parts = np.array_split(self.rng.permutation(count), np.clip(count // _BATCH_TEXTS, 1, _MOST_BATCHES))
        running: Tables = {}
        for iteration in track(range(iterations), f"pcfg, {tables['pairs'].shape[1]} phrases"):
            counts = expected_counts(tables, self.texts, parts[iteration % len(parts)], self.budget)
            settling = iteration >= (1 - _SETTLING_SHARE) * iterations
            step = min(1.5 / len(parts), 1.0) if settling or len(parts) == 1 else _STEP
            for name, own in counts.items():
                running[name] = running[name].lerp(own * len(parts), step) if iteration else own * len(parts)
            tables = {"emissions": discounted(running["emissions"], self.discount)}
            for name in ("root", "pairs"):
                rows = running[name].flatten(2)
                rows = (
                    normalised(rows + 1e-4)
                    if iteration < _PLAIN_SHARE * iterations
                    else _sparse(rows, self.concentration)
                )
                tables[name] = rows.view_as(running[name])
        return expected_counts(tables, self.texts, np.arange(count), self.budget)


def random_rules(restarts: int, phrases: int, classes: int, frequencies: Tensor) -> Tables:
    """Left and right children are drawn alike."""
    symbols = phrases + classes
    rules = (_SPREAD * torch.randn(restarts, phrases, symbols * symbols)).softmax(2)
    return {
        "root": normalised(torch.rand(restarts, 1, symbols) + 0.5),
        "pairs": rules.unflatten(2, (symbols, symbols)),
        "emissions": normalised(frequencies * (_SPREAD * torch.randn(restarts, classes, len(frequencies))).exp()),
    }


def _sparse(counts: Tensor, concentration: float) -> Tensor:
    weights = counts + concentration
    return (weights.digamma() - weights.sum(-1, keepdim=True).digamma()).exp().clamp(min=_LEAST)


def smoothed(counts: Mapping[str, Tensor], discount: float) -> Tables:
    """Weights to predict with. What a phrase's rules give up goes to its left and right children in any pairing."""
    rules = counts["pairs"]
    seen = -torch.expm1(-rules)
    left, right = (normalised(own + normalised(own.sum(1, keepdim=True) + 0.1)) for own in (seen.sum(3), seen.sum(2)))
    given_up = discount * seen.sum((2, 3), keepdim=True) + 0.01
    weights = (rules - discount * seen).clamp(min=0) + given_up * left[..., None] * right[:, :, None]
    # An unused phrase would otherwise branch into unused phrases for ever.
    weights[:, :, rules.shape[1] :, rules.shape[1] :] += 0.1 / (rules.shape[2] - rules.shape[1]) ** 2
    return {
        "root": normalised(counts["root"] + 0.1 / rules.shape[2]),
        "pairs": normalised(weights.flatten(2)).view_as(rules),
        "emissions": discounted(counts["emissions"], discount),
    }


def _log_costs(counts: Mapping[str, Tensor]) -> Tensor:
    """What each restart's weights cost in nats: its counts' best log likelihood, less their marginal one."""
    costs, concentration = [], _COSTING_CONCENTRATION
    for own in counts.values():
        rows = own.flatten(2).cpu().double()
        totals, whole = rows.sum(2), concentration * rows.shape[2]
        best = torch.xlogy(rows, rows).sum(2) - torch.xlogy(totals, totals)
        marginal = ((rows + concentration).lgamma() - math.lgamma(concentration)).sum(2)
        costs.append((best - marginal + (totals + whole).lgamma() - math.lgamma(whole)).sum(1))
    return torch.stack(costs).sum(0)


def joined(candidates: Sequence[Candidate]) -> Tables:
    """Their counts, as the members of one set of tables."""
    return {name: torch.cat([own.counts[name] for own in candidates]) for name in candidates[0].counts}


def worth_averaging(candidates: Sequence[Candidate], symbols: int) -> tuple[list[Candidate], Floats]:
    """The first, and each later one that adds to those before it, with their shares. One good grammar stays alone."""
    kept, total = [candidates[0]], candidates[0].scores.sum()
    shares: Floats = np.ones(1)
    for candidate in candidates[1:]:
        scores = np.stack([own.scores for own in (*kept, candidate)])
        weights = mixing_weights(scores)
        if (together := logsumexp(scores, 0, weights[:, None]).sum()) > total + _WORTHWHILE_NATS * symbols:
            kept, shares, total = [*kept, candidate], weights, together
    return kept, shares
