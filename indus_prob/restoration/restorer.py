"""A stream of texts in, one row of results for each out, in order and with bad rows in their place."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from indus_prob.analysis.conformal import threshold
from indus_prob.analysis.evidence import Evidence
from indus_prob.arrays import Ints, batches, offsets_of
from indus_prob.columns.building import lists, picked, records, strings
from indus_prob.columns.texts import text_columns
from indus_prob.corpus.cleaning import flagged
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.notation import LOST_SIGN
from indus_prob.errors import InputError
from indus_prob.limits import MAX_WRITTEN_SIGNS
from indus_prob.models.base import Model
from indus_prob.models.credible import Credible
from indus_prob.models.results import Restorations
from indus_prob.restoration import fields
from indus_prob.restoration.fields import Fields
from indus_prob.restoration.request import Request

UNPLACED = "the source marks a sign as doubtful without saying which, so that sign is taken as written"
_IMPOSSIBLE = "the model gives this text no probability"
_CELLS = 2**20
"""About how many signs the results of one part of a batch hold."""


class Restorer:
    """A request, with the model and the evidence that it names."""

    def __init__(self, request: Request, model: Model, evidence: Evidence | None = None) -> None:
        self.request, self.model, self.evidence = request, model, evidence
        self.schema = fields.schema_of(request)
        if request.interval is not None and not isinstance(model, Credible):
            raise InputError(f"--interval needs a bayesian model or a program, not {model.family}.")
        if request.interval is not None and isinstance(model, Credible):
            model.notes += model.interval_notes()
        self._rows(model.sample(0), 0)  # a bad option is refused once, and not on every row

    def rows(self, batch: Batch, done: int = 0) -> Iterator[pa.RecordBatch]:
        """The results of a batch that has `done` rows before it, a part at a time."""
        bad = np.zeros(len(batch.corpus), bool)
        bad[list(batch.errors)] = True
        for first, last in batches(offsets_of(self._cells(batch.corpus)), _CELLS):
            sound, failed = (first + np.flatnonzero(bad[first:last] == kind) for kind in (False, True))
            parts = list(self._tried(batch.corpus.select(sound), done + first)) if len(sound) else []
            if len(failed):
                ids, written = batch.corpus.select(failed).ids, [batch.written[row] for row in failed]
                parts.append(self._errors(ids, written, [batch.errors[row] for row in failed.tolist()]))
            rows = parts[0] if len(parts) == 1 else pa.concat_batches(parts)
            yield rows.take(np.argsort(np.append(sound, failed))) if len(failed) else rows

    def _cells(self, texts: Corpus) -> Ints:
        request, signs = self.request, len(self.model.signs)
        candidates = signs if request.coverage else min(request.candidates or request.top or 0, signs)
        extents = np.array([1, *(gap.max_length or request.reading.max_gap for gap in reversed(texts.gaps))])
        slots = np.bincount(texts.owners, extents[np.minimum(texts.codes, 0)] * (texts.codes < 0), len(texts))
        return ((1 + texts.lengths + slots) * ((request.top or 1) + request.samples) + slots * candidates).astype(int)

    def _batch(self, columns: Mapping[str, pa.Array]) -> pa.RecordBatch:
        count = len(columns["id"])
        arrays = [
            columns[field.name] if field.name in columns else pa.nulls(count, field.type) for field in self.schema
        ]
        return pa.record_batch(arrays, self.schema)

    def _errors(self, ids: Sequence[str], texts: Sequence[str], errors: Sequence[str]) -> pa.RecordBatch:
        return self._batch({"id": strings(ids), "text": strings(texts), "error": strings(errors)})

    def _tried(self, texts: Corpus, done: int) -> Iterator[pa.RecordBatch]:
        """A text that the model refuses is found by halving, so that it costs the others nothing."""
        try:
            yield self._rows(texts, done)
        except InputError as error:
            if len(texts) == 1:
                yield self._errors(texts.ids, [texts[0]], [f"{texts.name}, text {texts.ids[0]}: {error}"])
            else:
                yield from self._tried(texts[: len(texts) // 2], done)
                yield from self._tried(texts[len(texts) // 2 :], done + len(texts) // 2)

    def _rows(self, texts: Corpus, done: int) -> pa.RecordBatch:
        request = self.request
        if texts.lengths.max(initial=0) * max(request.top or 0, request.samples) > MAX_WRITTEN_SIGNS:
            raise InputError(
                f"The readings of this text would hold over {MAX_WRITTEN_SIGNS:,} signs, which is the limit. "
                "Lower --top or --samples, or divide the text."
            )
        gaps: dict[str, Any] = {"max_gap": request.reading.max_gap, "doubt_weight": request.doubt_weight}
        restored = self.model.restore(texts, request.top or 0, candidates=request.candidates, **gaps)
        log_prob, unseen = restored.posterior.log_prob, self.model.count_unseen(texts)
        unplaced = flagged(texts, "unplaced_doubt")
        columns = text_columns(texts) | {
            "log_prob": pa.array(log_prob),
            "approximate": fields.approximations(restored),
            "unseen_signs": pa.array(unseen, mask=unseen == 0),
            "note": picked(strings([_IMPOSSIBLE, UNPLACED]), unplaced.astype(int), ~unplaced & (log_prob > -np.inf)),
        }
        if request.top is not None:
            columns |= self._restorations(restored)
        if request.samples:
            drawn = Fields(self.model.sample_readings(texts, request.samples, seed=request.seed + done, **gaps))
            columns["samples"] = lists(drawn.readings()["signs"], drawn.reading_counts)
        return self._batch(columns)

    def _restorations(self, restored: Restorations) -> dict[str, pa.Array]:
        request, found, columns = self.request, Fields(restored), {}
        readings, gaps = found.readings(), found.gaps()
        if request.coverage is not None:
            gaps["set"] = self._candidate_sets(restored, request.coverage)
        if request.interval is not None and isinstance(self.model, Credible):
            intervals = self.model.restoration_intervals(restored, request.interval, seed=request.seed)
            readings["interval"] = pa.array(
                [(own.low, own.high) for text in intervals for own in text], fields.INTERVAL
            )
        if self.evidence is not None:  # a search of the corpus for each reading, beside which its object costs nothing
            each = [result.readings for result in restored]
            readings["pairs"] = pa.array([self.evidence.pairs(own) for text in each for own in text], fields.PAIRS)
            parallels = [self.evidence.parallels(text[0].signs) if text else None for text in each]
            columns["parallels"] = pa.array(parallels, fields.PARALLELS)
        columns["readings"] = lists(records(**readings), found.reading_counts)
        return columns | {"gaps": lists(records(**gaps), found.gap_counts)}

    def _candidate_sets(self, restored: Restorations, coverage: float) -> pa.Array:
        """For each gap. The promise is calibrated for texts that lack one sign and are otherwise whole."""
        bar, names = threshold(self.model.calibration.cpu().numpy(), coverage), self.model.signs.signs
        texts, lattice = restored.corpus, restored.lattice
        lost = np.isin(texts.codes[lattice.gaps], [~i for i, gap in enumerate(texts.gaps) if gap == LOST_SIGN])
        wanted = lost & (np.diff(lattice.gap_offsets) == 1)[lattice.gap_texts]
        found = self.model.restore(texts.select(lattice.gap_texts[wanted]), 0, candidates=len(names)).posterior
        held = found.candidate_probs >= bar
        return picked(lists(strings(names).take(found.candidates[held]), held.sum(1)), wanted.cumsum() - 1, ~wanted)
