"""Katz backoff with Good-Turing discounts."""

from indus_prob.inference.devices import pick
from indus_prob.smoothing.base import Discounted, Level, Smoothing

_LIMIT = 7
_UNIGRAM_LIMIT = 1
_LEAST_SHARE = 3e-6


class Katz(Smoothing, name="katz"):
    """Katz backoff (1987): a count `r` up to `k` keeps the share `(r*/r - A) / (1 - A)`.

    Here `r* = (r + 1) n[r + 1] / n[r]` and `A = (k + 1) n[k + 1] / n[1]`, where `n[r]` n-grams are seen `r` times.
    """

    def forward(self, level: Level) -> Discounted:
        shares = _good_turing_shares(level)
        note = None
        if level.order > 1 and level.counts.any() and min(shares) == 1:
            note = f"Order {level.order}: too few counts for Good-Turing, so denominators grow by 1 instead."
        by_ngram = pick(level.counts.new_tensor(shares), level.counts.clamp(max=len(shares) - 1).long())
        return Discounted(level.counts * by_ngram, level.tokens, note)


def _good_turing_shares(level: Level) -> list[float]:
    """Return the share that each count keeps. The last serves for all higher counts, and is 1."""
    limit = _LIMIT if level.order > 1 else _UNIGRAM_LIMIT
    n = level.counts_of_counts(limit + 1)
    shares = [1.0] * (limit + 2)
    while limit and not n[limit + 1]:
        limit -= 1
    correction = (limit + 1) * n[limit + 1] / n[1] if n[1] else 1
    if correction == 1:
        return shares
    for count in range(1, limit + 1):
        if n[count]:
            ratio = (count + 1) * n[count + 1] / (count * n[count])
            share = (ratio - correction) / (1 - correction)
            if ratio <= 1 and share > _LEAST_SHARE:
                shares[count] = share
    return shares
