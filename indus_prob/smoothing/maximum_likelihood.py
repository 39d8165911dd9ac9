"""No smoothing."""

from indus_prob.smoothing.base import Discounted, Level, Smoothing


class MaximumLikelihood(Smoothing, name="maximum_likelihood"):
    """`c / tokens`. An unseen n-gram is impossible, unless its context is unseen too and so backs off."""

    reserves_mass = False

    def forward(self, level: Level) -> Discounted:
        return Discounted(level.counts, level.tokens)
