"""Every interval that is printed, against a planted source which is not the prior of any model.

The source is a bigram chain with logistic-normal rows. A truth is worked out from it, or from a very long sample.
"""

from collections import defaultdict

import numpy as np
import pytest
import torch

import indus_prob as ip
from indus_prob.analysis import scripts
from indus_prob.analysis.breaks import random_breaks, restore_breaks
from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.frequencies import fit_zipf_mandelbrot
from indus_prob.analysis.intervals import Ratio
from indus_prob.analysis.splits import Split
from indus_prob.arrays import offsets_of
from indus_prob.distributions import MarkovChain
from indus_prob.families.bayesian.information import bigram_information
from indus_prob.report.document import shown_p


def chain(size, rng):
    logits = rng.normal(0, 1.5, (size + 1, size + 1)) - np.log(np.arange(1, size + 2))
    logits[:, -1] = np.logaddexp.reduce(logits[:, :-1], 1) - 1.3
    logits[-1, -1] = -30
    signs = ip.SignList("open", (*(f"s{sign}" for sign in range(size - 1)), "<unk>"))
    return MarkovChain(logits=torch.tensor(logits), signs=signs)


def sample(source, count, rng):
    drawn = source.draw(np.zeros(count, np.int64), rng)
    return ip.Corpus(source.signs, drawn.codes, offsets_of(drawn.lengths))


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.mark.parametrize("count", [5, *(pytest.param(count, marks=pytest.mark.statistical) for count in (8, 30))])
def test_an_interval_over_few_texts_covers(count):
    rng, source = np.random.default_rng(count), chain(30, np.random.default_rng(0))
    texts = sample(source, 2000 * count, rng)
    bits = Ratio(-source.log_prob(texts).numpy(), texts.lengths + 1.0)
    held = [holds(bits.select(slice(n, None, 2000)).estimate(n), bits.value) for n in range(2000)]
    assert 0.905 < np.mean(held) < 0.99


@pytest.mark.parametrize(("rate", "count"), [(0.9, 15), (0.02, 60), (0.4, 300)])
def test_the_interval_of_a_rate_covers_even_with_no_miss_in_sight(rate, count):
    hits = np.random.default_rng(0).random((400, count)) < rate
    estimates = [Ratio(row.astype(float), np.ones(count)).percent() for row in hits]
    assert np.mean([holds(estimate, 100 * rate) for estimate in estimates]) > 0.9
    assert all(0 <= estimate.low < estimate.high <= 100 for estimate in estimates)


def test_the_zipf_fit_claims_no_interval():
    assert all(np.isnan([low, high]).all() for _, low, high in fit_zipf_mandelbrot([90, 40, 28, 20, 15, 13, 10, 9]))


def test_the_floor_of_a_resampling_is_shown_as_a_bound():
    assert [shown_p(0.0001, 9999), shown_p(0.005, 199), shown_p(0.001, 999, 5)] == [
        "p ≤ 0.0001",
        "p ≤ 0.005",
        "p ≤ 0.005",
    ]
    assert [shown_p(0.01, 199), shown_p(0.4, 199, 5)] == ["p = 0.01", "p = 1"]


def test_the_true_values_of_the_controls_are_what_large_samples_reach():
    rng = np.random.default_rng(0)
    corpus = sample(chain(12, rng), 30_000, rng)
    for name, truths in scripts.true_values(corpus).items():
        measured = scripts.measure(scripts.controls(corpus, rng)[name], rng)
        keys = [key for key in truths if key[1] in (1, 2, 10)]
        assert [measured[key] for key in keys] == pytest.approx([truths[key] for key in keys], abs=0.03), name


def check_rates(held, low, high):
    rates = {name: round(float(np.mean(outcomes)), 3) for name, outcomes in held.items()}
    print(rates)
    assert all(low <= rate <= high for rate in rates.values()), rates


@pytest.mark.statistical
def test_held_out_intervals_cover():
    """Those of perplexity, its paired change, top-k and broken edges, for models that are trained once."""
    rng = np.random.default_rng(0)
    source = chain(30, rng)
    bigram, trigram = (ip.fit(sample(source, 300, rng), order=order) for order in (2, 3))

    def measures(count):
        texts = sample(source, count, rng)
        everything = [Split(np.zeros(count, bool), np.ones(count, bool))]
        lower, higher = (
            cross_validate(lambda _, m=m: m, texts, everything, ["signs"]).measures for m in (bigram, trigram)
        )
        broken = restore_breaks(lambda _: bigram, texts, random_breaks(texts, 2, int(rng.integers(2**30))), 5).measures
        results = {name: lower[name] for name in ("bits", "top_1", "top_5", "log_loss_bits")}
        results |= {f"{name} change": higher[name].minus(lower[name]) for name in ("bits", "top_1")}
        return results | {f"broken {name}": broken[name] for name in ("top_1", "top_5", "stated", "bits")}

    truths, held = measures(100_000), defaultdict(list)
    for _ in range(300):
        for name, measure in measures(300).items():
            independent = measure._replace(clusters=None)  # texts that are equal here are so by chance
            held[name].append(holds(independent.estimate(), truths[name].value))
    check_rates(held, 0.9, 0.99)


@pytest.mark.statistical
def test_the_ranges_of_matched_samples_hold_fresh_samples():
    rng, held = np.random.default_rng(0), defaultdict(list)
    source = chain(30, rng)
    for seed in range(150):
        ranges, fresh = scripts.matched_measures(sample(source, 1500, rng), 1000, 30, seed), sample(source, 600, rng)
        for key, value in scripts.measure(fresh[: np.searchsorted(fresh.offsets, 1000)], rng).items():
            if key[1] in (0, 1, 2, 10):
                held[key[0]].append(holds(ranges[key], value))
    check_rates(held, 0.89, 1)


def bayesian_coverage(size, texts, sources):
    rng, held = np.random.default_rng(0), defaultdict(list)
    for seed in range(sources):
        source = chain(size, rng)
        rows = source.probs.numpy().astype(float)
        model = ip.fit(sample(source, texts, rng), "bayesian", order=2, chains=1, warmup=30, draws=100, seed=seed)
        for name, interval, truth in zip(
            ("entropy", "information"), model.information(0.9), bigram_information(rows), strict=True
        ):
            held[name].append(holds(interval, truth))
        for context in range(3):
            intervals = sorted(
                enumerate(model.transition_intervals(f"s{context}", 0.9).values()), key=lambda item: -item[1].mean
            )
            held["likeliest transitions"] += [holds(interval, rows[context, sign]) for sign, interval in intervals[:5]]
        restored = model.restore(["s0 ? s1", "s2 ? s0"], 3)
        for result, intervals in zip(restored, model.restoration_intervals(restored, 0.9), strict=True):
            first, _, last = (source.signs.ids.get(sign) for sign in result.text.split())
            weights = rows[first, :-1] * rows[:-1, last]
            for reading, interval in zip(result.readings, intervals, strict=True):
                held["readings"].append(holds(interval, weights[source.signs.ids[reading.signs[1]]] / weights.sum()))
    return held


@pytest.mark.statistical
def test_credible_intervals_cover_where_pairs_are_well_seen():
    check_rates(bayesian_coverage(8, 400, 40), 0.75, 1)


@pytest.mark.statistical
def test_where_most_pairs_are_unseen_information_warns_and_the_others_still_cover():
    with pytest.warns(UserWarning, match="biased by the prior"):
        held = bayesian_coverage(60, 250, 20)
    print({name: np.mean(held.pop(name)) for name in ("entropy", "information")})
    check_rates(held, 0.75, 1)
