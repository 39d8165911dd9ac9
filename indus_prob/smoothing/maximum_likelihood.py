"""No smoothing."""

from indus_prob.smoothing.base import Discounted, Level, Smoothing


class MaximumLikelihood(Smoothing, name="maximum_likelihood"):
    """A seen n-gram gets `c / tokens`. An unseen one is impossible, unless its context is unseen and backs off."""

    reserves_mass = False

    def forward(self, level: Level) -> Discounted:
        return Discounted(level.counts, level.tokens)
