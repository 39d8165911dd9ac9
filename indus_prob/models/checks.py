"""Holding a user's family to the contract. One that breaks it can look far better than it is."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device
from indus_prob.inference.search.stepping import take
from indus_prob.models.base import Model

_ROWS = 32
_MOST_STEPS = 64
_TOLERANCE = 1e-3
_LOST = "a saved copy would not predict the same. Keep all that it learns in buffers (`register_buffer`) or parameters"


def check_methods(model: Model) -> None:
    """Before any time goes into training."""
    for name in ("learn", "start", "advance", "predict"):
        if getattr(type(model), name) is getattr(Model, name):
            raise InputError(f"The {model.family} family has no method `{name}`. Write one, as docs/extending.md says.")


@torch.no_grad()
def check_trained(model: Model, blank: Model, corpus: Corpus) -> None:
    """Walk some training texts and some random ones, with the model and with what a file would keep of it."""

    def refuse(fault: str) -> InputError:
        return InputError(f"The {model.family} family is not a sound model: {fault}.")

    try:
        blank.load_state_dict(model.state_dict())
    except RuntimeError as error:
        raise refuse("it could not be loaded once saved. Create every buffer and parameter in __init__") from error
    if not _has_one_row(model.start()):
        raise refuse("`start` must give a tensor, or a tuple of them, with one row")
    rng, steps = np.random.default_rng(0), min(int(corpus.lengths.max()) + 2, _MOST_STEPS)
    signs = rng.integers(len(model.signs), size=(2 * _ROWS, steps))
    for row, text in zip(signs, rng.integers(len(corpus), size=_ROWS), strict=False):
        codes = np.array(corpus.text_codes(int(text))[:steps], np.int64).clip(0)
        row[: len(codes)] = codes
    rows = torch.zeros(len(signs), dtype=torch.int64, device=model.device)
    state, shape = take(model.start(), rows), (len(signs), len(model.signs) + 1)
    try:
        copy = take(blank.to(model.device).eval().start(), rows)
    except Exception as error:
        raise refuse(_LOST) from error
    possible, end = torch.ones_like(rows, dtype=torch.bool), rows.new_tensor([len(model.signs)])
    for step, column in enumerate(to_device(signs, model.device).T):
        scores = model.predict(state)
        if not isinstance(scores, Tensor) or scores.shape != shape:
            raise refuse(f"`predict` gave the shape {tuple(np.shape(scores))} for {shape}: the signs and then the end")
        sums = scores.exp().sum(1)[possible]
        if len(wrong := sums[~((sums - 1).abs() < _TOLERANCE)]):
            raise refuse(
                f"after {step} signs its probabilities add up to {wrong[0]:.4g}. `predict` must give logarithms of "
                "rows that sum to 1"
            )
        try:
            kept = torch.allclose(blank.predict(copy)[possible], scores[possible], atol=_TOLERANCE)
            copy = blank.advance(copy, column)
        except Exception as error:
            model.advance(state, column)  # if the fault is in this method, its own error is the useful one
            raise refuse(_LOST) from error
        if not kept:
            raise refuse(_LOST)
        cells = torch.cartesian_prod(possible.nonzero()[:, 0], torch.cat([column[:_ROWS], end])).T
        weighed = model.weigh(state, *cells)
        if np.shape(weighed) != cells[0].shape or not torch.allclose(weighed, scores[*cells], atol=_TOLERANCE):
            raise refuse(f"after {step} signs `weigh` does not give `predict(state)[rows, symbols]`. Mend or remove it")
        possible &= scores.gather(1, column[:, None])[:, 0] > -torch.inf
        state = model.advance(state, column)


def _has_one_row(state: Any) -> bool:
    if isinstance(state, tuple):
        return all(map(_has_one_row, state))
    return isinstance(state, Tensor) and state.shape[:1] == (1,)
