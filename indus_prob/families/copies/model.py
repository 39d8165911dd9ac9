"""The family `copies`: a text is a copy of a known one, or else a fresh draw from a base model."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Floats, Ints, batches, offsets_of, spans
from indus_prob.corpus.cleaning import complete, repeated, with_open_edges
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import encode
from indus_prob.errors import InputError, check_fraction
from indus_prob.families.copies.blending import CopyFillings, blend, blend_draws
from indus_prob.families.copies.process import Process, learn_process
from indus_prob.families.copies.trie import PrefixTree
from indus_prob.families.parts import part_options, part_spec
from indus_prob.inference.devices import pick, to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search.matching import Index
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_CITED
from indus_prob.models.base import Model
from indus_prob.models.fitting import fit
from indus_prob.models.protocols import Citations, is_quick
from indus_prob.models.registry import build
from indus_prob.notes import attributed

DEFAULT_BASE = {"family": "ngram", "order": 3, "smoothing": "modified_kneser_ney"}

_LINE = "training_line"
"""The covariate that says which remembered line a text is itself, or -1."""
_OWN_LINE = "the model was trained on this line, which is not counted or cited as a copy, but which its base has seen"
_CELL_BYTES = 32


class Copies(Model, family="copies"):
    """A Pitman-Yor process over whole texts, which suits corpora in which many objects bear the same text.

    It remembers the lines that are whole texts and are read for certain. The base learns from each distinct line
    once. A reading that is a remembered text cites the objects that bear it.

    Attributes:
        base: The model of texts that are not copies.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b c", "a b c", "c b a"], "copies")
        >>> reading = model.restore("... b c")[0].readings[0]
        >>> reading.signs, reading.objects
        (['a', 'b', 'c'], ['1', '2'])
    """

    codes: Tensor
    """The distinct texts, as a ragged array with `offsets`."""
    offsets: Tensor
    base_scores: Tensor
    """`[texts]`: their log probabilities under the base."""
    bearers: Tensor
    """`[lines]`: the text that each remembered line bears."""
    names: Tensor
    """The lines' ids, as the bytes of a JSON list."""
    process: Tensor
    """The discount and the concentration."""

    @dataclass(frozen=True)
    class Options:
        base: Mapping[str, Any] | str = field(default_factory=DEFAULT_BASE.copy)
        """The model of new texts: a family's name, or a mapping with `family` and that family's options."""
        discount: float | None = None
        """What each distinct text gives up of its count, between 0 and 1. None learns it."""
        concentration: float | None = None
        """The weight of the base, beside what the discounts give it. None learns it."""
        seed: int = 0
        """The seed of the base, if that takes one."""

        def __post_init__(self) -> None:
            object.__setattr__(self, "base", part_spec(self.base, "base"))
            if self.discount is not None:
                check_fraction("discount", self.discount)
            given = self.concentration
            if given is not None and not (isinstance(given, Real) and 0 < float(given) <= 1e12):
                raise InputError(f"concentration must be a number above 0, and up to 1e12, not {given!r}.")

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        family, base_options = part_options(self.options.base, options.seed)
        self.base: Model = build(family, signs, base_options)
        for name in ("codes", "offsets", "base_scores", "bearers", "names", "process"):
            self.register_buffer(name, torch.zeros(0))

    def learn(self, corpus: Corpus) -> None:
        whole = corpus.select(complete(corpus))
        if not len(whole):
            raise InputError(f"{corpus.name}: the copies family needs an intact text to remember. Use ngram.")
        family, options = part_options(self.options.base, self.options.seed)
        # With its edges open, a line of a longer text is no copy of a whole text with the same signs.
        distinct_lines = corpus.select(~repeated(with_open_edges(corpus)))
        self.base = fit(distinct_lines, family, device=self.device, **options)

        texts, bearers = encode(whole, self.signs).distinct()
        process = learn_process(np.bincount(bearers), self.options.discount, self.options.concentration)
        self.codes, self.offsets, self.bearers = map(torch.tensor, (texts.codes, texts.offsets, bearers))
        with torch.no_grad():
            self.base_scores = torch.tensor(self.base.score_intact(texts)).float()
        self.process = torch.tensor(process)
        self.names = torch.frombuffer(bytearray(json.dumps(whole.ids).encode()), dtype=torch.uint8)
        self._build_indexes()
        self.notes.append(
            f"Remembers {len(texts):,} distinct texts from {len(whole):,} intact lines, with the discount "
            f"{process.discount:.3f} and the concentration {process.concentration:.3g}."
        )
        self.notes += [attributed(f"Of its {family} base", note) for note in self.base.notes]

    def _build_indexes(self) -> None:
        """Work out from the buffers what inference needs."""
        texts = Lattice(to_host(self.codes), to_host(self.offsets), len(self.signs))
        self._process = Process(*self.process.tolist())
        self._text_of_line = to_host(self.bearers)
        self._counts = np.bincount(self._text_of_line)
        self._base_scores = to_host(self.base_scores)
        self._ids: list[str] = json.loads(to_host(self.names).tobytes())
        ids_and_texts = zip(self._ids, self._text_of_line.tolist(), strict=True)
        self._line_by_id_and_text = {key: line for line, key in enumerate(ids_and_texts)}
        self._index = Index(texts)
        self.trie = PrefixTree(texts, self._process.copied(self._counts), self.device)

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        super()._load_from_state_dict(state_dict, prefix, *rest)
        self._build_indexes()

    @property
    def quick(self) -> bool:
        return is_quick(self.base)

    @property
    def discount(self) -> float:
        """What each distinct text gives up of its count."""
        return self._process.discount

    @property
    def concentration(self) -> float:
        """The weight of the base, beside what the discounts give it."""
        return self._process.concentration

    # A state is the base's, the node of the trie, and the log weight of a fresh text that begins as this one has.

    def start(self) -> State:
        root = torch.zeros(1, dtype=torch.int64, device=self.device)
        fresh = self.trie.masses.new_full((1,), math.log(self._process.fresh(len(self._counts))))
        return self.base.start(), root, fresh

    def advance(self, state: State, signs: Tensor) -> State:
        base_state, nodes, fresh = state
        fresh = fresh + self.base.weigh(base_state, torch.arange(len(signs), device=self.device), signs)
        nodes = self.trie.advance(nodes, signs)
        off_the_trie = nodes == len(self.trie.keys)  # no copy is left, so the weight no longer matters
        return self.base.advance(base_state, signs), nodes, fresh.masked_fill(off_the_trie, 0.0)

    def predict(self, state: State) -> Tensor:
        base_state, nodes, fresh = state
        symbols = torch.arange(len(self.signs) + 1, device=self.device)
        as_copy = pick(self.trie.masses, self.trie.advance(nodes[:, None], symbols))
        as_fresh = fresh[:, None] + self.base.predict(base_state)
        total = torch.logaddexp(pick(self.trie.masses, nodes), fresh)
        return torch.logaddexp(as_copy, as_fresh) - total[:, None]

    # A training line is no evidence for itself, so it is scored without its own count.

    def covariates(self, corpus: Corpus, lattice: Lattice) -> dict[str, Ints]:
        """Find the texts that are remembered lines: they have a line's id, and fit its text."""
        if not self._shares_ids(corpus):
            return {}
        ids = set(self._ids)
        namesakes = np.flatnonzero([label in ids for label in corpus.ids])
        lines = np.full(len(lattice), -1)
        for matches in self._index.matches(lattice.select(namesakes)):
            for text, remembered in zip(namesakes[matches.patterns].tolist(), matches.texts.tolist(), strict=True):
                lines[text] = self._line_by_id_and_text.get((corpus.ids[text], remembered), lines[text])
        return {_LINE: lines} if (lines >= 0).any() else {}

    def _shares_ids(self, corpus: Corpus) -> bool:
        """Return whether the corpus's ids can mean training lines. Row numbers do so in the training file alone."""
        name, rows = self.provenance.get("corpus"), self.provenance.get("texts", 0)
        are_row_numbers = all(label.isdecimal() and len(label) < 19 and int(label) <= rows for label in self._ids)
        return corpus.is_from(name) if are_row_numbers else corpus.shares_ids(name)

    def text_notes(self, lattice: Lattice) -> dict[str, Bools]:
        return {_OWN_LINE: _training_lines(lattice) >= 0}

    def _log_weights(self, lattice: Lattice, texts: Ints, remembered: Ints) -> tuple[Floats, Floats]:
        """Return some texts' log chances of a copy of the `remembered` text (-1 for none), and of a fresh text."""
        lines = _training_lines(lattice)[texts]
        is_left_out = lines >= 0
        left_out_text = np.where(is_left_out, self._text_of_line[lines], -1)
        copies = np.where(remembered < 0, 0, self._counts[remembered] - (remembered == left_out_text))
        distinct = len(self._counts) - (is_left_out & (self._counts[left_out_text] == 1))
        log_total = np.log(len(self._text_of_line) - is_left_out + self.concentration)
        with np.errstate(divide="ignore"):
            return np.log(self._process.copied(copies)) - log_total, np.log(self._process.fresh(distinct)) - log_total

    def cite(self, readings: Lattice) -> Citations:
        """Find the lines that bear each reading, but for the line that is being restored."""
        remembered = self.trie.find(readings)
        copies = np.where(remembered < 0, 0, self._counts[remembered])
        listed = copies.clip(max=MAX_CITED)
        lines_by_text = np.argsort(self._text_of_line, kind="stable")
        lines = lines_by_text[spans(offsets_of(self._counts)[remembered], listed)]
        reading_of_line = np.repeat(np.arange(len(readings)), listed)
        is_itself = lines == _training_lines(readings)[reading_of_line]
        dropped = np.bincount(reading_of_line[is_itself], minlength=len(readings))
        return Citations(copies - dropped, listed - dropped, lines[~is_itself], self._ids)

    # Inference blends the base's posterior with the remembered texts that fit.

    def score_intact(self, lattice: Lattice) -> Floats:
        copy, fresh = self._log_weights(lattice, np.arange(len(lattice)), self.trie.find(lattice))
        return np.logaddexp(copy, fresh + self._budgeted_base().score_intact(lattice.without_covariates()))

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        def from_base(texts: Lattice, ranked_signs: int = candidates) -> Posterior:
            return self._as_fresh(texts, self._budgeted_base().infer(texts.without_covariates(), top, ranked_signs))

        def blended(copies: CopyFillings) -> Posterior:
            return blend(copies, from_base(copies.lattice, len(self.signs) if candidates else 0), candidates)

        distinct, places = lattice.distinct()
        result = Posterior.blank(distinct, top, candidates)
        self._solve(distinct, from_base, blended, result)
        return result.select(distinct, places)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        def from_base(texts: Lattice) -> Posterior:
            return self._as_fresh(texts, self._budgeted_base().draw_readings(texts.without_covariates(), draws, rng))

        def blended(copies: CopyFillings) -> Posterior:
            return blend_draws(copies, from_base(copies.lattice), rng)

        result = Posterior.blank(lattice, draws, 0)
        self._solve(lattice, from_base, blended, result)
        return result

    def _solve(
        self,
        lattice: Lattice,
        from_base: Callable[[Lattice], Posterior],
        blended: Callable[[CopyFillings], Posterior],
        result: Posterior,
    ) -> None:
        """Fill in `result`: by blending where a remembered text fits, and elsewhere from the base alone."""
        has_no_copy = np.ones(len(lattice), bool)
        for texts, copies in self._copy_fillings(lattice):
            result.put(lattice, texts, blended(copies))
            has_no_copy[texts] = False
        if has_no_copy.any():
            texts = np.flatnonzero(has_no_copy)
            result.put(lattice, texts, from_base(lattice.select(texts)))

    def _copy_fillings(self, lattice: Lattice) -> Iterator[tuple[Ints, CopyFillings]]:
        """Give the texts that a remembered one fits, in chunks whose posteriors over all signs fit the budget."""
        for matches in self._index.matches(lattice):
            copy, fresh = self._log_weights(lattice, matches.patterns, matches.texts)
            has_copies = copy > -np.inf  # a line may have matched only itself
            patterns, remembered, fills = (column[has_copies] for column in matches)
            slots = lattice.text_slots[patterns, None] + np.arange(fills.shape[1])
            gap_weights = lattice.weights_at(lattice.slot_codes[slots], fills).sum(1)
            as_copy = gap_weights + copy[has_copies]
            as_fresh = gap_weights + (fresh[has_copies] + self._base_scores[remembered])

            texts, owners = np.unique(patterns, return_inverse=True)
            cells = np.arange(len(texts) + 1) * (fills.shape[1] + 1) * len(self.signs)
            for first, last in batches(cells, max(self.budget // _CELL_BYTES, 1)):
                chunk, rows = texts[first:last], slice(*np.searchsorted(owners, [first, last]))
                columns = owners[rows] - first, fills[rows], as_copy[rows], as_fresh[rows]
                yield chunk, CopyFillings(lattice.select(chunk), *columns)

    def _as_fresh(self, lattice: Lattice, of_base: Posterior) -> Posterior:
        """Multiply the base's totals by the chance of a fresh text."""
        _, fresh = self._log_weights(lattice, np.arange(len(lattice)), np.full(len(lattice), -1))
        return of_base._replace(log_prob=of_base.log_prob + fresh)

    def _budgeted_base(self) -> Model:
        self.base.memory_budget = self.memory_budget
        return self.base


def _training_lines(lattice: Lattice) -> Ints:
    return lattice.covariates[_LINE] if _LINE in lattice.covariates else np.full(len(lattice), -1)
