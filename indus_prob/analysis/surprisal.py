"""Which texts, and which junctions inside them, a model that has not seen them finds surprising."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from indus_prob.analysis.evaluation import Trainer
from indus_prob.analysis.intervals import Ratio, p_value
from indus_prob.analysis.splits import Split
from indus_prob.arrays import Bools, Floats, partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import encode
from indus_prob.errors import NotApplicable
from indus_prob.inference.search import stepping
from indus_prob.models.fitting import fit
from indus_prob.progress import track


class GroupTest(NamedTuple):
    """A group's bits per symbol, what other texts of the same lengths have, and the chance of as large a difference."""

    bits: float
    expected_bits: float
    p_value: float


def compare_group(bits: Ratio, group: Bools, draws: int = 9_999, seed: int = 0) -> GroupTest:
    """A permutation test among texts of equal length, since a text's bits per symbol depend on its length."""
    if group.all() or not group.any():
        raise NotApplicable("The test needs texts both inside and outside the group.")
    rng, null, expected = np.random.default_rng(seed), np.zeros(draws), 0.0
    for texts in partition(bits.units.astype(np.int64)):
        if count := int(group[texts].sum()):
            amounts = bits.amounts[texts]
            null += [rng.choice(amounts, count, replace=False).sum() for _ in range(draws)]
            expected += count * (amounts[~group[texts]] if count < len(texts) else amounts).mean()
    own = bits.select(group)
    return GroupTest(own.value, float(expected / own.units.sum()), p_value(own.amounts.sum(), null))


def junction_strengths(train: Trainer, corpus: Corpus, splits: Sequence[Split]) -> Floats:
    """For each sign of intact texts, `log2 P(sign | the signs before) / P(sign)`, with its text held out."""
    strengths = np.zeros(len(corpus.codes))
    for split in track(splits, "Folds"):
        known, test = corpus.select(split.train), corpus.select(split.test)
        scores = []
        for model in (train(known), fit(known, order=1)):
            lattice = encode(test, model.signs)
            with torch.no_grad():
                scores.append(stepping.score(model, lattice, model.device, model.budget))
        strengths[split.test[corpus.owners]] = (scores[0] - scores[1])[lattice.stream()[1:] != lattice.boundary]
    return strengths / np.log(2)


def segment(corpus: Corpus, strengths: Floats, threshold_bits: float = 1.0) -> list[list[str]]:
    """Cut each text before every sign whose junction is weaker than the threshold."""
    texts = []
    for text, start in zip(corpus, corpus.offsets.tolist(), strict=False):
        signs = np.array(text.split(), object)
        cuts = np.flatnonzero(strengths[start + 1 : start + len(signs)] < threshold_bits) + 1
        texts.append([" ".join(part) for part in np.split(signs, cuts)])
    return texts
