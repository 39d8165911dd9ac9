"""The lexicon family."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, batches
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import TextsLike, as_corpus, encode
from indus_prob.errors import InputError, check_whole
from indus_prob.families.lexicon.drawing import draw_texts
from indus_prob.families.lexicon.machine import Machine, Threads
from indus_prob.families.lexicon.sampler import sample_means
from indus_prob.families.lexicon.tables import Lookup, Tables
from indus_prob.families.lexicon.words import FIRST_WORD, Cuts, Runs, Substrings
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.search.stepping import State, take
from indus_prob.models.base import Model, generator

_SIGNS_AT_ONCE = 20_000
_MOST_SIGNS = 5_000
"""New words are spelt by a table of every pair."""


class Word(NamedTuple):
    """A group of signs, and how often it is a word of the training texts, on average over the posterior."""

    signs: list[str]
    uses: float


class Lexicon(Model, family="lexicon"):
    """A hierarchical Pitman-Yor bigram of words. Scores are exact under its posterior mean, over all ways to cut."""

    machine: Machine

    @dataclass(frozen=True)
    class Options:
        longest: int = 10
        """The most signs in a word."""
        chains: int = 8
        sweeps: int = 30
        """Of each chain."""
        seed: int = 0

        def __post_init__(self) -> None:
            check_whole("longest", self.longest, 1, 32)
            check_whole("chains", self.chains, 1, 64)
            check_whole("sweeps", self.sweeps, 1)

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        for name in Tables._fields:
            self.register_buffer(name, torch.zeros(0))

    @property
    def tables(self) -> Tables:
        """The mean of the chains, on the CPU."""
        return self._by_chain().pooled()

    def _by_chain(self) -> Tables:
        arrays: list[Any] = [to_host(getattr(self, name)) for name in Tables._fields]
        return Tables(*(array.astype(np.float64) if array.dtype.kind == "f" else array for array in arrays))

    def learn(self, corpus: Corpus) -> None:
        options, runs = self.options, Runs.of(encode(corpus, self.signs))
        if len(self.signs) > _MOST_SIGNS:
            raise InputError(
                f"A lexicon takes up to {_MOST_SIGNS:,} signs, and there are {len(self.signs):,}. Use ngram."
            )
        substrings, rng = Substrings.of(runs, options.longest), generator(options.seed)
        means = sample_means(runs, substrings, len(self.signs), options.chains, options.sweeps, rng)
        for name, array in Tables.of(means, runs, substrings)._asdict().items():
            tensor = torch.from_numpy(np.ascontiguousarray(array))
            setattr(self, name, tensor.float() if tensor.is_floating_point() else tensor)
        self.machine = Machine(self.tables, self.options.longest)
        if corpus.with_gaps.any():
            self.notes.append("In the texts with gaps, a word was taken to end at each side of a gap.")

    def start(self) -> State:
        return self.machine.start()

    def advance(self, state: State, signs: Tensor) -> State:
        return self.machine.advance(Threads(*state), signs)

    def predict(self, state: State) -> Tensor:
        return self.machine.predict(Threads(*state))

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self.machine.weigh(Threads(*take(state, rows)), symbols)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        return draw_texts(self.tables, self.options.longest, count, rng)

    def lexicon(self, least_uses: float = 0.5) -> list[Word]:
        """The words, from the commonest."""
        tables = self.tables
        return [
            Word([self.signs.signs[sign] for sign in tables.spelling(word)], float(tables.counts[word]))
            for word in range(FIRST_WORD, len(tables.counts))
            if tables.counts[word] >= least_uses
        ]

    def boundaries(self, texts: TextsLike) -> list[list[float]]:
        """For each intact text of `n` signs, the `n - 1` posteriors that a word ends between two neighbours.

        Each chain's are exact, and they are averaged. In the pooled tables, a long word of any one chain would win.
        """
        lattice = encode(as_corpus(texts, self.signs), self.signs)
        if len(lattice.gaps):
            raise InputError("A text with a gap has no fixed boundaries. Give one of its readings.")
        runs = Runs.of(lattice)
        every = np.mean([self._boundaries(runs, tables) for tables in self._by_chain().each_chain()], 0)
        return [every[first:last][:-1].tolist() for first, last in pairwise(lattice.offsets.tolist())]

    def _boundaries(self, runs: Runs, tables: Tables) -> Floats:
        lookup = Lookup(tables, runs, self.options.longest)
        shares: list[Floats] = [np.zeros(0)]
        for first, last in batches(runs.offsets, _SIGNS_AT_ONCE):
            shares.append(Cuts(lookup.runs, lookup.substrings.ending, np.arange(first, last), lookup).boundaries())
        return np.concatenate(shares)

    def segment(self, texts: TextsLike) -> list[list[list[str]]]:
        """Each intact text's words, cut wherever a boundary is likelier than not."""
        corpus, result = as_corpus(texts, self.signs), []
        for text, shares in enumerate(self.boundaries(corpus)):
            signs = [corpus.signs.signs[code] for code in corpus.text_codes(text)]
            cuts = [0, *(place for place, share in enumerate(shares, 1) if share > 0.5), len(signs)]
            result.append([signs[first:last] for first, last in pairwise(cuts) if last > first])
        return result

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        for name in Tables._fields:
            setattr(self, name, state_dict[prefix + name].to(self.device))
        self.machine = Machine(self.tables, self.options.longest).to(self.device)
        super()._load_from_state_dict(state_dict, prefix, *rest)
