"""The inside pass, over all the spans of one width in all texts at once."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, group_rows
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.engine import TINY, safe_log
from indus_prob.inference.latent.rules import Rules
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.semiring import finite_or_zero
from indus_prob.limits import MAX_PARSED_SIGNS


class Width(NamedTuple):
    """The spans of one width. A span is known by its place in the chart, which lists them by width."""

    firsts: Ints
    """`[spans]`: the first slot of each, or of one copy of it."""
    lefts: Tensor
    """`[spans, width - 1]`: the left child at each split, and `rights` the right."""
    rights: Tensor
    leaves: Tensor | None
    """`[spans]`: the label of its first slot, if any span of this width can be that one sign."""
    is_leaf: Tensor | None
    """`[spans]`: whether it can, with all its other slots empty."""


class SpanPlan(NamedTuple):
    """A chart for some texts."""

    texts: int
    widths: list[Width]
    roots: Tensor
    """The spans that can be a whole text, which have only empty slots before them, and `owners` their texts."""
    owners: Tensor


def plan_spans(slots: Slots, device: torch.device, shared: bool = True) -> SpanPlan:
    """With `shared`, spans that are written alike are one, whichever texts they are in."""
    longest = int(slots.lengths.max(initial=0))
    if longest > MAX_PARSED_SIGNS:
        raise InputError(
            f"A grammar takes texts of up to {MAX_PARSED_SIGNS} signs, not {longest:,}. Use another family."
        )
    owners, firsts = slots.owners, np.arange(len(slots.labels))
    room = slots.offsets[1:][owners] - firsts
    spellings = slots.labels * 4 + slots.optional * 2 + slots.closes
    needed = np.append(0, np.cumsum(~slots.optional))
    can_open = (needed[:-1] == needed[slots.offsets[owners]]) & np.roll(slots.closes, 1)

    chart = np.zeros((longest + 1, len(firsts)), np.int64)  # by width and first slot
    widths, size = [], 0
    for width in range(1, longest + 1):
        firsts = firsts[room[firsts] >= width]
        if shared:
            examples, places = group_rows(np.stack([chart[width - 1, firsts], spellings[firsts + width - 1]], 1))
        else:
            examples = places = np.arange(len(firsts))
        chart[width, firsts], size = size + places, size + len(examples)
        own, splits = firsts[examples], np.arange(1, width)
        is_leaf = (needed[own + width] == needed[own + 1]) & (slots.closes[own + width - 1] | (width == 1))
        widths.append(
            Width(
                firsts=own,
                lefts=to_device(chart[splits, own[:, None]], device),
                rights=to_device(chart[width - splits, own[:, None] + splits], device),
                leaves=to_device(slots.labels[own], device) if is_leaf.any() else None,
                is_leaf=to_device(is_leaf, device) if is_leaf.any() else None,
            )
        )
    openings = np.flatnonzero(can_open)
    roots = chart[room[openings], openings]
    return SpanPlan(len(slots.lengths), widths, to_device(roots, device), to_device(owners[openings], device))


def inside(rules: Rules, plan: SpanPlan, weights: Tensor, marks: list[Tensor] | None = None) -> Tensor:
    """The log total of each text, `[members, texts]`. The chart is `[members, spans, size]`.

        span[i, j] = leaf[i] if the slots after i can be empty  +  Σ over k of join(span[i, k], span[k, j])

    Each span has a log scale of its own, so that no length of text underflows. `marks` are ones that multiply the
    spans of each width, `[members, spans]`: the gradient of a log total in them is each span's posterior.
    """
    members = len(rules.leaves)
    leaves = torch.cat([rules.leaves, weights @ rules.leaves], 1)
    chart, log_scales = leaves[:, :0], leaves.new_zeros(members, 0)
    join = rules.join_rigid if all(width.leaves is None for width in plan.widths[1:]) else rules.join
    for number, width in enumerate(plan.widths):
        split_scales = _gathered(log_scales, width.lefts) + _gathered(log_scales, width.rights)
        leaf_scale = log_scales.new_full((members, len(width.firsts), 1), -torch.inf)
        if width.is_leaf is not None:
            leaf_scale = leaf_scale.masked_fill(width.is_leaf[:, None], 0.0)
        shift = finite_or_zero(torch.cat([split_scales, leaf_scale], 2).amax(2, keepdim=True))
        terms = []
        if width.leaves is not None:
            terms.append(leaves.index_select(1, width.leaves) * (leaf_scale - shift).exp())
        if number:
            lefts = _gathered(rules.as_left(chart), width.lefts) * (split_scales - shift).exp()[..., None]
            terms.append(join(lefts, _gathered(rules.as_right(chart), width.rights)))
        spans = sum(terms[1:], terms[0])
        if marks is not None:
            spans = spans * marks[number][..., None]
        peak = spans.detach().amax(2, keepdim=True)
        log_scale = (shift + peak.clamp(min=TINY).log()).masked_fill(peak <= 0, -torch.inf)
        chart = torch.cat([chart, spans / peak.clamp(min=TINY)], 1)
        log_scales = torch.cat([log_scales, log_scale[..., 0]], 1)

    roots, root_scales = rules.as_root(chart.index_select(1, plan.roots)), log_scales.index_select(1, plan.roots)
    owners, nothing = plan.owners.expand(members, -1), roots.new_zeros(members, plan.texts)
    shift = finite_or_zero((nothing - torch.inf).scatter_reduce(1, owners, root_scales, "amax"))
    return safe_log(nothing.scatter_add(1, owners, roots * (root_scales - shift.gather(1, owners)).exp())) + shift


def _gathered(chart: Tensor, spans: Tensor) -> Tensor:
    return chart.index_select(1, spans.flatten()).view(len(chart), *spans.shape, *chart.shape[2:])
