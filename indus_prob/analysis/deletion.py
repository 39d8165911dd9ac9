"""How well a model puts back signs and passages that were deleted from whole texts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from indus_prob.analysis.damage import damage_runs
from indus_prob.arrays import Bools, Floats, Ints, batches, spans
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN, Gap
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.encoding import encode
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.progress import track

_TIE = 1e-6
"""Probabilities that differ by less than this fraction are tied."""
_BATCH_CELLS = 2**19
_READINGS = 5


class Deletions(NamedTuple):
    """The posteriors of signs that were each deleted alone."""

    truth: Floats
    """`[deletions]`: the posterior probability of the sign that was there."""
    ranked: Floats
    """`[deletions, signs]`: the whole posterior, in falling order."""
    is_known: Bools
    """`[deletions]`: whether the model has that sign. If not, `truth` is the unknown sign's, which is never a hit."""

    def hits(self, sizes: Ints | int) -> Floats:
        """Return whether the true sign is among the first `sizes`. A tie across that rank earns its fair share."""
        better = (self.ranked > self.truth[:, None] * (1 + _TIE)).sum(1)
        tied = (self.ranked >= self.truth[:, None] * (1 - _TIE)).sum(1) - better
        return np.clip((sizes - better) / tied, 0, 1) * ((self.truth > 0) & self.is_known)

    def sizes_under(self, mass: float) -> Ints:
        """Count the candidates that fit under a cumulative probability. The one that crosses it is left out."""
        return ((self.ranked.cumsum(1, np.float64) <= mass) & (self.ranked > 0)).sum(1)


def delete_each(model: Model, corpus: Corpus) -> Iterator[Deletions]:
    """Delete and restore each sign of a corpus with no gaps, in order, a batch at a time."""
    signs_per_batch = max(_BATCH_CELLS // len(model.signs), 1)
    for first, last in track(batches(corpus.offsets, signs_per_batch), "Deleting signs"):
        batch = corpus[first:last]
        yield delete_signs(model, batch, np.arange(len(batch.codes)))


def delete_signs(model: Model, corpus: Corpus, places: Ints) -> Deletions:
    """Delete and restore the sign at each of these places in the codes of a corpus with no gaps, each alone."""
    damaged = damage_runs(corpus, places, np.ones_like(places), LOST_SIGN).corpus
    posterior = model.restore(damaged, 0, candidates=len(model.signs)).posterior
    true_signs = encode(corpus, model.signs).codes[places]
    truth = (posterior.candidate_probs * (posterior.candidates == true_signs[:, None])).sum(1)
    return Deletions(truth, posterior.candidate_probs, true_signs != _unknown_id(model))


class Passages(NamedTuple):
    """How well deleted passages were restored, with a row for each."""

    texts: Ints
    ranks: Floats
    """The rank of the true text among the first five readings, from 1, or infinity."""
    log_probs: Floats
    """The log probability of the true text, given the damaged one."""
    approximate: bool


def delete_passages(model: Model, corpus: Corpus, gap: Gap, rng: np.random.Generator) -> Passages:
    """From each text that can spare it, delete and restore one passage of a length that the gap allows."""
    texts = np.flatnonzero(corpus.lengths > gap.min_length)
    whole = corpus.select(texts)
    slots = gap.max_length or 1
    lengths = rng.integers(gap.min_length, np.minimum(slots, whole.lengths - 1) + 1)
    starts = whole.offsets[:-1] + rng.integers(whole.lengths - lengths + 1)
    posterior = model.restore(damage_runs(whole, starts, lengths, gap).corpus, _READINGS, candidates=0).posterior

    true_fills = np.full((len(texts), slots), -1)
    true_fills[np.arange(slots) < lengths[:, None]] = encode(whole, model.signs).codes[spans(starts, lengths)]
    is_right = (posterior.fills.reshape(len(texts), slots, _READINGS) == true_fills[..., None]).all(1)
    is_right &= posterior.reading_log_probs > -np.inf
    is_right &= (true_fills != _unknown_id(model)).all(1, keepdims=True)
    ranks = np.where(is_right.any(1), is_right.argmax(1) + 1, np.inf)
    log_probs = log_probs_given_damage(model, whole, posterior.log_prob)
    return Passages(texts, ranks, log_probs, bool(posterior.approximate.any()))


def _unknown_id(model: Model) -> int:
    """Return the id of the unknown sign, which is never a right reading. In a closed list no sign has this id."""
    return model.signs.ids.get(UNKNOWN, len(model.signs))


def log_probs_given_damage(model: Model, whole: Corpus, damaged_log_probs: Floats) -> Floats:
    """Return `log P(whole text) - log P(damaged text)`, which an approximate denominator may not lift above 0."""
    return (to_host(model.log_prob(whole)) - np.nan_to_num(damaged_log_probs, neginf=0.0)).clip(max=0)
