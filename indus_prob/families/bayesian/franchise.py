"""The franchise as counts of customers and tables, and the mean of many draws of those as a backoff automaton."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.families.pitman_yor import joining_weight, opening_weight
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.smoothing.counts import Trie
from indus_prob.smoothing.estimate import automaton_of


class Layout(NamedTuple):
    """What stays fixed while a corpus is seated. A dish is an arc of the trie, and a restaurant is a node."""

    arrivals: Ints
    """For each symbol of the corpus, the longest n-gram that ends in it."""
    suffixes: Ints
    """`[dishes]`: each n-gram without its first symbol, or -1 for a unigram."""
    contexts: Ints
    """`[dishes]`: the restaurant that serves each."""
    first_tables: Ints
    """`[dishes + 1]`: where each dish's tables start in `Counts.table_sizes`. Each occurrence has room for one."""
    width: int
    """The number of symbols."""


class Counts(NamedTuple):
    """The state of the Gibbs sampler."""

    table_sizes: Ints
    """The customers at each table. A dish's tables come first in its room, and the rest of that is 0."""
    dish_customers: Ints
    dish_tables: Ints
    restaurant_customers: Ints
    restaurant_tables: Ints


class Franchise(NamedTuple):
    """A Chinese restaurant franchise: one draw of the seating arrangement and of the parameters."""

    trie: Trie
    customers: Ints
    """`[n-grams]`: how many customers eat each dish, and in `tables`, how many tables serve it."""
    tables: Ints
    discounts: Floats
    """`[orders]`, as is `concentrations`."""
    concentrations: Floats

    def predictive(self) -> Floats:
        """Return each n-gram's predictive probability, whose base is its suffix's, or uniform for a unigram."""
        trie = self.trie
        by_node = np.full(len(trie.keys) + 1, 1 / trie.width)
        by_arc = by_node[1:]
        for order, (discount, concentration) in enumerate(zip(self.discounts, self.concentrations, strict=True), 1):
            arcs = trie.arcs(order)
            contexts = trie.contexts(order)
            restaurant_customers = np.bincount(contexts, self.customers[arcs])[contexts]
            restaurant_tables = np.bincount(contexts, self.tables[arcs])[contexts]
            joining = joining_weight(discount, self.customers[arcs], self.tables[arcs])
            opening = opening_weight(discount, concentration, restaurant_tables) * by_node[trie.suffixes[arcs]]
            by_arc[arcs] = (joining + opening) / (concentration + restaurant_customers)
        return by_arc


def posterior_mean(franchises: Sequence[Franchise]) -> Automaton:
    """Give each seen n-gram its mean predictive probability, and back off with the rest of each context's mass."""
    trie = franchises[0].trie
    means = sum((franchise.predictive() for franchise in franchises), np.zeros(len(trie.keys))) / len(franchises)
    return automaton_of(trie, means)
