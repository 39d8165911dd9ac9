"""Splits, held-out measures, conformal sets and evidence."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from nltk import edit_distance
from oracles import training_texts

import indus_prob as ip
from indus_prob.analysis import conformal, splits
from indus_prob.analysis.deletion import Deletions, delete_each, delete_passages
from indus_prob.analysis.evaluation import cross_validate, sensitivity
from indus_prob.analysis.evidence import Evidence
from indus_prob.analysis.surprisal import junction_strengths, segment
from indus_prob.corpus.gaps import Gap
from indus_prob.corpus.surrogate import surrogate_corpus


def five_folds(corpus):
    return splits.fold_splits(splits.shuffled_folds(len(corpus)))


@given(training_texts())
def test_texts_share_a_slot_exactly_when_they_are_one_edit_apart(texts):
    slots = splits.edit_slots(ip.parse_texts(texts))
    assert ((slots @ slots.T).toarray() > 0).tolist() == [
        [edit_distance(a.split(), b.split()) <= 1 for b in texts] for a in texts
    ]


def test_no_near_duplicate_straddles_and_every_text_is_tested_once():
    corpus = surrogate_corpus()[:120]
    folds = splits.near_duplicate_splits(corpus)
    assert (sum(test.astype(int) for _, test in folds) == 1).all()
    for train, test in folds:
        assert min(edit_distance(a.split(), b.split()) for a in corpus.select(train) for b in corpus.select(test)) > 1


def test_given_folds(write):
    assert splits.read_folds(write("f.txt", "0\r\n1\n0\n\n"), 3).tolist() == [0, 1, 0]
    for content, message in (("0\nx\n1", "line 2"), ("0\n1", "each of the 3 texts")):
        with pytest.raises(ip.InputError, match=message):
            splits.read_folds(write("f.txt", content), 3)


def test_the_seed_1977_gives_the_reference_folds_and_srilm_s_figures(ebuds, ebuds_folds):
    assert (splits.shuffled_folds(1548, 5, 1977) == ebuds_folds).all()
    result = cross_validate(ip.fit, ebuds, splits.fold_splits(ebuds_folds), ["signs"])
    assert result.measures["bits"].units.sum() == 8548
    assert result.perplexity().value == pytest.approx(29.73, abs=0.005)
    assert [result.measures[key].value for key in ("top_1", "top_5")] == pytest.approx([0.383, 0.624], abs=0.001)
    trigram = partial(ip.fit, order=3, smoothing="modified_kneser_ney")
    assert cross_validate(trigram, ebuds, splits.fold_splits(ebuds_folds)).perplexity().value == pytest.approx(
        26.54, abs=0.005
    )


def test_no_model_sees_its_test_texts():
    corpus = ip.parse_texts([f"s{number}" for number in range(20)])
    result = cross_validate(partial(ip.fit, smoothing="maximum_likelihood"), corpus, five_folds(corpus), ["signs"])
    assert (result.perplexity().value, result.measures["unseen"].value, result.measures["top_20"].value) == (
        math.inf,
        1,
        0,
    )


def test_skipped_signs_are_not_counted_as_events():
    corpus = ip.parse_texts(["a a", "a z"])
    result = cross_validate(partial(ip.fit, unseen="skip"), corpus, splits.fold_splits(np.arange(2)))
    assert result.measures["bits"].units.tolist() == [3, 2]


def test_ties_earn_their_share_and_no_more():
    deletions = Deletions(np.array([0.2, 0.4, 0.0]), np.array([[0.4, 0.2, 0.2, 0.2, 0.0]] * 3), np.ones(3, bool))
    assert deletions.hits(2).tolist() == pytest.approx([1 / 3, 1, 0])
    assert deletions.hits(5).tolist() == [1, 1, 0]
    assert deletions.sizes_under(0.9).tolist() == [3, 3, 3]


def test_deletions_equal_ratios_of_scores():
    model, corpus = ip.fit(["a b c", "a c", "b b a"], order=3), ip.parse_texts(["c b", "b c c"])
    (deletions,) = delete_each(model, corpus)
    damaged = model.log_prob(["? b", "c ?", "? c c", "b ? c", "b c ?"])
    assert deletions.truth == pytest.approx((model.log_prob(corpus)[[0, 0, 1, 1, 1]] - damaged).exp().numpy(), abs=1e-5)


def test_a_text_that_the_model_is_sure_of_is_always_restored():
    corpus = ip.parse_texts(["a b c d e"] * 20 + ["a"])
    model = ip.fit(corpus[:20], smoothing="maximum_likelihood")
    for gap in (Gap(2, 2), Gap(1, 3)):
        passages = delete_passages(model, corpus, gap, np.random.default_rng(0))
        assert (passages.texts.tolist(), passages.ranks.tolist()) == (list(range(20)), [1] * 20)
        assert passages.log_probs == pytest.approx(0, abs=1e-6)


def test_sensitivity_on_paper():
    # Under a unigram the candidates are a (0.6), b (0.25) and c (0.15): the last crosses 90%.
    corpus = ip.parse_texts((["a"] * 12 + ["b"] * 5 + ["c"] * 3) * 2)
    train = partial(ip.fit, order=1, smoothing="maximum_likelihood")
    results = sensitivity(train, corpus, splits.fold_splits(np.repeat([0, 1], 20)), 3)
    expected = {"set_size": 2, "sensitivity": 0.85, "with_crossing": 1, "top_1": 0.6, "top_5": 1}
    assert {name: values.mean() for name, values in results.items()} == pytest.approx(expected)


def test_the_conformal_threshold_keeps_its_promise_in_small_samples():
    draws = np.random.default_rng(0).random((4000, 20))
    assert np.mean([row[0] >= conformal.threshold(row[1:], 0.9) for row in draws]) == pytest.approx(0.9, abs=0.015)
    assert conformal.threshold(draws[0, :5], 0.9) == 0


def held_out_coverage(corpus, folds, **options):
    held = []
    for train, test in folds:
        model = conformal.fit_calibrated(corpus.select(train), passages=False, **options)
        bar = conformal.threshold(model.calibration.numpy(), 0.9)
        held += [deletions.truth >= bar for deletions in delete_each(model, corpus.select(test))]
    return np.concatenate(held).mean()


def test_sets_hold_the_sign_nine_times_in_ten_even_for_an_overconfident_model():
    assert (
        0.88 < held_out_coverage(surrogate_corpus(), five_folds(surrogate_corpus()), order=4, smoothing="katz") < 0.92
    )


def test_and_on_ebuds(ebuds, ebuds_folds):
    assert (
        0.88
        < held_out_coverage(ebuds, splits.fold_splits(ebuds_folds), order=3, smoothing="modified_kneser_ney")
        < 0.92
    )


def test_a_model_is_not_calibrated_on_its_training_texts():
    texts = ip.load_model().sample(5000)
    model = ip.fit(texts[:4000])
    for overlapping in (texts[:4000], texts[1:4000], texts[3000:]):
        with pytest.raises(ip.InputError, match="was trained on"):
            conformal.calibrate(model, overlapping)
    assert not any("Warning" in note for note in conformal.calibrate(model, texts[4000:], passages=False).notes)
    assert "also training texts" in conformal.calibrate(model, texts[3850:], passages=False).notes[-2]
    with pytest.raises(ip.InputError, match="all of EBUDS"):
        conformal.calibrate(ip.load_model(), texts)


def test_evidence():
    corpus = ip.parse_texts(["1 2 3", "1 2 4", "1 2 4", "1 ? 2 3", "9"])
    (reading,) = ip.fit(corpus).restore("1 2 4|9 5", 1)[0].readings
    evidence = Evidence(corpus)
    assert evidence.parallels(reading.signs) == [("1 2 4", ["2", "3"], 1), ("1 2 3", ["1"], 2)]
    assert evidence.pairs(reading) == [("2", "4", 2), ("4", "5", 0)]
    with pytest.raises(ip.InputError, match="attests nothing"):
        Evidence(surrogate_corpus())


def test_planted_words_are_cut_apart():
    rng, words = np.random.default_rng(0), ["a b", "c d e", "f g", "h i", "j k l"]
    texts = [rng.choice(words, 3).tolist() for _ in range(300)]
    corpus = ip.parse_texts([" ".join(text) for text in texts])
    assert segment(corpus, junction_strengths(ip.fit, corpus, five_folds(corpus)), 2.5) == texts


def test_splits_and_tasks_that_would_mislead_are_refused():
    corpus, everything = ip.parse_texts(["a b", "b a", "a ?"]), np.ones(3, bool)
    folds = splits.fold_splits([0, 1, 1])
    for work, message in [
        (partial(cross_validate, splits=splits.fold_splits([0, 1])), "over the 3 texts"),
        (partial(cross_validate, splits=folds[0]), "a list of splits"),
        (partial(cross_validate, splits=[splits.Split(everything, everything)]), "also trains on"),
        (partial(cross_validate, splits=folds, tasks=["sign"]), "Did you mean"),
        (partial(sensitivity, splits=folds), "has gaps"),
    ]:
        with pytest.raises(ip.InputError, match=message):
            work(ip.fit, corpus)


def test_calibration_on_copies_of_training_texts_is_warned_of():
    distinct = ip.clean(surrogate_corpus()[:100], "repeated").corpus
    for texts, warned in (([*distinct], False), ([*distinct] * 3, True)):
        model = conformal.fit_calibrated(ip.parse_texts(texts), passages=False)
        assert any("copies" in note for note in model.notes) == warned
