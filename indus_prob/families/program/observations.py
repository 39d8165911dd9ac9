"""The training texts as a program observes them: encoded once, by batch and by group."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions import Backoff, TextDistribution, Texts
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.engine import log_mixture
from indus_prob.models.base import generator
from indus_prob.models.groups import NO_GROUP, Grouping

Row = Sequence[TextDistribution]
"""What one call of a program gives: a distribution for each group, or a single one if there are no groups."""


class _Part(NamedTuple):
    """The texts of one batch that are in one group."""

    group: int
    numbers: Ints
    texts: Texts


class Observations:
    """The texts are dealt into batches once, so that each batch is planned once."""

    def __init__(self, corpus: Corpus, grouping: Grouping | None, batch_size: int | None, seed: int) -> None:
        self.corpus = corpus
        self.grouping = grouping
        self.groups = np.zeros(len(corpus), np.int64) if grouping is None else grouping.numbers(corpus)
        self._rng = generator(seed)
        self._turns: list[int] = []
        count = math.ceil(len(corpus) / (batch_size or len(corpus)))
        self._batches = [
            self._by_group(np.sort(batch)) for batch in np.array_split(self._rng.permutation(len(corpus)), count)
        ]

    def _by_group(self, numbers: Ints) -> list[_Part]:
        of_groups = [numbers[places] for places in partition(self.groups[numbers])]
        return [_Part(int(self.groups[texts[0]]), texts, Texts.of(self.corpus.select(texts))) for texts in of_groups]

    @property
    def is_batched(self) -> bool:
        return len(self._batches) > 1

    def log_likelihoods(self, row: Row) -> Tensor:
        """Return every text's log likelihood, in the corpus's order."""
        parts = [part for batch in self._batches for part in batch]
        scores = torch.cat([self._score(row, part) for part in parts])
        return scores.index_select(
            0, to_device(np.argsort(np.concatenate([part.numbers for part in parts])), scores.device)
        )

    def first_batch(self, row: Row) -> Tensor:
        """Return the log likelihoods of one batch, which is the same at every call."""
        return torch.cat([self._score(row, part) for part in self._batches[0]])

    def next_estimate(self, row: Row) -> Tensor:
        """Estimate the corpus's log likelihood, without bias, from the next batch. Each pass has a new order."""
        if not self._turns:
            self._turns = self._rng.permutation(len(self._batches)).tolist()
        batch = self._batches[self._turns.pop()]
        return len(self._batches) * torch.cat([self._score(row, part) for part in batch]).sum()

    def _score(self, row: Row, part: _Part) -> Tensor:
        if part.group != NO_GROUP or self.grouping is None:
            return _log_likelihoods(row[part.group], part.texts)
        by_group = torch.stack([_log_likelihoods(distribution, part.texts) for distribution in row])
        return log_mixture(by_group, torch.from_numpy(self.grouping.shares).to(by_group))


def _log_likelihoods(distribution: TextDistribution, texts: Texts) -> Tensor:
    """Score training texts. A distribution that has counted them scores each without its own fold."""
    return distribution.held_out_log_prob(texts) if isinstance(distribution, Backoff) else distribution.log_prob(texts)
