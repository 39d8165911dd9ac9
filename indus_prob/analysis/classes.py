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
    """The signs of one class, commonest first, and the mean share of restarts that give two of them one state."""

    signs: Ints
    agreement: float


class Classes(NamedTuple):
    """The classes of two or more signs that most restarts form, and the adjusted Rand index of each two restarts."""

    groups: list[SignClass]
    rand_indices: Floats
    signs: Ints
    together: Floats
    """`[signs, signs]`: the share of restarts that give both one state."""


def adjusted_rand_index(first: Ints, second: Ints) -> float:
    """Return 1 for equal partitions, and about 0 if they agree only by chance or neither divides anything."""
    labels = np.stack([first, second], 1)
    pairs_in_both, pairs_in_first, pairs_in_second = (
        comb(row_counts(labels[:, columns]), 2).sum() for columns in ([0, 1], [0], [1])
    )
    expected = pairs_in_first * pairs_in_second / comb(len(labels), 2)
    most = (pairs_in_first + pairs_in_second) / 2
    return float((pairs_in_both - expected) / (most - expected)) if most > expected else 0.0


def sign_classes(model: HiddenClasses, counts: Ints, least_count: int = 10) -> Classes:
    """Cluster the signs by how often restarts give them one state (consensus clustering, with average linkage).

    In each restart, a sign's state is the one that emits most of it. Signs rarer than `least_count` have too few
    uses to tell.
    """
    signs = ranked(counts * (counts >= least_count))
    if len(signs) < 3 or len(model.emissions) < 2:
        raise NotApplicable(f"Classes need two restarts, and three signs that occur {least_count} times or more.")
    states = to_host(model.occupancy[..., None] * model.emissions)[..., signs].argmax(1)
    together = (states[:, :, None] == states[:, None, :]).mean(0)
    tree = linkage(1 - _above_diagonal(together), "average")
    clusters = partition(fcluster(tree, 0.499, "distance"))  # signs join if most restarts put them together
    groups = [
        SignClass(signs[cluster], float(_above_diagonal(together[np.ix_(cluster, cluster)]).mean()))
        for cluster in clusters
        if len(cluster) > 1
    ]
    groups.sort(key=lambda group: -counts[group.signs].sum())
    rand_indices = np.array([adjusted_rand_index(*pair) for pair in combinations(states, 2)])
    return Classes(groups, rand_indices, signs, together)


def _above_diagonal(square: Floats) -> Floats:
    return square[np.triu_indices(len(square), 1)]
