"""The inside algorithm (Baker 1979), over all the spans of one width in all texts at once.

A slot that stays empty belongs to the sign before it. Empty slots at the start of a text belong to no span.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Bools, Ints, group_rows, offsets_of
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.engine import TINY, safe_log
from indus_prob.inference.latent.rules import Rules
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.semiring import finite_or_zero
from indus_prob.limits import MAX_PARSED_SIGNS


class SpansOfWidth(NamedTuple):
    """The spans of one width. A span is known by its place in the chart, which lists them by width."""

    firsts: Ints
    """`[spans]`: the first slot of each span, or of one copy of it."""
    lefts: Tensor
    """`[spans, width - 1]`: the left child at each split."""
    rights: Tensor
    """`[spans, width - 1]`: the right child at each split."""
    leaf_labels: Tensor | None
    """`[spans]`: the label of the first slot, if any span of this width can be that one sign."""
    is_leaf: Tensor | None
    """`[spans]`: whether the span can be one sign, with all its other slots empty."""


class ChartPlan(NamedTuple):
    """The layout of a chart for some texts."""

    texts: int
    widths: list[SpansOfWidth]
    roots: Tensor
    """The spans that can be a whole text, which have only empty slots before them."""
    owners: Tensor
    """The text of each of `roots`."""


class EmptySlots:
    """Says which runs of slots can stay empty."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self._required_before = offsets_of(~slots.optional)

    def can_be_leaf(self, firsts: Ints, width: int) -> Bools:
        """Say whether each span can be one sign. A gap fills from its first slot, so empty slots end a token."""
        rest_optional = self._required_before[firsts + width] == self._required_before[firsts + 1]
        return rest_optional & (self.slots.closes[firsts + width - 1] | (width == 1))

    def can_open(self) -> Bools:
        """Say whether each slot can hold the first sign of its text."""
        text_starts = self.slots.offsets[self.slots.owners]
        none_required = self._required_before[:-1] == self._required_before[text_starts]
        return none_required & np.roll(self.slots.closes, 1)


def plan_chart(slots: Slots, device: torch.device, shared: bool = True) -> ChartPlan:
    """Lay out the chart. With `shared`, spans that are written alike are one, whichever texts they are in."""
    longest = int(slots.lengths.max(initial=0))
    if longest > MAX_PARSED_SIGNS:
        raise InputError(
            f"A grammar takes texts of up to {MAX_PARSED_SIGNS} signs, not {longest:,}. Use another family."
        )
    owners = slots.owners
    empty = EmptySlots(slots)
    firsts = np.arange(len(slots.labels))
    slots_left = slots.offsets[1:][owners] - firsts
    spellings = slots.labels * 4 + slots.optional * 2 + slots.closes

    span_at = np.zeros((longest + 1, len(firsts)), np.int64)  # by width and first slot
    widths = []
    chart_size = 0
    for width in range(1, longest + 1):
        firsts = firsts[slots_left[firsts] >= width]
        if shared:
            examples, places = group_rows(np.stack([span_at[width - 1, firsts], spellings[firsts + width - 1]], 1))
        else:
            examples = places = np.arange(len(firsts))
        span_at[width, firsts] = chart_size + places
        chart_size += len(examples)
        widths.append(_plan_width(empty, span_at, firsts[examples], width, device))
    openings = np.flatnonzero(empty.can_open())
    roots = span_at[slots_left[openings], openings]
    return ChartPlan(len(slots.lengths), widths, to_device(roots, device), to_device(owners[openings], device))


def _plan_width(empty: EmptySlots, span_at: Ints, firsts: Ints, width: int, device: torch.device) -> SpansOfWidth:
    splits = np.arange(1, width)
    is_leaf = empty.can_be_leaf(firsts, width)
    return SpansOfWidth(
        firsts=firsts,
        lefts=to_device(span_at[splits, firsts[:, None]], device),
        rights=to_device(span_at[width - splits, firsts[:, None] + splits], device),
        leaf_labels=to_device(empty.slots.labels[firsts], device) if is_leaf.any() else None,
        is_leaf=to_device(is_leaf, device) if is_leaf.any() else None,
    )


def inside(rules: Rules, plan: ChartPlan, slot_weights: Tensor, marks: list[Tensor] | None = None) -> Tensor:
    """Return each text's log likelihood, `[components, texts]`. The chart is `[components, spans, size]`.

        span[i, j] = leaf[i] if the slots after i can be empty  +  Σ over k of join(span[i, k], span[k, j])

    Each span has a log scale of its own, so that no length of text underflows. `marks` are ones that multiply the
    spans of each width, `[components, spans]`: the gradient of a log likelihood in them is each span's posterior.
    """
    components = len(rules.leaves)
    leaves = torch.cat([rules.leaves, slot_weights @ rules.leaves], 1)
    rigid = all(spans.is_leaf is None for spans in plan.widths[1:])
    join = rules.join_rigid if rigid else rules.join
    chart = leaves[:, :0]
    log_scales = leaves.new_zeros(components, 0)
    for width, spans in enumerate(plan.widths, 1):
        # The leaf and the splits of a span are brought to the scale of the largest of them.
        split_scales = _gather(log_scales, spans.lefts) + _gather(log_scales, spans.rights)
        leaf_scale = log_scales.new_full((components, len(spans.firsts), 1), -torch.inf)
        if spans.is_leaf is not None:
            leaf_scale = leaf_scale.masked_fill(spans.is_leaf[:, None], 0.0)
        shift = finite_or_zero(torch.cat([split_scales, leaf_scale], 2).amax(2, keepdim=True))

        terms = []
        if spans.leaf_labels is not None:
            terms.append(leaves.index_select(1, spans.leaf_labels) * (leaf_scale - shift).exp())
        if width > 1:
            lefts = _gather(rules.as_left(chart), spans.lefts) * (split_scales - shift).exp()[..., None]
            terms.append(join(lefts, _gather(rules.as_right(chart), spans.rights)))
        weights = sum(terms[1:], terms[0])
        if marks is not None:
            weights = weights * marks[width - 1][..., None]

        peak = weights.detach().amax(2, keepdim=True)
        log_scale = (shift + peak.clamp(min=TINY).log()).masked_fill(peak <= 0, -torch.inf)
        chart = torch.cat([chart, weights / peak.clamp(min=TINY)], 1)
        log_scales = torch.cat([log_scales, log_scale[..., 0]], 1)

    roots = rules.as_root(chart.index_select(1, plan.roots))
    return _sum_by_text(roots, log_scales.index_select(1, plan.roots), plan)


def _sum_by_text(roots: Tensor, log_scales: Tensor, plan: ChartPlan) -> Tensor:
    """Add up each text's scaled roots, and return the logarithms."""
    owners = plan.owners.expand(len(roots), -1)
    zeros = roots.new_zeros(len(roots), plan.texts)
    shift = finite_or_zero((zeros - torch.inf).scatter_reduce(1, owners, log_scales, "amax"))
    scaled = roots * (log_scales - shift.gather(1, owners)).exp()
    return safe_log(zeros.scatter_add(1, owners, scaled)) + shift


def _gather(chart: Tensor, spans: Tensor) -> Tensor:
    return chart.index_select(1, spans.flatten()).view(len(chart), *spans.shape, *chart.shape[2:])
