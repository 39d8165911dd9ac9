"""The family `mixture`: models of any families, interpolated sign by sign."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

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
from indus_prob.inference.search.proposals import Proposal
from indus_prob.inference.search.stepping import State
from indus_prob.models.base import Model
from indus_prob.models.fitting import fit
from indus_prob.models.protocols import Citing
from indus_prob.models.registry import build
from indus_prob.models.training import hold_out, mixing_weights
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track

DEFAULT_COMPONENTS = (
    {"family": "bayesian", "warmup": 25, "draws": 100},
    {"family": "hmm", "states": 48},
    {"family": "recurrent", "restarts": 4},
)
_LEAST_WEIGHT_TO_PROPOSE = 0.1
_COPIES_INSIDE = Caution(
    "inside a mixture, copies cites no objects, and a training line is evidence for itself. Make the mixture the base "
    "of copies instead."
)


class Mixture(Model, family="mixture"):
    """Linear interpolation (Jelinek and Mercer 1980): `P(sign | before) = Σ weight[k] · P_k(sign | before)`.

    The weights are fitted by EM on held-out training texts. By default each component then learns again from all.

    Attributes:
        components: The fitted models.
        weights: `[components]`, which sum to 1.

    Example:
        >>> import indus_prob as ip
        >>> parts = [{"family": "ngram", "order": 1}, {"family": "ngram", "order": 2}]
        >>> model = ip.fit(["a b c", "a b", "b c", "a b c"], "mixture", components=parts)
        >>> round(model.weights.sum().item(), 3)
        1.0
    """

    weights: Tensor

    @dataclass(frozen=True)
    class Options:
        components: Sequence[Mapping[str, Any] | str] = DEFAULT_COMPONENTS
        """The models to mix. Each is a family's name, or a mapping with `family` and that family's options."""
        held_out: float = 0.15
        """The share of the intact training texts on which the weights are fitted."""
        seed: int = 0
        """The seed of that split. The components take the seeds that follow it."""
        refit: bool = True
        """Whether each component then learns again from all the texts. A large corpus can spare half the time."""

        def __post_init__(self) -> None:
            check_fraction("held_out", self.held_out)
            if not isinstance(self.refit, bool):
                raise InputError(f"refit must be true or false, not {self.refit!r}.")
            if not isinstance(self.components, list | tuple) or not self.components:
                raise InputError('components must be a list such as ["hmm", {"family": "ngram", "order": 3}].')
            specs = tuple(part_spec(component, "Each of components") for component in self.components)
            object.__setattr__(self, "components", specs)

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        self.components: Any = nn.ModuleList(build(family, signs, settings) for family, settings in self._specs())
        self.register_buffer("weights", torch.zeros(0))

    def _specs(self) -> list[tuple[str, dict[str, Any]]]:
        return [part_options(spec, self.options.seed + index) for index, spec in enumerate(self.options.components)]

    def learn(self, corpus: Corpus) -> None:
        corpus = with_open_edges(corpus)
        training, held_out = hold_out(corpus, self.options.held_out, self.options.seed)
        held_out_texts = encode(held_out, self.signs)
        symbol_scores, components = [], []
        for family, options in track(self._specs(), "mixture"):
            trial = fit(training, family, device=self.device, **options)
            with torch.no_grad():
                symbol_scores.append(stepping.score(trial, held_out_texts, self.device, self.budget))
            components.append(fit(corpus, family, device=self.device, **options) if self.options.refit else trial)
        weights = mixing_weights(np.array(symbol_scores, np.float64))
        self.components = nn.ModuleList(components)
        self.weights = torch.from_numpy(weights).float()

        listed = ", ".join(f"{model.family} {weight:.2f}" for model, weight in zip(components, weights, strict=True))
        self.notes.append(f"Weights fitted on {len(held_out):,} held-out training texts: {listed}.")
        if any(isinstance(model, Citing) for model in components):
            self.notes.append(_COPIES_INSIDE)
        for model in components:
            self.notes += [attributed(f"Of its {model.family} component", note) for note in model.notes]

    # A state is a tuple of the components' states.

    def start(self) -> State:
        return tuple(model.start() for model in self.components)

    def advance(self, state: State, signs: Tensor) -> State:
        return tuple(model.advance(part, signs) for model, part in zip(self.components, state, strict=True))

    def predict(self, state: State) -> Tensor:
        return self._mix([model.predict(part) for model, part in zip(self.components, state, strict=True)])

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self._mix([model.weigh(part, rows, symbols) for model, part in zip(self.components, state, strict=True)])

    def _mix(self, log_probs: list[Tensor]) -> Tensor:
        return (torch.stack(log_probs, -1) + self.weights.log()).logsumexp(-1)

    def _proposal(self) -> Proposal:
        """Prefer an n-gram among the components. It has seen the real texts, and proposes far better than a copy."""
        for index in self.weights.argsort(descending=True, stable=True).tolist():
            model = self.components[index]
            if self.weights[index] >= _LEAST_WEIGHT_TO_PROPOSE and _can_propose(model):
                model.memory_budget = self.memory_budget
                return model
        return super()._proposal()


def _can_propose(model: Model) -> TypeGuard[Chain]:
    """Return whether a model is an n-gram with a context, under which every text is possible."""
    if not isinstance(model, Chain) or model.automaton.order == 1:
        return False
    return bool(model.automaton.weights.isfinite().all() and model.automaton.backoffs.isfinite().all())
