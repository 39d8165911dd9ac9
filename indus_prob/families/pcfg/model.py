"""The grammar family."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import NUMBERINGS, OPEN, SignList, infer_list, sign_list
from indus_prob.distributions import Grammar, WrittenGrammar, notation
from indus_prob.distributions.notation import Rule
from indus_prob.distributions.texts import Table
from indus_prob.encoding import TextsLike, as_corpus, encode, sign_ids
from indus_prob.errors import InputError, check_fraction, check_whole
from indus_prob.families.latent import Latent
from indus_prob.families.pcfg import induction
from indus_prob.families.pcfg.induction import Candidate
from indus_prob.families.pcfg.pruning import pruned_rules
from indus_prob.families.pcfg.trees import Parse, Span, bracket_agreement, span_posteriors, surest_brackets, trees_of
from indus_prob.files import atomic_write
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent import derivations
from indus_prob.inference.latent.context_free import GrammarEngine
from indus_prob.inference.latent.rules import WholeRules
from indus_prob.models.base import generator
from indus_prob.models.training import normalise_sizes, seeded, whole_texts
from indus_prob.notes import Caution

_PRIOR_COUNT = 1.0
"""How many uses of a symbol the written probabilities are worth, so that refining never rules a rule out."""
_NEGLIGIBLE = 1e-6
_TRIAL_RESTARTS = 3
_WORTHWHILE = 0.03
"""A later size must lower the perplexity by this share, since a few restarts differ by about as much."""
_COMPARED_TEXTS = 200
_COUNTS = ("root", "pairs", "emissions")
_SINCE_FORMAT_2 = ("agreement", *(f"{name}_counts" for name in _COUNTS))
"""The counts are the best restart's."""


class ContextFree(Latent, family="pcfg"):
    """A written grammar, or an average of restarts that each learn a table of whole rules. The best one is first."""

    format_endings = (".pcfg",)
    agreement: Tensor
    written: Tensor
    """The rules of a user's grammar as JSON bytes, or empty."""

    @dataclass(frozen=True)
    class Options:
        phrases: Sequence[int] | int = (12, 20)
        """One number, or several to choose from on held-out training texts."""
        classes: Sequence[int] | int = (24, 64)
        """Likewise. They are chosen first, with the first number of phrases."""
        restarts: int = 12
        rounds: int = 3
        """In which the best restart forgets some phrases and learns them again."""
        iterations: int = 100
        """Of inside-outside. With 0, a written grammar keeps its probabilities."""
        damaged_iterations: int = 10
        """Further ones, in which texts with gaps join the intact ones."""
        concentration: float = 0.1
        """Of the Dirichlet prior on each rule. The lower, the fewer rules."""
        discount: float = 0.9
        grammar: str | None = None
        """A file in NLTK's notation to start from, in place of random restarts."""
        seed: int = 0

        def __post_init__(self) -> None:
            normalise_sizes(self, "phrases", 512)
            normalise_sizes(self, "classes", 1024)
            check_whole("restarts", self.restarts, 1, 256)
            check_whole("rounds", self.rounds, 0)
            check_whole("iterations", self.iterations, 0 if self.grammar else 1)
            check_whole("damaged_iterations", self.damaged_iterations, 0)
            if not isinstance(self.concentration, Real) or not 0 < float(self.concentration) < math.inf:
                raise InputError(f"concentration must be a number above 0, not {self.concentration!r}.")
            check_fraction("discount", self.discount)
            object.__setattr__(self, "grammar", self.grammar and str(self.grammar))

    def __init__(self, signs: SignList, options: Options) -> None:
        super().__init__(signs, options)
        for name in ("written", *_SINCE_FORMAT_2):
            self.register_buffer(name, torch.zeros(0))
        self._prior: Mapping[str, Tensor] | None = None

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

    def write_format(self, path: Path) -> None:
        """`pruned()`, with a prefix on the signs of a published list, so that the file says which."""
        prefix = NUMBERINGS[self.signs.name].prefixes[0].upper() if self.signs.name in NUMBERINGS else ""

        def spelt(item: str) -> str:
            return f"'{prefix}{item[1:]}" if item[0] == "'" and item[1:].isdecimal() else item

        with atomic_write(path) as handle:
            handle.writelines(f"{rule._replace(right=tuple(map(spelt, rule.right)))}\n" for rule in self.pruned())

    @property
    def engine(self) -> GrammarEngine:
        return Grammar.engine_for(self.tables)

    @property
    def endless_mass(self) -> float:
        """The probability lost to derivations that never end. Scores are not renormalised for it."""
        return max(0.0, 1 - float(np.average(self.engine.ending_masses(), weights=to_host(self.shares))))

    @property
    def restart_agreement(self) -> float:
        """The percentage of brackets that two restarts of the better half share, on training texts, or NaN."""
        return self.agreement.item() if len(self.agreement) else math.nan

    def learn(self, corpus: Corpus) -> None:
        if self.options.grammar is None:
            self._induce_best_size(whole_texts(corpus, self.family))
            self.learn_damaged(corpus)
        else:
            self._refine(corpus)
        self._report_endless()

    def _induce_best_size(self, whole: Corpus) -> None:
        options = self.options

        @cache
        def trial(phrases: int, classes: int) -> float:
            restarts = min(options.restarts, _TRIAL_RESTARTS)
            return self.held_out_perplexity(whole, lambda texts: self._induce(texts, phrases, classes, restarts, 0))

        classes = self.choose_size(options.classes, "classes", lambda own: trial(options.phrases[0], own), _WORTHWHILE)
        phrases = self.choose_size(options.phrases, "phrases", lambda own: trial(own, classes), _WORTHWHILE)
        restarts = self._induce(whole, phrases, classes, options.restarts, options.rounds)
        self.notes.append(f"Averaged {len(self.shares)} of {options.restarts} restarts; the others add nothing.")
        better = induction.smoothed(induction.joined(restarts[: max(len(restarts) // 2, 2)]), options.discount)
        some = encode(whole.select(generator(options.seed).permutation(len(whole))[:_COMPARED_TEXTS]), self.signs)
        self.agreement = torch.tensor([bracket_agreement(better, some, self.budget)])

    def _induce(self, texts: Corpus, phrases: int, classes: int, restarts: int, rounds: int) -> Sequence[Candidate]:
        """Adopt the average, and give back every restart as it was before the best was improved."""
        options, frequencies = self.options, torch.from_numpy(texts.sign_counts() + 0.3).float()
        learner = induction.Induction(
            texts=Table(encode(texts, self.signs)),
            frequencies=frequencies,
            concentration=options.concentration,
            discount=options.discount,
            device=self.device,
            budget=self.budget,
            rng=generator(options.seed),
        )
        with seeded(options.seed, torch.device("cpu")):
            found = learner.learn(induction.random_rules(restarts, phrases, classes, frequencies), options.iterations)
            best = learner.improved(found[0], rounds, max(options.iterations * 3 // 5, 1))
        kept, shares = induction.worth_averaging([best, *found[1:]], len(texts.codes) + len(texts))
        self.adopt(induction.smoothed(induction.joined(kept), options.discount), torch.from_numpy(shares).float())
        for name in _COUNTS:
            setattr(self, f"{name}_counts", best.counts[name][0].clone())
        return found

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
        self._prior = self.tables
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
        self.adopt(WrittenGrammar(rules, self.signs).distribution().tables)
        self.written = torch.tensor(list(json.dumps(rules).encode()), dtype=torch.uint8, device=self.device)

    def _report_endless(self) -> None:
        if (lost := self.endless_mass) > _NEGLIGIBLE:
            self.notes.append(Caution(f"{lost:.4%} of the grammar's probability goes to derivations that never end."))

    def maximise(self, counts: dict[str, Tensor]) -> None:
        if self._prior is None:
            self.adopt(induction.smoothed(counts, self.options.discount), self.shares)
            return
        rules = {name: counts[name] + _PRIOR_COUNT * self._prior[name] for name in ("emit", "unary", "branch")}
        total = torch.cat(list(rules.values()), 2).sum(2, keepdim=True)
        self.adopt(self.tables | {name: table / total for name, table in rules.items()})

    def parse(self, texts: TextsLike) -> list[Parse]:
        """The best parse of each text."""
        names, forks, parses = self._names(), self.engine.rules.as_forks(), []
        for result in self.restore(texts, 1, candidates=0):
            tree, probability = None, 0.0
            if result.readings:
                signs = result.readings[0].signs
                ids = sign_ids(signs, self.signs).tolist()
                score, member, best = derivations.best_derivation(forks, to_host(self.shares), ids)
                if best is not None:
                    (tree,) = trees_of(best, names[member], iter(signs))
                    probability = min(math.exp(score - result.log_prob), 1.0)
            parses.append(Parse(result.id, result.text, tree, probability))  # type: ignore[arg-type]
        return parses

    def spans(self, texts: TextsLike) -> list[dict[Span, float]]:
        """For each intact text, the posterior that one symbol derives each run of two or more signs."""
        lattice = encode(as_corpus(texts, self.signs), self.signs)
        if len(lattice.gaps):
            raise InputError("A text with a gap has no fixed spans. Give one of its readings.")
        with torch.inference_mode(False):
            return span_posteriors(self.engine, self.shares, lattice, self.budget)

    def brackets(self, texts: TextsLike) -> list[set[Span]]:
        """For each intact text, the binary tree whose spans' posteriors have the highest sum."""
        return [surest_brackets(spans) for spans in self.spans(texts)]

    def pruned(self, least_uses: float = 2.0) -> list[Rule]:
        """A whole grammar that loads again: a written one, or the best restart's rules that are used so often."""
        if len(self.written):
            return self.rules()
        counts = {name: to_host(getattr(self, f"{name}_counts")) for name in _COUNTS}
        if not counts["root"].size:
            raise InputError("This grammar's file holds no counts to prune by. Train it again, or read `rules()`.")
        return pruned_rules(counts, self.signs.signs, least_uses)

    def rules(self, least: float = 0.01) -> list[Rule]:
        """All the rules of a written grammar, or those of every restart that have at least this probability."""
        if len(self.written):
            written, tables = self._written(), {name: to_host(table[0]) for name, table in self.tables.items()}
            return [
                rule._replace(probability=float(tables[name][row, column]))
                for rule, (name, row, column) in zip(written.rules, written.cells, strict=True)
            ]
        root, emit, shares = to_host(self.engine.rules.root), to_host(self.engine.rules.emit), to_host(self.shares)
        starts, rules = [], []
        for member, names in enumerate(self._names()):
            for symbol in np.flatnonzero(root[member, 0] >= least):
                starts.append(Rule("S", (names[symbol],), float(root[member, 0, symbol] * shares[member])))
            pairs = self._pairs(member)
            own = [
                Rule(names[a], (names[b], names[c]), float(pairs[a, b, c])) for a, b, c in np.argwhere(pairs >= least)
            ]
            signs = np.argwhere(emit[member] >= max(least, 1e-30))
            own += [Rule(names[a], (f"'{self.signs.signs[x]}",), float(emit[member, a, x])) for a, x in signs]
            places = {name: place for place, name in enumerate(names)}
            rules += sorted(own, key=lambda rule: (places[rule.left], -rule.probability))
        return starts + rules

    def _pairs(self, member: int) -> Floats:
        """`[phrases, symbols, symbols]`. In a file of format 1, each phrase is one fork."""
        rules = self.engine.rules
        if isinstance(rules, WholeRules):
            return to_host(rules.pairs[member])
        return to_host(rules.left[member, :, :, None] * rules.right[member, :, None, :])

    def _written(self) -> WrittenGrammar:
        stored = json.loads(to_host(self.written).tobytes())
        return WrittenGrammar([Rule(left, tuple(right), weight) for left, right, weight in stored], self.signs)

    def _names(self) -> list[list[str]]:
        """Each member's symbols. `P3_7` is phrase 7 of restart 3, and `C3_7` its class 7."""
        if len(self.written):
            return [self._written().names]
        phrases, symbols, _ = self._pairs(0).shape
        kinds = [("P", number) for number in range(phrases)] + [("C", number) for number in range(symbols - phrases)]
        return [[f"{kind}{member + 1}_{number + 1}" for kind, number in kinds] for member in range(len(self.shares))]

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        absent = {prefix + name: torch.zeros(0) for name in _SINCE_FORMAT_2}
        super()._load_from_state_dict({**absent, **state_dict}, prefix, *rest)
