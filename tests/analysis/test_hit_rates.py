"""The trials of a calibration, and the hit rate of each reading."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit, logit

import indus_prob as ip
from indus_prob.analysis.breaks import random_breaks, restore_breaks
from indus_prob.analysis.conformal import calibrate, fit_calibrated
from indus_prob.analysis.damage import damage, lone_signs, other_damage
from indus_prob.analysis.held_out_gaps import lost_sign_probabilities
from indus_prob.analysis.hit_curves import FirstReadings, fit_hit_curves
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.inference.lattice import SAMPLED
from indus_prob.models.context import rank_signs
from indus_prob.models.groups import Grouping
from indus_prob.models.hit_rates import LOG_ODDS

FORMAT_2 = Path(__file__).parents[1] / "release" / "1b3f61d"


def with_column(corpus, name, cells):
    return replace(corpus, metadata={name: np.array(cells, object)})


def seals_and_tablets(count, seed, column="object_type"):
    """After `a b` a tablet always ends in `c`, and a seal in one of five signs."""
    rng = np.random.default_rng(seed)
    types = rng.choice(["seal", "tablet"], count)
    texts = [f"a b {'c' if kind == 'tablet' else rng.choice(list('cdefg'))}" for kind in types]
    return with_column(ip.parse_texts(texts), column, types)


@pytest.mark.parametrize("options", [{"order": 3}, {"family": "copies", "by": "site"}])
def test_a_trial_scores_the_lost_sign_as_its_set_will(options):
    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(list("abcd"), rng.integers(1, 7))) for _ in range(120)]
    corpus = with_column(ip.parse_texts(texts), "site", rng.choice(["Ur", "Kish"], 120))
    model, whole = ip.fit(corpus[:80], **options), corpus[80:].unnamed()
    damaged = damage(whole, lone_signs(whole, 50, rng) + other_damage(whole, rng))
    lattice = model.restore(damaged.corpus, 0).lattice
    gaps = np.flatnonzero(rng.random(len(lattice.gaps)) < 0.8)
    (ranking,) = rank_signs(model.infer, lattice, gaps)
    expected = ranking.probability_of(damaged.adjacent[gaps])
    assert lost_sign_probabilities(model, damaged, gaps) == pytest.approx(expected, rel=5e-5)


def test_a_model_that_samples_is_scored_by_its_rankings():
    corpus = surrogate_corpus()
    model = ip.fit(corpus[:200], "mixture", components=[{"family": "ngram", "order": order} for order in (1, 2)])
    whole = corpus.select(np.flatnonzero(corpus.lengths == 4)[-1:]).unnamed()
    damaged = damage(whole, other_damage(whole, np.random.default_rng(0))[:1])
    restored = model.restore(damaged.corpus, 0)
    assert restored.posterior.approximate[0] == SAMPLED
    (ranking,) = rank_signs(model.infer, restored.lattice, np.array([0]))
    assert lost_sign_probabilities(model, damaged, np.array([0])) == ranking.probability_of(damaged.adjacent)


def test_the_curves_find_planted_rates_by_probability_kind_and_group():
    def truth(stated, kinds, groups):
        return expit(0.6 * logit(stated) + 0.8 * (kinds == 1) - 1.0 * (groups == 0))

    rng = np.random.default_rng(0)
    stated, kinds, groups = rng.uniform(0.01, 0.99, 20_000), *rng.integers(2, size=(2, 20_000))
    readings = FirstReadings(kinds, groups, stated, rng.random(20_000) < truth(stated, kinds, groups))
    table = fit_hit_curves(readings, Grouping("site", ["Kish", "Ur"], [1, 1])).table
    middle = np.abs(LOG_ODDS) <= 2
    for kind in (0, 1):
        expected = [truth(expit(LOG_ODDS[middle]), kind, group) for group in (0, 1)]
        assert table[:, kind][:, middle] == pytest.approx(np.array([*expected, np.mean(expected, 0)]), abs=0.05)
    assert np.isnan(table[:, 2:]).all()


def test_an_easy_reading_and_a_hard_one_with_the_same_damage_get_their_own_rates():
    rng = np.random.default_rng(0)
    texts = [f"p q {rng.choice(list('cdefg'))}" if hard else "a b c" for hard in rng.integers(2, size=1000)]
    easy, hard = fit_calibrated(ip.parse_texts(texts), passages=False).restore(["a b ?", "p q ?"])
    assert (easy.hit_rate, hard.hit_rate) == pytest.approx((1, 0.2), abs=0.08)


@pytest.mark.parametrize(("column", "options"), [("object_type", {}), ("site", {"family": "copies", "by": "site"})])
def test_a_rate_is_that_of_the_text_s_group_and_survives_the_file(tmp_path, column, options):
    fit_calibrated(seals_and_tablets(1500, 0, column), passages=False, **options).save(tmp_path / "m.safetensors")
    asked = with_column(ip.parse_texts(["a b ?"] * 2), column, ["seal", "tablet"])
    rates = [result.hit_rate for result in ip.load_model(tmp_path / "m.safetensors").restore(asked)]
    assert rates == pytest.approx([0.2, 1], abs=0.08)


def test_a_text_of_no_known_type_gets_the_rate_of_all_types():
    model = calibrate(ip.fit(seals_and_tablets(300, 0)), seals_and_tablets(1500, 1), passages=False)
    asked = with_column(ip.parse_texts(["a b ?"] * 2), "object_type", ["", "bangle"])
    assert [result.hit_rate for result in model.restore(asked)] == pytest.approx([0.6, 0.6], abs=0.06)
    assert model.restore("a b ?", 0)[0].hit_rate is None


def test_an_older_calibration_keeps_its_averages_and_says_so(command):
    stored = json.loads((FORMAT_2 / "stored.json").read_text())["models"]
    name = next(name for name, model in stored.items() if any("hit_rate" in row for row in model["rows"]))
    printed = command("restore", "c ? a", "--model", FORMAT_2 / "models" / name, "--format", "jsonl")
    assert "hit_rate" in json.loads(printed.out)
    assert "an average over all texts with such damage" in printed.err


@pytest.mark.statistical
@pytest.mark.parametrize(("options", "for_tablets"), [({}, 0.08), ({"by": "object_type"}, 0.04)])
def test_hit_rates_hold_for_the_seals_and_the_tablets_of_icit(data, options, for_tablets):
    corpus = ip.read_corpus("icit")
    breaks = random_breaks(corpus, 5, 7)
    measures = restore_breaks(lambda texts: fit_calibrated(texts, "copies", **options), corpus, breaks, 5).measures
    for kind, tolerance in (("SEAL", 0.04), ("TAB", for_tablets)):
        stated, right = (measures[key].where(corpus.metadata["object_type"] == kind) for key in ("hit_rate", "top_1"))
        print(kind, stated.value, right.value)
        assert stated.value == pytest.approx(right.value, abs=tolerance)
