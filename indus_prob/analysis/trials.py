"""The trials behind a calibration: held-out texts are damaged in every way, and restored."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from indus_prob.analysis.damage import damage, lone_signs, other_damage
from indus_prob.analysis.held_out_gaps import first_readings, lost_sign_probabilities
from indus_prob.analysis.hit_curves import FirstReadings, fit_hit_curves
from indus_prob.arrays import Ints, partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import encode
from indus_prob.errors import InputError
from indus_prob.models.base import Model
from indus_prob.models.calibration import GapScores
from indus_prob.models.damage_kinds import DAMAGE_KINDS, DamageKind, damage_kinds, text_damage_kinds
from indus_prob.models.groups import Grouping
from indus_prob.models.protocols import grouping_of

# More held-out texts, or more signs deleted alone, would cost time and not move a threshold.
MOST_TEXTS = 3000
_MOST_LONE_SIGNS = 20_000
# Two gaps, or a passage inside a text, take most of the time. Each such kind gets at most so many trials for its hit
# rates, which borrow from those of the other kinds. A threshold borrows nothing, and gets every trial.
_MOST_COSTLY_READINGS = 200
_INNER_PASSAGE = DamageKind(several=False, passage=True, place="inside")
_CHEAP_KINDS = [number for number, kind in enumerate(DAMAGE_KINDS) if not kind.several and kind != _INNER_PASSAGE]


@dataclass
class Trials:
    """Gathers how one model, or that of each fold, does on held-out texts of a corpus."""

    corpus: Corpus
    rng: np.random.Generator
    passages: bool
    """Whether to try more than single signs."""
    texts: int = 0
    grouping: Grouping | None = None
    scores: list[GapScores] = field(default_factory=list)
    readings: list[FirstReadings] = field(default_factory=list)

    def run(self, model: Model, whole: Corpus) -> None:
        """Damage and restore some whole texts that the model has not been trained on."""
        if not self.texts:
            self.grouping = _groups_of_hit_rates(model, self.corpus)
        self.texts += len(whole)
        plan = lone_signs(whole, _MOST_LONE_SIGNS, self.rng)
        others = other_damage(whole, self.rng)  # drawn in any case, so that later folds are the same without them
        others = [others[place] for place in self.rng.permutation(len(others))]
        damaged = damage(whole.unnamed(), plan + others if self.passages else plan)
        lattice = encode(damaged.corpus, model.signs)

        kinds = damage_kinds(lattice)
        self.scores.append(GapScores(kinds, lost_sign_probabilities(model, damaged, np.arange(len(kinds)))))
        texts = _within_quota(text_damage_kinds(lattice), _MOST_COSTLY_READINGS, [fold.kinds for fold in self.readings])
        self.readings.append(first_readings(model, whole, damaged, texts, self.grouping))

    def calibrate(self, model: Model) -> None:
        """Give a model the thresholds and hit rates that follow from the trials."""
        scores = GapScores.joined(self.scores)
        hits = fit_hit_curves(FirstReadings.joined(self.readings), self.grouping)
        model.calibration_record = model.calibration_record.with_results(scores, hits)
        model.notes.append(
            f"Calibrated on {len(scores.truth):,} gaps made in {self.texts:,} held-out intact texts of "
            f"{self.corpus.name}."
        )
        if self.grouping:
            model.notes.append(
                f"Hit rates are by {self.grouping.column}, for texts that have it spelt as in {self.corpus.name}. "
                "Other texts get the average of all, which is too high for the harder kinds."
            )


def _groups_of_hit_rates(model: Model, corpus: Corpus) -> Grouping | None:
    """Return the groups that get hit rates of their own, if there are two or more.

    They are those of the model's column, or else the types of object. At one stated probability, a reading is right far
    more often on a type that was made in copies.
    """
    of_model = grouping_of(model)
    with suppress(InputError):
        grouping = Grouping.of(corpus, of_model.column if of_model else "object_type")
        return grouping if len(grouping.names) > 1 else None
    return None


def _within_quota(kinds: Ints, quota: int, earlier_kinds: list[Ints]) -> Ints:
    """Pick every trial of a cheap kind, and of each other kind the first for which earlier folds have left room."""
    is_wanted = np.isin(kinds, _CHEAP_KINDS)
    for trials in partition(kinds):
        done = sum(np.count_nonzero(earlier == kinds[trials[0]]) for earlier in earlier_kinds)
        is_wanted[trials[: max(quota - done, 0)]] = True
    return np.flatnonzero(is_wanted)
