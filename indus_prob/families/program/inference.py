"""Finding a program's posterior with Pyro: its mode, a variational fit, or NUTS."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pyro
import torch
from pyro import poutine
from pyro.infer import NUTS, SVI, Trace_ELBO, autoguide
from pyro.optim.lr_scheduler import PyroLRScheduler
from pyro.poutine.trace_struct import Trace
from torch import Tensor
from torch.distributions import constraints, transform_to

from indus_prob.errors import check_choice
from indus_prob.families.nuts import run_chains
from indus_prob.families.program.convergence import STEADY_SHARE
from indus_prob.families.program.prior import Prior, latent_sites
from indus_prob.families.program.settings import Settings
from indus_prob.progress import track

_GUIDES = ("AutoNormal", "AutoDiagonalNormal", "AutoLowRankMultivariateNormal", "AutoMultivariateNormal")
_LAST_RATE = 0.02
"""The share of the learning rate that is left at the last step."""
_STARTING_DRAWS = 15


class Inferred(NamedTuple):
    """What inference gives."""

    chains: list[list[dict[str, Tensor]]]
    """The value of each latent site, in each draw of each chain."""
    elbo: list[float]
    divergences: int


def infer(prior: Prior, settings: Settings, guide: Any, first: Trace) -> Inferred:
    """`first` is a draw from the prior that has passed `Prior.check`."""
    sites = latent_sites(first)
    discrete = [name for name, site in sites.items() if site["fn"].support.is_discrete]
    if discrete and not (settings.inference == "svi" and callable(guide)):
        raise prior.refuse(
            f"has the discrete site `{discrete[0]}`, which has no gradient. Sum it out, as `Average` does for a "
            "choice of distribution, or bring a guide."
        )
    if settings.inference == "nuts":
        if parameters := [name for name, site in first.nodes.items() if site["type"] == "param"]:
            raise prior.refuse(f"has the parameter `{parameters[0]}`, which NUTS cannot learn. Give it a prior.")
        if sites:
            return _nuts(prior, settings)
    if not sites and not len(pyro.get_param_store().keys()):
        return Inferred([[{}]], [], 0)
    if settings.inference == "map" or not sites:
        return _variational(prior, settings, autoguide.AutoDelta(prior.model, _start) if sites else lambda: None, 1)
    return _variational(prior, settings, _guide(prior, guide), settings.draws)


def _start(site: Any) -> Tensor:
    """Near the middle of the prior, but off it, since states that start alike stay alike."""
    prior = site["fn"]
    draws, support = prior.sample((_STARTING_DRAWS,)), prior.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is constraints.simplex:  # whose draws may be all but zero nearly everywhere
        return ((draws.mean(0) + prior.mean) / 2).detach()
    mapping = transform_to(prior.support)
    return mapping(mapping.inv(draws).median(0).values).detach()


def _guide(prior: Prior, guide: Any) -> Callable[[], Any]:
    if not callable(guide):
        check_choice("guide", guide or _GUIDES[0], _GUIDES)
        return getattr(autoguide, guide or _GUIDES[0])(prior.model, init_loc_fn=_start)
    if next(iter(inspect.signature(guide).parameters), None) == "model":
        return guide(prior.model)
    return prior.bound(guide)


def _variational(prior: Prior, settings: Settings, guide: Callable[[], Any], draws: int) -> Inferred:
    wanted, objective = latent_sites(prior.run()[1]), Trace_ELBO()

    def draw() -> dict[str, Tensor]:
        with torch.no_grad():
            sites = latent_sites(poutine.trace(guide).get_trace())
        if missing := sorted(set(wanted) - set(sites)):
            raise prior.refuse(f"has the site `{missing[0]}`, which its guide does not sample. Add it there.")
        return {name: sites[name]["value"].clone() for name in wanted}

    def checked_loss(model: Callable[[], Any], guide: Callable[[], Any]) -> Tensor:
        """Before the step that would spread a NaN to every parameter."""
        loss = objective.differentiable_loss(model, guide)
        if not math.isfinite(loss.item()):
            for _ in range(draws):
                prior.check(draw())
            raise prior.refuse(f"has an ELBO of {-loss.item()}. Lower learning_rate, or narrow the priors.")
        return loss

    def rate(step: int) -> float:
        return _LAST_RATE ** max((step / settings.steps - STEADY_SHARE) / (1 - STEADY_SHARE), 0)

    draw()
    adam = {"optimizer": torch.optim.Adam, "optim_args": {"lr": settings.learning_rate}}
    schedule = PyroLRScheduler(torch.optim.lr_scheduler.LambdaLR, {**adam, "lr_lambda": rate})
    svi, elbo = SVI(prior.model, guide, schedule, checked_loss), []
    with pyro.validation_enabled(False):  # it would check the same model at every step
        for _ in track(range(settings.steps), f"{prior.function.__name__}, {settings.inference}"):
            elbo.append(-svi.step())
            schedule.step()
    return Inferred([[draw() for _ in range(draws)]], elbo, 0)


def _nuts(prior: Prior, settings: Settings) -> Inferred:
    """Each chain starts from a random point of its own, so that their agreement means something."""
    samples = run_chains(
        lambda: NUTS(prior.model, max_tree_depth=settings.tree_depth),
        chains=settings.chains,
        warmup=settings.warmup,
        draws=settings.draws,
        label=f"{prior.function.__name__}, nuts",
    )
    return Inferred(samples.chains, [], samples.divergences)
