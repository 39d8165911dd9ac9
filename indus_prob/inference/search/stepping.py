"""Scoring and sampling for any model that can step from a state, through a sign, to the next state."""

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


class Stepper(Protocol):
    """The methods of `Model` that this module needs."""

    def start(self) -> State: ...
    def advance(self, state: State, signs: Tensor) -> State: ...
    def predict(self, state: State) -> Tensor: ...
    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor: ...


class Step(NamedTuple):
    """One position of all the texts that are long enough. Texts that begin alike share a row of the state."""

    rows: Tensor
    symbols: Tensor
    parents: Tensor
    """For each row of the next state, the row that it comes from, and `signs` is what it has read."""
    signs: Tensor


class Prefixes(NamedTuple):
    """A plan for scoring texts with no gaps."""

    steps: list[Step]
    order: Tensor
    """Puts the steps' scores, joined, into the order of the stream."""


def take(state: State, rows: Tensor) -> State:
    """Some rows of a state."""
    return state.index_select(0, rows) if isinstance(state, Tensor) else tuple(take(part, rows) for part in state)


def plan_prefixes(lattice: Lattice, device: torch.device) -> Prefixes:
    """Walk the trie of the texts."""
    stream, width = lattice.stream(), lattice.boundary + 1
    places = lattice.offsets[:-1] + np.arange(len(lattice))
    rows: Ints = np.zeros(len(lattice), np.int64)
    steps, visited, states = [], [], 1
    while len(places):
        symbols = stream[places + 1]
        going = symbols != lattice.boundary
        keys, next_rows = group_keys(rows[going].astype(np.int64) * width + symbols[going], states * width)
        steps.append(Step(*(to_device(array, device) for array in (rows, symbols, *np.divmod(keys, width)))))
        visited.append(places)
        places, rows, states = places[going] + 1, next_rows, len(keys)
    return Prefixes(steps, to_device(np.argsort(np.concatenate(visited)), device))


def score_prefixes(model: Stepper, prefixes: Prefixes) -> Tensor:
    """The log probability of each symbol of the stream after its first. Gradients pass through."""
    state, scores = model.start(), []
    for step in prefixes.steps:
        scores.append(model.weigh(state, step.rows, step.symbols))
        if len(step.parents):
            state = model.advance(take(state, step.parents), step.signs)
    return torch.cat(scores).index_select(0, prefixes.order)


def score(model: Stepper, lattice: Lattice, device: torch.device, budget: int) -> Floats:
    """The same, within a memory budget."""

    def work(texts: slice) -> Floats:
        return to_host(score_prefixes(model, plan_prefixes(lattice.part(texts.start, texts.stop), device)))

    return np.concatenate(in_chunks(len(lattice), _bytes_each(lattice.boundary), budget, work))


def sample(
    model: Stepper, count: int, boundary: int, rng: np.random.Generator, device: torch.device, budget: int
) -> Lattice:
    """Draw texts, all at once, one position at a time."""
    state: State = take(model.start(), torch.zeros(count, dtype=torch.int64, device=device))
    texts, owners = np.arange(count), []
    drawn: list[Ints] = []
    while len(texts):
        if len(drawn) > MAX_TEXT_SIGNS or (len(drawn) > 100 and len(texts) * len(drawn) > MAX_UNENDED_SIGNS):
            raise InputError("The model's texts do not end. Train it on texts whose ends are legible.")
        symbols = _draw_next(model, state, to_device(rng.random(len(texts), np.float32), device), boundary, budget)
        going = np.flatnonzero(to_host(symbols) != boundary)
        texts, rows = texts[going], to_device(going, device)
        owners.append(texts)
        drawn.append(to_host(symbols[rows]))
        if len(texts):
            state = model.advance(take(state, rows), symbols[rows])
    owner = np.concatenate(owners)
    codes = np.concatenate(drawn)[np.argsort(owner, kind="stable")]
    return Lattice(codes, offsets_of(np.bincount(owner, minlength=count)), boundary)


def _draw_next(model: Stepper, state: State, uniform: Tensor, boundary: int, budget: int) -> Tensor:
    def work(rows: slice) -> Tensor:
        part = take(state, torch.arange(rows.start, rows.stop, device=uniform.device))
        return draw(model.predict(part), uniform[rows])

    return torch.cat(in_chunks(len(uniform), _bytes_each(boundary), budget, work))


def _bytes_each(signs: int) -> int:
    return 32 * signs + 4096
