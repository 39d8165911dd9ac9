"""Interpolated Kneser-Ney smoothing, with one discount or with Chen and Goodman's three."""

from indus_prob.inference.devices import pick
from indus_prob.smoothing.base import Discounted, Level, Smoothing


class KneserNey(Smoothing, name="kneser_ney"):
    """Every count loses `Y = n[1] / (n[1] + 2 n[2])`, where `n[r]` n-grams have the count `r`."""

    interpolated = continuation = True
    fallback: tuple[float, ...] = (0.5,)

    def discounts(self, n: list[int]) -> list[float]:
        """Return what counts of 1, 2, ... lose. The last value serves for higher counts."""
        return [n[1] / (n[1] + 2 * n[2])]

    def forward(self, level: Level) -> Discounted:
        n = level.counts_of_counts(len(self.fallback) + 1)
        note = None
        discounts = self.discounts(n) if all(n[1:]) else []
        if not discounts or min(discounts) <= 0:
            discounts = list(self.fallback)
            if level.counts.any():
                values = ", ".join(map(str, discounts))
                note = (
                    f"Order {level.order}: the counts cannot give discounts, so fallback discounts were used "
                    f"({values})."
                )
        lost = pick(level.counts.new_tensor([0, *discounts]), level.counts.clamp(max=len(discounts)).long())
        return Discounted(level.counts - lost, level.tokens, note)


class ModifiedKneserNey(KneserNey, name="modified_kneser_ney"):
    """Chen and Goodman (1998): counts of 1, 2, and 3 or more lose `r - (r + 1) Y n[r + 1] / n[r]`."""

    fallback = (0.5, 1.0, 1.5)

    def discounts(self, n: list[int]) -> list[float]:
        (single,) = super().discounts(n)
        return [r - (r + 1) * single * n[r + 1] / n[r] for r in (1, 2, 3)]
