"""Forward filtering and backward sampling over all the segmentations of some texts (Mochihashi et al. 2009)."""

from collections.abc import Callable

import numpy as np

from indus_prob.arrays import Floats, Ints, offsets_of, spans
from indus_prob.families.lexicon.words import EDGE, UNKNOWN, Runs

BigramScorer = Callable[[Ints, Ints], Floats]
"""Gives `log P(word | context)` for arrays of contexts and of words, which broadcast."""

_START = -1
"""The row that stands before the first sign of every run."""


def log_of(probabilities: Floats) -> Floats:
    """Take the logarithm for a `BigramScorer`, with a floor so that no run is left without a segmentation."""
    return np.log(probabilities.clip(1e-300))


class Segmentations:
    """The forward pass over some runs, whose signs are its rows, in order.

    Write `(t, k)` for the word of `k + 1` signs that ends at row `t`. The probability of a run up to and including
    that word is

        alpha[t, k] = Σ over j of alpha[t - k - 1, j] · P((t, k) | (t - k - 1, j))

    Args:
        runs: All the runs.
        ending_at: Their `Substrings.ending_at`, with fewer columns if words are to be shorter.
        chosen: The runs to segment.
        scorer: The bigram model of words.
    """

    def __init__(self, runs: Runs, ending_at: Ints, chosen: Ints, scorer: BigramScorer) -> None:
        longest = ending_at.shape[1]
        self.lengths = np.diff(runs.offsets)[chosen]
        self.offsets = offsets_of(self.lengths)
        self.last_rows = self.offsets[1:] - 1
        self.words = ending_at[spans(runs.offsets[chosen], self.lengths)]
        """`[rows, k]`: the number of the word `(t, k)`."""

        positions = spans(np.zeros_like(chosen), self.lengths)
        opens_run = positions[:, None] <= np.arange(longest)
        self.previous_rows = np.arange(len(self.words))[:, None] - np.arange(1, longest + 1)
        """`[rows, k]`: the row at which the word before `(t, k)` ends."""
        self.previous_rows[opens_run] = _START
        contexts = self.words[self.previous_rows]
        contexts[opens_run] = np.repeat(runs.before[chosen], self.lengths)[np.nonzero(opens_run)[0], None]

        self.log_transitions = scorer(contexts, self.words[..., None])
        """`[rows, k, j]`: the log probability of `(t, k)` after a word of `j + 1` signs."""
        self.log_transitions[self.words == UNKNOWN] = -np.inf
        self.log_ends = scorer(self.words[self.last_rows], np.full((len(chosen), 1), EDGE))
        """`[runs, k]`: the log probability that the text ends after each last word, or 0 before a gap."""
        self.log_ends[runs.after[chosen] == UNKNOWN] = 0

        self.log_alpha = np.full((len(self.words) + 1, longest), -np.inf)
        """`[rows + 1, k]`, with `_START` last."""
        self.log_alpha[_START, 0] = 0
        for rows in self._rows_by_position():
            self.log_alpha[rows] = _log_sum_exp(self._incoming(rows))

    def _rows_by_position(self) -> list[Ints]:
        """Return the rows of all the runs' first signs, then those of their second signs, and so on."""
        firsts = self.offsets[:-1]
        return [firsts[self.lengths > position] + position for position in range(self.lengths.max(initial=0))]

    def _incoming(self, rows: Ints) -> Floats:
        """Return the logs of the terms that `alpha` sums, `[rows, k, j]`."""
        return self.log_alpha[self.previous_rows[rows]] + self.log_transitions[rows]

    def _complete(self) -> Floats:
        """Return the log probability of each whole run with each length of last word, `[runs, k]`."""
        return self.log_alpha[self.last_rows] + self.log_ends

    def sample(self, rng: np.random.Generator) -> list[list[int]]:
        """Draw each run's words from their posterior, from its end backwards, by the Gumbel-max trick."""
        word_ending_at = np.full(len(self.words), UNKNOWN)
        rows = self.last_rows
        scores = self._complete()
        while len(rows):
            k = (scores + rng.gumbel(size=scores.shape)).argmax(1)
            word_ending_at[rows] = self.words[rows, k]
            previous = self.previous_rows[rows, k]
            unfinished = previous != _START
            scores = (self.log_alpha[previous] + self.log_transitions[rows, k])[unfinished]
            rows = previous[unfinished]
        return [words[words != UNKNOWN].tolist() for words in np.split(word_ending_at, self.offsets[1:-1])]

    def boundary_posteriors(self) -> Floats:
        """Return the posterior probability that a word ends at each row.

        From the end backwards, each word hands its posterior to the words before it, in proportion to their terms in
        its `alpha`.
        """
        posteriors = np.zeros_like(self.log_alpha)
        complete = self._complete()
        posteriors[self.last_rows] = np.exp(complete - _log_sum_exp(complete)[:, None])
        for rows in reversed(self._rows_by_position()):
            log_totals = np.nan_to_num(self.log_alpha[rows], neginf=0)
            proportions = np.exp(self._incoming(rows) - log_totals[..., None])
            posteriors[self.previous_rows[rows]] += posteriors[rows][..., None] * proportions
        return posteriors[:_START].sum(1).clip(0, 1)


def _log_sum_exp(scores: Floats) -> Floats:
    """Sum over the last axis. SciPy's `logsumexp` takes several times as long on arrays this small."""
    shift = scores.max(-1).clip(-1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(scores - shift[..., None]).sum(-1)) + shift
