"""Convergence diagnostics for a program: R-hat for NUTS, and the trend of the objective for MAP and SVI."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from pyro.ops.stats import effective_sample_size, split_gelman_rubin
from torch import Tensor

from indus_prob.models.credible import TRUSTED_R_HAT
from indus_prob.notes import Caution

LOG_LIKELIHOOD = "log_likelihood"
STEADY_SHARE = 0.6
"""The share of the steps of MAP or SVI that are taken at the full learning rate."""
_SETTLED_NATS = 0.01
"""A gain per symbol of the corpus that is too small to matter: one percent of perplexity."""
_LEAST_STEPS = 20
_COLUMNS_AT_ONCE = 2**14


class SiteDiagnostic(NamedTuple):
    """The greatest split R-hat, and the least effective sample size, among the cells of one latent site."""

    site: str
    r_hat: float
    effective_draws: float


def diagnose(draws: Mapping[str, Tensor]) -> list[SiteDiagnostic]:
    """Diagnose each site from its draws, `[chains, draws, ...]`. Cells that never move are left out."""
    rows = []
    for site, values in draws.items():
        chains, length = values.shape[:2]
        cells = values.cpu().reshape(chains, length, -1)
        moving = cells[..., (cells != cells[0, 0]).any(1).any(0)]
        if not moving.numel():
            continue
        parts = [part.double() for part in moving.split(_COLUMNS_AT_ONCE, 2)]
        r_hats = torch.cat([split_gelman_rubin(part) for part in parts]).nan_to_num(math.inf, math.inf)
        effective = torch.cat([effective_sample_size(part) for part in parts]).nan_to_num(0)
        # The estimate is below 0 for draws that alternate, which are worth no less than independent ones.
        effective = torch.where(effective < 0, chains * length, effective)
        rows.append(SiteDiagnostic(site, r_hats.max().item(), effective.min().item()))
    return rows


def chains_note(rows: list[SiteDiagnostic], divergences: int) -> str:
    """Report the worst diagnostics, as a caution unless the chains agree and no draw diverged."""
    if not rows:
        return Caution("the chains never moved. Raise warmup, or narrow the priors.")
    worst = max(rows, key=lambda row: row.r_hat)
    fewest = min(row.effective_draws for row in rows)
    summary = (
        f"R-hat is at most {worst.r_hat:.2f}, at `{worst.site}`, with at least {fewest:.0f} effective draws and "
        f"{divergences} divergences."
    )
    if worst.r_hat > TRUSTED_R_HAT:
        advice = "Raise warmup and draws."
        if all(row.r_hat <= TRUSTED_R_HAT for row in rows if row.site == LOG_LIKELIHOOD):
            advice += " They agree on the likelihood, so they may differ only in the labels of states or axes."
        return Caution(f"the chains have not converged. {summary} {advice}")
    if divergences:
        return Caution(f"the chains diverged, and so may have missed part of the posterior. {summary} Raise warmup.")
    return summary


def elbo_note(elbo: Tensor, symbols: int, name: str) -> str:
    """Report the objective, as a caution if it was still clearly rising when the learning rate began to fall.

    After that it rises whether or not the fit has converged, since the steps get less noisy, and then it stalls.
    So the last two quarters of the steps at the full rate are compared. `elbo` has a value for each step, `symbols`
    is the size of the corpus, and `name` is what the note calls the objective.
    """
    if len(elbo) < _LEAST_STEPS:
        return Caution(f"{len(elbo)} steps are too few to tell whether the fit has converged. Raise steps.")
    at_full_rate = elbo[: int(STEADY_SHARE * len(elbo))].double()
    *_, before, last = at_full_rate.tensor_split(4)
    gain = (last.mean() - before.mean()).item()
    # Differences of neighbouring steps measure the noise whatever the trend.
    standard_error = (last.diff().var() / len(last)).sqrt().item()
    final = elbo[-len(last) // 2 :].mean()
    summary = (
        f"The {name} is {final:,.1f} after {len(elbo):,} steps. At the full learning rate, its last change was "
        f"{gain / symbols:+.4f} nats a symbol, over {len(last):,} steps."
    )
    if gain > max(_SETTLED_NATS * symbols, 3 * standard_error):
        return Caution(f"the fit has not converged. {summary} Raise steps or learning_rate.")
    if gain > _SETTLED_NATS * symbols:
        return f"{summary} That is within the steps' noise, so it does not show whether the fit has converged."
    if gain < -_SETTLED_NATS * symbols:
        return f"{summary} It was falling, from noise or from too high a learning_rate."
    return f"{summary} That is under {_SETTLED_NATS}, so it has levelled off."
