"""The ngram family and the bundled model."""

import pytest
import torch
from oracles import every_context

import indus_prob as ip


def test_the_bundled_model_is_the_bigram_of_ebuds(ebuds):
    assert torch.equal(every_context(ip.load_model()), every_context(ip.fit(ebuds)))


def test_the_bundled_model_gives_the_documented_answers():
    model = ip.load_model()
    assert model.log_prob("267 99 48 342").item() == pytest.approx(-7.630, abs=1e-3)
    (result,) = model.restore("267 99 ? 342")
    assert result.log_prob == pytest.approx(-5.409, abs=1e-3)
    assert result.readings[0][:2] == (["267", "99", "48", "342"], pytest.approx(0.108, abs=1e-3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "from 1 to 16"),
        ({"order": 17}, "from 1 to 16"),
        ({"order": 2.5}, "whole number"),
        ({"smoothing": "kats"}, "Did you mean 'katz'"),
        ({"oder": 2}, "Did you mean 'order'"),
        ({"min_counts": [0]}, "min_counts"),
        ({"unseen": "drop"}, "score, skip"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.fit(["1 2"], **options)


def test_sign_lists_are_not_mixed():
    with pytest.raises(ip.InputError, match="wells sign list, and the model in the mahadevan"):
        ip.load_model().log_prob(ip.parse_texts(["740 390"], "wells"))
    with pytest.raises(ip.InputError, match=r"Text 2 .*'740' is not in the mahadevan"):
        ip.load_model().log_prob(["1", "390 740"])


@pytest.mark.parametrize("texts", [[], [""], ["? ..."]])
def test_nothing_to_train_on(texts):
    with pytest.raises(ip.InputError, match="no legible sign"):
        ip.fit(texts)
