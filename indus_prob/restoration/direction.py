"""Whether a model finds texts far likelier when they are turned round."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from indus_prob.arrays import offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.registry import DATASETS
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.notes import Caution

_MOST_TEXTS = 200
_MOST_SIGNS = 30
_LEAST_MEDIAN_GAIN_NATS = 2.0
_LEAST_SHARE_THAT_GAINS = 0.75


def doubt_direction(model: Model, batch: Batch, options: ReadOptions) -> Iterator[Caution]:
    """Warn if a file's first texts look reversed, unless the user or the reader has spoken of the direction."""
    if options.direction or batch.corpus.name in DATASETS or any("reversed" in note for note in batch.corpus.notes):
        return
    texts = _legible_signs(batch.corpus[:_MOST_TEXTS])
    texts = texts.select((texts.lengths > 1) & (texts.lengths <= _MOST_SIGNS))
    if len(texts) < 2:
        return
    with np.errstate(invalid="ignore"):
        gains = np.nan_to_num(to_host(model.log_prob(texts.flipped())) - to_host(model.log_prob(texts)))
    if np.median(gains) > _LEAST_MEDIAN_GAIN_NATS and np.mean(gains > 0) >= _LEAST_SHARE_THAT_GAINS:
        other, same = ("reading", "reversed") if batch.style.backwards else ("reversed", "reading")
        yield Caution(
            f"the texts look reversed: the model finds {(gains > 0).sum():,} of {len(gains):,} likelier when they are "
            f"turned round. Give --direction {other} to turn them, or --direction {same} to confirm."
        )


def _legible_signs(texts: Corpus) -> Corpus:
    is_legible = texts.codes >= 0
    lengths = np.bincount(texts.owners[is_legible], minlength=len(texts))
    return replace(texts, codes=texts.codes[is_legible], offsets=offsets_of(lengths)).unnamed()
