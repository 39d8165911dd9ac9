"""Add-one smoothing, in SRILM's backoff form."""

from indus_prob.smoothing.base import Discounted, Level, Smoothing


class AddOne(Smoothing, name="add_one"):
    """A seen n-gram gets `(c + 1) / (tokens + symbols)`, and the rest backs off."""

    def forward(self, level: Level) -> Discounted:
        return Discounted(level.counts + 1, level.tokens + level.symbols)
