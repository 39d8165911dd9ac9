"""The posterior that a run of places is a constituent, by inside-outside. The outside pass is the gradient."""

from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor

from indus_prob.arrays import Bools, Floats, offsets_of
from indus_prob.errors import InputError
from indus_prob.inference.devices import in_runs, to_host
from indus_prob.inference.latent.context_free import GrammarEngine
from indus_prob.inference.latent.engine import log_mixture
from indus_prob.inference.latent.forward import concatenate_ints
from indus_prob.inference.latent.inside import ChartPlan, inside, plan_chart
from indus_prob.inference.latent.places import Places
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice

_MOST_OPTIONAL_GAPS = 8
"""Each gap of a text that may be empty doubles the work."""


class _SpanTable(NamedTuple):
    """What inside-outside finds for one text."""

    log_prob: float
    posteriors: Floats
    """`[slots + 1, slots + 1]`, by a span's first slot and the slot after its last."""


def span_posteriors(engine: GrammarEngine, weights: Tensor, lattice: Lattice, budget: int) -> list[Floats]:
    """Return a table for each text, `[places + 1, places + 1]`, which is all zeros if the text is impossible.

    The cell `[i, j]` is the posterior that one symbol derives exactly the signs that stand in the places `i` to
    `j - 1`. The chart cannot tell an empty gap from the sign before it. So a text is divided into cases, in each of
    which every such gap is either absent or holds a sign, and the cases are weighted by their posteriors.
    """
    cases, tokens_present = _split_into_cases(lattice)
    tables = iter(_slot_tables(engine, weights, cases, budget))
    places = Places.of(lattice)
    _, longest = lattice.extents(lattice.codes)
    place_slots = np.where(places.is_open, longest[places.tokens], 1)

    posteriors = []
    for text, masks in enumerate(tokens_present):
        in_text = slice(places.offsets[text], places.offsets[text + 1])
        tokens = places.tokens[in_text] - lattice.offsets[text]
        log_probs, by_case = [], []
        for present in masks:
            table = next(tables)
            edges = offsets_of(place_slots[in_text] * present[tokens])
            log_probs.append(table.log_prob)
            by_case.append(table.posteriors[np.ix_(edges, edges)])
        if len(by_case) == 1 or max(log_probs) == -np.inf:
            posteriors.append(by_case[0])
        else:
            posteriors.append(np.average(by_case, 0, softmax(log_probs)))
    return posteriors


def _split_into_cases(lattice: Lattice) -> tuple[Lattice, list[list[Bools]]]:
    """Return every case of every text, with no gap that may be empty, and which of its text's tokens each has."""
    shortest, _ = lattice.extents(lattice.codes)
    codes = []
    tokens_present = []
    for first, last in zip(lattice.offsets[:-1], lattice.offsets[1:], strict=True):
        optional = np.flatnonzero(shortest[first:last] == 0)
        if len(optional) > _MOST_OPTIONAL_GAPS:
            raise InputError(
                f"A text has {len(optional):,} gaps that may be empty, and spans are found for up to "
                f"{_MOST_OPTIONAL_GAPS}. Divide the text."
            )
        masks = []
        for choice in product([True, False], repeat=len(optional)):
            present = np.ones(last - first, bool)
            present[optional] = choice
            masks.append(present)
            codes.append(lattice.codes[first:last][present])
        tokens_present.append(masks)
    offsets = offsets_of(np.array([len(case) for case in codes], np.int64))
    kinds = [kind._replace(shortest=max(kind.shortest, 1)) for kind in lattice.kinds]
    return Lattice(concatenate_ints(codes), offsets, lattice.boundary, kinds), tokens_present


def _slot_tables(engine: GrammarEngine, weights: Tensor, lattice: Lattice, budget: int) -> list[_SpanTable]:
    def solve_chunk(texts: slice) -> list[_SpanTable]:
        slots = Slots.of(lattice.part(texts.start, texts.stop))
        plan = plan_chart(slots, engine.device, shared=False)
        log_probs, by_width = inside_outside(engine, weights, plan, engine.slot_weights(slots))
        owners = slots.owners
        tables = np.zeros((plan.texts, len(plan.widths) + 1, len(plan.widths) + 1))
        for width, (spans, posteriors) in enumerate(zip(plan.widths, by_width, strict=True), 1):
            span_texts = owners[spans.firsts]
            starts = spans.firsts - slots.offsets[span_texts]
            tables[span_texts, starts, starts + width] = to_host(posteriors).clip(0, 1)
        return [
            _SpanTable(log_prob, table[: length + 1, : length + 1].copy())
            for log_prob, table, length in zip(log_probs.tolist(), tables, slots.lengths, strict=True)
        ]

    return [table for chunk in in_runs(engine.costs(lattice), budget, solve_chunk) for table in chunk]


def inside_outside(
    engine: GrammarEngine, weights: Tensor, plan: ChartPlan, slot_weights: Tensor
) -> tuple[Tensor, list[Tensor]]:
    """Return a mixture's log likelihoods, and for each width the posteriors of the plan's spans."""
    marks = [weights.new_ones(engine.components, len(spans.firsts)).requires_grad_() for spans in plan.widths]
    if not marks:
        return weights.new_full((plan.texts,), -torch.inf), []
    with torch.enable_grad():
        log_probs = log_mixture(inside(engine.rules, plan, slot_weights, marks), weights)
        gradients = torch.autograd.grad(log_probs.sum(), marks, materialize_grads=True)
    return log_probs.detach(), [gradient.sum(0) for gradient in gradients]
