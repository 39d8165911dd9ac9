"""Real damage: sets for every kind of gap, hit rates, the test of broken edges, and learning from the other lines."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.analysis.breaks import random_breaks, read_breaks, restore_breaks
from indus_prob.analysis.conformal import calibrate, conformal_sets, fit_calibrated
from indus_prob.analysis.damage import (
    Cut,
    damage,
    damage_each_sign,
    damage_runs,
    lone_signs,
    other_damage,
)
from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.rest import could_be_copies, with_rest
from indus_prob.analysis.splits import fold_splits
from indus_prob.corpus.cleaning import certain, clean, complete, intact
from indus_prob.corpus.gaps import Gap
from indus_prob.encoding import encode
from indus_prob.models.damage_kinds import DAMAGE_KINDS, damage_kinds


def planted(count, seed):
    """No n-gram: the first sign is hard to guess, the last easy and tied to the first, and short texts are noise."""
    rng, texts = np.random.default_rng(seed), []
    for _ in range(count):
        first, length = rng.integers(20), rng.integers(1, 7)
        signs = [first, *(first + rng.geometric(0.4, length - 1).cumsum()) % 20]
        if length > 2:
            signs[-1] = 20 + (first + rng.geometric(0.6)) % 6
        texts.append(" ".join(f"s{sign}" for sign in (signs if length > 2 else rng.zipf(1.3, length) % 26)))
    return texts


def test_gaps_are_sorted_into_groups():
    texts = ip.parse_texts(["? a b", "a b ...", "a ?{2} b", "? a", "*a b c ?{0,2}"])
    assert [str(DAMAGE_KINDS[group]) for group in damage_kinds(encode(texts, texts.signs))] == [
        "one sign at the start",
        "a passage at the end",
        "a passage inside",
        "one sign in a short text",
        "one sign at the start, among other gaps",
        "a passage at the end, among other gaps",
    ]


def test_cuts_on_paper():
    whole = ip.parse_texts(["a b c d e", "c a"])
    plan = [(0, [Cut(0, 2, True), Cut(3, 1, False)]), (1, []), (1, [Cut(0, 2, True)]), (0, [Cut(2, 3, True)])]
    damaged = damage(whole, plan)
    assert list(damaged.corpus) == ["... c ? e", "c a", "...", "a b ..."]
    assert [whole.signs.signs[code] for code in damaged.adjacent] == ["b", "d", "c", "c"]
    assert list(damage_runs(whole, np.array([1, 6]), np.array([3, 1]), Gap(1, 3)).corpus) == ["a ?{1,3} e", "c ?{1,3}"]
    assert list(damage_each_sign(whole[1:]).corpus) == ["? a", "c ?"]
    assert len(damage(whole, []).corpus) == 0


def test_damage_keeps_the_truth_of_the_sign_next_to_the_legible_text():
    whole, rng = ip.parse_texts([" ".join("abcdefg"[:length]) for length in range(1, 8)] * 5), np.random.default_rng(0)
    damaged = damage(whole, [*lone_signs(whole, 10**6, rng), *other_damage(whole, rng)])
    truths = iter(damaged.adjacent)
    for text, source in zip(damaged.corpus, damaged.sources, strict=True):
        assert re.fullmatch(
            text.replace(" ", "").replace("...", ".{1,3}" if " " in text else ".+").replace("?", "."),
            whole[source].replace(" ", ""),
        )
        tokens = text.split()
        for place, sign in (
            (place, "abcdefg"[next(truths)]) for place, token in enumerate(tokens) if token in ("?", "...")
        ):
            neighbour = tokens[place - 1] if place else "".join(tokens[1:2])
            if neighbour.isalpha():
                assert ord(sign) - ord(neighbour) == (1 if place else -1)


def test_sets_and_hit_rates_hold_in_every_group_for_a_source_that_is_not_the_model():
    model = calibrate(ip.fit(planted(300, 0)), ip.parse_texts(planted(3000, 1)))
    whole, rng = ip.parse_texts(planted(2000, 2)), np.random.default_rng(3)
    damaged = damage(whole, [*lone_signs(whole, 10**6, rng), *other_damage(whole, rng)])
    found = model.restore(damaged.corpus, 1, candidates=0)
    sets, groups = conformal_sets(model, found.lattice, 0.9), damage_kinds(found.lattice)
    held = np.array(
        [
            sign in members
            for sign, members in zip(damaged.adjacent, np.split(sets.signs, sets.sizes.cumsum()), strict=False)
        ]
    )
    right = np.array(
        [" ".join(result.readings[0].signs) == whole[text] for result, text in zip(found, damaged.sources, strict=True)]
    )
    rates = np.array([result.hit_rate for result in found], float)
    for number, group in enumerate(DAMAGE_KINDS):
        in_group = groups == number
        assert held[in_group].mean() == pytest.approx(0.9, abs=0.015 + 1.5 / np.sqrt(in_group.sum())), str(group)
        if not group.several:
            texts = found.lattice.gap_texts[in_group]
            assert np.nanmean(rates[texts]) == pytest.approx(right[texts].mean(), abs=2.5 / np.sqrt(in_group.sum())), (
                str(group)
            )
    has_two = np.diff(found.lattice.gap_offsets) == 2
    assert np.nanmean(rates[has_two]) == pytest.approx(right[has_two].mean(), abs=0.04)
    assert sets.sizes[groups == 3].mean() > 1.3 * sets.sizes[groups == 2].mean()


def test_every_kind_of_gap_gets_its_set_and_a_doubtful_sign_no_favour(command, write):
    command("train", write("a.txt", "\n".join(planted(300, 0))), "--calibrate", "-o", "m.safetensors")
    texts = ["... s7 s9 s22", "?{0,5} s7 s9 s22", "s3 ? s9 ...", "s3 *s19 s9 s22", "s3 ? s9 s22", "s3 s4|s5 s22"]
    printed = command("restore", *texts, "--model", "m.safetensors", "--coverage", 0.8, "--format", "jsonl")
    start, optional, several, doubtful, lost, choice = map(json.loads, printed.out.splitlines())
    assert start["gaps"][0]["set"][0] == start["gaps"][0]["adjacent"][0]["sign"]
    assert start["gaps"][0]["set"] == optional["gaps"][0]["set"]
    assert all(gap["set"] for gap in several["gaps"])
    assert doubtful["gaps"][0]["set"] == lost["gaps"][0]["set"]
    assert "set" not in choice["gaps"][0]
    assert ["hit_rate" in row for row in (start, optional, several, doubtful, lost)] == [True, False, True, False, True]
    for form in ("table", "csv"):
        printed = command("restore", texts[0], "--model", "m.safetensors", "--format", form)
        assert printed.out.count(f"first readings like this one were right for {start['hit_rate']:.0%}") == 1


def test_a_doubtful_sign_is_shown_with_and_without_its_weight(command):
    model = ip.load_model()
    doubtful, lost = model.restore(["267 99 *48 342", "267 99 ? 342"])
    assert doubtful.readings[0].probability == pytest.approx(0.981, abs=1e-3)
    assert doubtful.gaps[0].context[:3] == ("48", pytest.approx(lost.readings[0].probability), 1)
    assert model.restore("267 99 *7 342", 1)[0].gaps[0].context.rank > 20
    assert "by context alone: 48 has rank 1 (0.108)" in command("restore", "267 99 *48 342").out


def test_a_sum_that_counts_a_text_twice_is_marked_as_a_weight(command):
    with pytest.warns(UserWarning, match="no probability"):
        assert ip.load_model().log_prob("?{0,5} ? ?{0,5}") > 0
    twice, once = map(
        json.loads, command("score", "?{0,5} ? ?{0,5}", "?{0,5} 8 ?{2}", "--format", "jsonl").out.splitlines()
    )
    assert ("is a weight" in twice["note"], "note" in once) == (True, False)


def test_the_chance_of_a_loss_and_the_readings_if_so(command):
    plain, forced = ip.load_model().restore(["?{0,5} 99 342", "... 99 342"])
    row = json.loads(command("restore", "?{0,5} 99 342", "--if-lost", "--format", "jsonl").out)
    assert row["gaps"][0]["lost"] == pytest.approx(1 - plain.gaps[0].lengths[0], abs=1e-5)
    assert (row["text"], row["log_prob"]) == (plain.text, pytest.approx(plain.log_prob))
    assert [reading["probability"] for reading in row["readings"]] == pytest.approx(
        [reading.probability for reading in forced.readings]
    )


def test_a_text_with_nothing_legible_is_not_given_the_rate_of_one_with_a_sign():
    model = fit_calibrated(ip.parse_texts([f"a{n} b{n}" for n in range(20)] * 10))
    restored = model.restore(["a1 ...", "...", "?", "... ...", "a1 ?{1,30}"], 1)
    assert [result.hit_rate for result in restored] == pytest.approx([1, 0.05, None, None, None], abs=0.06)


def test_on_an_open_list_the_set_holds_the_unknown_sign_where_held_out_signs_were_new():
    model = fit_calibrated(ip.parse_texts([f"a u{n} b" for n in range(60)]), "copies", passages=False)
    model_signs = [model.signs.signs[sign] for sign in conformal_sets(model, model.restore("a ? b").lattice, 0.9).signs]
    assert "<unk>" in model_signs


def test_calibration_holds_out_whole_objects(write):
    rows = [f"{number},{text}" for number, text in enumerate(dict.fromkeys(planted(80, 0))) for _ in range(2)]
    corpus = ip.read_corpus(
        write("a.csv", "\n".join(["id,object_id,text", *(f"{n},{row}" for n, row in enumerate(rows))]))
    )
    model = fit_calibrated(corpus, "copies", passages=False)
    assert not any("copies of training texts" in note for note in model.notes)
    assert model.provenance["texts"] == len(corpus)
    assert all(len(set(folds)) == 1 for folds in random_breaks(corpus, 5, 0).folds.reshape(-1, 2))


@pytest.mark.usefixtures("blank_figures")
def test_the_experiment_makes_its_own_breaks_or_takes_a_file(command, write):
    path = write("a.txt", "\n".join([*planted(60, 0), *["s1 s2 s3 s21"] * 20, "s1 ... s4"]))
    keys = ("run", "experiment=breaks", "corpus=file", f"corpus.path={path}", "evaluation.folds=2")
    command(*keys, "output=own")
    command(*keys, "output=given", "breaks.file=own/tables/breaks.csv", "breaks.sets=[]", "breaks.only=[copies]")
    drawn, given = (json.loads(Path(name, "metrics.json").read_text()) for name in ("own", "given"))
    assert drawn["copies_bits"] == pytest.approx(given["copies_bits"])
    assert (
        drawn["texts"]
        == drawn["seen_texts"] + drawn["new_texts"]
        == sum(len(text.split()) > 2 for text in planted(60, 0)) + 20
    )
    assert drawn["copies_seen_top_1"] > 80 > drawn["copies_new_top_1"]
    assert drawn["copies_top_1_low"] < drawn["copies_top_1"] < drawn["copies_top_1_high"]
    assert 60 < drawn["copies_passage_start_coverage"] <= 100


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0,0,0\n2,1,0,0", "no row for 1 lines, such as 3"),
        ("1,0,0,0\n2,1,x,0\n3,0,0,0", "line 3: the fold and the cuts"),
        ("1,0,2,1\n2,1,0,0\n3,0,0,0", "line 2: a cut must leave a sign"),
        ("1,0,0,0\n2,1,0,0\n3,0,1,0", "line 4: 3 is not a whole text"),
        ("1,0,0,0\n2,0,0,0\n3,0,0,0", "one fold"),
    ],
)
def test_a_bad_file_of_breaks_is_refused(write, rows, message):
    with pytest.raises(ip.InputError, match=message):
        read_breaks(write("b.csv", f"id,fold,cut_start,cut_end\n{rows}"), ip.parse_texts(["a b c", "a b", "a ? c"]), 5)


def test_no_line_that_could_be_a_copy_of_a_test_text_is_learnt_from(write):
    lines = ["... c d,,", "a ? c d,,", "a *x c d,,", "b c,yes,", "a x c d,,yes", "a x x d,,yes", "... c,,", "c b,yes,"]
    rest = ip.read_corpus(write("a.csv", "\n".join(["text,multi_line,unplaced_doubt", *lines, "a b c d,,", "d c,,"])))
    rest, corpus = rest[:-2], rest[-2:]
    assert could_be_copies(rest, corpus[:1]).tolist() == [True] * 5 + [False] * 3
    assert list(with_rest(lambda texts: texts, corpus, rest)(corpus[1:])) == [
        "d c",
        "a x x d",
        "... c",
        "?{0,3} c b ?{0,3}",
    ]
    assert list(intact(rest)) == ["b c", "c b"]


def rest_of_m77(family, ebuds, folds, tasks=(), **options):
    m77 = ip.read_corpus("m77")
    assert (certain(m77).sum(), len(intact(m77))) == (len(clean(m77, ["damaged", "doubtful"]).corpus),) * 2
    train = with_rest(lambda texts: ip.fit(texts, family, **options), ebuds, m77.select(~complete(m77)))
    return cross_validate(train, ebuds, fold_splits(folds), tasks)


def test_the_rest_of_m77_helps_a_trigram_but_not_as_copies_would(ebuds, ebuds_folds):
    assert (
        25.4 < rest_of_m77("ngram", ebuds, ebuds_folds, order=3, smoothing="modified_kneser_ney").perplexity()[0] < 26
    )


@pytest.mark.statistical
def test_and_the_mixture(ebuds, ebuds_folds):
    result = rest_of_m77("mixture", ebuds, ebuds_folds, ["signs"])
    assert result.perplexity()[0] <= 23.7
    assert result.measures["top_1"].value >= 0.44


@pytest.mark.statistical
def test_the_sets_of_copies_hold_on_the_objects_of_m77(reference):
    corpus = ip.read_corpus("m77")
    breaks = read_breaks(reference / "m77-breaks.csv", corpus, 5)
    rates = []
    for seed in range(4):  # one draw of the damage has too few gaps of the rarer kinds to fix a rate within 3 points
        train = partial(fit_calibrated, family="copies", split_seed=seed)
        result = restore_breaks(train, corpus, breaks, 5, seed, coverage=0.9)
        rates.append([result.measures[f"{kind.key}_coverage"].value for kind in DAMAGE_KINDS])
    assert np.mean(rates, 0) == pytest.approx(0.9, abs=0.03), rates
