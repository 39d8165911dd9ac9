"""The seating arrangement of one level of the word model. `families.pitman_yor` gives the words and formulas."""

import random
from collections.abc import Iterator
from itertools import repeat

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from indus_prob.arrays import Floats, Ints
from indus_prob.families.pitman_yor import (
    joining_weight,
    log_joining_factor,
    log_normaliser,
    log_opening_factor,
    opening_weight,
)

_PRIOR_VARIANCE = 9
"""The variance of the normal priors, centred on 0, of the discount's logit and of the concentration's logarithm."""


class WordSeating:
    """Restaurants with one discount and one concentration, whose dishes come and go as texts are segmented again.

    Any word may follow any other, so the tables are in a dictionary, under the key `restaurant * words + word`, and
    customers are added and removed one call at a time. The Bayesian n-gram knows its dishes beforehand, so its
    `NGramSeating` is in arrays.
    """

    def __init__(self, restaurants: int, words: int, rng: random.Random) -> None:
        self.words = words
        self.uniform = rng.random
        self.discount = 0.5
        self.concentration = 10.0
        self.table_sizes: dict[int, list[int]] = {}
        """The sizes of the tables that serve each dish."""
        self.joining_weights: dict[int, float] = {}
        """Each dish's `joining_weight`, kept up to date so that a batch of look-ups needs no arithmetic."""
        self.customers = np.zeros(restaurants)
        self.tables = np.zeros(restaurants)

    def add_customer(self, restaurant: int, word: int, base: float) -> bool:
        """Seat a customer, and say whether it opened a table. `base` is the word's base probability."""
        dish = restaurant * self.words + word
        sizes = self.table_sizes.setdefault(dish, [])
        joining = self.joining_weights.get(dish, 0.0)
        opening = opening_weight(self.discount, self.concentration, self.tables[restaurant]) * base
        point = self.uniform() * (joining + opening)
        self.customers[restaurant] += 1
        if point >= joining:
            sizes.append(1)
            self.tables[restaurant] += 1
            self.joining_weights[dish] = joining + 1 - self.discount
            return True
        sizes[_table_at(point, sizes, self.discount)] += 1
        self.joining_weights[dish] = joining + 1
        return False

    def remove_customer(self, restaurant: int, word: int) -> bool:
        """Take out a random one of a dish's customers, and say whether that closed its table."""
        dish = restaurant * self.words + word
        sizes = self.table_sizes[dish]
        dish_customers = self.joining_weights[dish] + self.discount * len(sizes)
        table = _table_at(self.uniform() * dish_customers, sizes, 0.0)
        self.customers[restaurant] -= 1
        sizes[table] -= 1
        self.joining_weights[dish] -= 1
        if sizes[table]:
            return False
        del sizes[table]
        self.tables[restaurant] -= 1
        self.joining_weights[dish] += self.discount
        if not sizes:
            del self.table_sizes[dish], self.joining_weights[dish]
        return True

    def opening_probabilities(self, restaurants: Ints | int) -> Floats:
        """Return the probability that the next customer opens a table, which is the backoff weight."""
        opening = opening_weight(self.discount, self.concentration, self.tables[restaurants])
        return opening / (self.concentration + self.customers[restaurants])

    def joining_probabilities(self, restaurants: Ints, words: Ints) -> Floats:
        """Return the probability that the next customer joins a table that serves the word."""
        dishes = (restaurants * self.words + words).tolist()
        weights = np.fromiter(map(self.joining_weights.get, dishes, repeat(0.0)), float, len(dishes))
        return weights / (self.concentration + self.customers[restaurants])

    def predictive(self, restaurant: int, word: int, base: float) -> float:
        """Return the probability that the next customer eats the word, at an old table or a new one."""
        total = self.concentration + self.customers[restaurant]
        joining = self.joining_weights.get(restaurant * self.words + word, 0.0)
        opening = opening_weight(self.discount, self.concentration, self.tables[restaurant])
        return float(joining / total + opening / total * base)

    def served(self) -> Iterator[tuple[int, int, float]]:
        """Give the restaurant, the word and the joining probability of each dish that has a table."""
        restaurants, words = np.divmod(np.array(list(self.joining_weights), np.int64), self.words)
        probabilities = self.joining_probabilities(restaurants, words)
        return zip(restaurants.tolist(), words.tolist(), probabilities.tolist(), strict=True)

    def fit_parameters(self) -> None:
        """Move the discount and the concentration to their posterior mode, given the seating arrangement."""
        occupied = self.customers > 0
        customers = self.customers[occupied]
        tables = self.tables[occupied]
        all_sizes = np.array([size for sizes in self.table_sizes.values() for size in sizes], np.int64)
        size_frequencies = np.bincount(all_sizes, minlength=2)[1:]
        sizes = np.arange(1, len(size_frequencies) + 1)

        def negative_log_posterior(point: Floats) -> float:
            discount = expit(point[0])
            concentration = np.exp(point[1])
            opening = log_opening_factor(discount, concentration, tables) - log_normaliser(concentration, customers)
            joining = size_frequencies @ log_joining_factor(discount, sizes)
            return float(point @ point / (2 * _PRIOR_VARIANCE) - opening.sum() - joining)

        start = [np.log(self.discount / (1 - self.discount)), np.log(self.concentration)]
        mode = minimize(negative_log_posterior, start, bounds=[(-5, 3), (-3, 10)], options={"maxiter": 10}).x
        self.set_parameters(float(expit(mode[0])), float(np.exp(mode[1])))

    def set_parameters(self, discount: float, concentration: float) -> None:
        """Change the parameters, and keep the seating arrangement."""
        self.discount = discount
        self.concentration = concentration
        self.joining_weights = {
            dish: joining_weight(discount, sum(sizes), len(sizes)) for dish, sizes in self.table_sizes.items()
        }


def _table_at(point: float, sizes: list[int], discount: float) -> int:
    """Lay the tables end to end, each as long as its size less `discount`, and return the one that holds `point`."""
    table = 0
    last = len(sizes) - 1
    while table < last:
        point = point - sizes[table] + discount
        if point < 0:
            break
        table += 1
    return table
