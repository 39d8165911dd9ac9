"""The grammar family."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import OPEN, SignList, infer_list, sign_list
from indus_prob.errors import InputError, check_fraction, check_whole
from indus_prob.families.latent import Latent, discounted, normalised
from indus_prob.families.pcfg import notation
from indus_prob.families.pcfg.notation import HELPER, Rule
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent import derivations, inside
from indus_prob.inference.latent.derivations import Derivation
from indus_prob.inference.latent.inside import Chart, Grammar
from indus_prob.inference.latent.passes import DynamicProgram
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.search.stepping import State
from indus_prob.models.encoding import Texts, sign_ids
from indus_prob.models.training import normalise_sizes, whole_texts
from indus_prob.notes import Caution

_PRIOR_COUNT = 1.0
"""How many uses of a symbol the written probabilities are worth, so that refining never rules a rule out."""
_NEGLIGIBLE = 1e-6
_LEAN = 0.99


class Tree(NamedTuple):
    """A symbol over its children, each a tree or a sign. `str` gives the bracketed form that NLTK reads."""

    label: str
    children: "list[Tree | str]"

    def __str__(self) -> str:
        return f"({self.label} {' '.join(map(str, self.children))})"


class Parse(NamedTuple):
    """The likeliest derivation of a text, or of its best reading if it is damaged."""

    id: str
    text: str
    tree: Tree | None
    probability: float
    """Of this derivation, among all derivations of all the text's readings."""


class ContextFree(Latent, family="pcfg"):
    """A learnt grammar has phrases, which branch, and as many classes, which emit. It is an average of restarts."""

    tables = Grammar._fields
    written: Tensor
    """The rules of a user's grammar as JSON bytes, or empty."""

    @dataclass(frozen=True)
    class Options:
        phrases: Sequence[int] | int = (24, 48)
        """One number, or several to choose from on held-out training texts."""
        restarts: int = 8
        iterations: int = 60
        """Of inside-outside. With 0, a written grammar keeps its probabilities."""
        damaged_iterations: int = 10
        """Further ones, in which texts with gaps join the intact ones."""
        discount: float = 0.9
        grammar: str | None = None
        """A file in NLTK's PCFG notation to start from, in place of random restarts."""
        seed: int = 0

        def __post_init__(self) -> None:
            normalise_sizes(self, "phrases", 512)
            check_whole("restarts", self.restarts, 1, 256)
            check_whole("iterations", self.iterations, 0 if self.grammar else 1)
            check_whole("damaged_iterations", self.damaged_iterations, 0)
            check_fraction("discount", self.discount)
            object.__setattr__(self, "grammar", self.grammar and str(self.grammar))

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        for name in (*self.tables, "written"):
            self.register_buffer(name, torch.zeros(0))
        self._prior: Grammar | None = None

    @classmethod
    def read_format(cls, path: Path, signs: str | None) -> "ContextFree":
        """A written grammar as it stands."""
        rules = notation.read_rules(path)
        name, why = (signs, None) if signs else infer_list(Counter(notation.terminals(rules)))
        separator = "space" if any("-" in sign for sign in notation.terminals(rules)) else "hyphen"
        vocabulary = sign_list(name, notation.terminals(rules), separator).with_unknown()
        model = cls(vocabulary, cls.Options(grammar=str(path), iterations=0))
        model.notes += [why] if why else []
        model._adopt_rules(rules)
        model._report_endless()
        return model

    @property
    def grammar(self) -> Grammar:
        """The weights."""
        return Grammar(*(getattr(self, name) for name in self.tables))

    @property
    def endless_mass(self) -> float:
        """The probability lost to derivations that never end. Scores are not renormalised for it."""
        return derivations.endless_mass(self.grammar)

    def learn(self, corpus: Corpus) -> None:
        if self.options.grammar is None:
            self.learn_best_size(corpus, self.options.phrases, "phrases")
        else:
            self._refine(corpus)
        self._report_endless()

    def _refine(self, corpus: Corpus) -> None:
        self._adopt_rules(rules := notation.read_rules(Path(self.options.grammar)))
        evident = infer_list(Counter(notation.terminals(rules)))[0]
        if evident != self.signs.name and OPEN not in (evident, self.signs.name):
            self.notes.append(
                Caution(
                    f"the grammar's numbers could be {evident} signs, but were read in the corpus's list, "
                    f"{self.signs.name}. Say which with a prefix, as in 'M342', 'W740' or 'P324'."
                )
            )
        whole = whole_texts(corpus, self.family)
        before = to_host(self.log_prob(whole))
        derived = whole.select(before > -np.inf)
        if not len(derived):
            raise InputError(f"{self.options.grammar} derives no intact text of {corpus.name}. Write '?' for any sign.")
        self._prior = self.grammar
        if self.options.iterations:
            self.iterate(derived, self.options.iterations, "Refining the grammar")
            self.learn_damaged(corpus)
        self._prior, events = None, len(derived.codes) + len(derived)
        scores = (before[before > -np.inf].sum(), self.log_prob(derived).sum().item())
        written, refined = (math.exp(-score / events) for score in scores)
        self.notes.append(
            f"The grammar derives {len(derived):,} of the {len(whole):,} intact training texts. On those alone, and "
            f"not held out, its perplexity is {written:.2f} as written and {refined:.2f} as refined."
        )

    def _adopt_rules(self, rules: Sequence[Rule]) -> None:
        rules = notation.standardise(rules, self.signs, Path(self.options.grammar))
        self._set(notation.compile_rules(rules, self.signs).grammar)
        self.written = torch.tensor(list(json.dumps(rules).encode()), dtype=torch.uint8, device=self.device)

    def _set(self, grammar: Grammar) -> None:
        for name, table in zip(self.tables, grammar, strict=True):
            setattr(self, name, table.to(self.device))

    def _report_endless(self) -> None:
        if (lost := self.endless_mass) > _NEGLIGIBLE:
            self.notes.append(Caution(f"{lost:.4%} of the grammar's probability goes to derivations that never end."))

    def initialise(self, size: int, frequencies: Tensor) -> None:
        members = self.options.restarts
        emit = normalised(frequencies * torch.randn(members, size, len(frequencies)).exp())
        root, left, right = (normalised(torch.rand(members, rows, 2 * size) + 0.5) for rows in (1, size, size))
        # From flat weights EM finds poor grammars. So each phrase starts with a class of its own as one
        # child: the left in every other restart and the right in the rest, so that neither side is favoured.
        own = torch.eye(2 * size)[size:]
        for side in (left[0::2], right[1::2]):
            side.lerp_(own, _LEAN)
        branch = torch.eye(2 * size, size).repeat(members, 1, 1)
        unary = torch.zeros(members, 2 * size, 2 * size)
        self._set(Grammar(root, torch.cat([torch.zeros_like(emit), emit], 1), unary, branch, left, right))

    def maximise(self, counts: dict[str, Tensor]) -> None:
        if self._prior is not None:
            rules = {
                name: counts[name] + _PRIOR_COUNT * getattr(self._prior, name).detach()
                for name in ("emit", "unary", "branch")
            }
            total = torch.cat(list(rules.values()), 2).sum(2, keepdim=True)
            self._set(self.grammar._replace(**{name: table / total for name, table in rules.items()}))
            return
        phrases, discount = counts["left"].shape[1], self.options.discount
        emit = discounted(counts["emit"][:, phrases:], discount)
        drawn = {name: discounted(counts[name], discount) for name in ("root", "left", "right")}
        self._set(self.grammar._replace(emit=torch.cat([torch.zeros_like(emit), emit], 1), **drawn))

    def program(self) -> DynamicProgram:
        return inside.inside_program(self.grammar)

    def start(self) -> State:
        return inside.empty_chart(self.grammar)

    def advance(self, state: State, signs: Tensor) -> State:
        return inside.extend_chart(self.grammar, Chart(*state), signs)

    def predict(self, state: State) -> Tensor:
        return inside.next_weights(self.grammar, Chart(*state)).log()

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        return derivations.draw_texts(self.grammar, count, rng)

    def parse(self, texts: Texts) -> list[Parse]:
        """The best parse of each text."""
        names, parses = self._names(), []
        for result in self.restore(texts, 1, candidates=0):
            tree, probability = None, 0.0
            if result.readings:
                signs = result.readings[0].signs
                score, member, best = derivations.best_derivation(self.grammar, sign_ids(signs, self.signs).tolist())
                if best is not None:
                    (tree,) = _trees(best, names[member], iter(signs))
                    probability = min(math.exp(score - result.log_prob), 1.0)
            parses.append(Parse(result.id, result.text, tree, probability))  # type: ignore[arg-type]
        return parses

    def rules(self, least: float = 0.01) -> list[Rule]:
        """All the rules of a written grammar, or those of a learnt one that have at least this probability."""
        if len(self.written):
            rules = self._written_rules()
            cells = notation.compile_rules(rules, self.signs).cells
            tables = {name: to_host(getattr(self, name)[0]) for name in self.tables}
            return [r._replace(probability=float(tables[t][i, j])) for r, (t, i, j) in zip(rules, cells, strict=True)]
        root, emit, _, _, left, right = map(to_host, self.grammar)
        starts, rules = [], []
        for member, names in enumerate(self._names()):
            starts += [
                Rule("S", (names[s],), float(p) / len(root)) for s, p in enumerate(root[member, 0]) if p >= least
            ]
            pairs = left[member][:, :, None] * right[member][:, None, :]
            own = [
                Rule(names[a], (names[b], names[c]), float(pairs[a, b, c])) for a, b, c in np.argwhere(pairs >= least)
            ]
            signs = np.argwhere(emit[member] >= max(least, 1e-30))
            own += [Rule(names[a], (f"'{self.signs.signs[x]}",), float(emit[member, a, x])) for a, x in signs]
            rules += sorted(own, key=lambda rule: (names.index(rule.left), -rule.probability))
        return starts + rules

    def _written_rules(self) -> list[Rule]:
        return [Rule(left, tuple(right), weight) for left, right, weight in json.loads(to_host(self.written).tobytes())]

    def _names(self) -> list[list[str]]:
        """Each member's symbols. `P3_7` is phrase 7 of restart 3, and `C3_7` its class 7."""
        if len(self.written):
            return [notation.compile_rules(self._written_rules(), self.signs).names]
        members, phrases, _ = self.grammar.left.shape
        return [[f"{kind}{m + 1}_{i + 1}" for kind in "PC" for i in range(phrases)] for m in range(members)]


def _trees(derivation: Derivation, names: Sequence[str], signs: Iterator[str]) -> list[Tree | str]:
    """The tree of a derivation, or for a helper symbol the trees below it."""
    below = derivation.children
    children = [next(signs)] if isinstance(below, int) else [t for d in below for t in _trees(d, names, signs)]
    return (
        list(children)
        if names[derivation.symbol].startswith(HELPER)
        else [Tree(names[derivation.symbol], list(children))]
    )
