"""Many lone gaps are solved from other tables than a few are, with the same results."""

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.inference.backoff.by_symbol import TablesBySymbol


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("options", [{}, {"unseen": "skip"}, {"smoothing": "maximum_likelihood"}])
def test_the_tables_change_no_bit(monkeypatch, order, options):
    rng = np.random.default_rng(order)
    model = ip.fit([" ".join(rng.choice(list("abcd"), 4)) for _ in range(30)], order=order, **options)
    texts = [" ".join(rng.permutation(["?", *rng.choice(list("abcdz"), rng.integers(6))])) for _ in range(80)]
    posteriors = []
    for pays in (False, True):
        monkeypatch.setattr(TablesBySymbol, "pay_for", lambda *_, pays=pays: pays)
        model.forget()
        posteriors.append(model.restore(texts, 3).posterior)
    np.testing.assert_equal(*posteriors)
