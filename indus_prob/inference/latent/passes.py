"""Exact totals and marginals for models that sum over hidden structure: HMMs and grammars.

Such a model is an average of members. It gives each sign a vector, its leaf, and a text's probability is
linear in each leaf. So a gap's leaf is the weighted sum of its signs' leaves, and a slot's marginals are
the gradient of the log total in the log weights.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, group_rows, partition
from indus_prob.inference.devices import in_chunks, to_device, to_host
from indus_prob.inference.lattice import Lattice

Shape = list[tuple[int, int]]
"""The fewest and the most signs of each token."""


class DynamicProgram(NamedTuple):
    """A model's dynamic program, with its weights bound."""

    leaves: Tensor
    """`[signs, members, size]`."""
    total: Callable[[Tensor, Shape], Tensor]
    """From leaves `[slots, members, texts, size]` to log probabilities `[members, texts]`."""
    cells: Callable[[int], int]
    """About how many numbers a text of so many slots needs."""


class Bucket(NamedTuple):
    """Texts of one shape."""

    shape: Shape
    texts: Ints
    codes: Ints
    """`[texts, slots]`, in which a written sign is one slot."""


def buckets(lattice: Lattice) -> Iterator[Bucket]:
    """Sort texts by shape."""
    lengths = lattice.lengths
    for texts in partition(lengths):
        codes = lattice.codes[lattice.offsets[texts, None] + np.arange(lengths[texts[0]])]
        shortest, longest = lattice.extents(codes)
        for alike in partition(group_rows(np.concatenate([shortest, longest], 1))[1]):
            shape = list(zip(shortest[alike[0]].tolist(), longest[alike[0]].tolist(), strict=True))
            yield Bucket(shape, texts[alike], np.repeat(codes[alike], longest[alike[0]], 1))


class Slots(NamedTuple):
    """Texts of one shape, on the device."""

    shape: Shape
    signs: Tensor
    """`[texts, slots]`."""
    gaps: Tensor
    """The cells of `signs` that are lost, and `weights` has each sign's log weight in each."""
    weights: Tensor

    @classmethod
    def of(cls, lattice: Lattice, shape: Shape, codes: Ints, device: torch.device) -> "Slots":
        """From some rows of a bucket."""
        arrays = (codes.clip(0), np.flatnonzero(codes < 0), lattice.weights(codes[codes < 0])[:, :-1])
        return cls(shape, *(to_device(array, device) for array in arrays))


def member_log_probs(program: DynamicProgram, slots: Slots) -> Tensor:
    """`[members, texts]`."""
    (shape, signs, gaps, weights), table = slots, program.leaves.flatten(1)
    leaves = torch.nn.functional.embedding(signs.flatten(), table)
    if len(gaps):
        leaves = leaves.index_put((gaps,), weights.exp() @ table)
    return program.total(leaves.view(*signs.shape, *program.leaves.shape[1:]).permute(1, 2, 0, 3), shape)


def averaged(log_probs: Tensor) -> Tensor:
    """The log of the members' mean probability."""
    return log_probs.logsumexp(0) - math.log(len(log_probs))


def safe_log(values: Tensor) -> Tensor:
    """A logarithm whose gradient at 0 is 0, so that an impossible text spoils no other."""
    return torch.where(values > 0, values, 1.0).log().masked_fill(values <= 0, -torch.inf)


def totals(
    program: DynamicProgram, lattice: Lattice, budget: int, marginals: Callable[[int, Floats], None] | None = None
) -> Floats:
    """Each text's log total. `marginals` is called with each possible damaged text and its `[slots, signs]`."""
    device, result = program.leaves.device, np.empty(len(lattice))

    def solve(bucket: Bucket, part: slice) -> None:
        texts, codes = bucket.texts[part], bucket.codes[part]
        wanted = marginals is not None and bool((codes < 0).any())
        with torch.inference_mode(False), torch.set_grad_enabled(wanted):
            slots = Slots.of(lattice, bucket.shape, codes, device)
            weights = slots.weights.requires_grad_(wanted)
            members = member_log_probs(program, slots)
            result[texts] = to_host(averaged(members))
            if marginals is None or not wanted:
                return
            (gradient,) = torch.autograd.grad(members, weights, members.detach().softmax(0).nan_to_num())
        for text, signs in zip(texts.tolist(), np.split(to_host(gradient), (codes < 0).sum(1).cumsum()), strict=False):
            if len(signs) and result[text] > -np.inf:
                marginals(text, signs)

    for bucket in buckets(lattice):
        cost = 4 * program.cells(bucket.codes.shape[1])
        in_chunks(len(bucket.texts), cost, budget, partial(solve, bucket))
    return result
