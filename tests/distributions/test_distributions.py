"""The distributions, against enumeration in value and gradient, and inside Pyro's own inference."""

import copy
import itertools
import math
import pickle
import subprocess
import sys
from collections import Counter
from functools import cache

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from device_guard import OnlyOn
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import damaged_texts, ways
from pyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from scipy.stats import chisquare

import indus_prob as ip
from indus_prob.distributions import Average, Grammar, HiddenMarkov, MarkovChain, Texts, WrittenGrammar
from indus_prob.distributions.notation import Rule

SIGNS = ip.parse_texts(["a b c"]).signs.with_unknown()
V = len(SIGNS)
TEXTS = ["a b c", "", "b", "a ? c", "?{0,2} a ?{0,1}", "*a b|c", "... c c c"]
RULES = [
    Rule("S", ("'a", "S", "'b"), 0.2),
    Rule("S", ("A",), 0.6),
    Rule("S", ("A", "S"), 0.2),
    Rule("A", ("'c",), 0.5),
    Rule("A", ("'b",), 0.3),
    Rule("A", ("'a",), 0.2),
]


def chain_score(logits, signs):
    probs, order = logits.softmax(-1), logits.dim()
    symbols = [V] * (order - 1) + [*signs, V]
    return math.prod(probs[tuple(symbols[i : i + order])] for i in range(len(signs) + 1))


def hmm_score(moves, emissions, signs):
    moves, emissions = moves.softmax(-1), emissions.softmax(-1)
    paths = torch.tensor([(2, *path, 2) for path in itertools.product(range(2), repeat=len(signs))])
    return (moves[paths[:, :-1], paths[:, 1:]].prod(1) * emissions[paths[:, 1:-1], list(signs)].prod(1)).sum()


def dense_rules(rules):
    """Preterminals are favoured, so that derivations end."""
    return (
        (rules + 2 * (torch.arange(4)[:, None] > 1) + 2 * (torch.arange(4) > 1)).flatten(-2).softmax(-1).view_as(rules)
    )


def grammar_score(root, rules, emissions, signs):
    @cache
    def derive(signs):
        if len(signs) == 1:
            return torch.cat([root.new_zeros(2), emissions.softmax(-1)[:, signs[0]]])
        pairs = sum(derive(signs[:cut]).outer(derive(signs[cut:])) for cut in range(1, len(signs)))
        return torch.cat([(dense_rules(rules) * pairs).sum((1, 2)), root.new_zeros(2)])

    return root.softmax(-1) @ derive(signs) if signs else 0 * root.sum()


def written_score(of_s, of_a, signs):
    s, a = of_s.softmax(-1), of_a.softmax(-1)

    def one(signs):
        return a[2 - signs[0]] if len(signs) == 1 and signs[0] < 3 else 0 * a.sum()

    def derive(signs):
        nested = s[0] * derive(signs[1:-1]) if len(signs) > 2 and (signs[0], signs[-1]) == (0, 1) else 0
        return nested + s[1] * one(signs) + (s[2] * one(signs[:1]) * derive(signs[1:]) if len(signs) > 1 else 0)

    return derive(signs)


def chain(order):
    return [(V + 1,) * order], lambda logits: MarkovChain(logits=logits, order=order, signs=SIGNS), chain_score


KINDS = {
    "unigram": chain(1),
    "bigram": chain(2),
    "trigram": chain(3),
    "probs": ([(V + 1, V + 1)], lambda logits: MarkovChain(logits.softmax(-1), order=2, signs=SIGNS), chain_score),
    "hmm": ([(3, 3), (2, V)], lambda t, e: HiddenMarkov(t.softmax(-1), e.softmax(-1), signs=SIGNS), hmm_score),
    "grammar": (
        [(4,), (2, 4, 4), (2, V)],
        lambda root, rules, e: Grammar(root.softmax(-1), dense_rules(rules), e.softmax(-1), signs=SIGNS),
        grammar_score,
    ),
    "written": (
        [(3,), (3,)],
        lambda s, a: WrittenGrammar(RULES, SIGNS).distribution({"S": s.softmax(-1), "A": a.softmax(-1)}),
        written_score,
    ),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def parameters(kind, seed, batch=()):
    rng = np.random.default_rng(seed)
    return [torch.tensor(0.7 * rng.normal(size=(*batch, *shape)), requires_grad=True) for shape in KINDS[kind][0]]


def make(kind, values):
    return KINDS[kind][1](*values)


@pytest.fixture(autouse=True)
def _fresh_store():
    with pyro.get_param_store().scope(), torch.random.fork_rng([]):
        torch.manual_seed(int(np.random.default_rng(0).integers(2**62)))
        yield


def count_ways(text):
    return math.prod(len(ways(token, SIGNS.signs)) for token in text.split())


@each_kind
@settings(max_examples=12)
@given(st.integers(0, 99), st.lists(damaged_texts().filter(lambda t: count_ways(t) < 90 and len(t) < 16), max_size=3))
def test_values_and_gradients_equal_brute_force(kind, seed, texts):
    values, texts = parameters(kind, seed), [*texts, "a b", "c ?{0,1}", ""]
    totals = []
    for text in texts:
        total = 0
        for choice in itertools.product(*(ways(token, SIGNS.signs) for token in text.split())):
            signs = tuple(SIGNS.ids[sign] for fill, _ in choice for sign in fill)
            total = total + KINDS[kind][2](*values, signs) * math.prod(weight for _, weight in choice)
        totals.append(total)
    expected = torch.stack(totals)
    found = make(kind, values).log_prob(Texts.of(texts, SIGNS, max_gap=2, doubt_weight=0.7))
    assert found.tolist() == pytest.approx(expected.log().tolist(), abs=1e-9)
    possible, mix = expected > 0, torch.arange(1.0, len(texts) + 1)
    theirs = torch.autograd.grad((expected[possible].log() * mix[possible]).sum(), values)
    for ours, reference in zip(torch.autograd.grad(found, values, mix.double()), theirs, strict=True):
        assert torch.allclose(ours, reference, atol=1e-8)


def test_an_hmm_equals_pyro_s():
    """Pyro's has no end and no start of its own, so both become a state, which emits a symbol of its value."""
    moves, emissions = (value.softmax(-1) for value in parameters("hmm", 0))
    emitted = torch.block_diag(emissions, torch.ones(1, 1))
    peer = dist.DiscreteHMM(torch.tensor([0, 0, 1.0]).double().log(), moves.log(), dist.Categorical(emitted))
    for text in ("a", "c a b", "b b a c c a b"):
        theirs = peer.log_prob(torch.tensor([*(SIGNS.ids[sign] for sign in text.split()), V]))
        assert HiddenMarkov(moves, emissions, signs=SIGNS).log_prob(text).item() == pytest.approx(theirs.item())


@each_kind
def test_batches_broadcast_as_anywhere_in_pyro(kind):
    values, texts = parameters(kind, 1, (2, len(TEXTS))), Texts.of(TEXTS, SIGNS)
    alone = torch.stack(
        [make(kind, [value[i, j] for value in values]).log_prob(texts) for i in range(2) for j in range(len(TEXTS))]
    ).view(2, len(TEXTS), -1)
    assert torch.allclose(make(kind, values).log_prob(texts), alone.diagonal(dim1=1, dim2=2))
    assert torch.allclose(make(kind, [value[:, :, None] for value in values]).log_prob(texts), alone)
    assert torch.allclose(make(kind, values).log_prob(texts.view(-1, 1, 1)), alone.permute(2, 0, 1))
    assert make(kind, [value[0, 0] for value in values]).expand([3, 1]).log_prob(texts).shape == (3, len(TEXTS))
    with pytest.raises(ip.InputError, match=r"shape \(2, 7\) does not broadcast"):
        make(kind, values).log_prob(texts[:3])


@each_kind
def test_samples_follow_their_own_member(kind):
    values = parameters(kind, 2, (2,))
    drawn = make(kind, values).sample([3000])
    assert drawn.shape == (3000, 2)
    texts = [" ".join(signs) for length in (1, 2) for signs in itertools.product("abc", repeat=length)]
    for member in range(2):
        one, counts = make(kind, [value[member] for value in values]), Counter(drawn[:, member].to_corpus())
        shares = one.log_prob(texts).exp().detach().numpy() / one.engine.ending_masses()
        seen = np.array([counts[text] for text in texts])
        assert chisquare([*seen, 3000 - seen.sum()], 3000 * np.append(shares, 1 - shares.sum())).pvalue > 1e-6
    assert make(kind, values).log_prob(drawn[:9]).isfinite().all()


@each_kind
def test_a_long_text_does_not_underflow_in_single_precision(kind):
    values, text = parameters(kind, 3), "a ? c " * (20 if kind in ("grammar", "written") else 150)
    single = make(kind, [value.float() for value in values]).log_prob(text)
    assert single.item() == pytest.approx(make(kind, values).log_prob(text).item(), rel=1e-4)


@each_kind
def test_the_work_follows_the_tensors_device(kind):
    values = [value.detach().float().to("meta").requires_grad_() for value in parameters(kind, 0)]
    with torch.device("meta"):
        distribution = make(kind, values)
    texts = Texts.of(TEXTS, SIGNS)
    distribution.log_prob(texts)
    slots, plan = next((slots, plan) for plan, slots in texts.store._plans.values())
    with OnlyOn():
        scores = distribution.engine.log_probs(plan, torch.zeros(slots.weights.shape, device="meta"))
        assert torch.autograd.grad(scores.sum(), values)[0].is_meta


def model_of(kind):
    def model(texts, count, subsample=None):
        values = [
            pyro.sample(f"x{i}", dist.Normal(0.0, 0.5).expand(shape).to_event(len(shape)))
            for i, shape in enumerate(KINDS[kind][0])
        ]
        with pyro.plate("texts", count, subsample_size=subsample) as picked:
            return pyro.sample("text", make(kind, values), obs=texts if subsample is None else texts[picked])

    return model


@pytest.mark.parametrize("kind", ["bigram", "hmm", "grammar", "written"])
def test_svi_nuts_and_predictive_with_validation_on(kind):
    corpus, model = ip.parse_texts(["a c b", "c", "a ? b", "c c", "*c"] * 4), model_of(kind)
    with pyro.validation_enabled(True):
        guide = autoguide.AutoNormal(model)
        elbo = Trace_ELBO(num_particles=8, vectorize_particles=True, max_plate_nesting=1)
        svi = SVI(model, guide, pyro.optim.Adam({"lr": 0.1}), elbo)
        losses = [svi.step(corpus, 20) for _ in range(15)]
        assert losses[-1] < losses[0]
        assert math.isfinite(SVI(model, guide, pyro.optim.Adam({}), Trace_ELBO()).step(Texts.of(corpus, SIGNS), 20, 5))
        chains = MCMC(NUTS(model, max_tree_depth=2), num_samples=4, warmup_steps=2, disable_progbar=True)
        chains.run(corpus, 20)
        with_plate_axis = {name: draws[:, None] for name, draws in chains.get_samples().items()}
        for source in (
            {"posterior_samples": chains.get_samples()},
            {"posterior_samples": with_plate_axis, "parallel": True},
            {"guide": guide, "num_samples": 4},
        ):
            drawn = Predictive(model, **source)(None, 6)["text"]
            assert (drawn.shape, len(drawn[1].to_corpus())) == ((4, 6), 6)
        assert list(Predictive(model, guide=guide, num_samples=3)(corpus, 20)["text"][2].to_corpus()) == list(corpus)


def test_texts_keep_their_place_through_a_tensor_s_operations():
    first, second = Texts.of(["a", "b c", "c c c"], SIGNS), Texts.of(["b", "a b", ""], SIGNS)
    both = copy.deepcopy(torch.stack([first, second]))
    assert list(both.transpose(0, 1).reshape(-1)[1:4].to_corpus()) == ["b", "b c", "a b"]
    assert both.lengths.tolist() == [[1, 2, 3], [1, 2, 0]]
    assert list(first[torch.tensor([True, False, True])].to_corpus()) == ["a", "c c c"]


@pytest.mark.parametrize(
    "move",
    [
        lambda a, b: torch.where(torch.tensor([True, False, True]), a, b),
        lambda a, b: a.where(torch.tensor([True, False, True]), b),
        lambda a, b: torch.cat(tensors=[b, a]).flip(0).roll(2),
        lambda a, b: torch.stack([a, b]).T.data,
        lambda a, b: b.gather(0, torch.tensor([2, 2, 0])).repeat_interleave(2),
        lambda a, b: b[1].expand_as(a),
        lambda a, b: torch.stack([*a, *reversed(b)]),
        lambda a, b: pickle.loads(pickle.dumps(b[1:])),
    ],
)
def test_texts_move_as_numbers_do(move):
    texts = ["a", "b c", "c c c", "b", "a b", ""]
    moved = move(Texts.of(texts[:3], SIGNS), Texts.of(texts[3:], SIGNS))
    assert list(moved.to_corpus()) == [texts[i] for i in move(torch.arange(3), torch.arange(3, 6)).flatten()]


def test_texts_are_compared_as_texts():
    first, second = ["a", "b ?", "b *c", "a"], ["b *c", "b ?{2}", "a", "b ?"]
    a, b = Texts.of(first, SIGNS), Texts.of(second, SIGNS)
    assert (a[:, None] == b).tolist() == [[x == y for y in second] for x in first]
    assert (a != b).tolist() == [True] * 4
    assert [torch.equal(a, b), torch.equal(a[0], a[3]), torch.equal(a[1:3], b[[3, 0]])] == [False, True, True]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda a, b: a.__setitem__(0, b[1]),
        lambda a, b: torch.zeros(2).__setitem__(0, b[1]),
        lambda a, b: a.copy_(b),
        lambda a, b: a + 1,
        lambda a, b: a < b,
        lambda a, b: a == 0,
        lambda a, b: a[b],
        lambda a, b: torch.zeros(2)[a],
        lambda a, b: torch.zeros(2).index_select(0, a),
        lambda a, b: torch.cat([a, torch.tensor([0])]),
        lambda a, b: torch.where(torch.tensor([True, False]), a, 0),
        lambda a, b: a.to(torch.float32),
        lambda a, b: a.unique(),
        lambda a, b: a.sort(),
        lambda a, b: a.tolist(),
        lambda a, b: np.asarray(a),
        lambda a, b: bool(a[0]),
        lambda a, b: torch.stack([a, Texts.of(ip.parse_texts(["p q", "r s"]))]),
        lambda a, b: a == Texts.of(ip.parse_texts(["p q", "r s"])),
    ],
)
def test_nothing_takes_a_text_for_its_row_number(misuse):
    a, b = Texts.of(["a", "b c"], SIGNS), Texts.of(["c", "a b"], SIGNS)
    with pytest.raises(ip.InputError):
        misuse(a, b)
    assert list(a.to_corpus()) == ["a", "b c"]


def test_a_corpus_needs_no_torch_and_no_patch_to_be_observed():
    program = """
import sys
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.parsing import parse_texts
corpus, members = parse_texts(["a b", "b"]), dict(vars(Corpus))
assert corpus.shape == (2,) and "torch" not in sys.modules
import torch
assert list(torch.stack([corpus, corpus])[1].to_corpus()) == ["a b", "b"]
assert dict(vars(Corpus)) == members
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_pyro_can_mask_subsample_and_record_texts():
    texts, chain = Texts.of(["a", "b c", "c"], SIGNS), make("bigram", parameters("bigram", 0))

    def model():
        with pyro.plate("all", 3):
            pyro.deterministic(
                "kept", pyro.sample("text", chain, obs=texts, obs_mask=torch.tensor([True, False, True]))
            )
        with pyro.plate("some", 3, subsample=torch.tensor([2, 1])):
            pyro.sample("part", chain, obs=pyro.subsample(texts, event_dim=0))

    trace = pyro.poutine.trace(model).get_trace()
    assert list(trace.nodes["kept"]["value"][::2].to_corpus()) == ["a", "c"]
    assert list(trace.nodes["part"]["value"].to_corpus()) == ["c", "b c"]
    assert trace.log_prob_sum().isfinite()


def test_a_broken_edge_holds_max_gap_signs():
    chain = make("bigram", parameters("bigram", 0))
    assert chain.log_prob(Texts.of(["] a"], SIGNS, max_gap=1)).item() == chain.log_prob("?{0,1} a").item()


def test_an_average_is_the_weighted_sum_of_its_members():
    members, shares = make("hmm", parameters("hmm", 0, (2,))), torch.tensor([0.2, 0.8]).double()
    expected = members.log_prob(Texts.of(TEXTS, SIGNS)[:, None]).exp() @ shares
    assert torch.allclose(Average(members, shares).log_prob(TEXTS).exp(), expected)
    assert (Average(members, shares).sample([4000]).lengths == 0).float().mean() == pytest.approx(
        expected[1].item(), abs=0.04
    )


@pytest.mark.parametrize(
    ("family", "options", "kind"),
    [
        ("ngram", {"order": 1}, MarkovChain),
        ("ngram", {"smoothing": "witten_bell"}, MarkovChain),
        ("ngram", {"order": 4, "smoothing": "katz"}, MarkovChain),
        ("hmm", {"states": 2, "restarts": 3, "iterations": 3}, HiddenMarkov),
        ("pcfg", {"phrases": 2, "restarts": 1, "iterations": 3}, Grammar),
        ("pcfg", {"phrases": 2, "restarts": 4, "iterations": 3}, Grammar | Average),
    ],
)
def test_a_fitted_model_gives_its_own_distribution(family, options, kind):
    model = ip.fit(["a b c", "c a", "b b a c", "a"], family, **options)
    other = ip.parse_texts(["z b", "b ? c", "*b ... c"])
    assert isinstance(model.distribution(), kind)
    assert model.distribution().log_prob(other).tolist() == pytest.approx(model.log_prob(other).tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: MarkovChain(), "either"),
        (lambda: MarkovChain(torch.ones(3, 3)), r"`probs` .* \(3, 3\), must sum to 1 .* sums to 3"),
        (lambda: MarkovChain(torch.eye(3).log()), "below 0"),
        (lambda: MarkovChain(logits=torch.full((3, 3), torch.nan)), "NaN"),
        (lambda: MarkovChain(logits=torch.zeros(3, 4), order=2), r"shape \(3, 4\)"),
        (lambda: HiddenMarkov(torch.eye(2), torch.eye(2)), r"must end in \(3, 3\)"),
        (lambda: Grammar(torch.ones(1), torch.ones(1, 1, 1), torch.eye(2)), "phrases \\+ classes"),
        (lambda: MarkovChain(torch.eye(9)).log_prob(ip.parse_texts(["a b"])), "over 8 signs"),
        (lambda: MarkovChain(torch.eye(3)).log_prob(torch.tensor([0, 1])), "Texts.of"),
        (lambda: MarkovChain(torch.eye(3)).log_prob(["a b"]), "signs="),
        (lambda: WrittenGrammar(RULES, SIGNS).distribution({"A": torch.ones(2) / 2}), "A has 3 rules"),
        (lambda: ip.fit(["a b"], unseen="skip").distribution(), "skips"),
    ],
)
def test_a_mistake_names_the_parameter_or_its_shape(work, message):
    with pytest.raises(ip.InputError, match=message):
        work()
