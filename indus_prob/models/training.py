"""What the trained families share: whole texts, held-out parts, and seeds that touch no global state."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from scipy.special import softmax

from indus_prob.arrays import Floats
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError, check_whole
from indus_prob.models.base import generator


def whole_texts(corpus: Corpus, family: str) -> Corpus:
    """Return the texts with no gap. A trained family needs some to start from and to judge by."""
    whole = corpus.select(~corpus.with_gaps & (corpus.lengths > 0))
    if len(whole) < 2:
        raise InputError(f"{corpus.name}: the {family} family needs two or more intact texts. Give more.")
    return whole


def hold_out(corpus: Corpus, share: float, seed: int) -> tuple[Corpus, Corpus]:
    """Split a corpus into texts to fit on, and a random `share` of the intact ones, at least one, to judge by."""
    whole = np.flatnonzero(~corpus.with_gaps)
    if len(whole) < 2:
        raise InputError(f"{corpus.name}: it takes two or more intact texts to hold some out. Give more.")
    count = int(np.clip(round(share * len(whole)), 1, len(whole) - 1))
    is_held_out = np.zeros(len(corpus), bool)
    is_held_out[whole[generator(seed).permutation(len(whole))[:count]]] = True
    return corpus.select(~is_held_out), corpus.select(is_held_out)


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch inside the block, and put the caller's random state back after it."""
    number = int(generator(seed).integers(2**62))
    devices = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(devices, device_type="cuda" if device.type == "cpu" else device.type):
        torch.default_generator.manual_seed(number)  # `torch.manual_seed` would seed every device, forked or not
        if device.type == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(number)
        elif device.type == "mps":
            torch.mps.manual_seed(number)
        yield


def normalise_sizes(options: Any, name: str, most: int) -> None:
    """Check an option that is one size, or several to choose from, and make it a tuple."""
    value = getattr(options, name)
    is_list = isinstance(value, Sequence) and not isinstance(value, str) and len(value) > 0
    sizes = tuple(value) if is_list else (value,)
    for size in sizes:
        check_whole(f"Each of {name}", size, 1, most)
    object.__setattr__(options, name, sizes)


def mixing_weights(log_probs: Floats) -> Floats:
    """Fit a mixture's weights to `[components, events]` by EM, with a pseudo-count of 1 for each component."""
    log_probs = log_probs[:, log_probs.max(0) > -np.inf]
    weights = np.full(len(log_probs), 1 / len(log_probs))
    for _ in range(500):
        counts = softmax(log_probs + np.log(weights)[:, None], 0).sum(1) + 1
        weights = counts / counts.sum()
    return weights
