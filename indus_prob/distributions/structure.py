"""What is hidden in a text: its states, its component and its tree. Distributions and fitted models share this."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor

from indus_prob.arrays import Floats
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP
from indus_prob.corpus.signs import SignList
from indus_prob.distributions.naming import GrammarNames, GrammarParameters, trees_of
from indus_prob.distributions.notation import Rule
from indus_prob.distributions.parameters import HmmParameters, Parameters
from indus_prob.distributions.texts import Texts, texts_for
from indus_prob.distributions.trees import Parse, Span, Tree, surest_brackets
from indus_prob.encoding import TextsLike
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device, to_host
from indus_prob.inference.latent import states
from indus_prob.inference.latent.cky import Leaf, best_derivations
from indus_prob.inference.latent.constituents import span_posteriors
from indus_prob.inference.latent.context_free import GrammarEngine
from indus_prob.inference.latent.engine import Engine, component_log_probs
from indus_prob.inference.latent.hidden import HmmEngine
from indus_prob.inference.lattice import Lattice

Components = int | Sequence[int] | None
"""One component, several, or None for the default. They are counted from 0."""


class WeightedComponents(NamedTuple):
    """A distribution or a model as a mixture, perhaps of one component."""

    name: str
    """What a message calls it."""
    parameters: Parameters
    weights: Tensor
    signs: SignList | None
    budget: int
    """The bytes that one chunk of work may take."""
    labelled: Sequence[int]
    """The components whose labels an answer uses by default. Among the draws of a posterior, those of one draw."""
    is_mixture: bool
    """Whether `memberships` means anything."""

    def pick(self, components: Components) -> list[int]:
        """Check the caller's choice of components, which by default is `labelled`."""
        if components is None:
            return list(self.labelled)
        picked = np.ravel(components).tolist()
        count = len(self.weights)
        if not picked or not all(type(index) is int and 0 <= index < count for index in picked):
            raise InputError(f"component must be a whole number from 0 to {count - 1}, or several, not {components!r}.")
        return list(dict.fromkeys(picked))

    def weights_of(self, components: Sequence[int]) -> Floats:
        """Return the weights given that a text comes from one of these components."""
        weights = to_host(self.weights)[components]
        return weights / weights.sum() if weights.any() else np.full_like(weights, 1 / len(weights))

    def engine_of(self, components: Sequence[int]) -> Engine:
        """Make an engine for a copy of some components, which has no gradient."""
        indices = to_device(np.array(components), self.weights.device)
        return self.parameters.map(lambda tensor: tensor.detach().index_select(0, indices)).engine()

    def read(self, texts: Texts | TextsLike, max_gap: int, doubt_weight: float) -> tuple[Texts, Lattice]:
        """Encode texts, and lay those of any shape out in a row."""
        encoded = texts_for(self.name, self.parameters.engine().signs, self.signs, texts, max_gap, doubt_weight)
        return encoded, encoded.store.lattice.select(encoded.rows.ravel())

    def log_joint(self, components: Sequence[int], lattice: Lattice) -> Floats:
        """Return the log probability of each of these components with each text, `[components, texts]`."""
        log_probs = component_log_probs(self.engine_of(components), lattice, self.budget)
        with np.errstate(divide="ignore"):
            return log_probs + np.log(self.weights_of(components))[:, None]

    def one_hmm(self, component: Components) -> HmmEngine:
        """Make an engine for the heaviest of the chosen components, or the first among equals."""
        if not isinstance(self.parameters, HmmParameters):
            raise InputError(f"This {self.name} is no hidden Markov model, and so has no hidden states.")
        picked = self.pick(component)
        return cast(HmmEngine, self.engine_of([picked[int(self.weights_of(picked).argmax())]]))

    def grammars(self) -> GrammarParameters:
        """Return the parameters, and refuse any but a grammar's."""
        if not isinstance(self.parameters, GrammarParameters):
            raise InputError(f"This {self.name} is no grammar, and so has no rules or trees.")
        return self.parameters


class HiddenStructure:
    """The methods that show what is hidden in texts. Each raises `InputError` on a model of another kind.

    A text's places are its signs, written or lost, and a gap of unknown length is one place. `Texts` are taken in
    row-major order, with the `max_gap` and `doubt_weight` that they were made with.
    """

    def weighted_components(self) -> WeightedComponents:
        """Describe this distribution or model as a mixture."""
        raise NotImplementedError

    @torch.inference_mode(False)
    def decode(
        self,
        texts: Texts | TextsLike,
        *,
        component: Components = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> list[list[int | None]]:
        """Find the likeliest sequence of an HMM's states for each text, by the Viterbi algorithm.

        A lost or doubtful sign is summed out, and has a state. A gap of unknown length is summed out whole, over its
        lengths, signs and states, so the other states are the likeliest whatever stood in it.

        Args:
            texts: A `Corpus`, `Texts`, or strings in the notation.
            component: Whose states to give, from 0, since each restart or draw numbers its states in its own way.
                The default is the component with the greatest weight, and the first among equals.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            For each text, a state for each sign, from 0, and one None for each gap of unknown length. An impossible
            text has None in every place.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import HiddenMarkov
            >>> transitions = torch.tensor([[0.1, 0.8, 0.1], [0.4, 0.1, 0.5], [0.9, 0.1, 0.0]])
            >>> hmm = HiddenMarkov(transitions, emissions=torch.tensor([[0.9, 0.1], [0.2, 0.8]]))
            >>> hmm.decode(ip.parse_texts(["a b ? b", "a ... b"]))
            [[0, 1, 0, 1], [0, None, 1]]
        """
        mixture = self.weighted_components()
        engine = mixture.one_hmm(component)
        _, lattice = mixture.read(texts, max_gap, doubt_weight)
        return states.decode(engine, lattice, mixture.budget)

    @torch.inference_mode(False)
    def state_posteriors(
        self,
        texts: Texts | TextsLike,
        *,
        component: Components = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> list[Tensor]:
        """Find the posterior of an HMM's states at each sign of each text, by the forward-backward algorithm.

        Args:
            texts: A `Corpus`, `Texts`, or strings in the notation. Damage is summed out as in `decode`.
            component: Whose states to give, as in `decode`.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            For each text, `[signs, states]`, with a row for each entry of `decode`. Where that is None, the row is NaN.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import HiddenMarkov
            >>> transitions = torch.tensor([[0.1, 0.8, 0.1], [0.4, 0.1, 0.5], [0.9, 0.1, 0.0]])
            >>> hmm = HiddenMarkov(transitions, emissions=torch.tensor([[0.9, 0.1], [0.2, 0.8]]))
            >>> hmm.state_posteriors(ip.parse_texts(["a b", "b ?"]))[1].round(decimals=2)
            tensor([[0.8400, 0.1600],
                    [0.0900, 0.9100]])
        """
        mixture = self.weighted_components()
        engine = mixture.one_hmm(component)
        _, lattice = mixture.read(texts, max_gap, doubt_weight)
        return states.state_posteriors(engine, lattice, mixture.budget)

    @torch.inference_mode(False)
    def memberships(
        self,
        texts: Texts | TextsLike,
        *,
        components: Sequence[int] | None = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> Tensor:
        """Find each text's posterior over the components of a mixture, which are also called its responsibilities.

        The components of a fitted `hmm` or `pcfg` are its restarts: rival accounts of all texts, not kinds of text.

        Args:
            texts: A `Corpus`, `Texts`, or strings in the notation. Damage is summed out.
            components: Those to choose among, from 0. The default is all the members of the mixture.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            `[texts, members]`, whose rows sum to 1. The row of an impossible text is NaN.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import Average, MarkovChain
            >>> unigrams = MarkovChain(torch.tensor([[0.4, 0.1, 0.5], [0.1, 0.4, 0.5]]), order=1)
            >>> Average(unigrams, torch.tensor([0.5, 0.5])).memberships(ip.parse_texts(["a", "a b"]))
            tensor([[0.8000, 0.2000],
                    [0.5000, 0.5000]])
        """
        mixture = self.weighted_components()
        if not mixture.is_mixture:
            raise InputError(f"This {mixture.name} is no mixture, and so has no members. An `Average` has them.")
        _, lattice = mixture.read(texts, max_gap, doubt_weight)
        log_joint = mixture.log_joint(mixture.pick(components), lattice)
        return torch.from_numpy(log_joint).T.softmax(1).to(mixture.weights.dtype).to(mixture.weights.device)

    @torch.inference_mode(False)
    def parse(
        self,
        texts: Texts | TextsLike,
        *,
        component: Components = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> list[Parse]:
        """Find the likeliest derivation of each text under a grammar, by the CKY algorithm.

        A damaged text gets the likeliest derivation of any of its readings, so its tree has a sign in every leaf.
        That reading need not be the first of `restore`, which adds up all the derivations of each.

        Args:
            texts: A `Corpus`, `Texts`, or strings in the notation.
            component: The grammar of a mixture to parse with, from 0. By default each text takes the one with its best
                derivation, and the labels say which: `P3_7` is nonterminal 7 of component 2, and `C3_7` a preterminal.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            For each text, its `id`, `text`, `tree` and the tree's posterior `probability`. A text that cannot be
            derived, as an empty one never can, has the tree None.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import Grammar
            >>> rules = torch.tensor([[[0.0, 0.1], [0.3, 0.6]]])
            >>> grammar = Grammar(torch.tensor([1.0, 0.0]), rules, emissions=torch.tensor([[0.6, 0.4]]))
            >>> (best,) = grammar.parse(ip.parse_texts(["a b ?"]))
            >>> str(best.tree), round(best.probability, 2)
            ('(P1_1 (C1_1 a) (P1_1 (C1_1 b) (C1_1 a)))', 0.45)
        """
        mixture = self.weighted_components()
        grammars = mixture.grammars()
        picked = mixture.pick(component)
        encoded, lattice = mixture.read(texts, max_gap, doubt_weight)
        signs = _named_signs(mixture.signs or encoded.store.signs)
        corpus = encoded.to_corpus(signs)
        naming = GrammarNames(grammars, signs)
        names = [naming.symbols(index) for index in picked]
        log_probs = logsumexp(mixture.log_joint(picked, lattice), 0)
        rules = cast(GrammarEngine, mixture.engine_of(picked)).rules

        def spell(slot_codes: Sequence[int], leaf: Leaf) -> str:
            # A written sign keeps its own name, even if the grammar takes it for the unknown sign.
            code = slot_codes[leaf.slot]
            return corpus.signs.signs[code] if code >= 0 else signs.signs[leaf.sign]

        parses = []
        for text, best in enumerate(best_derivations(rules, mixture.weights_of(picked), lattice)):
            if best is None:
                parses.append(Parse(corpus.ids[text], corpus[text], None, 0.0))
                continue
            _, slots_of_tokens = lattice.extents(lattice.part(text, text + 1).codes)
            slot_codes = np.repeat(corpus.text_codes(text), slots_of_tokens).tolist()
            (tree,) = trees_of(best.derivation, names[best.component], partial(spell, slot_codes))
            probability = math.exp(min(best.log_prob - log_probs[text], 0.0))
            parses.append(Parse(corpus.ids[text], corpus[text], cast(Tree, tree), probability))
        return parses

    @torch.inference_mode(False)
    def spans(
        self,
        texts: Texts | TextsLike,
        *,
        component: Components = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> list[dict[Span, float]]:
        """Find the posterior that each run of a text is a constituent, by the inside-outside algorithm.

        That is the probability that one symbol derives exactly the signs that stand in the run. Damage is summed
        out, and a gap of unknown length is one place, with whatever it holds. A written rule of three or more items
        counts as nested to the right, so `A -> B C D` makes `C D` a constituent too.

        Args:
            texts: A `Corpus`, `Texts`, or strings in the notation.
            component: The grammar of a mixture to use, from 0. Spans have no labels, so the default sums over all.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            For each text, the posterior of each `(first, after last)` of two or more places. All are 0 for a text
            that cannot be derived.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import Grammar
            >>> rules = torch.tensor([[[0.0, 0.1], [0.3, 0.6]]])
            >>> grammar = Grammar(torch.tensor([1.0, 0.0]), rules, emissions=torch.tensor([[0.6, 0.4]]))
            >>> {span: round(p, 2) for span, p in grammar.spans(ip.parse_texts(["a b ?"]))[0].items()}
            {(0, 2): 0.25, (0, 3): 1.0, (1, 3): 0.75}
        """
        mixture = self.weighted_components()
        mixture.grammars()
        picked = mixture.pick(range(len(mixture.weights)) if component is None else component)
        _, lattice = mixture.read(texts, max_gap, doubt_weight)
        engine = cast(GrammarEngine, mixture.engine_of(picked))
        weights = torch.as_tensor(mixture.weights_of(picked), dtype=engine.dtype, device=engine.device)
        return [spans_in_table(table) for table in span_posteriors(engine, weights, lattice, mixture.budget)]

    def brackets(
        self,
        texts: Texts | TextsLike,
        *,
        component: Components = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> list[set[Span]]:
        """Find the binary tree with the most correct brackets in expectation, by minimum Bayes risk (Goodman 1996).

        Args:
            texts: A `Corpus`, `Texts`, or strings in the notation. Damage is summed out as in `spans`.
            component: The grammar of a mixture to use, as in `spans`.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            For each text, the tree's spans of two or more places. A text that cannot be derived has none.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import Grammar
            >>> rules = torch.tensor([[[0.0, 0.1], [0.3, 0.6]]])
            >>> grammar = Grammar(torch.tensor([1.0, 0.0]), rules, emissions=torch.tensor([[0.6, 0.4]]))
            >>> sorted(grammar.brackets(ip.parse_texts(["a b ?"]))[0])
            [(0, 3), (1, 3)]
        """
        posteriors = self.spans(texts, component=component, max_gap=max_gap, doubt_weight=doubt_weight)
        return [surest_brackets(spans) if any(spans.values()) else set() for spans in posteriors]

    def rules(self, least: float = 0.01, *, component: Components = None) -> list[Rule]:
        """List a grammar's rules.

        Args:
            least: The least probability of a rule that is listed. A written grammar lists all of its rules.
            component: The grammar of a mixture to list, from 0. By default all are listed, with the labels of `parse`,
                under a symbol `S` that picks one. A written grammar lists the one with the greatest weight.

        Returns:
            Rules with `left`, `right` and `probability`, of which `str` gives NLTK's notation.

        Example:
            >>> import indus_prob as ip
            >>> from indus_prob.distributions import Grammar
            >>> rules, emissions = torch.tensor([[[0.0, 0.1], [0.3, 0.6]]]), torch.tensor([[0.6, 0.4]])
            >>> grammar = Grammar(torch.tensor([1.0, 0.0]), rules, emissions, signs=ip.parse_texts(["a b"]).signs)
            >>> [str(rule) for rule in grammar.rules(least=0.5)]
            ['S -> P1_1 [1.0]', 'P1_1 -> C1_1 C1_1 [0.6]', "C1_1 -> 'a' [0.6]"]
        """
        mixture = self.weighted_components()
        naming = GrammarNames(mixture.grammars(), _named_signs(mixture.signs))
        picked = mixture.pick(component)
        return naming.rules(picked, mixture.weights_of(picked), least)


def spans_in_table(table: Floats) -> dict[Span, float]:
    """List the spans of two or more places in one of the tables that `span_posteriors` gives."""
    edges = len(table)
    return {(first, last): float(table[first, last]) for first in range(edges) for last in range(first + 2, edges)}


def _named_signs(signs: SignList | None) -> SignList:
    if signs is None:
        raise InputError("Rules and trees need the names of the signs. Give the Grammar `signs=`.")
    return signs
