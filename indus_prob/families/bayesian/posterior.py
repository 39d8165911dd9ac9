"""The Pyro model, and its posterior by NUTS within Gibbs."""

from collections.abc import Iterator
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
from indus_prob.models.base import generator
from indus_prob.models.training import seeded
from indus_prob.progress import task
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


class Draws(NamedTuple):
    """Each field starts `[chains, draws]`."""

    discounts: Floats
    concentrations: Floats
    tables: Ints
    divergences: Ints


def sample_posterior(counted: Counted, chains: int, warmup: int, draws: int, seed: int) -> Draws:
    """Each chain starts from a seating under random parameters, so that their agreement means something."""
    rng = generator(seed)
    with (
        seeded(seed, torch.device("cpu")),
        pyro.validation_enabled(False),  # it would check the same fixed model at every leapfrog step
        task("bayesian", chains * (warmup + draws)) as advance,
    ):
        runs = []
        for _ in range(chains):
            rows = []
            for row in _chain(counted, warmup, draws, rng):
                rows.append(row)
                advance(1)
            runs.append([np.array(column) for column in zip(*rows[warmup:], strict=True)])
    return Draws(*map(np.stack, zip(*runs, strict=True)))


def _chain(
    counted: Counted, warmup: int, draws: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats, Ints, int]]:
    orders, seating = len(counted.trie.sizes), Seating(counted, int(rng.integers(2**62)))
    values = {"discount": rng.uniform(0.2, 0.9, orders), "concentration": rng.lognormal(*CONCENTRATION_PRIOR, orders)}
    seating.sweep(values["discount"].tolist(), values["concentration"].tolist())
    evidence = Evidence.of(seating.tallies())
    start = init_to_value(values={name: torch.from_numpy(value) for name, value in values.items()})
    kernel = NUTS(
        lambda: pitman_yor(orders, evidence),
        step_size=_STEP_SIZE,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        full_mass=True,
        max_plate_nesting=1,
        max_tree_depth=4,
        init_strategy=start,
    )
    kernel.setup(warmup)
    position, diverged = kernel.initial_params, 0
    for step in range(warmup + draws):
        if step <= warmup and (step < 10 or step % 10 == 0 or step == warmup):
            position = _precondition(kernel, position)
        kernel.clear_cache()  # the seating has changed under it
        position = kernel.sample(position)
        values = {name: kernel.transforms[name].inv(value).detach().numpy() for name, value in position.items()}
        seating.sweep(values["discount"].tolist(), values["concentration"].tolist())
        evidence = Evidence.of(seating.tallies())
        before, diverged = diverged, len(kernel.diagnostics()["divergences"]) if step >= warmup else 0
        yield values["discount"], values["concentration"], seating.tables(), diverged - before


def _precondition(kernel: NUTS, position: dict[str, Tensor]) -> dict[str, Tensor]:
    """Move to the mode given the seating, and take the curvature there as the mass matrix.

    A discount is known far more closely than a concentration, which Pyro's own adaptation needs a
    long warm-up to learn. This is done during the warm-up only.
    """
    names = tuple(sorted(position))

    def energy(flat: Tensor) -> Tensor:
        return kernel.potential_fn(dict(zip(names, flat.chunk(2), strict=True)))

    def with_gradient(values: Floats) -> tuple[float, Floats]:
        flat = torch.from_numpy(values).requires_grad_()
        return (value := energy(flat)).item(), torch.autograd.grad(value, flat)[0].numpy()

    start = torch.cat([position[name] for name in names]).detach().numpy()
    mode = torch.from_numpy(
        minimize(with_gradient, start, jac=True, bounds=[(-12, 12)] * len(start), options={"maxiter": 15}).x
    )
    curvatures, axes = torch.linalg.eigh(torch.autograd.functional.hessian(energy, mode))
    kernel.mass_matrix_adapter.inverse_mass_matrix = {names: axes / curvatures.clamp(min=0.3) @ axes.T}
    return dict(zip(names, mode.chunk(2), strict=True))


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
