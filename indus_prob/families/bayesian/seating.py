"""The seating arrangement of the Chinese restaurant franchise, and its Gibbs sampler (Teh 2006).

Each context is a restaurant, each n-gram a dish, and each occurrence a customer. Each table sends one customer to the
restaurant of the context's suffix. Given the seating, every distribution can be integrated out.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from indus_prob.arrays import Ints, offsets_of
from indus_prob.families.bayesian.franchise import Counts, Layout
from indus_prob.smoothing.counts import Counted


class SeatingStatistics(NamedTuple):
    """The sufficient statistics of a seating arrangement for the discounts and concentrations.

    Each is a histogram, `[3, bins]`, whose rows are an order from 0, a value above 0, and how often that occurs.
    """

    customers: Tensor
    """The number of customers in a restaurant."""
    tables: Tensor
    """The number of tables in a restaurant."""
    table_sizes: Tensor
    """The number of customers at a table."""


class NGramSeating:
    """A seating arrangement whose restaurants and dishes are all known beforehand, as a corpus's n-grams are."""

    def __init__(self, counted: Counted, seed: int) -> None:
        self.trie = trie = counted.trie
        self.rng = np.random.default_rng(seed)
        self.is_seated = False
        nodes = counted.longest[1:]
        self.layout = Layout(
            arrivals=np.sort(nodes[nodes > 0]).astype(np.int64) - 1,
            suffixes=trie.suffixes.astype(np.int64) - 1,
            contexts=trie.keys.astype(np.int64) // trie.width,
            first_tables=offsets_of(counted.counts),
            width=int(trie.width),
        )
        dishes = len(trie.keys)
        sizes = (self.layout.first_tables[-1], dishes, dishes, dishes + 1, dishes + 1)
        self.counts = Counts(*(np.zeros(size, np.int32) for size in sizes))

    def sweep(self, discounts: ArrayLike, concentrations: ArrayLike) -> None:
        """Remove each customer and seat it again, given all the others. The first sweep only seats them."""
        from indus_prob.families.bayesian.sweep import sweep  # Numba is slow to import

        parameters = (np.array(values, np.float64) for values in (discounts, concentrations))
        sweep(self.layout, self.counts, *parameters, self.rng, self.is_seated)
        self.is_seated = True

    def table_counts(self) -> Ints:
        """Count the tables that serve each n-gram, in 16 bits if they fit, since hundreds of draws are kept."""
        tables = self.counts.dish_tables
        return tables.astype(np.int16 if tables.max() < 2**15 else np.int32)

    def statistics(self) -> SeatingStatistics:
        """Count the restaurants of each order by their customers and tables, and the tables by their sizes."""
        orders = range(1, len(self.trie.sizes) + 1)
        contexts = [self.trie.arcs(order - 1) for order in orders]
        restaurants = [slice(arcs.start + 1, arcs.stop + 1) for arcs in contexts]
        first_tables = self.layout.first_tables
        tables = [slice(first_tables[arcs.start], first_tables[arcs.stop]) for arcs in map(self.trie.arcs, orders)]
        return SeatingStatistics(
            customers=_histogram(self.counts.restaurant_customers[nodes] for nodes in restaurants),
            tables=_histogram(self.counts.restaurant_tables[nodes] for nodes in restaurants),
            table_sizes=_histogram(self.counts.table_sizes[of_order] for of_order in tables),
        )


def _histogram(values_by_order: Iterable[Ints]) -> Tensor:
    bins = []
    for order, values in enumerate(values_by_order):
        frequencies = np.bincount(values)
        present = np.flatnonzero(frequencies[1:]) + 1
        bins.append(np.stack([np.full_like(present, order), present, frequencies[present]]))
    return torch.from_numpy(np.concatenate(bins, 1))
