"""Comparing the jobs of a sweep in pairs, text by text."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.outcomes import Outcomes, read_outcomes


class Pair(NamedTuple):
    """A job beside the best of those that were tested on the same texts and folds."""

    best: Path
    difference: Estimate
    """The job's metric less the best one's, with a paired 95% interval."""

    @property
    def is_clear(self) -> bool:
        """Whether the interval leaves out 0."""
        return self.difference.low > 0 or self.difference.high < 0


def pair_with_best(folders: Iterable[Path], metric: str) -> dict[Path, Pair]:
    """Compare each job with its best, by folder. A job is left out if it has no outcomes, or none to pair with."""
    by_test: dict[object, dict[Path, Outcomes]] = defaultdict(dict)
    for folder in folders:
        outcomes = read_outcomes(folder, metric)
        if outcomes is not None and outcomes.measure.units.any():
            by_test[outcomes.pairing][folder] = outcomes
    pairs: dict[Path, Pair] = {}
    for jobs in by_test.values():
        best, best_outcomes = min(jobs.items(), key=lambda job: job[1].loss)
        if len(jobs) > 1 and best_outcomes.loss < float("inf"):
            pairs |= {folder: Pair(best, outcomes.difference_from(best_outcomes)) for folder, outcomes in jobs.items()}
    return pairs
