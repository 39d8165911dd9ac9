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
from indus_prob.models.base import Model
from indus_prob.models.fitting import fit
from indus_prob.progress import track


class GroupTest(NamedTuple):
    """A group's bits per symbol, what other texts of the same lengths have, and the chance of as large a difference."""

    bits: float
    expected_bits: float
    p_value: float


def compare_group(bits: Ratio, group: Bools, draws: int = 9_999, seed: int = 0) -> GroupTest:
    """Run a permutation test among texts of equal length, since a text's bits per symbol depend on its length.

    Copies are not independent, so each text counts once inside the group, and once outside it.
    """
    if group.all() or not group.any():
        raise NotApplicable("The test needs texts both inside and outside the group.")
    if bits.clusters is not None:
        _, first_copies = np.unique(2 * bits.clusters + group, return_index=True)
        bits, group = bits.select(first_copies), group[first_copies]
    rng = np.random.default_rng(seed)
    null = np.zeros(draws)
    expected_bits = 0.0
    for texts in partition(bits.units.astype(np.int64)):
        members = int(group[texts].sum())
        if not members:
            continue
        text_bits = bits.amounts[texts]
        null += [rng.choice(text_bits, members, replace=False).sum() for _ in range(draws)]
        comparable = text_bits[~group[texts]] if members < len(texts) else text_bits
        expected_bits += members * comparable.mean()
    observed = bits.select(group)
    return GroupTest(observed.value, float(expected_bits / observed.units.sum()), p_value(observed.amounts.sum(), null))


def junction_strengths(train: Trainer, corpus: Corpus, splits: Sequence[Split]) -> Floats:
    """Return `log2 P(sign | the signs before) / P(sign)` for each sign of intact texts, with its text held out."""
    strengths = np.zeros(len(corpus.codes))
    for split in track(splits, "Folds"):
        training, test = corpus.select(split.train), corpus.select(split.test)
        in_context = _sign_log_probs(train(training), test)
        alone = _sign_log_probs(fit(training, order=1), test)
        strengths[split.test[corpus.owners]] = in_context - alone
    return strengths / np.log(2)


def _sign_log_probs(model: Model, texts: Corpus) -> Floats:
    """Return the log probability of each sign given those before it, without the texts' ends."""
    lattice = encode(texts, model.signs)
    with torch.no_grad():
        log_probs = stepping.score(model, lattice, model.device, model.budget)
    return log_probs[lattice.stream()[1:] != lattice.boundary]


def segment(corpus: Corpus, strengths: Floats, threshold_bits: float = 1.0) -> list[list[str]]:
    """Cut each text before every sign whose junction is weaker than the threshold."""
    texts = []
    for text, start in zip(corpus, corpus.offsets.tolist(), strict=False):
        signs = np.array(text.split(), object)
        cuts = np.flatnonzero(strengths[start + 1 : start + len(signs)] < threshold_bits) + 1
        texts.append([" ".join(part) for part in np.split(signs, cuts)])
    return texts
