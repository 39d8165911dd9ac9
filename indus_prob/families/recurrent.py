"""A small neural baseline: a GRU with tied embeddings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from indus_prob.corpus.cleaning import with_open_edges
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.errors import check_fraction, check_whole
from indus_prob.inference.devices import to_device
from indus_prob.inference.search.stepping import State
from indus_prob.models.base import Model, generator
from indus_prob.models.training import hold_out, seeded, whole_texts
from indus_prob.progress import track

# Tuned on a split of ICIT. A large first embedding and an average of the weights over time mattered most.
_BATCH_TEXTS = 128
_LEARNING_RATE = 0.02
_WEIGHT_DECAY = 0.3
_AVERAGE_DECAY = 0.98
_EMBEDDING_SCALE = 0.5
_HELD_OUT = 0.1
_PATIENCE = 6


class Network(nn.Module):
    """The boundary symbol is the first input and the last output."""

    def __init__(self, symbols: int, units: int, dropout: float) -> None:
        super().__init__()
        self.embedding = nn.Parameter(_EMBEDDING_SCALE * torch.randn(symbols, units))
        self.bias = nn.Parameter(torch.zeros(symbols))
        self.cell = nn.GRU(units, units)
        self.dropout = nn.Dropout(dropout)

    def read(self, symbols: Tensor, hidden: Tensor | None = None) -> Tensor:
        """The hidden state after each of `symbols`, `[positions, texts]`."""
        return self.cell(self.dropout(nn.functional.embedding(symbols, self.embedding)), hidden)[0]

    def forward(self, hidden: Tensor) -> Tensor:
        """The log probability of each symbol coming next."""
        return nn.functional.linear(self.dropout(hidden), self.embedding, self.bias).log_softmax(-1)

    def loss(self, texts: Corpus) -> Tensor:
        """Nats per symbol. A gap is not scored, and the network reads it as an embedding of zeros."""
        symbols = np.full((texts.lengths.max() + 2, len(texts)), len(self.bias) - 1)
        symbols[np.arange(len(texts.codes)) - texts.offsets[texts.owners] + 1, texts.owners] = texts.codes
        scored = np.flatnonzero((symbols[1:] >= 0) & (np.arange(len(symbols) - 1)[:, None] <= texts.lengths))
        inputs, cells, targets = (
            to_device(a, self.bias.device) for a in (symbols[:-1], scored, symbols[1:].ravel()[scored])
        )
        embedded = nn.functional.embedding(inputs.clamp(min=0), self.embedding) * (inputs >= 0)[..., None]
        hidden = self.cell(self.dropout(embedded))[0]
        return nn.functional.nll_loss(self(hidden.flatten(0, 1).index_select(0, cells)), targets)


class Recurrent(Model, family="recurrent"):
    """The average, sign by sign, of networks that each stop early on their own held-out texts."""

    networks: Sequence[Network]

    @dataclass(frozen=True)
    class Options:
        units: int = 96
        dropout: float = 0.45
        restarts: int = 2
        epochs: int = 100
        """At most."""
        seed: int = 0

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
        corpus, rng = with_open_edges(corpus), generator(self.options.seed)
        whole, legible = whole_texts(corpus, self.family), corpus.select(corpus.holding(corpus.codes >= 0))
        if damaged := np.count_nonzero(corpus.with_gaps):
            self.notes.append(f"Learnt from {len(legible) - len(whole):,} of the {damaged:,} texts with gaps.")
        with seeded(self.options.seed, self.device):
            epochs = [
                self._train(network, *hold_out(legible, _HELD_OUT, int(rng.integers(2**62))), rng)
                for network in self.networks
            ]
        self.notes.append(f"Epochs chosen on held-out training texts: {', '.join(map(str, epochs))}.")

    def _train(self, network: Network, fitted: Corpus, held: Corpus, rng: np.random.Generator) -> int:
        counts = np.append(fitted.sign_counts() + 0.5, len(fitted))
        network.bias.data.copy_(torch.from_numpy(np.log(counts / counts.sum())))
        average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGE_DECAY)).eval()
        decayed = [network.embedding, *network.cell.parameters()]
        groups = [{"params": decayed, "weight_decay": _WEIGHT_DECAY}, {"params": [network.bias], "weight_decay": 0}]
        optimiser = torch.optim.AdamW(groups, _LEARNING_RATE)
        lowest, chosen, kept = math.inf, 0, {}
        network.train()
        for epoch in track(range(1, self.options.epochs + 1), "recurrent"):
            for batch in np.array_split(rng.permutation(len(fitted)), math.ceil(len(fitted) / _BATCH_TEXTS)):
                optimiser.zero_grad()
                network.loss(fitted.select(batch)).backward()
                optimiser.step()
                average.update_parameters(network)
            with torch.no_grad():
                loss = cast(Network, average.module).loss(held).item()
            if loss < lowest:
                lowest, chosen, kept = (loss, epoch, {k: v.clone() for k, v in average.module.state_dict().items()})
            elif epoch - chosen >= _PATIENCE:
                break
        network.load_state_dict(kept)
        return chosen

    def start(self) -> State:
        boundary = torch.full((1, 1), len(self.signs), device=self.device)
        return tuple(network.read(boundary)[0] for network in self.networks)

    def advance(self, state: State, signs: Tensor) -> State:
        return tuple(net.read(signs[None], hidden[None])[0] for net, hidden in zip(self.networks, state, strict=True))

    def predict(self, state: State) -> Tensor:
        return _averaged(torch.stack([network(hidden) for network, hidden in zip(self.networks, state, strict=True)]))

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return _averaged(
            torch.stack([net(hidden)[rows, symbols] for net, hidden in zip(self.networks, state, strict=True)])
        )


def _averaged(log_probs: Tensor) -> Tensor:
    return log_probs.logsumexp(0) - math.log(len(log_probs))
