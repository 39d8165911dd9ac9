"""Whole texts remembered over a base, against the formula and brute force."""

import csv
import json
import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import check_restoration, damaged_texts, enumerate_text, training_texts
from scipy.stats import chisquare

import indus_prob as ip
from indus_prob.analysis.breaks import random_breaks, read_breaks, restore_breaks
from indus_prob.corpus.cleaning import clean
from indus_prob.families.copies.process import learn_process

SEALS = "id,text\nA,a b c\nB,a b c\nC,a c c\nD,b a\nE,a ? c\nF,*a b c\n"


def formula(model, texts):
    counts, d, theta = Counter(tuple(text.split()) for text in texts), model.discount, model.concentration

    @cache
    def score(signs):
        base = math.exp(model.base.log_prob([signs]).item())
        return (max(counts[signs] - d, 0) + (theta + d * len(counts)) * base) / (len(texts) + theta)

    return score


@settings(max_examples=25)
@given(training_texts(), st.lists(damaged_texts().filter(lambda text: len(text) < 16), min_size=1, max_size=3))
def test_every_kind_of_gap_equals_the_formula_by_brute_force(training, texts):
    training = [*training, *training[::2]]
    model = ip.fit(training, "copies")
    check_restoration(model, [*texts, "... a", "a ...", "?{0,2} b ?{0,2}"], formula(model, training))


def test_the_base_learns_from_each_distinct_line_once_and_only_whole_certain_texts_are_remembered(write):
    path = write("a.csv", "text,multi_line\na b,no\na b,no\na ? b,no\n*a b,no\nb b,yes\nb,no")
    model = ip.fit(path, "copies", base={"family": "ngram", "order": 3})
    base = ip.fit(["a b", "a ? b", "*a b", "b b", "b"], order=3)
    assert model.base.log_prob(["a b", "b a b"]).tolist() == pytest.approx(base.log_prob(["a b", "b a b"]).tolist())
    assert model.log_prob("b b").exp().item() == pytest.approx(formula(model, ["a b", "a b", "b"])(("b", "b")))


def test_draws_follow_the_posterior():
    training = ["a b", "a b", "a b", "a c", "b"]
    model = ip.fit(training, "copies")
    _, readings, _, _ = enumerate_text("a ?{0,1}", model.signs.signs, formula(model, training))
    drawn = model.sample_readings("a ?{0,1}", 4000)[0].readings
    counts = Counter(tuple(reading.signs) for reading in drawn)
    assert chisquare([counts[own] for own in readings], [4000 * share for share in readings.values()]).pvalue > 1e-4
    assert [own.probability for own in drawn[:50]] == pytest.approx(
        [readings[tuple(own.signs)] for own in drawn[:50]], abs=1e-5
    )


@pytest.mark.parametrize(("discount", "concentration"), [(0.8, 10), (0.3, 200)])
def test_the_parameters_of_a_planted_process_are_found(discount, concentration):
    rng, counts = np.random.default_rng(0), np.zeros(0)
    for _ in range(10_000):
        weights = np.append(counts - discount, concentration + discount * len(counts)).cumsum()
        table = np.searchsorted(weights, rng.random() * weights[-1])
        counts = np.append(counts, 0) if table == len(counts) else counts
        counts[table] += 1
    found = learn_process(counts, None, None)
    assert found.discount == pytest.approx(discount, abs=0.08)
    assert found.fresh(len(counts)) == pytest.approx(concentration + discount * len(counts), rel=0.1)
    assert learn_process(counts, 0.5, 3) == pytest.approx((0.5, 3))


def test_a_reading_cites_its_objects_in_every_format(command, write):
    command("train", write("seals.csv", SEALS), "--family", "copies", "-o", "m.safetensors")
    first, second, third = ip.load_model("m.safetensors").restore("a ? c", 3)[0].readings
    assert [(own.copies, list(own.objects)) for own in (first, second, third)] == [(2, ["A", "B"]), (1, ["C"]), (0, [])]
    asked = ("restore", "a ? c", "--model", "m.safetensors", "--format")
    assert json.loads(command(*asked, "jsonl").out)["readings"][0]["objects"] == ["A", "B"]
    assert [row["objects"] for row in csv.DictReader(command(*asked, "csv").out.splitlines())] == ["A, B", "C", "", ""]
    assert "a b c   on A, B" in command(*asked, "table").out


def test_a_line_is_never_evidence_for_itself(command, write):
    model = ip.fit(seals := write("seals.csv", SEALS), "copies")
    asked = write("asked.csv", "id,text\nA,a ? c\nC,a ? c\nD,a ? c\n")
    others = (["a b c", "a c c", "b a"], ["a b c", "a b c", "b a"], ["a b c", "a b c", "a c c", "b a"])
    results = model.restore(ip.read_corpus(asked), 4)
    for result, remembered in zip(results, others, strict=True):
        total, readings, _, _ = enumerate_text("a ? c", model.signs.signs, formula(model, remembered))
        assert result.log_prob == pytest.approx(math.log(total), abs=1e-5)
        assert {tuple(own.signs): own.probability for own in result.readings} == pytest.approx(readings, abs=1e-5)
    assert [{line for own in result.readings for line in own.objects} for result in results] == [
        {*"BC"},
        {*"AB"},
        {*"ABC"},
    ]
    model.save("m.safetensors")
    printed = command("restore", "-i", asked, "--model", "m.safetensors", "--evidence", seals, "--format", "jsonl")
    row = json.loads(printed.out.splitlines()[0])
    assert ("trained on this line" in row["note"], row["parallels"][0]["ids"]) == (True, ["B"])


def test_a_number_by_place_is_an_id_only_in_its_own_file_however_that_is_spelt(write):
    path = write("a.csv", "id,text\n1,a b c\n2,b a")
    other = write("b.csv", "id,text\n1,a b c")
    model = ip.fit(path, "copies")
    own, spelt, namesake = (model.log_prob(ip.read_corpus(name))[0] for name in (path, f"{path.parent}/./a.csv", other))
    assert own == spelt < namesake == model.log_prob("a b c")
    model = ip.fit(["a b c", "b a"], "copies")
    assert list(model.restore("a ? c")[0].readings[0].objects) == ["1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": 3}, "must name a family"),
        ({"discount": 1}, "below 1"),
        ({"concentration": 0}, "above 0"),
        ({"base": {"family": "ngram", "unseen": "skip"}}, "flatter"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.fit(["a b"], "copies", **options)


def test_the_broken_edges_of_m77(reference):
    corpus = ip.read_corpus("m77")
    breaks = read_breaks(reference / "m77-breaks.csv", corpus, 5)

    def values(train):
        return {name: own.value for name, own in restore_breaks(train, corpus, breaks, 5).measures.items()}

    paper, copies = values(lambda texts: ip.fit(clean(texts).corpus)), values(lambda texts: ip.fit(texts, "copies"))
    base = values(lambda texts: ip.fit(texts, "copies").base)
    assert [paper[key] for key in ("top_1", "stated", "top_5")] == pytest.approx([0.266, 0.136, 0.437], abs=0.002)
    assert paper["bits"] == pytest.approx(8.78, abs=0.01)
    assert copies["top_1"] >= 0.39
    assert copies["bits"] <= 7.15
    assert copies["stated"] == pytest.approx(copies["top_1"], abs=0.03)
    assert copies["new_top_1"] >= base["new_top_1"] - 0.025
    own = random_breaks(corpus, 5, 0)
    assert np.array_equal(own.starts + own.ends > 0, breaks.starts + breaks.ends > 0)
