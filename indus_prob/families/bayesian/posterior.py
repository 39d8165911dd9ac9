"""The posterior of the parameters and the seating arrangement, by NUTS within Gibbs."""

import math
from typing import NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.infer import NUTS
from pyro.infer.autoguide.initialization import init_to_value
from pyro.ops.stats import effective_sample_size, split_gelman_rubin
from scipy.optimize import minimize
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.families.bayesian.seating import NGramSeating, SeatingStatistics
from indus_prob.families.nuts import Sites, run_chains, site_values
from indus_prob.families.pitman_yor import log_joining_factor, log_normaliser, log_opening_factor
from indus_prob.models.base import generator
from indus_prob.models.credible import TRUSTED_R_HAT
from indus_prob.models.training import seeded
from indus_prob.notes import Caution
from indus_prob.smoothing.counts import Counted

_DISCOUNT_RANGE = (0.02, 0.98)
_CONCENTRATION_PRIOR = (1.0, 1.5)
"""The mean and standard deviation of the logarithm of a concentration."""
_STEP_SIZE = 0.6
_LEAST_CURVATURE = 0.3
_MOST_SWEEPS = 4
"""The seating mixes more slowly than the parameters, so it is swept several times for each of their steps."""
_CUSTOMERS_A_STEP = 50_000
"""Seating this many costs less than a step of NUTS. A larger corpus is swept once."""


def seating_model(orders: int, statistics: SeatingStatistics) -> None:
    """The Pyro model of each order's discount and concentration, given a seating arrangement.

    `G[context] ~ PitmanYor(discount[n], concentration[n], G[context's suffix])`, with a uniform base distribution below
    the unigrams. With every `G` integrated out, the likelihood is the probability of the seating.
    """
    low, high = torch.tensor(_DISCOUNT_RANGE, dtype=torch.float64)
    mean, deviation = torch.tensor(_CONCENTRATION_PRIOR, dtype=torch.float64)
    with pyro.plate("orders", orders):
        discount = pyro.sample("discount", dist.Uniform(low, high))
        concentration = pyro.sample("concentration", dist.LogNormal(mean, deviation))

    order, tables, frequency = statistics.tables
    opening = (frequency * log_opening_factor(discount[order], concentration[order], tables)).sum()
    order, size, frequency = statistics.table_sizes
    joining = (frequency * log_joining_factor(discount[order], size)).sum()
    order, customers, frequency = statistics.customers
    normaliser = (frequency * log_normaliser(concentration[order], customers)).sum()
    pyro.factor("seating", opening + joining - normaliser)


class NUTSWithinGibbs(NUTS):
    """A kernel that alternates a NUTS step for the discounts and concentrations with Gibbs sweeps of the seating.

    It starts from a seating under random parameters, so that the agreement of several chains means something.
    """

    def __init__(self, counted: Counted, warmup: int, rng: np.random.Generator) -> None:
        orders = len(counted.trie.sizes)
        self.warmup = warmup
        self.steps_taken = 0
        self.seating = NGramSeating(counted, int(rng.integers(2**62)))
        self.sweeps = min(math.ceil(_CUSTOMERS_A_STEP / len(counted.longest)), _MOST_SWEEPS)
        start = {
            "discount": torch.from_numpy(rng.uniform(0.2, 0.9, orders)),
            "concentration": torch.from_numpy(rng.lognormal(*_CONCENTRATION_PRIOR, orders)),
        }
        self._reseat(start)
        super().__init__(
            lambda: seating_model(orders, self.statistics),
            step_size=_STEP_SIZE,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            full_mass=True,
            max_plate_nesting=1,
            max_tree_depth=4,
            init_strategy=init_to_value(values=start),
        )

    def sample(self, params: Sites) -> Sites:
        step = self.steps_taken
        if step <= self.warmup and (step < 10 or step % 10 == 0 or step == self.warmup):
            params = self._precondition(params)
        self.clear_cache()  # the seating has changed, and with it the potential
        params = super().sample(params)
        self._reseat(site_values(self, params))
        self.steps_taken += 1
        return params

    def record(self, position: Sites) -> Sites:
        """Return the parameters, with the number of tables that serve each n-gram."""
        return {**site_values(self, position), "tables": torch.from_numpy(self.seating.table_counts())}

    def _reseat(self, parameters: Sites) -> None:
        for _ in range(self.sweeps):
            self.seating.sweep(parameters["discount"].tolist(), parameters["concentration"].tolist())
        self.statistics = self.seating.statistics()

    def _precondition(self, position: Sites) -> Sites:
        """Move to the mode given the seating, and take the curvature there as the mass matrix.

        A discount is known far more closely than a concentration, which Pyro's adaptation needs a long warm-up to
        learn. Such a move does not keep the posterior invariant, so it is made during the warm-up only.
        """
        names = tuple(sorted(position))

        def energy(point: Tensor) -> Tensor:
            return self.potential_fn(dict(zip(names, point.chunk(2), strict=True)))

        def energy_and_gradient(values: Floats) -> tuple[float, Floats]:
            point = torch.from_numpy(values).requires_grad_()
            value = energy(point)
            return value.item(), torch.autograd.grad(value, point)[0].numpy()

        start = torch.cat([position[name] for name in names]).detach().numpy()
        bounds = [(-12, 12)] * len(start)
        optimum = minimize(energy_and_gradient, start, jac=True, bounds=bounds, options={"maxiter": 15})
        mode = torch.from_numpy(optimum.x)
        curvatures, axes = torch.linalg.eigh(torch.autograd.functional.hessian(energy, mode))
        covariance = axes / curvatures.clamp(min=_LEAST_CURVATURE) @ axes.T
        self.mass_matrix_adapter.inverse_mass_matrix = {names: covariance}
        return dict(zip(names, mode.chunk(2), strict=True))


class PosteriorDraws(NamedTuple):
    """Draws from the posterior of the parameters and the seating."""

    discounts: Floats
    """`[chains, draws, orders]`, as is `concentrations`."""
    concentrations: Floats
    tables: Ints
    """`[chains, draws, n-grams]`: how many tables serve each n-gram."""
    divergences: int


def sample_posterior(counted: Counted, chains: int, warmup: int, draws: int, seed: int) -> PosteriorDraws:
    """Run the chains on the CPU, and leave the global random state as it was."""
    rng = generator(seed)
    with seeded(seed, torch.device("cpu")):
        samples = run_chains(
            lambda: NUTSWithinGibbs(counted, warmup, rng),
            chains=chains,
            warmup=warmup,
            draws=draws,
            label="bayesian",
            record=NUTSWithinGibbs.record,
        )

    def stacked(name: str) -> np.ndarray:
        return np.array([[draw[name].numpy() for draw in chain] for chain in samples.chains])

    return PosteriorDraws(stacked("discount"), stacked("concentration"), stacked("tables"), samples.divergences)


class Diagnostic(NamedTuple):
    """The posterior of one order's discount or concentration, and how far to trust it."""

    parameter: str
    order: int
    mean: float
    low: float
    """The central 90% of the posterior lies between `low` and `high`."""
    high: float
    r_hat: float
    effective_draws: float


def diagnose(discounts: Tensor, concentrations: Tensor) -> list[Diagnostic]:
    """Summarise draws of `[chains, draws, orders]`. Split R-hat and the effective sample size are of the logarithms."""
    rows = []
    for name, draws in (("discount", discounts), ("concentration", concentrations)):
        values = draws.cpu().double()
        low, high = values.flatten(0, 1).quantile(values.new_tensor([0.05, 0.95]), 0)
        r_hat = split_gelman_rubin(values.log())
        effective_draws = effective_sample_size(values.log())
        by_order = torch.stack([values.mean((0, 1)), low, high, r_hat, effective_draws], 1)
        rows += [Diagnostic(name, order, *numbers) for order, numbers in enumerate(by_order.tolist(), 1)]
    return rows


def convergence_note(rows: list[Diagnostic], divergences: int) -> str:
    """Report the worst diagnostics, as a caution unless the chains agree and no draw diverged."""
    r_hat = max(row.r_hat for row in rows)
    effective_draws = min(row.effective_draws for row in rows)
    summary = (
        f"R-hat is at most {r_hat:.2f}, with at least {effective_draws:.0f} effective draws and {divergences} "
        "divergences."
    )
    if not r_hat <= TRUSTED_R_HAT:
        return Caution(f"the chains have not converged, so raise the options warmup and draws. {summary}")
    if divergences:
        return Caution(f"the chains diverged, and so may have missed part of the posterior. {summary} Raise warmup.")
    return summary
