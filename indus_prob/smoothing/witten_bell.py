"""Witten-Bell smoothing: a context expects new symbols as often as it has met them."""

from indus_prob.smoothing.base import Discounted, Level, Smoothing


class WittenBell(Smoothing, name="witten_bell"):
    """`c / (tokens + types)`, and the rest goes to unseen symbols. This is the paper's method."""

    def forward(self, level: Level) -> Discounted:
        return Discounted(level.counts, level.tokens + level.types)


class WittenBellInterpolated(WittenBell, name="witten_bell_interpolated"):
    """The same, but the rest goes to all symbols."""

    interpolated = True
