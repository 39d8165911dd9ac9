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
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import TextsLike, encode
from indus_prob.errors import InputError, check_fraction
from indus_prob.families.copies.blending import CopyFillings, blend, blend_draws
from indus_prob.families.copies.chances import OneProcess, ProcessByGroup, counts_by_group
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
from indus_prob.models.groups import NO_GROUP, Grouping, MayBeGrouped, group_posteriors, groups_in
from indus_prob.models.protocols import Citations, grouping_of, is_quick
from indus_prob.models.registry import build
from indus_prob.notes import Caution, attributed

DEFAULT_BASE = {"family": "ngram", "order": 3, "smoothing": "modified_kneser_ney"}

_LINE = "training_line"
"""The covariate that says which remembered line a text is itself, or -1."""
_OWN_LINE = "the model was trained on this line, which is not counted or cited as a copy, but which its base has seen"
_CELL_BYTES = 32


class Copies(MayBeGrouped, Model, family="copies"):
    """A Pitman-Yor process over whole texts, which suits corpora in which many objects bear the same text.

    It remembers the lines that are whole texts and are read for certain. The base learns from each distinct line
    once. A reading that is a remembered text cites the objects that bear it.

    With `by`, each group has a process of its own, whose base is one process over the groups' distinct texts.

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
    """The discount and the concentration. In a model by group they are those of the shared process."""
    group_names: Tensor
    """A model by group has this buffer, which holds its `Grouping`, and the next two."""
    line_groups: Tensor
    group_processes: Tensor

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
        by: str | None = None
        """A column of metadata, such as `object_type`, whose groups each copy their own texts at their own rate."""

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
        of_groups = ("group_names", "line_groups", "group_processes") if options.by is not None else ()
        for name in ("codes", "offsets", "base_scores", "bearers", "names", "process", *of_groups):
            self.register_buffer(name, torch.zeros(0))

    def learn(self, corpus: Corpus) -> None:
        whole = corpus.select(complete(corpus))
        if not len(whole):
            raise InputError(f"{corpus.name}: the copies family needs an intact text to remember. Use ngram.")
        grouping = None if self.options.by is None else Grouping.of(corpus, self.options.by)
        family, options = part_options(self.options.base, self.options.seed)
        # With its edges open, a line of a longer text is no copy of a whole text with the same signs.
        distinct_lines = corpus.select(~repeated(with_open_edges(corpus)))
        self.base = fit(distinct_lines, family, device=self.device, **options)

        texts, bearers = encode(whole, self.signs).distinct()
        counts = np.bincount(bearers) if grouping is None else self._learn_groups(grouping, whole, bearers)
        process = learn_process(counts, self.options.discount, self.options.concentration)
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
        if grouping is not None:
            self.notes.append(f"How often texts repeat is learnt for each {grouping.column}, of {len(grouping.names)}.")
        if grouping_of(self.base):
            self.notes.append(Caution("the base is not told a text's group, and mixes all of them by their shares."))
        self.notes += [attributed(f"Of its {family} base", note) for note in self.base.notes]

    def _learn_groups(self, grouping: Grouping, whole: Corpus, bearers: Ints) -> Ints:
        """Fit each group's process, and return the counts of the shared one: how many groups have each text."""
        line_groups = grouping.numbers(whole)
        counts = counts_by_group(bearers, line_groups, len(grouping.names))
        processes = [learn_process(row[row > 0], self.options.discount, self.options.concentration) for row in counts]
        self.group_names = grouping.to_tensor()
        self.line_groups = torch.tensor(line_groups)
        self.group_processes = torch.tensor(processes[:-1])
        return (counts > 0).sum(0)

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
        self._processes: OneProcess | ProcessByGroup = OneProcess(self._process, self._text_of_line)
        if self.options.by is not None:
            self.grouping = Grouping.from_tensor(self.group_names)
            of_groups = [Process(*row) for row in self.group_processes.tolist()]
            lines = self._text_of_line, to_host(self.line_groups)
            self._processes = ProcessByGroup(self._process, of_groups, self.grouping.shares, *lines)
        copy_chances, self._fresh_chance = self._chances_of_all(NO_GROUP)
        self.trie = PrefixTree(texts, copy_chances, self.device)

    def _chances_of_all(self, group: int) -> tuple[Floats, float]:
        """Return for a new text of a group the chance that it copies each remembered text, and that it is fresh."""
        count = len(self._counts)
        copy, fresh = self._processes.chances(np.arange(count), np.full(count, -1), np.full(count, group))
        return copy, float(fresh[0])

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
        fresh = self.trie.masses.new_full((1,), math.log(self._fresh_chance))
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
        return super().covariates(corpus, lattice) | self._find_training_lines(corpus, lattice)

    def _find_training_lines(self, corpus: Corpus, lattice: Lattice) -> dict[str, Ints]:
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
        return {_OWN_LINE: _training_lines(lattice) >= 0} | super().text_notes(lattice)

    def _log_weights(self, lattice: Lattice, texts: Ints, remembered: Ints) -> tuple[Floats, Floats]:
        """Return some texts' log chances of a copy of the `remembered` text (-1 for none), and of a fresh text."""
        copy, fresh = self._processes.chances(remembered, _training_lines(lattice)[texts], groups_in(lattice)[texts])
        with np.errstate(divide="ignore"):
            return np.log(copy), np.log(fresh)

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

    # Groups.

    def memberships(
        self, texts: TextsLike, *, max_gap: int = DEFAULT_MAX_GAP, doubt_weight: float = DEFAULT_DOUBT_WEIGHT
    ) -> Tensor:
        """Find which group each text most resembles, whatever group it is said to be in.

        Args:
            texts: As for `log_prob`. Damage is summed out.
            max_gap: The most signs in a lost passage or at a broken edge.
            doubt_weight: The prior probability that a doubtful sign is as written.

        Returns:
            `[texts, groups]`: the posterior over `groups`, whose prior is their shares of the training texts.
        """
        if self.grouping is None:
            raise InputError("This copies model has no groups, and so no memberships. Train it with by=COLUMN.")
        _, lattice = self._encode(texts, max_gap, doubt_weight)
        return group_posteriors(self.grouping, lattice, self._log_probs).to(self.base_scores)

    def draw_group_texts(self, group: int, count: int, rng: np.random.Generator) -> Lattice:
        copy_chances, fresh_chance = self._chances_of_all(group)
        chances = np.append(copy_chances, fresh_chance)
        picks = rng.choice(len(chances), count, p=chances / chances.sum())
        is_copy = picks < len(copy_chances)
        parts = [self._index.texts.select(picks[is_copy])]
        if not is_copy.all():
            parts.append(self._budgeted_base().draw_texts(int((~is_copy).sum()), rng))
        drawn = Lattice.joined(parts)
        return drawn.select(rng.permutation(len(drawn)))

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
        if candidates:
            result = Posterior.blank(distinct, top, candidates)
            self._solve(distinct, from_base, blended, result)
        else:  # no text then needs more of the base than another, so one pass serves all
            result = from_base(distinct)
            for texts, copies in self._copy_fillings(distinct):
                result.put(distinct, texts, blend(copies, result.select(distinct, texts), 0))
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
            gap_weights = lattice.fill_weights(slots, fills).sum(1)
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
