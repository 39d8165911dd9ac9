"""The Pitman-Yor process over whole texts, with one table for each distinct text."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from indus_prob.arrays import Floats, Ints


class Process(NamedTuple):
    """`P(t) = (max(n[t] - d, 0) + (θ + d T) P0(t)) / (N + θ)`, for `N` copies of `T` distinct texts."""

    discount: float
    concentration: float

    def copied(self, counts: Ints) -> Floats:
        """The weight of a text's own copies."""
        return np.maximum(counts - self.discount, 0)

    def fresh(self, distinct: Ints | int) -> Floats:
        """The weight of the base model."""
        return self.concentration + self.discount * np.asarray(distinct)

    def log_likelihood(self, counts: Ints) -> float:
        """Of the partition of the copies into distinct texts (Pitman 1995)."""
        opened = np.log(self.fresh(np.arange(1, len(counts)))).sum()
        joined = (gammaln(counts - self.discount) - gammaln(1 - self.discount)).sum()
        return float(opened + joined - gammaln(self.concentration + counts.sum()) + gammaln(self.concentration + 1))


def learn_process(counts: Ints, discount: float | None, concentration: float | None) -> Process:
    """Each that is not given is its posterior mode, under Beta(2, 2) for `d` and a vague normal prior for `log θ`."""

    def loss(point: Floats) -> float:
        share, log_concentration = point
        prior = np.log(share * (1 - share)) - (log_concentration / 4) ** 2 / 2
        return -Process(share, np.exp(log_concentration)).log_likelihood(counts) - prior

    bounds = [
        (1e-6, 1 - 1e-6) if discount is None else (discount, discount),
        (-10, 25) if concentration is None else (np.log(concentration), np.log(concentration)),
    ]
    start = np.clip([0.5, 1.0], *np.transpose(bounds))
    share, log_concentration = minimize(loss, start, method="L-BFGS-B", bounds=bounds).x
    return Process(float(share), float(np.exp(log_concentration)))
