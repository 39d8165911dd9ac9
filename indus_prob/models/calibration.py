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
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP
from indus_prob.errors import check_fraction
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import GapKind, Lattice
from indus_prob.models.damage_kinds import BARE, DAMAGE_KINDS, IS_LONE_SIGN, LONGEST_CUT, damage_kinds

LEAST_FOR_A_RATE = 30
STORED_KEYS = ("sketch", "calibration", "trials")

_TESTED_GAPS = {GapKind(1, longest) for longest in (1, *range(LONGEST_CUT, DEFAULT_MAX_GAP + 1))}
_ROUNDING = 1e-5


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
    hits: Floats
    """1 if its first reading was the whole text, and otherwise 0."""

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

    def with_scores(self, scores: GapScores) -> "Calibration":
        """Return the record of a model that has been tested. It is rounded as a file would round it."""
        scores = scores._replace(truth=scores.truth.astype(np.float32), hits=scores.hits.astype(np.float32))
        return replace(self, lone_signs=np.sort(scores.truth[IS_LONE_SIGN[scores.kinds]]), scores=scores)

    def thresholds(self, coverage: float) -> Floats:
        """Return the conformal threshold of each of `DAMAGE_KINDS`."""
        if self.scores is None:
            return np.full(len(DAMAGE_KINDS), threshold(self.lone_signs, coverage))
        kinds, truth, _ = self.scores
        exact = np.array([threshold(truth[kinds == kind], coverage) for kind in range(len(DAMAGE_KINDS))])
        return exact * (1 - _ROUNDING)  # a sign that is as probable but for rounding is in the set

    def hit_rates(self, lattice: Lattice) -> Floats:
        """Return how often the first reading was right on damage like each text's, or NaN.

        A text with two gaps takes the lower of their rates. There is none where the tests were not like the text: for
        other gaps than `?` and `...`, for more than two, or for single signs with nothing legible beside them.
        """
        if self.scores is None:
            return np.full(len(lattice), np.nan)
        counts = np.bincount(self.scores.kinds, minlength=len(DAMAGE_KINDS))
        hits = np.bincount(self.scores.kinds, self.scores.hits, len(DAMAGE_KINDS))
        by_kind = np.where(counts >= LEAST_FOR_A_RATE, hits / counts.clip(1), np.nan)

        kinds = damage_kinds(lattice)
        was_tested = np.array([kind in _TESTED_GAPS for kind in lattice.kinds], bool)[~lattice.gap_codes]
        rates = np.ones(len(lattice))
        with np.errstate(invalid="ignore"):
            np.minimum.at(rates, lattice.gap_texts, np.where(was_tested, by_kind[kinds], np.nan))

        gaps = np.diff(lattice.gap_offsets)
        is_one_passage = (gaps == 1) & np.isin(np.arange(len(lattice)), lattice.gap_texts[kinds == BARE])
        is_like_tests = np.isin(gaps, (1, 2)) & ((lattice.lengths > gaps) | is_one_passage)
        return np.where(is_like_tests, rates, np.nan)

    def to_tensors(self) -> dict[str, Tensor]:
        """Return the record under `STORED_KEYS`."""
        table = np.zeros((0, len(GapScores._fields))) if self.scores is None else np.column_stack(self.scores)
        arrays = (self.training_hashes, self.lone_signs, table.astype(np.float32))
        return dict(zip(STORED_KEYS, map(torch.from_numpy, arrays), strict=True))

    @classmethod
    def from_tensors(cls, stored: Mapping[str, Tensor]) -> "Calibration":
        """Read what `to_tensors` gave. Format 1 has no `trials`."""
        record = cls(to_host(stored["sketch"]), to_host(stored["calibration"]))
        if not len(stored.get("trials", ())):
            return record
        kinds, truth, hits = to_host(stored["trials"]).T
        return replace(record, scores=GapScores(kinds.astype(np.int64), truth, hits))
