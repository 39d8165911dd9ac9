"""Telling held-out texts from training texts, by a bottom-k sketch: the lowest hashes of the training texts."""

import numpy as np

from indus_prob.arrays import Ints, batches
from indus_prob.inference.lattice import Lattice

_HASHES_KEPT = 1024
_TOKENS_AT_ONCE = 2**15
"""So few that they stay in the processor's cache."""
_LEAST_SIGNS = 4
"""Shorter texts recur by chance."""


def lowest_hashes(lattice: Lattice) -> Ints:
    """Return the texts' lowest hashes. They are a random sample, against which any corpus can be held."""
    return _hashes(lattice)[:_HASHES_KEPT].copy()


def share_seen(lattice: Lattice, training_hashes: Ints) -> float:
    """Estimate what share of these texts were among the training texts."""
    hashes = _hashes(lattice)
    if len(training_hashes) == _HASHES_KEPT:
        hashes = hashes[hashes <= training_hashes[-1]]
    return float(np.isin(hashes, training_hashes).mean()) if len(hashes) else 0.0


def _hashes(lattice: Lattice) -> Ints:
    """Hash each distinct text that is long enough, and sort the hashes. Model files hold them, so this is fixed."""
    parts = [_hash_texts(lattice.part(first, last)) for first, last in batches(lattice.offsets, _TOKENS_AT_ONCE)]
    hashes = np.sort(np.concatenate([np.zeros(0, np.int64), *parts]))
    return hashes[np.diff(hashes, prepend=hashes[:1] - 1) != 0]


def _hash_texts(lattice: Lattice) -> Ints:
    places = np.arange(len(lattice.codes)) - np.repeat(lattice.offsets[:-1], lattice.lengths)
    token_hashes = ((places << 32) + lattice.codes.clip(-1) + 2).view(np.uint64)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        token_hashes *= np.uint64(factor)
        token_hashes ^= token_hashes >> np.uint64(31)
    running_sums = np.append(np.uint64(0), token_hashes.cumsum())
    text_hashes = np.diff(running_sums[lattice.offsets]).view(np.int64)
    return text_hashes[lattice.lengths >= _LEAST_SIGNS]
