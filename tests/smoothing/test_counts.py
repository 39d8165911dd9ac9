"""N-grams counted in parts, against a count in a dictionary."""

from collections import Counter

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.smoothing import counts as counting


@pytest.mark.parametrize(("width", "order"), [(2, 6), (5, 4), (127, 3), (128, 3), (40_000, 3)])
@pytest.mark.parametrize("part_size", [7, 10_000])
def test_counts_suffixes_and_longest_ngrams(monkeypatch, width, order, part_size):
    monkeypatch.setattr(counting, "_PART_OCCURRENCES", part_size)
    boundary = width - 1
    symbols = [-300, -1, boundary, boundary, *[0, boundary // 2, boundary - 1] * 3]
    stream = [boundary, *np.random.default_rng(width).choice(symbols, 400).tolist(), boundary]
    expected, expected_longest = Counter(), []
    for end in range(1, len(stream) + 1):
        grams = [tuple(stream[start:end]) for start in range(max(end - order, 0), end)]
        grams = [gram for gram in grams if min(gram) >= 0 and boundary not in gram[1:-1]]
        expected.update(grams if end > 1 else [])
        expected_longest.append(max(grams, key=len, default=()))

    trie, counts, longest = counting.count_ngrams(np.array(stream), width, order)
    grams = [()]
    for key in trie.keys.tolist():
        grams.append((*grams[key // width], key % width))
    assert (np.diff(trie.keys) > 0).all()
    assert trie.sizes == np.bincount(list(map(len, grams)), minlength=order + 1)[1:].tolist()
    assert Counter(dict(zip(grams[1:], counts.tolist(), strict=True))) == expected
    assert [grams[node] for node in trie.suffixes] == [gram[1:] for gram in grams[1:]]
    assert [grams[node] for node in longest] == expected_longest


def test_an_arpa_file_is_the_same_in_blocks_of_any_size(monkeypatch, tmp_path):
    model = ip.fit(ip.load_model().sample(60), order=4, unseen="skip")
    model.save(tmp_path / "whole.arpa")
    monkeypatch.setattr("indus_prob.families.ngram.arpa.writing._LINES_AT_ONCE", 17)
    model.save(tmp_path / "blocks.arpa")
    assert (tmp_path / "blocks.arpa").read_bytes() == (tmp_path / "whole.arpa").read_bytes()
