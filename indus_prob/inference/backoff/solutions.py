"""What is known about solved islands, on the device (`Solution`) and off it (`IslandPosteriors`).

A device has only single precision, in which the log probability of a long island would lose its last digits. So it
returns a logarithm as a row of terms, and the host adds those in double precision and normalises the readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import NO_SIGN
from indus_prob.inference.ranking import best

SLOT_MARGINALS = ("candidates", "candidate_probs", "reached", "stopped")
"""The fields of `Posterior` that an island has for each of its slots, `[n, slots, ...]`."""
LAST_SIGN_MARGINALS = ("last_candidates", "last_probs")
"""The fields of `Posterior` that an island has for the last sign of its first gap, `[n, candidates]`."""


class Solution(NamedTuple):
    """What a kernel or an edge table returns for `n` islands. A part that was not asked for is None."""

    log_terms: Tensor
    """`[n, terms]`, whose sum is the island's log probability."""
    reading_terms: Tensor | None = None
    """`[n, terms]`, whose sum is the part of a log weight that all of the island's readings share."""
    reading_scores: Tensor | None = None
    """`[n, readings]`: the rest of each reading's log weight."""
    fills: Tensor | None = None
    """`[n, slots, readings]`: each reading's sign in each slot, or `NO_SIGN`."""
    marginals: dict[str, Tensor] | None = None
    """The `SLOT_MARGINALS` and `LAST_SIGN_MARGINALS`, by name."""


def rank_marginals(
    sign_probs: list[Tensor], stop_probs: list[Tensor], last_sign_probs: Tensor, candidates: int
) -> dict[str, Tensor]:
    """Reduce whole posteriors over signs to the `marginals` of a `Solution`.

    Args:
        sign_probs: For each slot `[n, signs]`, the probability that it holds each sign.
        stop_probs: For each slot `[n]`, the probability that it is its gap's first empty one.
        last_sign_probs: `[n, signs]`, the probability that the first gap ends with each sign.
        candidates: How many of the likeliest signs to keep.
    """
    best_probs, best_signs = zip(*(best(probs, candidates) for probs in sign_probs), strict=True)
    last_probs, last_signs = best(last_sign_probs, candidates)
    return {
        "candidates": torch.stack(best_signs, 1),
        "candidate_probs": torch.stack(best_probs, 1).clamp_(0, 1),
        "reached": torch.stack([probs.sum(1) for probs in sign_probs], 1),
        "stopped": torch.stack(stop_probs, 1),
        "last_candidates": last_signs,
        "last_probs": last_probs.clamp_(0, 1),
    }


class IslandPosteriors(NamedTuple):
    """The posteriors of `n` islands with the same number of slots, as arrays with a row for each island."""

    log_probs: Floats
    """`[n]`, summed over every way to fill the island."""
    reading_log_probs: Floats
    """`[n, readings]`, given the island, and `-inf` where there are no more readings."""
    fills: Ints
    """`[n, slots, readings]`."""
    marginals: dict[str, np.ndarray]
    """As in `Solution`, or empty."""

    @classmethod
    def from_solution(cls, solution: Solution, slots: int, readings: int) -> "IslandPosteriors":
        """Bring a solution off the device, and pad it to `readings` readings."""
        log_probs = _add_terms(solution.log_terms)
        reading_log_probs = np.full((len(log_probs), readings), -np.inf)
        fills = np.full((len(log_probs), slots, readings), NO_SIGN, np.int32)
        if solution.reading_terms is not None and solution.reading_scores is not None and solution.fills is not None:
            count = solution.reading_scores.shape[1]
            shared = _add_terms(solution.reading_terms) - np.nan_to_num(log_probs, neginf=0.0)
            reading_log_probs[:, :count] = np.minimum(to_host(solution.reading_scores) + shared[:, None], 0)
            fills[..., :count] = to_host(solution.fills)
        marginals = {
            name: to_host(values).astype(np.float32 if values.is_floating_point() else np.int32)
            for name, values in (solution.marginals or {}).items()
        }
        return cls(log_probs, reading_log_probs, fills, marginals)

    @classmethod
    def concatenate(cls, parts: Sequence["IslandPosteriors"]) -> "IslandPosteriors":
        return cls(
            np.concatenate([part.log_probs for part in parts]),
            np.concatenate([part.reading_log_probs for part in parts]),
            np.concatenate([part.fills for part in parts]),
            {name: np.concatenate([part.marginals[name] for part in parts]) for name in parts[0].marginals},
        )

    def take(self, rows: Ints) -> "IslandPosteriors":
        """Return a copy of some rows."""
        marginals = {name: values.take(rows, 0) for name, values in self.marginals.items()}
        return IslandPosteriors(
            self.log_probs.take(rows), self.reading_log_probs.take(rows, 0), self.fills.take(rows, 0), marginals
        )

    def put(self, rows: slice, part: "IslandPosteriors") -> None:
        """Overwrite some rows."""
        for stored, new in zip(self._arrays(), part._arrays(), strict=True):
            stored[rows] = new

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays())

    def _arrays(self) -> tuple[np.ndarray, ...]:
        marginals = (self.marginals[name] for name in sorted(self.marginals))
        return self.log_probs, self.reading_log_probs, self.fills, *marginals


def _add_terms(terms: Tensor) -> Floats:
    return to_host(terms).sum(1, np.float64)
