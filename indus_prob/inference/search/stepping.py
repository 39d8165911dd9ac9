"""Scoring and sampling for any autoregressive model: one that steps from a state, through a sign, to the next."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, group_keys, offsets_of
from indus_prob.errors import InputError
from indus_prob.inference.devices import in_chunks, to_device, to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.ranking import draw
from indus_prob.limits import MAX_TEXT_SIGNS, MAX_UNENDED_SIGNS

State = Any
"""A tensor, or a tuple of states, whose first dimension is the batch."""

_USUAL_LENGTH = 100
"""Until texts are longer than this, a large sample is no sign that they will never end."""


class Stepper(Protocol):
    """The methods of `Model` that this module needs."""

    def start(self) -> State: ...
    def advance(self, state: State, signs: Tensor) -> State: ...
    def predict(self, state: State) -> Tensor: ...
    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor: ...


class Step(NamedTuple):
    """One position of all the texts that are long enough. Texts that begin alike share a row of the state."""

    rows: Tensor
    """`[texts]`: each text's row of the state."""
    symbols: Tensor
    """`[texts]`: each text's symbol at this position."""
    parents: Tensor
    """`[next rows]`: the row that each row of the next state comes from."""
    signs: Tensor
    """`[next rows]`: the sign that it has read."""


class Prefixes(NamedTuple):
    """A plan for scoring intact texts: their prefix tree, level by level."""

    steps: list[Step]
    order: Tensor
    """Puts the steps' scores, joined, into the order of the stream."""


def take(state: State, rows: Tensor) -> State:
    """Select rows of a state."""
    if isinstance(state, Tensor):
        return state.index_select(0, rows)
    return tuple(take(part, rows) for part in state)


def joined(states: Sequence[State]) -> State:
    """Put the rows of several states one after another."""
    if len(states) == 1:
        return states[0]
    if isinstance(states[0], Tensor):
        return torch.cat(list(states))
    return tuple(joined(parts) for parts in zip(*states, strict=True))


def plan_prefixes(lattice: Lattice, device: torch.device) -> Prefixes:
    """Build the prefix tree of intact texts."""
    stream, width = lattice.stream(), lattice.boundary + 1
    places = lattice.offsets[:-1] + np.arange(len(lattice))
    rows: Ints = np.zeros(len(lattice), np.int64)
    row_count = 1
    steps, places_by_step = [], []
    while len(places):
        symbols = stream[places + 1]
        goes_on = symbols != lattice.boundary
        arcs, next_rows = group_keys(rows[goes_on].astype(np.int64) * width + symbols[goes_on], row_count * width)
        parents, signs = np.divmod(arcs, width)
        steps.append(Step(*(to_device(array, device) for array in (rows, symbols, parents, signs))))
        places_by_step.append(places)
        places = places[goes_on] + 1
        rows, row_count = next_rows, len(arcs)
    return Prefixes(steps, to_device(np.argsort(np.concatenate(places_by_step)), device))


def score_prefixes(model: Stepper, prefixes: Prefixes) -> Tensor:
    """Return the log probability of each symbol of the stream after its first. Gradients pass through."""
    state = model.start()
    scores = []
    for step in prefixes.steps:
        scores.append(model.weigh(state, step.rows, step.symbols))
        if len(step.parents):
            state = model.advance(take(state, step.parents), step.signs)
    return torch.cat(scores).index_select(0, prefixes.order)


def score(model: Stepper, lattice: Lattice, device: torch.device, budget: int) -> Floats:
    """Return the log probability of each symbol of the stream after its first, working within a memory budget."""

    def score_chunk(texts: slice) -> Floats:
        return to_host(score_prefixes(model, plan_prefixes(lattice.part(texts.start, texts.stop), device)))

    return np.concatenate(in_chunks(len(lattice), bytes_per_row(lattice.boundary), budget, score_chunk))


def sample(
    model: Stepper, count: int, boundary: int, rng: np.random.Generator, device: torch.device, budget: int
) -> Lattice:
    """Draw texts by ancestral sampling, all at once and one position at a time."""
    state: State = take(model.start(), torch.zeros(count, dtype=torch.int64, device=device))
    unended = np.arange(count)
    texts_by_step: list[Ints] = []
    signs_by_step: list[Ints] = []
    while len(unended):
        length = len(signs_by_step)
        if length > MAX_TEXT_SIGNS or (length > _USUAL_LENGTH and len(unended) * length > MAX_UNENDED_SIGNS):
            raise InputError("The model's texts do not end. Train it on texts whose ends are legible.")
        uniform = to_device(rng.random(len(unended), np.float32), device)
        symbols = _draw_next(model, state, uniform, boundary, budget)
        going_on = np.flatnonzero(to_host(symbols) != boundary)
        unended = unended[going_on]
        rows = to_device(going_on, device)
        texts_by_step.append(unended)
        signs_by_step.append(to_host(symbols[rows]))
        if len(unended):
            state = model.advance(take(state, rows), symbols[rows])
    texts = np.concatenate(texts_by_step)
    codes = np.concatenate(signs_by_step)[np.argsort(texts, kind="stable")]
    return Lattice(codes, offsets_of(np.bincount(texts, minlength=count)), boundary)


def _draw_next(model: Stepper, state: State, uniform: Tensor, boundary: int, budget: int) -> Tensor:
    def draw_chunk(rows: slice) -> Tensor:
        chunk = take(state, torch.arange(rows.start, rows.stop, device=uniform.device))
        return draw(model.predict(chunk), uniform[rows])

    return torch.cat(in_chunks(len(uniform), bytes_per_row(boundary), budget, draw_chunk))


def bytes_per_row(signs: int) -> int:
    """Estimate the memory that one row of a state needs to predict its next symbol."""
    return 32 * signs + 4096
