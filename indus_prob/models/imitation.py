"""The default proposal for importance sampling: a trigram that is trained on a model's own samples."""

import numpy as np
import torch

from indus_prob.arrays import Floats
from indus_prob.inference.backoff.automaton import DENSE_CELLS
from indus_prob.inference.backoff.cache import Cache
from indus_prob.inference.backoff.solver import Solver
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.smoothing.counts import count_ngrams
from indus_prob.smoothing.estimate import estimate
from indus_prob.smoothing.kneser_ney import ModifiedKneserNey

SAMPLED_TEXTS = 20_000
_ORDER = 3


class Imitation:
    """A smoothed trigram of some texts, which gives every filling some probability. It is a `Proposal`."""

    def __init__(self, samples: Lattice, device: torch.device, budget: int) -> None:
        width = samples.boundary + 1
        trie, counts, _ = count_ngrams(samples.stream(), width, _ORDER)
        self.automaton = estimate(trie, counts, ModifiedKneserNey(), [1], np.zeros(width, bool)).automaton.to(device)
        self.automaton.tabulate(min(budget // 2, DENSE_CELLS))
        self.cache = Cache(self.automaton)
        self.budget = budget

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        return Solver(self.automaton, self.cache, lattice, self.budget).restore(top, candidates)

    def readings_at(self, lattice: Lattice, uniform: Floats) -> Posterior:
        return Solver(self.automaton, self.cache, lattice, self.budget).sample(uniform)
