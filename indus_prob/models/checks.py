"""Holding a user's family to the contract. One that breaks it can look far better than it is."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device
from indus_prob.inference.search.stepping import State, take
from indus_prob.models.base import Model

_TEXTS_OF_EACH_KIND = 32
_MOST_STEPS = 64
_TOLERANCE = 1e-3
_NOT_SAVED = (
    "a saved copy would not predict the same. Keep all that it learns in buffers (`register_buffer`) or parameters"
)


def check_methods(model: Model) -> None:
    """Refuse a family that lacks one of the four methods, before any time goes into training."""
    for name in ("learn", "start", "advance", "predict"):
        if getattr(type(model), name) is getattr(Model, name):
            raise InputError(f"The {model.family} family has no method `{name}`. Write one, as docs/extending.md says.")


@torch.no_grad()
def check_trained(model: Model, blank: Model, corpus: Corpus) -> None:
    """Step through some texts with the model, and with a `blank` one that is given what a file would keep of it."""
    try:
        blank.load_state_dict(model.state_dict())
    except RuntimeError as error:
        fault = "it could not be loaded once saved. Create every buffer and parameter in __init__"
        raise _refusal(model, fault) from error
    if not _has_one_row(model.start()):
        raise _refusal(model, "`start` must give a tensor, or a tuple of them, with one row")
    texts = to_device(_test_texts(corpus), model.device)
    first_row = torch.zeros(len(texts), dtype=torch.int64, device=model.device)
    state = take(model.start(), first_row)
    try:
        saved_state = take(blank.to(model.device).eval().start(), first_row)
    except Exception as error:
        raise _refusal(model, _NOT_SAVED) from error
    possible = torch.ones_like(first_row, dtype=torch.bool)
    for step, signs in enumerate(texts.T):
        log_probs = _checked_prediction(model, state, possible, step)
        try:
            agrees = torch.allclose(blank.predict(saved_state)[possible], log_probs[possible], atol=_TOLERANCE)
            saved_state = blank.advance(saved_state, signs)
        except Exception as error:
            model.advance(state, signs)  # if the fault is in this method, its own error is the useful one
            raise _refusal(model, _NOT_SAVED) from error
        if not agrees:
            raise _refusal(model, _NOT_SAVED)
        symbols = torch.cat([signs[:_TEXTS_OF_EACH_KIND], signs.new_tensor([len(model.signs)])])
        rows, symbols = torch.cartesian_prod(possible.nonzero()[:, 0], symbols).T
        cells = model.weigh(state, rows, symbols)
        if np.shape(cells) != rows.shape or not torch.allclose(cells, log_probs[rows, symbols], atol=_TOLERANCE):
            fault = f"after {step} signs `weigh` does not give `predict(state)[rows, symbols]`. Mend or remove it"
            raise _refusal(model, fault)
        possible &= log_probs.gather(1, signs[:, None])[:, 0] > -torch.inf
        state = model.advance(state, signs)


def _test_texts(corpus: Corpus) -> Ints:
    """Return `[texts, steps]` random signs, of which half the rows begin with a training text."""
    rng = np.random.default_rng(0)
    steps = min(int(corpus.lengths.max()) + 2, _MOST_STEPS)
    texts = rng.integers(len(corpus.signs), size=(2 * _TEXTS_OF_EACH_KIND, steps))
    for row, text in enumerate(rng.integers(len(corpus), size=_TEXTS_OF_EACH_KIND).tolist()):
        codes = np.array(corpus.text_codes(text)[:steps], np.int64).clip(0)
        texts[row, : len(codes)] = codes
    return texts


def _checked_prediction(model: Model, state: State, possible: Tensor, step: int) -> Tensor:
    """Call `predict`, and refuse the wrong shape, or a `possible` row that is no distribution."""
    log_probs = model.predict(state)
    shape = (len(possible), len(model.signs) + 1)
    if not isinstance(log_probs, Tensor) or log_probs.shape != shape:
        fault = f"`predict` gave the shape {tuple(np.shape(log_probs))} for {shape}: the signs and then the end"
        raise _refusal(model, fault)
    sums = log_probs.exp().sum(1)[possible]
    wrong = sums[~((sums - 1).abs() < _TOLERANCE)]  # which takes in NaN
    if len(wrong):
        raise _refusal(
            model,
            f"after {step} signs its probabilities add up to {wrong[0]:.4g}. `predict` must give logarithms of rows "
            "that sum to 1",
        )
    return log_probs


def _has_one_row(state: Any) -> bool:
    if isinstance(state, tuple):
        return all(map(_has_one_row, state))
    return isinstance(state, Tensor) and state.shape[:1] == (1,)


def _refusal(model: Model, fault: str) -> InputError:
    return InputError(f"The {model.family} family is not a sound model: {fault}.")
