"""The Pyro model, and its posterior by NUTS within Gibbs."""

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
from indus_prob.families.bayesian.seating import Seating, Tallies
from indus_prob.families.nuts import Sites, run_chains, site_values
from indus_prob.models.base import generator
from indus_prob.models.training import seeded
from indus_prob.smoothing.counts import Counted

DISCOUNT_RANGE = (0.02, 0.98)
CONCENTRATION_PRIOR = (1.0, 1.5)
"""The mean and deviation of its logarithm."""
_STEP_SIZE = 0.6


class Evidence(NamedTuple):
    """`Tallies` for all orders at once. Each is `[3, n]`: the order from 0, a value, and how often it occurs."""

    customers: Tensor
    tables: Tensor
    sizes: Tensor

    @classmethod
    def of(cls, tallies: list[Tallies]) -> "Evidence":
        """Join the orders."""
        fields = (
            [np.insert(part, 0, order, 0) for order, part in enumerate(field)] for field in zip(*tallies, strict=True)
        )
        return cls(*(torch.from_numpy(np.concatenate(parts, 1)) for parts in fields))


def pitman_yor(orders: int, evidence: Evidence) -> None:
    """`G[context] ~ PitmanYor(discount[n], concentration[n], G[context's suffix])`, with a uniform base below unigrams.

    With the distributions integrated out, a restaurant of `N` customers at `T` tables of sizes `c` has the probability
    `d^T Γ(θ/d + T) / Γ(θ/d) · Γ(θ) / Γ(θ + N) · ∏ Γ(c - d) / Γ(1 - d)`.
    """
    bounds = (torch.tensor(value, dtype=torch.float64) for value in (*DISCOUNT_RANGE, *CONCENTRATION_PRIOR))
    low, high, mean, deviation = bounds
    with pyro.plate("orders", orders):
        discount = pyro.sample("discount", dist.Uniform(low, high))
        concentration = pyro.sample("concentration", dist.LogNormal(mean, deviation))

    def rising(start: Tensor, tally: Tensor, less: int = 0) -> Tensor:
        order, value, often = tally
        return (often * ((start[order] + value - less).lgamma() - start[order].lgamma())).sum()

    order, tables, often = evidence.tables
    opened = (often * tables * discount.log()[order]).sum() + rising(concentration / discount, evidence.tables)
    pyro.factor("seating", opened - rising(concentration, evidence.customers) + rising(1 - discount, evidence.sizes, 1))


class NUTSWithinGibbs(NUTS):
    """A kernel that alternates a NUTS step for the discounts and concentrations with a Gibbs sweep of the seating.

    It starts from a seating under random parameters, so that the agreement of several chains means something.
    """

    def __init__(self, counted: Counted, warmup: int, rng: np.random.Generator) -> None:
        orders = len(counted.trie.sizes)
        self.warmup = warmup
        self.steps_taken = 0
        self.seating = Seating(counted, int(rng.integers(2**62)))
        start = {
            "discount": torch.from_numpy(rng.uniform(0.2, 0.9, orders)),
            "concentration": torch.from_numpy(rng.lognormal(*CONCENTRATION_PRIOR, orders)),
        }
        self._reseat(start)
        super().__init__(
            lambda: pitman_yor(orders, self.evidence),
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
        return {**site_values(self, position), "tables": torch.from_numpy(self.seating.tables())}

    def _reseat(self, parameters: Sites) -> None:
        self.seating.sweep(parameters["discount"].tolist(), parameters["concentration"].tolist())
        self.evidence = Evidence.of(self.seating.tallies())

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
        self.mass_matrix_adapter.inverse_mass_matrix = {names: axes / curvatures.clamp(min=0.3) @ axes.T}
        return dict(zip(names, mode.chunk(2), strict=True))


class Draws(NamedTuple):
    """Draws from the posterior of the parameters and the seating."""

    discounts: Floats
    """`[chains, draws, orders]`, as is `concentrations`."""
    concentrations: Floats
    tables: Ints
    """`[chains, draws, n-grams]`: how many tables serve each n-gram."""
    divergences: int


def sample_posterior(counted: Counted, chains: int, warmup: int, draws: int, seed: int) -> Draws:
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

    return Draws(stacked("discount"), stacked("concentration"), stacked("tables"), samples.divergences)


class Diagnostic(NamedTuple):
    """One parameter's posterior, and how far to trust it."""

    parameter: str
    order: int
    mean: float
    low: float
    high: float
    """With `low`, the central 90%."""
    r_hat: float
    effective_draws: float


def diagnose(discounts: Tensor, concentrations: Tensor) -> list[Diagnostic]:
    """Split R-hat and the effective sample size, from `[chains, draws, orders]`."""
    rows = []
    for name, values in (("discount", discounts.cpu().double()), ("concentration", concentrations.cpu().double())):
        bounds = values.flatten(0, 1).quantile(values.new_tensor([0.05, 0.95]), 0)
        columns = (values.mean((0, 1)), *bounds, split_gelman_rubin(values.log()), effective_sample_size(values.log()))
        rows += [Diagnostic(name, order, *row) for order, row in enumerate(torch.stack(columns, 1).tolist(), 1)]
    return rows
