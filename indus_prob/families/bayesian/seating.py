"""The Chinese restaurant franchise: which occurrences of an n-gram were drawn from the order below.

Each context is a restaurant and each occurrence a customer. Each table sends one customer to the restaurant
of the context's suffix. Given the seating, every distribution can be integrated out.
"""

import random
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints
from indus_prob.smoothing.counts import Counted


class Tallies(NamedTuple):
    """All that one order's discount and concentration need of the seating. Each is `[2, n]`: values, and how often."""

    customers: Ints
    """Per restaurant."""
    tables: Ints
    sizes: Ints
    """Customers per table."""


class Seating:
    """A state of the Gibbs sampler. It is sequential by nature, so it lives in Python lists."""

    def __init__(self, counted: Counted, seed: int) -> None:
        trie = counted.trie
        self.trie, self.random = trie, random.Random(seed).random
        contexts, parents = (trie.keys // trie.width).tolist(), (trie.suffixes - 1).tolist()
        orders = np.repeat(np.arange(len(trie.sizes)), trie.sizes).tolist()
        self.sizes: list[list[int]] = [[] for _ in contexts]
        self.customers = [0] * len(contexts)
        self.context_customers, self.context_tables = [0] * (len(contexts) + 1), [0] * (len(contexts) + 1)
        paths: list[tuple[tuple[int, int, int, list[int]], ...]] = []
        for arc, parent in enumerate(parents):
            paths.append(((arc, contexts[arc], orders[arc], self.sizes[arc]), *(paths[parent] if parent >= 0 else ())))
        self.paths = [paths[node - 1] for node in counted.longest[1:].tolist() if node]
        self.seated = False

    def sweep(self, discounts: Sequence[float], concentrations: Sequence[float]) -> None:
        """Take each customer out and seat it again."""
        uniform, base, seated = self.random, 1 / self.trie.width, self.seated
        customers, context_customers, context_tables = (self.customers, self.context_customers, self.context_tables)
        for path in self.paths:
            for arc, context, _, sizes in path if seated else ():
                table = 0
                if len(sizes) > 1:
                    mark = int(uniform() * customers[arc])
                    while (mark := mark - sizes[table]) >= 0:
                        table += 1
                customers[arc] -= 1
                context_customers[context] -= 1
                sizes[table] -= 1
                if sizes[table]:
                    break
                del sizes[table]
                context_tables[context] -= 1
            probability, fresh = base, []
            for arc, context, order, sizes in reversed(path):
                discount, concentration = discounts[order], concentrations[order]
                fresh.append(new := (concentration + discount * context_tables[context]) * probability)
                probability = (customers[arc] - discount * len(sizes) + new) / (
                    concentration + context_customers[context]
                )
            for arc, context, order, sizes in path:
                discount = discounts[order]
                old = customers[arc] - discount * len(sizes)
                mark = uniform() * (old + fresh.pop())
                customers[arc] += 1
                context_customers[context] += 1
                if mark < old:
                    table, last = 0, len(sizes) - 1
                    while table < last and (mark := mark - sizes[table] + discount) >= 0:
                        table += 1
                    sizes[table] += 1
                    break
                sizes.append(1)
                context_tables[context] += 1
        self.seated = True

    def tables(self) -> Ints:
        """How many tables serve each n-gram."""
        return np.fromiter(map(len, self.sizes), np.int32, len(self.sizes))

    def tallies(self) -> list[Tallies]:
        """For each order."""
        result = []
        for order in range(1, len(self.trie.sizes) + 1):
            below = self.trie.arcs(order - 1)
            contexts = slice(below.start + 1, below.stop + 1)
            sizes = (size for own in self.sizes[self.trie.arcs(order)] for size in own)
            columns = (self.context_customers[contexts], self.context_tables[contexts], sizes)
            counts = [[item for item in Counter(column).items() if item[0]] for column in columns]
            result.append(Tallies(*(np.array(items, np.int64).reshape(-1, 2).T for items in counts)))
        return result
