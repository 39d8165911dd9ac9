"""Leaving hopeless children unscored changes nothing, not even the order of ties."""

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.inference.backoff import paths


@pytest.mark.parametrize("top", [2, 7, 60])
@pytest.mark.parametrize(("order", "smoothing"), [(1, "witten_bell"), (2, "maximum_likelihood"), (3, "witten_bell")])
def test_the_readings_are_those_found_by_scoring_every_child(order, smoothing, top, monkeypatch):
    rng = np.random.default_rng(order)
    training = [" ".join(rng.choice(list("abcde"), rng.integers(1, 5))) for _ in range(12)]
    tokens = ["a", "b", "c", "?", "?{0,2}", "?{2}", "*a", "b|c", "..."]
    texts = [" ".join(rng.choice(tokens, rng.integers(1, 5))) for _ in range(40)]

    def restore(many_paths):
        monkeypatch.setattr(paths, "_MANY_PATHS", many_paths)
        restored = ip.fit(training, order=order, smoothing=smoothing).restore(texts, top, max_gap=2)
        return [text.readings for text in restored]

    pruned = restore(many_paths=1)
    assert max(map(len, pruned)) == top
    assert pruned == restore(many_paths=np.inf)
