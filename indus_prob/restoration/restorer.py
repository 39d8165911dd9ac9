"""A stream of texts in, and a row of results for each out, in order and with bad rows in their place."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from indus_prob.analysis.conformal import conformal_sets
from indus_prob.analysis.evidence import Evidence
from indus_prob.arrays import Ints, batches, offsets_of
from indus_prob.columns.building import lists, real_digits, spread, strings
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.notations.style import Style
from indus_prob.errors import InputError
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_WRITTEN_SIGNS
from indus_prob.models.base import Model
from indus_prob.models.credible import Credible
from indus_prob.models.fields import Columns, Fields
from indus_prob.models.readings import Reading
from indus_prob.models.results import Restorations
from indus_prob.restoration.losses import Losses
from indus_prob.restoration.request import Request
from indus_prob.restoration.schema import PAIRS, PARALLELS, schema_of
from indus_prob.restoration.written import written_readings

_WRITTEN = "as written"
"""The column of metadata that carries each text as the user wrote it, so that it follows every selection."""
_SIGNS_AT_ONCE = 2**20
"""About how many signs the results of one chunk hold."""


class Restorer:
    """Answers a request. It adds to the model's own fields those that the request's flags ask for."""

    def __init__(self, request: Request, model: Model, evidence: Evidence | None = None) -> None:
        self.request = request
        self.model = model
        self.evidence = evidence
        self.schema = schema_of(request, model)
        self._text_options: dict[str, Any] = {
            "max_gap": request.reading.max_gap,
            "doubt_weight": request.doubt_weight,
            "loss_prior": request.loss_prior,
            "group": request.group,
        }
        if request.interval is not None:
            if not isinstance(model, Credible):
                raise InputError(
                    f"--interval needs a posterior over the parameters, and this {model.family} model has none. Train "
                    "a bayesian model or a program, by itself."
                )
            self.model.notes += model.interval_notes()
        self._answer(self.model.sample(0), Style(), 0)  # so that a bad option is refused once, and not on every row

    def rows(self, batch: Batch, done: int = 0) -> Iterator[pa.RecordBatch]:
        """Give the results of a batch, a chunk at a time. `done` is the number of rows before it in its stream."""
        corpus = batch.corpus
        if self.request.as_written:
            corpus = replace(corpus, metadata={**corpus.metadata, _WRITTEN: np.array(batch.written, object)})
        is_bad = np.zeros(len(corpus), bool)
        is_bad[list(batch.errors)] = True
        for first, last in batches(offsets_of(self._result_sizes(corpus)), _SIGNS_AT_ONCE):
            if not is_bad[first:last].any():
                parts = list(self._answer_each(corpus.part(first, last), batch.style, done + first))
                yield parts[0] if len(parts) == 1 else pa.concat_batches(parts)
                continue
            sound = first + np.flatnonzero(~is_bad[first:last])
            bad = first + np.flatnonzero(is_bad[first:last])
            parts = list(self._answer_each(corpus.select(sound), batch.style, done + first)) if len(sound) else []
            written = [batch.written[row] for row in bad.tolist()]
            parts.append(self._error_rows(corpus.select(bad).ids, written, [batch.errors[row] for row in bad.tolist()]))
            yield pa.concat_batches(parts).take(np.argsort(np.append(sound, bad)))

    def _result_sizes(self, texts: Corpus) -> Ints:
        """Estimate how many signs each text's results hold."""
        request, signs = self.request, len(self.model.signs)
        gaps = np.flatnonzero(texts.codes < 0)
        gap_texts = np.searchsorted(texts.offsets, gaps, "right") - 1
        slots_by_kind = np.array([gap.max_length or request.reading.max_gap for gap in texts.gaps], np.int64)
        slots = np.bincount(gap_texts, slots_by_kind[~texts.codes[gaps]], len(texts))
        readings = (request.top or 1) + request.samples
        candidates = signs if request.coverage else min(request.candidates or request.top or 0, signs)
        return ((1 + texts.lengths + slots) * readings + slots * candidates).astype(int)

    def _answer_each(self, texts: Corpus, style: Style, done: int) -> Iterator[pa.RecordBatch]:
        """Answer for all the texts. One that the model refuses is found by bisection, and becomes an error row."""
        try:
            yield self._answer(texts, style, done)
        except InputError as error:
            if len(texts) == 1:
                yield self._error_rows(texts.ids, [texts[0]], [f"{texts.name}, text {texts.ids[0]}: {error}"])
                return
            half = len(texts) // 2
            yield from self._answer_each(texts[:half], style, done)
            yield from self._answer_each(texts[half:], style, done + half)

    def _answer(self, texts: Corpus, style: Style, done: int) -> pa.RecordBatch:
        request = self.request
        if request.top is None:
            return self._record_batch(self._restore(texts, top=0).fields().of_scores())
        if texts.lengths.max(initial=0) * max(request.top, request.samples) > MAX_WRITTEN_SIGNS:
            raise InputError(
                f"The readings of this text would hold over {MAX_WRITTEN_SIGNS:,} signs, which is the limit. "
                "Lower --top or --samples, or divide the text."
            )
        losses = Losses.of(texts, self._restore, request.lone_edges) if request.if_lost else None
        asked = losses.asked if losses else texts
        restored = self._restore(asked, top=request.top, candidates=request.candidates)
        fields = restored.fields()
        more_of_readings = self._more_of_readings(restored, fields, style)
        if losses:
            more_of_readings["overall"] = losses.overall(restored)
        columns = fields.of_restorations(more_of_readings, self._more_of_gaps(restored.lattice, losses))
        if self.evidence is not None:
            columns["parallels"] = _parallels(self.evidence, texts, columns["readings"])
        if request.samples:
            seed = request.seed + done
            drawn = self.model.sample_readings(asked, request.samples, seed=seed, **self._text_options).fields()
            columns["samples"] = lists(drawn.reading_signs(), drawn.reading_counts)
        return self._record_batch(losses.as_written(columns) if losses else columns)

    def _restore(self, texts: Corpus, top: int, candidates: int | None = None) -> Restorations:
        return self.model.restore(texts, top, candidates=candidates, **self._text_options)

    def _more_of_readings(self, restored: Restorations, fields: Fields, style: Style) -> Columns:
        request, columns = self.request, {}
        if request.as_written:
            columns["written"] = written_readings(restored, list(restored.corpus.metadata.get(_WRITTEN, ())), style)
            columns["restored"] = fields.restored_places()
        if request.interval is not None and isinstance(self.model, Credible):
            by_text = self.model.restoration_intervals(restored, request.interval, seed=request.seed)
            bounds = np.array([bound for text in by_text for _, *both in text for bound in both])
            columns["interval"] = lists(pa.array(real_digits(bounds)), np.full(len(bounds) // 2, 2))
        if self.evidence is not None:
            readings = zip(fields.reading_signs().to_pylist(), fields.restored_places().to_pylist(), strict=True)
            pairs = [self.evidence.pairs(Reading(signs, 0.0, places)) for signs, places in readings]
            columns["pairs"] = pa.array(pairs, PAIRS)
        return columns

    def _more_of_gaps(self, lattice: Lattice, losses: Losses | None) -> Columns:
        columns = {"lost": losses.chances} if losses else {}
        if self.request.coverage is not None:
            sets = conformal_sets(self.model, lattice, self.request.coverage)
            signs = lists(strings(self.model.signs.signs).take(sets.signs), sets.sizes)
            columns["set"] = spread(signs, np.isin(np.arange(len(lattice.gaps)), sets.gaps))
        return columns

    def _error_rows(self, ids: Sequence[str], texts: Sequence[str], errors: Sequence[str]) -> pa.RecordBatch:
        return self._record_batch({"id": strings(ids), "text": strings(texts), "error": strings(errors)})

    def _record_batch(self, columns: Columns) -> pa.RecordBatch:
        """Lay columns out by the schema, with nulls for those that are missing."""
        rows = len(columns["id"])
        arrays = [columns[field.name] if field.name in columns else pa.nulls(rows, field.type) for field in self.schema]
        return pa.record_batch(arrays, self.schema)


def _parallels(evidence: Evidence, texts: Corpus, readings: pa.Array) -> pa.Array:
    """Find the closest texts to each text's first reading."""
    first_readings = [listed[0]["signs"] if listed else None for listed in readings.to_pylist()]
    found = evidence.parallels_of([signs or () for signs in first_readings], evidence.own_ids(texts))
    parallels = [None if signs is None else closest for signs, closest in zip(first_readings, found, strict=True)]
    return pa.array(parallels, PARALLELS)
