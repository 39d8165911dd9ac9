"""Hidden Markov models, whose states are latent classes of signs."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.errors import check_fraction, check_whole
from indus_prob.families.latent import Latent, discounted, normalised
from indus_prob.inference.latent.forward import forward_program
from indus_prob.inference.latent.passes import DynamicProgram
from indus_prob.inference.search.stepping import State
from indus_prob.models.training import normalise_sizes


class HiddenMarkov(Latent, family="hmm"):
    """A text comes from one of the restarts, picked at random, so the average is itself an HMM."""

    tables = ("transitions", "emissions")
    transitions: Tensor
    """`[restarts, states + 1, states + 1]`. The last row is a text's start, and the last column its end."""
    emissions: Tensor
    """`[restarts, states, signs]`."""
    occupancy: Tensor
    """`[restarts, states]`: how many training signs each state accounts for."""

    @dataclass(frozen=True)
    class Options:
        states: Sequence[int] | int = (16, 32, 64)
        """One number, or several to choose from on held-out training texts."""
        restarts: int = 8
        iterations: int = 60
        damaged_iterations: int = 10
        """Further ones, in which texts with gaps join the intact ones."""
        discount: float = 0.9
        seed: int = 0

        def __post_init__(self) -> None:
            normalise_sizes(self, "states", 1024)
            check_whole("restarts", self.restarts, 1, 256)
            check_whole("iterations", self.iterations, 1)
            check_whole("damaged_iterations", self.damaged_iterations, 0)
            check_fraction("discount", self.discount)

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        for name in (*self.tables, "occupancy"):
            self.register_buffer(name, torch.zeros(0))

    def learn(self, corpus: Corpus) -> None:
        self.learn_best_size(corpus, self.options.states, "states")

    def initialise(self, size: int, frequencies: Tensor) -> None:
        self.transitions = normalised(torch.rand(self.options.restarts, size + 1, size + 1) + 0.5)
        self.emissions = normalised(frequencies * torch.randn(self.options.restarts, size, len(frequencies)).exp())

    def maximise(self, counts: dict[str, Tensor]) -> None:
        self.transitions, self.emissions = (discounted(counts[name], self.options.discount) for name in self.tables)
        self.occupancy = counts["emissions"].sum(2)

    def program(self) -> DynamicProgram:
        return forward_program(self.transitions, self.emissions)

    def start(self) -> State:
        """The probability of each restart's each state coming next, or its end."""
        return self.transitions[None, :, -1] / len(self.transitions)

    def advance(self, state: State, signs: Tensor) -> State:
        held = state[..., :-1] * self._by_sign().index_select(0, signs)
        ahead = torch.einsum("nms,mst->nmt", held, self.transitions[:, :-1])
        return ahead / ahead.sum((1, 2), keepdim=True).clamp(min=1e-30)

    def predict(self, state: State) -> Tensor:
        return torch.cat([state[..., :-1].flatten(1) @ self.emissions.flatten(0, 1), state[..., -1:].sum(1)], 1).log()

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        table = torch.nn.functional.pad(self._by_sign(), (0, 1, 0, 0, 0, 1))
        table[-1, :, -1] = 1
        return (state.index_select(0, rows) * table.index_select(0, symbols)).sum((1, 2)).log()

    def _by_sign(self) -> Tensor:
        return self.emissions.permute(2, 0, 1).contiguous()
