"""Every way to cut texts into words, and the forward and backward passes over those ways.

A word is a number. `EDGE` is a text's start as a context and its end as an outcome, and `UNKNOWN` is what stands
beside a gap. Lengths index arrays from 0, so `k` is a word of `k + 1` signs.
"""

from typing import NamedTuple, Protocol

import numpy as np

from indus_prob.arrays import Floats, Ints, group_keys, offsets_of, spans
from indus_prob.inference.lattice import Lattice

EDGE, UNKNOWN, FIRST_WORD = 0, 1, 2


class WordModel(Protocol):
    """A bigram model of words."""

    def log_probs(self, before: Ints, words: Ints) -> Floats:
        """Of each word after each context. The two arrays broadcast."""


class Runs(NamedTuple):
    """Stretches of legible signs, each with `EDGE` or `UNKNOWN` on either side."""

    signs: Ints
    offsets: Ints
    before: Ints
    after: Ints

    @classmethod
    def of(cls, lattice: Lattice) -> "Runs":
        """An intact text with a sign in it is one run."""
        stream = lattice.stream()
        legible = (stream >= 0) & (stream != lattice.boundary)
        firsts, lasts = np.flatnonzero(np.diff(legible)).reshape(-1, 2).T
        beside = np.where(stream < 0, UNKNOWN, EDGE)
        return cls(stream[legible], offsets_of(lasts - firsts), beside[firsts], beside[lasts + 1])


class Substrings(NamedTuple):
    """A number for every row of up to `longest` signs that stands in some runs."""

    ending: Ints
    """`[signs, longest]`: the word of each length that ends at each place, or `UNKNOWN` if there is no room."""
    lasts: Ints
    """`[words]`: one place where each ends."""
    lengths: Ints

    @classmethod
    def of(cls, runs: Runs, longest: int) -> "Substrings":
        """Equal rows get equal numbers."""
        places, width = spans(np.zeros_like(runs.before), np.diff(runs.offsets)), int(runs.signs.max(initial=0)) + 1
        ending = np.full((len(places), longest), UNKNOWN)
        lasts, count = [np.zeros(FIRST_WORD, np.int64)], FIRST_WORD
        for k in range(longest):
            ends = np.flatnonzero(places >= k)
            shorter = ending[ends - 1, k - 1] if k else np.zeros_like(ends)
            distinct, numbers = group_keys(shorter * width + runs.signs[ends], count * width)
            ending[ends, k], count = count + numbers, count + len(distinct)
            lasts.append(np.empty(len(distinct), np.int64))
            lasts[-1][numbers] = ends
        return cls(ending, np.concatenate(lasts), np.repeat(np.arange(longest + 1), list(map(len, lasts))))


class Cuts:
    """The ways to cut some runs. Its rows are their signs, in order.

    alpha[t, k] = Σ over j of alpha[t - k - 1, j] · P(the word (t, k) | the word (t - k - 1, j))

    `alpha` is `[rows, longest]`, in logarithms: the weight of all up to sign `t`, if a word of `k + 1` signs ends it.
    """

    def __init__(self, runs: Runs, ending: Ints, which: Ints, model: WordModel) -> None:
        self.lengths, longest = np.diff(runs.offsets)[which], ending.shape[1]
        self.offsets = offsets_of(self.lengths)
        self.words = ending[spans(runs.offsets[which], self.lengths)]
        self.places = spans(np.zeros_like(which), self.lengths)
        self.previous = np.arange(len(self.words))[:, None] - np.arange(1, longest + 1)
        """The row before each word."""
        inner = self.places[:, None] > np.arange(longest)
        self.previous[~inner] = -1
        contexts = self.words[self.previous]
        contexts[~inner] = np.repeat(runs.before[which], self.lengths)[np.nonzero(~inner)[0], None]
        self.steps = model.log_probs(contexts, self.words[..., None])
        """`[rows, k, j]`."""
        self.steps[self.words == UNKNOWN] = -np.inf
        self.closing = model.log_probs(self.words[self.offsets[1:] - 1], np.full((len(which), 1), EDGE))
        self.closing[runs.after[which] == UNKNOWN] = 0

        self.alpha = np.full((len(self.words) + 1, longest), -np.inf)
        self.alpha[-1, 0] = 0  # a last row, which stands before every run
        for rows in self._by_place():
            self.alpha[rows] = _log_total(self.alpha[self.previous[rows]] + self.steps[rows])

    def _by_place(self) -> list[Ints]:
        return [self.offsets[:-1][self.lengths > place] + place for place in range(self.lengths.max(initial=0))]

    def totals(self) -> Floats:
        """The log probability of each run, over all its cuts."""
        return _log_total(self.alpha[self.offsets[1:] - 1] + self.closing)

    def draw(self, rng: np.random.Generator) -> list[list[int]]:
        """The words of each run, drawn from its end backwards."""
        chosen, rows = np.full(len(self.words), UNKNOWN), self.offsets[1:] - 1
        scores = self.alpha[rows] + self.closing
        while len(rows):
            lengths = (scores + rng.gumbel(size=scores.shape)).argmax(1)
            chosen[rows] = self.words[rows, lengths]
            previous = self.previous[rows, lengths]
            scores, rows = (self.alpha[previous] + self.steps[rows, lengths])[previous >= 0], previous[previous >= 0]
        return [own[own != UNKNOWN].tolist() for own in np.split(chosen, self.offsets[1:-1])]

    def boundaries(self) -> Floats:
        """`[rows]`: the posterior that a word ends after each sign.

        Each word passes its posterior to the words before it, in proportion to their part in its `alpha`.
        """
        shares, lasts = np.zeros_like(self.alpha), self.offsets[1:] - 1
        shares[lasts] = np.exp(self.alpha[lasts] + self.closing - self.totals()[:, None])
        for rows in reversed(self._by_place()):
            parts = (
                self.alpha[self.previous[rows]]
                + self.steps[rows]
                - np.nan_to_num(self.alpha[rows], neginf=0)[..., None]
            )
            shares[self.previous[rows]] += shares[rows][..., None] * np.exp(parts)
        return shares[:-1].sum(1).clip(0, 1)


def _log_total(scores: Floats) -> Floats:
    """Over the last axis. SciPy's takes several times as long on arrays this small."""
    shift = scores.max(-1).clip(-1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(scores - shift[..., None]).sum(-1)) + shift
