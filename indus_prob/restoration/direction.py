"""Whether a model finds texts far likelier when they are turned round."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from indus_prob.arrays import offsets_of
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.registry import DATASETS
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.notes import Caution

_MOST_TEXTS, _MOST_SIGNS = 200, 30
_LEAST_GAIN, _LEAST_SHARE = 2.0, 0.75
"""In nats, for the median text; and of the texts that must gain at all."""


def doubt_direction(model: Model, batch: Batch, options: ReadOptions) -> Iterator[Caution]:
    """By the legible signs of a file's first texts, unless the user or the reader has spoken of the direction."""
    if options.direction or batch.corpus.name in DATASETS or any("reversed" in note for note in batch.corpus.notes):
        return
    texts = batch.corpus[:_MOST_TEXTS]
    lengths = np.bincount(texts.owners[texts.codes >= 0], minlength=len(texts))
    texts = replace(texts, codes=texts.codes[texts.codes >= 0], offsets=offsets_of(lengths)).unnamed()
    texts = texts.select((lengths > 1) & (lengths <= _MOST_SIGNS))
    with np.errstate(invalid="ignore"):
        gains = np.nan_to_num(to_host(model.log_prob(texts.flipped())) - to_host(model.log_prob(texts)))
    if len(gains) > 1 and np.median(gains) > _LEAST_GAIN and np.mean(gains > 0) >= _LEAST_SHARE:
        other, same = ("reading", "reversed") if batch.style.backwards else ("reversed", "reading")
        yield Caution(
            f"the texts look reversed: the model finds {(gains > 0).sum():,} of {len(gains):,} likelier when they are "
            f"turned round. Give --direction {other} to turn them, or --direction {same} to confirm."
        )
