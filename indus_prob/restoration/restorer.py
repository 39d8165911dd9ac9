"""A stream of texts in, one row of results for each out, in order and with bad rows in their place."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from indus_prob.analysis.conformal import threshold
from indus_prob.analysis.evidence import Evidence
from indus_prob.corpus.cleaning import flagged
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.notation import LOST_SIGN
from indus_prob.errors import InputError
from indus_prob.models.base import Model
from indus_prob.models.credible import Credible
from indus_prob.models.results import Restoration, Restorations
from indus_prob.restoration.request import Request

Row = dict[str, Any]
UNPLACED = "the source marks a sign as doubtful without saying which, so that sign is taken as written"
_IMPOSSIBLE = "the model gives this text no probability"
_CELLS = 2**20


class Restorer:
    """A request, with the model and the evidence that it names."""

    def __init__(self, request: Request, model: Model, evidence: Evidence | None = None) -> None:
        self.request, self.model, self.evidence = request, model, evidence
        if request.interval is not None and not isinstance(model, Credible):
            raise InputError(f"--interval needs a bayesian model or a program, not {model.family}.")
        if request.interval is not None and isinstance(model, Credible):
            model.notes += model.interval_notes()
        self._rows(model.sample(0), 0)  # a bad option is refused once, and not on every row

    @property
    def _texts_at_once(self) -> int:
        request = self.request
        set_cells = len(self.model.signs) if request.coverage else 0
        return max(_CELLS // max(8 * (request.top or 1), request.candidates or 1, request.samples, set_cells), 1)

    def rows(self, batch: Batch, done: int = 0) -> Iterator[Row]:
        """The results of a batch that has `done` rows before it."""
        sound, size = np.setdiff1d(np.arange(len(batch.corpus)), list(batch.errors)), self._texts_at_once
        parts = (self._tried(batch.corpus.select(sound[i : i + size]), done + i) for i in range(0, len(sound), size))
        results = chain.from_iterable(parts)
        for index, written in enumerate(batch.written):
            if index in batch.errors:
                yield {"id": batch.corpus.ids[index], "text": written, "error": batch.errors[index]}
            else:
                yield next(results)

    def _tried(self, texts: Corpus, done: int) -> Iterator[Row]:
        """A text that the model refuses is found by halving, so that it costs the others nothing."""
        try:
            rows = self._rows(texts, done)
        except InputError as error:
            if len(texts) == 1:
                yield {"id": texts.ids[0], "text": texts[0], "error": f"{texts.name}, text {texts.ids[0]}: {error}"}
                return
            half = len(texts) // 2
            rows = chain(self._tried(texts[:half], done), self._tried(texts[half:], done + half))
        yield from rows

    def _rows(self, texts: Corpus, done: int) -> Iterator[Row]:
        """Do the work now, and make each row when it is asked for."""
        gaps: dict[str, Any] = {"max_gap": self.request.reading.max_gap, "doubt_weight": self.request.doubt_weight}
        extras: list[Row] = [{"unseen_signs": n} if n else {} for n in self.model.count_unseen(texts).tolist()]
        for index in np.flatnonzero(flagged(texts, "unplaced_doubt")):
            extras[index]["note"] = UNPLACED
        if self.request.top is None:
            rows = self._scores(texts, self.model.restore(texts, 0, **gaps))
        else:
            restored = self.model.restore(texts, self.request.top, candidates=self.request.candidates, **gaps)
            rows = self._restorations(restored)
            if self.request.samples:
                drawn = self.model.sample_readings(texts, self.request.samples, seed=self.request.seed + done, **gaps)
                for extra, result in zip(extras, drawn, strict=True):
                    extra["samples"] = [reading.signs for reading in result.readings]
        return (
            row | ({"note": _IMPOSSIBLE} if row["log_prob"] == -np.inf else {}) | extra
            for row, extra in zip(rows, extras, strict=True)
        )

    def _scores(self, texts: Corpus, totals: Restorations) -> Iterator[Row]:
        for index, (label, text, score) in enumerate(zip(texts.ids, texts, totals.log_prob.tolist(), strict=True)):
            row = {"id": label, "text": text, "log_prob": score}
            yield (row | {"approximate": totals[index].approximate} if totals.posterior.approximate[index] else row)

    def _restorations(self, restored: Restorations) -> Iterator[Row]:
        sets = {} if self.request.coverage is None else self._candidate_sets(restored.corpus, self.request.coverage)
        intervals = None
        if self.request.interval is not None and isinstance(self.model, Credible):
            intervals = self.model.restoration_intervals(restored, self.request.interval, seed=self.request.seed)

        def complete(index: int, result: Restoration) -> Row:
            row = result.to_dict()
            if index in sets:
                row["gaps"][0]["set"] = sets[index]
            for reading, interval in zip(row["readings"], intervals[index] if intervals else (), strict=False):
                reading["interval"] = [interval.low, interval.high]
            if self.evidence is not None and result.readings:
                row["parallels"] = [
                    parallel._asdict() for parallel in self.evidence.parallels(result.readings[0].signs)
                ]
                for fields, reading in zip(row["readings"], result.readings, strict=True):
                    fields["pairs"] = [pair._asdict() for pair in self.evidence.pairs(reading)]
            return row

        return (complete(index, result) for index, result in enumerate(restored))

    def _candidate_sets(self, texts: Corpus, coverage: float) -> dict[int, list[str]]:
        """The promise is calibrated for texts that lack one sign and are otherwise whole, so only they get a set."""
        bar, names = threshold(self.model.calibration.cpu().numpy(), coverage), self.model.signs.signs
        lost = texts.holding(np.isin(texts.codes, [~i for i, gap in enumerate(texts.gaps) if gap == LOST_SIGN]))
        wanted = np.flatnonzero(lost & (np.bincount(texts.owners[texts.codes < 0], minlength=len(texts)) == 1))
        found = self.model.restore(texts.select(wanted), 0, candidates=len(names)).posterior
        return {
            text: [names[sign] for sign in signs[shares >= bar]]
            for text, signs, shares in zip(wanted.tolist(), found.candidates, found.candidate_probs, strict=True)
        }
