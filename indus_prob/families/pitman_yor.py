"""The Pitman-Yor process as a Chinese restaurant (Pitman 1995; Teh 2006), for every family that uses one.

With the random distribution integrated out, each observation is a customer who sits at a table, and each table
serves one dish, which is drawn from the base distribution `P0`. Take a discount `d`, a concentration `θ`, and `N`
customers at `T` tables, of whom `n(w)` eat the dish `w` at `t(w)` tables. The predictive probability is

    P(w) = (n(w) - d t(w) + (θ + d T) P0(w)) / (θ + N)

and a seating arrangement whose tables have the sizes `c` has the probability

    d^T Γ(θ/d + T) / Γ(θ/d)  ·  ∏ Γ(c - d) / Γ(1 - d)  /  (Γ(θ + N) / Γ(θ))
            opening                     joining                normaliser

Each function works cell by cell on numbers, arrays or tensors, so SciPy can optimise it and Pyro differentiate it.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln
from torch import Tensor

Numbers = Any
"""A number, an array or a tensor. The arguments of one call broadcast."""


def joining_weight(discount: Numbers, dish_customers: Numbers, dish_tables: Numbers) -> Numbers:
    """Return `n(w) - d t(w)`, the weight with which a customer joins a table that serves a dish."""
    return dish_customers - discount * dish_tables


def opening_weight(discount: Numbers, concentration: Numbers, tables: Numbers) -> Numbers:
    """Return `θ + d T`, the weight with which a customer opens a table."""
    return concentration + discount * tables


def log_opening_factor(discount: Numbers, concentration: Numbers, tables: Numbers) -> Numbers:
    """Return the log of `θ (θ + d) ... (θ + (T - 1) d)`, the weights with which a restaurant's tables were opened."""
    log_discount = discount.log() if isinstance(discount, Tensor) else np.log(discount)
    ratio = concentration / discount
    return tables * log_discount + _log_gamma(ratio + tables) - _log_gamma(ratio)


def log_joining_factor(discount: Numbers, size: Numbers) -> Numbers:
    """Return the log of `(1 - d) (2 - d) ... (c - 1 - d)`, the weights with which a table's customers joined it."""
    return _log_gamma(size - discount) - _log_gamma(1 - discount)


def log_normaliser(concentration: Numbers, customers: Numbers) -> Numbers:
    """Return the log of `θ (θ + 1) ... (θ + N - 1)`, the total weights that a restaurant's customers chose among."""
    return _log_gamma(concentration + customers) - _log_gamma(concentration)


def _log_gamma(values: Numbers) -> Numbers:
    return values.lgamma() if isinstance(values, Tensor) else gammaln(values)
