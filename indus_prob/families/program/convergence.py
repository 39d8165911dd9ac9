"""Whether inference has done its work."""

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
"""Of the steps of map or svi, which are taken at the full learning rate."""
_SETTLED_NATS = 0.01
"""For each symbol of the corpus: one percent of perplexity."""
_LEAST_STEPS = 20
_COLUMNS_AT_ONCE = 2**14


class SiteDiagnostic(NamedTuple):
    """The worst of a site's cells."""

    site: str
    r_hat: float
    effective_draws: float


def diagnose(draws: Mapping[str, Tensor]) -> list[SiteDiagnostic]:
    """Split R-hat and the effective sample size, from `[chains, draws, ...]`. Cells that never move are left out."""
    rows = []
    for name, values in draws.items():
        cells = values.cpu().reshape(*values.shape[:2], -1)
        cells = cells[..., (cells != cells[0, 0]).any(1).any(0)]
        if cells.numel():
            parts = [part.double() for part in cells.split(_COLUMNS_AT_ONCE, 2)]
            r_hat = torch.cat([split_gelman_rubin(part) for part in parts]).nan_to_num(math.inf, math.inf).max()
            effective = torch.cat([effective_sample_size(part) for part in parts]).nan_to_num(0)
            # The estimate is below 0 for draws that alternate, which are worth no less than independent ones.
            effective = torch.where(effective < 0, values.shape[0] * values.shape[1], effective)
            rows.append(SiteDiagnostic(name, r_hat.item(), effective.min().item()))
    return rows


def chains_note(rows: list[SiteDiagnostic], divergences: int) -> str:
    """A caution, unless the chains agree and none diverged."""
    if not rows:
        return Caution("the chains never moved. Raise warmup, or narrow the priors.")
    worst, fewest = max(rows, key=lambda row: row.r_hat), min(row.effective_draws for row in rows)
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
    """A caution if the trace was still clearly rising when the learning rate began to fall.

    After that it rises whether or not the fit has converged, since the steps get less noisy, and then it stalls.
    """
    if len(elbo) < _LEAST_STEPS:
        return Caution(f"{len(elbo)} steps are too few to tell whether the fit has converged. Raise steps.")
    *_, before, last = elbo[: int(STEADY_SHARE * len(elbo))].double().tensor_split(4)
    gain, noise = (last.mean() - before.mean()).item(), (last.diff().var() / len(last)).sqrt().item()
    summary = (
        f"The {name} is {elbo[-len(last) // 2 :].mean():,.1f} after {len(elbo):,} steps. At the full learning rate, "
        f"the last {len(last):,} beat those before them by {gain / symbols:.4f} nats a symbol."
    )
    if gain > max(_SETTLED_NATS * symbols, 3 * noise):
        return Caution(f"the fit has not converged. {summary} Raise steps or learning_rate.")
    return summary
