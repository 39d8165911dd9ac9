"""Counting and smoothing."""

import itertools
import json
import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import SMOOTHINGS, every_context, training_texts

import indus_prob as ip
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.encoding import encode
from indus_prob.families.ngram.model import SRILM_DEFAULTS
from indus_prob.smoothing.counts import count_ngrams


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@settings(max_examples=40)
@given(
    texts=training_texts(["a", "b", "c", "?", "d"]),
    order=st.integers(1, 8),
    min_counts=st.sampled_from([(1,), (1, 1, 2), (2,), (1, 3, 1)]),
    unseen=st.sampled_from(["score", "skip"]),
)
@example(texts=[*"aaaaaabcd", "d a", "d b", "d c", "d d"], order=2, min_counts=(2,), unseen="skip")
def test_every_context_sums_to_one(smoothing, texts, order, min_counts, unseen):
    model = ip.fit(texts, order=order, smoothing=smoothing, min_counts=min_counts, unseen=unseen)
    probabilities = every_context(model)
    assert probabilities.sum(1).tolist() == pytest.approx([1] * len(probabilities), abs=1e-5)
    if smoothing != "maximum_likelihood" and unseen == "score":
        assert (probabilities > 0).all()


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_every_context_sums_to_one_at_full_size(smoothing):
    sums = every_context(ip.fit(surrogate_corpus(), order=3, smoothing=smoothing)).sum(1)
    assert (sums - 1).abs().max() < 1e-5


@given(texts=training_texts(["a", "b", "?", "...", "*a", "a|b", "c"]), order=st.integers(1, 6))
def test_counts_never_cross_or_include_a_gap(texts, order):
    corpus = ip.parse_texts(texts)
    names = [*corpus.signs.signs, "#"]
    trie, counts, _ = count_ngrams(encode(corpus, corpus.signs).stream(), len(names), order)
    grams = [()]
    for key in trie.keys.tolist():
        grams.append((*grams[key // len(names)], names[key % len(names)]))
    expected = Counter()
    for words in (("#", *text.split(), "#") for text in texts):
        for end, length in itertools.product(range(1, len(words)), range(1, order + 1)):
            if length <= end + 1 and set(gram := words[end + 1 - length : end + 1]) <= set(names):
                expected[gram] += 1
    assert {gram: count for gram, count in zip(grams[1:], counts.tolist(), strict=True) if count} == expected
    assert [grams[node] for node in trie.suffixes] == [gram[1:] for gram in grams[1:]]


def test_witten_bell_on_paper():
    # Unigrams: a 3, b 2, c 1, end 3 of 9 tokens and 4 types; <unk> takes the 4/13 that is left.
    # After a: b 2, c 1 of 3 tokens and 2 types, so 2/5 goes to a, <unk> and the end as 3 : 4 : 3.
    model = ip.fit(["a b", "a b", "a c"])
    assert model.transitions([""])[0].tolist() == pytest.approx([3 / 13, 2 / 13, 1 / 13, 4 / 13, 3 / 13])
    assert model.transitions(["a"])[0].tolist() == pytest.approx([0.12, 0.4, 0.2, 0.16, 0.12])
    assert model.log_prob("a b").item() == pytest.approx(math.log(3 / 4 * 2 / 5 * 2 / 3))


def test_kneser_ney_on_paper():
    # Two pairs are seen once and two twice, so D = 2 / (2 + 4).
    # Predecessors: a 1, b 1, c 1, end 2, so D = 3/5 and P(b) = (1 - 3/5) / 5 + (4 * 3/5 / 5) / 5.
    model = ip.fit(["a b", "a b", "a c"], smoothing="kneser_ney")
    lower = 0.4 / 5 + 0.48 / 5
    assert model.transitions(["a"])[0, 1].item() == pytest.approx((2 - 1 / 3) / 3 + 2 / 9 * lower)


def test_every_text_agrees_with_srilm(ebuds, ebuds_folds, reference):
    rows = [json.loads(line) for line in (reference / "srilm" / "scores.jsonl").read_text().splitlines()]
    assert len(rows) == 40
    train, test = ebuds.select(ebuds_folds > 0), ebuds.select(ebuds_folds == 0)
    for row in rows:
        options = SRILM_DEFAULTS if row["setting"] == "srilm_defaults" else {}
        model = ip.fit(train, order=row["order"], smoothing=row["smoothing"], **options)
        ours = model.log_prob(test).numpy() / math.log(10)
        assert np.abs(ours - row["text_log10"]).max() < 1e-4, (row["smoothing"], row["setting"], row["order"])


class TestKnownFaults:
    """Inputs that broke other toolkits."""

    def test_an_unseen_context_takes_the_lower_order(self):
        model = ip.fit(["1 2 3"], order=3)
        assert torch.equal(*model.transitions(["3 1", "1"]))

    @pytest.mark.parametrize("smoothing", SMOOTHINGS)
    def test_training_texts_are_finite_and_the_start_is_not_scored(self, smoothing):
        model = ip.fit(["1 2", "1 3"], smoothing=smoothing)
        steps = model.transitions(["", "1", "1 2"], at_start=True)[[0, 1, 2], [0, 1, -1]]
        assert model.log_prob("1 2").item() == pytest.approx(steps.log().sum().item(), abs=1e-5)
        assert math.isfinite(model.log_prob("1 2"))

    def test_an_unseen_sign_is_finite_and_counted(self):
        for texts in (["1 2", "1 9"], ["a b", "a z"]):
            model = ip.fit(texts[:1])
            assert model.log_prob(texts).isfinite().all()
            assert model.count_unseen(texts).tolist() == [0, 1]

    def test_katz_on_two_texts(self):
        assert (every_context(ip.fit(["1 2", "1 3"], smoothing="katz")).sum(1) - 1).abs().max() < 1e-5

    @pytest.mark.parametrize("smoothing", SMOOTHINGS)
    def test_a_context_that_every_symbol_follows(self, smoothing):
        model = ip.fit([f"1 {sign}" for sign in range(1, 418)], smoothing=smoothing)
        assert model.transitions(["1"]).sum().item() == pytest.approx(1, abs=1e-5)

    def test_modified_kneser_ney_on_four_short_texts(self):
        model = ip.fit(["1 2", "2 3", "1", "3 1 2"], order=3, smoothing="modified_kneser_ney")
        assert any("fallback discounts" in note for note in model.notes)
