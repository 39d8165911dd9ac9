"""Pitman-Yor restaurants whose dishes are not known beforehand."""

import random
from collections.abc import Iterator
from itertools import repeat

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln

from indus_prob.arrays import Floats, Ints


class Level:
    """Restaurants with one discount and one concentration. A dish is `restaurant * words + word`."""

    def __init__(self, restaurants: int, words: int, uniform: random.Random) -> None:
        self.words, self.uniform = words, uniform.random
        self.discount, self.concentration = 0.5, 10.0
        self.sizes: dict[int, list[int]] = {}
        """Of the tables that serve each dish."""
        self.weights: dict[int, float] = {}
        """Each dish's customers, less the discount for each of its tables."""
        self.customers, self.tables = np.zeros(restaurants), np.zeros(restaurants)

    def seat(self, restaurant: int, word: int, base: float) -> bool:
        """Add a customer, and say whether it opened a table. `base` is the word's probability at a new one."""
        dish = restaurant * self.words + word
        sizes, weight = self.sizes.setdefault(dish, []), self.weights.get(dish, 0.0)
        mark = self.uniform() * (weight + (self.concentration + self.discount * self.tables[restaurant]) * base)
        self.customers[restaurant] += 1
        if mark >= weight:
            sizes.append(1)
            self.tables[restaurant] += 1
            self.weights[dish] = weight + 1 - self.discount
            return True
        table = 0
        while table < len(sizes) - 1 and (mark := mark - sizes[table] + self.discount) >= 0:
            table += 1
        sizes[table] += 1
        self.weights[dish] = weight + 1
        return False

    def unseat(self, restaurant: int, word: int) -> bool:
        """Take a customer out, and say whether that closed its table."""
        dish = restaurant * self.words + word
        sizes, table = self.sizes[dish], 0
        mark = self.uniform() * (self.weights[dish] + self.discount * len(sizes))
        while table < len(sizes) - 1 and (mark := mark - sizes[table]) >= 0:
            table += 1
        self.customers[restaurant] -= 1
        sizes[table] -= 1
        self.weights[dish] -= 1
        if sizes[table]:
            return False
        del sizes[table]
        self.tables[restaurant] -= 1
        self.weights[dish] += self.discount
        if not sizes:
            del self.sizes[dish], self.weights[dish]
        return True

    def backoffs(self, restaurants: Ints | int) -> Floats:
        """The chance of a new table."""
        opening = self.concentration + self.discount * self.tables[restaurants]
        return opening / (self.concentration + self.customers[restaurants])

    def own(self, restaurants: Ints, words: Ints) -> Floats:
        """The chance of joining a table that serves the word."""
        dishes = (restaurants * self.words + words).tolist()
        weights = np.fromiter(map(self.weights.get, dishes, repeat(0.0)), float, len(dishes))
        return weights / (self.concentration + self.customers[restaurants])

    def refit(self) -> None:
        """Set the discount and the concentration to their mode given the seating, under weak priors."""
        customers, tables = self.customers[self.customers > 0], self.tables[self.customers > 0]
        often = np.bincount(np.array([size for own in self.sizes.values() for size in own], np.int64), minlength=2)[1:]
        sizes = np.arange(1, len(often) + 1)

        def cost(point: Floats) -> float:
            discount, concentration = expit(point[0]), np.exp(point[1])
            ratio = concentration / discount
            opened = tables * np.log(discount) + gammaln(ratio + tables) - gammaln(ratio)
            seated = gammaln(concentration + customers) - gammaln(concentration)
            joined = often @ (gammaln(sizes - discount) - gammaln(1 - discount))
            return float(point @ point / 18 - (opened - seated).sum() - joined)

        start = [np.log(self.discount / (1 - self.discount)), np.log(self.concentration)]
        point = minimize(cost, start, bounds=[(-5, 3), (-3, 10)], options={"maxiter": 10}).x
        self.set_parameters(float(expit(point[0])), float(np.exp(point[1])))

    def set_parameters(self, discount: float, concentration: float) -> None:
        """The seating stays."""
        self.discount, self.concentration = discount, concentration
        self.weights = {dish: sum(own) - discount * len(own) for dish, own in self.sizes.items()}

    def shares(self) -> Iterator[tuple[tuple[int, int], float]]:
        """`own` for every restaurant and word that is served."""
        restaurants, words = np.divmod(np.array(list(self.weights), np.int64), self.words)
        keys = zip(restaurants.tolist(), words.tolist(), strict=True)
        return zip(keys, self.own(restaurants, words).tolist(), strict=True)
