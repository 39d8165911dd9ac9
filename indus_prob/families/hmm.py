"""Hidden Markov models, whose states are latent classes of signs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import HiddenMarkov
from indus_prob.distributions.parameters import HmmParameters
from indus_prob.errors import check_fraction, check_whole
from indus_prob.families.latent import EStep, Latent, discounted, normalised, sign_frequencies
from indus_prob.inference.latent.baum_welch import prefix_trees, tree_counts
from indus_prob.inference.lattice import Lattice
from indus_prob.models.training import normalise_sizes, seeded, whole_texts

_LARGE_CORPUS_SIGNS = 100_000
_LARGE_TRIAL_RESTARTS = 2
"""In a large corpus one HMM hardly overfits, so a few restarts rank the sizes as the average of many would."""


class HiddenClasses(Latent, family="hmm"):
    """An equal mixture of HMMs, each trained by Baum-Welch from a random start, with Kneser-Ney smoothing.

    Each restart numbers its states in its own way. `decode` and `state_posteriors` give those of the first, unless
    `component=` picks another.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b", "a b a b"] * 10, "hmm", states=2, restarts=2, iterations=20)
        >>> model.restore("a ? a b")[0].readings[0].signs
        ['a', 'b', 'a', 'b']
    """

    transitions: Tensor
    """`[restarts, states + 1, states + 1]`. The last row is a text's start, and the last column its end."""
    emissions: Tensor
    """`[restarts, states, signs]`."""
    occupancy: Tensor
    """`[restarts, states]`: how many training signs each state accounts for."""

    @dataclass(frozen=True)
    class Options:
        states: Sequence[int] | int = (16, 32, 64)
        """The number of hidden states, or several numbers to choose from on held-out training texts."""
        restarts: int = 8
        """How many HMMs to train from random starts. The model is their average."""
        iterations: int = 60
        """How many iterations of EM to run on the intact texts."""
        damaged_iterations: int = 10
        """How many further iterations to run, in which texts with gaps join the intact ones."""
        discount: float = 0.9
        """The Kneser-Ney discount of the expected counts, between 0 and 1. A higher one smooths more."""
        seed: int = 0
        """Fixes the random starts and the held-out texts."""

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
        restarts = self.options.restarts
        trial_restarts = min(restarts, _LARGE_TRIAL_RESTARTS) if len(whole.codes) > _LARGE_CORPUS_SIGNS else restarts

        def trial(states: int) -> float:
            return self.held_out_perplexity(whole, partial(self._learn_size, states=states, restarts=trial_restarts))

        self._learn_size(whole, self.choose_size(self.options.states, "states", trial), restarts)
        self.learn_damaged(corpus, self._maximise)

    def _learn_size(self, corpus: Corpus, states: int, restarts: int) -> None:
        frequencies = sign_frequencies(corpus)
        with seeded(self.options.seed, torch.device("cpu")):
            transitions = normalised(torch.rand(restarts, states + 1, states + 1) + 0.5)
            emissions = normalised(frequencies * torch.randn(restarts, states, len(frequencies)).exp())
        self.adopt(HmmParameters(transitions, emissions))
        self.run_em(corpus, self.options.iterations, self._maximise, f"hmm, {states} states")

    def e_step(self, texts: Lattice) -> EStep:
        """Count the intact texts on their prefix tree, and only the others by the general engine."""
        is_damaged = np.diff(texts.gap_offsets) > 0
        cells = self.transitions.shape[0] * self.transitions.shape[1]
        trees = prefix_trees(texts.select(np.flatnonzero(~is_damaged)), cells, self.budget, self.device)
        expect_damaged = super().e_step(texts.select(np.flatnonzero(is_damaged)))

        def expect(parameters: HmmParameters) -> HmmParameters:
            transitions, emissions = tree_counts(parameters.transitions, parameters.emissions, trees)
            of_damaged = expect_damaged(parameters)
            return HmmParameters(transitions + of_damaged.transitions, emissions + of_damaged.emissions)

        return expect

    def _maximise(self, counts: HmmParameters) -> None:
        self.adopt(counts.map(partial(discounted, discount=self.options.discount)))
        self.occupancy = counts.emissions.sum(2)

    def distribution(self) -> HiddenMarkov:
        """Return the mixture as one HMM, which has the states of the first restart, then of the second, and so on."""
        between_states = torch.block_diag(*self.transitions[:, :-1, :-1])
        to_end = self.transitions[:, :-1, -1:].flatten(0, 1)
        starts = self.shares[:, None] * self.transitions[:, -1]
        from_start = torch.cat([starts[:, :-1].flatten(), starts[:, -1:].sum(0)])
        transitions = torch.cat([torch.cat([between_states, to_end], 1), from_start[None]])
        return HiddenMarkov(transitions, self.emissions.flatten(0, 1), signs=self.signs)
