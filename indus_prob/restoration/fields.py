"""The fields of a result, as columns made from a posterior's arrays."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.arrays import Floats, Ints, spans
from indus_prob.columns.building import TEXT, formatted, lists, picked, records, spread, strings
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.inference.lattice import NO_SIGN, SAMPLED, SEARCHED
from indus_prob.models.base import Model
from indus_prob.models.readings import approximation
from indus_prob.models.results import Restorations
from indus_prob.restoration.request import Request

_NUMBER, _COUNT = pa.float64(), pa.int64()


def _list_of(**fields: pa.DataType) -> pa.DataType:
    return pa.large_list(pa.struct(fields))


SIGNS = pa.large_list(TEXT)
INTERVAL = pa.large_list(_NUMBER)
PAIRS = _list_of(first=TEXT, second=TEXT, attested=_COUNT)
PARALLELS = _list_of(text=TEXT, ids=SIGNS, distance=_COUNT)
_CANDIDATES = _list_of(sign=TEXT, probability=_NUMBER)


_VERDICT = pa.struct({"sign": TEXT, "probability": _NUMBER, "rank": _COUNT, "candidates": _CANDIDATES})


def schema_of(request: Request, model: Model) -> pa.Schema:
    """Every field that a row may have, in order."""
    fields = {"id": TEXT, "text": TEXT, "log_prob": _NUMBER}
    if request.top is None:
        return pa.schema(fields | {"unseen_signs": _COUNT, "approximate": TEXT, "note": TEXT, "error": TEXT})
    reading = {"signs": SIGNS, "probability": _NUMBER}
    gap = {"position": _COUNT, "candidates": _CANDIDATES, "lengths": _list_of(length=_COUNT, probability=_NUMBER)}
    gap |= {"slots": pa.large_list(_CANDIDATES), "adjacent": _CANDIDATES, "context": _VERDICT, "editor": _VERDICT}
    if model.cites:
        reading |= {"copies": _COUNT, "objects": SIGNS}
    if request.as_written:
        reading |= {"written": TEXT, "restored": pa.large_list(_COUNT)}
    if request.if_lost:
        gap["lost"] = _NUMBER
    if request.interval is not None:
        reading["interval"] = INTERVAL
    if request.evidence:
        reading["pairs"] = PAIRS
    if request.coverage:
        gap["set"] = SIGNS
    fields |= {"readings": _list_of(**reading), "gaps": _list_of(**gap), "approximate": TEXT}
    if len(model.trials) or request.coverage:
        fields["hit_rate"] = _NUMBER
    if request.evidence:
        fields["parallels"] = PARALLELS
    fields |= {"unseen_signs": _COUNT, "note": TEXT}
    if request.samples:
        fields["samples"] = pa.large_list(SIGNS)
    return pa.schema(fields | {"error": TEXT})


class Fields:
    """Of a batch of restored texts. Signs are numbers in `names`: the corpus's, the model's, and one for each gap."""

    def __init__(self, restored: Restorations) -> None:
        self.restored, self.lattice, self.found = restored, restored.lattice, restored.posterior
        unknown = map(restored.unknown_name, restored.corpus.gaps)
        self.names = strings([*restored.corpus.signs.signs, *restored.signs.signs, *unknown])
        self.listed = self.found.reading_log_probs > -np.inf
        self.reading_counts = self.listed.sum(1)
        self.gap_counts = np.diff(self.lattice.gap_offsets)

    def _numbered(self, signs: Ints, codes: Ints) -> Ints:
        """From the model's ids, `[rows, columns]`, for gaps with these codes."""
        first, model = len(self.restored.corpus.signs), self.restored.signs
        numbers = np.where(signs == NO_SIGN, NO_SIGN, signs + first)
        if UNKNOWN in model.ids:
            numbers = np.where(signs == model.ids[UNKNOWN], first + len(model) + ~codes[:, None], numbers)
        return numbers

    def readings(self) -> dict[str, pa.Array]:
        """The fields of all the readings, text after text."""
        texts, ranks = np.nonzero(self.listed)
        written = replace(self.lattice, codes=self.restored.corpus.codes)
        spelt = written.spelt(self._numbered(self.found.fills, self.lattice.slot_codes), texts, ranks)
        fields = {
            "signs": lists(self.names.take(spelt.codes), spelt.lengths),
            "probability": pa.array(np.exp(self.found.reading_log_probs[self.listed])),
        }
        if (citations := self.restored.citations) is not None:
            copies, named, lines = citations.cited(texts, ranks)
            fields["copies"] = pa.array(copies, mask=copies == 0)
            fields["objects"] = lists(strings(citations.ids).take(lines), named, absent=copies == 0)
        return fields

    def gaps(self) -> dict[str, pa.Array]:
        """The fields of all the gaps, text after text."""
        lattice, found, codes = self.lattice, self.found, self.lattice.codes[self.lattice.gaps]
        shortest, longest = lattice.extents(codes)
        by_slot = self._ranked(self._numbered(found.candidates, lattice.slot_codes), found.candidate_probs)
        unknown = (shortest < longest) & bool(found.candidates.shape[1])
        signs, shares = self.restored.adjacent
        return {
            "position": pa.array(lattice.gaps - lattice.offsets[lattice.gap_texts]),
            "candidates": by_slot.take(lattice.slot_offsets[:-1]) if len(by_slot) > len(longest) else by_slot,
            "lengths": self._lengths(),
            "slots": picked(lists(by_slot, longest), np.arange(len(longest)), absent=longest == 1),
            "adjacent": spread(self._ranked(self._numbered(signs[unknown], codes[unknown]), shares[unknown]), unknown),
            **self._verdicts(codes),
        }

    def _ranked(self, numbers: Ints, shares: Floats) -> pa.Array:
        possible = shares != 0
        candidates = records(sign=self.names.take(numbers[possible]), probability=shares[possible].astype(np.float64))
        return lists(candidates, possible.sum(1))

    def _verdicts(self, codes: Ints) -> dict[str, pa.Array]:
        own, gaps = self.restored.verdicts, self.restored.corpus.gaps
        verdicts = records(
            sign=strings([gap.named for gap in gaps]).take(~codes[own.gaps]),
            probability=own.probabilities.astype(np.float64),
            rank=own.ranks,
            candidates=self._ranked(own.candidates + len(self.restored.corpus.signs), own.candidate_probs),
        )
        rows = np.full(len(codes), -1)
        rows[own.gaps] = np.arange(len(own.gaps))
        doubtful = np.array([gap.doubtful for gap in gaps], bool)[~codes]
        return {
            "context": picked(verdicts, rows, absent=(rows < 0) | ~doubtful),
            "editor": picked(verdicts, rows, absent=(rows < 0) | doubtful),
        }

    def _lengths(self) -> pa.Array:
        """A gap has length n if slot n is its first empty one, and its greatest if its last is reached."""
        lattice, found = self.lattice, self.found
        shortest, longest = lattice.extents(lattice.codes[lattice.gaps])
        counts = np.where(shortest < longest, longest - shortest + 1, 0) * bool(found.candidates.shape[1])
        lengths, most = spans(shortest, counts), np.repeat(longest, counts)
        slots = np.repeat(lattice.slot_offsets[:-1], counts) + np.minimum(lengths, most - 1)
        chances = np.where(lengths < most, found.stopped[slots], found.reached[slots]).astype(np.float64).clip(max=1)
        return lists(records(length=lengths, probability=chances), counts, absent=counts == 0)


def approximations(restored: Restorations) -> pa.Array:
    """How each result falls short of exact, or null."""
    kinds, noise = restored.posterior.approximate, restored.posterior.noise.astype(np.float64).round(3)
    sampled = formatted(np.where(kinds == SAMPLED, noise, np.nan), lambda error: str(approximation(SAMPLED, error)))
    return pc.if_else(kinds == SEARCHED, pa.scalar(approximation(SEARCHED, 0), TEXT), sampled)
