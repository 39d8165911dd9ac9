"""The Pitman-Yor process over whole texts, with one table for each distinct text."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from indus_prob.arrays import Floats, Ints
from indus_prob.families.pitman_yor import joining_weight, log_joining_factor, opening_weight

_DISCOUNT_BOUNDS = (1e-6, 1 - 1e-6)
_LOG_CONCENTRATION_BOUNDS = (-10, 25)
_LOG_CONCENTRATION_DEVIATION = 4


class Process(NamedTuple):
    """The parameters of `P(t) = (max(n[t] - d, 0) + (θ + d T) P0(t)) / (N + θ)`, for `N` copies of `T` texts.

    The counts of the distinct texts fix the seating arrangement, so it needs no sampler.
    """

    discount: float
    concentration: float

    def copied(self, counts: Ints) -> Floats:
        """Return the weight of copying a text that has been seen so many times, which is 0 for an unseen one."""
        return np.maximum(joining_weight(self.discount, counts, 1), 0)

    def fresh(self, distinct: Ints | int) -> Floats:
        """Return the weight of drawing from the base distribution, after so many distinct texts."""
        return opening_weight(self.discount, self.concentration, np.asarray(distinct))

    def log_likelihood(self, counts: Ints) -> float:
        """Return the log probability of the partition of the copies into distinct texts (Pitman 1995)."""
        # `log_opening_factor` subtracts two log gammas of about θ / d, which loses every digit at these bounds, so
        # the weights are summed one by one. The first table's, θ, cancels against the normaliser's first.
        opening = np.log(self.fresh(np.arange(1, len(counts)))).sum()
        joining = log_joining_factor(self.discount, counts).sum()
        return float(opening + joining - gammaln(self.concentration + counts.sum()) + gammaln(self.concentration + 1))


def learn_process(counts: Ints, discount: float | None, concentration: float | None) -> Process:
    """Set each parameter that is None to its posterior mode, given the number of copies of each distinct text.

    The priors are Beta(2, 2) for `d`, and a vague normal for `log θ`.
    """

    def process_at(point: Floats) -> Process:
        return Process(float(point[0]), float(np.exp(point[1])))

    def negative_log_posterior(point: Floats) -> float:
        log_prior = np.log(point[0] * (1 - point[0])) - (point[1] / _LOG_CONCENTRATION_DEVIATION) ** 2 / 2
        return -process_at(point).log_likelihood(counts) - log_prior

    bounds = [
        _DISCOUNT_BOUNDS if discount is None else (discount, discount),
        _LOG_CONCENTRATION_BOUNDS if concentration is None else (np.log(concentration), np.log(concentration)),
    ]
    start = np.clip([0.5, 1.0], *np.transpose(bounds))
    return process_at(minimize(negative_log_posterior, start, method="L-BFGS-B", bounds=bounds).x)
