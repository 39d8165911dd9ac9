"""Katz backoff with Good-Turing discounts."""

from indus_prob.smoothing.base import Discounted, Level, Smoothing

_LIMIT, _UNIGRAM_LIMIT = 7, 1
_LEAST_COEFFICIENT = 3e-6


class Katz(Smoothing, name="katz"):
    """A count `r` up to `k` keeps the share `(r*/r - A) / (1 - A)`.

    Here `r* = (r + 1) n[r + 1] / n[r]` and `A = (k + 1) n[k + 1] / n[1]`, where `n[r]` n-grams are seen `r` times.
    """

    def forward(self, level: Level) -> Discounted:
        limit = _LIMIT if level.order > 1 else _UNIGRAM_LIMIT
        n = level.counts_of_counts(limit + 1)
        shares = [1.0] * (limit + 2)
        while limit and not n[limit + 1]:
            limit -= 1
        common = (limit + 1) * n[limit + 1] / n[1] if n[1] else 1
        for count in range(1, limit + 1):
            if n[count] and common != 1:
                ratio = (count + 1) * n[count + 1] / (count * n[count])
                share = (ratio - common) / (1 - common)
                shares[count] = share if ratio <= 1 and share > _LEAST_COEFFICIENT else 1.0
        kept = level.counts.new_tensor(shares).take(level.counts.clamp(max=len(shares) - 1).long())
        note = None
        if level.order > 1 and len(level.counts) and min(shares) == 1:
            note = f"Order {level.order}: too few counts for Good-Turing, so denominators grow by 1 instead."
        return Discounted(level.counts * kept, level.tokens, note)
