"""Restoring damage whose truth is known, and scoring how a model did."""

import numpy as np

from indus_prob.analysis.damage import Damaged
from indus_prob.arrays import Bools
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.encoding import encode, sign_ids
from indus_prob.inference.lattice import Lattice
from indus_prob.models.base import Model
from indus_prob.models.calibration import GapScores
from indus_prob.models.context import Ranking
from indus_prob.models.damage_kinds import damage_kinds
from indus_prob.models.results import Restorations
from indus_prob.progress import track

_CELLS_AT_ONCE = 2**20


def right_readings(restored: Restorations, whole: Corpus) -> Bools:
    """Return `[texts, top]`: which readings are the texts of `whole`. An unknown sign is never right."""
    log_probs = restored.posterior.reading_log_probs
    texts, ranks = np.nonzero(log_probs > -np.inf)
    readings = restored.lattice.spelt(restored.posterior.fills, texts, ranks).without_covariates()
    _, spellings = Lattice.joined([readings, encode(whole, restored.signs)]).distinct()
    of_readings, of_truths = spellings[: len(readings)], spellings[len(readings) :]
    right = np.zeros(log_probs.shape, bool)
    right[texts, ranks] = of_readings == of_truths[texts]
    is_unknown = np.array([sign not in restored.signs.ids for sign in whole.signs.signs])
    return right & ~whole.holding(is_unknown[whole.codes])[:, None]


def score_gaps(model: Model, whole: Corpus, damaged: Damaged) -> GapScores:
    """Restore `damaged`, which was made from texts of `whole` that the model has not been trained on."""
    lost_signs = sign_ids(whole.signs.signs, model.signs)[damaged.adjacent]
    gap_offsets = encode(damaged.corpus, model.signs).gap_offsets
    texts_at_once = max(_CELLS_AT_ONCE // len(model.signs), 1)
    parts = []
    for first in track(range(0, len(damaged.corpus), texts_at_once), "Restoring held-out texts"):
        texts = slice(first, first + texts_at_once)
        restored = model.restore(damaged.corpus[texts], 1, candidates=len(model.signs))
        lattice = restored.lattice
        gaps = gap_offsets[first] + np.arange(len(lattice.gaps))
        truth = Ranking.given_a_loss(gaps, *restored.posterior.adjacent(lattice)).probability_of(lost_signs[gaps])
        truth[lost_signs[gaps] == model.signs.ids.get(UNKNOWN, -1)] = 1  # every set holds the unknown sign
        hits = right_readings(restored, whole.select(damaged.sources[texts]))[lattice.gap_texts, 0]
        parts.append(GapScores(damage_kinds(lattice), truth, hits.astype(float)))
    return GapScores.joined(parts)
