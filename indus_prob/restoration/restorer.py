"""A stream of texts in, one row of results for each out, in order and with bad rows in their place."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from indus_prob.analysis.evidence import Evidence
from indus_prob.analysis.trials import hit_rates_of, sets_of
from indus_prob.arrays import Floats, Ints, batches, offsets_of
from indus_prob.columns.building import lists, picked, records, spread, strings
from indus_prob.columns.texts import text_columns
from indus_prob.corpus.cleaning import flagged
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.notations.style import Style
from indus_prob.errors import InputError
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_WRITTEN_SIGNS
from indus_prob.models.base import Model
from indus_prob.models.credible import Credible
from indus_prob.models.readings import WEIGHT
from indus_prob.models.results import Restorations
from indus_prob.restoration import fields
from indus_prob.restoration.fields import Fields
from indus_prob.restoration.request import Request
from indus_prob.restoration.written import written_fields

UNPLACED = "the source marks a sign as doubtful without saying which, so that sign is taken as written"
_IMPOSSIBLE = "the model gives this text no probability"
_OWN_LINE = "the model was trained on this line, which is not counted or cited as a copy, but which its base has seen"
_UNSEEN_NAME = "a doubtful or restored sign is unknown to the model, so its rank is that of all unseen signs together"
_WRITTEN = "as written"
_CELLS = 2**20
"""About how many signs the results of one part of a batch hold."""


class Restorer:
    """A request, with the model and the evidence that it names."""

    def __init__(self, request: Request, model: Model, evidence: Evidence | None = None) -> None:
        self.request, self.model, self.evidence = request, model, evidence
        self.schema = fields.schema_of(request, model)
        if request.interval is not None and not isinstance(model, Credible):
            raise InputError(f"--interval needs a bayesian model or a program by itself, not {model.family}.")
        if request.interval is not None and isinstance(model, Credible):
            model.notes += model.interval_notes()
        self._style = Style()
        self._rows(model.sample(0), 0)  # a bad option is refused once, and not on every row

    def rows(self, batch: Batch, done: int = 0) -> Iterator[pa.RecordBatch]:
        """The results of a batch that has `done` rows before it, a part at a time."""
        bad = np.zeros(len(batch.corpus), bool)
        bad[list(batch.errors)] = True
        if self.request.as_written:  # as a column, the written texts follow every selection
            self._style, metadata = batch.style, {**batch.corpus.metadata, _WRITTEN: np.array(batch.written, object)}
            batch = batch._replace(corpus=replace(batch.corpus, metadata=metadata))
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
        asked = _with_loss(texts) if request.if_lost else texts
        restored = self.model.restore(asked, request.top or 0, candidates=request.candidates, **gaps)
        log_prob, unseen, more = restored.posterior.log_prob, self.model.count_unseen(texts), {}
        if request.if_lost:
            log_prob, more["lost"] = self._chances_of_loss(texts, restored, gaps)
        columns = text_columns(texts) | {
            "log_prob": pa.array(log_prob),
            "approximate": fields.approximations(restored),
            "unseen_signs": pa.array(unseen, mask=unseen == 0),
            "note": _notes(restored),
        }
        if request.top is not None:
            columns |= self._restorations(restored, more)
        if request.samples:
            drawn = Fields(self.model.sample_readings(asked, request.samples, seed=request.seed + done, **gaps))
            columns["samples"] = lists(drawn.readings()["signs"], drawn.reading_counts)
        return self._batch(columns)

    def _chances_of_loss(
        self, texts: Corpus, restored: Restorations, options: dict[str, Any]
    ) -> tuple[Floats, pa.Array]:
        """Each text's total as it was written, and for each gap that may be empty the chance that it is not."""
        lattice, log_prob = restored.lattice, restored.posterior.log_prob.copy()
        optional = np.array([not gap.min_length for gap in texts.gaps], bool)[~lattice.codes[lattice.gaps]]
        some = np.unique(lattice.gap_texts[optional])
        found = self.model.restore(texts.select(some), 0, candidates=1, **options)
        log_prob[some] = found.posterior.log_prob
        chances = found.posterior.reached[found.lattice.slot_offsets[:-1]][optional[np.isin(lattice.gap_texts, some)]]
        return log_prob, spread(pa.array(chances.astype(np.float64).clip(0, 1)), optional)

    def _restorations(self, restored: Restorations, of_gaps: dict[str, pa.Array]) -> dict[str, pa.Array]:
        request, found, columns = self.request, Fields(restored), {}
        readings, gaps = found.readings(), found.gaps() | of_gaps
        if request.as_written:
            readings |= written_fields(restored, list(restored.corpus.metadata.get(_WRITTEN, ())), self._style)
        if request.coverage is not None:
            gaps["set"] = self._candidate_sets(restored.lattice, request.coverage)
        if len(self.model.trials):
            rates = hit_rates_of(self.model, restored.lattice)
            columns["hit_rate"] = pa.array(rates, mask=np.isnan(rates))
        if request.interval is not None and isinstance(self.model, Credible):
            intervals = self.model.restoration_intervals(restored, request.interval, seed=request.seed)
            readings["interval"] = pa.array(
                [(own.low, own.high) for text in intervals for own in text], fields.INTERVAL
            )
        if self.evidence is not None:  # a search of the corpus for each reading, beside which its object costs nothing
            each = [result.readings for result in restored]
            readings["pairs"] = pa.array([self.evidence.pairs(own) for text in each for own in text], fields.PAIRS)
            parallels = [
                self.evidence.parallels(text[0].signs, besides=label) if text else None
                for text, label in zip(each, self.evidence.own_ids(restored.corpus), strict=True)
            ]
            columns["parallels"] = pa.array(parallels, fields.PARALLELS)
        columns["readings"] = lists(records(**readings), found.reading_counts)
        return columns | {"gaps": lists(records(**gaps), found.gap_counts)}

    def _candidate_sets(self, lattice: Lattice, coverage: float) -> pa.Array:
        sets = sets_of(self.model, lattice, coverage)
        signs = lists(strings(self.model.signs.signs).take(sets.signs), sets.sizes)
        return spread(signs, np.isin(np.arange(len(lattice.gaps)), sets.gaps))


def _with_loss(texts: Corpus) -> Corpus:
    return replace(texts, gaps=tuple(replace(gap, min_length=max(gap.min_length, 1)) for gap in texts.gaps))


def _notes(restored: Restorations) -> pa.Array:
    """What there is to say of each text. Each combination is spelt once."""
    lattice, impossible = restored.lattice, restored.posterior.log_prob == -np.inf
    unseen = [
        ~code for code, gap in enumerate(restored.corpus.gaps) if gap.named and gap.named not in restored.signs.ids
    ]
    marks = {
        UNPLACED: flagged(restored.corpus, "unplaced_doubt"),
        _IMPOSSIBLE: impossible,
        WEIGHT: (lattice.open_gaps() > 1) & ~impossible,
        _UNSEEN_NAME: restored.corpus.holding(np.isin(lattice.codes, unseen)),
        _OWN_LINE: np.zeros(len(lattice), bool) if lattice.origins is None else lattice.origins >= 0,
    }
    combinations = sum(marked.astype(np.int64) << bit for bit, marked in enumerate(marks.values()))
    spelt = ["; ".join(note for bit, note in enumerate(marks) if own >> bit & 1) for own in range(2 ** len(marks))]
    return picked(strings(spelt), np.asarray(combinations), absent=np.equal(combinations, 0))
