"""What a model keeps of its test on held-out texts, and the thresholds and hit rates that follow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import check_fraction
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.models.damage_kinds import DAMAGE_KINDS, IS_LONE_SIGN
from indus_prob.models.groups import Grouping
from indus_prob.models.hit_rates import AverageHitRates, HitCurves

STORED_KEYS = ("sketch", "calibration", "trials", "hit_rates", "hit_rate_groups")

_ROUNDING = 1e-4


def threshold(truth: Tensor | ArrayLike, coverage: float) -> float:
    """Return the least probability of a sign in a conformal set, by split conformal prediction.

    Args:
        truth: The probabilities that a model gave to signs that were deleted from held-out texts, such as
            `model.calibration`.
        coverage: The share of lost signs that the sets are to hold.

    Returns:
        The `floor((n + 1)(1 - coverage))`-th lowest of the `n` probabilities, or 0 if they are too few.

    Example:
        >>> threshold([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], coverage=0.8)
        0.2
    """
    check_fraction("coverage (--coverage)", coverage)
    scores = np.sort(to_host(truth) if isinstance(truth, Tensor) else truth)
    misses = math.floor((len(scores) + 1) * (1 - coverage) + 1e-9)
    return float(scores[misses - 1]) if misses else 0.0


class GapScores(NamedTuple):
    """How a model did on each gap that was made in held-out texts."""

    kinds: Ints
    """Indices into `DAMAGE_KINDS`."""
    truth: Floats
    """The probability that it gave to the lost sign next to the legible text."""

    @classmethod
    def joined(cls, parts: Sequence["GapScores"]) -> "GapScores":
        """Put the gaps of several tests together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model's record for calibration. Until it is calibrated, it has the training hashes alone."""

    training_hashes: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """From `lowest_hashes`, so that texts which are not held out can be refused."""
    lone_signs: Floats = field(default_factory=lambda: np.zeros(0, np.float32))
    """The sorted `truth` of lone lost signs. A file of format 1 has only these."""
    scores: GapScores | None = None
    hits: HitCurves | AverageHitRates | None = None

    def with_results(self, scores: GapScores, hits: HitCurves) -> "Calibration":
        """Return the record of a model that has been tested. It is rounded as a file would round it."""
        scores = scores._replace(truth=scores.truth.astype(np.float32))
        return replace(self, lone_signs=np.sort(scores.truth[IS_LONE_SIGN[scores.kinds]]), scores=scores, hits=hits)

    def thresholds(self, coverage: float) -> Floats:
        """Return the conformal threshold of each of `DAMAGE_KINDS`."""
        if self.scores is None:
            return np.full(len(DAMAGE_KINDS), threshold(self.lone_signs, coverage))
        kinds, truth = self.scores
        exact = np.array([threshold(truth[kinds == kind], coverage) for kind in range(len(DAMAGE_KINDS))])
        return exact * (1 - _ROUNDING)  # a sign that is as probable but for rounding is in the set

    def hit_rates(self, corpus: Corpus, lattice: Lattice, reading_log_probs: Floats) -> Floats:
        """Return how often first readings like each text's were right, or NaN. The readings are `[texts, top]`."""
        if self.hits is None:
            return np.full(len(lattice), np.nan)
        return self.hits.rates(corpus, lattice, np.exp(reading_log_probs[:, :1]).sum(1))

    @property
    def has_average_hit_rates(self) -> bool:
        """Whether the hit rates are those of an older file, which take no notice of the reading."""
        return isinstance(self.hits, AverageHitRates)

    def to_tensors(self) -> dict[str, Tensor]:
        """Return the record under `STORED_KEYS`."""
        table = np.zeros((0, len(GapScores._fields))) if self.scores is None else np.column_stack(self.scores)
        arrays = {"sketch": self.training_hashes, "calibration": self.lone_signs, "trials": table.astype(np.float32)}
        if self.hits is not None:
            arrays["hit_rates"] = self.hits.table
        tensors = {key: torch.from_numpy(array) for key, array in arrays.items()}
        if isinstance(self.hits, HitCurves) and self.hits.grouping:
            tensors["hit_rate_groups"] = self.hits.grouping.to_tensor()
        return tensors

    @classmethod
    def from_tensors(cls, stored: Mapping[str, Tensor]) -> "Calibration":
        """Read what `to_tensors` gave. Format 1 has no `trials`, and format 2 has its hits in their third column."""
        record = cls(to_host(stored["sketch"]), to_host(stored["calibration"]))
        if not len(stored.get("trials", ())):
            return record
        trials = to_host(stored["trials"])
        scores = GapScores(trials[:, 0].astype(np.int64), trials[:, 1])
        if "hit_rates" not in stored:
            return replace(record, scores=scores, hits=AverageHitRates.of(scores.kinds, trials[:, 2]))
        table = to_host(stored["hit_rates"])
        if table.ndim == 1:  # a file of format 2 that has been saved again
            return replace(record, scores=scores, hits=AverageHitRates(table))
        grouping = Grouping.from_tensor(stored["hit_rate_groups"]) if "hit_rate_groups" in stored else None
        return replace(record, scores=scores, hits=HitCurves(table, grouping))
