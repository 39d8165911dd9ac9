"""The seating arrangement of the Chinese restaurant franchise, and its Gibbs sampler (Teh 2006).

Each context is a restaurant, each n-gram a dish, and each occurrence a customer. Each table sends one customer to the
restaurant of the context's suffix. Given the seating, every distribution can be integrated out.
"""

import random
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints
from indus_prob.smoothing.counts import Counted

_Dish = tuple[int, int, int, list[int]]
"""An n-gram's arc in the trie, its context's node, its order from 0, and the sizes of the tables that serve it."""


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
    """A seating arrangement whose restaurants and dishes are all known beforehand, as a corpus's n-grams are.

    So the counts are lists by arc, and each customer's route through the franchise is found once. That makes a sweep
    at least twice as fast as with the lexicon's `WordSeating`, whose dishes come and go. A sweep is sequential by
    nature, so the state is in Python lists and not in arrays.
    """

    def __init__(self, counted: Counted, seed: int) -> None:
        trie = counted.trie
        self.trie = trie
        self.uniform = random.Random(seed).random
        self.is_seated = False
        self.table_sizes: list[list[int]] = [[] for _ in trie.keys]
        self.dish_customers = [0] * len(trie.keys)
        self.restaurant_customers = [0] * (len(trie.keys) + 1)
        self.restaurant_tables = [0] * (len(trie.keys) + 1)

        contexts = (trie.keys // trie.width).tolist()
        orders = np.repeat(np.arange(len(trie.sizes)), trie.sizes).tolist()
        routes: list[tuple[_Dish, ...]] = [()]  # by node, from the empty context's
        for arc, suffix in enumerate(trie.suffixes.tolist()):
            dish = (arc, contexts[arc], orders[arc], self.table_sizes[arc])
            routes.append((dish, *routes[suffix]))
        self.routes = [routes[node] for node in counted.longest[1:].tolist() if node]
        """For each symbol of the corpus, the longest n-gram that ends in it, and then that one's suffixes."""

    def sweep(self, discounts: Sequence[float], concentrations: Sequence[float]) -> None:
        """Remove each customer and seat it again, given all the others. The first sweep only seats them.

        This is the inner loop of training, so the weights of `families.pitman_yor` are written out and not called.
        """
        uniform = self.uniform
        dish_customers = self.dish_customers
        restaurant_customers = self.restaurant_customers
        restaurant_tables = self.restaurant_tables
        uniform_base = 1 / self.trie.width

        for route in self.routes:
            # Leave a table, chosen by its size. One that empties takes its customer from the suffix's restaurant.
            if self.is_seated:
                for arc, context, _, sizes in route:
                    table = 0
                    if len(sizes) > 1:
                        place = int(uniform() * dish_customers[arc])
                        while place >= sizes[table]:
                            place -= sizes[table]
                            table += 1
                    dish_customers[arc] -= 1
                    restaurant_customers[context] -= 1
                    sizes[table] -= 1
                    if sizes[table]:
                        break
                    del sizes[table]
                    restaurant_tables[context] -= 1

            # From the unigram up, each restaurant's predictive probability is the base of the next.
            base = uniform_base
            opening_weights = []
            for arc, context, order, sizes in reversed(route):
                discount = discounts[order]
                concentration = concentrations[order]
                opening = (concentration + discount * restaurant_tables[context]) * base
                opening_weights.append(opening)
                base = (dish_customers[arc] - discount * len(sizes) + opening) / (
                    concentration + restaurant_customers[context]
                )

            # Join a table, or open one, which sends a customer to the suffix's restaurant.
            for arc, context, order, sizes in route:
                discount = discounts[order]
                joining = dish_customers[arc] - discount * len(sizes)
                point = uniform() * (joining + opening_weights.pop())
                dish_customers[arc] += 1
                restaurant_customers[context] += 1
                if point < joining:
                    table = 0
                    last = len(sizes) - 1
                    while table < last:
                        point = point - sizes[table] + discount
                        if point < 0:
                            break
                        table += 1
                    sizes[table] += 1
                    break
                sizes.append(1)
                restaurant_tables[context] += 1
        self.is_seated = True

    def table_counts(self) -> Ints:
        """Count the tables that serve each n-gram."""
        return np.fromiter(map(len, self.table_sizes), np.int32, len(self.table_sizes))

    def statistics(self) -> SeatingStatistics:
        """Count the restaurants of each order by their customers and tables, and the tables by their sizes."""
        orders = range(1, len(self.trie.sizes) + 1)
        contexts = [self.trie.arcs(order - 1) for order in orders]
        restaurants = [slice(arcs.start + 1, arcs.stop + 1) for arcs in contexts]
        return SeatingStatistics(
            customers=_histogram(self.restaurant_customers[nodes] for nodes in restaurants),
            tables=_histogram(self.restaurant_tables[nodes] for nodes in restaurants),
            table_sizes=_histogram(chain.from_iterable(self.table_sizes[self.trie.arcs(order)]) for order in orders),
        )


def _histogram(values_by_order: Iterable[Iterable[int]]) -> Tensor:
    bins = [
        (order, value, frequency)
        for order, values in enumerate(values_by_order)
        for value, frequency in Counter(values).items()
        if value
    ]
    return torch.from_numpy(np.array(bins, np.int64).reshape(-1, 3).T.copy())
