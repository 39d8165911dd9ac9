"""Intervals and tests on corpora in which one text stands on many objects."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.analysis.breaks import random_breaks, restore_breaks
from indus_prob.analysis.deletion import delete_each, delete_passages
from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.grammars import detectable_gain
from indus_prob.analysis.intervals import Ratio
from indus_prob.analysis.order import shuffle_keeping_triples
from indus_prob.analysis.rest import with_rest
from indus_prob.analysis.splits import Split, distinct_texts, fold_splits
from indus_prob.analysis.surprisal import compare_group
from indus_prob.corpus.gaps import Gap


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def copied_texts(count, rng):
    """So many texts from a chain that mostly steps to the next sign, each in a heavy-tailed number of copies."""
    steps = np.where(rng.random((count, 9)) < 0.65, 1, rng.integers(60, size=(count, 9)))
    steps[:, 0] = rng.integers(60, size=count)
    rows = zip(steps.cumsum(1) % 60, rng.integers(6, 10, count), strict=True)
    originals = ip.parse_texts([" ".join(f"s{sign}" for sign in row[:length]) for row, length in rows])
    return originals.select(np.repeat(np.arange(count), np.minimum(rng.zipf(2.0, count), 40))).unnamed()


def test_copies_add_no_certainty():
    texts = ["a b c", "a c", "b b a c", "c", "c a b", "b a"]
    model = ip.fit(texts)

    def perplexity(corpus):
        everything = Split(np.zeros(len(corpus), bool), np.ones(len(corpus), bool))
        return cross_validate(lambda _: model, corpus, [everything]).perplexity()

    assert perplexity(ip.parse_texts(texts * 50)) == pytest.approx(perplexity(ip.parse_texts(texts)))


def test_each_distinct_text_counted_once_on_paper():
    clusters = distinct_texts(ip.parse_texts(["a b", "c", "a b", "a b", "a ?", "a b"]))
    hits = Ratio(np.array([1.0, 0, 1, 0, 0, 0]), np.array([1.0, 1, 1, 1, 0, 0]), clusters)
    assert clusters.tolist() == [0, 1, 0, 0, 4, 0]
    assert (hits.value, hits.copies_counted_once().value) == pytest.approx((2 / 4, (2 / 3 + 0) / 2))


def test_the_interval_of_a_rate_covers_among_copies_where_one_over_lines_does_not():
    rng, held = np.random.default_rng(0), defaultdict(list)
    for _ in range(150):
        clusters = np.repeat(np.arange(150), np.minimum(rng.zipf(2.0, 150), 30))
        hits, lines = (rng.random(150) < 0.4)[clusters].astype(float), np.ones(len(clusters))
        held["texts"].append(holds(Ratio(hits, lines, clusters).percent(), 40))
        held["lines"].append(holds(Ratio(hits, lines).percent(), 40))
    assert np.mean(held["texts"]) > 0.88 > 0.7 > np.mean(held["lines"])


def test_one_odd_text_in_many_copies_does_not_make_its_group_unusual():
    bits = np.append(np.random.default_rng(0).uniform(0, 1, 100), np.full(40, 0.9))
    clusters = np.minimum(np.arange(140), 100)
    assert compare_group(Ratio(bits, np.ones(140), clusters), clusters == 100, 999).p_value > 0.01


def test_the_unknown_sign_is_never_a_right_reading():
    model = ip.fit(["a <unk> <unk> b"] * 5)
    unseen = ip.parse_texts(["a p q b"] * 30)
    (deletions,) = delete_each(model, unseen[:1])
    assert deletions.hits(1).tolist() == [1, 0, 0, 1]
    assert np.isinf(delete_passages(model, unseen, Gap(2, 2), np.random.default_rng(0)).ranks).all()


def test_a_text_is_tested_and_the_other_lines_are_learnt_in_their_own_groups():
    corpus = ip.parse_texts(["a b", "a c"] * 20 + ["d ... d"])
    corpus = replace(corpus, metadata={"site": np.array(["Ur", "Kish"] * 20 + ["Susa"], object)})
    train = with_rest(lambda texts: ip.fit(texts, "copies", by="site"), corpus[:40], corpus[40:])
    assert train(corpus[:40]).groups == ["Kish", "Susa", "Ur"]
    splits = fold_splits(np.arange(40) // 20)
    assert cross_validate(train, corpus[:40], splits, ["signs"]).measures["top_1"].value == 1


def test_a_control_keeps_every_triple_and_nothing_longer():
    def runs(corpus, length):
        padded = (["#", "#", *text.split(), "#"] for text in corpus)
        return Counter(tuple(row[n : n + length]) for row in padded for n in range(len(row) - length + 1))

    corpus = ip.parse_texts(["a m n b", "c m n d", "e", "m n"] * 30)
    control = shuffle_keeping_triples(corpus, np.random.default_rng(0))
    assert runs(control, 3) == runs(corpus, 3)
    assert ("a", "m", "n", "d") in runs(control, 4)


def test_a_grammar_s_detectable_gain_is_detected_four_times_in_five():
    rng = np.random.default_rng(0)

    def change(gain):
        """The grammar is 6% behind, until the structure lowers its perplexity by `gain` percent."""
        bits = rng.normal(np.log2(1.06 * (1 - gain / 100)), 0.5, 200)
        return Ratio(bits, np.ones(200)).estimate().map(lambda mean: 100 * (np.exp2(mean) - 1))

    gain = np.mean([detectable_gain(change(0), change(0)._replace(value=6.0)) for _ in range(10)])
    assert np.mean([change(gain).high < 0 for _ in range(150)]) == pytest.approx(0.8, abs=0.13)


@pytest.mark.statistical
def test_the_intervals_of_breaks_and_of_a_sweep_cover_among_copies():
    rng = np.random.default_rng(0)
    models = [ip.fit(copied_texts(300, rng), order=order) for order in (2, 3)]

    def tests(count):
        corpus = copied_texts(count, rng)
        breaks = random_breaks(corpus, 2, int(rng.integers(2**30)))
        everything = [Split(np.zeros(len(corpus), bool), np.ones(len(corpus), bool))]
        broken = [restore_breaks(lambda _, m=model: m, corpus, breaks, 3) for model in models]
        scored = [cross_validate(lambda _, m=model: m, corpus, everything) for model in models]
        hits, other_hits = (result.outcomes("top_1", "percent") for result in broken)
        bits, other_bits = (result.outcomes("bits", "perplexity") for result in scored)
        return {
            "top-1": hits.estimate(),
            "top-1, by distinct text": hits.measure.copies_counted_once().percent(),
            "top-5": broken[0].measures["top_5"].percent(),
            "bits": broken[0].measures["bits"].estimate(),
            "paired top-1": other_hits.difference_from(hits),
            "perplexity": bits.estimate(),
            "paired perplexity": other_bits.difference_from(bits),
        }

    samples = [tests(300) for _ in range(600)]
    truths = {name: np.mean([sample[name].value for sample in samples]) for name in samples[0]}
    rates = {name: np.mean([holds(sample[name], truths[name]) for sample in samples]) for name in truths}
    print(rates)
    assert all(0.92 <= rate <= 0.98 for rate in rates.values()), rates
