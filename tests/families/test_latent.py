"""HMMs and grammars, against brute force, NLTK and planted models."""

import itertools
import math
from functools import cache
from pathlib import Path

import nltk
import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import check_restoration, damaged_texts
from torch.utils._pytree import tree_leaves

import indus_prob as ip
from indus_prob.analysis.classes import adjusted_rand_index, sign_classes
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.distributions.parameters import DenseGrammarParameters, HmmParameters
from indus_prob.models.registry import build
from indus_prob.models.training import mixing_weights

SIGNS = ip.parse_texts(["a b c"]).signs.with_unknown()
GRAMMAR = """
S -> A B [0.4] | 'a' S 'b' [0.2] | B [0.3] | S S [0.1]
A -> 'a' [0.5] | A 'c' [0.2] | B A B [0.3]
B -> 'b' [0.6] | 'c' [0.3] | A [0.1]
"""


def random_model(family, seed):
    model = build(family, SIGNS, {})
    rng = np.random.default_rng(seed)

    def rows(*shape):
        return torch.from_numpy(rng.dirichlet(np.ones(shape[-1]), (2, *shape[:-1]))).float()

    if family == "hmm":
        model.adopt(HmmParameters(rows(3, 3), rows(2, 4)))
    else:
        parameters = DenseGrammarParameters(rows(1, 4), rows(2, 16).view(2, 2, 4, 4), rows(2, 4))
        model.adopt(parameters, torch.tensor([0.3, 0.7]))
    return model


def sum_over_paths(model):
    moves, emissions = model.transitions.double().numpy(), model.emissions.double().numpy()

    def score(signs):
        total = 0.0
        for restart, path in itertools.product(range(2), itertools.product(range(2), repeat=len(signs))):
            emitted = emissions[restart, path, [SIGNS.ids[sign] for sign in signs]].prod()
            total += moves[restart, (2, *path), (*path, 2)].prod() * emitted / 2
        return total

    return score


def sum_over_trees(text, start="S"):
    """The recursive definition, straight from the written rules."""
    grammar = nltk.PCFG.fromstring(text)

    @cache
    def derive(items, signs):
        if len(items) > 1:
            return sum(derive(items[:1], signs[:cut]) * derive(items[1:], signs[cut:]) for cut in range(1, len(signs)))
        if isinstance(items[0], str):
            return float(signs == items)
        return sum(rule.prob() * derive(rule.rhs(), signs) for rule in grammar.productions(items[0]))

    return lambda signs: derive((nltk.Nonterminal(start),), signs)


short_texts = st.lists(damaged_texts().filter(lambda text: len(text) < 12), min_size=1, max_size=2)


@settings(max_examples=15)
@given(st.integers(0, 99), short_texts)
def test_the_hmm_equals_the_sum_over_paths(seed, texts):
    model = random_model("hmm", seed)
    check_restoration(model, texts, sum_over_paths(model))


@settings(max_examples=15)
@given(st.integers(0, 99), short_texts)
def test_a_learnt_grammar_equals_the_sum_over_the_trees_of_its_printed_rules(seed, texts):
    model = random_model("pcfg", seed)
    check_restoration(model, texts, sum_over_trees("\n".join(map(str, model.rules(0)))))


@settings(max_examples=25)
@given(short_texts)
@example(["?{0,1}"])  # which cannot be empty
def test_a_written_grammar_equals_the_sum_over_trees(tmp_path_factory, texts):
    (path := tmp_path_factory.getbasetemp() / "g.pcfg").write_text(GRAMMAR)
    check_restoration(ip.load_model(path), texts, sum_over_trees(GRAMMAR))


def test_a_cycle_of_unary_rules_is_summed(write):
    model = ip.load_model(write("g.pcfg", "S -> A [0.5] | 'a' [0.5]\nA -> S [0.5] | 'b' [0.5]"))
    assert model.log_prob(["a", "b"]).exp().tolist() == pytest.approx([2 / 3, 1 / 3])
    assert str(model.parse("b")[0].tree) == "(S (A b))"


def test_best_parses_are_those_of_nltk(write):
    model, peer = ip.load_model(write("g.pcfg", GRAMMAR)), nltk.ViterbiParser(nltk.PCFG.fromstring(GRAMMAR))
    for text in ["a b", "a a b b", "a c c b", "b a b c", "c"]:
        (ours,), (theirs,) = model.parse(text), peer.parse(text.split())
        assert nltk.Tree.fromstring(str(ours.tree)) == nltk.Tree.convert(theirs)
        assert ours.probability * model.log_prob(text).exp().item() == pytest.approx(theirs.prob(), rel=1e-4)
    assert model.parse("a z")[0].tree is None
    assert nltk.Tree.fromstring(str(model.parse("a ?")[0].tree)).leaves() == ["a", "b"]


@pytest.mark.parametrize(("branching", "lost"), [(0.3, 0), (0.5, 0), (0.6, 1 / 3), (0.9, 8 / 9)])
def test_probability_lost_to_endless_derivations_is_reported(write, branching, lost):
    model = ip.load_model(write("g.pcfg", f"S -> S S [{branching}] | 'a' [{1 - branching:.1f}]"))
    assert model.endless_mass == pytest.approx(lost, abs=1e-6)
    assert any("never end" in note for note in model.notes) == bool(lost)
    if branching != 0.5:
        assert np.mean(model.sample(3000).lengths == 1) == pytest.approx((1 - branching) / (1 - lost), abs=0.03)


def test_inside_outside_recovers_planted_weights(write):
    planted = "S -> 'a' S 'b' [{}] | A A [{}]\nA -> 'a' [{}] | 'c' [{}]"
    texts = ip.load_model(write("true.pcfg", planted.format(0.3, 0.7, 0.2, 0.8))).sample(3000)
    model = ip.fit(texts, "pcfg", grammar=write("flat.pcfg", planted.format(*[0.5] * 4)), iterations=5)
    assert [rule.probability for rule in model.rules()] == pytest.approx([0.3, 0.7, 0.2, 0.8], abs=0.02)
    again = ip.load_model(write("refined.pcfg", "\n".join(map(str, model.rules()))))
    assert again.log_prob(texts[:9]).tolist() == pytest.approx(model.log_prob(texts[:9]).tolist(), abs=1e-4)


def test_damaged_texts_add_their_expected_counts(write):
    grammar = write("g.pcfg", "S -> 'a' 'b' [0.5] | 'a' 'c' [0.25] | 'd' 'c' [0.25]")
    texts = ["a b", "a c", "? c", "a ...", "d ? ?", "? ?"]
    # The written weights are worth one text, so the intact texts give 1.5, 1.25 and 0.25.
    # Then "? c" is shared 1.25 to 0.25, and "a ..." 1.5 to 1.25. Of the others, one has no parse and one no sign.
    steps = {0: np.array([1.5, 1.25, 0.25]) / 3, 1: np.array([1.5 + 6 / 11, 1.25 + 5 / 6 + 5 / 11, 0.25 + 1 / 6]) / 5}
    for iterations, expected in steps.items():
        model = ip.fit(texts, "pcfg", grammar=grammar, iterations=1, damaged_iterations=iterations)
        assert [rule.probability for rule in model.rules()] == pytest.approx(expected, abs=1e-5)
        assert f"Learnt from {2 * iterations} of the 4 texts with gaps." in model.notes


def test_a_network_scores_every_legible_sign_and_no_gap():
    (network,) = ip.fit(["a b", "b c a", "c"], "recurrent", units=4, restarts=1, epochs=1).networks
    inputs = torch.stack([network.embedding[-1], network.embedding[0], torch.zeros(4), network.embedding[2]])
    scores = network(network.cell(inputs[:, None])[0][:, 0])
    expected = -(scores[0, 0] + scores[2, 2] + scores[3, -1]) / 3
    assert network.loss(ip.parse_texts(["a ? c", "b"])[:1]).item() == pytest.approx(expected.item(), abs=1e-5)


@pytest.mark.parametrize("family", ["recurrent", "mixture"])
def test_what_follows_a_gap_teaches_and_the_edges_of_a_line_do_not(write, family):
    rows = ["a b,no"] * 20 + ["a ... c d e,no"] * 20 + ["f g,yes"] * 200
    network = {"units": 16, "restarts": 1, "epochs": 40, "dropout": 0.05}
    options = network if family == "recurrent" else {"components": ["ngram", {"family": "recurrent", **network}]}
    model = ip.fit(ip.read_corpus(write("a.csv", "\n".join(["text,multi_line", *rows]))), family, **options)
    restored = model.restore(["a c ? e", "a f ? ?{0,1}"], 1)  # nothing has taught what follows g
    assert [text.gaps[0].candidates[0].sign for text in restored] == ["d", "g"]
    assert model.log_prob("f g") < model.log_prob("a b") - 2


def test_the_hmm_recovers_a_planted_distribution_and_its_classes():
    signs = ip.parse_texts([" ".join("abcdefghi")]).signs.with_unknown()
    planted = build("hmm", signs, {})
    transitions = torch.tensor([[[0, 0.9, 0.1, 0], [0.1, 0, 0.8, 0.1], [0.3, 0, 0, 0.7], [0.8, 0.2, 0, 0]]])
    emissions = torch.nn.functional.pad(torch.eye(3).repeat_interleave(3, 1) / 3, (0, 1))[None]
    planted.adopt(HmmParameters(transitions, emissions))
    training, test = planted.sample(800, seed=1), planted.sample(800, seed=2)
    model = ip.fit(training, "hmm", states=[1, 3], restarts=4)
    assert model.emissions.shape[1] == 3
    assert (planted.log_prob(test) - model.log_prob(test)).mean().item() == pytest.approx(0, abs=0.05)
    classes = sign_classes(model, training.sign_counts())
    assert sorted(sorted(group.signs) for group in classes.groups) == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    assert classes.rand_indices.mean() > 0.7


def test_the_adjusted_rand_index_on_paper():
    # Pairs together in both: 1. In each: 2 and 1, of 6. (1 - 1/3) / (3/2 - 1/3) = 4/7.
    assert adjusted_rand_index(np.array([0, 0, 1, 1]), np.array([0, 0, 1, 2])) == pytest.approx(4 / 7)


def test_the_example_grammar_derives_every_text():
    model = ip.fit(
        surrogate_corpus()[:200],
        "pcfg",
        grammar=Path(__file__).parents[2] / "docs/examples/three_fields.pcfg",
        iterations=3,
    )
    assert "derives 200 of the 200" in model.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> 'a' [1.0]\nS => 'b'", "line 2"),
        ("S -> A [1.0]", "A has no rule"),
        ("S -> 'a' [0.5]", "add up to 0.5"),
        ("S -> S 'a' [1.0]", "ever ends"),
        ("S -> 'a' [0.5] | [0.5]", "is empty"),
        ("", "No productions"),
    ],
)
def test_a_bad_grammar_gets_a_message(write, text, message):
    with pytest.raises(ip.InputError, match=rf"g\.pcfg.*{message}"):
        ip.load_model(write("g.pcfg", text))


def test_a_grammar_is_not_moved_to_another_sign_list_in_silence(write):
    texts = ["P324", "P324 P002"]
    with pytest.raises(ip.InputError, match="not in the parpola"):
        ip.fit(texts, "pcfg", grammar=write("m.pcfg", "S -> 'M342' [0.5] | '?' [0.5]"))
    for sign, warned in (("342", True), ("P324", False)):
        model = ip.fit(texts, "pcfg", grammar=write("g.pcfg", f"S -> '{sign}' [0.5] | '?' [0.5]"), iterations=1)
        assert ("could be mahadevan signs" in model.notes[0]) == warned


def test_a_text_too_long_to_parse_is_refused():
    with pytest.raises(ip.InputError, match="up to 200 signs"):
        random_model("pcfg", 0).log_prob("a " * 201)


@pytest.mark.parametrize("kind", ["hmm", "learnt", "written"])
def test_every_tensor_of_a_used_model_follows_to(write, kind):
    options = {
        "hmm": {"states": 2, "restarts": 2},
        "learnt": {"phrases": 2, "classes": 2, "restarts": 2, "rounds": 0},
        "written": {"grammar": write("g.pcfg", GRAMMAR)},
    }[kind]
    model = ip.fit(["a b", "a c b", "c", "a ?"], "hmm" if kind == "hmm" else "pcfg", iterations=2, **options)
    model.restore(["a ? b", "?{0,1} b"])
    (model.decode if kind == "hmm" else model.parse)("a ? b")
    model.to("meta")
    held = [*tree_leaves(vars(model)), *model.component_parameters.stored.values()]
    assert {item.device.type for item in held if torch.is_tensor(item)} == {"meta"}
    assert model.engine.device.type == "meta"


def test_mixing_weights_are_recovered():
    sources = np.array([[0.8, 0.1, 0.1], [0.1, 0.1, 0.8]])
    events = np.random.default_rng(0).choice(3, 5000, p=np.array([0.3, 0.7]) @ sources)
    assert mixing_weights(np.log(sources[:, events])) == pytest.approx([0.3, 0.7], abs=0.03)


def test_a_mixture_averages_sign_by_sign():
    model = ip.fit(["a b", "b a", "a a b", "b"], "mixture", components=["ngram", {"family": "ngram", "order": 1}])
    steps = sum(
        w * part.transitions(["", "a"], at_start=True) for w, part in zip(model.weights, model.components, strict=True)
    )
    assert model.log_prob("a").item() == pytest.approx(math.log(steps[0, 0] * steps[1, -1]), abs=1e-5)
