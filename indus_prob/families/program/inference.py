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
from indus_prob.families.nuts import Sites, run_chains
from indus_prob.families.program.binding import BoundProgram, latent_sites, parameters_of
from indus_prob.families.program.checks import check_draw
from indus_prob.families.program.convergence import STEADY_SHARE
from indus_prob.families.program.networks import evaluation_mode
from indus_prob.families.program.settings import Settings
from indus_prob.progress import track

GUIDES = (
    "AutoNormal",
    "AutoDiagonalNormal",
    "AutoLowRankMultivariateNormal",
    "AutoMultivariateNormal",
    "AutoLaplaceApproximation",
)
_LAST_RATE = 0.02
"""The share of the learning rate that is left at the last step."""
_STARTING_DRAWS = 15
_MOST_LAPLACE_DIMENSIONS = 2000


class Inferred(NamedTuple):
    """What inference gives."""

    chains: list[list[Sites]]
    """The value of each latent site, in each draw of each chain."""
    elbo: list[float]
    divergences: int = 0
    guide_parameters: Sites = {}  # noqa: RUF012 (it is never written)
    """What a guide of the user's own has learnt."""


def infer(program: BoundProgram, settings: Settings, guide: Any, first: Trace) -> Inferred:
    """Run the inference that the settings ask for. `first` is a draw from the prior that has passed the checks."""
    sites, parameters = latent_sites(first), parameters_of(first)
    if settings.inference == "nuts":
        if parameters:
            name = next(iter(parameters))
            raise program.refusal(f"has the parameter `{name}`, which NUTS cannot learn. Give it a prior.")
        if program.observations.is_batched:
            raise program.refusal("has a batch_size, but NUTS needs all the texts at each step. Use svi, or none.")
        if sites:
            return _nuts(program, settings)
    if not sites and not parameters:
        return Inferred([[{}]], [])
    if settings.inference == "map" or not sites:
        point = autoguide.AutoDelta(program.model, _start) if sites else lambda: None
        return _variational(program, settings, point, list(sites), draws=1)
    return _variational(program, settings, _make_guide(program, guide), list(sites), settings.draws)


def _start(site: Any) -> Tensor:
    """Pick a site's first value: near the middle of the prior, but off it, since states that start alike stay alike."""
    prior = site["fn"]
    draws = prior.sample((_STARTING_DRAWS,))
    support = prior.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is constraints.simplex:  # whose draws may be all but zero nearly everywhere
        return ((draws.mean(0) + prior.mean) / 2).detach()
    to_support = transform_to(prior.support)
    return to_support(to_support.inv(draws).median(0).values).detach()


def _make_guide(program: BoundProgram, guide: Any) -> Callable[[], Any]:
    """Make the guide from its name, from a function of the model, or from a function of the program's arguments."""
    if not callable(guide):
        check_choice("guide", guide or GUIDES[0], GUIDES)
        return getattr(autoguide, guide or GUIDES[0])(program.model, init_loc_fn=_start)
    if next(iter(inspect.signature(guide).parameters), None) == "model":
        return guide(program.model)
    return program.bind(guide)


def _variational(
    program: BoundProgram, settings: Settings, guide: Callable[[], Any], sites: list[str], draws: int
) -> Inferred:
    objective = Trace_ELBO()

    def checked_loss(model: Callable[[], Any], guide: Callable[[], Any]) -> Tensor:
        """Stop before the step that would spread a NaN to every parameter, and look for where it comes from."""
        loss = objective.differentiable_loss(model, guide)
        if not math.isfinite(loss.item()):
            for _ in range(draws):
                check_draw(program, _draw(program, guide, sites))
            raise program.refusal(f"has an ELBO of {-loss.item()}. Lower learning_rate, or narrow the priors.")
        return loss

    def share_of_rate(step: int) -> float:
        return _LAST_RATE ** max((step / settings.steps - STEADY_SHARE) / (1 - STEADY_SHARE), 0)

    _draw(program, guide, sites)
    _check_laplace(program, guide)
    adam = {"optimizer": torch.optim.Adam, "optim_args": {"lr": settings.learning_rate}}
    schedule = PyroLRScheduler(torch.optim.lr_scheduler.LambdaLR, {**adam, "lr_lambda": share_of_rate})
    svi = SVI(program.model, guide, schedule, checked_loss)
    elbo = []
    with pyro.validation_enabled(False):  # it would check the same model at every step
        for _ in track(range(settings.steps), f"{program.function.__name__}, {settings.inference}"):
            elbo.append(-svi.step())
            schedule.step()

    with evaluation_mode():
        if isinstance(guide, autoguide.AutoLaplaceApproximation):
            guide = _laplace(program, guide)
        drawn = [_draw(program, guide, sites) for _ in range(draws)]
        learnt = {} if isinstance(guide, autoguide.AutoGuide) else parameters_of(poutine.trace(guide).get_trace())
    is_a_point = all(torch.equal(drawn[0][name], other[name]) for other in drawn[1:] for name in sites)
    return Inferred([drawn[:1] if is_a_point else drawn], elbo, guide_parameters=learnt)


@torch.no_grad()
def _draw(program: BoundProgram, guide: Callable[[], Any], sites: list[str]) -> Sites:
    drawn = latent_sites(poutine.trace(guide).get_trace())
    if missing := sorted(set(sites) - set(drawn)):
        raise program.refusal(f"has the site `{missing[0]}`, which its guide does not sample. Add it there.")
    return {name: drawn[name]["value"].clone() for name in sites}


def _check_laplace(program: BoundProgram, guide: Any) -> None:
    if not isinstance(guide, autoguide.AutoLaplaceApproximation):
        return
    if program.observations.is_batched:
        raise program.refusal("has a batch_size, but the Laplace approximation needs all the texts. Use AutoNormal.")
    if guide.latent_dim > _MOST_LAPLACE_DIMENSIONS:
        raise program.refusal(
            f"has {guide.latent_dim:,} latent numbers, and the Laplace approximation takes up to "
            f"{_MOST_LAPLACE_DIMENSIONS:,}. Use AutoNormal."
        )


def _laplace(program: BoundProgram, guide: autoguide.AutoLaplaceApproximation) -> Any:
    """Return the normal distribution around the mode, to which the guide itself has only been trained."""
    try:
        approximation = guide.laplace_approximation()
        approximation.get_posterior()
    except (RuntimeError, ValueError) as error:
        raise program.refusal(
            "has no Laplace approximation, since its log density is not curved downwards in every direction where the "
            "fit ended. Raise steps, or use AutoNormal."
        ) from error
    return approximation


def _nuts(program: BoundProgram, settings: Settings) -> Inferred:
    """Start each chain from a random point of its own, so that their agreement means something."""
    with evaluation_mode():
        samples = run_chains(
            lambda: NUTS(program.model, max_tree_depth=settings.tree_depth),
            chains=settings.chains,
            warmup=settings.warmup,
            draws=settings.draws,
            label=f"{program.function.__name__}, nuts",
        )
    return Inferred(samples.chains, [], samples.divergences)
