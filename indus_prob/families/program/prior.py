"""A user's function, bound to its arguments and held to what a program must be."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.poutine.trace_struct import Trace
from pyro.poutine.util import prune_subsample_sites
from pyro.util import check_site_shape
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions import TextDistribution, Texts
from indus_prob.errors import InputError

TEXTS = "texts"
"""The site at which the corpus is observed."""


@dataclass
class Prior:
    """One program with one set of options, for one corpus."""

    function: Callable[..., Any]
    keywords: Mapping[str, Any]
    corpus: Corpus

    def bound(self, function: Callable[..., Any]) -> Callable[[], Any]:
        """The program, or a guide for it, with whichever arguments it names."""
        offered = {**self.keywords, "corpus": self.corpus}
        parameters = inspect.signature(function).parameters
        if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
            parameters = inspect.signature(self.function).parameters
        named = {name: value for name, value in offered.items() if name in parameters}
        return lambda: function(self.corpus.signs, **named)

    @cached_property
    def _call(self) -> Callable[[], Any]:
        return self.bound(self.function)

    @cached_property
    def texts(self) -> Texts:
        """Encoded and planned once, for every step of inference."""
        return Texts.of(self.corpus)

    def model(self) -> TextDistribution:
        """The Pyro model: the prior, and then the corpus."""
        distribution: TextDistribution = self._call()
        with pyro.plate(f"each of the {TEXTS}", len(self.corpus)):
            pyro.sample(TEXTS, distribution, obs=self.texts)
        return distribution

    def refuse(self, fault: str) -> InputError:
        """One message, which names the program."""
        return InputError(f"The program {self.function.__name__} {fault}")

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """An error that passed through the user's file becomes one message, which quotes the line."""
        try:
            yield
        except Exception as error:
            file = self.function.__code__.co_filename
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
            if not frames:
                raise
            cause = error
            while type(cause.__cause__) is type(cause):  # Pyro raises it again, with a table of every site
                cause = cause.__cause__
            reason = " ".join(str(cause).partition("Trace Shapes")[0].split())[:400].rstrip(".")
            kind = "" if isinstance(cause, InputError) else f"{type(cause).__name__}: "
            quoted = f" (`{frames[-1].line}`)" if frames[-1].line else ""
            raise self.refuse(f"failed at {file}, line {frames[-1].lineno}{quoted}. {kind}{reason}.") from error

    def run(self, values: Mapping[str, Tensor] | None = None) -> tuple[TextDistribution, Trace]:
        """The distribution under these values of the sites, or under a draw from the prior."""
        tracer = poutine.trace(poutine.condition(self._call, data=dict(values or {})))
        try:
            with self.blaming(), pyro.validation_enabled(True):
                distribution = tracer()
        except InputError:
            self._check_values(tracer.trace)  # a NaN fails far from the site that it comes from
            raise
        trace = prune_subsample_sites(tracer.trace)
        self._check_values(trace)
        self._check_returned(distribution)
        return distribution, trace

    def check(self, values: Mapping[str, Tensor] | None = None) -> Trace:
        """`run`, and then the shape and the density of every site, and the probability of every text."""
        distribution, trace = self.run(values)
        for name, site in sites_of(trace).items():
            if name == TEXTS:
                raise self.refuse(f"has a site `{TEXTS}`, which is where the corpus is observed. Rename it.")
            try:
                site["log_prob"] = site["fn"].log_prob(site["value"])
                check_site_shape(site, max_plate_nesting=len(site["log_prob"].shape) + 16)
                if site["log_prob"].dim() > max((-(frame.dim or 0) for frame in site["cond_indep_stack"]), default=0):
                    raise ValueError
            except ValueError:
                if "log_prob" not in site:
                    raise self.refuse(f"has a value outside its distribution's support at the site `{name}`.") from None
                raise self.refuse(
                    f"has the site `{name}` with the batch shape {tuple(site['fn'].batch_shape)}, which no plate "
                    "declares. Add `.to_event(n)` or a `pyro.plate`."
                ) from None
            if site["log_prob"].isnan().any():
                raise self.refuse(f"has a density of NaN at the site `{name}`. Check its parameters.")
        if len(impossible := (~distribution.log_prob(self.texts).isfinite()).nonzero()):
            text = int(impossible[0])
            raise self.refuse(
                f"gives no probability to {len(impossible):,} training texts, such as {self.corpus.ids[text]} "
                f"({self.corpus[text][:60]}). Let it derive any text, or leave those out."
            )
        return trace

    def _check_values(self, trace: Trace) -> None:
        for name, site in sites_of(trace).items():
            if torch.is_tensor(site["value"]) and site["value"].isnan().any():
                raise self.refuse(f"has a NaN at the site `{name}`. Check its parameters, or lower learning_rate.")

    def _check_returned(self, returned: object) -> None:
        if not isinstance(returned, TextDistribution):
            shape = f" of the shape {tuple(returned.shape)}" if isinstance(returned, Tensor) else ""
            raise self.refuse(
                f"returned {type(returned).__name__}{shape}. Return a MarkovChain, HiddenMarkov, Grammar or Average "
                "from indus_prob.distributions."
            )
        count, batch = len(self.corpus.signs), tuple(returned.batch_shape)
        shapes = ", ".join(str((*batch, *own.shape[1:])) for own in returned.parameters.tensors.values())
        if returned.size != count:
            raise self.refuse(
                f"returned a {type(returned).__name__} over {returned.size:,} signs, of the shape {shapes}, but "
                f"len(signs) is {count:,}. A chain's axes have len(signs) + 1 cells, and emissions have len(signs)."
            )
        if returned.batch_shape:
            raise self.refuse(
                f"returned a {type(returned).__name__} with the batch shape {batch}, at the start of "
                f"the shape {shapes}. Return one distribution; a chain's axes must all have the size {count + 1:,}."
            )
        if returned.signs not in (None, self.corpus.signs):
            raise self.refuse(
                "returned a distribution over another sign list. Make it with the `signs` that it is given."
            )


def sites_of(trace: Trace) -> dict[str, Any]:
    """Every sample statement, whether it is latent, observed or deterministic."""
    return {name: site for name, site in trace.nodes.items() if site["type"] == "sample"}


def latent_sites(trace: Trace) -> dict[str, Any]:
    """Those that inference must find."""
    return {name: site for name, site in sites_of(trace).items() if not site["is_observed"]}
