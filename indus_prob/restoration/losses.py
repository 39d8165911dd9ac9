"""`--if-lost`: where a gap may be empty, the chance that it is not, apart from what it would then hold."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from indus_prob.arrays import Ints
from indus_prob.columns.building import spread
from indus_prob.corpus.corpus import Corpus
from indus_prob.models.fields import Columns
from indus_prob.models.results import Restorations

_OF_THE_TEXT_AS_WRITTEN = ("text", "log_prob", "note")


def assuming_loss(texts: Corpus) -> Corpus:
    """Return the texts with at least one sign in every gap."""
    return replace(texts, gaps=tuple(replace(gap, min_length=max(gap.min_length, 1)) for gap in texts.gaps))


class Losses(NamedTuple):
    """What is known of some texts as they were written, without assuming a loss."""

    chances: pa.Array
    """For each gap of the corpus, the chance that it holds a sign, or null if it must."""
    texts: Ints
    """The texts that have a gap which may be empty."""
    scores: Columns
    """The fields of `score` for those texts."""

    @classmethod
    def of(cls, texts: Corpus, restore: Callable[..., Restorations]) -> "Losses":
        """Find them with a model's `restore`."""
        is_gap = texts.codes < 0
        may_be_empty = np.array([not gap.min_length for gap in texts.gaps], bool)[~texts.codes[is_gap]]
        gap_texts = texts.owners[is_gap]
        uncertain = np.unique(gap_texts[may_be_empty])
        restored = restore(texts.select(uncertain), 0, candidates=1)
        holds_a_sign = restored.posterior.reached[restored.lattice.slot_offsets[:-1]].astype(np.float64).clip(0, 1)
        chances = holds_a_sign[may_be_empty[np.isin(gap_texts, uncertain)]]
        return cls(spread(pa.array(chances), may_be_empty), uncertain, restored.fields().of_scores())

    def as_written(self, columns: Columns) -> Columns:
        """Put the fields of the texts as they were written back among those that assume a loss."""
        count = len(columns["id"])
        rows = np.arange(count)
        rows[self.texts] = count + np.arange(len(self.texts))
        return columns | {
            name: pa.concat_arrays([columns[name], self.scores[name]]).take(rows) for name in _OF_THE_TEXT_AS_WRITTEN
        }
