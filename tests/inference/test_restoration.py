"""Restoration under n-gram models, against brute force."""

import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SMOOTHINGS, arpa_scorer, check_restoration, damaged_texts, enumerate_text, training_texts
from scipy.stats import chisquare

import indus_prob as ip
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.inference.ranking import best, best_combinations
from indus_prob.inference.search import alignments


def scorer(model, folder):
    model.save(folder / "model.arpa")
    return arpa_scorer(folder / "model.arpa")


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@settings(max_examples=40)
@given(
    training=training_texts(),
    texts=st.lists(damaged_texts(), min_size=1, max_size=3),
    smoothing=st.sampled_from(SMOOTHINGS),
    min_counts=st.sampled_from([(1,), (1, 1, 2), (1, 2, 1)]),
    dense=st.booleans(),
)
def test_every_kind_of_gap_equals_brute_force(tmp_path_factory, order, training, texts, smoothing, min_counts, dense):
    model = ip.fit(training, order=order, smoothing=smoothing, min_counts=min_counts)
    model.memory_budget = None if dense else 1
    check_restoration(model, texts, scorer(model, tmp_path_factory.getbasetemp()))
    assert (model.automaton.weight_table is not None) == dense


def test_ties_are_all_listed_in_the_order_of_the_signs(tmp_path):
    model = ip.fit(["a a", "b b", "c c"], smoothing="maximum_likelihood")
    check_restoration(model, ["? ?", "... ?{0,2}"], scorer(model, tmp_path))
    assert [reading.signs for reading in model.restore("?")[0].readings] == [["a"], ["b"], ["c"]]


@given(st.integers(0, 10**6), st.integers(1, 60))
def test_the_best_columns_are_those_of_a_stable_sort(seed, count):
    scores = np.random.default_rng(seed).choice([-np.inf, -2, -1, 0], (4, 60), p=[0.3, 0.4, 0.25, 0.05])
    assert best(torch.from_numpy(scores), count)[1].tolist() == np.argsort(-scores, kind="stable")[:, :count].tolist()


@pytest.mark.parametrize("order", [2, 3])
def test_ties_break_in_the_same_way_at_any_top(order):
    model = ip.fit(surrogate_corpus(), order=order)
    texts = ["? 15", "... 15", "15 ?{0,2}", "? 15 ? 15 15 ?", "404 ? ? 405", "... 15 ..."]
    longest = model.restore(texts, 120, max_gap=2)
    assert len({reading.probability for reading in longest[0].readings}) < 120
    for top in (1, 2, 5, 20, 50):
        for short, long in zip(model.restore(texts, top, max_gap=2), longest, strict=True):
            assert [reading.signs for reading in short.readings] == [reading.signs for reading in long.readings[:top]]
            assert [gap.candidates for gap in short.gaps] == [gap.candidates[:top] for gap in long.gaps]


def test_a_text_of_probability_zero_has_no_readings_and_no_nan():
    model = ip.fit(["a b c d"], smoothing="maximum_likelihood")
    results = model.restore(["a ? c a", "? a ...", "a ... c ? b ?{0,2}", "d", "a ? c d"])
    assert results.log_prob.tolist() == [-math.inf] * 4 + [0.0]
    assert not any(np.isnan(field).any() for field in results.posterior)
    for result in results[:4]:
        assert result.readings == []
        assert all(gap.candidates == [] for gap in result.gaps)
    assert model.sample_readings(["? a ..."], 3)[0].readings == []


@pytest.mark.parametrize(("order", "unit", "repeats"), [(3, "a ? b c", 2500), (3, "a ?", 500), (2, "a b", 5000)])
def test_a_long_text_does_not_underflow(tmp_path, order, unit, repeats):
    model = ip.fit(["a b c", "c a", "b b a c", "a a b"], order=order)
    score = scorer(model, tmp_path)
    signs = model.signs.signs
    # Each further unit soon multiplies the total by a constant.
    short, long = (math.log(enumerate_text(" ".join([unit] * n), signs, score)[0]) for n in (5, 6))
    (result,) = model.restore(" ".join([unit] * repeats))
    assert result.log_prob == pytest.approx(long + (repeats - 6) * (long - short), rel=2e-3)
    assert all(sum(c.probability for c in gap.candidates) == pytest.approx(1, abs=1e-4) for gap in result.gaps)
    assert len(result.readings[0].signs) == repeats * len(unit.split())


@pytest.mark.parametrize("order", [2, 4])
def test_a_batch_equals_its_texts_one_by_one(order):
    """The batch mixes texts of 11, 5 and 1 tokens."""
    model = ip.fit(surrogate_corpus(), order=order, smoothing="katz")
    texts = ["267 99 ? ? 67 ... 59 *171 8 342 ?", "391 ? 59|65 ?{0,2} 342", "?", "267 99", "267 ? 342", "?"]
    for together, text in zip(model.restore(texts), texts, strict=True):
        (alone,) = model.restore([text])
        assert together.log_prob == pytest.approx(alone.log_prob, abs=1e-5)
        assert [r.signs for r in together.readings] == [r.signs for r in alone.readings]
        for ours, theirs in zip(together.gaps, alone.gaps, strict=True):
            assert dict(ours.candidates) == pytest.approx(dict(theirs.candidates), abs=1e-5)


@pytest.mark.parametrize("order", [1, 3])
def test_samples_follow_the_posterior(tmp_path, order):
    model = ip.fit(["a b c", "c a", "b b a c"], order=order)
    text = "a ?{0,2} b c c a|b"
    _, readings, _, _ = enumerate_text(text, model.signs.signs, scorer(model, tmp_path))
    first, second = model.sample_readings([text, text], 5000, seed=1)
    counts = Counter(tuple(reading.signs) for reading in first.readings)
    assert chisquare([counts[r] for r in readings], [5000 * p for p in readings.values()]).pvalue > 1e-6
    assert first.readings[0].probability == pytest.approx(readings[tuple(first.readings[0].signs)], abs=1e-5)
    assert first.readings != second.readings
    assert model.sample_readings([text, text], 5000, seed=1)[0] == first


def test_readings_that_are_spelt_alike_are_listed_once():
    model = ip.fit(["a a a a"] * 9 + ["b"], order=5)
    first, second = model.restore("... a ...", 2)[0].readings
    assert first.signs == ["a"] * 4
    assert first.probability == pytest.approx(
        2 * (model.log_prob("a a a a") - model.log_prob("... a ...")).exp().item()
    )
    assert second.signs != first.signs


def test_a_ranking_that_cannot_be_proved_says_so(monkeypatch):
    monkeypatch.setattr(alignments, "MOST_PATHS", 4)
    assert "may have been missed" in ip.load_model().restore("... ... ...")[0].approximate


def test_skipped_signs_cost_nothing_and_are_never_proposed():
    model = ip.fit(["1 2", "2 1 1"], order=3, unseen="skip")
    (result,) = model.restore("? 9 ... 9", 50, max_gap=1)
    assert {sign for gap in result.gaps for sign, _ in gap.candidates} == {"1", "2"}
    intact = model.log_prob([f"{a} 9 {b} 9" for a in "12" for b in "12"])
    assert result.log_prob == pytest.approx(intact.logsumexp(0).item(), abs=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_best_combinations(seed, top):
    rng = np.random.default_rng(seed)
    owners = np.sort(rng.integers(0, 3, 6))
    scores = -np.sort(rng.random((6, top)), axis=1)
    totals, picks = best_combinations(scores, owners, 3)
    for owner in set(owners.tolist()):
        rows = owners == owner
        every = sum(np.meshgrid(*scores[rows])).ravel()
        assert totals[owner] == pytest.approx(np.sort(every)[::-1][:top])
        assert np.take_along_axis(scores[rows], picks[rows], 1).sum(0) == pytest.approx(totals[owner])


def test_a_trigram_over_many_signs_needs_no_table():
    rng = np.random.default_rng(0)
    texts = [" ".join(f"s{n}" for n in row) for row in rng.integers(0, 20_000, (8000, 5))]
    model = ip.fit(texts, order=3)
    signs = texts[0].split()
    (result,) = model.restore(" ".join([*signs[:2], "?", *signs[3:]]))
    assert result.readings[0].signs == signs
    assert model.automaton.weight_table is None
    assert torch.isfinite(model.log_prob(texts)).all()


def test_an_empty_batch():
    assert len(ip.load_model().restore([])) == 0
    assert ip.load_model().log_prob([]).shape == (0,)
