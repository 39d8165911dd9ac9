"""Estimators of entropy in bits, from the counts of the outcomes that were seen."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, digamma, entr, polygamma, softmax

from indus_prob.analysis.frequencies import as_counts
from indus_prob.errors import InputError


def plug_in(counts: ArrayLike) -> float:
    """Estimate entropy by maximum likelihood, as the entropy of the observed frequencies.

    The estimate is too low, and can never pass the logarithm of the sample's size.

    Args:
        counts: How often each outcome was seen.

    Returns:
        Bits, or NaN if nothing was seen.

    Example:
        >>> round(plug_in([2, 1, 1]), 3)
        1.5
    """
    counts = as_counts(counts)
    return float(entr(counts / counts.sum()).sum() / np.log(2)) if counts.any() else np.nan


def miller_madow(counts: ArrayLike) -> float:
    """Estimate entropy as the plug-in value plus its first-order bias, `(seen - 1) / 2N` nats.

    Args:
        counts: How often each outcome was seen.

    Returns:
        Bits, or NaN if nothing was seen.

    Example:
        >>> round(miller_madow([2, 1, 1]), 3)
        1.861
    """
    counts = as_counts(counts)
    bias_bits = (np.count_nonzero(counts) - 1) / (2 * max(counts.sum(), 1) * np.log(2))
    return plug_in(counts) + float(bias_bits)


def nsb(counts: ArrayLike, outcomes: float) -> float:
    """Estimate entropy as the posterior mean of Nemenman, Shafee and Bialek (2002).

    The prior is a mixture of symmetric Dirichlet distributions that is flat in entropy.

    Args:
        counts: How often each outcome was seen.
        outcomes: How many outcomes are possible, seen or not.

    Returns:
        Bits. The estimator learns from coincidences, and with none it is little more than its prior, so it is NaN
        if no outcome was seen twice.

    Example:
        >>> round(nsb([100, 50, 50], outcomes=3), 2)
        1.5
    """
    counts = as_counts(counts)
    distinct_counts, multiplicities = np.unique(counts[counts > 0], return_counts=True)
    total = float(counts.sum())
    seen = float(multiplicities.sum())
    if not outcomes >= seen:
        raise InputError(f"outcomes is how many are possible, so it must be at least the {seen:,.0f} that were seen.")
    if total == seen:
        return np.nan
    if outcomes == 1:
        return 0.0

    # The Dirichlet's total concentration is integrated out on a logarithmic grid, which is refined around the peak.
    grid = np.linspace(np.log(1e-4), np.log(1e4 * min(outcomes * total, total**3)), 200)
    for _ in range(2):
        concentration = np.exp(grid)
        pseudocount = concentration / outcomes
        prior = (polygamma(1, concentration + 1) - polygamma(1, pseudocount + 1) / outcomes).clip(1e-300)
        log_beta_terms = multiplicities * betaln(pseudocount[:, None], distinct_counts)
        log_evidence = betaln(concentration, total) - log_beta_terms.sum(1)
        log_posterior = log_evidence + np.log(prior * concentration)
        peak = np.flatnonzero(log_posterior > log_posterior.max() - 25)
        grid = np.linspace(grid[max(peak[0] - 1, 0)], grid[min(peak[-1] + 1, len(grid) - 1)], 200)

    # A Dirichlet with parameters a, whose sum is A, has the mean entropy ψ(A + 1) - Σ a ψ(a + 1) / A.
    smoothed = distinct_counts + pseudocount[:, None]
    seen_terms = (multiplicities * smoothed * digamma(smoothed + 1)).sum(1)
    unseen_terms = (outcomes - seen) * pseudocount * digamma(pseudocount + 1)
    entropy_nats = digamma(total + concentration + 1) - (seen_terms + unseen_terms) / (total + concentration)
    return float(softmax(log_posterior) @ entropy_nats / np.log(2))
