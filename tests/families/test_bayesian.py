"""The Pitman-Yor n-gram model, against enumeration, known moments and planted chains."""

import itertools
import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pyro
import pytest
import torch
from scipy.special import entr

import indus_prob as ip
from indus_prob.families.bayesian.posterior import convergence_note, sample_posterior, seating_model
from indus_prob.families.bayesian.seating import NGramSeating, SeatingStatistics
from indus_prob.families.bayesian.transitions import draw_transitions, tilted_stable
from indus_prob.families.pitman_yor import log_joining_factor, log_normaliser, log_opening_factor
from indus_prob.notes import Caution
from indus_prob.smoothing.counts import count_ngrams


def partitions(count):
    """Every seating of so many customers, as table sizes."""
    if not count:
        yield ()
    for sizes in partitions(count - 1) if count else ():
        yield (*sizes, 1)
        yield from ((*sizes[:i], size + 1, *sizes[i + 1 :]) for i, size in enumerate(sizes))


def seating_probability(sizes, discount, concentration):
    """Customer by customer, as the Chinese restaurant process has it."""
    opened = math.prod(concentration + discount * table for table in range(len(sizes)))
    joined = math.prod(before - discount for size in sizes for before in range(1, size))
    return opened * joined / math.prod(concentration + before for before in range(sum(sizes)))


@pytest.mark.parametrize("as_numbers", [np.array, lambda values: torch.tensor(values, dtype=torch.float64)])
def test_the_three_factors_give_each_seating_its_probability(as_numbers):
    discount, concentration = as_numbers(0.6), as_numbers(2.5)
    for sizes in partitions(5):
        opening = log_opening_factor(discount, concentration, len(sizes))
        joining = log_joining_factor(discount, as_numbers(sizes)).sum()
        log_probability = float(opening + joining - log_normaliser(concentration, 5))
        assert log_probability == pytest.approx(math.log(seating_probability(sizes, 0.6, 2.5)))


def test_the_pyro_model_scores_a_seating_as_the_restaurant_does():
    statistics = SeatingStatistics(
        customers=torch.tensor([[0], [6], [1]]),
        tables=torch.tensor([[0], [3], [1]]),
        table_sizes=torch.tensor([[0, 0], [4, 1], [1, 2]]),
    )
    values = {"discount": torch.tensor([0.6]).double(), "concentration": torch.tensor([2.5]).double()}
    trace = pyro.poutine.trace(pyro.condition(seating_model, values)).get_trace(1, statistics)
    assert trace.nodes["seating"]["fn"].log_factor.item() == pytest.approx(
        math.log(seating_probability((4, 1, 1), 0.6, 2.5))
    )


def test_gibbs_visits_seatings_at_their_exact_rates():
    # The text "a a a a": after # comes a once; after a come a three times and the end once.
    discounts, concentrations = [0.3, 0.6], [2.0, 0.5]
    exact = Counter()
    for upper in partitions(3):
        for of_a in partitions(len(upper) + 1):
            weight = seating_probability((*upper, 1), 0.6, 0.5) * seating_probability((*of_a, 1), 0.3, 2.0)
            exact[len(upper), len(of_a)] += weight * 0.5 ** (len(of_a) + 1)
    seating = NGramSeating(count_ngrams(np.array([1, 0, 0, 0, 0, 1]), 2, 2), 0)
    seen = Counter()
    for _ in range(20_000):
        seating.sweep(discounts, concentrations)
        seen[tuple(seating.table_counts()[[2, 0]].tolist())] += 1
    assert [seen[key] / 20_000 for key in exact] == pytest.approx(
        [w / exact.total() for w in exact.values()], abs=0.015
    )


def test_every_table_sends_one_customer_to_the_restaurant_below():
    rng = np.random.default_rng(0)
    counted = count_ngrams(np.array([3, *rng.integers(-1, 4, 500), 3]), 4, 4)
    trie = counted.trie
    nodes = len(trie.keys) + 1
    seating = NGramSeating(counted, 0)
    for _ in range(10):
        seating.sweep(rng.uniform(0.02, 0.98, 4), rng.lognormal(1, 1.5, 4))
        counts = seating.counts
        from_texts = np.bincount(counted.longest[1:], minlength=nodes)
        assert (counts.dish_customers == (from_texts + np.bincount(trie.suffixes, counts.dish_tables, nodes))[1:]).all()
        rooms = np.split(counts.table_sizes, seating.layout.first_tables[1:-1])
        assert [room.sum() for room in rooms] == counts.dish_customers.tolist()
        assert [np.count_nonzero(room) for room in rooms] == counts.dish_tables.tolist()
        assert (counts.restaurant_tables == np.bincount(trie.keys // 4, counts.dish_tables, nodes)).all()
        _, sizes, frequencies = seating.statistics().table_sizes
        assert sizes @ frequencies == counts.dish_customers.sum() == counts.restaurant_customers.sum()


@pytest.mark.parametrize("index", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("time", [0.05, 3.5, 60.0])
def test_tilted_stable_draws_have_their_laplace_transform(index, time):
    draws = tilted_stable(np.full(40_000, time), index, np.random.default_rng(0))
    for rate in (0.3 / time, 2 / time):
        assert np.exp(-rate * draws).mean() == pytest.approx(math.exp(-time * ((1 + rate) ** index - 1)), abs=0.006)


def stick_breaking(base, discount, concentration, rng):
    shares = rng.beta(1 - discount, concentration + discount * np.arange(1, 3001))
    weights = shares * np.cumprod(np.append(1, 1 - shares[:-1]))
    return np.bincount(rng.choice(len(base), 3000, p=base), weights, len(base)) + np.prod(1 - shares) * base


def planted_chain(rng, signs):
    """A bigram chain from the model's own prior, among those whose texts are of a useful length."""
    while True:
        discounts, concentrations = rng.uniform(0.02, 0.98, 2), rng.lognormal(1.0, 1.5, 2)
        base = stick_breaking(np.full(signs + 1, 1 / (signs + 1)), discounts[0], concentrations[0], rng)
        chain = np.array([stick_breaking(base, discounts[1], concentrations[1], rng) for _ in range(signs + 1)])
        if chain[-1, -1] < 0.5 and np.abs(np.linalg.eigvals(chain[:-1, :-1])).max() < 0.93:
            return chain


def walk(chain, rng):
    text, sign = [], len(chain) - 1
    while (sign := rng.choice(len(chain), p=chain[sign])) < len(chain) - 1:
        text.append(sign)
    return text


def true_information(chain):
    visits = sum(chain[-1, :-1] @ np.linalg.matrix_power(chain[:-1, :-1], step) for step in range(400))
    pairs = visits[:, None] * chain[:-1, :-1]
    bits = [entr(w / w.sum()).sum() / np.log(2) for w in (visits, pairs.sum(0), pairs.sum(1), pairs)]
    return bits[0], bits[1] + bits[2] - bits[3]


def planted_coverage(chains, seed=0):
    """For each kind of 80% interval, whether it held each planted value."""
    rng = np.random.default_rng(seed)
    held = {"transition": [], "restoration": [], "entropy": [], "information": []}
    signs = ip.parse_texts(["a b c d e"]).signs.with_unknown()
    for _ in range(chains):
        chain = planted_chain(rng, len(signs))
        texts = [walk(chain, rng) for _ in range(40)]
        corpus = ip.Corpus(signs, np.array([*itertools.chain(*texts)]), np.cumsum([0, *map(len, texts)]))
        model = ip.fit(corpus, "bayesian", order=2, chains=1, warmup=20, draws=60)
        for sign, name in enumerate(signs.signs):
            intervals = model.transition_intervals(name, 0.8).values()
            held["transition"] += [i.low <= truth <= i.high for i, truth in zip(intervals, chain[sign], strict=True)]
        restored = model.restore(["a ? b", "c ? d"], 6)
        for result, intervals, (left, right) in zip(
            restored, model.restoration_intervals(restored, 0.8), [(0, 1), (2, 3)], strict=True
        ):
            truths = chain[left, :-1] * chain[:-1, right] / (chain[left, :-1] @ chain[:-1, right])
            held["restoration"] += [
                i.low <= truths[signs.ids[r.signs[1]]] <= i.high
                for r, i in zip(result.readings, intervals, strict=True)
            ]
        for name, interval, truth in zip(
            ("entropy", "information"), model.information(0.8), true_information(chain), strict=True
        ):
            held[name].append(interval.low <= truth <= interval.high)
    return held


@pytest.mark.statistical
def test_intervals_cover_planted_values_at_about_their_rate():
    held = planted_coverage(50)
    assert np.mean(held["transition"]) == pytest.approx(0.8, abs=0.07)
    assert np.mean(held["restoration"]) == pytest.approx(0.8, abs=0.12)
    assert np.mean(held["entropy"] + held["information"]) == pytest.approx(0.8, abs=0.18)


@pytest.fixture(scope="module")
def trigram():
    return ip.fit(["a b c", "a b", "c a", "b b a c", "a ? c"] * 3, "bayesian", warmup=10, draws=100)


def test_the_compiled_automaton_is_the_mean_of_the_draws(trigram):
    # a b c, and then c c a, whose contexts were never seen.
    stream = np.array([4, 0, 1, 2, 4, 2, 2, 0, 4])
    draws = np.mean([list(draw_transitions(stream, trigram._franchises(), seed)) for seed in range(20)], (0, 1))
    assert draws == pytest.approx(trigram.automaton(torch.from_numpy(stream)).exp().numpy(), abs=0.03)


def test_intervals_refuse_what_they_cannot_be_about(trigram):
    for restored in (ip.fit(["a b c"]).restore("a ? c"), ip.load_model().restore("?"), trigram.restore("a ?")[0]):
        with pytest.raises(ip.InputError, match="this model's own"):
            trigram.restoration_intervals(restored)
    with pytest.raises(ip.InputError, match="at_start=True"):
        trigram.transition_intervals("#")


def test_convergence_is_reported(trigram):
    assert [(row.parameter, row.order) for row in trigram.diagnostics()][2:4] == [("discount", 3), ("concentration", 1)]
    assert all(row.low < row.high and 0.9 < row.r_hat < 2 for row in trigram.diagnostics())
    assert "R-hat" in trigram.notes[0]


def test_chains_that_stand_apart_are_warned_of(monkeypatch):
    def stuck_apart(*arguments):
        draws = sample_posterior(*arguments)
        draws.concentrations[0] *= 1e6
        return draws

    monkeypatch.setattr("indus_prob.families.bayesian.model.sample_posterior", stuck_apart)
    hasty = ip.fit(["a b c d e f", "a c"] * 3, "bayesian", warmup=0, draws=4)
    assert "have not converged" in hasty.notes[0]
    with pytest.warns(RuntimeWarning, match="For order 2, the chains have not converged"):
        hasty.information()


def test_intervals_survive_saving_and_cover_long_gaps(trigram, tmp_path):
    trigram.save(tmp_path / "m.safetensors")
    loaded = ip.load_model(tmp_path / "m.safetensors")
    assert loaded.transition_intervals("a b") == trigram.transition_intervals("a b")
    (intervals,) = loaded.restoration_intervals(loaded.restore("a ... b ...", 2))
    # A skewed posterior may have its mean outside its central interval.
    assert all(0 <= low < high <= 1 and 0 < mean < 1 for mean, low, high in intervals)
    assert len(intervals) == 2


def test_chains_that_agree_but_diverged_are_warned_of():
    rows = [SimpleNamespace(r_hat=1.0, effective_draws=500)]
    assert [isinstance(convergence_note(rows, divergences), Caution) for divergences in (0, 3)] == [False, True]
