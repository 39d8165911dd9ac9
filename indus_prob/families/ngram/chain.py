"""Models that are one backoff automaton, for which all inference is exact."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats
from indus_prob.corpus.signs import SignList
from indus_prob.corpus.surrogate import BOUNDARY
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError
from indus_prob.families.ngram.arpa.writing import write_arpa
from indus_prob.inference.backoff.automaton import DENSE_CELLS, Automaton
from indus_prob.inference.backoff.cache import Cache
from indus_prob.inference.backoff.islands import SCORING_BYTES_PER_SYMBOL
from indus_prob.inference.backoff.solver import Solver
from indus_prob.inference.devices import in_chunks, is_out_of_memory, to_device, to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_TABLE_CELLS
from indus_prob.models.base import Model

if TYPE_CHECKING:
    from indus_prob.distributions import MarkovChain


class Chain(Model):
    """A Markov chain of any order, held as an `Automaton`. A subclass's `learn` estimates one and calls `adopt`.

    `indus_prob.inference.backoff` does the inference, and follows one damaged text through it.
    """

    format_endings = (".arpa", ".arpa.gz")
    automaton: Automaton
    sizes: Tensor
    """The number of n-grams of each order, which a file needs to rebuild the automaton."""

    def __init__(self, signs: SignList, options: Any) -> None:
        super().__init__(signs, options)
        self.register_buffer("sizes", torch.zeros(0, dtype=torch.int64))
        self._cache: Cache | None = None

    def adopt(self, automaton: Automaton) -> None:
        """Make an automaton this model's distribution."""
        self.automaton = automaton.to(self.device)
        self.sizes = torch.tensor(automaton.sizes, device=self.device)
        self._cache = None

    def forget(self) -> None:
        """Drop the cached results of the gaps that have been solved."""
        if self._cache is not None:
            self._cache.clear_results()

    def start(self) -> State:
        return torch.full((1,), self.automaton.initial, device=self.device)

    def advance(self, state: State, signs: Tensor) -> State:
        return self._tabulated().advance(state, signs)

    def predict(self, state: State) -> Tensor:
        return self._tabulated().weigh(state)

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self._tabulated().weigh(state[rows], symbols)

    def score_intact(self, lattice: Lattice) -> Floats:
        automaton = self._tabulated()

        def score(texts: slice) -> Floats:
            part = lattice.part(texts.start, texts.stop)
            log_probs = automaton(to_device(part.stream(), self.device))
            return part.text_totals(to_host(log_probs))

        bytes_per_text = SCORING_BYTES_PER_SYMBOL * lattice.mean_length
        return np.concatenate(in_chunks(len(lattice), bytes_per_text, self.budget, score))

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        return self._solver(lattice).restore(top, candidates)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        return self.readings_at(lattice, rng.random((lattice.slot_offsets[-1], draws), np.float32))

    def readings_at(self, lattice: Lattice, uniform: Floats) -> Posterior:
        """Return the draws from the posterior that follow from these numbers in `[0, 1)`, `[slots, draws]`."""
        return self._solver(lattice).sample(uniform)

    def distribution(self) -> "MarkovChain":
        from indus_prob.distributions import MarkovChain  # Pyro is slow to import, and nothing else here needs it

        automaton = self._tabulated()
        if automaton.skips:
            raise InputError("A chain that skips unseen signs is no distribution. Train it with unseen=score.")
        if automaton.width**automaton.order > MAX_TABLE_CELLS:
            raise InputError(f"This chain, written out, would have over {MAX_TABLE_CELLS:,} cells. Lower its order.")
        # Each step adds a dimension, so that this ends as the state after every context.
        states = torch.zeros((), dtype=torch.int64, device=self.device)
        for _ in range(automaton.order - 1):
            states = automaton.advance(states)
        distinct, places = states.unique(return_inverse=True)
        return MarkovChain(automaton.weigh(distinct).exp()[places], order=automaton.order, signs=self.signs)

    def write_format(self, path: Path) -> None:
        write_arpa(self.automaton, self.signs, self.seen.tolist(), path)

    @property
    def unseen_treatment(self) -> str:
        return "skipped, which flatters the score" if self.automaton.skips else super().unseen_treatment

    def transitions(self, contexts: Sequence[str], *, at_start: bool = False) -> Tensor:
        """Return the distribution of the next symbol after each context, which is a row of the transition matrix.

        Args:
            contexts: Runs of signs with no gap, such as `"267 99"`. One that is shorter than the model's contexts gets
                the lower-order distribution, and the empty string gets the unigrams.
            at_start: Whether each context is the whole beginning of a text.

        Returns:
            Probabilities, `[contexts, signs + 1]`. Column `i` is the sign `signs.signs[i]`, and the last column is the
            end of the text.

        Example:
            >>> import indus_prob as ip
            >>> model = ip.fit(["a b", "a b", "a c", "a"], smoothing="maximum_likelihood")
            >>> (row,) = model.transitions(["a"]).tolist()
            >>> round(row[model.signs.ids["b"]], 2), round(row[-1], 2)
            (0.5, 0.25)
        """
        if BOUNDARY not in self.signs.ids and any(BOUNDARY in context.split() for context in contexts):
            raise InputError(f"{BOUNDARY} is not a sign. For the start of a text, leave it out and give at_start=True.")
        lattice = encode(as_corpus(contexts, self.signs), self.signs)
        if len(lattice.gaps):
            raise InputError("A context cannot hold a gap. Write its signs, such as 267 99.")
        automaton = self._tabulated()
        lengths = to_device(lattice.lengths, self.device)
        states = torch.full_like(lengths, automaton.initial if at_start else 0)
        for position in range(lattice.lengths.max(initial=0)):
            signs = to_device(lattice.codes.take(lattice.offsets[:-1] + position, mode="clip"), self.device)
            states = torch.where(position < lengths, automaton.advance(states, signs), states)
        return automaton.weigh(states).exp()

    def _tabulated(self) -> Automaton:
        """Return the automaton, with its dense tables if there is room for them. Without them it is only slower."""
        try:
            self.automaton.tabulate(min(self.budget // 2, DENSE_CELLS))
        except Exception as error:
            if not is_out_of_memory(error):
                raise
        return self.automaton

    def _solver(self, lattice: Lattice) -> Solver:
        if self._cache is None:
            self._cache = Cache(self.automaton)
        return Solver(self._tabulated(), self._cache, lattice, self.budget)

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        # Every move or cast of a module, or of one that holds it, comes through here. The cache would stay behind.
        self._cache = None
        return super()._apply(*arguments, **keywords)

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        names = ("keys", "suffixes", "weights", "backoffs", "skipped")
        tensors = (state_dict[f"{prefix}automaton.{name}"].clone() for name in names)
        self.adopt(Automaton(state_dict[f"{prefix}sizes"].tolist(), *tensors))
        super()._load_from_state_dict(state_dict, prefix, *rest)
