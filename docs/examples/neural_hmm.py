"""A hidden Markov model whose tables come from a network, so that states and signs share what they learn."""

import pyro
import torch
from torch import Tensor, nn

import indus_prob as ip
from indus_prob.distributions import HiddenMarkov


class Tables(nn.Module):
    """Each state has a vector, from which a hidden layer gives its transitions and its emissions."""

    def __init__(self, states: int, signs: int, units: int) -> None:
        super().__init__()
        self.vectors = nn.Parameter(torch.randn(states + 1, units))  # the last is a text's start
        self.hidden = nn.Sequential(nn.Linear(units, units), nn.ReLU(), nn.Dropout(0.4))
        self.to_states = nn.Linear(units, states + 1)
        self.to_signs = nn.Linear(units, signs)

    def forward(self) -> tuple[Tensor, Tensor]:
        hidden = self.hidden(self.vectors)
        return self.to_states(hidden).softmax(-1), self.to_signs(hidden[:-1]).softmax(-1)


@ip.program(inference="map", steps=400, learning_rate=0.01)
def neural_hmm(signs: ip.SignList, states: int = 32, units: int = 32) -> HiddenMarkov:
    tables = pyro.module("tables", Tables(states, len(signs), units))
    return HiddenMarkov(*tables())
