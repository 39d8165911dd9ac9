"""Models that are a mixture of chains, HMMs or grammars: the restarts of EM, or the draws of a posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, offsets_of
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import Average, TextDistribution
from indus_prob.distributions.parameters import Parameters, parameters_in_file
from indus_prob.distributions.rebuilding import distribution_of
from indus_prob.distributions.structure import HiddenStructure, WeightedComponents
from indus_prob.inference.devices import in_runs, to_host
from indus_prob.inference.latent.engine import Engine, log_mixture, slot_posteriors
from indus_prob.inference.latent.markov import ChainEngine
from indus_prob.inference.latent.viterbi import best_fillings
from indus_prob.inference.lattice import EXACT, NO_SIGN, SEARCHED, GapKind, Lattice, Posterior
from indus_prob.inference.ranking import best
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_TEXT_SIGNS
from indus_prob.models.base import Model


class Averaged(Model, HiddenStructure):
    """A text comes from one of several components of one kind and size.

    Likelihoods and the posteriors of gaps are exact. So is the likeliest whole reading under one chain. Otherwise it
    is NP-hard to find, and is searched for. Each field of the components' `Parameters` is a buffer of its own name.
    """

    shares: Tensor
    """The mixture weights, `[components]`."""

    def __init__(self, signs: SignList, options: Any) -> None:
        super().__init__(signs, options)
        self.register_buffer("shares", torch.zeros(0))
        self._parameter_type: type[Parameters] | None = None

    @property
    def component_parameters(self) -> Parameters:
        """The parameters of all the components."""
        if self._parameter_type is None:
            raise RuntimeError(f"This {self.family} model has not been trained.")
        return self._parameter_type.from_stored(self._buffers)

    def adopt(self, parameters: Parameters, weights: Tensor | None = None) -> None:
        """Become the mixture of these components, by default with equal weights."""
        if self._parameter_type is not None:
            for name in self.component_parameters.tensors:
                del self._buffers[name]
        self._parameter_type = type(parameters)
        for name, tensor in parameters.stored.items():
            self._buffers[name] = tensor.detach().to(self.device)
        if weights is None:
            weights = torch.full((len(parameters),), 1 / len(parameters))
        self.shares = weights.to(self.device)
        self._imitation = None

    @property
    def engine(self) -> Engine:
        """A new engine for all the components."""
        return self.component_parameters.engine()

    def weighted_components(self) -> WeightedComponents:
        return WeightedComponents(
            name=f"{self.family} model",
            parameters=self.component_parameters,
            weights=self.shares,
            signs=self.signs,
            budget=self.budget,
            labelled=range(len(self.shares)),
            is_mixture=True,
        )

    def distribution(self) -> TextDistribution:
        """Return the model as a Pyro distribution, which is an `Average` unless it has only one component."""
        if len(self.shares) == 1:
            return distribution_of(self.component_parameters, self.signs, component=0)
        return Average(distribution_of(self.component_parameters, self.signs), self.shares)

    def start(self) -> State:
        return self.engine.start(self.shares)

    def advance(self, state: State, signs: Tensor) -> State:
        return self.engine.advance(state, signs)

    def predict(self, state: State) -> Tensor:
        return self.engine.predict(state)

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self.engine.weigh(state, rows, symbols)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        """Sample texts, and leave out any that reaches the limit on length."""
        engine = self.engine
        drawn = engine.draw(engine.pick_components(self.shares, count, rng), rng, MAX_TEXT_SIGNS)
        return drawn.select(np.flatnonzero(drawn.lengths < MAX_TEXT_SIGNS))

    def score_intact(self, lattice: Lattice) -> Floats:
        """Return each text's log likelihood. The engines sum over gaps, so the texts need not be intact here."""
        engine = self.engine

        def score_chunk(texts: slice) -> Floats:
            return to_host(log_mixture(engine.score(lattice.part(texts.start, texts.stop)), self.shares))

        return np.concatenate([np.zeros(0), *in_runs(engine.costs(lattice), self.budget, score_chunk)])

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        result = Posterior.blank(lattice, top, candidates)
        if not top and not candidates:
            result.log_prob[:] = self.score_intact(lattice)
            return result
        marginals = self._marginals(lattice, max(top, candidates))
        result.log_prob[:] = marginals.log_prob
        result.reached[:] = marginals.reached
        result.candidates[:] = marginals.candidates[:, :candidates]
        result.candidate_probs[:] = marginals.candidate_probs[:, :candidates]
        result.derive_stopped(lattice)
        if candidates:
            self._fill_last_candidates(lattice, result)
        if top:
            lost_slots = np.diff(lattice.text_slots)
            possible = result.log_prob > -np.inf
            result.reading_log_probs[possible & (lost_slots == 0), 0] = 0
            single = np.flatnonzero(possible & (lost_slots == 1))
            _read_single_slots(lattice, single, marginals, self._chances_of_no_loss(lattice, single, result), result)
            self._search_readings(lattice, np.flatnonzero(possible & (lost_slots > 1)), result)
        return result

    def _marginals(self, lattice: Lattice, candidates: int) -> Posterior:
        """Return the log likelihoods and each slot's likeliest signs, with no readings."""
        result = Posterior.blank(lattice, 0, candidates)
        with torch.inference_mode(False):
            engine = self.engine

        def solve_chunk(texts: slice) -> None:
            log_probs, posteriors = slot_posteriors(engine, self.shares, lattice.part(texts.start, texts.stop))
            probabilities, likeliest = best(posteriors, candidates)
            slots = slice(lattice.text_slots[texts.start], lattice.text_slots[texts.stop])
            result.log_prob[texts] = to_host(log_probs)
            result.reached[slots] = to_host(posteriors.sum(1))
            result.candidates[slots] = to_host(likeliest)
            result.candidate_probs[slots] = to_host(probabilities.clamp(0, 1))

        in_runs(engine.costs(lattice), self.budget, solve_chunk)
        return result

    def _chances_of_no_loss(self, lattice: Lattice, texts: Ints, result: Posterior) -> Floats:
        """Score texts of one slot with that slot left empty. One less the signs' chances would round a small one."""
        shortest, _ = lattice.extents(lattice.codes[lattice.gaps[lattice.gap_offsets[texts]]])
        optional = texts[shortest == 0]
        chances = np.zeros(len(texts))
        if len(optional):
            emptied = lattice.spelt(np.full((len(result.fills), 1), NO_SIGN), optional, np.zeros_like(optional))
            chances[shortest == 0] = np.exp(self.score_intact(emptied) - result.log_prob[optional]).clip(max=1)
        return chances

    def _fill_last_candidates(self, lattice: Lattice, result: Posterior) -> None:
        """Find the last sign of each broken start. If it holds one, it is a shorter gap and then one lost sign."""
        texts = lattice.gap_texts[lattice.broken_starts()]
        texts = texts[result.log_prob[texts] > -np.inf]
        if not len(texts):
            return
        split, slots = _split_off_last_sign(lattice.select(texts))
        marginals = self._marginals(split, result.candidates.shape[1])
        loss_weights = lattice.loss_weights(lattice.codes[lattice.offsets[texts]])
        holds_a_sign = np.exp(marginals.log_prob + loss_weights - result.log_prob[texts]).clip(max=1)
        result.last_candidates[texts] = marginals.candidates[slots]
        result.last_probs[texts] = marginals.candidate_probs[slots] * holds_a_sign[:, None]

    def _search_readings(self, lattice: Lattice, texts: Ints, result: Posterior) -> None:
        """Find the best readings: by Viterbi under one chain, and otherwise by a search. Their scores are exact."""
        if not len(texts):
            return
        engine = self.engine
        if isinstance(engine, ChainEngine) and engine.components == 1:
            log_joints, fills = best_fillings(engine, lattice.select(texts), result.fills.shape[1], self.budget)
            result.reading_log_probs[texts] = (log_joints - result.log_prob[texts, None]).clip(max=0)
            result.fills[lattice.slots_of(texts)] = fills
            return
        searched = super().infer(lattice.select(texts), result.fills.shape[1], 0)
        correction = searched.log_prob - result.log_prob[texts]  # from the search's total to the exact one
        log_probs = (searched.reading_log_probs + correction[:, None]).clip(max=0)
        result.reading_log_probs[texts] = log_probs
        result.fills[lattice.slots_of(texts)] = searched.fills
        # The list is proved if all that it leaves out could not make one reading as likely as its last.
        left_out = 1 - np.exp(log_probs).sum(1)
        proved = (searched.approximate == EXACT) | (left_out < np.exp(log_probs[:, -1]))
        result.approximate[texts] = np.where(proved, EXACT, SEARCHED)

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        stored = {key.removeprefix(prefix): tensor for key, tensor in state_dict.items() if key.startswith(prefix)}
        parameters = parameters_in_file(stored)
        self.adopt(parameters)
        # Older files lack the weights, which were equal, and any field of the parameters that has a default.
        defaults = {prefix + name: self._buffers[name] for name in ("shares", *parameters.stored)}
        super()._load_from_state_dict({**defaults, **state_dict}, prefix, *rest)


def _split_off_last_sign(lattice: Lattice) -> tuple[Lattice, Ints]:
    """Split each text's first gap into a shorter one and one lost sign. Return the texts, and that sign's slots."""
    kind_count = len(lattice.kinds)
    shorter_kinds = [GapKind(max(kind.shortest - 1, 0), max(kind.longest - 1, 1)) for kind in lattice.kinds]
    kinds = [*lattice.kinds, *shorter_kinds, GapKind(1, 1)]

    firsts = lattice.offsets[:-1]
    _, longest = lattice.extents(lattice.codes[firsts])
    has_rest = longest > 1
    shorter_codes = lattice.codes[firsts[has_rest]] - kind_count
    codes = lattice.codes.copy()
    codes[firsts] = ~(len(kinds) - 1)
    codes = np.insert(codes, firsts[has_rest], shorter_codes)
    split = Lattice(codes, offsets_of(lattice.lengths + has_rest), lattice.boundary, kinds)
    return split, split.text_slots[:-1] + longest - 1


def _read_single_slots(
    lattice: Lattice, texts: Ints, marginals: Posterior, empty_probs: Floats, result: Posterior
) -> None:
    """Fill in the readings of texts with one lost slot. They are that slot's likeliest signs, and perhaps no sign."""
    slots = lattice.text_slots[texts]
    probabilities = np.column_stack([marginals.candidate_probs[slots], empty_probs])
    fills = np.column_stack([marginals.candidates[slots], np.full(len(slots), NO_SIGN)])
    ranking = np.argsort(-probabilities, axis=1, kind="stable")[:, : result.fills.shape[1]]
    result.fills[slots] = np.take_along_axis(fills, ranking, 1)
    with np.errstate(divide="ignore"):
        result.reading_log_probs[texts] = np.log(np.take_along_axis(probabilities, ranking, 1))
