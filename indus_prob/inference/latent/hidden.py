"""Hidden Markov models."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, RowSampler
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.engine import TINY, Engine
from indus_prob.inference.latent.forward import Packed, draw_rows, forward
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice


class HiddenEngine(Engine):
    """`transitions` is `[members, states + 1, states + 1]`, and `emissions` `[members, states, signs]`.

    The last row of `transitions` is the start of a text, and the last column is its end.
    """

    def __init__(self, transitions: Tensor, emissions: Tensor) -> None:
        super().__init__(transitions, emissions.shape[2])
        self.transitions, self.emissions = transitions, emissions

    def plan(self, slots: Slots) -> Packed:
        return Packed.of(slots, self.device)

    def cells(self, written: Ints, lost: Ints) -> Ints:
        return self.transitions.shape[1] * (4 * written + 8 * lost + 4)

    def log_probs(self, plan: Packed, weights: Tensor) -> Tensor:
        """`alpha` is the weight of each state coming next, and then of the end.

        leaf[s]   = Σ over signs x of weights[x] · emissions[s, x]
        alpha'[t] = Σ over states s of alpha[s] · leaf[s] · transitions[s, t]
        """
        emitted = self._emitted[:, :-1]
        leaves = torch.cat([emitted, weights @ emitted], 1).index_select(1, plan.labels).split(plan.counts, 1)
        return forward(
            self.transitions[:, -1:].expand(-1, len(plan.order), -1),
            plan,
            leaves[: len(plan.counts)],
            step=lambda alpha, leaf: (alpha * leaf) @ self.transitions,
            finish=lambda alpha: alpha[..., -1],
        )

    @cached_property
    def _emitted(self) -> Tensor:
        """`[members, signs + 1, states + 1]`, in which the last state emits the end and nothing else."""
        table = torch.nn.functional.pad(self.emissions.mT, (0, 1, 0, 1))
        table[:, -1, -1] = 1
        return table

    def draw(self, members: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        size = self.transitions.shape[1]
        move, emit = RowSampler(to_host(self.transitions), rng), RowSampler(to_host(self._emitted.mT), rng)

        def step(states: Ints) -> tuple[Ints, Ints]:
            states = states // size * size + move(states)
            return emit(states), states

        return draw_rows(members * size + size - 1, step, self.signs, longest)

    def start(self, shares: Tensor) -> Tensor:
        """`[rows, members, states + 1]`: the probability of each state coming next."""
        return (self.transitions[:, -1] * shares[:, None])[None]

    @cached_property
    def _by_symbol(self) -> Tensor:
        return self._emitted.transpose(0, 1).contiguous()

    def advance(self, state: Tensor, signs: Tensor) -> Tensor:
        held = state * self._by_symbol.index_select(0, signs)
        state = torch.einsum("nms,mst->nmt", held, self.transitions)
        return state / state.sum((1, 2), keepdim=True).clamp(min=TINY)

    def predict(self, state: Tensor) -> Tensor:
        return (state.flatten(1) @ self._by_symbol.flatten(1).T).log()

    def weigh(self, state: Tensor, rows: Tensor, symbols: Tensor) -> Tensor:
        return (state.index_select(0, rows) * self._by_symbol.index_select(0, symbols)).sum((1, 2)).log()
