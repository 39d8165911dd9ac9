"""The prior of a loss at a broken edge, in every family and every result, against the enumeration of all fillings."""

import json
import math
import warnings
from collections import Counter

import pytest
from oracles import check_restoration, enumerate_text, stepwise_scorer
from scipy.stats import chisquare
from small_models import SMALL, TRAINING, trained

import indus_prob as ip

EDGES = ["?{0,2} b", "a ?{0,1}", "?{0,2} a ?{0,1}", "?{0,1}", "*a ?{0,1} c", "?{0,1} ?{0,2}", "?{0,1} b ?", "... b"]


@pytest.mark.parametrize("family", SMALL)
@pytest.mark.parametrize("prior", [0.1, 0.95])
def test_every_result_equals_brute_force(family, prior):
    check_restoration(trained(family), EDGES, stepwise_scorer(trained(family)), loss_prior=prior)


def test_the_default_is_odds_of_max_gap_to_1():
    model, texts = ip.load_model(), ["] 99 342", "] 8 342 ["]
    unset, given = (model.restore(texts, max_gap=3, **prior) for prior in ({}, {"loss_prior": 0.75}))
    assert [row.to_dict() for row in unset] == [row.to_dict() for row in given]
    assert unset[0].gaps[0].prior == pytest.approx(0.75)
    with pytest.raises(ip.InputError, match="--loss-prior"):
        model.log_prob(texts, loss_prior=1)


@pytest.mark.parametrize("family", ["ngram", "copies", "recurrent"])
def test_samples_follow_the_prior(family):
    model, text = trained(family), "?{0,1} b ?{0,1}"
    total, readings, _, _ = enumerate_text(text, model.signs.signs, stepwise_scorer(model), loss_prior=0.8)
    (drawn,) = model.sample_readings(text, 3000, loss_prior=0.8)
    counts = Counter(len(reading.signs) for reading in drawn.readings)
    shares = [sum(share for signs, share in readings.items() if len(signs) == length) for length in (1, 2, 3)]
    assert chisquare([counts[length] for length in (1, 2, 3)], [3000 * share for share in shares]).pvalue > 1e-6
    assert drawn.log_prob == pytest.approx(math.log(total), abs=1e-4)


@pytest.mark.parametrize("family", ["bayesian", "low_rank"])
def test_intervals_follow_the_prior(family):
    """With one gap the prior multiplies the odds of no loss in every draw, and so those at an interval's ends."""
    draws = {"draws": 100}  # so that a quantile lies close to a draw, and not far between two
    model, bounds = ip.fit(TRAINING, family, **SMALL[family] | draws), {}
    for prior in (0.5, 0.8):
        restored = model.restore("a b ?{0,1}", 5, loss_prior=prior)
        rank = [reading.signs for reading in restored[0].readings].index(["a", "b"])
        with warnings.catch_warnings(action="ignore"):  # that a guide's intervals are narrow
            bounds[prior] = model.restoration_intervals(restored, 0.5)[0][rank][1:]
    odds = {prior: [bound / (1 - bound) for bound in ends] for prior, ends in bounds.items()}
    assert odds[0.5] == pytest.approx([4 * value for value in odds[0.8]], rel=0.05)


@pytest.mark.parametrize("family", ["ngram", "copies", "hmm", "recurrent"])
@pytest.mark.parametrize("prior", [None, 0.1, 0.95])
def test_if_lost_and_score_equal_brute_force(command, family, prior):
    model, texts = trained(family), ["a ?{0,2}", "?{0,2} c ?{0,1}", "*a b ?{0,1}", "?{0,1} b ?", "a ? c", "?{0,1}"]
    model.save("m.safetensors")
    flags = ["--model", "m.safetensors", "--format", "jsonl", "--doubt-weight", 0.7]
    flags += ["--loss-prior", prior] if prior else []
    rows, scores = (
        map(json.loads, command(*name, *texts, *flags).out.splitlines())
        for name in (["restore", "--if-lost"], ["score"])
    )

    def brute_force(text):
        return enumerate_text(text, model.signs.signs, stepwise_scorer(model), prior)

    for text, row, score in zip(texts, rows, scores, strict=True):
        total, readings, _, lengths = brute_force(text)
        edges = [place for place, token in enumerate(text.split()) if token.startswith("?{0")]
        assert [row["log_prob"], score["log_prob"]] == pytest.approx([math.log(total)] * 2, abs=1e-4)
        lost = {gap["position"]: gap["lost"] for gap in row["gaps"] if "lost" in gap}
        assert lost == pytest.approx({place: 1 - lengths[place, 0] for place in edges}, abs=1e-4)

        legible = len(text.split()) - len(edges)
        complete = sum(share for signs, share in readings.items() if len(signs) == legible)
        assert row.get("complete") == (None if "?" in text.split() else pytest.approx(complete, abs=1e-4))

        total_if_lost, if_lost, _, _ = brute_force(text.replace("{0", "{1"))
        longest = [int(text.split()[place][-2]) for place in edges]
        weight = math.prod(min(1, prior / (1 - prior) / most) for most in longest) if prior else 1
        for reading in row["readings"]:
            assert reading["probability"] == pytest.approx(if_lost[tuple(reading["signs"])], abs=1e-4)
            overall = reading["probability"] * weight * total_if_lost / total
            assert reading.get("overall") == (pytest.approx(overall, abs=1e-4) if edges else None)


def test_shards_take_the_prior(command, write):
    arguments = ("restore", "-i", write("a.txt", "] 99 342\n8 342 ["), "--format", "jsonl", "--loss-prior", 0.2)
    whole, sharded = command(*arguments).out, command(*arguments, "--shards", 2, "--launcher", "basic").out
    assert whole == sharded != command(*arguments[:-2]).out
