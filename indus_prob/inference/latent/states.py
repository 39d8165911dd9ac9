"""The hidden states of one HMM: their posteriors, and their likeliest sequence.

A lost or doubtful sign is summed out, and has a state. A gap of unknown length is summed out whole, with its length
and its states, and has none.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, offsets_of
from indus_prob.inference.devices import in_runs, to_device, to_host
from indus_prob.inference.latent.engine import FLOAT_BYTES, TINY
from indus_prob.inference.latent.forward import PackedSlots, concatenate_ints, pack
from indus_prob.inference.latent.hidden import HmmEngine
from indus_prob.inference.latent.places import Places
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.semiring import finite_or_zero

NO_STATE = -1


def state_posteriors(engine: HmmEngine, lattice: Lattice, budget: int) -> list[Tensor]:
    """Return `[places, states]` for each text, with NaN for a gap of unknown length and for an impossible text."""

    def smooth_chunk(texts: slice) -> Sequence[Tensor]:
        chunk = lattice.part(texts.start, texts.stop)
        slots = Slots.of(chunk)
        places = Places.of(chunk)
        packed = packed_posteriors(engine, engine.plan(slots), engine.slot_weights(slots))
        packed_index = concatenate_ints(pack(slots.offsets)[1]).argsort()
        posteriors = packed.index_select(0, to_device(packed_index[places.slots], engine.device))
        posteriors = posteriors.masked_fill(to_device(places.is_open[:, None], engine.device), torch.nan)
        # The rows of an impossible text are zeros, which this turns into NaN.
        posteriors = posteriors / posteriors.sum(1, keepdim=True)
        return posteriors.split(places.lengths.tolist())

    return [text for chunk in in_runs(engine.costs(lattice), budget, smooth_chunk) for text in chunk]


def packed_posteriors(engine: HmmEngine, plan: PackedSlots, slot_weights: Tensor) -> Tensor:
    """Return the posterior of each state in each packed slot, `[slots, states]`, by forward-backward.

    The backward pass is the gradient: a posterior is the evidence times the log likelihood's gradient in it.
    """

    def emit(alpha: Tensor, evidence: Tensor) -> Tensor:
        # The gradient in a state that cannot be reached may overflow, so it is cut off.
        joint = alpha * evidence
        return joint.masked_fill(joint < TINY, 0.0)

    evidence = engine.evidence(slot_weights).index_select(1, plan.labels).detach()
    if not plan.counts:
        return evidence[0, :, :-1]
    with torch.enable_grad():
        log_probs = engine.forward(plan, evidence.requires_grad_(), emit)
        (gradient,) = torch.autograd.grad(log_probs.sum(), evidence)
    return (gradient * evidence.detach())[0, :, :-1]


class ViterbiPlan(NamedTuple):
    """Texts as packed steps: one for each place that has a state, and one for the end."""

    counts: list[int]
    """How many texts reach each step."""
    labels: Tensor
    """The label of each step's slot. The end has the label after all others."""
    crossings: Tensor
    """Which of `gap_runs` lies before each step."""
    gap_runs: list[tuple[tuple[int, int, int], ...]]
    """Runs of gaps of unknown length, each gap as its label and its least and greatest length. The first is empty."""
    places: Ints
    """The place of each step, or -1 for an end."""


def decode(engine: HmmEngine, lattice: Lattice, budget: int) -> list[list[int | None]]:
    """Return the likeliest states of each text, with None for a gap of unknown length and in an impossible text."""

    def decode_chunk(texts: slice) -> list[list[int | None]]:
        chunk = lattice.part(texts.start, texts.stop)
        slots = Slots.of(chunk)
        places = Places.of(chunk)
        plan = plan_viterbi(chunk, slots, places, engine.device)
        states = np.full(len(places.slots) + 1, NO_STATE)  # the ends go to the spare last cell
        states[plan.places] = to_host(viterbi(engine, plan, engine.slot_weights(slots)))
        listed = [None if state == NO_STATE else state for state in states.tolist()]
        return [listed[first:last] for first, last in zip(places.offsets[:-1], places.offsets[1:], strict=True)]

    matrices = offsets_of(3 + 2 * lattice.open_gaps())
    costs = engine.costs(lattice) + FLOAT_BYTES * matrices * engine.transitions[0].numel()
    return [text for chunk in in_runs(costs, budget, decode_chunk) for text in chunk]


def plan_viterbi(lattice: Lattice, slots: Slots, places: Places, device: torch.device) -> ViterbiPlan:
    """Pack the steps of one or more texts, and find the gaps of unknown length before each step."""
    ends = places.offsets[1:]
    place_labels = slots.labels[places.slots]
    is_step = np.insert(~places.is_open, ends, True)
    step_labels = np.insert(place_labels, ends, lattice.boundary + len(slots.weights))[is_step]
    step_places = np.insert(np.arange(len(place_labels)), ends, -1)[is_step]
    steps_before = offsets_of(is_step)

    shortest, longest = lattice.extents(lattice.codes[places.tokens[places.is_open]])
    gaps = zip(place_labels[places.is_open].tolist(), shortest.tolist(), longest.tolist(), strict=True)
    gaps_before = defaultdict(list)
    for step, gap in zip(steps_before[:-1][~is_step].tolist(), gaps, strict=True):
        gaps_before[step].append(gap)
    gap_runs: dict[tuple[tuple[int, int, int], ...], int] = {(): 0}
    crossings = np.zeros(len(step_labels), np.int64)
    for step, run in gaps_before.items():
        crossings[step] = gap_runs.setdefault(tuple(run), len(gap_runs))

    _, steps = pack(steps_before[offsets_of(places.lengths + 1)])
    packed = concatenate_ints(steps)
    return ViterbiPlan(
        counts=[len(step) for step in steps],
        labels=to_device(step_labels[packed], device),
        crossings=to_device(crossings[packed], device),
        gap_runs=list(gap_runs),
        places=step_places[packed],
    )


@torch.no_grad()
def viterbi(engine: HmmEngine, plan: ViterbiPlan, slot_weights: Tensor) -> Tensor:
    """Return the state of each packed step on its text's best path, or `NO_STATE` if the text has none.

    delta'[t] = log evidence[t] + max over states s of (delta[s] + log crossing[s, t])
    """
    transitions = engine.transitions[0]
    evidence = engine.evidence(slot_weights)[0]
    edge_state = torch.eye(len(transitions), dtype=engine.dtype, device=engine.device)[-1:]
    log_evidence = torch.cat([evidence, edge_state]).log()
    log_crossings = torch.stack([_cross_gaps(transitions, evidence, run) for run in plan.gap_runs]).log()

    delta = edge_state.log().expand(plan.counts[0], -1)
    deltas, backpointers = [], []
    for labels, crossings in zip(plan.labels.split(plan.counts), plan.crossings.split(plan.counts), strict=True):
        delta, sources = (delta[: len(labels), :, None] + log_crossings.index_select(0, crossings)).max(1)
        delta = delta + log_evidence.index_select(0, labels)
        delta = delta - finite_or_zero(delta.amax(1, keepdim=True))  # near 0, a long text loses no precision
        deltas.append(delta)
        backpointers.append(sources)

    path = []
    states = plan.labels[:0]
    for delta, sources in zip(reversed(deltas), reversed(backpointers), strict=True):
        # The rows past those of the later step end here, in the last state, if they can end at all.
        can_end = delta[len(states) :, -1] > -torch.inf
        states = torch.cat([states, torch.where(can_end, len(transitions) - 1, NO_STATE)])
        path.append(states)
        previous = sources.gather(1, states.clamp(min=0)[:, None])[:, 0]
        states = previous.masked_fill(states == NO_STATE, NO_STATE)
    return torch.cat(path[::-1])


def _cross_gaps(transitions: Tensor, evidence: Tensor, gaps: Sequence[tuple[int, int, int]]) -> Tensor:
    """Return the weight of going from each state to each other across these gaps, up to a constant factor.

    crossing = transitions · ∏ over the gaps of Σ over their lengths n of (diag(evidence) · transitions)ⁿ
    """
    crossing = transitions
    for label, shortest, longest in gaps:
        one_sign = evidence[label, :, None] * transitions
        for _ in range(shortest):
            crossing = crossing @ one_sign
            crossing = crossing / crossing.amax().clamp(min=TINY)
        longer = crossing
        for _ in range(longest - shortest):
            longer = longer @ one_sign
            crossing = crossing + longer
        crossing = crossing / crossing.amax().clamp(min=TINY)
    return crossing
