"""Restoring damage whose truth is known, and scoring how a model did."""

from dataclasses import replace

import numpy as np

from indus_prob.analysis.damage import Damaged
from indus_prob.analysis.hit_curves import FirstReadings
from indus_prob.arrays import Bools, Floats, Ints, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, Gap
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.encoding import encode, sign_ids
from indus_prob.inference.lattice import SAMPLED, Lattice
from indus_prob.models.base import Model
from indus_prob.models.context import rank_signs
from indus_prob.models.damage_kinds import text_damage_kinds
from indus_prob.models.groups import Grouping
from indus_prob.models.hit_rates import group_numbers
from indus_prob.models.results import Restorations

_REST_OF_A_PASSAGE = Gap(0, DEFAULT_MAX_GAP - 1)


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


def first_readings(
    model: Model, whole: Corpus, damaged: Damaged, texts: Ints, grouping: Grouping | None
) -> FirstReadings:
    """Restore some texts of `damaged`, which was made from `whole`, and see whether each first reading is right."""
    restored = model.restore(damaged.corpus.select(texts), 1, candidates=0)
    probabilities = np.exp(restored.posterior.reading_log_probs[:, 0])
    hits = right_readings(restored, whole.select(damaged.sources[texts]))[:, 0]
    kinds, groups = text_damage_kinds(restored.lattice), group_numbers(grouping, restored.corpus)
    has_reading = probabilities > 0
    return FirstReadings(kinds[has_reading], groups[has_reading], probabilities[has_reading], hits[has_reading])


def lost_sign_probabilities(model: Model, damaged: Damaged, gaps: Ints) -> Floats:
    """Return the probability that a model gives, in some gaps of `damaged`, to the lost sign next to the legible text.

    That is the probability of the text with this sign put back, over that of the damaged text. Two sums cost far less
    than ranking every sign. Where a sum is only sampled, the signs are ranked after all, as they will be for the sets.
    """
    lattice = encode(damaged.corpus, model.signs)
    texts, text_of_gap = np.unique(lattice.gap_texts[gaps], return_inverse=True)
    scored = model.restore(damaged.corpus.select(texts), 0, candidates=0)
    totals = scored.posterior.log_prob[text_of_gap]
    is_sampled = scored.posterior.approximate[text_of_gap] == SAMPLED
    lost_signs = sign_ids(damaged.corpus.signs.signs, model.signs)[damaged.adjacent[gaps]]

    probabilities = np.zeros(len(gaps))
    is_exact = ~is_sampled & (totals > -np.inf)
    with_sign = model.restore(_with_sign_put_back(damaged, lattice, gaps[is_exact]), 0, candidates=0)
    probabilities[is_exact] = np.exp(with_sign.posterior.log_prob - totals[is_exact]).clip(max=1)

    scored_gaps = scored.lattice.gap_offsets[text_of_gap] + gaps - lattice.gap_offsets[texts[text_of_gap]]
    for ranking in rank_signs(model.infer, scored.lattice, scored_gaps[is_sampled]):
        rows = np.searchsorted(scored_gaps, ranking.gaps)
        probabilities[rows] = ranking.probability_of(lost_signs[rows])
    probabilities[lost_signs == model.signs.ids.get(UNKNOWN, -1)] = 1  # every set holds the unknown sign
    return probabilities


def _with_sign_put_back(damaged: Damaged, lattice: Lattice, gaps: Ints) -> Corpus:
    """Copy the text of each gap, with the true sign next to the legible text: `... 342` becomes `?{0,4} 99 342`."""
    owners = lattice.gap_texts[gaps]
    texts = damaged.corpus.select(owners)
    places = texts.offsets[:-1] + lattice.gaps[gaps] - lattice.offsets[owners]
    codes = texts.codes.copy()
    codes[places] = damaged.adjacent[gaps]

    shortest, longest = lattice.extents(lattice.gap_codes[gaps])
    is_passage = shortest < longest
    places_of_rest = np.where(np.isin(gaps, lattice.broken_starts()), places, places + 1)
    codes = np.insert(codes, places_of_rest[is_passage], ~len(texts.gaps))
    offsets = offsets_of(texts.lengths + is_passage)
    return replace(texts, codes=codes, offsets=offsets, gaps=(*texts.gaps, _REST_OF_A_PASSAGE))
