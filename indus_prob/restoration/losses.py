"""`--if-lost`: where a gap may be empty, the chance that it is not, apart from what it would then hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import torch

from indus_prob.arrays import Bools, Floats, Ints, offsets_of
from indus_prob.columns.building import real_digits, spread
from indus_prob.corpus.corpus import Corpus
from indus_prob.models.fields import Columns
from indus_prob.models.results import Restorations

_OF_THE_TEXT_AS_WRITTEN = ("text", "log_prob", "note")


@dataclass(frozen=True)
class Losses:
    """What is known of some texts as they were written, without assuming a loss."""

    asked: Corpus
    """All the texts, with at least one sign in each gap in which a loss is assumed."""
    may_be_empty: Bools
    """For each gap of all the texts, whether it may be empty as it was written."""
    texts: Ints
    """The texts that have such a gap."""
    unassumed: Restorations
    """The results for those texts, as they were written."""
    is_assumed: Bools
    """For each of those texts, whether `asked` assumes its losses."""

    @classmethod
    def of(cls, texts: Corpus, restore: Callable[..., Restorations], lone_edges: bool = False) -> "Losses":
        """Find them with a model's `restore`. With `lone_edges`, no loss is assumed in a text that has other gaps."""
        gaps = np.flatnonzero(texts.codes < 0)
        may_be_empty = np.array([not gap.min_length for gap in texts.gaps], bool)[~texts.codes[gaps]]
        gap_texts = texts.owners[gaps]
        uncertain = np.unique(gap_texts[may_be_empty])
        is_assumed = (np.bincount(gap_texts, minlength=len(texts)) == 1) | (not lone_edges)
        asked = _with_losses(texts, gaps[may_be_empty & is_assumed[gap_texts]])
        unassumed = restore(texts.select(uncertain), 0, candidates=1)
        return cls(asked, may_be_empty, uncertain, unassumed, is_assumed[uncertain])

    @property
    def chances(self) -> pa.Array:
        """The field `lost`: for each gap, the chance that it holds a sign, or null if it must."""
        lattice = self.unassumed.lattice
        shortest, _ = lattice.extents(lattice.gap_codes)
        return spread(pa.array(real_digits(self._holds_a_sign[shortest == 0])), self.may_be_empty)

    def overall(self, restored: Restorations) -> pa.Array:
        """Return for each reading of `asked` the chance that its losses are real and it is right, if it assumes any."""
        lattice = self.unassumed.lattice
        loss_weights = np.bincount(lattice.gap_texts, lattice.loss_weights(lattice.gap_codes), len(lattice))
        all_lost = self._share_of_total(restored.posterior.log_prob[self.texts] + loss_weights)
        np.minimum.at(all_lost, lattice.gap_texts, self._holds_a_sign)  # which two sampled totals might pass
        by_text = np.full(len(restored), np.nan)
        by_text[self.texts[self.is_assumed]] = all_lost[self.is_assumed]
        log_probs = restored.posterior.reading_log_probs
        overall = (np.exp(log_probs) * by_text[:, None])[log_probs > -np.inf]
        return pa.array(real_digits(overall), mask=np.isnan(overall))

    def as_written(self, columns: Columns) -> Columns:
        """Put the fields of the texts as they were written back among those that assume a loss, and add `complete`."""
        count = len(columns["id"])
        rows = np.arange(count)
        rows[self.texts] = count + np.arange(len(self.texts))
        scores = self.unassumed.fields().of_scores()
        merged = {name: pa.concat_arrays([columns[name], scores[name]]).take(rows) for name in _OF_THE_TEXT_AS_WRITTEN}
        return columns | merged | {"complete": spread(self._complete(), rows >= count)}

    @property
    def _holds_a_sign(self) -> Floats:
        first_slots = self.unassumed.lattice.slot_offsets[:-1]
        return self.unassumed.posterior.reached[first_slots].astype(np.float64).clip(0, 1)

    @torch.no_grad()
    def _complete(self) -> pa.Array:
        """Return the chance that a text has lost nothing, or null if it must have. A doubtful sign is no loss."""
        lattice = self.unassumed.lattice
        is_sure_loss = np.array([gap.min_length > 0 and not gap.choices for gap in self.unassumed.corpus.gaps], bool)
        has_lost = np.bincount(lattice.gap_texts, is_sure_loss[~lattice.gap_codes], len(lattice)) > 0
        is_kept = lattice.extents(lattice.codes)[0] > 0
        closed = replace(lattice, codes=lattice.codes[is_kept], offsets=offsets_of(is_kept)[lattice.offsets])
        log_probs = np.full(len(lattice), np.nan)
        if not has_lost.all():
            log_probs[~has_lost] = self.unassumed.model.infer(closed.select(np.flatnonzero(~has_lost)), 0, 0).log_prob
        complete = self._share_of_total(log_probs)
        return pa.array(real_digits(complete), mask=np.isnan(complete))

    def _share_of_total(self, log_weights: Floats) -> Floats:
        """Divide weights on an engine's scale by each text's total. An impossible text gets NaN."""
        log_totals = self.unassumed.posterior.log_prob + self.unassumed.lattice.log_scales
        with np.errstate(invalid="ignore"):
            return np.exp((log_weights - log_totals).clip(max=0))


def _with_losses(texts: Corpus, gaps: Ints) -> Corpus:
    """Return the texts with at least one sign in the gaps at these places among their codes."""
    if not len(gaps):
        return texts
    codes = texts.codes.copy()
    codes[gaps] -= len(texts.gaps)
    filled = (replace(gap, min_length=max(gap.min_length, 1)) for gap in texts.gaps)
    return replace(texts, codes=codes, gaps=(*texts.gaps, *filled))
