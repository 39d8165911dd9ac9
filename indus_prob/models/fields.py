"""The fields of restored texts, as Arrow columns.

This is the one place where a posterior's arrays become what a user reads. The commands write these columns, and a
`Restoration` in Python is a view of one row of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from torch import Tensor

from indus_prob.arrays import Bools, Floats, Ints, spans
from indus_prob.columns.building import TEXT, formatted, lists, picked, real_digits, records, spread, strings
from indus_prob.columns.corpus import text_columns
from indus_prob.corpus.cleaning import flagged
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import Gap
from indus_prob.corpus.signs import UNKNOWN, SignList
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import EXACT, NO_SIGN, PRUNED, SAMPLED, SEARCHED, Lattice, Posterior
from indus_prob.models.calibration import Calibration
from indus_prob.models.context import rank_named_signs
from indus_prob.models.protocols import Citing, Conditional
from indus_prob.models.readings import WEIGHT

Columns = dict[str, pa.Array]

UNPLACED = "the source marks a sign as doubtful without saying which, so that sign is taken as written"
_IMPOSSIBLE = "the model gives this text no probability"
_UNSEEN_NAME = "a doubtful or restored sign is unknown to the model, so its rank is that of all unseen signs together"
_SEARCHED = "the probabilities are exact, but a likelier reading may have been missed"
_SAMPLED = "the probabilities are estimated by importance sampling, with a standard error of up to about {:.3f}"
_PRUNED = "a beam search only estimated the least likely signs, whose probabilities add up to at most about {:.3f}"


class Fitted(Protocol):
    """What results need of the `Model` that gave them."""

    signs: SignList
    seen: Tensor
    calibration_record: Calibration

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior: ...


@dataclass(frozen=True, eq=False)
class Fields:
    """Builds the columns of a batch. `lattice` is the corpus in the model's signs, and `posterior` is the lattice's."""

    model: Fitted
    corpus: Corpus
    lattice: Lattice
    posterior: Posterior

    def of_scores(self) -> Columns:
        """Return the fields of `score`, with a row for each text."""
        unseen = count_unseen(self.lattice, self.model.seen)
        return text_columns(self.corpus) | {
            "log_prob": pa.array(real_digits(self.posterior.log_prob)),
            "approximate": self._approximations(),
            "unseen_signs": pa.array(unseen, mask=unseen == 0),
            "note": _spell_notes(self._notes()),
        }

    def of_restorations(self, more_of_readings: Columns | None = None, more_of_gaps: Columns | None = None) -> Columns:
        """Return the fields of `restore`, with a row for each text. A caller may add fields to readings and gaps."""
        readings = records(**self._of_readings(), **more_of_readings or {})
        gaps = records(**self._of_gaps(), **more_of_gaps or {})
        scores = self.of_scores()
        hit_rates = self.model.calibration_record.hit_rates(self.corpus, self.lattice, self.posterior.reading_log_probs)
        return {
            **{name: scores.pop(name) for name in ("id", "text", "log_prob")},
            "readings": lists(readings, self.reading_counts),
            "gaps": lists(gaps, np.diff(self.lattice.gap_offsets)),
            "approximate": scores.pop("approximate"),
            "hit_rate": pa.array(real_digits(hit_rates), mask=np.isnan(hit_rates)),
            **scores,
        }

    def _approximations(self) -> pa.Array:
        kinds = self.posterior.approximate
        if (kinds == EXACT).all():
            return pa.nulls(len(kinds), TEXT)
        errors = self.posterior.noise.astype(np.float64).round(3).clip(0.001)
        sampled = formatted(np.where(kinds == SAMPLED, errors, np.nan), _SAMPLED.format)
        pruned = formatted(np.where(kinds == PRUNED, errors, np.nan), _PRUNED.format)
        return pc.if_else(kinds == SEARCHED, pa.scalar(_SEARCHED, TEXT), pc.coalesce(sampled, pruned))

    def _notes(self) -> dict[str, Bools]:
        """Return each note, and the texts to which it applies."""
        impossible = self.posterior.log_prob == -np.inf
        known = self.model.signs.ids
        unknown_codes = [~kind for kind, gap in enumerate(self.corpus.gaps) if gap.named and gap.named not in known]
        notes = {
            UNPLACED: flagged(self.corpus, "unplaced_doubt"),
            _IMPOSSIBLE: impossible,
            WEIGHT: (self.lattice.open_gaps() > 1) & ~impossible,
            _UNSEEN_NAME: self.corpus.holding(np.isin(self.lattice.codes, unknown_codes)),
        }
        if isinstance(self.model, Conditional):
            notes.update(self.model.text_notes(self.lattice))
        return notes

    # Readings, with a row for each, text after text.

    @cached_property
    def _is_reading(self) -> Bools:
        return self.posterior.reading_log_probs > -np.inf

    @property
    def reading_counts(self) -> Ints:
        """How many readings each text has."""
        return self._is_reading.sum(1)

    @cached_property
    def _spelt(self) -> Lattice:
        """The readings, as places in `_names`."""
        texts, ranks = np.nonzero(self._is_reading)
        fills = self._name_numbers(self.posterior.fills, self.lattice.slot_codes)
        return replace(self.lattice, codes=self.corpus.codes).spelt(fills, texts, ranks)

    def reading_signs(self) -> pa.Array:
        """Return each reading's signs."""
        return lists(self._names.take(self._spelt.codes), self._spelt.lengths)

    def restored_places(self) -> pa.Array:
        """Return the places among each reading's signs that fill a gap."""
        restored = np.flatnonzero(self._spelt.codes >= len(self.corpus.signs))
        counts = np.diff(np.searchsorted(restored, self._spelt.offsets))
        return lists(pa.array(restored - np.repeat(self._spelt.offsets[:-1], counts)), counts)

    def _of_readings(self) -> Columns:
        probabilities = real_digits(np.exp(self.posterior.reading_log_probs[self._is_reading]))
        fields = {"signs": self.reading_signs(), "probability": pa.array(probabilities)}
        if isinstance(self.model, Citing):
            readings = self.lattice.spelt(self.posterior.fills, *np.nonzero(self._is_reading))
            copies, listed, lines, ids = self.model.cite(readings)
            fields["copies"] = pa.array(copies, mask=copies == 0)
            fields["objects"] = lists(strings(ids).take(lines), listed, absent=copies == 0)
        return fields

    # Gaps, with a row for each, text after text.

    def gap_priors(self) -> pa.Array:
        """Return for each text its gaps' priors: that of a doubtful sign, or of a loss where there may be none."""
        by_kind = pa.array([kind.prior for kind in self.lattice.kinds], pa.float64())
        return lists(by_kind.take(~self.lattice.gap_codes), np.diff(self.lattice.gap_offsets))

    def _of_gaps(self) -> Columns:
        lattice, posterior = self.lattice, self.posterior
        shortest, longest = lattice.extents(lattice.gap_codes)
        has_lengths = (shortest < longest) & bool(posterior.candidates.shape[1])
        by_slot = self._candidates(posterior.candidates, posterior.candidate_probs, lattice.slot_codes)
        return {
            "position": pa.array(lattice.gaps - lattice.offsets[lattice.gap_texts]),
            "candidates": by_slot.take(lattice.slot_offsets[:-1]) if (longest > 1).any() else by_slot,
            "lengths": self._lengths(has_lengths),
            "slots": picked(lists(by_slot, longest), np.arange(len(longest)), absent=longest == 1),
            "adjacent": self._adjacent(has_lengths),
            **self._ranks_in_context(),
        }

    def _adjacent(self, has_lengths: Bools) -> pa.Array:
        """Return the candidates next to the legible text, for the gaps of unknown length."""
        signs, probabilities = self.posterior.adjacent(self.lattice)
        codes = self.lattice.gap_codes
        return spread(self._candidates(signs[has_lengths], probabilities[has_lengths], codes[has_lengths]), has_lengths)

    def _lengths(self, has_lengths: Bools) -> pa.Array:
        """A gap has the length `n` if slot `n` is its first empty one, and its greatest if its last is reached."""
        shortest, longest = self.lattice.extents(self.lattice.gap_codes)
        counts = np.where(has_lengths, longest - shortest + 1, 0)
        lengths, greatest = spans(shortest, counts), np.repeat(longest, counts)
        slots = np.repeat(self.lattice.slot_offsets[:-1], counts) + np.minimum(lengths, greatest - 1)
        chances = np.where(lengths < greatest, self.posterior.stopped[slots], self.posterior.reached[slots])
        entries = records(length=lengths, probability=real_digits(chances.clip(max=1)))
        return lists(entries, counts, absent=counts == 0)

    def _ranks_in_context(self) -> Columns:
        """Return `context` for doubtful signs, and `editor` for restored ones."""
        gaps, kinds = self.corpus.gaps, ~self.lattice.gap_codes
        count = self.posterior.candidates.shape[1]
        ranked = rank_named_signs(self.model.infer, self.lattice, gaps, self.model.signs, count)
        entries = records(
            sign=strings([gap.named for gap in gaps]).take(kinds[ranked.gaps]),
            probability=real_digits(ranked.probabilities),
            rank=ranked.ranks,
            candidates=self._candidates(ranked.candidates, ranked.candidate_probs),
        )
        rows = np.full(len(kinds), -1)
        rows[ranked.gaps] = np.arange(len(ranked.gaps))
        is_doubtful = np.array([gap.doubtful for gap in gaps], bool)[kinds]
        return {
            "context": picked(entries, rows, absent=(rows < 0) | ~is_doubtful),
            "editor": picked(entries, rows, absent=(rows < 0) | is_doubtful),
        }

    def _candidates(self, signs: Ints, probabilities: Floats, codes: Ints | None = None) -> pa.Array:
        """Return a list for each row of `[rows, candidates]`, without the impossible signs."""
        possible = probabilities != 0
        names = self._names.take(self._name_numbers(signs, codes)[possible])
        return lists(records(sign=names, probability=real_digits(probabilities[possible])), possible.sum(1))

    # Signs' names.

    @cached_property
    def _names(self) -> pa.Array:
        """The corpus's signs, then the model's, and then what the unknown sign is called in each kind of gap."""
        unknown = [unknown_name(gap, self.model.signs) for gap in self.corpus.gaps]
        return strings([*self.corpus.signs.signs, *self.model.signs.signs, *unknown])

    def _name_numbers(self, signs: Ints, codes: Ints | None) -> Ints:
        """Find the model's signs, `[rows, columns]`, in `_names`. `codes` has the gap that each row fills."""
        model_signs, first = self.model.signs, len(self.corpus.signs)
        numbers = np.where(signs == NO_SIGN, NO_SIGN, first + signs)
        if codes is not None and UNKNOWN in model_signs.ids:
            numbers = np.where(signs == model_signs.ids[UNKNOWN], first + len(model_signs) + ~codes[:, None], numbers)
        return numbers


def unknown_name(gap: Gap, signs: SignList) -> str:
    """Name the unknown sign in a gap. A written choice keeps its name, even if the model has never seen it."""
    return "|".join(choice for choice in gap.choices if choice not in signs.ids) or UNKNOWN


def count_unseen(lattice: Lattice, seen: Tensor) -> Ints:
    """Count each text's written signs that are not among those `seen`."""
    is_unseen = ~to_host(seen).take(lattice.codes, mode="clip") & (lattice.codes >= 0)
    return np.diff(np.searchsorted(np.flatnonzero(is_unseen), lattice.offsets))


def _spell_notes(notes: Mapping[str, Bools]) -> pa.Array:
    """Join each text's notes. A set of notes is a pattern of bits, and is spelt once."""
    if not any(applies.any() for applies in notes.values()):
        return pa.nulls(len(notes[UNPLACED]), TEXT)
    patterns = np.asarray(sum(applies.astype(np.int64) << bit for bit, applies in enumerate(notes.values())))
    spellings = [
        "; ".join(note for bit, note in enumerate(notes) if pattern >> bit & 1) for pattern in range(2 ** len(notes))
    ]
    return picked(strings(spellings), patterns, absent=patterns == 0)
