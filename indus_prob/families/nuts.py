"""Running chains of the No-U-Turn Sampler (Hoffman and Gelman 2014), with Pyro's kernel.

`pyro.infer.MCMC` would run the same loop, but it replaces the handlers of a global logger, keeps nothing of a draw
but the kernel's position, and reports divergences only together with the diagnostics of every site.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import pyro
from pyro.infer import NUTS
from torch import Tensor

from indus_prob.progress import task

Sites = dict[str, Tensor]
"""A value for each latent site, by name."""

Kernel = TypeVar("Kernel", bound=NUTS)


class Samples(NamedTuple):
    """The draws that follow the warm-up."""

    chains: list[list[Sites]]
    """Each draw of each chain."""
    divergences: int
    """How many of those draws had a divergent trajectory."""


def site_values(kernel: NUTS, position: Sites) -> Sites:
    """Map the kernel's unconstrained position to each site's support."""
    return {name: kernel.transforms[name].inv(value).detach() for name, value in position.items()}


def run_chains(
    new_kernel: Callable[[], Kernel],
    *,
    chains: int,
    warmup: int,
    draws: int,
    label: str,
    record: Callable[[Kernel, Sites], Sites] = site_values,
) -> Samples:
    """Run the chains one after another, on torch's current random stream, which the caller seeds.

    Args:
        new_kernel: Makes one chain's kernel. Each should start from another point, or R-hat means nothing.
        chains: The number of chains.
        warmup: The steps of each chain that adapt the kernel, and are thrown away.
        draws: The steps of each chain that are kept.
        label: The name of the progress bar.
        record: Gives what to keep of a step, from the kernel and its unconstrained position.
    """
    all_draws = []
    divergences = 0
    # Validation would check the same model at every leapfrog step.
    with pyro.validation_enabled(False), task(label, chains * (warmup + draws)) as advance:
        for _ in range(chains):
            kernel = new_kernel()
            kernel.setup(warmup)
            position = kernel.initial_params
            chain_draws = []
            for step in range(warmup + draws):
                position = kernel.sample(position)
                if step >= warmup:
                    chain_draws.append(record(kernel, position))
                advance(1)
            all_draws.append(chain_draws)
            divergences += len(kernel.diagnostics()["divergences"])
    return Samples(all_draws, divergences)
