"""`Backoff` against the family `ngram`, finite differences, refitting, and a recursion on paper."""

import itertools
from collections import Counter

import numpy as np
import pyro
import pytest
import torch
from device_guard import OnlyOn
from oracles import SMOOTHINGS, enumerate_text
from scipy.stats import chisquare
from torch.distributions import Categorical

import indus_prob as ip
from indus_prob.distributions import Backoff, HiddenMarkov, MarkovChain
from indus_prob.encoding import encode
from indus_prob.smoothing import PitmanYor
from indus_prob.smoothing.held_out import HeldOutPlan, Method

TEXTS = ["a b c", "c", "", "z a", "a ? c", "... b", "?{0,2} a ?{0,1}", "*a b|c ?{2}", "b b b b b b a"]


def random_texts(seed, count=14, tokens="aaabbc"):
    rng = np.random.default_rng(seed)
    return ["a b c", *(" ".join(rng.choice(list(tokens), rng.integers(1, 7))) for _ in range(count - 1))]


def random_chain(order, seed=0, **options):
    logits = torch.from_numpy(np.random.default_rng(seed).normal(size=(5,) * order)).requires_grad_(**options)
    return MarkovChain(logits=logits, order=order)


def doubles(*values):
    return torch.tensor(values, dtype=torch.float64)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_with_fixed_smoothing_it_is_the_ngram_family(smoothing):
    for order in range(1, 6):
        corpus = ip.parse_texts(random_texts(order, 30, "aaabbc?"))
        expected = ip.fit(corpus, order=order, smoothing=smoothing).log_prob(TEXTS).tolist()
        assert Backoff(corpus, order, smoothing).log_prob(TEXTS).tolist() == pytest.approx(expected, abs=1e-4)
        even = torch.full((5,), 0.2, requires_grad=True)  # which takes damaged texts through the forward algorithm
        assert Backoff(corpus, order, smoothing, even).log_prob(TEXTS).tolist() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("base_order", [1, 2, 3])
def test_pitman_yor_over_a_chain_on_paper(base_order):
    texts, base = random_texts(0), random_chain(base_order, requires_grad=False)
    discounts, strengths = doubles([0.3, 0.8], [0.5, 1.2], [0.7, 1.1]), doubles(2.0, 1.0, 0.5)
    padded = [("#", *text.split(), "$") for text in texts]
    raw = Counter(text[at : at + n] for text in padded for n in (1, 2, 3) for at in range(len(text) - n + 1))
    index = {"a": 0, "b": 1, "c": 2, "<unk>": 3, "#": 4, "$": 4}

    def count(gram):
        is_raw = len(gram) == 3 or gram[0] == "#"
        return raw[gram] if is_raw else sum(longer[1:] == gram for longer in raw)

    def probability(gram):
        n = len(gram)
        if n == base_order or (n < base_order and gram[0] == "#"):
            lower = base.probs[tuple(index[symbol] for symbol in ("#", "#", *gram)[-base_order:])].item()
        else:
            lower = probability(gram[1:])
        counts = {last: count((*gram[:-1], last)) for last in "abc$"}
        lost = {last: discounts[n - 1, min(c, 2) - 1].item() if c else 0 for last, c in counts.items()}
        retained = counts.get(gram[-1], 0) - lost.get(gram[-1], 0)
        return (retained + (strengths[n - 1] + sum(lost.values())) * lower) / (sum(counts.values()) + strengths[n - 1])

    def score(signs):
        text = ("#", *signs, "$")
        return float(np.prod([probability(text[max(at - 2, 0) : at + 1]) for at in range(1, len(text))]))

    chain = Backoff(ip.parse_texts(texts), 3, PitmanYor(discounts, strengths), base)
    asked = ["a b c", "c c c a", "a ? c", "?{0,2} b"]
    expected = [enumerate_text(text, ["a", "b", "c", "<unk>"], score)[0] for text in asked]
    assert chain.log_prob(asked).exp().tolist() == pytest.approx(expected, rel=1e-5)


class NotLocal(PitmanYor):
    local = False


@pytest.mark.parametrize("smoothing", [*SMOOTHINGS, PitmanYor, NotLocal])
@pytest.mark.parametrize("base_order", [None, 1, 2])
def test_the_objective_equals_refitting_without_each_fold(smoothing, base_order):
    method = smoothing if isinstance(smoothing, str) else smoothing(doubles([0.4, 0.9, 1.5]).expand(4, 3), 0.7)
    base = base_order and random_chain(base_order)
    for order, folds in ((2, 3), (4, 14)):
        corpus = ip.parse_texts(random_texts(order))
        in_order = sorted(range(len(corpus)), key=lambda text: (corpus.lengths[text], corpus.text_codes(text)))
        fold_of = np.argsort(in_order) % folds
        expected = np.zeros(len(corpus))
        for fold in range(folds):
            refitted = Backoff(corpus.select(fold_of != fold), order, method, base)
            expected[fold_of == fold] = refitted.log_prob(corpus.select(fold_of == fold)).detach()
        assert Backoff(corpus, order, method, base, folds=folds).held_out_log_prob().tolist() == pytest.approx(expected)


def test_a_text_is_left_out_wherever_it_stands_and_a_damaged_one_is_scored_where_it_is_legible():
    corpus = ip.parse_texts(["a b", "b c a", "a b", "c ? a b"])
    chain = Backoff(corpus, 2, PitmanYor(doubles(0.5, 0.5)), folds=4)
    scores = chain.held_out_log_prob().tolist()
    assert chain.held_out_log_prob(["b c a", "a b"]).tolist() == pytest.approx([scores[1], scores[0]])
    others = ip.fit(corpus[:3], order=2, smoothing="kneser_ney")
    start, after_a, after_b = others.transitions(["", "a", "b"], at_start=True)
    legible = Backoff(corpus, 2, "kneser_ney", folds=4).held_out_log_prob()[3].exp().item()
    assert legible == pytest.approx((start[2] * after_a[1] * after_b[-1]).item(), rel=1e-5)


@pytest.mark.parametrize("method", [PitmanYor, NotLocal, "katz", "witten_bell"])
def test_gradients_equal_finite_differences(method):
    corpus = ip.parse_texts(random_texts(1, tokens="aaabbc?"))
    rng = np.random.default_rng(0)

    def scores(discount, strength, logits):
        smoothing = method if isinstance(method, str) else method(discount, strength)
        chain = Backoff(corpus, 3, smoothing, MarkovChain(logits=logits), folds=3)
        return chain.held_out_log_prob().sum(), chain.log_prob(["a b c", "? a", "b ?{0,2} *c"])

    inputs = (rng.uniform(0.2, 0.8, (3, 2)), rng.uniform(0.5, 2, 3), rng.normal(size=(5, 5)))
    assert torch.autograd.gradcheck(scores, [torch.tensor(x, requires_grad=True) for x in inputs], fast_mode=True)


def test_a_network_can_set_each_context_s_discount():
    class ByContext(ip.Smoothing):
        interpolated = continuation = True
        reserves_mass = False

        def __init__(self):
            super().__init__()
            self.network = torch.nn.Linear(2, 1)

        def forward(self, level):
            features = torch.stack([level.tokens, level.types], 1).log1p()
            return ip.Discounted(level.counts - self.network(features).sigmoid()[level.contexts, 0], level.tokens)

    corpus, method = ip.parse_texts(random_texts(2, 40)), ByContext()
    slow = Backoff(corpus, 3, method).held_out_log_prob()
    method.local = True
    fast = Backoff(corpus, 3, method).held_out_log_prob()
    assert fast.tolist() == pytest.approx(slow.tolist(), abs=1e-4)
    gradients = [torch.autograd.grad(scores.sum(), method.network.weight)[0] for scores in (slow, fast)]
    assert torch.allclose(*gradients, atol=1e-3)


def test_the_objective_of_a_local_method_stays_on_its_device():
    corpus = ip.parse_texts(random_texts(0))
    discount = torch.full((3,), 0.5, device="meta", requires_grad=True)
    smoothing, base, texts = PitmanYor(discount, 1.0), torch.zeros(16, device="meta"), encode(corpus, corpus.signs)
    plan = HeldOutPlan(texts, texts, Method.of(smoothing, order=3, folds=4, base_order=2))
    plan.log_probs(smoothing, base, validate=False)  # which moves the plan
    with OnlyOn():
        plan.log_probs(smoothing, base, validate=False).sum().backward()
    assert discount.grad.shape == (3,)


def test_samples_follow_the_scores():
    chain = Backoff(ip.parse_texts(random_texts(0)), 3, "katz", Categorical(torch.tensor([0.3, 0.3, 0.2, 0.2])))
    with pyro.poutine.seed(rng_seed=0):
        counts = Counter(chain.sample([3000]).to_corpus())
    texts = [" ".join(signs) for length in (1, 2) for signs in itertools.product("ab", repeat=length)]
    observed, shares = [counts[text] for text in texts], chain.log_prob(texts).exp().double().numpy()
    assert chisquare([*observed, 3000 - sum(observed)], 3000 * np.append(shares, 1 - shares.sum())).pvalue > 1e-4


def test_learning_from_the_counted_texts_is_warned_of():
    corpus = ip.parse_texts(random_texts(0))
    with pytest.warns(UserWarning, match="held_out_log_prob"):
        Backoff(corpus, 2, PitmanYor(torch.tensor(0.5, requires_grad=True))).log_prob(corpus)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: (3, "kats"), "Did you mean 'katz'"),
        (lambda: (3, PitmanYor), "a module such as"),
        (lambda: (3, PitmanYor(torch.ones(2) / 2)), "values for 2 orders"),
        (lambda: (2, PitmanYor(1.5)), "more from an n-gram than its count"),
        (lambda: (2, PitmanYor(-0.5)), "Keep each discount between 0 and its count"),
        (lambda: (1, "katz", random_chain(2)), "may be of order 1 at most"),
        (lambda: (2, "katz", torch.ones(3) / 3), r"shape \(5,\), for 4 signs \(the corpus's, and <unk>"),
        (lambda: (2, "katz", torch.ones(5)), "must sum to 1"),
        (lambda: (2, "katz", HiddenMarkov(torch.eye(2), torch.ones(1, 4) / 4)), "not HiddenMarkov"),
    ],
)
def test_a_mistake_gets_a_clear_message(arguments, message):
    with pytest.raises(ip.InputError, match=message):
        Backoff(ip.parse_texts(random_texts(0)), *arguments()).held_out_log_prob()
