"""Hidden Markov models, whose states are latent classes of signs."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import HiddenMarkov
from indus_prob.errors import check_fraction, check_whole
from indus_prob.families.latent import Latent, discounted, normalised
from indus_prob.models.training import normalise_sizes, seeded, whole_texts


class HiddenClasses(Latent, family="hmm"):
    """A text comes from one of the restarts, picked at random, so the average is itself an HMM."""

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
        self.register_buffer("occupancy", torch.zeros(0))

    def learn(self, corpus: Corpus) -> None:
        whole = whole_texts(corpus, self.family)

        def trial(states: int) -> float:
            return self.held_out_perplexity(whole, lambda texts: self._learn_size(texts, states))

        self._learn_size(whole, self.choose_size(self.options.states, "states", trial))
        self.learn_damaged(corpus)

    def _learn_size(self, corpus: Corpus, states: int) -> None:
        restarts, frequencies = self.options.restarts, torch.from_numpy(corpus.sign_counts() + 0.3).float()
        with seeded(self.options.seed, torch.device("cpu")):
            transitions = normalised(torch.rand(restarts, states + 1, states + 1) + 0.5)
            emissions = normalised(frequencies * torch.randn(restarts, states, len(frequencies)).exp())
        self.adopt({"transitions": transitions, "emissions": emissions})
        self.iterate(corpus, self.options.iterations, f"hmm, {states} states")

    def maximise(self, counts: dict[str, Tensor]) -> None:
        self.adopt({name: discounted(own, self.options.discount) for name, own in counts.items()})
        self.occupancy = counts["emissions"].sum(2)

    def distribution(self) -> HiddenMarkov:
        """One HMM with the states of all the restarts."""
        moves, edges = self.transitions[:, :-1], self.shares[:, None] * self.transitions[:, -1]
        inner = torch.cat([torch.block_diag(*moves[..., :-1]), moves[..., -1:].flatten(0, 1)], 1)
        start = torch.cat([edges[:, :-1].flatten(), edges[:, -1:].sum(0)])
        return HiddenMarkov(torch.cat([inner, start[None]]), self.emissions.flatten(0, 1), signs=self.signs)
