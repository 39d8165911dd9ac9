"""The forward pass over rows of any lengths and any damage at once, for any step from slot to slot."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, offsets_of
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.engine import TINY, safe_log
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_TEXT_SIGNS, MAX_UNENDED_SIGNS


class Packed(NamedTuple):
    """Rows from the longest to the shortest, so that those which reach a slot are the first so many."""

    counts: list[int]
    """How many rows reach each slot."""
    labels: Tensor
    """Those of every row's first slot, then of the second, and so on."""
    masks: Sequence[tuple[Tensor, Tensor] | None]
    """For each slot, `optional` and `closes` as `[rows, 1]`, or None if no row's is optional."""
    order: Tensor
    """The row in each place."""
    places: Tensor
    """The place of each row."""

    @classmethod
    def of(cls, slots: Slots, device: torch.device) -> "Packed":
        """Each text is a row."""
        order = np.argsort(-slots.lengths, kind="stable")
        counts = (len(order) - np.bincount(slots.lengths, minlength=1).cumsum())[:-1].tolist()
        firsts = slots.offsets[order]
        columns = [firsts[:count] + slot for slot, count in enumerate(counts)]
        masks = [
            (to_device(slots.optional[own, None], device), to_device(slots.closes[own, None], device))
            if slots.optional[own].any()
            else None
            for own in columns
        ]
        labels = slots.labels[np.concatenate([np.zeros(0, np.int64), *columns])]
        return cls(
            counts, to_device(labels, device), masks, to_device(order, device), to_device(order.argsort(), device)
        )


def forward(
    alpha: Tensor,
    packed: Packed,
    leaves: Sequence[Tensor],
    step: Callable[[Tensor, Tensor], Tensor],
    finish: Callable[[Tensor], Tensor],
) -> Tensor:
    """The log total of each row, `[members, rows]`. `alpha` is `[members, rows, states]`, in the packed order.

        before an optional slot:    left_early' = left_early + alpha
        at a slot:                  alpha' = step(alpha, leaf)
        after a token's last slot:  alpha' = alpha + left_early, and left_early' = 0
        after a row's last slot:    total = finish(alpha)

    Both are rescaled after each slot, so that no length of text underflows.
    """
    log_scale, left_early = alpha.new_zeros(alpha.shape[:2]), None
    totals = []
    for count, masks, leaf in zip(packed.counts, packed.masks, leaves, strict=True):
        if count < alpha.shape[1]:
            alpha, ended = alpha.split([count, alpha.shape[1] - count], 1)
            totals.append(safe_log(finish(ended)) + log_scale[:, count:])
        if masks is None:
            alpha, left_early = step(alpha, leaf), None
            scale = alpha.detach().sum(2, keepdim=True).clamp(min=TINY)
        else:
            optional, closes = masks
            left_early = alpha * optional if left_early is None else left_early[:, :count] + alpha * optional
            alpha, left_early = step(alpha, leaf) + left_early * closes, left_early * ~closes
            scale = (alpha + left_early).detach().sum(2, keepdim=True).clamp(min=TINY)
            left_early = left_early / scale
        alpha, log_scale = alpha / scale, log_scale[:, :count] + scale[..., 0].log()
    totals.append(safe_log(finish(alpha)) + log_scale)
    return torch.cat(totals[::-1], 1).index_select(1, packed.places)


def draw_rows(
    states: Ints, step: Callable[[Ints], tuple[Ints, Ints]], boundary: int, longest: int = MAX_TEXT_SIGNS
) -> Lattice:
    """A text from each state. `step` draws each state's next symbol, and gives the state after it."""
    texts = np.arange(len(states))
    count, owners, signs = len(texts), [texts[:0]], [texts[:0]]
    for length in range(longest):
        if not len(texts):
            break
        if length > 100 and length * len(texts) > MAX_UNENDED_SIGNS:
            raise InputError("The model's texts do not end. Give the end of a text more probability.")
        symbols, states = step(states)
        going = symbols != boundary
        texts, states = texts[going], states[going]
        owners.append(texts)
        signs.append(symbols[going])
    owner = np.concatenate(owners)
    codes = np.concatenate(signs)[np.argsort(owner, kind="stable")]
    return Lattice(codes, offsets_of(np.bincount(owner, minlength=count)), boundary)
