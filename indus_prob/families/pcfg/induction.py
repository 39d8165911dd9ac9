"""Learning dense rules from texts alone: stepwise EM (Liang and Klein 2009) under a sparse Dirichlet prior.

Expected counts have the type and the shapes of the parameters that they count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor

from indus_prob.arrays import Floats
from indus_prob.distributions.parameters import DenseGrammarParameters
from indus_prob.distributions.store import TextStore
from indus_prob.distributions.structure import spans_in_table
from indus_prob.distributions.trees import surest_brackets
from indus_prob.families.latent import chance_seen, discounted, expected_counts, normalised
from indus_prob.inference.latent.constituents import span_posteriors
from indus_prob.inference.latent.engine import component_log_probs
from indus_prob.inference.lattice import Lattice
from indus_prob.models.training import mixing_weights
from indus_prob.progress import track

_INITIAL_SPREAD = 3.0
"""The deviation of the first log weights. Nearly flat ones mostly end as a chain, which leans to one side."""
_BATCH_TEXTS = 100
_MOST_BATCHES = 12
_STEP_SIZE = 0.5
_SHARE_WITHOUT_PRIOR = 0.4
"""The prior joins after this share of the iterations."""
_SHARE_SETTLING = 0.2
"""This last share of the iterations takes small steps."""
_LEAST_WEIGHT = 1e-12
_EVIDENCE_CONCENTRATION = 0.03
"""The concentration of the Dirichlet prior under which restarts are ranked."""
_SHARES_FORGOTTEN = (0.3, 0.3, 0.6, 1.0)
"""The share of its nonterminals that each variant of a grammar forgets."""
VARIANTS = len(_SHARES_FORGOTTEN)
_USES_TO_REMEMBER = 5
"""A symbol with no more expected uses than this is always forgotten."""
_WORTHWHILE_NATS = 0.005
"""What a further grammar must add to the mixture's log likelihood, for each sign and end."""


class Restart(NamedTuple):
    """One learnt grammar."""

    counts: DenseGrammarParameters
    """Its expected counts, as one component."""
    log_probs: Floats
    """The log probability of each training text."""
    log_evidence: float
    """About the log marginal likelihood: the texts' log probability, less what the parameters cost."""


@dataclass(frozen=True)
class Induction:
    """What stays the same while grammars are learnt from some texts."""

    texts: TextStore
    frequencies: Tensor
    concentration: float
    discount: float
    device: torch.device
    budget: int
    rng: np.random.Generator

    def learn(self, starts: DenseGrammarParameters, iterations: int) -> list[Restart]:
        """Learn a grammar from each component of `starts`, and return them from the best."""
        counts = self._stepwise_em(starts.map(lambda tensor: tensor.to(self.device)), iterations)
        log_probs = component_log_probs(smoothed(counts, self.discount).engine(), self.texts.lattice, self.budget)
        log_evidences = log_probs.sum(1) - _parameter_costs(counts).numpy()
        restarts = [
            Restart(counts.select(slice(index, index + 1)), log_probs[index], log_evidence)
            for index, log_evidence in enumerate(log_evidences.tolist())
        ]
        return sorted(restarts, key=lambda restart: -restart.log_evidence)

    def improve(self, best: Restart, rounds: int, iterations: int) -> Restart:
        """Forget some of a grammar's nonterminals and learn them again, for as many rounds, and keep the best.

        Grammars with unlike trees can fit equally well, and EM cannot pass from one to another. The one that needs
        the fewest rules has the highest evidence.
        """
        for _ in range(rounds):
            challenger = self.learn(self._forgetful_variants(best), iterations)[0]
            if challenger.log_evidence > best.log_evidence:
                best = challenger
        return best

    def _forgetful_variants(self, restart: Restart) -> DenseGrammarParameters:
        """Return copies of a grammar in which some symbols have random rules again."""
        counts = restart.counts.map(Tensor.cpu)
        nonterminals = counts.pairs.shape[1]
        old = smoothed(counts, self.discount)
        new = random_rules(VARIANTS, nonterminals, counts.emissions.shape[1], self.frequencies)
        spared = torch.rand(VARIANTS, nonterminals) > torch.tensor(_SHARES_FORGOTTEN)[:, None]
        remembered = spared & (counts.pairs.sum((2, 3)) > _USES_TO_REMEMBER)
        used_preterminals = counts.emissions.sum(2, keepdim=True) > _USES_TO_REMEMBER
        return DenseGrammarParameters(
            root=(old.root + new.root) / 2,
            pairs=new.pairs.lerp(old.pairs, 0.9 * remembered[..., None, None]),
            emissions=torch.where(used_preterminals, old.emissions, new.emissions),
        )

    def _stepwise_em(self, parameters: DenseGrammarParameters, iterations: int) -> DenseGrammarParameters:
        """Return the expected counts in all the texts, after so many iterations from these parameters.

        An iteration moves the running counts part of the way to those of one batch, scaled up to all the texts.
        """
        text_count = len(self.texts.lattice)
        batch_count = _batch_count(text_count)
        batches = np.array_split(self.rng.permutation(text_count), batch_count)
        running: dict[str, Tensor] = {}
        for iteration in track(range(iterations), f"pcfg, {parameters.pairs.shape[1]} phrases"):
            counts = expected_counts(parameters, self.texts, batches[iteration % batch_count], self.budget)
            settling = iteration >= (1 - _SHARE_SETTLING) * iterations
            step_size = min(1.5 / batch_count, 1.0) if settling or batch_count == 1 else _STEP_SIZE
            for name, batch_counts in counts.tensors.items():
                scaled = batch_counts * batch_count
                running[name] = running[name].lerp(scaled, step_size) if iteration else scaled
            with_prior = iteration >= _SHARE_WITHOUT_PRIOR * iterations
            parameters = DenseGrammarParameters(
                root=self._rule_weights(running["root"], with_prior),
                pairs=self._rule_weights(running["pairs"], with_prior),
                emissions=discounted(running["emissions"], self.discount),
            )
        return expected_counts(parameters, self.texts, np.arange(text_count), self.budget)

    def _rule_weights(self, counts: Tensor, with_prior: bool) -> Tensor:
        """Take the M step for rules: relative frequencies, or variational Bayes (Kurihara and Sato 2006).

        The latter is `exp(ψ(count + concentration) - ψ(total))`, which starves the rules that are little used.
        """
        rows = counts.flatten(2)
        if not with_prior:
            return normalised(rows + 1e-4).view_as(counts)
        posterior = rows + self.concentration
        log_weights = posterior.digamma() - posterior.sum(-1, keepdim=True).digamma()
        return log_weights.exp().clamp(min=_LEAST_WEIGHT).view_as(counts)


def _batch_count(texts: int) -> int:
    return int(np.clip(texts // _BATCH_TEXTS, 1, _MOST_BATCHES))


def passes(texts: int, iterations: int) -> float:
    """Return how often `Induction.learn` goes over all of so many texts. It ends with a pass of its own."""
    return iterations / _batch_count(texts) + 1


def blank_rules(nonterminals: int, preterminals: int, signs: int) -> DenseGrammarParameters:
    """Make one grammar of this size, of which only the shapes mean anything."""
    symbols = nonterminals + preterminals
    shapes = (1, 1, symbols), (1, nonterminals, symbols, symbols), (1, preterminals, signs)
    return DenseGrammarParameters(*(torch.zeros(()).expand(shape) for shape in shapes))


def random_rules(restarts: int, nonterminals: int, preterminals: int, frequencies: Tensor) -> DenseGrammarParameters:
    """Draw the first parameters of each restart. Left and right children are drawn alike."""
    symbols = nonterminals + preterminals
    pairs = (_INITIAL_SPREAD * torch.randn(restarts, nonterminals, symbols * symbols)).softmax(2)
    root = normalised(torch.rand(restarts, 1, symbols) + 0.5)
    noise = (_INITIAL_SPREAD * torch.randn(restarts, preterminals, len(frequencies))).exp()
    return DenseGrammarParameters(root, pairs.unflatten(2, (symbols, symbols)), normalised(frequencies * noise))


def smoothed(counts: DenseGrammarParameters, discount: float) -> DenseGrammarParameters:
    """Return parameters to predict with. What a nonterminal's rules give up goes to its children in any pairing."""

    def child_probs(seen_children: Tensor) -> Tensor:
        of_any_parent = normalised(seen_children.sum(1, keepdim=True) + 0.1)
        return normalised(seen_children + of_any_parent)

    _, nonterminals, symbols, _ = counts.pairs.shape
    seen = chance_seen(counts.pairs)
    left = child_probs(seen.sum(3))
    right = child_probs(seen.sum(2))
    given_up = discount * seen.sum((2, 3), keepdim=True) + 0.01
    weights = (counts.pairs - discount * seen).clamp(min=0) + given_up * left[..., None] * right[:, :, None]
    # An unused nonterminal would otherwise branch into unused nonterminals for ever.
    weights[:, :, nonterminals:, nonterminals:] += 0.1 / (symbols - nonterminals) ** 2
    return DenseGrammarParameters(
        root=normalised(counts.root + 0.1 / symbols),
        pairs=normalised(weights.flatten(2)).view_as(weights),
        emissions=discounted(counts.emissions, discount),
    )


def _parameter_costs(counts: DenseGrammarParameters) -> Tensor:
    """Return what each restart's parameters cost in nats: its counts' best log likelihood, less their marginal one."""
    concentration = _EVIDENCE_CONCENTRATION
    costs = []
    for table in counts.tensors.values():
        rows = table.flatten(2).cpu().double()
        totals = rows.sum(2)
        prior_total = concentration * rows.shape[2]
        best = torch.xlogy(rows, rows).sum(2) - torch.xlogy(totals, totals)
        of_outcomes = ((rows + concentration).lgamma() - math.lgamma(concentration)).sum(2)
        of_totals = (totals + prior_total).lgamma() - math.lgamma(prior_total)
        costs.append((best - (of_outcomes - of_totals)).sum(1))
    return torch.stack(costs).sum(0)


def parameters_of(restarts: Sequence[Restart], discount: float) -> DenseGrammarParameters:
    """Return smoothed parameters, with a component for each restart."""
    return smoothed(DenseGrammarParameters.concatenate([restart.counts for restart in restarts]), discount)


def worth_averaging(restarts: Sequence[Restart], events: int) -> tuple[list[Restart], Floats]:
    """Keep the first restart, and each later one that adds to those before it. Return them with their weights.

    `events` is the number of signs and ends in the training texts. One good grammar stays alone.
    """
    chosen = [restarts[0]]
    weights: Floats = np.ones(1)
    log_likelihood = restarts[0].log_probs.sum()
    for candidate in restarts[1:]:
        log_probs = np.stack([restart.log_probs for restart in (*chosen, candidate)])
        new_weights = mixing_weights(log_probs)
        new_log_likelihood = logsumexp(log_probs, 0, new_weights[:, None]).sum()
        if new_log_likelihood > log_likelihood + _WORTHWHILE_NATS * events:
            chosen.append(candidate)
            weights = new_weights
            log_likelihood = new_log_likelihood
    return chosen, weights


def bracket_agreement(grammars: DenseGrammarParameters, lattice: Lattice, budget: int) -> float:
    """Return the percentage of their surest brackets that two grammars share, on average, less those of whole texts."""
    bracketings = []
    for index in range(len(grammars)):
        engine = grammars.select(slice(index, index + 1)).engine()
        tables = span_posteriors(engine, grammars.root.new_ones(1), lattice, budget)
        bracketings.append([surest_brackets(spans_in_table(table)) for table in tables])
    shared = [
        sum(max(len(ours & theirs) - 1, 0) for ours, theirs in zip(first, second, strict=True))
        for first, second in combinations(bracketings, 2)
    ]
    inner_brackets = int((lattice.lengths - 2).clip(0).sum())
    if not shared or not inner_brackets:
        return math.nan
    return 100 * float(np.mean(shared)) / inner_brackets
