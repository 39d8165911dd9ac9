"""The recursion that every smoothing method shares: from the unigrams up, each order backs off to the one below.

    P(w | h) = retained(h, w) / denominator(h) + borrowed(h) · P(w | suffix of h)    if `h w` was seen
    P(w | h) = backoff(h) · P(w | suffix of h)                                       otherwise

`borrowed` is 0 unless the method interpolates, and `backoff` makes each context sum to 1. At the edges we do as SRILM
does. The recursion runs on the CPU in double precision, and gradients pass through it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Ints
from indus_prob.errors import InputError
from indus_prob.smoothing.base import Discounted, Level, Smoothing
from indus_prob.smoothing.counts import Trie

_LEAST_LEFT = 3e-6
"""A context that leaves less than this for unseen signs leaves none, as in SRILM."""
_ROUNDING = 1e-12
CPU_DOUBLE = torch.zeros(0, dtype=torch.float64, device="cpu")


@dataclass(frozen=True)
class Order:
    """The n-grams of one order, ready to be smoothed. A leading axis of the counts holds several corpora."""

    level: Level
    kept: Tensor
    """Which n-grams have a probability of their own."""
    lower: Tensor
    """`[n-grams]`: the place of what each backs off to, among the order below and then the cells of the base."""
    _levels: dict[tuple[torch.device, torch.dtype], list[Level]] = field(default_factory=dict)

    def levels_for(self, like: Tensor) -> list[Level]:
        """Return a plain `Level` for each corpus, on the device and in the precision of `like`."""
        key = (like.device, like.dtype)
        if key not in self._levels:
            contexts = self.level.contexts.to(like.device)
            rows = torch.atleast_2d(self.level.counts.to(like))
            self._levels[key] = [replace(self.level, counts=counts, contexts=contexts) for counts in rows]
        return self._levels[key]


class Smoothed(NamedTuple):
    """A backoff model over a trie."""

    probabilities: Tensor
    """`[arcs]`."""
    backoffs: list[Tensor]
    """The backoff weights of the n-grams of each order but the last, as contexts."""
    kept: Tensor
    """`[arcs]`: which n-grams have a probability of their own."""
    notes: list[str]


def orders_of(
    trie: Trie, counts: Ints, symbols: int, min_counts: Sequence[int] = (1,), base_cells: Ints | None = None
) -> Iterator[Order]:
    """Lay out counts, `[..., arcs]`, order by order.

    `min_counts[n - 1]` is the least count at which an n-gram is kept, and its last value serves for higher orders.
    `base_cells` has the cell of the base that each n-gram backs off to, or -1 if it backs off to its suffix.
    """
    for order in range(1, len(trie.sizes) + 1):
        arcs = trie.arcs(order)
        contexts = trie.sizes[order - 2] if order > 1 else 1
        order_counts = torch.from_numpy(counts[..., arcs]).double()
        level = Level(order, order_counts, torch.from_numpy(trie.contexts(order)), contexts, symbols)
        least = max(min_counts[min(order, len(min_counts)) - 1], 1)
        yield Order(level, order_counts >= least, torch.from_numpy(lower_places(trie, order, base_cells)))


def lower_places(trie: Trie, order: int, base_cells: Ints | None) -> Ints:
    """Return `Order.lower`. Below the unigrams stands an even distribution over the symbols."""
    arcs = trie.arcs(order)
    if order == 1:
        places, below = np.arange(trie.width), trie.width
    else:
        places, below = trie.suffixes[arcs].astype(np.int64) - 1 - trie.arcs(order - 1).start, trie.sizes[order - 2]
    return places if base_cells is None else np.where(base_cells[arcs] < 0, places, below + base_cells[arcs])


def smooth(orders: Iterable[Order], smoothing: Smoothing, scored: Bools, base: Tensor | None = None) -> Smoothed:
    """Run the recursion. `scored` marks the symbols that can be predicted, and `base` has the cells of `base_cells`."""
    like = working_tensor(smoothing)
    previous = torch.from_numpy(scored / scored.sum())
    probabilities, backoffs, kept, notes = [], [], [], []
    for order in orders:
        if base is not None:
            previous = torch.cat([previous, base.expand(*previous.shape[:-1], -1)], -1)
        level, lower = order.level, previous.index_select(-1, order.lower)
        discounted = _discount(smoothing, order, like)
        seen = _seen_probabilities(smoothing, order, discounted, lower)
        if level.order == 1:
            previous = _share_out_the_rest(seen, lower)
        else:
            previous, weights = back_off(level, seen, lower, order.kept)
            backoffs.append(weights)
        probabilities.append(previous)
        kept.append(order.kept)
        notes += [discounted.note] if discounted.note else []
    return Smoothed(torch.cat(probabilities, -1), backoffs, torch.cat(kept, -1), notes)


def working_tensor(smoothing: Smoothing, otherwise: Tensor | None = None) -> Tensor:
    """Return a tensor to take a device and a precision from: a method's own, or `otherwise`, or a CPU double."""
    attributes = (value for module in smoothing.modules() for value in vars(module).values() if torch.is_tensor(value))
    tensors = chain(smoothing.parameters(), smoothing.buffers(), attributes)
    return next(filter(torch.is_floating_point, tensors), CPU_DOUBLE if otherwise is None else otherwise)


def check_retained(smoothing: Smoothing, retained: Tensor) -> None:
    """Refuse a method that discounts a count below 0."""
    if (retained >= 0).all():
        return
    if retained.isnan().any():
        raise InputError(f"{type(smoothing).__name__} gives NaN for an n-gram. Check its parameters.")
    raise InputError(f"{type(smoothing).__name__} takes more from an n-gram than its count. Discount less.")


def _discount(smoothing: Smoothing, order: Order, like: Tensor) -> Discounted:
    """Call the method for each corpus, and bring its results to the CPU in double precision."""
    counts = order.level.counts
    results = [smoothing(level) for level in order.levels_for(like)]
    retained = torch.stack([result.retained for result in results]).cpu().double().view(counts.shape)
    denominators = torch.stack([result.denominators for result in results]).cpu().double()
    retained = retained.masked_fill(counts == 0, 0.0)
    check_retained(smoothing, retained)
    return Discounted(retained, denominators.view(*counts.shape[:-1], -1).clamp(min=_ROUNDING), results[0].note)


def _seen_probabilities(smoothing: Smoothing, order: Order, discounted: Discounted, lower: Tensor) -> Tensor:
    """Return the probability of each kept n-gram, and 0 for the others."""
    level, denominators = order.level, discounted.denominators
    retained = discounted.retained * order.kept
    if not smoothing.interpolated:
        if smoothing.reserves_mass:
            denominators = denominators + _growth(level, retained, denominators)
        return retained / denominators.index_select(-1, level.contexts)

    lower = lower * order.kept
    borrowed = (1 - level.total(discounted.retained) / denominators).clamp(min=0)
    if smoothing.reserves_mass:
        # Where nothing is left for unseen signs, first stop interpolating, and then enlarge the denominator.
        leaves_nothing = level.total(retained) / denominators + borrowed * level.total(lower) > 1 - _LEAST_LEFT
        borrowed = borrowed.masked_fill(leaves_nothing & (level.types < level.symbols), 0.0)
        denominators = denominators + _growth(level, retained, denominators)
    from_counts = retained / denominators.index_select(-1, level.contexts)
    return from_counts + borrowed.index_select(-1, level.contexts) * lower


@torch.no_grad()
def _growth(level: Level, retained: Tensor, denominators: Tensor) -> Tensor:
    """Return the whole number to add to each denominator, so that something is left for unseen signs."""
    total = level.total(retained)
    has_unseen = level.types < level.symbols
    overflows = total > denominators * (1 + _LEAST_LEFT)  # on very few counts, Katz's shares can pass 1
    return (has_unseen | overflows) * (total / (1 - _LEAST_LEFT) - denominators).ceil().clamp(min=0)


def _share_out_the_rest(unigrams: Tensor, lower: Tensor) -> Tensor:
    """Give what the unigrams leave to the symbols that have nothing, or to all if there are none, as `lower` would."""
    left = 1 - unigrams.sum(-1, keepdim=True)
    shares = lower * (unigrams == 0)
    shares = torch.where(shares.any(-1, keepdim=True), shares, lower)
    return unigrams + left * (left > _ROUNDING) * shares / shares.sum(-1, keepdim=True)


def back_off(level: Level, seen: Tensor, lower: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
    """Return every n-gram's probability, and the backoff weights under which every context sums to 1.

    `seen` has the probabilities of the `kept` n-grams, and 0 for the others. A context whose suffix has nothing more
    to offer is rescaled instead.
    """
    used = level.total(seen)
    left = 1 - used
    room = 1 - level.total(lower * kept)
    is_full = room < _ROUNDING
    weights = (left / room.masked_fill(is_full, 1.0)).masked_fill(is_full | (left < _ROUNDING), 0.0)
    if is_full.any():
        seen = seen / used.masked_fill(~is_full, 1.0).index_select(-1, level.contexts)
    if kept.all():
        return seen, weights
    return torch.where(kept, seen, weights.index_select(-1, level.contexts) * lower), weights
