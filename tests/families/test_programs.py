"""Users' Pyro programs, against closed forms and planted truths."""

import csv
import inspect
import json
import runpy
import sys
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats

import indus_prob as ip
from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.predictive import Check, check_features
from indus_prob.analysis.splits import fold_splits
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.distributions import Average, Backoff, HiddenMarkov, MarkovChain
from indus_prob.families.program.convergence import chains_note, diagnose, elbo_note
from indus_prob.models import registry
from indus_prob.notes import Caution, cautions
from indus_prob.plugins import load_plugins

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
EXAMPLE_PROGRAMS = [
    "dirichlet_bigram",
    "low_rank",
    "bayesian_hmm",
    "rule_priors",
    "neural_hmm",
    "learnt_smoothing",
    "low_rank_base",
]
TRAINING = ["a b", "a b b", "b a", "a", "b b a b", "a a b"] * 3


@ip.program
def dirichlet(signs, prior=2.0):
    size = len(signs) + 1
    rows = pyro.sample("the.rows", dist.Dirichlet(torch.full((size, size), prior)).to_event(1))
    pyro.deterministic("first", rows[-1, 0])
    return MarkovChain(rows)


def pair_counts(texts):
    counts = np.zeros((4, 4))
    for text in texts:
        for pair in pairwise([3, *map("ab".index, text.split()), 3]):
            counts[pair] += 1
    return counts


@cache
def sampled():
    return ip.fit(TRAINING, "dirichlet", inference="nuts", warmup=40, draws=80, tree_depth=4)


def test_map_meets_the_closed_form_mode():
    model, counts = ip.fit(TRAINING, dirichlet, inference="map", steps=400), pair_counts(TRAINING) + 1
    assert model.draws["the.rows"][0, 0] == pytest.approx(counts / counts.sum(1, keepdims=True), abs=1e-3)
    assert not cautions(model.notes)


def test_nuts_meets_the_closed_form_posterior():
    draws, weights = sampled().draws["the.rows"], pair_counts(TRAINING) + 2
    exact = stats.beta(weights, weights.sum(1, keepdims=True) - weights)
    assert draws.shape == (2, 80, 4, 4)
    assert (np.abs(draws.mean((0, 1)) - exact.mean()) < 0.6 * exact.std()).all()
    assert np.mean(draws.std((0, 1)) / exact.std()) == pytest.approx(1, abs=0.15)
    assert stats.kstest(exact.cdf(draws).ravel(), "uniform").statistic < 0.06
    assert np.array_equal(sampled().draws["first"], draws[..., -1, 0])
    assert [row.site for row in sampled().diagnostics()] == ["first", "log_likelihood", "the.rows"]
    assert "R-hat" in sampled().notes[0]


def test_restoration_and_its_intervals_are_exact_for_the_draws():
    rows = sampled().draws["the.rows"].reshape(-1, 4, 4).astype(float)
    joint = rows[:, 3, :3] * rows[:, :3, 1] * rows[:, 1, 3, None] * [0.5, 0.25, 0.25]
    restored = sampled().restore("*a b", 3)
    assert restored[0].log_prob == pytest.approx(np.log(joint.sum(1).mean()), abs=1e-5)
    for reading, interval in zip(restored[0].readings, sampled().restoration_intervals(restored, 0.8)[0], strict=True):
        sign = sampled().signs.ids[reading.signs[0]]
        bounds = np.quantile(joint[:, sign] / joint.sum(1), [0.1, 0.9], method="weibull")
        assert interval == pytest.approx((joint[:, sign].sum() / joint.sum(), *bounds), abs=1e-5)


def test_a_guide_of_one_s_own():
    def conjugate(signs, corpus, prior):
        pyro.param("unused", torch.zeros(()))
        pyro.sample("the.rows", dist.Dirichlet(torch.tensor(pair_counts(corpus) + prior).float()).to_event(1))

    model, weights = (
        ip.fit(TRAINING, dirichlet, guide=conjugate, steps=25, draws=300, kept=9),
        pair_counts(TRAINING) + 2,
    )
    assert model.draws["the.rows"].mean((0, 1)) == pytest.approx(weights / weights.sum(1, keepdims=True), abs=0.05)
    assert (model.elbo.std() < 1e-3, len(model.shares), model.options.guide) == (True, 9, "own: conjugate")
    for guide in ("AutoLowRankMultivariateNormal", pyro.infer.autoguide.AutoMultivariateNormal):
        assert ip.fit(TRAINING, dirichlet, guide=guide, steps=3, draws=2).log_prob("a ?").isfinite()
    with pytest.raises(ip.InputError, match=r"site `the\.rows`, which its guide does not sample"):
        ip.fit(TRAINING, dirichlet, guide=lambda signs: None)


@pytest.mark.parametrize("inference", ["map", "svi", "nuts"])
def test_pyro_s_store_and_the_caller_s_seed_are_left_alone(inference):
    with pyro.get_param_store().scope():
        pyro.param("mine", torch.ones(1))
        before = torch.get_rng_state()
        with pyro.poutine.trace() as outer:
            ip.fit(TRAINING, dirichlet, inference=inference, steps=2, warmup=1, draws=4, tree_depth=1)
        assert (list(pyro.get_param_store().keys()), list(outer.trace.nodes)) == (["mine"], [])
        assert torch.equal(torch.get_rng_state(), before)


def test_parameters_and_averages():
    @ip.program(inference="map", steps=200)
    def two_kinds(signs):
        logits = pyro.param("logits", lambda: torch.randn(2, len(signs) + 1) + torch.eye(2, len(signs) + 1) * 4)
        return Average(MarkovChain(logits=logits), pyro.sample("shares", dist.Dirichlet(torch.ones(2))))

    model = ip.fit(["a a a a"] * 30 + ["b b b b"] * 10, two_kinds)
    assert sorted(model.shares.tolist()) == pytest.approx([0.25, 0.75], abs=0.02)
    assert model.restore("b b ?", 1)[0].readings[0].signs == ["b", "b", "b"]


def test_a_file_opens_without_the_function_alone_or_in_a_mixture(command, monkeypatch):
    sampled().save("m.safetensors")
    mixture = ip.fit(TRAINING, "mixture", components=["ngram", {"family": "dirichlet", "steps": 2, "draws": 2}])
    mixture.save("mixture.safetensors")
    monkeypatch.delitem(registry._classes, "dirichlet")
    opened = ip.load_model("m.safetensors")
    assert (opened.family, opened.options) == ("dirichlet", sampled().options)
    assert np.array_equal(opened.draws["the.rows"], sampled().draws["the.rows"])
    assert torch.equal(ip.load_model("mixture.safetensors").log_prob("a ? b"), mixture.log_prob("a ? b"))
    row = json.loads(command("restore", "a ?", "--model", "m.safetensors", "--interval", 0.9, "--format", "jsonl").out)
    interval = sampled().restoration_intervals(sampled().restore("a ?"))[0][0]
    assert row["readings"][0]["interval"] == pytest.approx(interval[1:], rel=1e-6)


def test_a_point_has_no_intervals_and_a_guide_s_are_marked(command):
    for inference, status, message in (("map", 2, "no posterior"), ("svi", 0, "often too narrow")):
        ip.fit(TRAINING, dirichlet, inference=inference, steps=2, draws=19).save("m.safetensors")
        assert message in command("restore", "a ?", "--model", "m.safetensors", "--interval", 0.9, status=status).err
    assert "needs 39 draws" in command("restore", "a ?", "--model", "m.safetensors", "--interval", 0.95, status=2).err
    model = ip.load_model("m.safetensors")
    with pytest.warns(UserWarning, match="often too narrow"):
        model.restoration_intervals(model.restore("a ?"))


def test_what_has_not_converged_is_warned_of():
    noise = torch.from_numpy(np.random.default_rng(0).normal(size=(2, 400, 3)))
    assert not isinstance(chains_note(diagnose({"x": noise}), 0), Caution)
    assert "diverged" in chains_note(diagnose({"x": noise}), 2).text
    assert "at `y`" in chains_note(diagnose({"x": noise, "y": noise + torch.arange(2.0)[:, None, None] * 3}), 0).text
    assert not isinstance(elbo_note(noise[0, :, 0], 1000, "ELBO"), Caution)
    assert "not converged" in elbo_note(noise[0, :, 0] + torch.arange(400), 1000, "ELBO").text


def chain_with(value):
    return MarkovChain(logits=torch.zeros(4, 4) + value)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda: torch.eye(4), r"returned Tensor of the shape \(4, 4\)"),
        (lambda: None, "returned NoneType"),
        (lambda: MarkovChain(torch.eye(3)), r"over 2 signs, of the shape \(3, 3\), but len\(signs\) is 3"),
        (lambda: MarkovChain(logits=torch.zeros(3, 4)), r"batch shape \(3,\)"),
        (lambda: MarkovChain(torch.ones(4, 4)), r"test_programs.py, line \d+ .*must sum to 1"),
        (lambda: HiddenMarkov(torch.eye(3), torch.eye(3)), r"shape \(3, 3\)"),
        (lambda: chain_with(pyro.deterministic("odd", torch.tensor(-1.0).log())), "NaN at the site `odd`"),
        (lambda: chain_with(pyro.sample("x", dist.Normal(torch.nan, 1.0))), r"pyro.sample\(\"x\".*nan"),
        (
            lambda: chain_with(pyro.sample("x", dist.Normal(0.0, 1.0).expand([4]))),
            r"site `x` with the batch shape \(4,\)",
        ),
        (lambda: chain_with(pyro.sample("x", dist.Bernoulli(0.5))), "discrete site `x`"),
        (lambda: Average([chain_with(0), HiddenMarkov(torch.eye(2), torch.eye(1, 3))], torch.ones(2) / 2), "one kind"),
        (lambda: Average(MarkovChain(logits=torch.zeros(2, 3, 3), order=2), torch.ones(2) / 2), r"\(2, 3, 3\).*<unk>"),
        (lambda: MarkovChain(logits=torch.zeros(2, 4, 4), order=2), "an `Average` of a row"),
        (lambda: chain_with(torch.ones(2, 3) @ torch.ones(2, 3)), r"line \d+ .*2x3"),
        (lambda: MarkovChain(torch.eye(4)), r"no probability to 18 training texts, such as 1 \(a b\)"),
    ],
)
def test_a_mistake_gets_one_message_that_names_the_site_or_the_shape(body, message):
    @ip.program
    def faulty(signs):
        return body()

    with pytest.raises(ip.InputError, match=f"^The program faulty .*{message}") as raised:
        ip.fit(TRAINING, faulty, steps=2)
    assert "\n" not in str(raised.value)


def test_a_nan_that_comes_during_training_names_its_site():
    @ip.program(inference="map", learning_rate=0.5)
    def drifting(signs):
        x = pyro.sample("x", dist.Normal(3.0, 0.1))
        pyro.factor("pull", -1e4 * x)
        return chain_with(torch.eye(4) * pyro.deterministic("root", x.sqrt()))

    with pytest.raises(ip.InputError, match="NaN at the site `root`"):
        ip.fit(TRAINING, drifting)


@pytest.mark.parametrize(
    ("source", "message"),
    [("def hmm(signs): 0", "built-in"), ("def f(signs, steps=3): 0", "`steps`"), ("def f(signs, rank): 0", "default")],
)
def test_a_function_that_cannot_be_a_family_is_refused(source, message):
    with pytest.raises(ip.InputError, match=message):
        exec(f"@ip.program\n{source}")


@pytest.mark.parametrize("name", EXAMPLE_PROGRAMS)
def test_each_example_learns(name):
    load_plugins([EXAMPLES / f"{name}.py"])
    corpus = surrogate_corpus()
    trained, hasty = (ip.fit(corpus[:300], name, steps=steps, draws=3) for steps in (40, 1))
    assert trained.draws["log_likelihood"].mean() > hasty.draws["log_likelihood"].mean()
    assert len(trained.restore("267 99 ? 342")[0].readings) == 5


@pytest.mark.usefixtures("blank_figures")
def test_the_picture_of_the_embedding(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", ["embedding.py", "surrogate", str(tmp_path / "e.png"), "3"])
    assert "342" in [text.get_text() for text in runpy.run_path(EXAMPLES / "embedding.py")["axes"].texts]


def test_the_examples_of_sites_and_of_classes_find_a_planted_difference():
    load_plugins([EXAMPLES / "sites.py", EXAMPLES / "text_classes.py"])
    rng = np.random.default_rng(0)
    shares = {"Harappa": [0.85, 0.05, 0.05, 0.05], "Mohenjo-daro": [0.05, 0.05, 0.05, 0.85]}
    sites = np.repeat(np.array(list(shares), object), 90)
    texts = ip.parse_texts([" ".join(rng.choice(list("abcd"), 9, p=shares[site])) for site in sites])
    found, shuffled = (
        ip.fit(replace(texts, metadata={"site": column}), "regional", steps=150, draws=10).draws["spread"].mean()
        for column in (sites, rng.permutation(sites))
    )
    assert found > 1.5 * shuffled
    classes = ip.fit(texts, "text_classes", classes=2, rank=1, steps=150, draws=2).memberships(texts).argmax(1).numpy()
    assert abs(np.mean(classes == (sites == "Harappa")) - 0.5) > 0.4


@pytest.mark.parametrize("name", [*EXAMPLE_PROGRAMS, "sites", "text_classes"])
def test_each_example_makes_its_tensors_on_the_device_of_the_fit(name):
    """The device is `meta`, on which torch's own distributions cannot check their arguments or draw from a Beta."""
    names = runpy.run_path(EXAMPLES / f"{name}.py")
    function = names["regional" if name == "sites" else name]
    corpus = surrogate_corpus()[:30]
    offered = {"corpus": corpus, "groups": ["north", "south"]}
    arguments = {key: value for key, value in offered.items() if key in inspect.signature(function).parameters}
    with pyro.get_param_store().scope(), pyro.validation_enabled(False), torch.device("meta"), AtTheMean():
        distribution = function(corpus.signs, **arguments)
    sparse = isinstance(distribution, Backoff)
    tensors = distribution.smoothing.buffers() if sparse else distribution.parameters.tensors.values()
    assert {tensor.device.type for tensor in tensors} == {"meta"}


class AtTheMean(pyro.poutine.messenger.Messenger):
    def _pyro_sample(self, message):
        if message["value"] is None and hasattr(message["fn"], "batch_shape"):
            message["value"] = message["fn"].mean


@pytest.mark.usefixtures("blank_figures")
def test_a_program_is_swept_with_no_yaml_and_checked(command, write):
    path = write("a.txt", "a b\na b a b\nb a\na b a\n" * 40 + "c c c c\n")
    keys = ("corpus=file", f"corpus.path={path}", f"plugins=[{EXAMPLES / 'low_rank.py'}]", "model=low_rank")
    command("run", "-m", "experiment=perplexity", *keys, "model.rank=1,2", "model.steps=5", "model.draws=2", "output=s")
    with Path("s/summary.csv").open() as handle:
        assert len({row["perplexity"] for row in csv.DictReader(handle)}) == 2
    printed = command(
        "run", "experiment=check", *keys, "model.steps=150", "model.rank=2", "check.replicas=39", "output=out"
    )
    metrics = json.loads(Path("out/metrics.json").read_text())
    assert (metrics["single_signs"], metrics["posterior_single_signs_low"] > 0) == (0, True)
    assert metrics["prior_mean_length_high"] > metrics["posterior_mean_length_high"]
    assert "texts of one sign" in printed.out


def test_a_corpus_from_the_model_itself_passes_the_checks_at_their_rate():
    model = ip.fit(surrogate_corpus()[:60])
    corpora = [model.sample(50, seed) for seed in range(40)]
    checks = check_features(corpora[0], corpora[1:])
    values = [np.append(check.replicas, check.real) for check in checks.values()]
    misses = [Check(own[i], np.delete(own, i)).unlike for own in values for i in range(40)]
    assert 0.01 < np.mean(misses) <= 0.05


@pytest.mark.statistical
def test_the_low_rank_program_beats_the_paper(ebuds, ebuds_folds):
    load_plugins([EXAMPLES / "low_rank.py"])
    assert (
        cross_validate(lambda texts: ip.fit(texts, "low_rank"), ebuds, fold_splits(ebuds_folds)).perplexity()[0] <= 29
    )


def planted_coverage(inference, sources):
    """Whether each 80% interval held the truth, for bigrams whose rows are logistic normal, and so not the prior's."""
    rng, signs, held = np.random.default_rng(0), ip.parse_texts(["a b c"]).signs.with_unknown(), []
    for _ in range(sources):
        truth = MarkovChain(logits=torch.tensor(rng.normal(size=(5, 5))), signs=signs)
        drawn = truth.draw(np.zeros(100, int), rng)
        corpus = ip.Corpus(signs, drawn.codes, drawn.offsets)
        model = ip.fit(corpus, dirichlet, prior=1.0, inference=inference, chains=1, warmup=60, steps=400, tree_depth=4)
        restored = model.restore(["a ? b", "c ? c", "? a"], 4)
        for result, intervals in zip(restored, model.restoration_intervals(restored, 0.8), strict=True):
            shares = (truth.log_prob([" ".join(r.signs) for r in result.readings]) - truth.log_prob(result.text)).exp()
            held += [low <= share <= high for share, (_, low, high) in zip(shares.tolist(), intervals, strict=True)]
    return np.mean(held)


@pytest.mark.statistical
@pytest.mark.parametrize("inference", ["nuts", "svi"])
def test_intervals_cover_a_planted_truth(inference):
    rate = planted_coverage(inference, 20)
    print(f"{inference}: {rate:.3f}")
    assert rate == pytest.approx(0.8, abs=0.1)
