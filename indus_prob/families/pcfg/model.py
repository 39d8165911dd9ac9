"""The grammar family."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import NUMBERINGS, OPEN, SignList, infer_list, sign_list
from indus_prob.distributions import WrittenGrammar, notation
from indus_prob.distributions.notation import Rule, is_terminal, sign_of, terminal
from indus_prob.distributions.parameters import DenseGrammarParameters, Parameters
from indus_prob.distributions.store import TextStore
from indus_prob.encoding import encode
from indus_prob.errors import InputError, check_fraction, check_whole
from indus_prob.families.duration import warn_if_long
from indus_prob.families.latent import Latent, perplexity, sign_frequencies
from indus_prob.families.pcfg import induction
from indus_prob.families.pcfg.induction import Restart
from indus_prob.families.pcfg.pruning import pruned_rules
from indus_prob.files import atomic_write
from indus_prob.inference.devices import to_host
from indus_prob.models.base import generator
from indus_prob.models.training import normalise_sizes, seeded, whole_texts
from indus_prob.notes import Caution

_PRIOR_COUNT = 1.0
"""How many uses of a symbol the written probabilities are worth, so that refining never rules a rule out."""
_NEGLIGIBLE_MASS = 1e-6
_TRIAL_RESTARTS = 3
_SIZE_MARGIN = 0.03
"""A later size must lower the perplexity by this share, since a few restarts differ by about as much."""
_COMPARED_TEXTS = 200
_SECONDS_PER_BYTE = 1.4e-9
"""What inside-outside takes for each byte of its charts."""
_SINCE_FORMAT_2 = ("agreement", "root_counts", "pairs_counts", "emissions_counts")


class ContextFree(Latent, family="pcfg"):
    """A probabilistic context-free grammar, trained by inside-outside.

    It is a written grammar, or a mixture of restarts that each learn dense rules, with the best one first.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b", "a a b"] * 5, "pcfg", phrases=2, classes=2, restarts=1, rounds=0, iterations=5)
        >>> model.parse("a a b")[0].tree.signs
        ['a', 'a', 'b']
    """

    format_endings = (".pcfg",)
    agreement: Tensor
    """`restart_agreement`, or empty."""
    written: Tensor
    """The rules of a user's grammar as bytes of JSON, or empty."""
    root_counts: Tensor
    """The best restart's expected counts, as are `pairs_counts` and `emissions_counts`, or empty."""
    pairs_counts: Tensor
    emissions_counts: Tensor

    @dataclass(frozen=True)
    class Options:
        phrases: Sequence[int] | int = (12, 20)
        """The number of nonterminals, or several numbers to choose from on held-out training texts."""
        classes: Sequence[int] | int = (24, 64)
        """The number of preterminals, or several. They are chosen first, with the first number of phrases."""
        restarts: int = 12
        """How many grammars to train from random starts. The model averages the best with those that add to it."""
        rounds: int = 3
        """How often the best restart forgets some nonterminals and learns them again."""
        iterations: int = 100
        """How many iterations of inside-outside to run. With 0, a written grammar keeps its probabilities."""
        damaged_iterations: int = 10
        """How many further iterations to run, in which texts with gaps join the intact ones."""
        concentration: float = 0.1
        """The concentration of the Dirichlet prior on each rule. The lower it is, the fewer rules are used."""
        discount: float = 0.9
        """The Kneser-Ney discount of the expected counts, between 0 and 1. A higher one smooths more."""
        grammar: str | None = None
        """A file in NLTK's notation to start from, in place of random restarts."""
        seed: int = 0
        """Fixes the random starts, the batches and the held-out texts."""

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

    @classmethod
    def read_format(cls, path: Path, signs: str | None) -> "ContextFree":
        """Open a written grammar as it stands. `signs` names its sign list, which is otherwise inferred."""
        rules = notation.read_rules(path)
        terminals = notation.terminals(rules)
        list_name, reason = (signs, None) if signs else infer_list(Counter(terminals))
        separator = "space" if any("-" in sign for sign in terminals) else "hyphen"
        vocabulary = sign_list(list_name, terminals, separator).with_unknown()
        model = cls(vocabulary, cls.Options(grammar=str(path), iterations=0))
        if reason:
            model.notes.append(reason)
        model._adopt_rules(rules)
        model._report_endless()
        return model

    def write_format(self, path: Path) -> None:
        """Write `pruned()`, with a prefix on the signs of a published list, so that the file says which list it is."""
        prefix = NUMBERINGS[self.signs.name].prefixes[0].upper() if self.signs.name in NUMBERINGS else ""

        def with_prefix(item: str) -> str:
            return terminal(prefix + sign_of(item)) if is_terminal(item) and sign_of(item).isdecimal() else item

        with atomic_write(path) as handle:
            for rule in self.pruned():
                handle.write(f"{rule._replace(right=tuple(map(with_prefix, rule.right)))}\n")

    @property
    def endless_mass(self) -> float:
        """The probability lost to derivations that never end. Scores are not renormalised for it."""
        return max(0.0, 1 - float(np.average(self.engine.ending_masses(), weights=to_host(self.shares))))

    @property
    def restart_agreement(self) -> float:
        """The percentage of brackets that two restarts of the better half share, on training texts, or NaN."""
        return self.agreement.item() if len(self.agreement) else math.nan

    def pruned(self, least_uses: float = 2.0) -> list[Rule]:
        """Cut the best restart down to a grammar that can be read, edited and loaded again.

        Args:
            least_uses: The least expected count of a rule in the training texts. A written grammar is given whole.

        Returns:
            Rules whose probabilities sum to 1 for each symbol, of which `str` gives NLTK's notation.
        """
        if len(self.written):
            return self.rules()
        if not self.root_counts.numel():
            raise InputError("This grammar's file holds no counts to prune by. Train it again, or read `rules()`.")
        root, pairs, emissions = map(to_host, (self.root_counts, self.pairs_counts, self.emissions_counts))
        return pruned_rules(root, pairs, emissions, self.signs.signs, least_uses)

    def learn(self, corpus: Corpus) -> None:
        if self.options.grammar is None:
            self._induce_best_size(whole_texts(corpus, self.family))
            self.learn_damaged(corpus, self._maximise_dense)
        else:
            self._refine(corpus)
        self._report_endless()

    def _induce_best_size(self, whole: Corpus) -> None:
        options = self.options
        largest = induction.blank_rules(max(options.phrases), max(options.classes), len(self.signs))
        self._warn_if_long(largest, whole, self._induction_passes(len(whole)))

        @cache
        def trial(nonterminals: int, preterminals: int) -> float:
            restarts = min(options.restarts, _TRIAL_RESTARTS)
            return self.held_out_perplexity(
                whole, lambda texts: self._induce(texts, nonterminals, preterminals, restarts, rounds=0)
            )

        preterminals = self.choose_size(options.classes, "classes", partial(trial, options.phrases[0]), _SIZE_MARGIN)
        nonterminals = self.choose_size(options.phrases, "phrases", lambda n: trial(n, preterminals), _SIZE_MARGIN)
        restarts = self._induce(whole, nonterminals, preterminals, options.restarts, options.rounds)
        self.notes.append(f"Averaged {len(self.shares)} of {options.restarts} restarts; the others add nothing.")
        self._measure_agreement(restarts, whole)

    def _induction_passes(self, texts: int) -> float:
        """Count the passes of inside-outside over all the texts, for all the grammars that will be tried."""
        options = self.options
        trials = len(options.phrases) + len(options.classes) - 1
        starts = options.restarts + (trials * min(options.restarts, _TRIAL_RESTARTS) if trials > 1 else 0)
        variants = options.rounds * induction.VARIANTS
        of_starts = starts * induction.passes(texts, options.iterations)
        return of_starts + variants * induction.passes(texts, _round_iterations(options.iterations))

    def _warn_if_long(self, grammar: Parameters, texts: Corpus, passes: float) -> None:
        chart_bytes = float(grammar.engine().costs(encode(texts, self.signs))[-1])
        remedy = (
            "The time grows with the cube of a text's length. Train on fewer or shorter texts, lower iterations, "
            "restarts, phrases or classes, or use hmm."
        )
        warn_if_long(self.family, passes * chart_bytes * _SECONDS_PER_BYTE, remedy)

    def _induce(self, texts: Corpus, nonterminals: int, preterminals: int, count: int, rounds: int) -> list[Restart]:
        """Adopt a mixture of up to `count` restarts. Return them all, as they were before the best was improved."""
        options = self.options
        frequencies = sign_frequencies(texts)
        learner = induction.Induction(
            texts=TextStore(encode(texts, self.signs)),
            frequencies=frequencies,
            concentration=options.concentration,
            discount=options.discount,
            device=self.device,
            budget=self.budget,
            rng=generator(options.seed),
        )
        with seeded(options.seed, torch.device("cpu")):
            starts = induction.random_rules(count, nonterminals, preterminals, frequencies)
            restarts = learner.learn(starts, options.iterations)
            best = learner.improve(restarts[0], rounds, _round_iterations(options.iterations))
        averaged, weights = induction.worth_averaging([best, *restarts[1:]], len(texts.codes) + len(texts))
        self.adopt(induction.parameters_of(averaged, options.discount), torch.from_numpy(weights).float())
        self.root_counts = best.counts.root[0].clone()
        self.pairs_counts = best.counts.pairs[0].clone()
        self.emissions_counts = best.counts.emissions[0].clone()
        return restarts

    def _measure_agreement(self, restarts: Sequence[Restart], whole: Corpus) -> None:
        better_half = induction.parameters_of(restarts[: max(len(restarts) // 2, 2)], self.options.discount)
        compared = whole.select(generator(self.options.seed).permutation(len(whole))[:_COMPARED_TEXTS])
        agreement = induction.bracket_agreement(better_half, encode(compared, self.signs), self.budget)
        self.agreement = torch.tensor([agreement], device=self.device)

    def _maximise_dense(self, counts: DenseGrammarParameters) -> None:
        self.adopt(induction.smoothed(counts, self.options.discount), self.shares)

    def _refine(self, corpus: Corpus) -> None:
        """Run EM on a written grammar, with its own probabilities as the prior."""
        rules = notation.read_rules(Path(self.options.grammar))
        self._adopt_rules(rules)
        self._warn_of_another_list(rules)
        whole = whole_texts(corpus, self.family)
        self._warn_if_long(self.component_parameters, whole, self.options.iterations)
        log_probs = to_host(self.log_prob(whole))
        derivable = log_probs > -np.inf
        derived = whole.select(derivable)
        if not len(derived):
            raise InputError(f"{self.options.grammar} derives no intact text of {corpus.name}. Write '?' for any sign.")
        if self.options.iterations:
            maximise = partial(self._maximise_written, self.component_parameters)
            self.run_em(derived, self.options.iterations, maximise, "Refining the grammar")
            self.learn_damaged(corpus, maximise)
        as_written = perplexity(log_probs[derivable].sum(), derived)
        as_refined = perplexity(self.log_prob(derived).sum().item(), derived)
        self.notes.append(
            f"The grammar derives {len(derived):,} of the {len(whole):,} intact training texts. On those alone, and "
            f"not held out, its perplexity is {as_written:.2f} as written and {as_refined:.2f} as refined."
        )

    def _maximise_written(self, prior: Parameters, counts: Parameters) -> None:
        names = ("emit", "unary", "branch")
        uses = {name: counts.tensors[name] + _PRIOR_COUNT * prior.tensors[name] for name in names}
        totals = torch.cat(list(uses.values()), 2).sum(2, keepdim=True)
        self.adopt(replace(prior, **{name: table / totals for name, table in uses.items()}))

    def _adopt_rules(self, rules: Sequence[Rule]) -> None:
        rules = notation.standardise(rules, self.signs, Path(self.options.grammar))
        self.adopt(WrittenGrammar(rules, self.signs).distribution().parameters)

    def _warn_of_another_list(self, rules: Sequence[Rule]) -> None:
        evident_list, _ = infer_list(Counter(notation.terminals(rules)))
        if evident_list != self.signs.name and OPEN not in (evident_list, self.signs.name):
            self.notes.append(
                Caution(
                    f"the grammar's numbers could be {evident_list} signs, but were read in the corpus's list, "
                    f"{self.signs.name}. Say which with a prefix, as in 'M342', 'W740' or 'P324'."
                )
            )

    def _report_endless(self) -> None:
        lost = self.endless_mass
        if lost > _NEGLIGIBLE_MASS:
            self.notes.append(Caution(f"{lost:.4%} of the grammar's probability goes to derivations that never end."))

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        absent = {prefix + name: torch.zeros(0) for name in _SINCE_FORMAT_2}
        super()._load_from_state_dict({**absent, **state_dict}, prefix, *rest)


def _round_iterations(iterations: int) -> int:
    """Return how long a grammar learns again after forgetting. It keeps most of its rules, so it needs less."""
    return max(iterations * 3 // 5, 1)
