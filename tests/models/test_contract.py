"""One suite for every family, the guide's example included."""

import itertools
import math
import pickle
import random
from collections import Counter
from dataclasses import asdict

import numpy as np
import pytest
import torch
import yaml
from device_guard import GPUS, OnlyOn
from oracles import check_restoration, enumerate_text, stepwise_scorer
from scipy.stats import chisquare
from small_models import SMALL, TEXTS, TRAINING, trained

import indus_prob as ip
from indus_prob.inference.search import proposals, rescoring, stepping
from indus_prob.models.registry import find_family

pytestmark = pytest.mark.parametrize("family", SMALL)


def test_every_prefix_is_followed_by_a_distribution(family):
    model = trained(family)
    state = model.start()
    for _ in range(4):
        assert model.predict(state).exp().sum(1).tolist() == pytest.approx([1] * len(model.predict(state)), abs=1e-5)
        rows, signs = torch.tensor(list(itertools.product(range(len(model.predict(state))), range(4)))).T
        state = model.advance(stepping.take(state, rows), signs)


def test_the_whole_notation_equals_brute_force(family):
    check_restoration(trained(family), TEXTS, stepwise_scorer(trained(family)))


def test_too_many_fillings_are_estimated_and_the_result_says_so(family, monkeypatch):
    monkeypatch.setattr(proposals, "MOST_ENUMERATED", 10)
    monkeypatch.setattr(rescoring, "PROPOSALS", 1024)  # of 5,120 fillings, so that 0.1 is many standard errors
    model, text = trained(family), "? ?{2,3} b ? ?"
    total, readings, _, _ = enumerate_text(text, model.signs.signs, stepwise_scorer(model))
    (result,) = model.restore(text, 3)
    exact = family in ("ngram", "copies", "bayesian", "hmm", "pcfg", "low_rank")
    assert result.log_prob == pytest.approx(math.log(total), abs=1e-4 if exact else 0.1)
    assert [r.probability for r in result.readings] == pytest.approx(sorted(readings.values())[:-4:-1], rel=0.1)
    if not exact:
        assert abs(result.log_prob - math.log(total)) < 4 * float(result.approximate.split()[-1])
    assert (result.approximate is None) == (family in ("ngram", "copies", "bayesian"))
    assert model.restore(["a ... ? b ?", text], 3)[1].log_prob == pytest.approx(result.log_prob, abs=1e-5)


def test_a_batch_equals_its_texts_one_by_one(family):
    model, texts = trained(family), ["a b c a b c a b c a b", "c a b b a", "a", "a ? b"]
    assert model.log_prob(texts).tolist() == pytest.approx([model.log_prob(text).item() for text in texts], abs=1e-4)


def test_a_longer_list_begins_with_the_shorter_one(family):
    texts = [*TEXTS, "? z ?", "?{2} z z ?"]
    for short, long in zip(*(trained(family).restore(texts, top, max_gap=2) for top in (3, 9)), strict=True):
        assert [reading.signs for reading in short.readings] == [reading.signs for reading in long.readings[:3]]


def test_a_long_text_does_not_underflow(family):
    assert -math.inf < trained(family).log_prob("a b c " * 30).item() < -20


def test_samples_follow_the_scores(family):
    model = trained(family)
    counts = Counter(model.sample(4000, seed=3))
    texts = [" ".join(signs) for length in (1, 2) for signs in itertools.product("abc", repeat=length)]
    shares = (model.log_prob(texts).exp() / (1 - model.log_prob("").exp())).numpy()
    seen = np.array([counts[text] for text in texts])
    assert chisquare([*seen, 4000 - seen.sum()], 4000 * np.append(shares, 1 - shares.sum())).pvalue > 1e-6
    assert list(model.sample(20, seed=1)) == list(model.sample(20, seed=1)) != list(model.sample(20, seed=2))


def test_sampled_readings_follow_the_posterior(family):
    model = trained(family)
    shares = {tuple(r.signs): r.probability for r in model.restore("a ?{0,1} c", 5)[0].readings}
    counts = Counter(tuple(r.signs) for r in model.sample_readings("a ?{0,1} c", 2000)[0].readings)
    assert [counts[signs] / 2000 for signs in shares] == pytest.approx(list(shares.values()), abs=0.04)


def test_saving_and_loading_changes_nothing(family, tmp_path):
    model = trained(family)
    model.save(tmp_path / "m.safetensors")
    loaded = ip.load_model(tmp_path / "m.safetensors")
    assert (loaded.options, loaded.notes, loaded.provenance) == (model.options, model.notes, model.provenance)
    assert list(loaded.restore(TEXTS)) == list(model.restore(TEXTS))


def test_training_is_seeded_and_leaves_the_global_seeds_alone(family, monkeypatch):
    expected = trained(family).log_prob(TEXTS)
    torch.manual_seed(123)
    before, others = torch.get_rng_state(), pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    for seeding in ("cuda.manual_seed", "cuda.manual_seed_all", "mps.manual_seed"):
        monkeypatch.setattr(f"torch.{seeding}", lambda seed: pytest.fail("A GPU's generator was seeded."))
    with torch.inference_mode():
        assert torch.equal(ip.fit(TRAINING, family, **SMALL[family]).log_prob(TEXTS), expected)
    assert torch.equal(torch.get_rng_state(), before)
    assert pickle.dumps((random.getstate(), np.random.get_state())) == others  # noqa: NPY002


def test_what_stands_only_in_damaged_texts_is_learnt(family):
    def after_c(damaged):
        options = SMALL[family] | ({"epochs": 30} if family == "recurrent" else {})
        model = ip.fit([*["a b", "b a", "a"] * 4, *damaged * 12], family, **options)
        return model.restore("c a|b ?", 1)[0].readings[0].signs[1]

    assert (after_c(["c a ?", "c a ..."]), after_c(["c b ?", "c b ..."])) == ("a", "b")


def test_an_unseen_sign_is_scored_and_counted(family):
    assert trained(family).log_prob("a z").isfinite()
    assert trained(family).count_unseen(["a z z", "a"]).tolist() == [2, 0]


def test_steps_stay_on_the_device(family, tmp_path):
    trained(family).save(tmp_path / "m.safetensors")
    model, signs = (
        ip.load_model(tmp_path / "m.safetensors").to("meta"),
        torch.zeros(1, dtype=torch.int64, device="meta"),
    )
    with OnlyOn(), torch.no_grad():
        state = model.advance(model.advance(model.start(), signs), signs)
        assert model.predict(state).shape == (1, 5)
        assert model.weigh(state, signs, signs).shape == (1,)


@pytest.mark.parametrize("device", GPUS)
def test_a_gpu_agrees_with_the_cpu(family, device, tmp_path):
    trained(family).save(tmp_path / "m.safetensors")
    scores = ip.load_model(tmp_path / "m.safetensors", device=device).restore(TEXTS).log_prob
    assert scores.tolist() == pytest.approx(trained(family).log_prob(TEXTS).tolist(), abs=1e-3)
    assert ip.fit(TRAINING, family, device=device, **SMALL[family]).device.type == device


def test_the_config_has_the_defaults_of_the_code(family, command):
    config = yaml.safe_load(command("run", f"model={family}", "--cfg", "job").out)["model"]
    assert config.pop("family") == family
    options = find_family(family).Options
    assert set(config) == set(asdict(options()))
    assert options(**{key: value for key, value in config.items() if "${" not in str(value)}) == options()
