"""Deleting signs from whole texts, and seeing how well a model puts them back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, batches, offsets_of, spans
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN, Gap
from indus_prob.encoding import encode
from indus_prob.models.base import Model
from indus_prob.progress import track

_TIE = 1e-6
_BATCH_CELLS = 2**19


class Deletions(NamedTuple):
    """One row for each sign of a corpus, deleted alone."""

    truth: Floats
    """The posterior probability of the sign that was there."""
    ranked: Floats
    """`[deletions, signs]`: the whole posterior, in falling order."""

    def hits(self, sizes: Ints | int) -> Floats:
        """Whether the sign is among the first `sizes`. A tie across the cut earns its fair share, and no more."""
        better = (self.ranked > self.truth[:, None] * (1 + _TIE)).sum(1)
        tied = (self.ranked >= self.truth[:, None] * (1 - _TIE)).sum(1) - better
        return np.clip((sizes - better) / tied, 0, 1) * (self.truth > 0)

    def sizes_under(self, mass: float) -> Ints:
        """How many candidates fit under this cumulative probability. The one that crosses it is left out."""
        return ((self.ranked.cumsum(1, np.float64) <= mass) & (self.ranked > 0)).sum(1)


def with_gaps(corpus: Corpus, places: Ints, lengths: Ints, gap: Gap) -> Corpus:
    """For each place in `corpus.codes`, a copy of its text with one gap instead of so many signs from there."""
    copies = corpus.select(texts := corpus.owners[places])
    firsts = copies.offsets[:-1] + places - corpus.offsets[texts]
    copies.codes[firsts] = -1
    codes = np.delete(copies.codes, spans(firsts + 1, lengths - 1))
    return replace(copies, codes=codes, offsets=offsets_of(copies.lengths - lengths + 1), gaps=(gap,))


def delete_each(model: Model, corpus: Corpus) -> Iterator[Deletions]:
    """Every sign of a corpus with no gaps, in order, a batch at a time."""
    for first, last in track(batches(corpus.offsets, max(_BATCH_CELLS // len(model.signs), 1)), "Deleting signs"):
        part = corpus[first:last]
        places = np.arange(len(part.codes))
        found = model.restore(with_gaps(part, places, np.ones_like(places), LOST_SIGN), 0, candidates=len(model.signs))
        signs, ranked = found.posterior.candidates, found.posterior.candidate_probs
        yield Deletions((ranked * (signs == encode(part, model.signs).codes[:, None])).sum(1), ranked)


class Passages(NamedTuple):
    """One row for each passage that was deleted."""

    texts: Ints
    ranks: Floats
    """Of the true text among the first five readings, from 1, or infinity."""
    log_probs: Floats
    """Of the true text, given the damaged one."""
    approximate: bool


def delete_passages(model: Model, corpus: Corpus, gap: Gap, rng: np.random.Generator) -> Passages:
    """From each text that can spare it, delete one passage of a length that the gap allows."""
    texts = np.flatnonzero(corpus.lengths > gap.min_length)
    whole = corpus.select(texts)
    lengths = rng.integers(gap.min_length, np.minimum(gap.max_length or 1, whole.lengths - 1) + 1)
    places = whole.offsets[:-1] + rng.integers(whole.lengths - lengths + 1)
    found = model.restore(with_gaps(whole, places, lengths, gap), 5, candidates=0)
    truth = np.full((len(texts), gap.max_length or 1), -1)
    truth[np.arange(truth.shape[1]) < lengths[:, None]] = encode(whole, model.signs).codes[spans(places, lengths)]
    right = (found.posterior.fills.reshape(*truth.shape, 5) == truth[..., None]).all(1)
    right &= found.posterior.reading_log_probs > -np.inf
    scores = model.log_prob(whole).cpu().numpy() - np.nan_to_num(found.posterior.log_prob, neginf=0.0)
    ranks = np.where(right.any(1), right.argmax(1) + 1, np.inf)
    return Passages(texts, ranks, scores.clip(max=0), bool(found.posterior.approximate.any()))
