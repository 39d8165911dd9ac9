"""Slow, plain implementations that share no code with the package."""

import itertools
import math
import re
from collections import defaultdict
from functools import cache

import pytest
import torch
from hypothesis import strategies as st

SMOOTHINGS = (
    "witten_bell",
    "witten_bell_interpolated",
    "katz",
    "kneser_ney",
    "modified_kneser_ney",
    "add_one",
    "maximum_likelihood",
)


def training_texts(alphabet="abc"):
    text = st.lists(st.sampled_from(alphabet), min_size=1, max_size=7).map(" ".join)
    return st.lists(text, min_size=1, max_size=12).map(lambda texts: [*texts, *alphabet])


def damaged_texts():
    gaps = ["?", "?", "...", "?{0,1}", "?{0,2}", "?{2,3}", "?{2}", "a|b", "b|c", "*a", "*c"]
    tokens = st.lists(st.sampled_from([*"abc" * 4, *gaps]), min_size=1, max_size=7)
    return tokens.map(" ".join).filter(lambda text: math.prod(len(ways(t, "abcd")) for t in text.split()) < 3000)


def arpa_scorer(path):
    """The textbook backoff recursion over an ARPA file's lines."""
    weights, backoffs = {}, {}
    for line in path.read_text().splitlines():
        if "\t" in line:
            weight, gram, *backoff = line.split("\t")
            for table, value in ((weights, weight), (backoffs, backoff[0] if backoff else 0)):
                table[tuple(gram.split())] = 0.0 if float(value) <= -99 else 10 ** float(value)

    def probability(context, word):
        if (*context, word) in weights:
            return weights[*context, word]
        return backoffs.get(context, 1.0) * probability(context[1:], word)

    def score(signs):
        words = ("<s>", *signs, "</s>")
        return math.prod(probability(words[:place], words[place]) for place in range(1, len(words)))

    return score


def stepwise_scorer(model):
    """One text and one sign at a time, through `predict` alone."""

    @cache
    def state(signs):
        return model.advance(state(signs[:-1]), torch.tensor([model.signs.ids[signs[-1]]])) if signs else model.start()

    @cache
    def after(signs):
        return model.predict(state(signs))[0].double().exp().tolist()

    def score(signs):
        with torch.no_grad():
            steps = [after(signs[:place])[model.signs.ids[sign]] for place, sign in enumerate(signs)]
            return math.prod(steps) * after(signs)[-1]

    return score


def ways(token, signs, max_gap=2, doubt=0.7, loss_prior=None):
    """Each filling of a token, with its weight."""
    if token.startswith("*"):
        return [((sign,), doubt if sign == token[1:] else (1 - doubt) / (len(signs) - 1)) for sign in signs]
    if token == "..." or token.startswith("?"):
        numbers = [int(n) for n in re.findall(r"\d+", token)] or [1, max_gap if token == "..." else 1]
        lengths = range(numbers[0], numbers[-1] + 1)
        priors = dict.fromkeys(lengths, 1.0)
        if loss_prior and 0 in lengths:
            priors = {length: loss_prior / lengths[-1] if length else 1 - loss_prior for length in lengths}
        return [
            (fill, priors[length] / max(priors.values()))
            for length in lengths
            for fill in itertools.product(signs, repeat=length)
        ]
    return [((sign,), 1.0) for sign in token.split("|")]


def enumerate_text(text, signs, score, loss_prior=None):
    """The total, and the posterior over readings, over each slot's signs and over each gap's lengths."""
    tokens = text.split()
    readings, slots, lengths = defaultdict(float), defaultdict(float), defaultdict(float)
    for choice in itertools.product(*(ways(token, signs, loss_prior=loss_prior) for token in tokens)):
        reading = tuple(sign for fill, _ in choice for sign in fill)
        weight = score(reading) * math.prod(weight for _, weight in choice)
        readings[reading] += weight
        for position, (fill, _) in enumerate(choice):
            lengths[position, len(fill)] += weight
            if fill:
                slots[position, "adjacent", fill[-1 if position == 0 and len(tokens) > 1 else 0]] += weight
            for slot, sign in enumerate(fill):
                slots[position, slot, sign] += weight
    total = sum(readings.values())
    tables = (readings, slots, lengths)
    return total, *({key: value / total for key, value in table.items() if value} for table in tables)


def check_restoration(model, texts, score, top=4, loss_prior=None):
    """Everything that `restore` says, against the enumeration of every filling."""
    signs = model.signs.signs
    results = model.restore(texts, top, candidates=len(signs), max_gap=2, doubt_weight=0.7, loss_prior=loss_prior)
    totals = model.log_prob(texts, max_gap=2, doubt_weight=0.7, loss_prior=loss_prior).tolist()
    for text, result, log_prob in zip(texts, results, totals, strict=True):
        total, readings, slots, lengths = enumerate_text(text, signs, score, loss_prior)
        expected = pytest.approx(math.log(total) if total else -math.inf, abs=2e-4)
        assert result.log_prob == expected
        assert log_prob == expected
        assert result.approximate is None
        best = sorted(readings.values(), reverse=True)[:top]
        assert [reading.probability for reading in result.readings] == pytest.approx(best, abs=1e-4)
        assert len({tuple(reading.signs) for reading in result.readings}) == len(best)
        for reading in result.readings:
            assert reading.probability == pytest.approx(readings[tuple(reading.signs)], abs=1e-4)
        assert [gap.position for gap in result.gaps] == [i for i, t in enumerate(text.split()) if t not in signs]
        for gap in result.gaps:
            assert (gap.adjacent is None) == (gap.lengths is None)
            adjacent = {} if gap.adjacent is None else {"adjacent": gap.adjacent}
            for slot, candidates in (dict(enumerate(gap.slots)) | adjacent).items():
                found = [dict(candidates).get(sign, 0) for sign in signs]
                assert found == pytest.approx([slots.get((gap.position, slot, s), 0) for s in signs], abs=1e-4)
            for length, probability in (gap.lengths or {}).items():
                assert probability == pytest.approx(lengths.get((gap.position, length), 0), abs=1e-4)
            assert (gap.lengths is not None) == bool(re.search(r"\.\.\.|,", text.split()[gap.position]))


def every_context(model):
    return model.automaton.weigh(torch.arange(model.automaton.states)).double().exp()
