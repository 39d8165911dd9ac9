"""One Gibbs sweep over the Chinese restaurant franchise, compiled by Numba.

Each customer is seated given all the others, and all routes meet in the unigram restaurant, so the loop cannot be
written in arrays. Numba is slow to import, and only training imports this module.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from indus_prob.arrays import Floats
from indus_prob.families.bayesian.franchise import Counts, Layout


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function at its first call, and keep the machine code on disk if there is a folder to write to."""
    try:
        return numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, error_model="numpy")


@_compiled
def sweep(
    layout: Layout,
    counts: Counts,
    discounts: Floats,
    concentrations: Floats,
    uniform: np.random.Generator,
    seated: bool,
) -> None:
    """Seat each customer again, given all the others, and update `counts`. If none is `seated` yet, only seat them.

    The steps are written in one function, with the weights of `families.pitman_yor` spelt out, since a call that
    passes arrays would cost more than the step itself.
    """
    arrivals, suffixes, contexts, first_tables, width = layout
    table_sizes, dish_customers, dish_tables, restaurant_customers, restaurant_tables = counts
    route = np.empty(len(discounts), np.int64)
    opening_weights = np.empty(len(discounts))

    for dish in arrivals:
        # The route is the longest n-gram that ends in this symbol, and then its suffixes.
        length = 0
        while dish >= 0:
            route[length] = dish
            dish = suffixes[dish]
            length += 1

        # Leave a table, chosen by its size. One that empties takes its customer from the suffix's restaurant.
        for step in range(length if seated else 0):
            dish = route[step]
            table = first_tables[dish]
            if dish_tables[dish] > 1:
                place = int(uniform.random() * dish_customers[dish])
                while place >= table_sizes[table]:
                    place -= table_sizes[table]
                    table += 1
            dish_customers[dish] -= 1
            restaurant_customers[contexts[dish]] -= 1
            table_sizes[table] -= 1
            if table_sizes[table]:
                break
            dish_tables[dish] -= 1
            restaurant_tables[contexts[dish]] -= 1
            last_table = first_tables[dish] + dish_tables[dish]
            table_sizes[table] = table_sizes[last_table]
            table_sizes[last_table] = 0

        # From the unigram up, each restaurant's predictive probability is the base of the next.
        base = 1 / width
        for order in range(length):
            dish = route[length - 1 - order]
            context = contexts[dish]
            joining = dish_customers[dish] - discounts[order] * dish_tables[dish]
            opening_weights[order] = (concentrations[order] + discounts[order] * restaurant_tables[context]) * base
            base = (joining + opening_weights[order]) / (concentrations[order] + restaurant_customers[context])

        # Join a table, or open one, which sends a customer to the suffix's restaurant.
        for step in range(length):
            dish = route[step]
            order = length - 1 - step
            joining = dish_customers[dish] - discounts[order] * dish_tables[dish]
            point = uniform.random() * (joining + opening_weights[order])
            dish_customers[dish] += 1
            restaurant_customers[contexts[dish]] += 1
            table = first_tables[dish]
            new_table = table + dish_tables[dish]
            if point < joining:
                while table < new_table - 1 and point >= table_sizes[table] - discounts[order]:
                    point -= table_sizes[table] - discounts[order]
                    table += 1
                table_sizes[table] += 1
                break
            table_sizes[new_table] = 1
            dish_tables[dish] += 1
            restaurant_tables[contexts[dish]] += 1
