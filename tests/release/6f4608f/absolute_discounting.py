"""A smoothing method of your own."""

import indus_prob as ip


class AbsoluteDiscounting(ip.Smoothing, name="absolute"):
    """Every count gives up 0.75, which goes to the order below."""

    interpolated = True

    def forward(self, level: ip.Level) -> ip.Discounted:
        return ip.Discounted(level.counts - 0.75, level.tokens)
