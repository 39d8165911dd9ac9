"""The family `copies`: a text is a copy of a known one, or else a fresh draw from a base model."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, batches, offsets_of
from indus_prob.corpus.cleaning import complete, repeated, with_open_edges
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import encode
from indus_prob.errors import InputError, check_fraction
from indus_prob.families.copies.blending import Known, blend, blend_draws
from indus_prob.families.copies.process import Process, learn_process
from indus_prob.families.copies.trie import PrefixTree
from indus_prob.families.parts import part_options, part_spec
from indus_prob.inference.devices import pick, to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.matching import Index
from indus_prob.inference.search.stepping import State
from indus_prob.models.base import Model
from indus_prob.models.citations import Citations
from indus_prob.models.fitting import fit
from indus_prob.models.registry import build
from indus_prob.notes import attributed

DEFAULT_BASE = {"family": "ngram", "order": 3, "smoothing": "modified_kneser_ney"}


class Copies(Model, family="copies"):
    """It remembers the lines that are whole texts and are read for certain. The base learns from each line once."""

    cites = True
    codes: Tensor
    """The distinct texts, as a ragged array with `offsets`."""
    offsets: Tensor
    base_scores: Tensor
    bearers: Tensor
    """For each remembered line, its text. `names` has the lines' ids, as JSON."""
    names: Tensor
    process: Tensor

    @dataclass(frozen=True)
    class Options:
        base: Mapping[str, Any] | str = field(default_factory=DEFAULT_BASE.copy)
        """A family's name, or a mapping with `family` and that family's options."""
        discount: float | None = None
        """None learns it, and so for the concentration."""
        concentration: float | None = None
        seed: int = 0

        def __post_init__(self) -> None:
            object.__setattr__(self, "base", part_spec(self.base, "base"))
            if self.discount is not None:
                check_fraction("discount", self.discount)
            given = self.concentration
            if given is not None and not (isinstance(given, Real) and 0 < float(given) <= 1e12):
                raise InputError(f"concentration must be a number above 0, and up to 1e12, not {given!r}.")

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        family, own = part_options(self.options.base, options.seed)
        self.base: Model = build(family, signs, own)
        for name in ("codes", "offsets", "base_scores", "bearers", "names", "process"):
            self.register_buffer(name, torch.zeros(0))

    def learn(self, corpus: Corpus) -> None:
        whole = corpus.select(complete(corpus))
        if not len(whole):
            raise InputError(f"{corpus.name}: the copies family needs an intact text to remember. Use ngram.")
        family, options = part_options(self.options.base, self.options.seed)
        once = corpus.select(~repeated(with_open_edges(corpus)))  # a line of a longer text is no copy of a whole one
        self.base = fit(once, family, device=self.device, **options)
        texts, bearers = encode(whole, self.signs).distinct()
        process = learn_process(np.bincount(bearers), self.options.discount, self.options.concentration)
        with torch.no_grad():
            scores = self.base.score_intact(texts)
        self.codes, self.offsets, self.bearers = map(torch.tensor, (texts.codes, texts.offsets, bearers))
        self.base_scores, self.process = torch.tensor(scores).float(), torch.tensor(process)
        self.names = torch.frombuffer(bytearray(json.dumps(whole.ids).encode()), dtype=torch.uint8)
        self._remember()
        self.notes.append(
            f"Remembers {len(texts):,} distinct texts from {len(whole):,} intact lines, with the discount "
            f"{process.discount:.3f} and the concentration {process.concentration:.3g}."
        )
        self.notes += [attributed(f"Of its {family} base", note) for note in self.base.notes]

    def _remember(self) -> None:
        """Work out from the buffers what inference needs."""
        texts = Lattice(to_host(self.codes), to_host(self.offsets), len(self.signs))
        self._process, self._bearers = Process(*self.process.tolist()), to_host(self.bearers)
        self._counts, self._scores = np.bincount(self._bearers), to_host(self.base_scores)
        self._ids: list[str] = json.loads(to_host(self.names).tobytes())
        self._lines = {key: line for line, key in enumerate(zip(self._ids, self._bearers.tolist(), strict=True))}
        self._index = Index(texts)
        self.trie = PrefixTree(texts, self._process.copied(self._counts), self.device)

    @property
    def quick(self) -> bool:
        return self.base.quick

    @property
    def discount(self) -> float:
        """What each distinct text gives up of its count."""
        return self._process.discount

    @property
    def concentration(self) -> float:
        """The weight of the base beside what the discounts give it."""
        return self._process.concentration

    # A state is the base's, the node of the trie, and the log odds of a fresh text against a copy of weight 1.

    def start(self) -> State:
        node = torch.zeros(1, dtype=torch.int64, device=self.device)
        return (
            self.base.start(),
            node,
            self.trie.masses.new_full((1,), math.log(self._process.fresh(len(self._counts)))),
        )

    def advance(self, state: State, signs: Tensor) -> State:
        base, nodes, fresh = state
        fresh = fresh + self.base.weigh(base, torch.arange(len(signs), device=self.device), signs)
        nodes = self.trie.advance(nodes, signs)
        return self.base.advance(base, signs), nodes, fresh.masked_fill(nodes == len(self.trie.keys), 0.0)

    def predict(self, state: State) -> Tensor:
        base, nodes, fresh = state
        symbols = torch.arange(len(self.signs) + 1, device=self.device)
        copied = pick(self.trie.masses, self.trie.advance(nodes[:, None], symbols))
        total = torch.logaddexp(pick(self.trie.masses, nodes), fresh)
        return torch.logaddexp(copied, fresh[:, None] + self.base.predict(base)) - total[:, None]

    def lattice_of(self, corpus: Corpus, max_gap: int, doubt_weight: float) -> Lattice:
        """A text is one of the remembered lines if it has that line's id and fits it."""
        lattice = encode(corpus, self.signs, max_gap, doubt_weight)
        name, count = self.provenance.get("corpus"), self.provenance.get("texts", 0)
        by_place = all(label.isdecimal() and len(label) < 19 and int(label) <= count for label in self._ids)
        if not (corpus.is_from(name) if by_place else corpus.shares_ids(name)):
            return lattice
        ids, origins = set(self._ids), np.full(len(lattice), -1)
        namesakes = np.flatnonzero([label in ids for label in corpus.ids])
        for found in self._index.matches(lattice.select(namesakes)):
            for text, known in zip(namesakes[found.patterns].tolist(), found.texts.tolist(), strict=True):
                origins[text] = self._lines.get((corpus.ids[text], known), origins[text])
        return replace(lattice, origins=origins) if (origins >= 0).any() else lattice

    def _own_texts(self, lattice: Lattice) -> Ints:
        """The remembered text that each text is itself a copy of, or -1."""
        if lattice.origins is None:
            return np.full(len(lattice), -1)
        return np.where(lattice.origins < 0, -1, self._bearers[lattice.origins])

    def _log_weights(self, own: Ints, known: Ints) -> tuple[Floats, Floats]:
        """Of a copy of each `known` text, and of the base, when one line of the text `own` is left out."""
        left_out = own >= 0
        total = np.log(len(self._bearers) - left_out + self.concentration)
        fresh = self._process.fresh(len(self._counts) - (left_out & (self._counts[own] == 1)))
        with np.errstate(divide="ignore"):
            copied = np.log(self._process.copied(np.where(known < 0, 0, self._counts[known] - (known == own))))
        return copied - total, np.log(fresh) - total

    def score_intact(self, lattice: Lattice) -> Floats:
        copied, fresh = self._log_weights(self._own_texts(lattice), self.trie.find(lattice))
        return np.logaddexp(copied, fresh + self._base().score_intact(lattice))

    def _base(self) -> Model:
        self.base.memory_budget = self.memory_budget
        return self.base

    def _weighed(self, lattice: Lattice, found: Posterior) -> Posterior:
        """The base's posterior, with the chance of a fresh text in its totals."""
        own = self._own_texts(lattice)
        return found._replace(log_prob=found.log_prob + self._log_weights(own, own)[1])

    def _known(self, lattice: Lattice) -> Iterator[tuple[Ints, Known]]:
        """The texts that a remembered one fits, in parts whose posteriors over all signs fit the budget."""
        for found in self._index.matches(lattice):
            copied, fresh = self._log_weights(self._own_texts(lattice)[found.patterns], found.texts)
            patterns, fills = found.patterns[kept := copied > -np.inf], found.fills[kept]
            codes = lattice.slot_codes[lattice.text_slots[patterns, None] + np.arange(fills.shape[1])]
            weights = lattice.weights_at(codes, fills).sum(1)
            copied, drawn = weights + copied[kept], weights + (fresh + self._scores[found.texts])[kept]
            texts, owners = np.unique(patterns, return_inverse=True)
            cells = np.arange(len(texts) + 1) * (fills.shape[1] + 1) * len(self.signs)
            for first, last in batches(cells, max(self.budget // 32, 1)):
                ways, some = slice(*np.searchsorted(owners, [first, last])), texts[first:last]
                yield some, Known(lattice.select(some), owners[ways] - first, fills[ways], copied[ways], drawn[ways])

    def _solved(
        self,
        lattice: Lattice,
        result: Posterior,
        alone: Callable[[Lattice], Posterior],
        blended: Callable[[Known], Posterior],
    ) -> Posterior:
        fresh = np.ones(len(lattice), bool)
        for texts, known in self._known(lattice):
            result.put(lattice, texts, blended(known))
            fresh[texts] = False
        if len(texts := np.flatnonzero(fresh)):
            some = lattice.select(texts)
            result.put(lattice, texts, self._weighed(some, alone(some)))
        return result

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        def ask(some: Lattice, count: int = candidates) -> Posterior:
            return self._base().infer(replace(some, origins=None), top, count)

        def blended(known: Known) -> Posterior:
            found = ask(known.lattice, len(self.signs) if candidates else 0)
            return blend(known, self._weighed(known.lattice, found), candidates)

        texts, places = lattice.distinct() if lattice.origins is None else (lattice, np.arange(len(lattice)))
        return self._solved(texts, Posterior.blank(texts, top, candidates), ask, blended).select(texts, places)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        def ask(some: Lattice) -> Posterior:
            return self._base().draw_readings(replace(some, origins=None), draws, rng)

        def blended(known: Known) -> Posterior:
            return blend_draws(known, self._weighed(known.lattice, ask(known.lattice)), rng)

        return self._solved(lattice, Posterior.blank(lattice, draws, 0), ask, blended)

    def cite(self, lattice: Lattice, found: Posterior) -> Citations:
        texts, ranks = np.nonzero(found.reading_log_probs > -np.inf)
        known = np.full(found.reading_log_probs.shape, -1)
        known[texts, ranks] = self.trie.find(lattice.spelt(found.fills, texts, ranks))
        lines = np.argsort(self._bearers, kind="stable")
        return Citations(known, self._ids, lines, offsets_of(self._counts), lattice.origins)

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        super()._load_from_state_dict(state_dict, prefix, *rest)
        self._remember()
