"""Posterior draws of the transition probabilities themselves, which the Gibbs sampler integrates out.

Given the seating arrangement, a context's distribution is a Dirichlet mixture of the dishes at its tables and a
Pitman-Yor process of concentration `θ + d T` around its suffix's distribution. It is drawn as unnormalised weights:
a gamma variable for the tables, and a tilted stable one for the process.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.families.bayesian.franchise import Franchise
from indus_prob.families.pitman_yor import joining_weight
from indus_prob.models.base import generator
from indus_prob.smoothing.counts import Trie, count_ngrams

_LONGEST_EXACT_TIME = 20
_TINY = 1e-300


def draw_transitions(stream: Ints, franchises: Sequence[Franchise], seed: int) -> Iterator[Floats]:
    """For each franchise, draw the probability of each symbol of the stream after its first."""
    sampler = _TransitionSampler(stream, franchises[0].trie)
    rng = generator(seed)
    return (sampler.draw(franchise, rng) for franchise in franchises)


class _TransitionSampler:
    """Draws the probabilities of all the n-grams of a stream jointly, and of no others."""

    def __init__(self, stream: Ints, model_trie: Trie) -> None:
        counted = count_ngrams(stream, model_trie.width, len(model_trie.sizes))
        self.trie = counted.trie
        self.stream_nodes = counted.longest[1:]
        self.model_nodes = _matching_nodes(self.trie, model_trie)

    def draw(self, franchise: Franchise, rng: np.random.Generator) -> Floats:
        """Draw the probability of each symbol of the stream after its first.

        A context's distribution is drawn over a cell for each symbol that follows it in the stream, and one cell for
        all the other symbols.
        """
        trie = self.trie
        dish_customers, restaurant_customers = self._look_up(franchise.customers, franchise.trie)
        dish_tables, restaurant_tables = self._look_up(franchise.tables, franchise.trie)
        by_node = np.full(len(trie.keys) + 1, 1 / trie.width)
        for order, discount in enumerate(franchise.discounts.tolist(), 1):
            arcs = trie.arcs(order)
            context_nodes, contexts = np.unique(trie.keys[arcs] // trie.width, return_inverse=True)
            cell_contexts = np.append(contexts, np.arange(len(context_nodes)))
            tables = restaurant_tables[context_nodes]

            dish_weights = joining_weight(discount, dish_customers[arcs], dish_tables[arcs])
            restaurant_weights = joining_weight(discount, restaurant_customers[context_nodes], tables)
            joining = _with_remainders(dish_weights, contexts, restaurant_weights)
            base = _with_remainders(by_node[trie.suffixes[arcs]], contexts, 1.0)

            times = rng.gamma(franchise.concentrations[order - 1] / discount + tables)
            weights = rng.gamma(joining) + tilted_stable(times[cell_contexts] * base, discount, rng) + _TINY * base
            probabilities = weights / np.bincount(cell_contexts, weights)[cell_contexts]
            by_node[1:][arcs] = probabilities[: len(contexts)]
        return by_node[self.stream_nodes].clip(_TINY)

    def _look_up(self, counts: Ints, model_trie: Trie) -> tuple[Ints, np.ndarray]:
        """Return the model's count for each of the stream's arcs, and its total after each of the stream's nodes."""
        # Both end in a 0, which the node -1 of an unseen n-gram picks.
        by_node = np.pad(counts, 1)
        totals = np.bincount(model_trie.keys // model_trie.width, counts, len(by_node))
        return by_node[self.model_nodes[1:]], totals[self.model_nodes]


def _matching_nodes(trie: Trie, model_trie: Trie) -> Ints:
    """Return the node of `model_trie` for each node of `trie`, or -1 where it lacks the n-gram."""
    nodes = np.zeros(len(trie.keys) + 1, np.int64)
    for order in range(1, len(trie.sizes) + 1):
        arcs = trie.arcs(order)
        contexts, symbols = np.divmod(trie.keys[arcs], trie.width)
        keys = nodes[contexts] * trie.width + symbols
        model_arcs = np.searchsorted(model_trie.keys, keys).clip(max=len(model_trie.keys) - 1)
        nodes[1:][arcs] = np.where(model_trie.keys[model_arcs] == keys, model_arcs + 1, -1)
    return nodes


def _with_remainders(values: Floats, contexts: Ints, totals: Floats | float) -> Floats:
    """Append a cell for each context, with what its `values` leave of its total."""
    return np.append(values, totals - np.bincount(contexts, values)).clip(0)


def tilted_stable(times: Floats, index: float, rng: np.random.Generator) -> Floats:
    """Draw exponentially tilted stable variables, with the Laplace transform `exp(-time · ((1 + s)^index - 1))`.

    Normalised, with `time = Gamma(θ / index) · base`, they are a Pitman-Yor draw (Pitman and Yor 1997, proposition 21).
    A time is cut into pieces of at most 1, whose exact draws are added. Past 20 pieces the sum is near normal, and a
    shifted gamma with its first three cumulants stands in.
    """
    is_long = times > _LONGEST_EXACT_TIME
    piece_counts = np.ceil(times * ~is_long).astype(np.int64)
    owners = np.repeat(np.arange(len(times)), piece_counts)
    pieces = _tilted_stable_by_rejection(times[owners] / piece_counts[owners], index, rng)
    values = np.bincount(owners, pieces, len(times)).astype(np.float64)

    scale = 1 - index / 2
    shape = times[is_long] * index * (1 - index) / scale**2
    shift = times[is_long] * index**2 / (2 - index)
    values[is_long] = shift + rng.gamma(shape, scale)
    return values


def _tilted_stable_by_rejection(times: Floats, index: float, rng: np.random.Generator) -> Floats:
    """Propose stable variables `x` by Kanter's formula, and accept each with the probability `exp(-x)`.

    The acceptance rate is `exp(-time)`, so the times must be short.
    """
    log_times = np.log(times)
    values = np.empty(len(times))
    pending = np.arange(len(times))
    while len(pending):
        angle = np.pi * rng.uniform(1e-12, 1, len(pending))
        log_ratio = np.log(np.sin((1 - index) * angle) / rng.exponential(size=len(pending)))
        exponent = (log_times[pending] - np.log(np.sin(angle)) + (1 - index) * log_ratio) / index
        values[pending] = np.sin(index * angle) * np.exp(exponent.clip(max=700))
        pending = pending[values[pending] > rng.exponential(size=len(pending))]
    return values
