"""Smoothing methods: deterministic torch modules from counts to discounted counts.

`counts` finds the n-grams, a method discounts each order, and `recursion` backs each order off to the one below. The
family `ngram` and the distribution `Backoff` both go this way. `held_out` is the objective by which a method is learnt.
"""

from indus_prob.smoothing.add_one import AddOne
from indus_prob.smoothing.base import SMOOTHING, Discounted, Level, Smoothing
from indus_prob.smoothing.katz import Katz
from indus_prob.smoothing.kneser_ney import KneserNey, ModifiedKneserNey
from indus_prob.smoothing.maximum_likelihood import MaximumLikelihood
from indus_prob.smoothing.pitman_yor import PitmanYor
from indus_prob.smoothing.witten_bell import WittenBell, WittenBellInterpolated

__all__ = [
    "SMOOTHING",
    "AddOne",
    "Discounted",
    "Katz",
    "KneserNey",
    "Level",
    "MaximumLikelihood",
    "ModifiedKneserNey",
    "PitmanYor",
    "Smoothing",
    "WittenBell",
    "WittenBellInterpolated",
]
