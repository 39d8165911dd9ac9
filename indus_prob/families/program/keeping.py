"""From a posterior's draws to the model that scores and restores.

Dense distributions are kept whole, and the model is their mixture. The draws of a `Backoff` share their n-grams, so
each n-gram takes its mean probability, and the model is one automaton.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import Backoff, TextDistribution
from indus_prob.distributions.structure import WeightedComponents
from indus_prob.families.averaged import Averaged
from indus_prob.families.ngram.chain import Chain
from indus_prob.families.nuts import Sites
from indus_prob.families.program.binding import BoundProgram, parameters_of, sites_of
from indus_prob.families.program.checks import check_returned
from indus_prob.families.program.convergence import LOG_LIKELIHOOD
from indus_prob.families.program.networks import evaluation_mode
from indus_prob.families.program.observations import Row
from indus_prob.limits import MAX_TABLE_CELLS
from indus_prob.models.base import Model
from indus_prob.progress import track
from indus_prob.smoothing.estimate import automaton_of

_LEAST_KEPT = 10
"""A posterior is thinned to fit in memory, but not to fewer draws than this."""
_MOST_HELD_OUT_SCORES = 2**24


class MixtureOfDraws(Averaged):
    """The components of all kept draws, one draw after another."""

    def __init__(self, signs: SignList, family: str, draws: int) -> None:
        super().__init__(signs, self.Options())
        self.family = family  # type: ignore[misc]
        self.draws = draws

    def weighted_components(self) -> WeightedComponents:
        """Labels can swap between draws, so by default they are those of the first."""
        per_draw = len(self.shares) // self.draws
        return super().weighted_components()._replace(labelled=range(per_draw), is_mixture=per_draw > 1)


class MeanAutomaton(Chain):
    """The automaton of the draws' mean probabilities."""

    def __init__(self, signs: SignList, family: str) -> None:
        super().__init__(signs, self.Options())
        self.family = family  # type: ignore[misc]


class Kept(NamedTuple):
    """All that a model keeps of a posterior."""

    parts: list[Model]
    """The model of each group."""
    numbers: Ints
    """The draws that those are made of, counted through the chains."""
    sites: dict[str, Tensor]
    """Every draw of each site, `[chains, draws, ...]`."""
    parameters: dict[str, Tensor]
    held_out_scores: Tensor
    """For a `Backoff`, each training text's log likelihood under each kept draw."""
    notes: list[str]


def most_kept(program: BoundProgram, row: Row, wanted: int) -> int:
    """Return how many draws fit in a model, up to the `wanted` number, or refuse if too few do."""
    if isinstance(row[0], Backoff):
        return max(min(wanted, _MOST_HELD_OUT_SCORES // len(program.observations.corpus)), 1)
    tensors = [tensor for one in row for tensor in one.weighted_components().parameters.tensors.values()]
    cells = sum(tensor.numel() for tensor in tensors)
    if MAX_TABLE_CELLS // cells < min(wanted, _LEAST_KEPT):
        raise program.refusal(
            f"has tables of {cells:,} cells in each draw, and a model holds at most {MAX_TABLE_CELLS:,}. Lower `kept`, "
            "use inference=map, or make the tables smaller, as a Backoff does."
        )
    return min(wanted, MAX_TABLE_CELLS // cells)


@torch.no_grad()
def keep(program: BoundProgram, chains: Sequence[Sequence[Sites]], count: int, family: str) -> Kept:
    """Run the function under every draw, and make a model of `count` of them, evenly spaced."""
    draws = [values for chain in chains for values in chain]
    numbers = np.linspace(0, len(draws) - 1, min(len(draws), count)).astype(np.int64)
    signs = program.observations.corpus.signs
    collectors: list[_Tables | _Probabilities] = []
    records, held_out_scores = [], []
    with evaluation_mode():
        for number, values in enumerate(track(draws, "Keeping the draws")):
            returned, trace = program.run(values)
            row = check_returned(program, returned)
            log_likelihoods = program.observations.log_likelihoods(row)
            derived = {
                name: site["value"] for name, site in sites_of(trace).items() if site["infer"].get("_deterministic")
            }
            records.append({LOG_LIKELIHOOD: log_likelihoods.sum().float(), **values, **derived})
            if number not in numbers:
                continue
            collectors = collectors or [_Probabilities() if isinstance(one, Backoff) else _Tables() for one in row]
            for collector, distribution in zip(collectors, row, strict=True):
                collector.add(distribution)
            if isinstance(row[0], Backoff):
                held_out_scores.append(log_likelihoods.float())
    sites = {name: torch.stack([record[name] for record in records]) for name in records[0]}
    return Kept(
        parts=[collector.model(signs, family) for collector in collectors],
        numbers=numbers,
        sites={name: values.unflatten(0, (len(chains), -1)) for name, values in sites.items()},
        parameters=parameters_of(trace),
        held_out_scores=torch.stack(held_out_scores) if held_out_scores else torch.zeros(0),
        notes=list(dict.fromkeys(note for collector in collectors for note in collector.notes)),
    )


class _Tables:
    """Collects one group's dense distributions."""

    def __init__(self) -> None:
        self.draws: list[WeightedComponents] = []
        self.notes: list[str] = []

    def add(self, distribution: TextDistribution) -> None:
        self.draws.append(distribution.weighted_components())

    def model(self, signs: SignList, family: str) -> Model:
        model = MixtureOfDraws(signs, family, len(self.draws)).to(self.draws[0].weights.device)
        parameters = self.draws[0].parameters.concatenate([draw.parameters for draw in self.draws])
        weights = torch.cat([draw.weights for draw in self.draws]) / len(self.draws)
        self.draws.clear()
        model.adopt(parameters.map(Tensor.float), weights.float())
        return model


class _Probabilities:
    """Adds up the probabilities of the n-grams of one group's `Backoff`."""

    def __init__(self) -> None:
        self.total: Floats = np.zeros(1)
        self.count = 0
        self.notes: list[str] = []

    def add(self, distribution: TextDistribution) -> None:
        backoff = cast(Backoff, distribution)
        smoothed = backoff.smoothed()
        self.trie = backoff.trie
        self.total = self.total + smoothed.probabilities.numpy()
        self.count += 1
        self.notes = [*smoothed.notes, backoff.describe_objective()]

    def model(self, signs: SignList, family: str) -> Model:
        model = MeanAutomaton(signs, family)
        model.adopt(automaton_of(self.trie, self.total / self.count))
        return model
