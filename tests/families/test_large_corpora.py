"""The shortcuts that a large corpus or a long list of signs brings, each against the plain computation."""

import warnings

import numpy as np
import pytest
import torch
from small_models import TRAINING, trained

import indus_prob as ip
from indus_prob.distributions.store import TextStore
from indus_prob.encoding import encode
from indus_prob.families import duration
from indus_prob.families.latent import expected_counts
from indus_prob.families.recurrent import network, training
from indus_prob.inference.search import lone_gaps


def random_texts(rng, count, signs, longest):
    names = [f"s{number}" for number in range(signs)]
    weights = 1 / np.arange(1, signs + 1) ** 2
    lengths = rng.integers(1, longest + 1, count)
    return [" ".join(rng.choice(names, length, p=weights / weights.sum())) for length in lengths]


@pytest.mark.parametrize("budget", [2**26, 4000])
def test_the_prefix_tree_gives_the_counts_that_the_gradient_of_each_text_does(budget):
    texts = ip.parse_texts([*random_texts(np.random.default_rng(0), 60, 3, 30), "s0 ? s1", "... s2", *["s0 s1"] * 5])
    model = ip.fit(texts, "hmm", states=3, restarts=2, iterations=2, damaged_iterations=0)
    model.memory_budget = budget
    lattice = encode(texts, model.signs)
    counts = model.e_step(lattice)(model.component_parameters)
    expected = expected_counts(model.component_parameters, TextStore(lattice), np.arange(len(texts)), 2**26)
    torch.testing.assert_close(counts.tensors, expected.tensors, rtol=1e-3, atol=1e-4)


def test_a_packed_batch_scores_as_its_texts_do_one_sign_at_a_time():
    texts = ip.parse_texts(random_texts(np.random.default_rng(0), 12, 5, 9))
    model = ip.fit(texts, "recurrent", units=4, restarts=1, epochs=1)
    expected = -model.log_prob(texts).sum().item() / (len(texts.codes) + len(texts))
    assert model.networks[0].loss(texts).item() == pytest.approx(expected, abs=1e-5)


@torch.no_grad()
def test_the_sampled_softmax_has_an_unbiased_normaliser(monkeypatch):
    monkeypatch.setattr(network, "_MOST_SYMBOLS_IN_FULL", 4)
    monkeypatch.setattr(network, "_SAMPLED_SYMBOLS", 10)
    gru = network.Network(30, 2, 0.5).eval()
    gru.embedding.uniform_(-0.3, 0.3)
    empty = ip.Corpus(ip.parse_texts(["a"]).signs, np.zeros(0, np.int32), np.zeros(2, np.int64))
    rng = np.random.default_rng(0)
    # With one target, the exponential of the loss is the normaliser over a constant.
    estimates = [gru.loss(empty, rng).exp().item() for _ in range(200)]
    assert np.mean(estimates) == pytest.approx(gru.loss(empty).exp().item(), rel=0.02)
    assert np.std(estimates) > 0


def test_batches_hold_each_text_once_and_weigh_each_symbol_alike():
    rng = np.random.default_rng(0)
    lengths = rng.geometric(0.05, 2000)
    batches = training.batches_by_length(lengths, rng)
    assert sorted(np.concatenate([batch for batch, _ in batches]).tolist()) == list(range(2000))
    assert all(lengths[batch].max() <= max(24, 2 * lengths[batch].min()) for batch, _ in batches)
    assert np.ptp([weight / (lengths[batch] + 1).sum() for batch, weight in batches]) < 1e-12


def test_on_a_large_corpus_plateaus_halve_the_rate_and_then_end_training(monkeypatch):
    losses = iter([3.0, 2.0, 1.999, 1.9, 1.95, 1.899, 1.91, 0.0])
    monkeypatch.setattr(training, "_SMALL_CORPUS_SIGNS", 1)
    monkeypatch.setattr(training, "_held_out_loss", lambda *arguments: next(losses))
    model = ip.fit(TRAINING, "recurrent", units=2, restarts=1)
    assert model.notes[-1].endswith(": 6.")
    assert list(losses) == [0.0]


def by_brute_force(model, text):
    """The log probability of the text with each sign in the place of its `?`."""
    return model.log_prob([text.replace("?", sign) for sign in model.signs.signs]).numpy()


def test_a_beam_is_close_to_brute_force_and_says_that_it_is_not_exact(monkeypatch):
    texts = random_texts(np.random.default_rng(0), 2000, 80, 8)
    model = ip.fit(texts, "mixture", components=[{"family": "ngram", "order": order} for order in (2, 3)])
    damaged = ["s0 ? s1 s0 s0 s2 s0 s0", "s1 ? s0 s0 s1 s0", "? s0 s0 s0 s0 s0 s1", "s0 s0 s1 ? s0 s0 s0 s1"]
    assert not any(result.approximate for result in model.restore(damaged))
    monkeypatch.setattr(lone_gaps, "MOST_SIGNS_IN_FULL", 8)
    monkeypatch.setattr(lone_gaps, "LEAST_BEAM", 8)
    for text, result in zip(damaged, model.restore(damaged, 3, candidates=len(model.signs)), strict=True):
        exact = by_brute_force(model, text)
        assert "beam search" in result.approximate
        assert result.log_prob == pytest.approx(np.logaddexp.reduce(exact), abs=0.03)
        # The best readings are followed to the end, so only their normaliser is an estimate.
        log_joints = [np.log(reading.probability) + result.log_prob for reading in result.readings]
        assert log_joints == pytest.approx(np.sort(exact)[::-1][:3], abs=1e-4)
        assert len(result.gaps[0].candidates) == len(model.signs)


def test_a_beam_that_ends_with_nothing_possible_is_opened(monkeypatch):
    monkeypatch.setattr(lone_gaps, "MOST_SIGNS_IN_FULL", 1)
    monkeypatch.setattr(lone_gaps, "LEAST_BEAM", 1)
    monkeypatch.setattr(lone_gaps, "_FIRST_DROPPED_SHARE", 0.3)
    unsmoothed = {"family": "ngram", "smoothing": "maximum_likelihood"}
    model = ip.fit(["a b c"] * 20 + ["a d e"] * 2, "mixture", components=[unsmoothed])
    possible, impossible = model.restore(["a ? e", "a ? a"], 1)
    assert (possible.readings[0].signs, possible.approximate) == (["a", "d", "e"], None)
    assert possible.log_prob == pytest.approx(np.log(2 / 22), abs=1e-5)
    assert impossible.log_prob == -np.inf


def test_lone_gaps_do_not_depend_on_the_budget_or_on_their_company():
    model = trained("mixture")
    texts = ["a ? c", "? b", "a b", "b ? a b c", "?{0,1} a", "c a ?", "a|b c", "*a c"]
    alone = [model.log_prob(text).item() for text in texts]
    assert alone[3] == pytest.approx(np.logaddexp.reduce(by_brute_force(model, texts[3])), abs=1e-4)
    try:
        for model.memory_budget in (None, 9000):
            assert model.log_prob(texts).tolist() == pytest.approx(alone, abs=1e-4)
    finally:
        model.memory_budget = None


def test_a_mixture_that_is_not_refitted_keeps_the_components_that_were_weighed():
    for refit, texts in ((True, 10), (False, 9)):
        model = ip.fit(TRAINING, "mixture", components=["ngram"], refit=refit)
        assert model.components[0].provenance["texts"] == texts
    with pytest.raises(ip.InputError, match="true or false"):
        ip.fit(TRAINING, "mixture", refit="no")


@pytest.mark.parametrize("family", ["pcfg", "lexicon"])
def test_a_long_training_warns_before_it_begins(family):
    signs = ip.parse_texts(["a b"]).signs
    large = ip.Corpus(signs, np.arange(500_000, dtype=np.int32) % 2, np.arange(0, 500_001, 50))
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match=r"[\d,]+ min on one core.*hmm"):
        ip.fit(large, family)


def test_refining_a_written_grammar_warns_likewise(write):
    grammar = write("g.pcfg", "S -> S S [0.4] | 'a' [0.3] | 'b' [0.3]")
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="min on one core"):
        ip.fit(["a b " * 50] * 100, "pcfg", grammar=grammar, iterations=10**6)


def test_the_command_prints_the_warning_plainly_and_trains(command, write, tmp_path, monkeypatch):
    monkeypatch.setattr(duration, "_LONG_MINUTES", 0)
    texts, output = write("texts.txt", "a b\nb a\n"), tmp_path / "model.safetensors"
    with warnings.catch_warnings(action="default"):
        result = command("train", texts, "--family", "lexicon", "--set", "chains=1", "--output", output)
    assert "Warning: Training this lexicon model will take about 1 min" in result.err
    assert ".py" not in result.err
    assert ip.load_model(output).family == "lexicon"
