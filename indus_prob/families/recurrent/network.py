"""One GRU language model, and its loss on a batch of texts."""

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Ints, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.forward import pack

_EMBEDDING_SCALE = 0.5
_MOST_SYMBOLS_IN_FULL = 1024
"""With more symbols than this, training samples the softmax."""
_SAMPLED_SYMBOLS = 256


class Network(nn.Module):
    """A one-layer GRU language model, whose output weights are its input embedding.

    The last symbol is the boundary, which is each text's first input and its last output.
    """

    def __init__(self, symbols: int, units: int, dropout: float) -> None:
        super().__init__()
        self.embedding = nn.Parameter(_EMBEDDING_SCALE * torch.randn(symbols, units))
        self.bias = nn.Parameter(torch.zeros(symbols))
        self.cell = nn.GRU(units, units)
        self.dropout = dropout

    def read(self, symbols: Tensor, hidden: Tensor | None = None) -> Tensor:
        """Read one symbol for each row, `[rows]`, and return the next hidden state, `[rows, units]`."""
        embedded = self._drop(nn.functional.embedding(symbols[None], self.embedding))
        outputs, _ = self.cell(embedded, None if hidden is None else hidden[None])
        return outputs[0]

    def forward(self, hidden: Tensor) -> Tensor:
        """Return the log probability of each symbol coming next, `[rows, symbols]`."""
        return nn.functional.linear(self._drop(hidden), self.embedding, self.bias).log_softmax(-1)

    def loss(self, texts: Corpus, rng: np.random.Generator | None = None) -> Tensor:
        """Return the cross-entropy in nats per symbol. A gap is not scored, and is read as an embedding of zeros.

        With `rng`, the softmax over a long list of signs is sampled.
        """
        device = self.bias.device
        inputs, targets, step_sizes = _packed(texts, boundary=len(self.bias) - 1)
        is_scored = targets >= 0
        hidden = self._read_packed(to_device(inputs, device), step_sizes)
        hidden = hidden.index_select(0, to_device(np.flatnonzero(is_scored), device))
        if rng is not None and len(self.bias) > _MOST_SYMBOLS_IN_FULL:
            return self._sampled_loss(hidden, targets[is_scored], rng)
        return nn.functional.nll_loss(self(hidden), to_device(targets[is_scored], device))

    def _read_packed(self, inputs: Tensor, step_sizes: list[int]) -> Tensor:
        """Return the hidden state after each packed input, `[inputs, units]`.

        This is the recurrence of `nn.GRU`. On a CPU, that module's own gradient for packed texts takes a time that
        grows with the square of their length.
        """
        ((input_weights, hidden_weights, input_bias, hidden_bias),) = self.cell.all_weights
        embedded = nn.functional.embedding(inputs.clamp(min=0), self.embedding) * (inputs >= 0)[:, None]
        from_inputs = nn.functional.linear(self._drop(embedded), input_weights, input_bias)
        hidden = embedded.new_zeros(step_sizes[0], self.cell.hidden_size)
        states = []
        for from_input in from_inputs.split(step_sizes):
            hidden = hidden[: len(from_input)]
            input_reset, input_update, input_new = from_input.chunk(3, 1)
            reset, update, new = nn.functional.linear(hidden, hidden_weights, hidden_bias).chunk(3, 1)
            candidate = input_new.addcmul((input_reset + reset).sigmoid(), new).tanh()
            hidden = candidate.lerp(hidden, (input_update + update).sigmoid())
            states.append(hidden)
        return torch.cat(states)

    def _sampled_loss(self, hidden: Tensor, targets: Ints, rng: np.random.Generator) -> Tensor:
        """Estimate the cross-entropy by a sampled softmax.

        Every symbol that is a target in the batch is scored. A uniform sample stands for the others, and is weighted
        so that the normaliser is unbiased.
        """
        present, places = np.unique(targets, return_inverse=True)
        absent = np.setdiff1d(np.arange(len(self.bias)), present, assume_unique=True)
        sampled = rng.permutation(absent)[:_SAMPLED_SYMBOLS]
        log_weights = np.zeros(len(present) + len(sampled))
        if len(sampled):
            log_weights[len(present) :] = np.log(len(absent) / len(sampled))
        symbols = to_device(np.append(present, sampled), hidden.device)
        bias = self.bias.index_select(0, symbols) + to_device(log_weights, hidden.device)
        logits = nn.functional.linear(self._drop(hidden), self.embedding.index_select(0, symbols), bias)
        return nn.functional.cross_entropy(logits, to_device(places, hidden.device))

    def _drop(self, values: Tensor) -> Tensor:
        """Apply dropout in training. On a CPU, uniform numbers are drawn three times as fast as `nn.Dropout`'s."""
        if not self.training:
            return values
        return values * torch.rand_like(values).ge_(self.dropout).div_(1 - self.dropout)


def _packed(texts: Corpus, boundary: int) -> tuple[Ints, Ints, list[int]]:
    """Return the inputs and targets of every text's first step, then of the second, and so on, and each step's size."""
    inputs = np.insert(texts.codes, texts.offsets[:-1], boundary)
    targets = np.insert(texts.codes, texts.offsets[1:], boundary)
    _, steps = pack(offsets_of(texts.lengths + 1))
    order = np.concatenate(steps)
    return inputs[order], targets[order], [len(step) for step in steps]
