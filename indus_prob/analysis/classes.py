"""The sign classes of an HMM, and how far its random restarts agree on them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import comb

from indus_prob.analysis.association import row_counts
from indus_prob.analysis.frequencies import ranked
from indus_prob.arrays import Floats, Ints, partition
from indus_prob.errors import NotApplicable
from indus_prob.families.hmm import HiddenClasses
from indus_prob.inference.devices import to_host


class SignClass(NamedTuple):
    """Signs, commonest first, and the share of restarts in which two of them have one state."""

    signs: Ints
    agreement: float


class Classes(NamedTuple):
    """The groups of two or more signs that most restarts form, and the adjusted Rand index of each pair of restarts."""

    groups: list[SignClass]
    rand_indices: Floats
    signs: Ints
    together: Floats
    """`[signs, signs]`: the share of restarts that give both one state."""


def adjusted_rand_index(first: Ints, second: Ints) -> float:
    """1 if two partitions are the same, and about 0 if they agree by chance alone, or if neither divides anything."""
    labels = np.stack([first, second], 1)
    both, one, other = (comb(row_counts(labels[:, columns]), 2).sum() for columns in ([0, 1], [0], [1]))
    chance = one * other / comb(len(labels), 2)
    return float((both - chance) / ((one + other) / 2 - chance)) if one + other > 2 * chance else 0.0


def sign_classes(model: HiddenClasses, counts: Ints, least_count: int = 10) -> Classes:
    """In each restart, a sign's class is the state that emits most of it. Rarer signs have too few uses to tell."""
    signs = ranked(counts * (counts >= least_count))
    if len(signs) < 3 or len(model.emissions) < 2:
        raise NotApplicable(f"Classes need two restarts, and three signs that occur {least_count} times or more.")
    states = to_host(model.occupancy[..., None] * model.emissions)[..., signs].argmax(1)
    together = (states[:, :, None] == states[:, None, :]).mean(0)
    tree = linkage(1 - together[np.triu_indices(len(signs), 1)], "average")
    groups = [
        SignClass(signs[own], float(together[np.ix_(own, own)][np.triu_indices(len(own), 1)].mean()))
        for own in partition(fcluster(tree, 0.499, "distance"))
        if len(own) > 1
    ]
    indices = np.array([adjusted_rand_index(*pair) for pair in combinations(states, 2)])
    return Classes(sorted(groups, key=lambda group: -counts[group.signs].sum()), indices, signs, together)
