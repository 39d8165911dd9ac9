"""Statistics, against SciPy, paper calculations and sources whose entropy is known."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import training_texts
from scipy import integrate, stats
from scipy.special import digamma, gammaln, polygamma

import indus_prob as ip
from indus_prob.analysis import association, entropy, frequencies, scripts
from indus_prob.analysis.intervals import Ratio
from indus_prob.analysis.order import beyond_pairs, criteria
from indus_prob.analysis.surprisal import compare_group
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.errors import NotApplicable

FLIP = 0.1
FLIP_BITS = stats.entropy([FLIP, 1 - FLIP], base=2)


def texts_of(rows):
    return ip.parse_texts([" ".join(f"s{sign}" for sign in row) for row in rows])


def sticky(count, length, seed=0):
    """Two signs; each repeats the one before but for a flip one time in ten."""
    rng = np.random.default_rng(seed)
    return texts_of((rng.integers(2, size=(count, 1)) + (rng.random((count, length)) < FLIP).cumsum(1)) % 2)


@given(
    training_texts(["1", "2", "3", "?"]).map(lambda texts: [*texts, "1 1 1 1 1 1 2"]) | st.just(["1 1 1 1 1 1 2"]),
    st.sampled_from([2, 3]),
)
def test_g2_is_finite_and_equals_scipy(texts, length):
    """Known fault: a table with an empty margin."""
    corpus = ip.parse_texts(texts)
    rows = [
        t[i : i + length]
        for t in map(str.split, texts)
        for i in range(len(t) - length + 1)
        if "?" not in t[i : i + length]
    ]
    for signs, count, g2 in zip(*association.collocations(corpus, length), strict=True):
        table = np.zeros([2] * length)
        for row in rows:
            table[tuple(int(sign == str(code + 1)) for sign, code in zip(row, signs, strict=True))] += 1
        expected = stats.contingency.expected_freq(table)
        assert count == table[(1,) * length]
        assert g2 == pytest.approx(
            stats.power_divergence(table[expected > 0], expected[expected > 0], lambda_=0).statistic, abs=1e-9
        )


def test_zipf_mandelbrot_recovers_a_planted_law():
    law = frequencies.fit_zipf_mandelbrot(np.exp(20 - 2 * np.log(np.arange(1, 301) + 10)).round().astype(int))
    assert [estimate.value for estimate in law] == pytest.approx([20, 2, 10], abs=0.01)
    with pytest.raises(NotApplicable):
        frequencies.fit_zipf_mandelbrot(np.ones(50, int))


def test_coverage_on_paper():
    assert frequencies.signs_for(np.array([1, 5, 0, 3, 1])) == 2
    assert [edge.tolist() for edge in frequencies.edge_counts(ip.parse_texts(["a b", "? a", "a"]))] == [[2, 0], [2, 1]]


def test_estimators_on_a_source_of_known_entropy():
    """With 300 draws from 500 outcomes, each estimator is nearer than the last."""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(500, 0.7))
    samples = rng.multinomial(300, shares, 30)
    estimators = (entropy.plug_in, entropy.miller_madow, lambda counts: entropy.nsb(counts, 500))
    plug_in, corrected, nsb = (np.mean([*map(f, samples)]) - stats.entropy(shares, base=2) for f in estimators)
    assert plug_in < corrected < -0.3
    assert abs(nsb) < 0.06
    assert [f(rng.multinomial(200_000, shares)) for f in estimators] == pytest.approx(
        [stats.entropy(shares, base=2)] * 3, abs=0.01
    )


def test_plug_in_and_miller_madow_on_paper():
    assert entropy.plug_in(np.array([2, 1, 0, 1])) == 1.5
    assert entropy.miller_madow(np.array([2, 1, 0, 1])) == pytest.approx(1.5 + 2 / 8 / math.log(2))


def test_nsb_equals_direct_integration():
    counts = np.array([5, 3, 1, 1, 0, 0])

    def weight(beta):
        evidence = gammaln(6 * beta) - gammaln(10 + 6 * beta) + (gammaln(counts + beta) - gammaln(beta)).sum()
        return math.exp(evidence + 15) * (6 * polygamma(1, 6 * beta + 1) - polygamma(1, beta + 1))

    def mean(beta):
        return digamma(11 + 6 * beta) - ((counts + beta) * digamma(counts + beta + 1)).sum() / (10 + 6 * beta)

    above, below = (integrate.quad(f, 0, np.inf)[0] for f in (lambda b: weight(b) * mean(b), weight))
    assert entropy.nsb(counts, 6) == pytest.approx(above / below / math.log(2), abs=1e-3)


def test_nsb_with_very_many_outcomes():
    counts = np.unique(np.random.default_rng(0).integers(2**18, size=5000), return_counts=True)[1]
    # Nemenman's limit for an endless alphabet depends only on the sample's size and its coincidences.
    limit = np.euler_gamma - math.log(2) + 2 * math.log(5000) - digamma(5000 - len(counts))
    assert entropy.nsb(counts, 417.0**6) == pytest.approx(limit / math.log(2), abs=0.05)
    assert math.isnan(entropy.nsb(np.ones(9, int), 100))


def test_every_measure_on_a_chain_whose_values_are_known():
    values = scripts.measure(corpus := sticky(20_000, 12), np.random.default_rng(0))
    for name, length in itertools.product(("plug_in", "miller_madow", "nsb"), (1, 2, 4)):
        assert values[f"block_entropy_{name}_bits", length] == pytest.approx(1 + (length - 1) * FLIP_BITS, abs=0.03)
    for distance, name in itertools.product((1, 3), ("mutual", "excess")):
        differ = (1 - (1 - 2 * FLIP) ** distance) / 2
        assert values[f"{name}_information_bits", distance] == pytest.approx(
            1 - stats.entropy([differ, 1 - differ], base=2), abs=0.02
        )
    assert scripts.conditional_entropies(corpus, [2])[0] == pytest.approx(FLIP_BITS, abs=0.02)


def test_the_controls_are_what_they_say():
    corpus = texts_of(np.random.default_rng(0).choice(4, (3000, 6), p=[0.5, 0.25, 0.125, 0.125]))
    controls = scripts.controls(corpus, np.random.default_rng(1))
    found = {name: scripts.conditional_entropies(control, [4])[0] for name, control in controls.items()}
    assert found == pytest.approx(
        {"fixed order": 0, "uniform": 2, "memoryless": 1.75, "shuffled within texts": 1.75}, abs=0.03
    )
    assert [Counter(text.split()) for text in controls["shuffled within texts"]] == [
        Counter(text.split()) for text in corpus
    ]


@pytest.mark.statistical
def test_matched_intervals_are_as_wide_as_fresh_samples_stray_from_a_corpus():
    def information(texts, seed):
        return association.mutual_information_bits(association.blocks(sticky(texts, 6, seed), 2))

    key = ("mutual_information_bits", 1)
    strays = [information(100, seed) - information(140, 200 + seed) for seed in range(200)]
    estimates = [scripts.matched_measures(sticky(140, 6, seed), 600, 12, seed)[key] for seed in range(12)]
    width = 2 * stats.t.ppf(0.975, 11) * np.std(strays)
    assert np.mean([high - low for _, low, high in estimates]) == pytest.approx(width, rel=0.3)


def test_a_matched_sample_may_not_be_the_whole_corpus():
    with pytest.raises(NotApplicable):
        scripts.matched_measures(sticky(100, 6), 600)


def test_repeats_and_asymmetry_on_paper():
    corpus = ip.parse_texts(["a a b a", "a ? ? a", "b c"])
    assert (scripts.repeats(corpus), scripts.repeats(corpus, count_gaps=True)) == ((1, 3), (2, 4))
    assert scripts.gini(np.array([1, 3, 0])) == 0.25
    edges = ip.parse_texts(["a x", "b x", "c x", "d y"])
    last = stats.entropy([3, 1], base=2)
    assert scripts.asymmetry(edges) == pytest.approx((-2, 2 * (2 - last) / (2 + last)))
    assert scripts.asymmetry(edges.flipped())[0] == pytest.approx(2)


def test_sproat_s_count_for_the_bar_seals(data):
    assert scripts.repeats(ip.read_corpus("sproat:indus_bar_seals"), count_gaps=True) == (23, 40)


def test_criteria_on_paper_and_on_a_planted_chain():
    # After the start: a twice. After a: b once and the end once. After b: the end.
    fit = criteria(ip.parse_texts(["a b", "a"]), 2)
    assert fit == (2, pytest.approx(2 * math.log(0.5)), 5, 6, 1)
    assert (fit.aic(6), fit.bic(6)) == pytest.approx((12 + 4 * math.log(2), 6 * math.log(5) + 4 * math.log(2)))
    drawn = ip.fit(["a b c", "a c", "b a b"] * 9).sample(3000)
    fits = [criteria(drawn, order) for order in (1, 2, 3, 4)]
    assert min(fits, key=lambda fit: fit.bic(fit.parameters)).order == 2


def test_structure_beyond_pairs_is_found_only_where_it_is():
    assert beyond_pairs(ip.parse_texts(["a x b", "c x d"] * 20), 99).p_value == 0.01
    chain = ip.fit(surrogate_corpus()[:40], smoothing="maximum_likelihood")
    assert (
        stats.kstest([beyond_pairs(chain.sample(60, seed), 19, seed).p_value for seed in range(30)], "uniform").pvalue
        > 0.01
    )


def test_the_bootstrap_agrees_with_scipy():
    rng = np.random.default_rng(0)
    units = rng.integers(1, 9, 400).astype(float)
    ratio = Ratio(rng.gamma(units), units)
    peer = stats.bootstrap(
        ratio[:2], lambda a, u, axis: a.sum(axis) / u.sum(axis), paired=True, method="percentile", rng=rng
    )
    assert ratio.estimate()[1:] == pytest.approx(tuple(peer.confidence_interval), abs=0.008)
    assert Ratio(ratio.amounts + units, units).minus(ratio).estimate() == pytest.approx((1, 1, 1))


def test_a_group_is_compared_with_texts_of_its_own_lengths():
    rng = np.random.default_rng(0)
    units = np.repeat([2.0, 8.0], 100)
    noise = np.tile(rng.normal(size=20), 10)  # the group's is that of the others
    bits, short = Ratio(units * (10 - units + noise), units), np.arange(200) < 20
    assert compare_group(bits, short, 999).p_value > 0.05
    test = compare_group(Ratio(bits.amounts + 2 * units * short, units), short, 999)
    assert (test.p_value, test.bits - test.expected_bits) == (0.001, pytest.approx(2, abs=0.5))


def test_counts_may_be_a_plain_list():
    assert (entropy.plug_in([5, 5]), frequencies.signs_for([1, 8, 0, 1], 1)) == (1, 3)
    assert entropy.nsb([5, 5], 2) == entropy.nsb(np.array([5, 5]), 2)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (frequencies.signs_for, ([3, 1], 80), "below 1"),
        (entropy.miller_madow, ([0.5, 0.5],), "whole numbers"),
        (entropy.plug_in, ([3, -1],), "none below 0"),
        (entropy.nsb, ([3, 2, 1], 2), "at least the 3"),
        (association.mutual_information_bits, ([[1, 2, 3]],), "two ids"),
        (association.blocks, (surrogate_corpus(), 0), "at least 1"),
    ],
)
def test_wrong_input_gets_no_plausible_number(function, arguments, message):
    with pytest.raises(ip.InputError, match=message):
        function(*arguments)


def test_a_paired_difference_needs_the_same_texts():
    measure = Ratio(np.array([1.0, 2.0, 0.0]), np.array([2.0, 2.0, 0.0]))
    for other in (Ratio(np.ones(3), np.array([0.0, 2.0, 2.0])), Ratio(np.ones(2), np.ones(2)), 0.5):
        with pytest.raises(ip.InputError):
            measure.difference(other, np.exp2)
