"""The entropy and mutual information that a bigram model implies."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from indus_prob.arrays import Floats
from indus_prob.models.credible import Interval


class Information(NamedTuple):
    """Credible intervals for the entropy of the signs, and for the mutual information of neighbours inside texts."""

    entropy_bits: Interval
    mutual_information_bits: Interval


def bigram_information(transitions: Floats) -> tuple[float, float]:
    """Return the entropy of a bigram model's signs and the mutual information of its neighbours, in bits.

    `transitions` is `[signs + 1, signs + 1]`. Its last row is the start of a text, and its last column the end.
    """
    between_signs = transitions[:-1, :-1]
    first_signs = transitions[-1, :-1]
    # A text's expected counts of each sign solve `visits = first_signs + visits @ between_signs`.
    visits = np.linalg.solve(np.eye(len(between_signs)) - between_signs.T, first_signs).clip(0)
    pairs = visits[:, None] * between_signs
    mutual_information = _entropy_bits(pairs.sum(1)) + _entropy_bits(pairs.sum(0)) - _entropy_bits(pairs)
    return _entropy_bits(visits), mutual_information


def _entropy_bits(weights: Floats) -> float:
    return float(entr(weights / weights.sum()).sum() / np.log(2))
