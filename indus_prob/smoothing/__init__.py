"""Smoothing methods: deterministic modules from counts to discounted counts."""

from indus_prob.smoothing import add_one, katz, kneser_ney, maximum_likelihood, witten_bell  # noqa: F401
from indus_prob.smoothing.base import SMOOTHING

__all__ = ["SMOOTHING"]
