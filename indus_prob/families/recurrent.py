"""The `recurrent` family: a small neural baseline of GRUs with tied embeddings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from indus_prob.arrays import Ints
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
    """A one-layer GRU language model, whose output weights are its input embedding.

    The last symbol is the boundary, which is each text's first input and its last output.
    """

    def __init__(self, symbols: int, units: int, dropout: float) -> None:
        super().__init__()
        self.embedding = nn.Parameter(_EMBEDDING_SCALE * torch.randn(symbols, units))
        self.bias = nn.Parameter(torch.zeros(symbols))
        self.cell = nn.GRU(units, units)
        self.dropout = nn.Dropout(dropout)

    def read(self, symbols: Tensor, hidden: Tensor | None = None) -> Tensor:
        """Read one symbol for each row, `[rows]`, and return the next hidden state, `[rows, units]`."""
        embedded = self.dropout(nn.functional.embedding(symbols[None], self.embedding))
        outputs, _ = self.cell(embedded, None if hidden is None else hidden[None])
        return outputs[0]

    def forward(self, hidden: Tensor) -> Tensor:
        """Return the log probability of each symbol coming next, `[rows, symbols]`."""
        return nn.functional.linear(self.dropout(hidden), self.embedding, self.bias).log_softmax(-1)

    def loss(self, texts: Corpus) -> Tensor:
        """Return the cross-entropy in nats per symbol. A gap is not scored, and is read as an embedding of zeros."""
        inputs, scored_cells, targets = (
            to_device(array, self.bias.device) for array in _padded_batch(texts, boundary=len(self.bias) - 1)
        )
        embedded = nn.functional.embedding(inputs.clamp(min=0), self.embedding) * (inputs >= 0)[..., None]
        hidden, _ = self.cell(self.dropout(embedded))
        log_probs = self(hidden.flatten(0, 1).index_select(0, scored_cells))
        return nn.functional.nll_loss(log_probs, targets)


def _padded_batch(texts: Corpus, boundary: int) -> tuple[Ints, Ints, Ints]:
    """Return the inputs, `[positions, texts]`, the flat indices of the cells that are scored, and their targets."""
    symbols = np.full((texts.lengths.max() + 2, len(texts)), boundary)
    positions = np.arange(len(texts.codes)) - texts.offsets[texts.owners]
    symbols[positions + 1, texts.owners] = texts.codes
    inputs, targets = symbols[:-1], symbols[1:]
    within_text = np.arange(len(targets))[:, None] <= texts.lengths
    scored_cells = np.flatnonzero(within_text & (targets >= 0))
    return inputs, scored_cells, targets.ravel()[scored_cells]


class Recurrent(Model, family="recurrent"):
    """An ensemble of GRU language models, whose probabilities are averaged sign by sign.

    Each network stops early on a different held-out tenth of the intact texts.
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
        """The most passes over the texts. A network stops after six that do not improve its held-out score."""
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
        best_epochs = []
        with seeded(self.options.seed, self.device):
            for network in self.networks:
                training, held_out = hold_out(legible, _HELD_OUT, int(rng.integers(2**62)))
                best_epochs.append(_train(network, training, held_out, self.options.epochs, rng))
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


def _train(network: Network, training: Corpus, held_out: Corpus, epochs: int, rng: np.random.Generator) -> int:
    """Train with early stopping, and return the epoch that scored best on the held-out texts.

    The network is left with that epoch's exponential moving average of the weights.
    """
    unigram_counts = np.append(training.sign_counts() + 0.5, len(training))
    network.bias.data.copy_(torch.from_numpy(np.log(unigram_counts / unigram_counts.sum())))
    average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGE_DECAY)).eval()
    averaged_network = cast(Network, average.module)
    parameter_groups = [
        {"params": [network.embedding, *network.cell.parameters()], "weight_decay": _WEIGHT_DECAY},
        {"params": [network.bias], "weight_decay": 0},
    ]
    optimiser = torch.optim.AdamW(parameter_groups, _LEARNING_RATE)
    batches = math.ceil(len(training) / _BATCH_TEXTS)

    best_loss = math.inf
    best_epoch = 0
    best_weights = {}
    network.train()
    for epoch in track(range(1, epochs + 1), "recurrent"):
        for batch in np.array_split(rng.permutation(len(training)), batches):
            optimiser.zero_grad()
            network.loss(training.select(batch)).backward()
            optimiser.step()
            average.update_parameters(network)
        with torch.no_grad():
            loss = averaged_network.loss(held_out).item()
        if loss < best_loss:
            best_loss = loss
            best_epoch = epoch
            best_weights = {name: weights.clone() for name, weights in averaged_network.state_dict().items()}
        elif epoch - best_epoch >= _PATIENCE:
            break
    network.load_state_dict(best_weights)
    return best_epoch


def _log_mean(log_probs: list[Tensor]) -> Tensor:
    return torch.stack(log_probs).logsumexp(0) - math.log(len(log_probs))
