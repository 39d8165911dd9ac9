"""A family of your own: the next sign is predicted from the last sign and from the one before it."""

from dataclasses import dataclass

import torch
from torch import Tensor

import indus_prob as ip


class SkipBigram(ip.Model, family="skip_bigram"):
    """The mean of two smoothed tables, one for each distance."""

    tables: Tensor

    @dataclass(frozen=True)
    class Options:
        prior: float = 10.0
        """How many observations the signs' overall frequencies are worth in each row."""

    def __init__(self, signs: ip.SignList, options: Options) -> None:
        super().__init__(signs, options)
        self.register_buffer("tables", torch.zeros(0))  # buffers and parameters are saved, and follow .to()

    def learn(self, corpus: ip.Corpus) -> None:
        edge = len(self.signs)  # as a prediction, this symbol ends the text
        counts = torch.zeros(2, edge + 1, edge + 1)
        for text in range(len(corpus)):
            symbols = [edge, edge, *corpus.text_codes(text), edge]
            for place in range(2, len(symbols)):
                for distance in (1, 2):
                    if min(symbols[place - distance : place + 1]) >= 0:  # a negative code is a gap
                        counts[distance - 1, symbols[place - distance], symbols[place]] += 1
        overall = counts[0].sum(0) + 0.5
        counts += self.options.prior * overall / overall.sum()
        self.tables = counts / counts.sum(2, keepdim=True)

    def start(self) -> Tensor:
        """A state is one row: the last symbol, and the one before it."""
        return torch.full((1, 2), len(self.signs), device=self.device)

    def advance(self, state: Tensor, signs: Tensor) -> Tensor:
        return torch.stack([signs, state[:, 0]], 1)

    def predict(self, state: Tensor) -> Tensor:
        return ((self.tables[0, state[:, 0]] + self.tables[1, state[:, 1]]) / 2).log()

    def weigh(self, state: Tensor, rows: Tensor, symbols: Tensor) -> Tensor:
        """Optional: `predict(state)[rows, symbols]` without the other cells, which makes restoring far faster."""
        last, earlier = state[rows].T
        return (self.tables[0, last, symbols] + self.tables[1, earlier, symbols]).div(2).log()
