"""Learning how often a first reading is right, from its probability, its text's damage and its text's group.

This is Platt scaling with a spline and partial pooling. With `x` the log odds of the model's first reading,

    log odds of a hit = x + f(x) + f[kind of damage](x) + f[group](x)

Each `f` is a line plus a piecewise-linear bend, under a normal prior. So a kind or a group with few trials follows the
others, and one with many has a curve of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.models.damage_kinds import TEXT_DAMAGE_KINDS
from indus_prob.models.groups import NO_GROUP, Grouping
from indus_prob.models.hit_rates import LEAST_FOR_A_RATE, LOG_ODDS, HitCurves, log_odds

_KNOTS = np.array([-4.0, -2.0, 0.0, 2.0, 4.0])
# The prior's standard deviations for an intercept, a slope, and the bend at each knot.
_SHARED_PRIOR = np.array([2.0, 0.5, *[0.5] * len(_KNOTS)])
_KIND_PRIOR = np.array([0.5, 0.2, *[0.2] * len(_KNOTS)])
_GROUP_PRIOR = np.array([0.3, 0.1, *[0.1] * len(_KNOTS)])


class FirstReadings(NamedTuple):
    """How a model's first readings of damaged held-out texts did."""

    kinds: Ints
    """As `text_damage_kinds` gives them."""
    groups: Ints
    """Places in a `Grouping`, or `NO_GROUP`."""
    probabilities: Floats
    hits: Bools
    """Whether each reading was the whole text."""

    @classmethod
    def joined(cls, parts: Sequence["FirstReadings"]) -> "FirstReadings":
        """Put the readings of several tests together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def fit_hit_curves(readings: FirstReadings, grouping: Grouping | None) -> HitCurves:
    """Fit and tabulate the curves of each group, and then those of all texts together."""
    table = _tabulate(readings._replace(groups=np.full_like(readings.groups, NO_GROUP)), 0)
    if grouping:
        table = np.concatenate([_tabulate(readings, len(grouping.names))[:-1], table])
    table[:, np.bincount(readings.kinds, minlength=TEXT_DAMAGE_KINDS) < LEAST_FOR_A_RATE] = np.nan
    return HitCurves(table.astype(np.float32), grouping)


def _tabulate(readings: FirstReadings, group_count: int) -> Floats:
    """Return `[groups + 1, kinds, LOG_ODDS]`. The texts with no group are taken as one more."""
    shared, of_kinds, of_groups = _posterior_mode(readings, group_count)
    coefficients = shared + of_kinds + of_groups[:, None]
    return 1 / (1 + np.exp(-LOG_ODDS - coefficients @ _basis(LOG_ODDS).T))


def _posterior_mode(readings: FirstReadings, group_count: int) -> list[Floats]:
    """Return the coefficients of the shared curve, of each kind's and of each group's, with a row for each curve."""
    from scipy import optimize, sparse  # slow to import, and `restore` seldom needs them

    stated = log_odds(readings.probabilities.astype(np.float64))
    basis = _basis(stated)
    deviations = np.vstack([_SHARED_PRIOR, *[_KIND_PRIOR] * TEXT_DAMAGE_KINDS, *[_GROUP_PRIOR] * (group_count + 1)])
    first_group = 1 + TEXT_DAMAGE_KINDS
    groups = np.where(readings.groups == NO_GROUP, group_count, readings.groups)
    curves = np.column_stack([np.zeros_like(groups), 1 + readings.kinds, first_group + groups])

    # The design matrix has a column for each term of each curve, in units of its prior deviation.
    rows, places, terms = np.indices((*curves.shape, basis.shape[1])).reshape(3, -1)
    columns = curves[rows, places] * basis.shape[1] + terms
    cells = basis[rows, terms] * deviations.ravel()[columns]
    design = sparse.csr_array((cells, (rows, columns)), (len(stated), deviations.size))

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        predicted = stated + design @ point
        normalisers = np.logaddexp(0, predicted)
        loss = (normalisers - predicted * readings.hits).sum() + point @ point / 2
        return loss, (np.exp(predicted - normalisers) - readings.hits) @ design + point

    mode = optimize.minimize(loss_and_gradient, np.zeros(deviations.size), jac=True, method="L-BFGS-B", tol=1e-7).x
    return np.split(mode.reshape(deviations.shape) * deviations, [1, first_group])


def _basis(stated: Floats) -> Floats:
    """Return `[readings, terms]`: 1, the log odds, and a hat function for each knot."""
    hats = [np.interp(stated, _KNOTS, heights) for heights in np.eye(len(_KNOTS))]
    return np.column_stack([np.ones_like(stated), stated, *hats])
