"""Restoring damage whose truth is known, and what that says of each kind of gap."""

import math
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.analysis.damage import GROUPS, LONGEST_CUT, Damaged, groups_of
from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.encoding import encode, sign_ids
from indus_prob.errors import check_fraction
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import GapKind, Lattice
from indus_prob.models.base import Model
from indus_prob.models.results import Restorations
from indus_prob.models.verdicts import Ranking, rank_signs
from indus_prob.progress import track

LEAST_FOR_A_RATE = 30
_TRIED = {GapKind(1, longest) for longest in (1, *range(LONGEST_CUT, DEFAULT_MAX_GAP + 1))}
_CELLS_AT_ONCE = 2**20


def threshold(truth: Floats, coverage: float) -> float:
    """The set is every sign at least this probable. `truth` holds the probabilities of held-out deleted signs."""
    check_fraction("coverage (--coverage)", coverage)
    misses = math.floor((len(truth) + 1) * (1 - coverage) + 1e-9)
    return float(np.sort(truth)[misses - 1]) if misses else 0.0


class Trials(NamedTuple):
    """A row for each gap that was made in held-out texts."""

    groups: Ints
    truth: Floats
    """The probability of the lost sign next to the legible text."""
    hits: Floats
    """Whether the first reading was the whole text."""

    @classmethod
    def of(cls, model: Model) -> "Trials":
        """Those of its calibration."""
        groups, truth, hits = to_host(model.trials).T
        return cls(groups.astype(np.int64), truth, hits)

    def keep_in(self, model: Model) -> None:
        """Make them its calibration."""
        model.trials = torch.from_numpy(np.column_stack(self).astype(np.float32)).to(model.device)
        lone = np.array([group.is_lone_sign for group in GROUPS])[self.groups]
        model.calibration = torch.from_numpy(np.sort(self.truth[lone]).astype(np.float32)).to(model.device)

    def thresholds(self, coverage: float) -> Floats:
        """For each of `GROUPS`. A sign that is as probable but for rounding is in the set."""
        bars = [threshold(self.truth[self.groups == group], coverage) for group in range(len(GROUPS))]
        return np.array(bars) * (1 - 1e-5)

    def hit_rates(self) -> Floats:
        """For each of `GROUPS`, or NaN if it has few trials."""
        counts, hits = (np.bincount(self.groups, weights, len(GROUPS)) for weights in (None, self.hits))
        return np.where(counts >= LEAST_FOR_A_RATE, hits / counts.clip(1), np.nan)


def right_readings(restored: Restorations, whole: Corpus) -> Bools:
    """`[texts, top]`: which readings are the texts of `whole`. An unknown sign is never right."""
    texts, ranks = np.nonzero(restored.posterior.reading_log_probs > -np.inf)
    spelt, truth = restored.lattice.spelt(restored.posterior.fills, texts, ranks), encode(whole, restored.signs)
    offsets = np.append(spelt.offsets, spelt.offsets[-1] + truth.offsets[1:])
    _, places = Lattice(np.append(spelt.codes, truth.codes), offsets, truth.boundary).distinct()
    known = np.array([sign in restored.signs.ids for sign in whole.signs.signs])
    right = np.zeros(restored.posterior.reading_log_probs.shape, bool)
    right[texts, ranks] = places[: len(texts)] == places[len(texts) + texts]
    return right & ~whole.holding(~known[whole.codes])[:, None]


def run_trials(model: Model, whole: Corpus, damaged: Damaged) -> Trials:
    """`damaged` was made from `whole`, which the model has not been trained on."""
    truth, parts = sign_ids(whole.signs.signs, model.signs)[damaged.adjacent], []
    gap_offsets = encode(damaged.corpus, model.signs).gap_offsets
    size = max(_CELLS_AT_ONCE // len(model.signs), 1)
    for first in track(range(0, len(damaged.corpus), size), "Restoring held-out texts"):
        texts = slice(first, first + size)
        found = model.restore(damaged.corpus[texts], 1, candidates=len(model.signs))
        lattice, (signs, shares) = found.lattice, found.adjacent
        gaps = gap_offsets[first] + np.arange(len(lattice.gaps))
        own = Ranking.given_any(gaps, signs, shares).of(truth[gaps])
        own[truth[gaps] == model.signs.ids.get(UNKNOWN, -1)] = 1  # which every set holds
        hits = right_readings(found, whole.select(damaged.sources[texts]))[lattice.gap_texts, 0]
        parts.append(Trials(groups_of(lattice), own, hits.astype(float)))
    return Trials(*map(np.concatenate, zip(*parts, strict=True)))


class Sets(NamedTuple):
    """The conformal sets of some gaps."""

    gaps: Ints
    sizes: Ints
    signs: Ints
    """End to end, likeliest first."""


def sets_of(model: Model, lattice: Lattice, coverage: float) -> Sets:
    """For every gap but those with listed alternatives. A calibration of format 1 serves a lone `?` only."""
    groups, kinds = groups_of(lattice), ~lattice.codes[lattice.gaps]
    wanted = np.array([kind.other_weight > -np.inf for kind in lattice.kinds], bool)[kinds]
    bars = Trials.of(model).thresholds(coverage)
    if not len(model.trials):
        wanted &= np.array([group.is_lone_sign for group in GROUPS])[groups]
        bars[:] = threshold(to_host(model.calibration), coverage)
    unknown = model.signs.ids.get(UNKNOWN, -1) if len(model.trials) else -1
    parts = [Sets(groups[:0], groups[:0], groups[:0])]
    with torch.no_grad():
        for ranking in rank_signs(model.infer, lattice, np.flatnonzero(wanted)):
            held = (ranking.probabilities >= bars[groups[ranking.gaps], None]) & (ranking.probabilities > 0)
            held |= (ranking.signs == unknown) & (ranking.probabilities > 0)
            parts.append(Sets(ranking.gaps, held.sum(1), ranking.signs[held]))
    return Sets(*map(np.concatenate, zip(*parts, strict=True)))


def hit_rates_of(model: Model, lattice: Lattice) -> Floats:
    """How often the first reading was right on damage like each text's, or NaN.

    A text with two gaps takes the lower of its groups' rates. There is none where the trials are not like the text:
    for other gaps than `?` and `...`, for more than two, or for single signs with nothing legible beside them.
    """
    kinds, texts = ~lattice.codes[lattice.gaps], lattice.gap_texts
    tried = np.array([kind in _TRIED for kind in lattice.kinds], bool)[kinds]
    rates, counts = np.ones(len(lattice)), np.diff(lattice.gap_offsets)
    with np.errstate(invalid="ignore"):
        np.minimum.at(rates, texts, np.where(tried, Trials.of(model).hit_rates()[groups_of(lattice)], np.nan))
    alone = np.isin(np.arange(len(lattice)), texts[groups_of(lattice) == len(GROUPS) - 1]) & (counts == 1)
    return np.where(((counts == 1) | (counts == 2)) & ((lattice.lengths > counts) | alone), rates, np.nan)
