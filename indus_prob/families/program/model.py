"""The model that a program gives: how it is fitted, and what it keeps."""

import inspect
import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, field, make_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import Average, Backoff, TextDistribution
from indus_prob.distributions.rebuilding import distribution_of
from indus_prob.encoding import TextsLike
from indus_prob.errors import InputError, IntervalWarning, check_fraction, check_whole
from indus_prob.families.grouped import ModelsByGroup
from indus_prob.families.ngram.chain import Chain
from indus_prob.families.program.convergence import SiteDiagnostic, chains_note, diagnose, elbo_note
from indus_prob.families.program.fitting import Fitting
from indus_prob.families.program.keeping import MeanAutomaton, MixtureOfDraws
from indus_prob.families.program.observations import Row
from indus_prob.families.program.posterior import inference_data, log_probs_by_draw, reading_intervals
from indus_prob.families.program.settings import Settings
from indus_prob.families.program.storage import Layout, NamedTensors, upgrade_format_2
from indus_prob.families.program.structure import ProgramStructure
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.stepping import State
from indus_prob.models.base import Model
from indus_prob.models.credible import Interval, check_restored_by
from indus_prob.models.groups import Grouping, group_posteriors
from indus_prob.models.registry import register
from indus_prob.models.results import Restorations
from indus_prob.notes import Caution, cautions

_OWN_GUIDE = "own: "
_FEW_POINT_ESTIMATES = 5
"""Each flatters LOO by about one nat."""
_GUIDE_INTERVALS = Caution(
    "these intervals are a guide's, and are often too narrow. To publish them, use inference=nuts."
)


class Program(ProgramStructure, Model):
    """A fitted Pyro program. It scores and restores by the posterior predictive distribution of its kept draws.

    Attributes:
        elbo: The objective at each step of map or svi. For map it is the log joint density.
        divergences: How many draws of NUTS diverged.
    """

    opens_as = "program"
    format_endings: tuple[str, ...] = Chain.format_endings
    function: ClassVar[Callable[..., Any] | None] = None
    default_guide: ClassVar[Callable[..., Any] | None] = None
    keywords: ClassVar[Sequence[str]] = ()
    """The options that are the function's own."""
    fitted: Model
    """What does the inference: one of the models of `keeping`, or a row of them by group."""
    elbo: Tensor
    divergences: Tensor
    kept: Tensor
    """The draws that the model is made of, counted through the chains."""
    held_out_scores: Tensor
    layout: Tensor

    @classmethod
    def define(
        cls,
        name: str,
        defaults: Mapping[str, Any],
        function: Callable[..., Any] | None = None,
        guide: Any = None,
        keywords: Sequence[str] = (),
    ) -> type["Program"]:
        """Make a function's family. With no function, the class opens a file but cannot be trained."""
        options = [(key, Any, field(default_factory=partial(deepcopy, value))) for key, value in defaults.items()]
        members = {
            "__doc__": function.__doc__ if function else cls.__doc__,
            "family": name,
            "Options": make_dataclass("Options", options, bases=(Settings,), frozen=True, kw_only=True, eq=False),
            "function": staticmethod(function) if function else None,
            "default_guide": staticmethod(guide) if guide else None,
            "keywords": tuple(keywords),
        }
        if Backoff.__name__ not in str(getattr(function, "__annotations__", {}).get("return", Backoff)):
            members["format_endings"] = ()  # so that a name in .arpa is refused before the training
        family = type(name, (cls,), members)
        if function is not None:
            register(name, family, function)
        return family

    @classmethod
    def stand_in(cls, name: str, defaults: Mapping[str, Any]) -> type["Program"]:
        return cls.define(name, defaults)

    def __init__(self, signs: SignList, options: Any) -> None:
        given_guide = options.guide if callable(options.guide) else None
        if given_guide is not None:
            options = replace(options, guide=_OWN_GUIDE + getattr(given_guide, "__name__", "guide"))
        super().__init__(signs, options)
        self._guide = [given_guide or options.guide or self.default_guide]  # in a list, lest torch adopt a module
        self.sites = NamedTensors()
        self.learnt = NamedTensors()
        self.learnt_by_guide = NamedTensors()
        for name in ("elbo", "divergences", "kept", "held_out_scores", "layout"):
            self.register_buffer(name, torch.zeros(0))

    # Fitting.

    def learn(self, corpus: Corpus) -> None:
        try:
            json.dumps(asdict(self.options), default=np.generic.item)
        except TypeError:
            message = f"A file could not hold the options of {self.family}. Use numbers, strings or lists."
            raise InputError(message) from None
        column = self._setting("by")
        self.grouping = None if column is None else Grouping.of(corpus, column)
        inferred, kept, notes = self._fitting(corpus).run()

        self._adopt(kept.parts)
        self.layout = Layout(isinstance(kept.parts[0], Chain), self.grouping).to_tensor()
        self.sites.keep(kept.sites)
        self.learnt.keep(kept.parameters)
        self.learnt_by_guide.keep(inferred.guide_parameters)
        self.kept, self.held_out_scores = torch.from_numpy(kept.numbers), kept.held_out_scores
        self.elbo, self.divergences = torch.tensor(inferred.elbo), torch.tensor([inferred.divergences])
        if inferred.elbo:
            name = "ELBO" if self.options.inference == "svi" else "log joint density"
            self.notes.append(elbo_note(self.elbo, len(corpus.codes) + len(corpus), name))
        elif len(inferred.chains[0]) > 1:
            self.notes.append(chains_note(self.diagnostics(), inferred.divergences))
        self.notes += notes

    def _setting(self, name: str) -> Any:
        return None if name in self.keywords else getattr(self.options, name)

    def _fitting(self, corpus: Corpus) -> Fitting:
        function = type(self).function
        if function is None:
            raise InputError(f"The file holds the draws of {self.family}, but not its function. Fit the program again.")
        takes_groups = "groups" in inspect.signature(function).parameters and "groups" not in self.keywords
        if takes_groups != (self.grouping is not None):
            remedy = "Name their column, as in by=site." if takes_groups else "Give it a parameter `groups`."
            lack = "takes `groups`, but has no `by`" if takes_groups else f"is by {self.by}, but takes no `groups`"
            raise InputError(f"The program {self.family} {lack}. {remedy}")
        batch_size = self._setting("batch_size")
        if batch_size is not None:
            check_whole("batch_size", batch_size, 1)
        keywords = {name: getattr(self.options, name) for name in self.keywords}
        return Fitting(function, keywords, self._guide[0], self.options, corpus, self.grouping, batch_size, self.device)

    def _adopt(self, parts: Sequence[Model]) -> None:
        self.fitted = parts[0] if self.grouping is None else ModelsByGroup(parts, self.grouping.shares)
        self.fitted.to(self.device)
        self.format_endings = Chain.format_endings if isinstance(self.fitted, Chain) else ()

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        if prefix + "layout" not in state_dict:
            upgrade_format_2(state_dict, prefix)
        is_automaton, self.grouping = Layout.from_tensor(state_dict[prefix + "layout"])
        draws = len(state_dict[prefix + "kept"])
        make: Callable[..., Model] = MeanAutomaton if is_automaton else partial(MixtureOfDraws, draws=draws)
        self._adopt([make(self.signs, self.family) for _ in range(len(self.groups) or 1)])
        super()._load_from_state_dict(state_dict, prefix, *rest)

    # Inference is the fitted model's.

    @property
    def parts(self) -> Sequence[Model]:
        parts = list(self.fitted.parts) if isinstance(self.fitted, ModelsByGroup) else [self.fitted]
        for part in (self.fitted, *parts):
            part.memory_budget = self.memory_budget
        return parts

    def _budgeted(self) -> Model:
        self.fitted.memory_budget = self.memory_budget
        return self.fitted

    def start(self) -> State:
        return self.fitted.start()

    def advance(self, state: State, signs: Tensor) -> State:
        return self.fitted.advance(state, signs)

    def predict(self, state: State) -> Tensor:
        return self.fitted.predict(state)

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self.fitted.weigh(state, rows, symbols)

    def score_intact(self, lattice: Lattice) -> Floats:
        return self._budgeted().score_intact(lattice)

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        return self._budgeted().infer(lattice, top, candidates)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        return self._budgeted().draw_readings(lattice, draws, rng)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        return self._budgeted().draw_texts(count, rng)

    def draw_group_texts(self, group: int, count: int, rng: np.random.Generator) -> Lattice:
        return self.parts[group].draw_texts(count, rng)

    def distribution(self, group: str | None = None) -> TextDistribution:
        """Return the model as a Pyro distribution. A model by group needs the name of a `group`."""
        return cast(TextDistribution, self._part(group).distribution())

    def transitions(self, contexts: Sequence[str], *, at_start: bool = False, group: str | None = None) -> Tensor:
        """Return the next symbol's distribution after each context, as `ngram` does. It is for a `Backoff`.

        Args:
            contexts: The signs before the next symbol, as a string for each context.
            at_start: Whether each context is all that the text has so far.
            group: For a model by group, whose distribution to give.
        """
        part = self._part(group)
        if not isinstance(part, Chain):
            raise InputError(f"This {self.family} model is no Backoff. Its tables are in `distribution()`.")
        return part.transitions(contexts, at_start=at_start)

    def write_format(self, path: Path) -> None:
        self.fitted.seen = self.seen.clone()
        cast(Chain, self.fitted).write_format(path)

    def memberships(
        self,
        texts: TextsLike,
        *,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
        **options: Any,
    ) -> Tensor:
        """Find which group each text most resembles, or with no groups, which member of an `Average`.

        Args:
            texts: As for `log_prob`. Damage is summed out.
            max_gap: The most signs in a lost passage or at a broken edge.
            doubt_weight: The prior probability that a doubtful sign is as written.
            **options: For an `Average`, `components` chooses the draw. The default is the first that is kept.

        Returns:
            `[texts, groups]` or `[texts, members]`, whose rows sum to 1. The prior over `groups` is their shares of the
            training texts.
        """
        if self.grouping is None:
            mixture = self._structure(self.parts[0])
            return mixture.memberships(texts, max_gap=max_gap, doubt_weight=doubt_weight, **options)
        if options:
            raise InputError(f"The memberships of a model by group take no {', '.join(options)}. They try every group.")
        _, lattice = self._encode(texts, max_gap=max_gap, doubt_weight=doubt_weight)
        return group_posteriors(self.grouping, lattice, self._log_probs).float().to(self.device)

    # The posterior.

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each site's draws, `[chains, draws, ...]`, and the corpus's `log_likelihood` under each."""
        return {name: to_host(values) for name, values in self.sites.by_name().items()}

    @property
    def params(self) -> dict[str, Tensor]:
        """What `pyro.param` and modules have learnt. A module's weights are named as in `net.0.weight`."""
        return self.learnt_by_guide.by_name() | self.learnt.by_name()

    @property
    def shares(self) -> Tensor:
        """The weights of the components of all kept draws, or in a model by group the groups' shares."""
        return cast(Tensor, self.fitted.shares)

    @property
    def keeps_draws(self) -> bool:
        """Whether each kept draw's distribution can be had again. A `Backoff` keeps only their mean."""
        return isinstance(self.parts[0], MixtureOfDraws)

    def diagnostics(self) -> list[SiteDiagnostic]:
        """For nuts, return each site's highest split R-hat and fewest effective draws."""
        if self.options.inference != "nuts":
            raise InputError(f"R-hat needs inference=nuts. For {self.options.inference}, look at `elbo`.")
        return diagnose(self.sites.by_name())

    def prior_draws(self, corpus: Corpus, count: int, seed: int = 0) -> Iterator[Row]:
        """Draw from the prior so many times. `corpus` is what the function is given."""
        fitting = self._fitting(replace(corpus, signs=self.signs))
        return map(fitting.prior_draw, np.random.default_rng(seed).integers(2**62, size=count).tolist())

    def posterior_draws(self) -> Iterator[Row]:
        """Give each kept draw's distributions."""
        for draw in range(len(self.kept)):
            yield [_distribution_of_draw(part, draw) for part in self._mixtures()]

    def _mixtures(self) -> list[MixtureOfDraws]:
        return cast(list[MixtureOfDraws], self.parts)

    def _group_shares(self) -> Floats:
        return np.ones(1) if self.grouping is None else self.grouping.shares

    def _check_has_posterior(self) -> None:
        if len(self.kept) == 1:
            raise InputError(
                f"This {self.family} model is one point, with no posterior. Train it with inference=nuts or svi."
            )

    def interval_notes(self) -> list[str]:
        if not self.keeps_draws:
            raise InputError(
                "The draws of a Backoff differ in their smoothing alone, and take the counts as certain, so intervals "
                "from them would be far too narrow. For intervals of an n-gram, train a bayesian model."
            )
        self._check_has_posterior()
        return [_GUIDE_INTERVALS] if self.options.inference == "svi" else []

    def restoration_intervals(
        self, restored: Restorations, level: float = 0.9, *, seed: int = 0
    ) -> list[list[Interval]]:
        """Give each reading a credible interval, from its exact probability under each kept draw.

        Args:
            restored: The whole result of this model's `restore`.
            level: The posterior mass of the central interval. At 0.9 it takes 19 kept draws.
            seed: Not used, since nothing is drawn.

        Returns:
            For each text, the `mean`, `low` and `high` of each reading.
        """
        check_fraction("level (--interval)", level)
        doubts = cautions(self.interval_notes())
        needed = math.ceil(2 / (1 - level) - 1 - 1e-9)
        if len(self.kept) < needed:
            raise InputError(
                f"An interval of {level:g} needs {needed:,} draws, and this model keeps {len(self.kept):,}. "
                "Train it with more `draws` and `kept`, or lower the level."
            )
        for doubt in doubts if len(restored) else ():
            warnings.warn(doubt.text, IntervalWarning, stacklevel=2)
        check_restored_by(self, restored)
        return reading_intervals(self._mixtures(), self._group_shares(), restored, level, self.budget)

    def to_arviz(self, corpus: TextsLike) -> Any:
        """Give the kept draws to ArviZ, with each text's log likelihood, so that `loo` and `compare` can rank programs.

        For a `Backoff` those are the held-out log likelihoods by which it was fitted.

        Args:
            corpus: The training texts.

        Returns:
            What `arviz.from_dict` makes, with the groups `posterior` and `log_likelihood`.
        """
        self._check_has_posterior()
        point_estimates = sum(tensor.numel() for tensor in self.learnt.by_name().values())
        if point_estimates > _FEW_POINT_ESTIMATES:
            raise InputError(
                f"This model has {point_estimates:,} numbers from pyro.param or a module. They are fitted to all "
                "texts, which LOO cannot see, so it would flatter them. Give them priors, or use cross-validation."
            )
        corpus, lattice = self._encode(corpus, max_gap=DEFAULT_MAX_GAP, doubt_weight=DEFAULT_DOUBT_WEIGHT)
        if corpus.fingerprint() != self.provenance["fingerprint"]:
            raise InputError(
                f"These are not the {self.provenance['texts']:,} texts that the model was trained on, in their order, "
                "and LOO is only of those. To compare models on held-out texts, use `log_prob`."
            )
        if self.options.inference == "svi":
            warnings.warn("These draws are a guide's, so LOO from them is rough. Check its Pareto k.", stacklevel=2)
        if self.keeps_draws:
            log_likelihoods = log_probs_by_draw(self._mixtures(), self._group_shares(), lattice, self.budget)
        elif len(lattice.gaps):
            raise InputError(
                "A Backoff scores only the legible part of a damaged training text, so its LOO would flatter it beside "
                "other programs. Train all on intact texts, or compare them by cross-validation."
            )
        else:
            log_likelihoods = to_host(self.held_out_scores)
        return inference_data(self.draws, to_host(self.kept), log_likelihoods)


def _distribution_of_draw(part: MixtureOfDraws, draw: int) -> TextDistribution:
    per_draw = len(part.shares) // part.draws
    components = slice(draw * per_draw, (draw + 1) * per_draw)
    members = distribution_of(part.component_parameters.select(components), part.signs)
    return Average(members, part.shares[components] * part.draws)
