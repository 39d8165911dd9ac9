"""A fitted program: the average of the distributions that its posterior's draws give."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import asdict, field, fields, make_dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pyro
import torch
from scipy.special import logsumexp
from torch import Tensor, nn

from indus_prob.arrays import Floats
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import Average, TextDistribution
from indus_prob.distributions.parameters import Parameters
from indus_prob.distributions.rebuilding import distribution_of
from indus_prob.distributions.structure import WeightedComponents
from indus_prob.errors import InputError, IntervalWarning, check_fraction
from indus_prob.families.averaged import Averaged
from indus_prob.families.program.convergence import LOG_LIKELIHOOD, SiteDiagnostic, chains_note, diagnose, elbo_note
from indus_prob.families.program.inference import Inferred, infer
from indus_prob.families.program.prior import Prior, sites_of
from indus_prob.families.program.settings import Settings
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.engine import component_log_probs
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_TABLE_CELLS
from indus_prob.models.credible import Interval, central_bounds, check_restored_by
from indus_prob.models.registry import register
from indus_prob.models.results import Restorations
from indus_prob.models.training import seeded
from indus_prob.notes import Caution, cautions
from indus_prob.progress import track

_SETTINGS = frozenset(setting.name for setting in fields(Settings))
_OWN_GUIDE = "own: "


class Draws(nn.Module):
    """Each site's draws, as buffers. A site's name may hold a dot, which a buffer's may not."""

    def keep(self, draws: Mapping[str, Tensor]) -> None:
        """In the place of any others."""
        self._buffers.clear()
        self._buffers.update({name.encode().hex(): values for name, values in draws.items()})

    def by_site(self) -> dict[str, Tensor]:
        """In the order of their names."""
        named = {bytes.fromhex(key).decode(): values for key, values in self._buffers.items() if values is not None}
        return dict(sorted(named.items()))

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        self._buffers.clear()
        self._buffers.update(
            {key.removeprefix(prefix): own for key, own in state_dict.items() if key.startswith(prefix)}
        )


class Program(Averaged):
    """`define` makes a subclass for each function. Totals and gaps' posteriors are exact for the kept draws."""

    opens_as = "program"
    function: ClassVar[Callable[..., Any] | None] = None
    default_guide: ClassVar[Callable[..., Any] | None] = None
    elbo: Tensor
    """At each step of map or svi. For map it is the log joint density."""
    divergences: Tensor
    kept: Tensor
    """Which draws, counted through the chains, the members come from."""

    @classmethod
    def define(
        cls, name: str, defaults: Mapping[str, Any], function: Callable[..., Any] | None, guide: Any = None
    ) -> type["Program"]:
        """With no function, the class opens a file but cannot be trained, and is not registered."""
        keywords = [(key, Any, field(default_factory=partial(deepcopy, value))) for key, value in defaults.items()]
        options = make_dataclass("Options", keywords, bases=(Settings,), frozen=True, kw_only=True, eq=False)
        members = {"family": name, "Options": options, "function": staticmethod(function) if function else None}
        family = type(name, (cls,), {**members, "default_guide": staticmethod(guide) if guide else None})
        if function is not None:
            register(name, family, function)
        return family

    @classmethod
    def stand_in(cls, name: str, defaults: Mapping[str, Any]) -> type["Program"]:
        return cls.define(name, defaults, None)

    def __init__(self, signs: SignList, options: Any) -> None:
        self._given_guide = options.guide if callable(options.guide) else None
        if self._given_guide is not None:
            options = replace(options, guide=_OWN_GUIDE + getattr(options.guide, "__name__", "guide"))
        super().__init__(signs, options)
        self.sites = Draws()
        for name in ("elbo", "divergences", "kept"):
            self.register_buffer(name, torch.zeros(0))

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each site's draws, `[chains, draws, ...]`, as ArviZ takes them, and the corpus's `log_likelihood`."""
        return {name: to_host(values) for name, values in self.sites.by_site().items()}

    def diagnostics(self) -> list[SiteDiagnostic]:
        """For nuts: each site's highest split R-hat and fewest effective draws."""
        if self.options.inference != "nuts":
            raise InputError(f"R-hat needs inference=nuts. For {self.options.inference}, look at `elbo`.")
        return diagnose(self.sites.by_site())

    @contextmanager
    def _prior(self, corpus: Corpus, seed: int) -> Iterator[Prior]:
        """With a parameter store, a seed and a stack of handlers of its own, and new tensors on the model's device."""
        if self.function is None:
            raise InputError(f"The file holds the draws of {self.family}, but not its function. Fit the program again.")
        keywords = {name: value for name, value in vars(self.options).items() if name not in _SETTINGS}
        with (
            pyro.get_param_store().scope(),
            pyro.poutine.block(),
            seeded(seed, self.device),
            nullcontext() if self.device.type == "cpu" else self.device,
        ):
            yield Prior(self.function, keywords, corpus)

    def learn(self, corpus: Corpus) -> None:
        options = self.options
        try:
            json.dumps(asdict(options), default=np.generic.item)
        except TypeError:
            raise InputError(
                f"A file could not hold the options of {self.family}. Use numbers, strings or lists."
            ) from None
        with self._prior(corpus, options.seed) as prior:
            first = prior.check()
            self._check_size(prior)
            with prior.blaming():
                found = infer(prior, options, self._given_guide or options.guide or self.default_guide, first)
            self._keep(prior, found)
        self.elbo, self.divergences = torch.tensor(found.elbo), torch.tensor([found.divergences])
        if found.elbo:
            name = "ELBO" if options.inference == "svi" else "log joint density"
            self.notes.append(elbo_note(self.elbo, len(corpus.codes) + len(corpus), name))
        elif len(found.chains[0]) > 1:
            self.notes.append(chains_note(self.diagnostics(), found.divergences))

    def _check_size(self, prior: Prior) -> None:
        options = self.options
        draws = {"map": 1, "svi": options.draws, "nuts": options.chains * options.draws}[options.inference]
        cells = sum(table.numel() for table in prior.run()[0].parameters.tensors.values())
        if cells * min(draws, options.kept) > MAX_TABLE_CELLS:
            raise prior.refuse(
                f"has tables of {cells:,} cells in each draw, and a model holds at most {MAX_TABLE_CELLS:,}. Lower "
                "`kept`, use inference=map, or make the tables smaller."
            )

    @torch.no_grad()
    def _keep(self, prior: Prior, found: Inferred) -> None:
        flat = [values for chain in found.chains for values in chain]
        kept = np.linspace(0, len(flat) - 1, min(len(flat), self.options.kept)).astype(np.int64)
        draws, averages = [], []
        for number, values in enumerate(track(flat, "Keeping the draws")):
            distribution, trace = prior.run(values)
            derived = {
                name: site["value"] for name, site in sites_of(trace).items() if site["infer"].get("_deterministic")
            }
            draws.append({LOG_LIKELIHOOD: distribution.log_prob(prior.texts).sum(), **values, **derived})
            if number in kept:
                averages.append(distribution.weighted_components())
        parameters = Parameters.concatenate([average.parameters for average in averages])
        weights = torch.cat([average.weights for average in averages]) / len(averages)
        self.adopt(parameters.map(Tensor.float), weights.float())
        stacked = {name: torch.stack([own[name] for own in draws]) for name in draws[0]}
        self.sites.keep({name: own.unflatten(0, (len(found.chains), -1)) for name, own in stacked.items()})
        self.kept = torch.from_numpy(kept)

    def weighted_components(self) -> WeightedComponents:
        per_draw = len(self.shares) // len(self.kept)
        return super().weighted_components()._replace(labelled=range(per_draw), is_mixture=per_draw > 1)

    def prior_draws(self, corpus: Corpus, count: int, seed: int = 0) -> Iterator[TextDistribution]:
        """The distributions of so many draws from the prior. `corpus` is what the function is given."""
        for own_seed in np.random.default_rng(seed).integers(2**62, size=count).tolist():
            with self._prior(replace(corpus, signs=self.signs), own_seed) as prior, torch.no_grad():
                distribution = prior.run()[0]
            yield distribution

    def posterior_draws(self) -> Iterator[TextDistribution]:
        """The distribution of each draw that is kept."""
        for members in torch.arange(len(self.shares), device=self.device).view(len(self.kept), -1):
            own = distribution_of(self.component_parameters.select(members), self.signs)
            yield Average(own, self.shares[members] * len(self.kept))

    def interval_notes(self) -> list[str]:
        if len(self.kept) == 1:
            raise InputError(
                f"This {self.family} model is one point, with no posterior. Train it with inference=nuts or svi."
            )
        if self.options.inference == "svi":
            return [
                Caution("these intervals are a guide's, and are often too narrow. To publish them, use inference=nuts.")
            ]
        return []

    def restoration_intervals(
        self, restored: Restorations, level: float = 0.9, *, seed: int = 0
    ) -> list[list[Interval]]:
        """A reading's probability is worked out exactly under each draw that is kept."""
        check_fraction("level (--interval)", level)
        doubts = cautions(self.interval_notes())
        if len(self.kept) < (needed := math.ceil(2 / (1 - level) - 1 - 1e-9)):
            raise InputError(
                f"An interval of {level:g} needs {needed:,} draws, and this model keeps {len(self.kept):,}. "
                "Train it with more `draws` and `kept`, or lower the level."
            )
        for doubt in doubts if len(restored) else ():
            warnings.warn(doubt.text, IntervalWarning, stacklevel=2)
        check_restored_by(self, restored)
        found = restored.posterior.reading_log_probs
        texts, ranks = np.nonzero(found > -np.inf)
        totals = self._by_draw(restored.lattice)[:, texts]
        readings = self._by_draw(restored.lattice.spelt(restored.posterior.fills, texts, ranks))
        # What the gaps' own weights add to a reading is the same under every draw.
        gap_weights = found[texts, ranks] - logsumexp(readings, 0) + logsumexp(totals, 0)
        shares = np.exp(readings - np.nan_to_num(totals, neginf=0.0) + gap_weights).clip(max=1)
        result: list[list[Interval]] = [[] for _ in range(len(restored))]
        for text, mean, low, high in zip(
            texts, np.exp(found[texts, ranks]), *central_bounds(shares, level), strict=True
        ):
            result[text].append(Interval(float(mean), low, high))
        return result

    def _by_draw(self, lattice: Lattice) -> Floats:
        """`[draws, texts]`: log totals, less the log of the number of draws."""
        joint = component_log_probs(self.engine, lattice, self.budget) + to_host(self.shares.log())[:, None]
        return logsumexp(joint.reshape(len(self.kept), len(joint) // len(self.kept), -1), 1)
