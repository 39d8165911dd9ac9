"""An ensemble of networks, as a model of texts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.corpus.cleaning import with_open_edges
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.errors import check_fraction, check_whole
from indus_prob.families.recurrent.network import Network
from indus_prob.families.recurrent.training import train
from indus_prob.inference.search.stepping import State
from indus_prob.models.base import Model, generator
from indus_prob.models.training import hold_out, seeded, whole_texts

_HELD_OUT_SHARE = 0.1
_MOST_HELD_OUT_SIGNS = 8_000


class Recurrent(Model, family="recurrent"):
    """An ensemble of GRU language models, whose probabilities are averaged sign by sign.

    Each network stops early on a different held-out tenth of the intact texts, or on 8,000 signs if that is less.
    """

    networks: Sequence[Network]

    @dataclass(frozen=True)
    class Options:
        """The options of the `recurrent` family."""

        units: int = 96
        """The size of the hidden state, and of a sign's embedding."""
        dropout: float = 0.45
        """The share of the GRU's inputs and outputs that are dropped in training."""
        restarts: int = 2
        """The number of networks in the ensemble."""
        epochs: int = 100
        """The most passes over the texts. A network stops sooner once its held-out score no longer improves."""
        seed: int = 0
        """Fixes the first weights, the held-out texts, the batches and the dropout."""

        def __post_init__(self) -> None:
            check_whole("units", self.units, 1, 4096)
            check_fraction("dropout", self.dropout)
            check_whole("restarts", self.restarts, 1, 256)
            check_whole("epochs", self.epochs, 1)

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        with seeded(options.seed, self.device):
            networks = [Network(len(signs) + 1, options.units, options.dropout) for _ in range(options.restarts)]
        self.networks = cast(Sequence[Network], nn.ModuleList(networks))

    def learn(self, corpus: Corpus) -> None:
        corpus = with_open_edges(corpus)
        intact = whole_texts(corpus, self.family)
        legible = corpus.select(corpus.holding(corpus.codes >= 0))
        damaged = np.count_nonzero(corpus.with_gaps)
        if damaged:
            self.notes.append(f"Learnt from {len(legible) - len(intact):,} of the {damaged:,} texts with gaps.")

        rng = generator(self.options.seed)
        held_out_share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT_SIGNS / len(intact.codes))
        best_epochs = []
        with seeded(self.options.seed, self.device):
            for network in self.networks:
                training, held_out = hold_out(legible, held_out_share, int(rng.integers(2**62)))
                best_epochs.append(train(network, training, held_out, self.options.epochs, rng))
        self.notes.append(f"Epochs chosen on held-out training texts: {', '.join(map(str, best_epochs))}.")

    def start(self) -> State:
        boundary = torch.full((1,), len(self.signs), device=self.device)
        return tuple(network.read(boundary) for network in self.networks)

    def advance(self, state: State, signs: Tensor) -> State:
        return tuple(network.read(signs, hidden) for network, hidden in zip(self.networks, state, strict=True))

    def predict(self, state: State) -> Tensor:
        return _log_mean([network(hidden) for network, hidden in zip(self.networks, state, strict=True)])

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return _log_mean([network(hidden)[rows, symbols] for network, hidden in zip(self.networks, state, strict=True)])


def _log_mean(log_probs: list[Tensor]) -> Tensor:
    return torch.stack(log_probs).logsumexp(0) - math.log(len(log_probs))
