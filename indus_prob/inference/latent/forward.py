"""The scaled forward algorithm, over rows of any lengths and any damage at once, and ancestral sampling."""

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

_LONG_TEXT_SIGNS = 100
"""Texts that are still going after so many signs count towards `MAX_UNENDED_SIGNS`."""


def pack(offsets: Ints) -> tuple[Ints, list[Ints]]:
    """Sort the rows of a ragged array from the longest, as `torch.nn.utils.rnn.pack_sequence` does.

    Return the rows in that order, and for each step the indices of the items of the rows that reach it.
    """
    lengths = np.diff(offsets)
    order = np.argsort(-lengths, kind="stable")
    still_going = len(order) - np.bincount(lengths, minlength=1).cumsum()[:-1]
    firsts = offsets[order]
    return order, [firsts[:count] + step for step, count in enumerate(still_going.tolist())]


def concatenate_ints(arrays: Sequence[Ints]) -> Ints:
    """Concatenate arrays of whole numbers, of which there may be none."""
    return np.concatenate([np.zeros(0, np.int64), *arrays])


class PackedSlots(NamedTuple):
    """Rows of slots from the longest to the shortest, so that those which reach a step are the first so many."""

    counts: list[int]
    """How many rows reach each step."""
    labels: Tensor
    """The label of every row's first slot, then of every second slot, and so on."""
    masks: Sequence[tuple[Tensor, Tensor] | None]
    """For each step, `optional` and `closes` as `[rows, 1]`, or None if no row's slot is optional."""
    order: Tensor
    """The row in each place."""
    places: Tensor
    """The place of each row."""

    @classmethod
    def of(cls, slots: Slots, device: torch.device) -> "PackedSlots":
        """Pack texts, each as one row."""

        def masks_of(step: Ints) -> tuple[Tensor, Tensor] | None:
            if not slots.optional[step].any():
                return None
            return to_device(slots.optional[step, None], device), to_device(slots.closes[step, None], device)

        order, steps = pack(slots.offsets)
        return cls(
            counts=[len(step) for step in steps],
            labels=to_device(slots.labels[concatenate_ints(steps)], device),
            masks=[masks_of(step) for step in steps],
            order=to_device(order, device),
            places=to_device(order.argsort(), device),
        )


def forward(
    alpha: Tensor,
    packed: PackedSlots,
    evidence: Sequence[Tensor],
    step: Callable[[Tensor, Tensor], Tensor],
    finish: Callable[[Tensor], Tensor],
) -> Tensor:
    """Return each row's log likelihood, `[components, rows]`. `alpha` is `[components, rows, states]`, as packed.

        before an optional slot:    skipped' = skipped + alpha
        at a slot:                  alpha' = step(alpha, the slot's evidence)
        after a token's last slot:  alpha' = alpha + skipped, and skipped' = 0
        after a row's last slot:    likelihood = finish(alpha)

    `skipped` is the weight of the paths on which the gap has already ended. Both are rescaled after each slot, so
    that no length of text underflows (Rabiner 1989).
    """
    log_scale = alpha.new_zeros(alpha.shape[:2])
    skipped = None
    log_probs = []
    for count, masks, slot_evidence in zip(packed.counts, packed.masks, evidence, strict=True):
        if count < alpha.shape[1]:
            alpha, ended = alpha.split([count, alpha.shape[1] - count], 1)
            log_probs.append(safe_log(finish(ended)) + log_scale[:, count:])
        if masks is None:
            alpha = step(alpha, slot_evidence)
            skipped = None
            scale = alpha.detach().sum(2, keepdim=True).clamp(min=TINY)
        else:
            optional, closes = masks
            skipped = alpha * optional if skipped is None else skipped[:, :count] + alpha * optional
            alpha = step(alpha, slot_evidence) + skipped * closes
            skipped = skipped * ~closes
            scale = (alpha + skipped).detach().sum(2, keepdim=True).clamp(min=TINY)
            skipped = skipped / scale
        alpha = alpha / scale
        log_scale = log_scale[:, :count] + scale[..., 0].log()
    log_probs.append(safe_log(finish(alpha)) + log_scale)
    return torch.cat(log_probs[::-1], 1).index_select(1, packed.places)


def draw_rows(
    states: Ints, step: Callable[[Ints], tuple[Ints, Ints]], boundary: int, longest: int = MAX_TEXT_SIGNS
) -> Lattice:
    """Sample a text from each state. `step` draws each state's next symbol, and returns the state after it too."""
    count = len(states)
    unfinished = np.arange(count)
    owners_by_step: list[Ints] = []
    signs_by_step: list[Ints] = []
    for length in range(longest):
        if not len(unfinished):
            break
        if length > _LONG_TEXT_SIGNS and length * len(unfinished) > MAX_UNENDED_SIGNS:
            raise InputError("The model's texts do not end. Give the end of a text more probability.")
        symbols, states = step(states)
        going = symbols != boundary
        unfinished, states = unfinished[going], states[going]
        owners_by_step.append(unfinished)
        signs_by_step.append(symbols[going])
    return gather_texts(concatenate_ints(owners_by_step), concatenate_ints(signs_by_step), count, boundary)


def gather_texts(owners: Ints, signs: Ints, count: int, boundary: int) -> Lattice:
    """Sort signs into `count` texts, by the text that each belongs to, and otherwise in their order."""
    lengths = np.bincount(owners, minlength=count)
    return Lattice(signs[np.argsort(owners, kind="stable")], offsets_of(lengths), boundary)
