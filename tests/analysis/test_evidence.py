"""Parallels, against an edit distance that is written out."""

from functools import cache

import numpy as np

import indus_prob as ip
from indus_prob.analysis import evidence


@cache
def edit_distance(first, second):
    if not first or not second:
        return len(first) + len(second)
    changed = edit_distance(first[1:], second[1:]) + (first[0] != second[0])
    return min(changed, edit_distance(first[1:], second) + 1, edit_distance(first, second[1:]) + 1)


def test_parallels_found_together_are_the_closest_and_then_the_commonest(monkeypatch):
    monkeypatch.setattr(evidence, "_DISTANCES_AT_ONCE", 200)
    rng = np.random.default_rng(0)
    texts = [tuple(rng.choice(list("abcd"), rng.integers(1, 6)).tolist()) for _ in range(80)]
    readings = [tuple(rng.choice(list("abcdz"), rng.integers(0, 7)).tolist()) for _ in range(40)]
    found = evidence.Evidence(ip.parse_texts([" ".join(text) for text in texts])).parallels_of(readings, [None] * 40)
    for reading, parallels in zip(readings, found, strict=True):
        ranked = sorted(dict.fromkeys(texts), key=lambda text: (edit_distance(reading, text), -texts.count(text)))
        sharing = [text for text in ranked[:4] if edit_distance(reading, text) < max(len(reading), len(text))]
        expected = [(" ".join(text), texts.count(text), edit_distance(reading, text)) for text in sharing[:3]]
        assert [(parallel.text, len(parallel.ids), parallel.distance) for parallel in parallels] == expected


def test_a_corpus_with_no_intact_text_has_no_parallels():
    assert evidence.Evidence(ip.parse_texts(["a ? b"])).parallels(["a", "b"]) == []
