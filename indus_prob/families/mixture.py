"""Models of any families, averaged sign by sign."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.corpus.cleaning import with_open_edges
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import encode
from indus_prob.errors import InputError, check_fraction
from indus_prob.families.ngram.chain import Chain
from indus_prob.families.parts import part_options, part_spec
from indus_prob.inference.search import stepping
from indus_prob.inference.search.proposals import Guide
from indus_prob.inference.search.stepping import State
from indus_prob.models.base import Model
from indus_prob.models.fitting import fit
from indus_prob.models.registry import build
from indus_prob.models.training import hold_out, mixing_weights
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track

_LEAST_GUIDING_WEIGHT = 0.1
DEFAULT_COMPONENTS = (
    {"family": "bayesian", "warmup": 25, "draws": 100},
    {"family": "hmm", "states": 48},
    {"family": "recurrent", "restarts": 4},
)


class Mixture(Model, family="mixture"):
    """The weights are fitted on held-out training texts, and then each component learns again from all."""

    weights: Tensor

    @dataclass(frozen=True)
    class Options:
        components: Sequence[Mapping[str, Any] | str] = DEFAULT_COMPONENTS
        """Each a family's name, or a mapping with `family` and that family's options."""
        held_out: float = 0.15
        seed: int = 0

        def __post_init__(self) -> None:
            check_fraction("held_out", self.held_out)
            if not isinstance(self.components, list | tuple) or not self.components:
                raise InputError('components must be a list such as ["hmm", {"family": "ngram", "order": 3}].')
            object.__setattr__(
                self, "components", tuple(part_spec(own, "Each of components") for own in self.components)
            )

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        self.components = nn.ModuleList(build(family, signs, own) for family, own in self._specs())
        self.register_buffer("weights", torch.zeros(0))

    def _specs(self) -> list[tuple[str, dict[str, Any]]]:
        return [part_options(spec, self.options.seed + index) for index, spec in enumerate(self.options.components)]

    def learn(self, corpus: Corpus) -> None:
        corpus = with_open_edges(corpus)
        fitted, held = hold_out(corpus, self.options.held_out, self.options.seed)
        lattice, scores, components = encode(held, self.signs), [], []
        for family, options in track(self._specs(), "mixture"):
            trial = fit(fitted, family, device=self.device, **options)
            with torch.no_grad():
                scores.append(stepping.score(trial, lattice, self.device, self.budget))
            components.append(fit(corpus, family, device=self.device, **options))
        weights = mixing_weights(np.array(scores, np.float64))
        self.components, self.weights = nn.ModuleList(components), torch.from_numpy(weights).float()
        shares = ", ".join(f"{model.family} {weight:.2f}" for model, weight in zip(components, weights, strict=True))
        self.notes.append(f"Weights fitted on {len(held):,} held-out training texts: {shares}.")
        if any(model.cites for model in components):
            self.notes.append(
                Caution(
                    "inside a mixture, copies cites no objects, and a training line is evidence for itself. Make the "
                    "mixture the base of copies instead."
                )
            )
        self.notes += [
            attributed(f"Of its {model.family} component", note) for model in components for note in model.notes
        ]

    def _each(self, state: State) -> list[tuple[Any, State]]:
        return list(zip(self.components, state, strict=True))

    def start(self) -> State:
        return tuple(model.start() for model in self.components)  # type: ignore[operator]

    def advance(self, state: State, signs: Tensor) -> State:
        return tuple(model.advance(own, signs) for model, own in self._each(state))

    def predict(self, state: State) -> Tensor:
        return self._mixed([model.predict(own) for model, own in self._each(state)])

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self._mixed([model.weigh(own, rows, symbols) for model, own in self._each(state)])

    def _guide(self) -> Guide:
        """A smoothed chain among the components has seen the real texts, and proposes far better than an imitation."""
        chains = [
            (weight, model)
            for weight, model in zip(self.weights.tolist(), self.components, strict=True)
            if isinstance(model, Chain) and model.automaton.order > 1 and weight >= _LEAST_GUIDING_WEIGHT
            if model.automaton.weights.isfinite().all() and model.automaton.backoffs.isfinite().all()
        ]
        if not chains:
            return super()._guide()
        _, guide = max(chains, key=lambda pair: pair[0])
        guide.memory_budget = self.memory_budget
        return guide

    def _mixed(self, log_probs: list[Tensor]) -> Tensor:
        return (torch.stack(log_probs, -1) + self.weights.log()).logsumexp(-1)
