"""Hidden states, memberships and trees, against the enumeration of every filling, path and derivation."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from device_guard import OnlyOn
from hypothesis import given, settings
from hypothesis import strategies as st
from inference.test_kernels_exist import DEVICES, LACKING_IN_THE_OLDEST_TORCH, Recorder, has_kernel
from oracles import damaged_texts, ways

import indus_prob as ip
from indus_prob.distributions import Average, Grammar, HiddenMarkov, MarkovChain, Texts, WrittenGrammar
from indus_prob.distributions.notation import Rule
from indus_prob.distributions.rebuilding import distribution_of
from indus_prob.distributions.trees import Tree
from indus_prob.families.averaged import Averaged
from indus_prob.inference.latent import states
from indus_prob.inference.latent.constituents import inside_outside
from indus_prob.inference.latent.inside import plan_chart
from indus_prob.inference.latent.places import Places
from indus_prob.inference.latent.slots import Slots

SIGNS = ip.parse_texts(["a b c"]).signs.with_unknown()
DAMAGE = {"max_gap": 2, "doubt_weight": 0.7}
TEXTS = ["a b c", "", "b", "?{0,1}", "a ?{2} *c", "?{0,1} a ?{0,1}", "a ... ?{0,1} b|c", "?{0,1} ?{0,1} b"]
RULES = [
    Rule("S", ("A", "B"), 0.5),
    Rule("S", ("B",), 0.3),
    Rule("S", ("S", "S"), 0.2),
    Rule("A", ("'a",), 0.7),
    Rule("A", ("B", "A"), 0.3),
    Rule("B", ("'b",), 0.6),
    Rule("B", ("'c",), 0.3),
    Rule("B", ("A",), 0.1),
]


def short_texts(most_signs):
    def longest(text):
        return sum(max(len(fill) for fill, _ in ways(token, "ab")) for token in text.split())

    return st.lists(damaged_texts().filter(lambda text: longest(text) <= most_signs), max_size=2)


def random_rows(rng, *shape):
    return torch.tensor(rng.dirichlet(np.ones(shape[-1]), shape[:-1]))


def random_hmm(seed, batch=()):
    rng = np.random.default_rng(seed)
    return HiddenMarkov(random_rows(rng, *batch, 4, 4), random_rows(rng, *batch, 3, 4), signs=SIGNS)


def random_grammar(seed, batch=()):
    rng = np.random.default_rng(seed)
    pairs = random_rows(rng, *batch, 1, 9).unflatten(-1, (3, 3))
    return Grammar(random_rows(rng, *batch, 3), pairs, random_rows(rng, *batch, 2, 4), signs=SIGNS)


def fillings(text):
    """Yield each filling's signs, its weight, and for each place how many signs it holds and if that is unknown."""
    options = [ways(token, SIGNS.signs) for token in text.split()]
    is_open = [len({len(fill) for fill, _ in choices}) > 1 for choices in options]
    for choice in itertools.product(*options):
        places = []
        for (fill, _), unknown in zip(choice, is_open, strict=True):
            places += [(len(fill), True)] if unknown else [(1, False)] * len(fill)
        yield tuple(sign for fill, _ in choice for sign in fill), math.prod(weight for _, weight in choice), places


def path_weights(hmm, text):
    """Return the weight of each sequence of states, in which a gap of unknown length is None."""
    transitions, emissions = hmm.transitions.numpy(), hmm.emissions.numpy()
    weights = defaultdict(float)
    for signs, weight, places in fillings(text):
        firsts = np.cumsum([0, *(count for count, _ in places)])
        ids = [SIGNS.ids[sign] for sign in signs]
        for path in itertools.product(range(3), repeat=len(signs)):
            shown = tuple(None if unknown else path[first] for (_, unknown), first in zip(places, firsts, strict=False))
            weights[shown] += weight * transitions[[3, *path], [*path, 3]].prod() * emissions[list(path), ids].prod()
    return weights


def check_states(hmm, texts):
    decoded, posteriors = hmm.decode(texts, **DAMAGE), hmm.state_posteriors(texts, **DAMAGE)
    for text, path, posterior in zip(texts, decoded, posteriors, strict=True):
        weights = path_weights(hmm, text)
        assert weights[tuple(path)] == pytest.approx(max(weights.values()), rel=1e-9)
        expected = np.zeros((len(path), 3))
        for shown, weight in weights.items():
            for place, state in enumerate(shown):
                expected[place] += np.nan if state is None else weight * (np.arange(3) == state)
        np.testing.assert_allclose(posterior, expected / sum(weights.values()), atol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 99), short_texts(4))
def test_states_equal_brute_force(seed, texts):
    check_states(random_hmm(seed), texts)


def test_states_beside_every_kind_of_gap():
    check_states(random_hmm(0), [*TEXTS, "?{2,3} a"])


def test_impossible_and_empty_texts_have_no_states():
    transitions = torch.tensor([[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]])
    hmm = HiddenMarkov(transitions, torch.eye(4)[:2], signs=SIGNS)
    texts = ["a b", "a a b", "a", "", "c ... b", "? ... ?"]
    assert hmm.decode(texts) == [[0, 1], [None] * 3, [None], [], [None] * 3, [0, None, 1]]
    missing = [posterior.isnan().all(1).tolist() for posterior in hmm.state_posteriors(texts)]
    assert missing == [[state is None for state in path] for path in hmm.decode(texts)]
    assert [hmm.decode([]), hmm.state_posteriors([]), hmm.state_posteriors("")[0].shape] == [[], [], (0, 2)]


def test_a_long_text_keeps_its_states_in_single_precision():
    """State 1 fits far better, but cannot be reached."""
    transitions = torch.tensor([[0.5, 0, 0.5], [0, 0.99, 0.01], [1, 0, 0]])
    hmm = HiddenMarkov(transitions, torch.tensor([[0.01, 0.99, 0, 0], [1, 0, 0, 0]]), signs=SIGNS)
    assert hmm.decode("a " * 300) == [[0] * 300]
    assert hmm.state_posteriors("a " * 300)[0].tolist() == [[1, 0]] * 300


def derivations(rules, start):
    """Return a function that lists every tree of some signs, with its probability."""

    @cache
    def derive(symbol, signs):
        trees = []
        for rule in (rule for rule in rules if rule.left == symbol):
            if rule.right[0].startswith("'"):
                trees += [(Tree(symbol, list(signs)), rule.probability)] if signs == (rule.right[0][1:],) else []
                continue
            cuts = [(signs,)] if len(rule.right) == 1 else [(signs[:k], signs[k:]) for k in range(1, len(signs))]
            for parts in cuts:
                for children in itertools.product(*map(derive, rule.right, parts)):
                    probability = rule.probability * math.prod(weight for _, weight in children)
                    trees.append((Tree(symbol, [tree for tree, _ in children]), probability))
        return trees

    return lambda signs: derive(start, signs)


def dense_rules(grammar, weights):
    """Write out a row of grammars from their tensors."""
    rules = []
    for index, weight in enumerate(weights):
        names = [f"{name}{index + 1}_{number}" for name, number in ("P1", "C1", "C2")]
        rules += [Rule("S", (name,), weight * p) for name, p in zip(names, grammar.root[index].tolist(), strict=True)]
        for left, right in itertools.product(range(3), repeat=2):
            rules.append(Rule(names[0], (names[left], names[right]), grammar.pairs[index, 0, left, right].item()))
        for name, row in zip(names[1:], grammar.emissions[index].tolist(), strict=True):
            rules += [Rule(name, (f"'{sign}",), p) for sign, p in zip(SIGNS.signs, row, strict=True)]
    return rules


def bracketings(first, last):
    if last - first < 2:
        return [set()]
    halves = (itertools.product(bracketings(first, k), bracketings(k, last)) for k in range(first + 1, last))
    return [left | right | {(first, last)} for pairs in halves for left, right in pairs]


def check_trees(grammar, rules, texts):
    trees_of = derivations(rules, "S")
    answers = (method(texts, **DAMAGE) for method in (grammar.parse, grammar.spans, grammar.brackets))
    for text, parse, spans, brackets in zip(texts, *answers, strict=True):
        total, best, weights = 0.0, defaultdict(float), defaultdict(float)
        for signs, gap_weight, places in fillings(text):
            edges = np.cumsum([0, *(count for count, _ in places)]).tolist()
            runs = [(i, j) for i in range(len(edges)) for j in range(i + 2, len(edges))]
            for tree, probability in trees_of(signs):
                weight, constituents = gap_weight * probability, tree.spans()
                total += weight
                shown = str(tree if rules is RULES else tree.children[0])
                best[shown] = max(best[shown], weight)
                for i, j in runs:
                    weights[i, j] += weight * (edges[j] - edges[i] == 1 or (edges[i], edges[j]) in constituents)
        assert (parse.text, list(spans)) == (ip.parse_texts([text])[0], runs)
        if not total:
            assert (parse.tree, parse.probability, brackets, any(spans.values())) == (None, 0, set(), False)
            continue
        assert parse.probability == pytest.approx(max(best.values()) / total, rel=1e-4)
        assert parse.probability == pytest.approx(best[str(parse.tree)] / total, rel=1e-4)
        assert spans == pytest.approx({run: weights[run] / total for run in runs}, abs=1e-5)
        candidates = bracketings(0, len(places))
        assert brackets in candidates
        scores = [sum(weights[run] for run in tree) for tree in (brackets, *candidates)]
        assert scores[0] == pytest.approx(max(scores), rel=1e-4)


@settings(max_examples=8)
@given(st.integers(0, 99), short_texts(3))
def test_the_trees_of_a_mixture_of_dense_grammars_equal_brute_force(seed, texts):
    members = random_grammar(seed, (2,))
    mixture = Average(members, torch.tensor([0.3, 0.7]).double())
    check_trees(mixture, dense_rules(members, [0.3, 0.7]), [*texts, "?{0,1} a ?{0,1}"])


@settings(max_examples=15)
@given(short_texts(4))
def test_the_trees_of_a_written_grammar_equal_brute_force(texts):
    check_trees(WrittenGrammar(RULES, SIGNS).distribution(), RULES, texts)


def test_trees_beside_every_kind_of_gap_and_of_impossible_texts():
    check_trees(WrittenGrammar(RULES, SIGNS).distribution(), RULES, [*TEXTS, "a z b", "z ?{0,1}"])


def test_the_rules_are_those_of_the_tensors():
    members = random_grammar(0, (2,))
    mixture = Average(members, torch.tensor([0.3, 0.7]).double())
    listed = {rule[:2]: rule.probability for rule in mixture.rules(0)}
    assert listed == pytest.approx({rule[:2]: rule.probability for rule in dense_rules(members, [0.3, 0.7])})
    assert {rule.left for rule in mixture.rules(0, component=1)} == {"S", "P2_1", "C2_1", "C2_2"}
    assert mixture.parse("a b", component=0)[0].tree.label == "P1_1"

    row = WrittenGrammar(RULES, SIGNS).distribution({"A": torch.tensor([[0.5, 0.5], [0.75, 0.25]])})
    mixture = Average(row, torch.tensor([0.3, 0.7]))
    assert [rule[:2] for rule in mixture.rules()] == [rule[:2] for rule in RULES]
    assert [mixture.rules(component=index)[3].probability for index in (None, 0)] == [0.75, 0.5]


def test_a_tree_keeps_the_name_of_a_sign_that_the_grammar_does_not_know():
    (parse,) = random_grammar(0).parse("z ?{0,1} y")
    assert (parse.tree.signs[0], parse.tree.signs[-1]) == ("z", "y")


@settings(max_examples=8)
@given(st.integers(0, 99), short_texts(3))
def test_memberships_are_bayes_rule_and_states_come_from_one_component(seed, texts):
    members, weights, texts = random_hmm(seed, (3,)), np.array([0.2, 0.5, 0.3]), [*texts, "", "a ... b"]
    mixture = Average(members, torch.tensor(weights))
    alone = [HiddenMarkov(members.transitions[i], members.emissions[i], signs=SIGNS) for i in range(3)]
    joint = weights * [[sum(path_weights(hmm, text).values()) for hmm in alone] for text in texts]
    np.testing.assert_allclose(mixture.memberships(texts, **DAMAGE), joint / joint.sum(1, keepdims=True))
    among_two = mixture.memberships(texts, components=[2, 0], **DAMAGE)
    np.testing.assert_allclose(among_two, joint[:, [2, 0]] / joint[:, [2, 0]].sum(1, keepdims=True))
    for component, hmm in ((None, alone[1]), (0, alone[0]), ([0, 2], alone[2])):
        assert mixture.decode(texts, component=component) == hmm.decode(texts)
        posteriors = torch.cat(mixture.state_posteriors(texts, component=component))
        np.testing.assert_allclose(posteriors, torch.cat(hmm.state_posteriors(texts)))


def test_an_impossible_text_belongs_to_no_member():
    mixture = Average(MarkovChain(torch.tensor([[0.5, 0, 0, 0, 0.5]] * 2), order=1, signs=SIGNS), torch.ones(2) / 2)
    np.testing.assert_array_equal(mixture.memberships(["a", "b"]), [[0.5, 0.5], [np.nan] * 2])
    assert mixture.memberships([]).shape == (0, 2)


@pytest.mark.parametrize(
    ("family", "options", "methods"),
    [
        ("hmm", {"states": 3}, ["decode", "state_posteriors", "memberships"]),
        ("pcfg", {"phrases": 2, "classes": 3, "rounds": 0}, ["parse", "spans", "brackets", "memberships"]),
    ],
)
def test_a_model_answers_as_its_components_do_in_any_chunks_and_mode(family, options, methods, tmp_path):
    model = ip.fit(["a b c", "c a", "b b a c", "a"], family, restarts=2, iterations=3, **options)
    if family == "hmm":
        members = HiddenMarkov(model.transitions, model.emissions, signs=SIGNS)
    else:
        members = Grammar(model.root[:, 0], model.pairs, model.emissions, signs=SIGNS)
    model.save(tmp_path / "m.safetensors")
    with torch.inference_mode():
        opened = ip.load_model(tmp_path / "m.safetensors")
        opened.memory_budget = 64
        answers = [getattr(opened, method)(TEXTS) for method in methods]
    for method, answer in zip(methods, answers, strict=True):
        expected = getattr(Average(members, model.shares), method)(Texts.of(TEXTS, SIGNS).view(2, -1))
        for ours, theirs in zip(answer, expected, strict=True):
            if torch.is_tensor(ours):
                np.testing.assert_allclose(ours, theirs, atol=1e-5)
            elif method == "parse":
                assert (ours.id, ours.probability) == (theirs.id, pytest.approx(theirs.probability, abs=1e-5))
            elif method == "brackets":
                assert len(ours) == len(theirs)  # rounding may break a tie
            else:
                assert ours == (pytest.approx(theirs, abs=1e-5) if method == "spans" else theirs)


def test_a_model_of_several_draws_can_take_its_labels_from_one():
    class TwoDraws(Averaged):
        family = "two draws"

        def weighted_components(self):
            return super().weighted_components()._replace(labelled=range(2))

    members, model = random_hmm(0, (4,)), TwoDraws(SIGNS, None)
    model.adopt(members.parameters, torch.tensor([0.2, 0.3, 0.4, 0.1]).double())
    first = Average(HiddenMarkov(members.transitions[:2], members.emissions[:2], signs=SIGNS), model.shares[:2] * 2)
    assert model.decode(TEXTS) == first.decode(TEXTS)
    assert torch.allclose(model.memberships(TEXTS), first.memberships(TEXTS))


def test_a_program_keeps_the_names_of_its_written_grammar(tmp_path):
    @ip.program
    def written_with_a_prior(signs):
        return WrittenGrammar(RULES, signs).distribution({"A": pyro.sample("A", dist.Dirichlet(torch.ones(2)))})

    ip.fit(["a b", "b a c"], written_with_a_prior, inference="map", steps=2).save(tmp_path / "m.safetensors")
    model = ip.load_model(tmp_path / "m.safetensors")
    assert [rule[:2] for rule in model.rules()] == [rule[:2] for rule in RULES]
    assert str(model.parse("a b")[0].tree) == "(S (A a) (B b))"


def test_factored_rules_with_no_names_are_given_some():
    parameters = replace(WrittenGrammar(RULES, SIGNS).distribution().parameters, written=torch.zeros(0))
    renamed = {"S": "P1_1", "A": "P1_2", "B": "P1_3"}
    expected = {(renamed[left], tuple(renamed.get(item, item) for item in right)): p for left, right, p in RULES}
    listed = {rule[:2]: rule.probability for rule in distribution_of(parameters, SIGNS, 0).rules()}
    assert listed == pytest.approx(expected | {("S", ("P1_1",)): 1})


def test_every_operation_has_a_kernel_on_the_gpus():
    hmms, grammar = Average(random_hmm(0, (2,)), torch.ones(2).double() / 2), random_grammar(0)
    with Recorder() as recorder:
        for method in (hmms.decode, hmms.state_posteriors, hmms.memberships, grammar.parse, grammar.spans):
            method(TEXTS)
    assert [(name, device) for name in recorder.names for device in DEVICES if not has_kernel(name, device)] == []
    assert not recorder.names & LACKING_IN_THE_OLDEST_TORCH


def test_the_kernels_stay_on_the_device_and_read_nothing_back():
    meta, lattice = torch.device("meta"), Texts.of(TEXTS, SIGNS).store.lattice
    slots = Slots.of(lattice)
    hmm, grammar = (
        distribution.parameters.map(lambda tensor: tensor.float().to(meta)).engine()
        for distribution in (random_hmm(0), random_grammar(0))
    )
    packed, chart = hmm.plan(slots), plan_chart(slots, meta, shared=False)
    viterbi_plan = states.plan_viterbi(lattice, slots, Places.of(lattice), meta)
    slot_weights, weights = hmm.slot_weights(slots), torch.ones(1, device=meta)
    with OnlyOn():
        assert states.viterbi(hmm, viterbi_plan, slot_weights).shape == viterbi_plan.places.shape
        assert states.packed_posteriors(hmm, packed, slot_weights).shape == (len(slots.labels), 3)
        assert inside_outside(grammar, weights, chart, slot_weights)[0].shape == (len(TEXTS),)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: random_grammar(0).decode("a"), "Grammar is no hidden Markov model"),
        (lambda: MarkovChain(torch.eye(5), signs=SIGNS).state_posteriors("a"), "no hidden states"),
        (lambda: random_hmm(0).parse("a"), "HiddenMarkov is no grammar"),
        (lambda: random_hmm(0).brackets("a"), "no grammar"),
        (lambda: ip.fit(["a", "b"], "hmm", states=1, iterations=1).rules(), "hmm model is no grammar"),
        (lambda: random_hmm(0).memberships("a"), "no mixture"),
        (lambda: random_hmm(0, (2,)).decode("a"), r"batch of the shape \(2,\)"),
        (lambda: random_hmm(0).decode("a", component=1), "from 0 to 0"),
        (lambda: random_hmm(0).decode("a", component="first"), "whole number"),
        (lambda: random_grammar(0).spans("?{0,1} a " * 9), "9 gaps that may be empty"),
        (lambda: Grammar(torch.eye(2)[0], torch.ones(1, 2, 2) / 4, torch.ones(1, 1)).rules(), "signs="),
    ],
)
def test_a_wrong_question_is_refused(work, message):
    with pytest.raises(ip.InputError, match=message):
        work()
