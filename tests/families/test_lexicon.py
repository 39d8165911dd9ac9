"""The lexicon, against every way to cut a text, and against planted and real words."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import training_texts
from planted import WORDS, planted_words

import indus_prob as ip
from indus_prob.analysis.structure import known_words, score_words
from indus_prob.corpus.registry import data_folder
from indus_prob.families.lexicon.seating import WordSeating


def word_probability(model, chains):
    """The formula of the docs, over the mean of some chains' stored numbers. The word with no signs is an edge."""
    stored = {name: buffer.double().numpy() for name, buffer in model.state_dict().items() if name != "pairs"}
    edge, longest = len(model.signs), model.options.longest
    words = [tuple(model.spellings[first:last].tolist()) for first, last in itertools.pairwise(model.offsets.tolist())]
    unigram = {words[word]: mass for word, mass in enumerate(stored["shares"][chains].mean(0)) if word != 1}
    bigram_masses = stored["pair_shares"][chains].mean(0)
    pairs = {(words[a], words[b]): mass for a, b, mass in zip(*model.pairs.tolist(), bigram_masses, strict=True)}

    def probability(before, word):
        spelt = [edge, *word, edge] if len(word) < longest else [edge, *word]
        new = math.prod(stored["chain"][pair] for pair in itertools.pairwise(spelt)) if len(word) <= longest else 0
        backoff = 1 - sum(share for (context, _), share in pairs.items() if context == before)
        return pairs.get((before, word), 0) + backoff * (unigram.get(word, 0) + (1 - sum(unigram.values())) * new)

    return probability


def over_all_cuts(probability, ids):
    """The text's probability, and that of each boundary."""
    total, at = 0, np.zeros(len(ids) - 1)
    for cuts in itertools.product((0, 1), repeat=len(ids) - 1):
        places = [0, *(np.flatnonzero(cuts) + 1), len(ids)]
        words = [(), *(tuple(ids[a:b]) for a, b in itertools.pairwise(places)), ()]
        weight = math.prod(probability(*pair) for pair in itertools.pairwise(words))
        total, at = total + weight, at + weight * np.array(cuts)
    return total, at / total


@settings(max_examples=20)
@given(
    training_texts(), st.lists(st.sampled_from("abcz"), min_size=1, max_size=7), st.integers(1, 4), st.integers(0, 9)
)
def test_scores_and_boundaries_equal_the_sum_over_all_segmentations(training, signs, longest, seed):
    model = ip.fit([*training, "a ? b c"], "lexicon", longest=longest, chains=2, sweeps=3, seed=seed)
    ids = [model.signs.ids.get(sign, 3) for sign in signs]
    total, _ = over_all_cuts(word_probability(model, [0, 1]), ids)
    at = np.mean([over_all_cuts(word_probability(model, [chain]), ids)[1] for chain in (0, 1)], 0)
    assert model.log_prob(" ".join(signs)).item() == pytest.approx(math.log(total), abs=1e-4)
    assert model.boundaries(["c a", " ".join(signs), ""])[1] == pytest.approx(at, abs=1e-6)
    assert [sign for word in model.segment(" ".join(signs))[0] for sign in word] == signs


def test_a_restaurant_opens_tables_at_the_exact_rate():
    # Three customers of one dish, whose base probability is 1/2, with d = 1/2 and θ = 1. One table has the weight
    # (1/2)(3/2) · 1/2, two have 3 · (3/2)(1/2) · 1/4, and three have (3/2)(2) · 1/8.
    seating = WordSeating(1, 1, random.Random(int(np.random.default_rng(0).integers(99))))
    seen = Counter()
    seating.set_parameters(0.5, 1.0)
    for _ in range(3):
        seating.add_customer(0, 0, 0.5)
    for _ in range(30_000):
        seating.remove_customer(0, 0)
        seating.add_customer(0, 0, 0.5)
        seen[seating.tables[0]] += 1
    assert [seen[tables] / 30_000 for tables in (1, 2, 3)] == pytest.approx([2 / 7, 3 / 7, 2 / 7], abs=0.03)


def test_planted_words_are_found_with_their_counts():
    true = planted_words(300)
    texts = [" ".join("".join(words)) for words in true]
    model = ip.fit(texts, "lexicon", longest=6, chains=2, sweeps=12)
    assert score_words(model.segment(texts), true).tokens.f > 90
    uses = {"".join(word.signs): word.uses for word in model.lexicon()}
    counts = Counter(word for text in true for word in text)
    assert np.median([uses.get(word, 0) / counts[word] for word in WORDS]) == pytest.approx(1, abs=0.1)


def test_words_are_scored_as_on_paper():
    scores = score_words([["ab", "c", "d"], ["e"]], [["ab", "cd"], ["e"]])
    assert (scores.tokens, scores.boundaries) == (
        pytest.approx((50, 200 / 3, 400 / 7)),
        pytest.approx((50, 100, 200 / 3)),
    )
    with pytest.raises(ip.InputError, match="Text 1 has 2 signs"):
        score_words([["ab"]], [["abc"]])


def test_brent_s_format_hides_the_spaces_and_keeps_every_character():
    (data_folder() / "brent.txt").write_text("D*z 6 #(\nlUk\n")
    corpus = ip.read_corpus("brent")
    assert known_words(corpus) == [[["D", "*", "z"], ["6"], ["#", "("]], [["l", "U", "k"]]]
    assert corpus.lengths.tolist() == [6, 3]


def test_brent_s_counts(data):
    corpus = ip.read_corpus("brent")
    words = sum(map(len, known_words(corpus)))
    assert (len(corpus), words, len(corpus.codes), len(corpus.signs)) == (9790, 33399, 95809, 50)


@pytest.mark.statistical
def test_the_words_of_brent_are_found(data):
    corpus = ip.read_corpus("brent")
    assert score_words(ip.fit(corpus, "lexicon").segment(corpus), known_words(corpus)).tokens.f >= 70
