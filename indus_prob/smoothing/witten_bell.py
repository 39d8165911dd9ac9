"""Witten-Bell smoothing: a context expects new symbols as often as it has met them."""

from indus_prob.smoothing.base import Discounted, Level, Smoothing


class WittenBell(Smoothing, name="witten_bell"):
    """The paper's method: a seen n-gram gets `c / (tokens + types)`, and the rest goes to unseen symbols."""

    def forward(self, level: Level) -> Discounted:
        return Discounted(level.counts, level.tokens + level.types)


class WittenBellInterpolated(WittenBell, name="witten_bell_interpolated"):
    """A seen n-gram gets `c / (tokens + types)`, and the rest is shared among all symbols."""

    interpolated = True
