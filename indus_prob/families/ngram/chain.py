"""Models that are one backoff automaton, for which all inference is exact."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from indus_prob.inference.backoff.circuit import Circuit
from indus_prob.inference.backoff.islands import Solver
from indus_prob.inference.backoff.memory import Memory
from indus_prob.inference.devices import in_chunks, to_device, to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_TABLE_CELLS
from indus_prob.models.base import Model

if TYPE_CHECKING:
    from indus_prob.distributions import MarkovChain


class Chain(Model):
    """A Markov chain of any order. A subclass's `learn` calls `adopt`."""

    format_endings = (".arpa", ".arpa.gz")
    automaton: Automaton
    circuit: Circuit | None
    sizes: Tensor

    def __init__(self, signs: SignList, options: Any) -> None:
        super().__init__(signs, options)
        self.register_buffer("sizes", torch.zeros(0, dtype=torch.int64))

    def adopt(self, automaton: Automaton) -> None:
        """Become this automaton."""
        self.automaton, self.circuit = automaton.to(self.device), None
        self.forget()
        self.sizes = torch.tensor(automaton.starts[1:], device=self.device).diff()

    def forget(self) -> None:
        """Let go of the gaps that have been solved."""
        self._memory = Memory()

    def _expanded(self) -> Automaton:
        with suppress(torch.OutOfMemoryError):  # without its tables the automaton is only slower
            self.automaton.expand(min(self.budget // 2, DENSE_CELLS))
        return self.automaton

    def _circuit(self) -> Circuit:
        if self.circuit is None:
            self.circuit = Circuit(self.automaton)
        return self.circuit

    def _solver(self) -> Solver:
        return Solver(self._expanded(), self._circuit, self.budget, self._memory)

    def start(self) -> State:
        return torch.full((1,), self.automaton.initial, device=self.device)

    def advance(self, state: State, signs: Tensor) -> State:
        return self._expanded().advance(state, signs)

    def predict(self, state: State) -> Tensor:
        return self._expanded().weigh(state)

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self._expanded().weigh(state[rows], symbols)

    def score_intact(self, lattice: Lattice) -> Floats:
        def work(texts: slice) -> Floats:
            part = lattice.part(texts.start, texts.stop)
            return part.text_totals(to_host(self._expanded()(to_device(part.stream(), self.device))))

        return np.concatenate(in_chunks(len(lattice), 64 * lattice.mean_length, self.budget, work))

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        return self._solver().restore(lattice, top, candidates)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        return self.readings_at(lattice, rng.random((lattice.slot_offsets[-1], draws), np.float32))

    def readings_at(self, lattice: Lattice, uniform: Floats) -> Posterior:
        """The draws that follow from these numbers in `[0, 1)`, `[slots, draws]`."""
        return self._solver().sample(lattice, uniform)

    def distribution(self) -> "MarkovChain":
        from indus_prob.distributions import MarkovChain  # Pyro is slow to import, and nothing else here needs it

        automaton = self._expanded()
        if automaton.skips:
            raise InputError("A chain that skips unseen signs is no distribution. Train it with unseen=score.")
        if automaton.width**automaton.order > MAX_TABLE_CELLS:
            raise InputError(f"This chain, written out, would have over {MAX_TABLE_CELLS:,} cells. Lower its order.")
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
        """The probability of each sign, and then of the end, after each context: `[contexts, signs + 1]`.

        With `at_start`, a context is the whole beginning of a text.
        """
        if BOUNDARY not in self.signs.ids and any(BOUNDARY in context.split() for context in contexts):
            raise InputError(f"{BOUNDARY} is not a sign. For the start of a text, leave it out and give at_start=True.")
        lattice = encode(as_corpus(contexts, self.signs), self.signs)
        if len(lattice.gaps):
            raise InputError("A context cannot hold a gap. Write its signs, such as 267 99.")
        automaton, lengths = self._expanded(), to_device(lattice.lengths, self.device)
        states = torch.full_like(lengths, automaton.initial if at_start else 0)
        for place in range(lattice.lengths.max(initial=0)):
            signs = to_device(lattice.codes.take(lattice.offsets[:-1] + place, mode="clip"), self.device)
            states = torch.where(place < lengths, automaton.advance(states, signs), states)
        return automaton.weigh(states).exp()

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        names = ("keys", "suffixes", "weights", "backoffs", "skipped")
        tensors = (state_dict[f"{prefix}automaton.{name}"].clone() for name in names)
        self.adopt(Automaton(state_dict[f"{prefix}sizes"].tolist(), *tensors))
        super()._load_from_state_dict(state_dict, prefix, *rest)
