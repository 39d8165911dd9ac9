"""From a function to exact readings, hidden structure, ARPA and ArviZ."""

import math
import warnings
from itertools import pairwise

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from device_guard import OnlyOn
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import arpa_scorer, check_restoration, damaged_texts
from scipy.special import betaln

import indus_prob as ip
from indus_prob.distributions import Average, Backoff, Grammar, HiddenMarkov, MarkovChain
from indus_prob.encoding import as_corpus, encode
from indus_prob.inference.latent import viterbi
from indus_prob.inference.latent.markov import ChainEngine
from indus_prob.inference.search import proposals
from indus_prob.notes import cautions
from indus_prob.smoothing import PitmanYor

TRAINING = ["a b", "a b b", "b a", "a", "b b a b c", "a a b", "c a b", "a b c"] * 2


@ip.program(steps=40, draws=5)
def smoothed(signs, corpus, order=3, with_base=False):
    discount = pyro.sample("discount", dist.Beta(4.0, 2.0).expand([order]).to_event(1))
    logits = pyro.sample("base", dist.Normal(0.0, 1.0).expand([5, 5]).to_event(2))
    return Backoff(corpus, order, PitmanYor(discount, 1.0), MarkovChain(logits=logits) if with_base else None)


@ip.program(inference="map")
def fixed_chain(signs, order=2, seed_of_table=0):
    return MarkovChain(logits=torch.tensor(np.random.default_rng(seed_of_table).normal(0, 2, [5] * order)).float())


@ip.program(inference="map", steps=100)
def ending(signs, corpus, observe="nothing"):
    end = pyro.sample("end", dist.Beta(11.0, 1.0))
    chain = MarkovChain(torch.cat([(1 - end).expand(len(signs)) / len(signs), end[None]]))
    observed = {"corpus": corpus, "part": corpus[:1], "others": ip.parse_texts(["7 8"])}.get(observe)
    if observed is not None:
        with pyro.plate("mine", len(observed)):
            pyro.sample("x", chain, obs=observed)
    return chain


@settings(max_examples=12)
@given(st.integers(1, 3), st.integers(0, 99), st.lists(damaged_texts().filter(lambda text: len(text) < 16), max_size=3))
def test_one_chain_restores_exactly_by_viterbi(order, seed, texts):
    model = ip.fit(TRAINING, fixed_chain, order=order, seed_of_table=seed)
    table = model.distribution().probs.double().numpy()

    def score(signs):
        ids = [4] * (order - 1) + [model.signs.ids[sign] for sign in signs] + [4]
        return math.prod(table[tuple(ids[at : at + order])] for at in range(len(ids) - order + 1))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proposals, "MOST_ENUMERATED", 0)  # so that a search would be approximate
        check_restoration(model, [*texts, "a ? ? b", "?{0,2} b ?{1,2}"], score)
        assert model.restore("... b ?{2}", 3)[0].approximate is None


@pytest.mark.parametrize("with_base", [False, True])
def test_a_backoff_becomes_the_automaton_of_its_mean_and_saves_as_arpa(with_base, tmp_path):
    model, corpus = ip.fit(TRAINING, smoothed, with_base=with_base), ip.parse_texts(TRAINING)
    assert any("cross-validated in 10 folds" in note for note in model.notes)
    model.save(tmp_path / "m.arpa")
    model.save(tmp_path / "m.safetensors")
    check_restoration(ip.load_model(tmp_path / "m.safetensors"), ["... b", "a ? ? c"], arpa_scorer(tmp_path / "m.arpa"))
    assert model.transitions(["", "c c", "a b"]).sum(1).tolist() == pytest.approx([1, 1, 1], abs=1e-5)

    def after_a_b(discount, logits):
        chain = Backoff(corpus, 3, PitmanYor(discount, 1.0), MarkovChain(logits=logits) if with_base else None)
        return (chain.log_prob("a b") - chain.log_prob("a b ?{0,40}")).exp().item()

    draws = zip(*(torch.from_numpy(model.draws[site][0]) for site in ("discount", "base")), strict=True)
    assert model.transitions(["a b"])[0, -1].item() == pytest.approx(
        np.mean([after_a_b(*draw) for draw in draws]), abs=1e-3
    )
    with pytest.raises(ip.InputError, match="far too narrow"):
        model.restoration_intervals(model.restore("a ?"), 0.5)


def test_learnt_discounts_do_not_collapse_as_they_would_on_their_own_counts():
    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(list("abc"), 5)) for _ in range(12)]  # with no structure beyond single signs
    assert ip.fit(texts, smoothed, order=4, inference="map", steps=100).draws["discount"][0, 0, 2] > 0.5


def test_observing_the_training_texts_again_is_refused():
    texts = ["267 99 48 342"] * 2
    assert ip.fit(texts, ending).draws["end"].item() == pytest.approx(12 / 20, abs=0.01)
    assert ip.fit(texts, ending, observe="others").draws["end"].item() == pytest.approx(13 / 23, abs=0.01)
    for observe in ("corpus", "part"):
        with pytest.raises(ip.InputError, match=r"observes the training texts at the site `x`.*count twice"):
            ip.fit(texts, ending, observe=observe)


def test_counts_from_outside_the_training_texts_are_warned_of():
    everything = ip.parse_texts([*TRAINING, "c c c"])

    @ip.program
    def leaking(signs):
        return Backoff(everything, 2)

    assert "not training texts" in " ".join(cautions(ip.fit(TRAINING, leaking).notes))


@pytest.mark.parametrize("guide", ["AutoLaplaceApproximation", pyro.infer.autoguide.AutoLaplaceApproximation])
def test_the_laplace_approximation_has_its_own_width(guide):
    model = ip.fit(["267 99 48 342"] * 2, ending, inference="svi", guide=guide, steps=100, draws=200, kept=2)
    log_odds = torch.from_numpy(model.draws["end"]).logit()
    # The posterior is Beta(13, 9), whose log odds have the curvature 13 · 9 / 22 at their mode.
    assert log_odds.std().item() == pytest.approx(math.sqrt(22 / (13 * 9)), rel=0.25)


def test_a_guide_that_is_a_point_gives_no_intervals():
    model = ip.fit(["267 99"], ending, inference="svi", guide=pyro.infer.autoguide.AutoDelta, steps=2)
    with pytest.raises(ip.InputError, match="one point"):
        model.restoration_intervals(model.restore("267 ?"))


def test_a_sequential_plate_works():
    @ip.program(steps=60, draws=2)
    def row_by_row(signs):
        rows = [pyro.sample(f"row {row}", dist.Dirichlet(torch.full([5], 2.0))) for row in pyro.plate("rows", 5)]
        return MarkovChain(torch.stack(rows))

    assert ip.fit(TRAINING, row_by_row).log_prob("a b").isfinite()
    pairs = [pair for text in TRAINING for pair in pairwise(["#", *text.split()])]
    mode = (pairs.count(("#", "a")) + 1) / (len(TRAINING) + 5)
    assert ip.fit(TRAINING, row_by_row, inference="map").draws["row 4"][0, 0, 0] == pytest.approx(mode, abs=0.02)


def test_batches_reach_the_mode_of_the_whole_corpus():
    texts = ["267"] * 30 + ["267 99 48"] * 30
    model = ip.fit(texts, ending, batch_size=7, steps=300)
    assert model.draws["end"].item() == pytest.approx(70 / 190, abs=0.02)
    assert model.draws["log_likelihood"].item() == pytest.approx(model.log_prob(texts).sum().item(), rel=1e-5)
    with pytest.raises(ip.InputError, match="NUTS needs all the texts"):
        ip.fit(texts, ending, batch_size=7, inference="nuts")


def test_a_program_shows_the_structure_of_its_first_draw():
    @ip.program(steps=3, draws=2)
    def structured(signs, kind="hmm"):
        emissions = pyro.sample("emissions", dist.Dirichlet(torch.ones(2, len(signs))).to_event(1))
        return build(kind, emissions, signs)

    def build(kind, emissions, signs):
        if kind == "hmm":
            return HiddenMarkov(torch.full((3, 3), 1 / 3), emissions, signs=signs)
        if kind == "grammar":
            rules = torch.tensor([[[0.0, 0.1, 0.1], [0.1, 0.2, 0.1], [0.1, 0.1, 0.2]]])
            return Grammar(torch.tensor([0.8, 0.1, 0.1]), rules, emissions, signs=signs)
        chains = [MarkovChain(torch.cat([row / 2, torch.tensor([0.5])]), signs=signs) for row in emissions]
        return Average(chains, torch.tensor([0.3, 0.7]))

    def both(kind):
        model = ip.fit(TRAINING, structured, kind=kind)
        return model, build(kind, torch.from_numpy(model.draws["emissions"][0, 0]), model.signs)

    model, first = both("hmm")
    assert model.decode(["a ? c", "... b"]) == first.decode(["a ? c", "... b"])
    with pytest.raises(ip.InputError, match="no mixture"):
        model.memberships("a")
    model, first = both("grammar")
    assert (str(model.parse("a ? c")[0].tree), model.rules()) == (str(first.parse("a ? c")[0].tree), first.rules())
    assert model.spans("a b c")[0][0, 3] == pytest.approx(1, abs=1e-5)
    model, first = both("classes")
    assert torch.allclose(model.memberships(["a ? c"]), first.memberships(["a ? c"]), atol=1e-6)


def test_arviz_s_loo_agrees_with_the_exact_one():
    arviz = pytest.importorskip("arviz", reason="needs the `notebooks` extra")
    texts = ["267"] * 10 + ["267 99 48"] * 10
    model = ip.fit(texts, ending, inference="nuts", warmup=15, draws=40, tree_depth=2)
    data = model.to_arviz(texts)
    end = model.draws["end"][..., None].astype(float)
    lengths = np.repeat([1, 3], 10)
    assert data.log_likelihood["texts"].values == pytest.approx(np.log(end * ((1 - end) / 417) ** lengths), abs=1e-3)
    exact = sum(betaln(31, 41) - betaln(30, 41 - length) - length * math.log(417) for length in lengths)
    with warnings.catch_warnings(action="ignore"):
        assert arviz.loo(data).elpd_loo == pytest.approx(exact, abs=0.9)
        assert list(arviz.summary(data).index) == ["end"]
        held_out = ip.fit(TRAINING, smoothed)
        assert held_out.to_arviz(TRAINING).log_likelihood["texts"].sum("text").values == pytest.approx(
            held_out.draws["log_likelihood"], rel=1e-4
        )
    with pytest.raises(ip.InputError, match="not the 20 texts"):
        model.to_arviz(texts[:5])


def test_viterbi_stays_on_its_device():
    signs = ip.parse_texts(["a b c"]).signs
    chain = ChainEngine(torch.zeros(1, 4, 4, 4, device="meta"))
    grid = viterbi._Grid.of(chain, encode(as_corpus(["... a", "b ? ?"], signs), signs))
    with OnlyOn():
        scores, symbols = viterbi._best_paths(chain, grid, viterbi._best_ahead(chain, grid), 3)
    assert (scores.shape, symbols.shape) == ((2, 3), (7, 2, 3))


def test_each_way_round_the_cross_validation_is_caught():
    class Peeking(PitmanYor):
        def forward(self, level):
            return ip.Discounted(level.counts - 0.9 / level.counts.mean(), level.tokens)

    @ip.program(steps=1, draws=2)
    def sly(signs, corpus, trick=""):
        smoothing = (Peeking if trick == "not local" else PitmanYor)(pyro.sample("discount", dist.Beta(2.0, 2.0)))
        if trick == "fitted base":
            return Backoff(corpus, 2, smoothing, ip.fit(corpus).distribution())
        return Backoff(corpus, 2, smoothing, MarkovChain(logits=pyro.param("base", torch.zeros(5, 5))))

    with pytest.raises(ip.InputError, match="marked `local` but looks at more"):
        ip.fit(TRAINING, sly, trick="not local")
    assert "base of the Backoff is fixed" in " ".join(cautions(ip.fit(TRAINING, sly, trick="fitted base").notes))
    model = ip.fit(TRAINING, sly)
    assert "50% of the counted texts repeat" in " ".join(cautions(model.notes))
    assert "is fixed" not in " ".join(model.notes)
    with pytest.raises(ip.InputError, match=r"25 numbers from pyro\.param"):
        model.to_arviz(TRAINING)
