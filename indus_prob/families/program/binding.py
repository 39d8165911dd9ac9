"""A user's function, bound to its arguments, as a Pyro model of the training texts."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyro
from pyro import poutine
from pyro.poutine.messenger import Messenger
from pyro.poutine.trace_struct import Trace
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor

from indus_prob.distributions import TextDistribution
from indus_prob.distributions.base import DenseDistribution
from indus_prob.errors import InputError
from indus_prob.families.program.networks import TiedToStore
from indus_prob.families.program.observations import Observations, Row

TEXTS = "texts"
"""The site at which the corpus is observed."""
_REASON_CHARACTERS = 400


class BoundProgram:
    """One program with one set of options, for one corpus."""

    def __init__(self, function: Callable[..., Any], keywords: Mapping[str, Any], observations: Observations) -> None:
        self.function = function
        self.observations = observations
        self._arguments = {"corpus": observations.corpus, **keywords}
        if observations.grouping is not None:
            self._arguments["groups"] = observations.grouping.names
        self.call = self.bind(function)

    def bind(self, function: Callable[..., Any]) -> Callable[[], Any]:
        """Bind the program, or a guide for it, to whichever arguments it names."""
        parameters = inspect.signature(function).parameters
        if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
            parameters = inspect.signature(self.function).parameters
        arguments = {name: value for name, value in self._arguments.items() if name in parameters}

        def call() -> Any:
            with _WithoutSequentialPlates(), TiedToStore():
                return function(self.observations.corpus.signs, **arguments)

        return call

    def model(self) -> None:
        """Run the Pyro model: the user's prior, and then the likelihood of the texts."""
        pyro.factor(TEXTS, self.observations.next_estimate(self.row_of(self.call())))

    def row_of(self, returned: Any) -> Row:
        """Return what the function returned, as one distribution for each group."""
        grouping = self.observations.grouping
        if isinstance(returned, DenseDistribution) and returned.parameter_shape:
            return returned.unbind()
        if isinstance(returned, TextDistribution):
            return [returned] * (len(grouping.names) if grouping else 1)
        return list(returned)

    def run(self, values: Mapping[str, Tensor] | None = None) -> tuple[Any, Trace]:
        """Call the function with these values of its sites, or with a draw from the prior. Return its trace too."""
        tracer = poutine.trace(poutine.condition(self.call, data=dict(values or {})))
        try:
            with self.blaming(), pyro.validation_enabled(True):
                returned = tracer()
        except InputError:
            self._refuse_nan(tracer.trace)  # a NaN fails far from the site that it comes from
            raise
        trace = prune_subsample_sites(tracer.trace)
        self._refuse_nan(trace)
        return returned, trace

    def _refuse_nan(self, trace: Trace) -> None:
        for name, site in sites_of(trace).items():
            if isinstance(site["value"], Tensor) and site["value"].isnan().any():
                raise self.refusal(f"has a NaN at the site `{name}`. Check its parameters, or lower learning_rate.")

    def refusal(self, fault: str) -> InputError:
        """Make one message, which names the program."""
        return InputError(f"The program {self.function.__name__} {fault}")

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Turn an error that has passed through the user's file into one message, which quotes the line."""
        try:
            yield
        except Exception as error:
            file = self.function.__code__.co_filename
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
            if not frames or str(error).startswith(str(self.refusal(""))):
                raise
            cause = error
            while type(cause.__cause__) is type(cause):  # Pyro raises it again, with a table of every site
                cause = cause.__cause__
            reason = " ".join(str(cause).partition("Trace Shapes")[0].split())[:_REASON_CHARACTERS].rstrip(".")
            kind = "" if isinstance(cause, InputError) else f"{type(cause).__name__}: "
            quoted = f" (`{frames[-1].line}`)" if frames[-1].line else ""
            raise self.refusal(f"failed at {file}, line {frames[-1].lineno}{quoted}. {kind}{reason}.") from error


class _WithoutSequentialPlates(Messenger):
    """Hides the plates of `for i in pyro.plate(...)`, which only declare independence, and which autoguides refuse."""

    def _pyro_sample(self, message: Any) -> None:
        message["cond_indep_stack"] = tuple(frame for frame in message["cond_indep_stack"] if frame.vectorized)


def sites_of(trace: Trace) -> dict[str, Any]:
    """Return every sample statement, whether it is latent, observed or deterministic."""
    return {name: site for name, site in trace.nodes.items() if site["type"] == "sample"}


def latent_sites(trace: Trace) -> dict[str, Any]:
    """Return the sample statements that inference must find."""
    return {name: site for name, site in sites_of(prune_subsample_sites(trace)).items() if not site["is_observed"]}


def values_of(sites: Mapping[str, Any]) -> dict[str, Tensor]:
    return {name: site["value"] for name, site in sites.items()}


def parameters_of(trace: Trace) -> dict[str, Tensor]:
    """Copy the value of each `pyro.param`. A module's are named `module.parameter`, as in a state dict."""
    sites = {name: site for name, site in trace.nodes.items() if site["type"] == "param"}
    return {name.replace("$$$", "."): value.detach().clone() for name, value in values_of(sites).items()}
