"""Learnt grammars and their trees, against NLTK and planted grammars."""

import json
import math
from collections import Counter
from pathlib import Path

import nltk
import numpy as np
import pytest
import torch
from planted import GRAMMARS, planted_trees

import indus_prob as ip
from indus_prob.analysis import grammars
from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.structure import known_trees, score_brackets
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.distributions import HiddenMarkov
from indus_prob.distributions.trees import Tree, surest_brackets
from indus_prob.families.pcfg.induction import random_rules
from indus_prob.families.pcfg.pruning import pruned_rules
from indus_prob.studies.grammar import _verdict


def test_spans_have_the_posteriors_of_all_nltk_s_parses():
    model = ip.load_model(GRAMMARS / "clauses.pcfg")
    peer = nltk.InsideChartParser(nltk.PCFG.fromstring((GRAMMARS / "clauses.pcfg").read_text()))
    texts = ["the ox often see a jar in the boat by king ana", "a seal fish the fish"]
    for text, found in zip(texts, model.spans(texts), strict=True):
        weights = Counter()
        for tree in peer.parse(text.split()):
            leaves = tree.treepositions("leaves")
            for place in tree.treepositions():
                below = [index for index, leaf in enumerate(leaves) if leaf[: len(place)] == place]
                weights[below[0], below[-1] + 1] += tree.prob() if len(below) > 1 else 0
        total = weights[0, len(text.split())]
        assert found == pytest.approx({span: weights[span] / total for span in found}, abs=1e-5)
    assert 0.05 < model.spans(texts)[0][4, 9] < 0.95


def test_the_surest_tree_and_its_score_on_paper():
    spans = {(0, 2): 0.6, (1, 3): 0.4, (2, 4): 0.1, (0, 3): 0.2, (1, 4): 0.7, (0, 4): 1.0}
    assert surest_brackets(spans) == {(0, 4), (1, 4), (1, 3)}
    true = Tree("S", [Tree("A", ["a"]), Tree("B", ["b", "c", "d"])])
    assert score_brackets([surest_brackets(spans), None], [true, true]) == (50, 50, 50)


def test_known_trees_come_from_a_column(write):
    (tree,) = known_trees(ip.read_corpus(write("a.csv", "text,tree\na b c,(S (A a b) c)")))
    assert tree.spans() == {(0, 2), (0, 3)}
    with pytest.raises(ip.InputError, match=r"a\.csv, text 1: its tree"):
        known_trees(ip.read_corpus(write("a.csv", "text,tree\na b c,(S a b)")))


def test_rules_with_no_probability_share_what_is_left(write):
    model = ip.load_model(write("g.pcfg", "S -> A A | 'a' [0.4] | 'b'\nA -> 'a' | 'b' | 'c' | 'd'"))
    assert [rule.probability for rule in model.rules()] == pytest.approx([0.3, 0.4, 0.3, *[0.25] * 4])


@pytest.mark.parametrize("zero", ["[0.0]", "[0]", "[.00]"])
def test_a_rule_with_a_probability_of_zero_shares_nothing(write, zero):
    model = ip.load_model(write("g.pcfg", f"# b's is [0.0]\nS -> 'a' [0.5] | 'b' {zero} | 'c'"))
    assert [rule.probability for rule in model.rules()] == [0.5, 0, 0.5]
    assert model.log_prob(["a", "b", "c"]).exp().tolist() == pytest.approx([0.5, 0, 0.5])
    with pytest.raises(ip.InputError, match=r"add up to 0\.5"):
        ip.load_model(write("g.pcfg", f"S -> 'a' [0.5] | 'b' {zero}"))


def test_restarts_begin_with_no_lean():
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        pairs = random_rules(2000, 3, 3, torch.ones(4)).pairs
    assert pairs[:, :, :3, 3:].sum().item() == pytest.approx(pairs[:, :, 3:, :3].sum().item(), rel=0.15)


def test_pruning_drops_rare_rules_and_all_that_they_leave_stranded():
    pairs = np.zeros((3, 5, 5))
    pairs[0, 3, 4], pairs[0, 1, 3], pairs[0, 3, 0], pairs[1, 4, 4], pairs[2, 3, 3] = 6, 5, 2, 1, 9
    root, emissions = np.array([[8, 0, 1, 0, 0]]), np.array([[9, 3, 1], [0, 0, 7]])
    assert list(map(str, pruned_rules(root, pairs, emissions, "abc", 2))) == [
        "S -> P1 [1.0]",
        "P1 -> C1 C2 [0.75]",
        "P1 -> C1 P1 [0.25]",
        "C1 -> 'a' [0.75]",
        "C1 -> 'b' [0.25]",
        "C2 -> 'c' [1.0]",
    ]


def recovery(path, training, tests, **options):
    """The model, its perplexity over the true one, and the F1 of its surest brackets and of its best parses."""
    texts, spans = planted_trees(path, training + tests)
    model, held = ip.fit(texts[:training], "pcfg", **options), texts[training:]
    lost = (ip.load_model(path).log_prob(held) - model.log_prob(held)).sum().item()
    ratio = math.exp(lost / sum(len(text.split()) + 1 for text in held))
    found = (model.brackets(held), [parse.tree for parse in model.parse(held)])
    return model, ratio, [score_brackets(trees, spans[training:]).f for trees in found]


def test_a_small_grammar_is_recovered_pruned_and_loaded_again(tmp_path):
    options = {"phrases": 6, "classes": 12, "restarts": 6, "rounds": 2, "iterations": 50}
    model, ratio, scores = recovery(GRAMMARS / "prefix.pcfg", 400, 80, **options)
    assert ratio < 1.05
    assert min(scores) > 60
    model.save(tmp_path / "learnt.pcfg")
    again, texts = ip.load_model(tmp_path / "learnt.pcfg"), ["one cubit", "plus x first not two span"]
    assert len(again.rules()) < 70
    assert again.log_prob(texts).tolist() == pytest.approx(model.log_prob(texts).tolist(), rel=0.15)


@pytest.mark.statistical
@pytest.mark.parametrize("name", ["embedding", "clauses", "prefix", "ledger"])
def test_the_default_grammar_recovers_a_planted_one(name):
    _, ratio, scores = recovery(GRAMMARS / f"{name}.pcfg", 1000, 300)
    print(f"{name}: {ratio:.3f} times the true perplexity, F1 {scores}")
    assert ratio < 1.05
    assert min(scores) >= 70


def test_the_controls_have_the_corpus_s_lengths_and_are_what_they_say():
    corpus, rng = ip.parse_texts(["a b c", "c a", "b"] * 1500), np.random.default_rng(0)
    hmm = ip.fit(corpus[:30], "hmm", states=2, restarts=2, iterations=3)
    drawn = grammars.finite_state_control(corpus, hmm, rng)
    shares = (hmm.log_prob(pairs := ["a b", "c a", "b b"]) - hmm.log_prob("? ?")).exp()
    assert [list(drawn).count(pair) / 1500 for pair in pairs] == pytest.approx(shares.tolist(), abs=0.05)
    corpus = surrogate_corpus()
    planted, spans = grammars.grammar_control(corpus, rng)
    assert np.array_equal(planted.lengths, corpus.lengths)
    classes = np.argsort(np.argsort(-corpus.sign_counts(), kind="stable")) % 9
    for text, brackets in enumerate(spans):
        labels = classes[planted.text_codes(text)]
        assert all(labels[last - 1] in (0, labels[first] + 1) for first, last in brackets)
    assert np.count_nonzero(planted.sign_counts()) > 0.75 * np.count_nonzero(corpus.sign_counts())


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [((-9, 1, -9), "needed"), ((-9, -9, -9), "unclear"), ((1, 1, -9), "not detected"), ((1, 1, -1), "no power")],
)
def test_the_verdict(changes, verdict):
    contests = [grammars.Contest({}, "", Estimate(change, change - 2, change + 2)) for change in changes]
    assert _verdict(*contests)[0] == verdict


@pytest.mark.statistical
@pytest.mark.usefixtures("blank_figures")
def test_texts_from_an_hmm_need_no_grammar(command, write):
    rng = np.random.default_rng(0)
    moves = np.column_stack([rng.dirichlet(np.full(6, 0.3), 7) * 0.82, np.full(7, 0.18)])
    hmm = HiddenMarkov(torch.tensor(moves), torch.tensor(rng.dirichlet(np.full(40, 0.1), 6)))
    drawn = hmm.draw(np.zeros(2000, int), rng)
    rows = np.split(drawn.codes, drawn.offsets[1:-1])
    texts = [" ".join(f"s{sign}" for sign in row) for row in rows if 0 < len(row) < 15]
    command(
        "run",
        "experiment=grammar",
        "corpus=file",
        f"corpus.path={write('a.txt', chr(10).join(texts[:1200]))}",
        "output=out",
    )
    metrics = json.loads(Path("out/metrics.json").read_text())
    print(metrics)
    assert metrics["verdict"] in ("not detected", "no power")
